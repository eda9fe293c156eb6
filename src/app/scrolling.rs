//! The window scrolling through slices by itself, to measure its frame times.

use std::sync::mpsc::Sender;
use std::time::Instant;

use glam::DVec3;
use serde::Serialize;

use super::App;
use super::command::Command;
use super::viewer::{PRESETS, View};
use crate::error::{Error, Result};
use crate::render::{Plane, Role, ViewKind};
use crate::study::Change;
use crate::volume::statistics::quantile;

/// The first frames of a scene compile its pipelines.
const WARM_UP: usize = 4;
const FRAMES: usize = 30;

/// How long frames took with one layer in one layout.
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
    /// Measures colour FA, tensors, ODFs and FODs in both layouts, and sends each result as it comes.
    pub fn new(app: App, results: Sender<Result<FrameTimes>>) -> Self {
        let measured =
            |&preset: &usize| matches!(PRESETS[preset].role, Role::ColorFa | Role::Tensors | Role::Odfs | Role::Fods);
        let presets = (0..PRESETS.len()).rev().filter(measured);
        let scenes = presets.flat_map(|preset| [(preset, true), (preset, false)]).collect();
        Self { app, scenes, starts: Vec::new(), results }
    }

    fn advance(&mut self, context: &egui::Context) {
        let shared = &self.app.shared;
        self.scenes.retain(|&(preset, _)| shared.study.layers().any(|layer| layer.role == PRESETS[preset].role));
        let Some(&(preset, enlarged)) = self.scenes.last() else {
            for error in shared.messages.errors() {
                let _ = self.results.send(Err(Error::failed(error)));
            }
            return context.send_viewport_cmd(egui::ViewportCommand::Close);
        };
        if self.starts.is_empty() {
            let view = View { enlarged: enlarged.then_some(ViewKind::Slice(Plane::Axial)), ..View::default() };
            self.app.apply_all([Command::View(view), Change::ShowOnly(PRESETS[preset].role).into()]);
        }
        let scene = self.app.shared.study.scene(self.app.shared.study.active);
        let up = scene.frame_from_world.matrix3.transpose() * DVec3::Z;
        let height_mm = self.starts.len() as f64 - 0.5 * (WARM_UP + FRAMES) as f64;
        self.app.apply(Change::Cursor(scene.landmark() + height_mm * up).into());
        self.starts.push(Instant::now());
        if self.starts.len() > WARM_UP + FRAMES {
            let frames = self.starts[WARM_UP..].windows(2);
            let times: Vec<f32> = frames.map(|pair| 1e3 * (pair[1] - pair[0]).as_secs_f32()).collect();
            let size = context.content_rect().size() * context.pixels_per_point();
            let _ = self.results.send(Ok(FrameTimes {
                layer: PRESETS[preset].name,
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
        if self.app.shared.is_idle() {
            self.advance(ui.ctx());
        }
        self.app.ui(ui, frame);
    }

    fn clear_color(&self, visuals: &egui::Visuals) -> [f32; 4] {
        self.app.clear_color(visuals)
    }
}
