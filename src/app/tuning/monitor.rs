//! Watching a training run: curves, a live slice, and the closing table.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use egui::{Sense, Ui};
use egui_plot::{Legend, Line, Plot};
use glam::Vec2;

use super::journal::Point;
use super::test_results;
use crate::app::viewport::{Graphics, SceneKey, Viewport, pixel_size};
use crate::app::widgets::named;
use crate::compare::figure;
use crate::diffusion::{DiffusionMaps, Origin, Target};
use crate::load::layers_of;
use crate::render::{Plane, Role, Scene, ViewKind};
use crate::train::{Assessment, Report, Scores, Update};

/// What a training run has reported so far.
pub struct Monitor {
    updates: Receiver<(Instant, Update)>,
    /// By fold, with `None` for the model itself.
    curves: BTreeMap<(Option<usize>, Target), Curves>,
    fold: Option<usize>,
    steps_timed: usize,
    steps_left: usize,
    /// A running mean of the time from step to step, and when the last one came.
    pace: Option<(Duration, Instant)>,
    pictures: Option<Pictures>,
    viewports: [Viewport<SceneKey>; 3],
    /// The simulated pair is among the scans.
    pub is_simulated: bool,
}

struct Pictures {
    target: Target,
    /// Before, after and measured.
    scenes: [Scene; 3],
    /// Of the weights with the least error so far. Training keeps those, and not the last.
    kept_step: usize,
    kept_error: f64,
}

#[derive(Default)]
struct Curves {
    /// Smoothed, since one batch's loss is mostly noise.
    loss: Vec<[f64; 2]>,
    validations: BTreeMap<usize, Scores>,
}

impl Monitor {
    /// A monitor, and the observer that feeds it.
    pub fn new(targets: &[Target], steps: usize, is_simulated: bool) -> (Self, impl Fn(Update) + Send + Sync + use<>) {
        let (sender, updates) = channel();
        let monitor = Self {
            updates,
            curves: BTreeMap::new(),
            steps_left: steps * targets.len(),
            fold: None,
            steps_timed: 0,
            pace: None,
            pictures: None,
            is_simulated,
            viewports: Default::default(),
        };
        let observer = move |update| {
            // The window may have closed.
            let _ = sender.send((Instant::now(), update));
        };
        (monitor, observer)
    }

    /// Counts the steps of the folds that come first.
    pub fn expect_folds(&mut self, folds: usize, steps: usize) {
        self.steps_left += folds * steps;
    }

    /// Adds to the curves, also from an earlier part of the run.
    pub fn add(&mut self, point: Point) {
        match point {
            Point::Run(fold) => {
                self.fold = fold;
                self.pictures = None;
            }
            Point::Step(target, step, loss) => {
                let curve = &mut self.curves.entry((self.fold, target)).or_default().loss;
                // After a GPU's fault or a kill, the last steps are taken again.
                let reached = curve.last().map_or(0, |last| last[0] as usize);
                self.steps_left = (self.steps_left + reached).saturating_sub(step);
                curve.truncate(curve.partition_point(|point| point[0] < step as f64));
                let share = (1.0 / (curve.len() + 1) as f64).max(0.05);
                let smoothed = curve.last().map_or(0.0, |last| last[1]) * (1.0 - share) + f64::from(loss) * share;
                curve.push([step as f64, smoothed]);
            }
            Point::Validation(target, step, scores) => {
                self.curves.entry((self.fold, target)).or_default().validations.insert(step, scores);
            }
        }
    }

    /// Takes in the updates that have come, without waiting for more.
    pub fn poll(&mut self) {
        /// A longer gap between steps is a pause, and says nothing of the pace.
        const LONGEST_STEP: Duration = Duration::from_secs(30);
        while let Ok((time, update)) = self.updates.try_recv() {
            self.add(Point::from(&update));
            match update {
                Update::Run { .. } => {}
                Update::Step { .. } => {
                    let mean = self.pace.map_or(Duration::ZERO, |(mean, last)| {
                        let share = (1.0 / self.steps_timed as f64).max(0.01);
                        mean.mul_f64(1.0 - share) + (time - last).min(LONGEST_STEP).mul_f64(share)
                    });
                    self.pace = Some((mean, time));
                    self.steps_timed += 1;
                }
                Update::Validation { target, step, scores, predicted, mut measured } => {
                    if self.is_simulated {
                        measured.origin = Origin::Synthetic;
                    }
                    let earlier = self.pictures.as_ref().filter(|pictures| pictures.target == target);
                    if earlier.is_none_or(|earlier| scores.error() < earlier.kept_error) {
                        let [after, measured] = [predicted, measured].map(|maps| scene_of(&maps, target));
                        let before = earlier.map_or(&after, |earlier| &earlier.scenes[0]).clone();
                        let scenes = [before, after, measured];
                        self.pictures = Some(Pictures { target, scenes, kept_step: step, kept_error: scores.error() });
                    }
                }
            }
        }
    }

    /// In words. `None` before the first step and after the last.
    pub fn time_left(&self) -> Option<String> {
        let seconds = self.pace?.0.as_secs_f64() * self.steps_left as f64;
        (self.steps_left > 0).then(|| {
            if seconds < 90.0 {
                format!("About {seconds:.0} s left")
            } else {
                format!("About {:.0} min left", seconds / 60.0)
            }
        })
    }

