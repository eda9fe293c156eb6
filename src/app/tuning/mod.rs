//! The Fine-tune tab.

mod journal;
mod monitor;
mod roles;
mod scans;
mod test_results;

use std::path::PathBuf;
use std::sync::Arc;

use clap::ValueEnum;
use egui::{DragValue, Ui};

use super::command::{self, Commands};
use super::job::Job;
use super::picker::{Output, Purpose};
use super::status::Severity;
use super::unsaved::Stake;
use super::viewport::Graphics;
use super::widgets::{AMBER, hint, named, scrolled, side_panel};
use super::{Shared, Tab};
use crate::diffusion::Target;
use crate::error::{Error, InFile};
use crate::formats::ModelName;
use crate::model::Model;
use crate::progress::Progress;
use crate::train::{
    Assessment, Config, Dataset, Outcome, Recipe, Report, Size, Source, Training, Update, WorkFolder, checkpoints_in,
};
use journal::{Choices, Journal, Point};
use monitor::Monitor;
use roles::Roles;
use scans::{Checked, Scans};

/// What comes back to the tab from a dialog or a job.
pub enum Command {
    /// A T1w, whose diffusion scan is to be picked next.
    PairWith(PathBuf),
    AddFiles(Vec<PathBuf>),
    AddSimulated,
    Add(Vec<Source>),
    Check(Source),
    Checked(Box<Checked>),
    Train {
        resume: bool,
    },
    Trained(Box<Outcome>),
    Saved,
    DeletePrepared,
}

/// The tab's scans and choices, its running job, and the model that came of it.
pub struct Tuning {
    pub job: Option<Job>,
    /// Holds prepared scans and checkpoints, so that a run can be continued after the window has closed.
    pub work_folder: PathBuf,
    scans: Scans,
    roles: Roles,
    recipe: Recipe,
    steps: usize,
    with_odfs: bool,
    calibrates: bool,
    monitor: Option<Monitor>,
    result: Option<Tuned>,
    /// Whether the middle shows the chosen pair's alignment, and not the training.
    showing_alignment: bool,
    has_looked_for_stopped_run: bool,
    /// The model that a stopped run began with, if not the built-in one.
    stopped_runs_start: Option<ModelName>,
}

struct Tuned {
    model: Arc<Model>,
    reports: Vec<Report>,
    assessment: Option<Assessment>,
    unsaved: bool,
}

impl Default for Tuning {
    fn default() -> Self {
        Self {
            job: None,
            work_folder: super::settings::storage_folder().join("fine-tuning"),
            scans: Scans::default(),
            roles: Roles::default(),
            recipe: Recipe::MaUnet,
            steps: 300,
            with_odfs: true,
            calibrates: false,
            monitor: None,
            result: None,
            showing_alignment: true,
            has_looked_for_stopped_run: false,
            stopped_runs_start: None,
        }
    }
}

fn when_to_choose(recipe: Recipe) -> &'static str {
    match recipe {
        Recipe::MaUnet => "To adapt the model to your scanner. Start here.",
        Recipe::MaCyclegan => "To use unpaired scans too, as the 2022 paper does.",
        Recipe::Unet => "As a baseline with no manifold. Tensors may be invalid.",
        Recipe::MaWgan => "As a baseline with a critic alone, and no cycle.",
        Recipe::MaWcyclegan => "To repeat the 2020 paper, which learns without pairing.",
        Recipe::ScalarCyclegan => "For FA alone, with no directions, as in the 2019 paper.",
    }
}

impl Tuning {
    /// The fine-tuned model, once there is one.
    pub fn model(&self) -> Option<Arc<Model>> {
        self.result.as_ref().map(|result| result.model.clone())
    }

    /// Of the tuned model, if anyone was tested.
    pub fn assessment(&self) -> Option<&Assessment> {
        self.result.as_ref()?.assessment.as_ref()
    }

