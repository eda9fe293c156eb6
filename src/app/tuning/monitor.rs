//! Watching a training run: curves, a live slice, and the closing table.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, channel};
use std::time::{Duration, Instant};

use egui::{Sense, Ui};
use egui_plot::{Legend, Line, Plot};
use glam::Vec2;

use crate::app::viewport::{Graphics, SceneKey, Viewport, pixel_size};
use crate::compare::figure;
use crate::diffusion::{DiffusionMaps, Target};
use crate::load::layers_of;
use crate::render::{Plane, Role, Scene, ViewKind};
use crate::train::{Report, Scores, Update};

pub struct Monitor {
    updates: Receiver<(Instant, Update)>,
    curves: BTreeMap<Target, Curves>,
    steps_left: usize,
    /// A running mean of the time from step to step, and when the last one came.
    pace: Option<(Duration, Instant)>,
    /// Before, now and measured.
    scenes: Option<(Target, [Scene; 3])>,
    viewports: [Viewport<SceneKey>; 3],
}

#[derive(Default)]
struct Curves {
    /// Smoothed, since one batch's loss is mostly noise.
    loss: Vec<[f64; 2]>,
    validations: Vec<(usize, Scores)>,
}

impl Monitor {
    /// A monitor, and the observer that feeds it.
    pub fn new(targets: &[Target], steps: usize) -> (Self, impl Fn(Update) + Send + Sync + use<>) {
        let (sender, updates) = channel();
        let monitor = Self {
            updates,
            curves: BTreeMap::new(),
            steps_left: steps * targets.len(),
            pace: None,
            scenes: None,
            viewports: Default::default(),
        };
        (monitor, move |update| drop(sender.send((Instant::now(), update))))
    }

    pub fn poll(&mut self) {
        /// A longer gap between steps is a pause, and says nothing of the pace.
        const LONGEST_STEP: Duration = Duration::from_secs(30);
        for (time, update) in self.updates.try_iter() {
            match update {
                Update::Step { target, step, loss } => {
                    let curve = &mut self.curves.entry(target).or_default().loss;
                    let share = (1.0 / (curve.len() + 1) as f64).max(0.05);
                    self.steps_left =
                        self.steps_left.saturating_sub(step - curve.last().map_or(0, |last| last[0] as usize));
                    curve.push([
                        step as f64,
                        curve.last().map_or(0.0, |last| last[1]) * (1.0 - share) + f64::from(loss) * share,
                    ]);
                    let mean = self.pace.map_or(Duration::ZERO, |(mean, last)| {
                        let share = (1.0 / curve.len() as f64).max(0.01);
                        mean.mul_f64(1.0 - share) + (time - last).min(LONGEST_STEP).mul_f64(share)
                    });
                    self.pace = Some((mean, time));
                }
                Update::Validation { target, step, scores, predicted, measured } => {
                    self.curves.entry(target).or_default().validations.push((step, scores));
                    let [now, measured] = [predicted, measured].map(|maps| scene_of(&maps, target));
                    let before = self
                        .scenes
                        .take()
                        .filter(|old| old.0 == target)
                        .map_or_else(|| now.clone(), |(_, [before, ..])| before);
                    self.scenes = Some((target, [before, now, measured]));
                }
            }
        }
    }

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

    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics, reports: &[Report]) {
        self.poll();
        egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            reports.iter().for_each(|report| table(ui, report));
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
            let Some((_, scenes)) = &self.scenes else { return };
            ui.columns(3, |columns| {
                for (((ui, scene), viewport), title) in
                    columns.iter_mut().zip(scenes).zip(&mut self.viewports).zip(["Before", "After", "Measured"])
                {
                    ui.strong(title);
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
            self.curves
                .iter()
                .for_each(|(target, curves)| plot.line(Line::new(target.name(), points(curves)).width(1.5)))
        });
        crate::app::named(shown.response, &format!("{title}, by step"));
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
            scores.columns()[..5].iter().for_each(|&value| drop(ui.monospace(figure(value, 4))));
            ui.end_row();
        }
    });
    ui.separator();
}