    /// Any test, the tables of `reports`, the curves, and a slice before and after training beside the measured one.
    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics, reports: &[Report], assessment: Option<&Assessment>) {
        egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            if let Some(assessment) = assessment {
                test_results::show(ui, assessment);
            }
            if let Some(fold) = self.fold {
                ui.strong(format!("Cross-validation: fold {}", fold + 1));
            }
            for report in reports {
                table(ui, report);
            }
            let height = (0.3 * ui.clip_rect().height()).max(130.0);
            ui.columns(3, |columns| {
                let validation = |score: fn(&Scores) -> Option<f64>| {
                    move |curves: &Curves| {
                        curves
                            .validations
                            .iter()
                            .filter_map(|(step, scores)| Some([*step as f64, score(scores)?]))
                            .collect()
                    }
                };
                self.plot(&mut columns[0], "Training loss", height, |curves| curves.loss.clone());
                self.plot(&mut columns[1], "Validation: MSE where FA ≥ 0.2", height, validation(|scores| scores.mse));
                self.plot(
                    &mut columns[2],
                    "Validation: cosine where FA ≥ 0.2",
                    height,
                    validation(|scores| scores.cosine),
                );
            });
            let Some(Pictures { scenes, kept_step, .. }) = &self.pictures else { return };
            let after = format!("After: the weights of step {kept_step}, which are kept");
            let titles = ["Before", &after, if self.is_simulated { "The scan (simulated)" } else { "Measured" }];
            ui.columns(3, |columns| {
                for (((ui, scene), viewport), title) in
                    columns.iter_mut().zip(scenes).zip(&mut self.viewports).zip(titles)
                {
                    ui.add(egui::Label::new(egui::RichText::new(title).strong()).truncate());
                    let height =
                        (ui.clip_rect().bottom() - ui.cursor().top() - 8.0).max(200.0).min(ui.available_width());
                    let (rect, _) = ui.allocate_exact_size(egui::vec2(ui.available_width(), height), Sense::hover());
                    let kind = ViewKind::Slice(Plane::Axial);
                    viewport.paint_scene(
                        ui,
                        rect,
                        graphics,
                        scene,
                        kind,
                        scene.fitted_camera(kind, pixel_size(ui, rect), Vec2::ZERO),
                    );
                }
            });
        });
    }

    fn plot(&self, ui: &mut Ui, title: &str, height: f32, points: impl Fn(&Curves) -> Vec<[f64; 2]>) {
        ui.strong(title);
        let plot = Plot::new(title)
            .height(height)
            .legend(Legend::default())
            .include_x(0.0)
            .allow_scroll(false)
            .allow_drag(false)
            .allow_zoom(false);
        let shown = plot.show(ui, |plot| {
            for ((_, target), curves) in self.curves.iter().filter(|((fold, _), _)| *fold == self.fold) {
                plot.line(Line::new(target.name(), points(curves)).width(1.5));
            }
        });
        named(shown.response, &format!("{title}, by step"));
    }
}

fn scene_of(maps: &DiffusionMaps, target: Target) -> Scene {
    let mut scene = Scene { layers: layers_of(maps), ..Scene::default() };
    scene.show_only(&[match target {
        Target::Tensor => Role::ColorFa,
        Target::Odf => Role::Gfa,
        Target::Fa => Role::Fa,
        Target::Md => Role::Md,
    }]);
    scene.cursor = scene.landmark();
    scene
}

fn table(ui: &mut Ui, report: &Report) {
    ui.strong(format!("Validation for {}", report.target.name()));
    egui::Grid::new(report.target).striped(true).spacing([18.0, 3.0]).show(ui, |ui| {
        for heading in [""].iter().chain(&Scores::HEADINGS[..5]) {
            ui.label(*heading);
        }
        ui.end_row();
        for (label, scores) in report.rows() {
            ui.label(label);
            for &value in &scores.columns()[..5] {
                ui.monospace(figure(value, 4));
            }
            ui.end_row();
        }
    });
    ui.separator();
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Manifold, Tensor};
    use crate::render::Data;
    use crate::volume::{Grid, MaskIndex, MaskedVolume, Volume};

    #[test]
    fn steps_that_are_taken_again_replace_their_first_losses() {
        let (mut monitor, observer) = Monitor::new(&[Target::Tensor], 20, false);
        for (step, loss) in [(1, 1.0), (2, 9.0), (3, 9.0), (2, 1.0)] {
            observer(Update::Step { target: Target::Tensor, step, loss });
        }
        monitor.poll();
        assert_eq!(monitor.curves[&(None, Target::Tensor)].loss, [[1.0, 1.0], [2.0, 1.0]]);
        assert_eq!(monitor.steps_left, 18);
    }

    #[test]
    fn the_after_picture_is_of_the_best_weights_and_not_the_last() {
        let (mut monitor, observer) = Monitor::new(&[Target::Tensor], 20, false);
        for (step, error, fibre) in [(0, 0.3, Vec3::X), (10, 0.1, Vec3::Y), (20, 0.2, Vec3::Z)] {
            let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([1; 3], 2.0), true));
            let tensors = MaskedVolume { mask_index, values: vec![Tensor::prolate(fibre, 1.7e-3, 3e-4)] };
            let maps = Box::new(DiffusionMaps::of_tensors(tensors, Origin::Synthetic));
            let scores = Scores { mse: Some(error), cosine: Some(1.0 - error), ..Scores::default() };
            observer(Update::Validation {
                target: Target::Tensor,
                step,
                scores,
                predicted: maps.clone(),
                measured: maps,
            });
        }
        monitor.poll();
        let Pictures { scenes, kept_step, .. } = monitor.pictures.unwrap();
        let [before, after, _] = scenes.map(|scene| {
            let Data::Tensors(tensors) = &scene.layers[0].data else { panic!() };
            tensors.values[0].principal_direction().abs()
        });
        assert!(kept_step == 10);
        assert!(before.x > 0.99);
        assert!(after.y > 0.99);
    }
}
