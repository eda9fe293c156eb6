//! The Fine-tune tab.

mod monitor;
mod scans;

use std::path::PathBuf;
use std::sync::Arc;

use clap::ValueEnum;
use egui::{DragValue, Ui};

use super::actions::then;
use super::job::{Job, Severity};
use super::picker::Purpose;
use super::{App, Tab, named, side_panel};
use crate::diffusion::Target;
use crate::error::Error;
use crate::model::Model;
use crate::train::{Config, Dataset, Holdout, Recipe, Report, Size, Training};
use monitor::Monitor;
use scans::Scans;

pub struct Tuning {
    pub job: Option<Job>,
    /// Holds prepared scans and checkpoints, so that a run can be continued after the window has closed.
    pub work_folder: PathBuf,
    scans: Scans,
    recipe: Recipe,
    steps: usize,
    with_odfs: bool,
    monitor: Option<Monitor>,
    result: Option<Tuned>,
    /// Whether the middle shows the chosen pair's alignment, and not the training.
    showing_alignment: bool,
}

struct Tuned {
    model: Arc<Model>,
    reports: Vec<Report>,
    unsaved: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        let work_folder = eframe::storage_dir("dtisynth").unwrap_or_else(std::env::temp_dir).join("fine-tuning");
        Self {
            job: None,
            work_folder,
            scans: Scans::default(),
            recipe: Recipe::MaUnet,
            steps: 300,
            with_odfs: false,
            monitor: None,
            result: None,
            showing_alignment: true,
        }
    }
}

impl Tuning {
    pub fn has_unsaved(&self) -> bool {
        self.job.is_some() || self.result.as_ref().is_some_and(|result| result.unsaved)
    }

    fn targets(&self, dataset: &Dataset) -> Vec<Target> {
        dataset
            .possible_targets(self.recipe)
            .into_iter()
            .filter(|&target| target != Target::Odf || self.with_odfs)
            .collect()
    }
}

