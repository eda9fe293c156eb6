//! The window scrolling through slices by itself, to measure its frame times.

use std::sync::mpsc::Sender;
use std::time::Instant;

use serde::Serialize;

use super::App;
use super::job::Severity;
use super::layer_list::PRESETS;
use crate::error::{Error, Result};
use crate::render::{Plane, Role, ViewKind};
use crate::volume::statistics::quantile;

/// The first frames of a scene compile its pipelines.
const WARM_UP: usize = 4;
const FRAMES: usize = 30;

#[derive(Serialize)]
pub struct FrameTimes {
    pub layer: &'static str,
    /// `four views`, or `one view` for the axial slice enlarged.
    pub layout: &'static str,
    pub window_pixels: [u32; 2],
    pub median_ms: f32,
    pub slowest_ms: f32,
}

pub(super) struct Scrolling {
    app: App,
    /// Still to measure, last first: a preset, and whether the axial view is enlarged.
    scenes: Vec<(usize, bool)>,
    starts: Vec<Instant>,
    results: Sender<Result<FrameTimes>>,
}

impl Scrolling {
    pub fn new(app: App, results: Sender<Result<FrameTimes>>) -> Self {
        let measured = |&preset: &usize| matches!(PRESETS[preset].1, Role::ColorFa | Role::Tensors | Role::Odfs);
        let presets = (0..PRESETS.len()).rev().filter(measured);
        let scenes = presets.flat_map(|preset| [(preset, true), (preset, false)]).collect();
        Self { app, scenes, starts: Vec::new(), results }
    }

    fn advance(&mut self, context: &egui::Context) {
        let app = &mut self.app;
        self.scenes.retain(|&(preset, _)| app.document.layers_mut().any(|layer| layer.role == PRESETS[preset].1));
        let Some(&(preset, enlarged)) = self.scenes.last() else {
            let errors = app.messages.drain(..).filter(|message| message.severity == Severity::Error);
            errors.for_each(|message| drop(self.results.send(Err(Error::Failed(message.text)))));
            return context.send_viewport_cmd(egui::ViewportCommand::Close);
        };
        if self.starts.is_empty() {
            app.choose_preset(preset);
            app.views.enlarged = enlarged.then_some(ViewKind::Slice(Plane::Axial));
            app.document.centre_cursor();
            app.document.cursor.z -= 0.5 * (WARM_UP + FRAMES) as f64;
        }
        app.document.cursor.z += 1.0;
        self.starts.push(Instant::now());
        if self.starts.len() > WARM_UP + FRAMES {
            let frames = self.starts[WARM_UP..].windows(2);
            let times: Vec<f32> = frames.map(|pair| 1e3 * (pair[1] - pair[0]).as_secs_f32()).collect();
            let size = context.content_rect().size() * context.pixels_per_point();
            let _ = self.results.send(Ok(FrameTimes {
                layer: PRESETS[preset].0,
                layout: if enlarged { "one view" } else { "four views" },
                window_pixels: [size.x as u32, size.y as u32],
                median_ms: quantile(times.clone(), 0.5),
                slowest_ms: quantile(times, 1.0),
            }));
            self.starts.clear();
            self.scenes.pop();
        }
        context.request_repaint();
    }
}

impl eframe::App for Scrolling {
    fn ui(&mut self, ui: &mut egui::Ui, frame: &mut eframe::Frame) {
        if self.app.job.is_none() {
            self.advance(ui.ctx());
        }
        self.app.ui(ui, frame);
    }

    fn clear_color(&self, visuals: &egui::Visuals) -> [f32; 4] {
        self.app.clear_color(visuals)
    }
}