    /// The fine-tuned model, if it has yet to be saved.
    pub fn unsaved_model(&self) -> Option<Arc<Model>> {
        self.model().filter(|_| self.result.as_ref().is_some_and(|result| result.unsaved))
    }

    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared, graphics: &mut Graphics) -> Commands {
        let mut commands = Commands::default();
        let idle = self.job.is_none();
        if !std::mem::replace(&mut self.has_looked_for_stopped_run, true) {
            self.restore_stopped_run();
        }
        if let Some(monitor) = &mut self.monitor {
            monitor.poll();
        }
        side_panel(egui::Panel::left("tuning"), ui, 330.0).show(ui, |ui| {
            scrolled(ui, |ui| {
                ui.heading("1. Scans");
                commands.extend(self.scans.show_list(ui, idle));
                let people = self.scans.dataset().paired_people();
                self.roles.keep_only(&people);
                ui.add_enabled_ui(idle, |ui| self.roles.show(ui, &people));
                ui.separator();
                ui.heading("2. Recipe");
                ui.add_enabled_ui(idle, |ui| self.recipe_controls(ui, shared));
                ui.separator();
                ui.heading("3. Train");
                self.training_controls(ui, &mut commands);
                self.result_controls(ui, &mut commands);
            });
        });
        egui::CentralPanel::default_margins().show(ui, |ui| match &mut self.monitor {
            Some(monitor) if !self.showing_alignment => {
                let result = self.result.as_ref();
                let assessment = result.and_then(|result| result.assessment.as_ref());
                monitor.show(ui, graphics, result.map_or(&[], |result| &result.reports), assessment);
            }
            _ => commands.extend(self.scans.show_alignment(ui, graphics, idle && shared.is_idle())),
        });
        commands
    }

    pub(super) fn apply(&mut self, command: Command, shared: &Shared, context: &egui::Context) -> Commands {
        let mut commands = Commands::default();
        match command {
            Command::PairWith(t1) => {
                self.scans.pending_t1 = Some(t1);
                commands.push(command::Command::Pick(Purpose::PairDiffusion));
            }
            Command::AddFiles(paths) => commands.push(command::Command::Start(self.scans.sort_files(paths))),
            Command::AddSimulated => commands.push(command::Command::Start(scans::simulate(&self.work_folder))),
            Command::Add(sources) => {
                self.showing_alignment = true;
                for source in sources {
                    self.scans.add(source);
                }
            }
            Command::Check(source) => {
                self.showing_alignment = true;
                if self.job.is_none() && !self.scans.is_on_show(&source) {
                    self.job = Some(Job::start(context, scans::check(source, &self.work_folder, shared.model.clone())));
                }
            }
            Command::Checked(checked) => self.scans.record(*checked),
            Command::Train { resume } => self.train(resume, shared, context),
            Command::Trained(outcome) => {
                commands.push(match &outcome.interruption {
                    Some(Error::Cancelled) => command::Command::note("Stopped. The model is the best so far"),
                    Some(error) => {
                        command::Command::Say(Severity::Error, format!("{error}. The model is the best so far"))
                    }
                    None => command::Command::note("Training has finished"),
                });
                let Outcome { model, reports, assessment, .. } = *outcome;
                self.result = Some(Tuned { model: model.into(), reports, assessment, unsaved: true });
            }
            Command::Saved => {
                if let Some(result) = &mut self.result {
                    result.unsaved = false;
                }
            }
            Command::DeletePrepared => {
                self.scans.forget_simulated();
                if let Err(error) = std::fs::remove_dir_all(&self.work_folder).in_file(&self.work_folder) {
                    commands.push(command::Command::Say(Severity::Error, error.to_string()));
                }
            }
        }
        commands
    }

    fn recipe_controls(&mut self, ui: &mut Ui, shared: &Shared) {
        for &recipe in Recipe::value_variants() {
            ui.scope(|ui| {
                ui.spacing_mut().item_spacing.y = 0.0;
                ui.radio_value(&mut self.recipe, recipe, recipe.name());
                ui.horizontal(|ui| {
                    ui.add_space(18.0);
                    hint(ui, when_to_choose(recipe));
                });
            });
        }
        ui.horizontal(|ui| {
            ui.label("Steps");
            named(ui.add(DragValue::new(&mut self.steps).range(1..=1_000_000).speed(5.0)), "Training steps");
            let tick = egui::Checkbox::new(&mut self.with_odfs, "Tune ODFs too");
            ui.add_enabled(self.recipe != Recipe::ScalarCyclegan, tick);
        });
        let tick = egui::Checkbox::new(&mut self.calibrates, "Imitate the scanner");
        ui.add_enabled(self.recipe != Recipe::ScalarCyclegan, tick)
            .on_hover_text("The tensors get its blur, noise floor and bias: closer to its scans, and less sharp");
        ui.label(format!(
            "Starts from {}.",
            shared.model.as_ref().map_or("the built-in model".to_owned(), |model| model.name.to_string())
        ));
        let current = shared.model.as_ref().map(|model| &model.name);
        if let Some(start) =
            self.stopped_runs_start.as_ref().filter(|start| !current.is_some_and(|now| now.is_same_model(start)))
        {
            ui.colored_label(AMBER, format!("To go on with the stopped run, first choose its model: {start}."));
        }
    }

    fn training_controls(&mut self, ui: &mut Ui, commands: &mut Commands) {
        if let Some(job) = &self.job {
            let paused = job.progress.is_paused();
            ui.horizontal(|ui| {
                if ui.button(if paused { "Resume" } else { "Pause" }).clicked() {
                    job.progress.set_paused(!paused);
                }
                if job.show(ui, "Stop").clicked() {
                    job.progress.cancel();
                }
            });
            if let Some(left) = self.monitor.as_ref().and_then(Monitor::time_left).filter(|_| !paused) {
                ui.label(left);
            }
            return;
        }
        let ready = self.roles.can_train(&self.scans.dataset().paired_people());
        ui.horizontal_wrapped(|ui| {
            let start = command::Command::from(Command::Train { resume: false }).asking_first(Stake::TunedModel);
            commands.button(ui, ready, "Start training", start).on_disabled_hover_text("Add a pair to train on first");
            if !checkpoints_in(&self.work_folder).is_empty() {
                commands
                    .button(ui, ready, "Continue the last run", Command::Train { resume: true })
                    .on_hover_text("Goes on from where a run with the same scans and recipe stopped");
            }
        });
    }

    fn result_controls(&mut self, ui: &mut Ui, commands: &mut Commands) {
        if self.monitor.is_some() && self.showing_alignment && ui.button("Show the training").clicked() {
            self.showing_alignment = false;
        }
        if let Some(model) = self.model() {
            ui.horizontal(|ui| {
                commands.button(ui, true, "Save the model…", command::Command::Pick(Purpose::Save(Output::Model)));
                if ui.button("Use it now").clicked() {
                    commands.push(command::Command::UseModel(Some(model)));
                    commands.push(command::Command::Tab(Tab::View));
                    commands.push(command::Command::note("Synthesize now uses the tuned model"));
                }
            });
            if self.assessment().is_some() {
                commands.button(
                    ui,
                    true,
                    "Export the test…",
                    command::Command::Pick(Purpose::Save(Output::Assessment)),
                );
            }
            if self.monitor.as_ref().is_some_and(|monitor| monitor.is_simulated) {
                ui.colored_label(AMBER, "This model has learned from a simulated scan. It is for practice only.");
            }
        }
        if self.job.is_none() && self.work_folder.exists() {
            ui.separator();
            let place =
                format!("Prepared copies of the brains and checkpoints are kept in {}", self.work_folder.display());
            commands
                .on_click(ui.small_button("Delete the prepared scans").on_hover_text(place), Command::DeletePrepared);
        }
    }

    fn targets(&self, dataset: &Dataset) -> Vec<Target> {
        let mut targets = dataset.possible_targets(self.recipe);
        targets.retain(|&target| target != Target::Odf || self.with_odfs);
        targets
    }

    /// Enters the scans, roles and recipe of a run that was stopped before the window last closed, and draws its curves.
    fn restore_stopped_run(&mut self) {
        let is_stopped = !checkpoints_in(&self.work_folder).is_empty();
        let is_untouched = self.scans.dataset().sources.is_empty();
        let Some((choices, points)) = Journal::read(&self.work_folder).filter(|_| is_stopped && is_untouched) else {
            return;
        };
        for files in choices.scans {
            self.scans.add(files.into());
        }
        self.roles = choices.roles;
        self.recipe = choices.recipe;
        self.steps = choices.steps;
        self.with_odfs = choices.with_odfs;
        self.calibrates = choices.calibrates;
        self.stopped_runs_start = choices.start;
        let (mut monitor, _) = Monitor::new(&[], 0, self.scans.has_simulated());
        points.into_iter().for_each(|point| monitor.add(point));
        self.monitor = Some(monitor);
    }

    fn choices(&self, dataset: &Dataset, shared: &Shared) -> Choices {
        Choices {
            scans: dataset.sources.iter().map(Into::into).collect(),
            roles: self.roles.clone(),
            recipe: self.recipe,
            steps: self.steps,
            with_odfs: self.with_odfs,
            calibrates: self.calibrates,
            start: shared.model.as_ref().map(|model| model.name.clone()),
        }
    }

    fn train(&mut self, resume: bool, shared: &Shared, context: &egui::Context) {
        let dataset = self.scans.dataset();
        let targets = self.targets(&dataset);
        let config = Config {
            steps: self.steps,
            validate_every: (self.steps / 8).clamp(10, 100),
            ..Config::usual(self.recipe, Size::Small, true)
        };
        let people = dataset.paired_people();
        let (holdout, testing) = self.roles.split(&people);
        let (mut monitor, to_monitor) = Monitor::new(&targets, config.steps, self.scans.has_simulated());
        monitor.expect_folds(testing.folds(people.len()), config.steps);
        let choices = self.choices(&dataset, shared);
        // A run with the same choices goes on from its checkpoint, whichever button starts it.
        let earlier = Journal::read(&self.work_folder).filter(|(earlier, _)| *earlier == choices);
        let points = earlier.map(|(_, points)| points).unwrap_or_default();
        points.iter().for_each(|&point| monitor.add(point));
        self.stopped_runs_start = None;
        let work_folder = self.work_folder.clone();
        let device = shared.settings.device;
        let model = shared.model.clone();
        self.monitor = Some(monitor);
        self.result = None;
        self.showing_alignment = false;
        let work = move |progress: &Progress| {
            let claimed = WorkFolder::claim(work_folder.clone())?;
            let claimed = claimed.ok_or_else(|| Error::failed("another window is training; wait for it to end"))?;
            let from = Some(model.map_or_else(Model::builtin, |model| Ok(Model::clone(&model)))?);
            // Without it the run only cannot be shown again after a restart.
            let journal = Journal::start(&work_folder, &choices, &points)
                .inspect_err(|error| progress.warn(error.to_string()))
                .ok();
            let observer = move |update: Update| {
                if let Some(journal) = &journal {
                    journal.add(Point::from(&update));
                }
                to_monitor(update);
            };
            let training = Training {
                dataset,
                holdout,
                config,
                settings_file: None,
                targets,
                from,
                tissue: None,
                work_folder,
                resume,
                calibrates: choices.calibrates && choices.recipe != Recipe::ScalarCyclegan,
                device,
            };
            let outcome = training.run_and_test(&testing, &observer, progress)?;
            drop(observer);
            if outcome.interruption.is_none() {
                outcome.remove_checkpoints();
                Journal::remove(claimed.path());
                claimed.clean_up(progress);
            }
            Ok(Commands::of([Command::Trained(outcome.into())]))
        };
        self.job = Some(Job::start(context, Box::new(work)));
    }
}