impl App {
    pub(super) fn fine_tune_tab(&mut self, ui: &mut Ui) {
        side_panel(egui::Panel::left("tuning"), 330.0).show(ui, |ui| {
            egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
                ui.heading("1. Scans");
                self.scan_list(ui);
                ui.separator();
                ui.heading("2. Recipe");
                ui.add_enabled_ui(self.tuning.job.is_none(), |ui| self.recipe_controls(ui));
                ui.separator();
                ui.heading("3. Train");
                self.training_controls(ui);
            });
        });
        egui::CentralPanel::default_margins().show(ui, |ui| match &mut self.tuning.monitor {
            Some(monitor) if !self.tuning.showing_alignment => {
                monitor.show(ui, &mut self.graphics, self.tuning.result.as_ref().map_or(&[], |result| &result.reports));
            }
            _ => self.tuning.scans.show_alignment(ui, &mut self.graphics),
        });
        self.tuning.monitor.iter_mut().for_each(Monitor::poll);
    }

    fn recipe_controls(&mut self, ui: &mut Ui) {
        let tuning = &mut self.tuning;
        ui.horizontal_wrapped(|ui| {
            Recipe::value_variants()
                .iter()
                .for_each(|&recipe| drop(ui.selectable_value(&mut tuning.recipe, recipe, recipe.name())))
        });
        ui.label(
            tuning
                .recipe
                .to_possible_value()
                .and_then(|value| value.get_help().map(ToString::to_string))
                .unwrap_or_default(),
        );
        ui.horizontal(|ui| {
            ui.label("Steps");
            named(ui.add(DragValue::new(&mut tuning.steps).range(1..=1_000_000).speed(5.0)), "Training steps");
            ui.add_enabled(
                tuning.recipe != Recipe::ScalarCyclegan,
                egui::Checkbox::new(&mut tuning.with_odfs, "Tune ODFs too"),
            );
        });
        ui.label(format!("Starts from {}.", self.model.as_ref().map_or("the built-in model", |model| &model.name)));
    }

    fn training_controls(&mut self, ui: &mut Ui) {
        if let Some(job) = &self.tuning.job {
            let paused = job.progress.is_paused();
            ui.horizontal(|ui| {
                if ui.button(if paused { "Resume" } else { "Pause" }).clicked() {
                    job.progress.set_paused(!paused);
                }
                job.show(ui, "Stop");
            });
            if let Some(left) = self.tuning.monitor.as_ref().and_then(Monitor::time_left).filter(|_| !paused) {
                ui.label(left);
            }
        } else {
            let ready = self.tuning.scans.is_ready();
            let has_checkpoint = Target::value_variants()
                .iter()
                .any(|&target| crate::train::checkpoint_in(&self.tuning.work_folder, target).exists());
            ui.horizontal(|ui| {
                if ui
                    .add_enabled(ready, egui::Button::new("Start training"))
                    .on_disabled_hover_text("Add a pair first")
                    .clicked()
                {
                    self.after_confirming(self.tuning.has_unsaved(), |app| app.start_training(false));
                }
                let hint = "Goes on from where a run with the same scans and recipe stopped";
                if has_checkpoint
                    && ui.add_enabled(ready, egui::Button::new("Continue the last run")).on_hover_text(hint).clicked()
                {
                    self.start_training(true);
                }
            });
        }
        if self.tuning.monitor.is_some() && self.tuning.showing_alignment && ui.button("Show the training").clicked() {
            self.tuning.showing_alignment = false;
        }
        if let Some(model) = self.tuning.result.as_ref().map(|result| result.model.clone()) {
            ui.horizontal(|ui| {
                if ui.button("Save the model…").clicked() {
                    self.picker.pick(Purpose::SaveModel, &self.context);
                }
                if ui.button("Use it now").clicked() {
                    (self.model, self.tab) = (Some(model), Tab::View);
                    self.report(Severity::Note, "Synthesize now uses the tuned model");
                }
            });
        }
        if self.tuning.job.is_none() && self.tuning.work_folder.exists() {
            ui.separator();
            let hint = format!(
                "Prepared copies of the brains and checkpoints are kept in {}",
                self.tuning.work_folder.display()
            );
            if ui.small_button("Delete the prepared scans").on_hover_text(hint).clicked()
                && let Err(error) = std::fs::remove_dir_all(&self.tuning.work_folder)
            {
                self.report(Severity::Error, Error::file(&self.tuning.work_folder, error).to_string());
            }
        }
    }

    fn start_training(&mut self, resume: bool) {
        let tuning = &mut self.tuning;
        let dataset = tuning.scans.dataset();
        let targets = tuning.targets(&dataset);
        let config = Config {
            steps: tuning.steps,
            validate_every: (tuning.steps / 8).clamp(10, 100),
            ..Config::usual(tuning.recipe, Size::Small, true)
        };
        let (monitor, observer) = Monitor::new(&targets, config.steps);
        let (work_folder, device, model) = (tuning.work_folder.clone(), self.settings.device, self.model.clone());
        (tuning.monitor, tuning.result, tuning.showing_alignment) = (Some(monitor), None, false);
        tuning.job = Some(Job::start(&self.context, move |progress| {
            let from = Some(model.map_or_else(Model::builtin, |model| Ok(Model::clone(&model)))?);
            let training = Training {
                dataset,
                holdout: Holdout::Automatic,
                config,
                targets,
                from,
                tissue: None,
                work_folder,
                resume,
                device,
            };
            let outcome = training.run(&observer, progress)?;
            if outcome.interruption.is_none() {
                training.remove_checkpoints();
            }
            then(move |app| {
                match outcome.interruption {
                    Some(Error::Cancelled) => app.report(Severity::Note, "Stopped. The model is the best so far"),
                    Some(error) => app.report(Severity::Error, format!("{error}. The model is the best so far")),
                    None => app.report(Severity::Note, "Training has finished"),
                }
                app.tuning.result =
                    Some(Tuned { model: outcome.model.into(), reports: outcome.reports, unsaved: true });
            })
        }));
    }

    pub(super) fn save_tuned_model(&mut self, path: PathBuf) {
        let Some(model) = self.tuning.result.as_ref().map(|result| result.model.clone()) else { return };
        self.start_job(move |progress| {
            progress.step("Saving the model", 0.0)?;
            model.save(&path)?;
            then(move |app| {
                app.tuning.result.iter_mut().for_each(|result| result.unsaved = false);
                app.report(Severity::Note, format!("Saved {}", path.display()));
            })
        });
    }
}
