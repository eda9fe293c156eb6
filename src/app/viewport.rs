//! A picture from the renderer inside the window, drawn again only when what it shows has changed.

use eframe::egui_wgpu::RenderState;
use egui::{Color32, Rect, Ui};
use glam::{DVec3, UVec2, Vec2};

use super::blit::Blitter;
use crate::render::{Camera, Canvas, DrawList, Look, Mark, Renderer, Scene, ViewKind, annotate};

pub struct Graphics {
    blitter: Blitter,
    pub renderer: Renderer,
    /// How many pictures have been drawn, which shows whether the window rests.
    pub draws: usize,
}

/// `Key` is everything that the picture depends on.
pub struct Viewport<Key> {
    canvas: Option<Canvas>,
    drawn: Option<Key>,
}

/// The [`Viewport`] key of a view of a scene.
#[derive(PartialEq)]
pub struct SceneKey {
    camera: Camera,
    kind: ViewKind,
    layers: Vec<(u64, Look)>,
    /// Only the 3D view depends on more of the cursor than its camera does.
    cursor: Option<DVec3>,
}

impl Graphics {
    pub fn new(state: &RenderState) -> Self {
        let renderer = Renderer::new(&state.adapter, state.device.clone(), state.queue.clone());
        Self { blitter: Blitter::new(state), renderer, draws: 0 }
    }
}

impl<Key> Default for Viewport<Key> {
    fn default() -> Self {
        Self { canvas: None, drawn: None }
    }
}

pub fn pixel_size(ui: &Ui, rect: Rect) -> UVec2 {
    (to_glam(rect.size()) * ui.pixels_per_point()).round().as_uvec2().max(UVec2::ONE)
}

pub fn to_glam(vector: egui::Vec2) -> Vec2 {
    Vec2::new(vector.x, vector.y)
}

pub fn to_egui(vector: Vec2) -> egui::Vec2 {
    egui::vec2(vector.x, vector.y)
}

impl<Key: PartialEq> Viewport<Key> {
    pub fn paint(&mut self, ui: &Ui, rect: Rect, graphics: &mut Graphics, key: Key, list: impl FnOnce() -> DrawList) {
        let size = pixel_size(ui, rect);
        if self.canvas.take_if(|canvas| canvas.size != size).is_some() {
            self.drawn = None;
        }
        let canvas = self.canvas.get_or_insert_with(|| graphics.renderer.canvas(size));
        if self.drawn.as_ref() != Some(&key) {
            graphics.renderer.draw(&list(), canvas);
            graphics.draws += 1;
            self.drawn = Some(key);
        }
        graphics.blitter.paint(ui, rect, canvas);
    }
}

impl Viewport<SceneKey> {
    /// Paints a view with its annotations.
    pub fn paint_scene(
        &mut self,
        ui: &Ui,
        rect: Rect,
        graphics: &mut Graphics,
        scene: &Scene,
        kind: ViewKind,
        camera: Camera,
    ) {
        let layers = scene.shown(kind).map(|layer| (layer.id, layer.look)).collect();
        let key = SceneKey { camera, kind, layers, cursor: (kind == ViewKind::Solid).then_some(scene.cursor) };
        self.paint(ui, rect, graphics, key, || DrawList::of_scene(scene, kind, camera, ui.pixels_per_point()));
        let painter = ui.painter_at(rect);
        let colour = |[red, green, blue]: [u8; 3]| Color32::from_rgb(red, green, blue);
        for mark in annotate(scene, kind, &camera, ui.pixels_per_point(), true) {
            match mark {
                Mark::Box { from, to, colour: fill } => drop(painter.rect_filled(
                    Rect::from_min_max(rect.min + to_egui(from), rect.min + to_egui(to)),
                    0.0,
                    colour(fill),
                )),
                Mark::Text { text, at, anchor, size, colour: ink } => {
                    paint_label(&painter, text, (rect.min + to_egui(at), anchor), size, colour(ink));
                }
            }
        }
    }
}

/// Text on a dark backing. `anchor` says which point of it lies at `at`, from 0 (top left) to 1.
pub fn paint_label(painter: &egui::Painter, text: String, (at, anchor): (egui::Pos2, Vec2), size: f32, ink: Color32) {
    let galley = painter.layout_no_wrap(text, egui::FontId::proportional(size), ink);
    let rect = Rect::from_min_size(at - to_egui(anchor) * galley.size(), galley.size());
    painter.rect_filled(rect.expand2(egui::vec2(2.0, 0.0)), 2.0, Color32::from_black_alpha(150));
    painter.galley(rect.min, galley, ink);
}

/// Turns an orbit by a drag, keeping the top of the head up.
pub fn dragged_orbit(orbit: Vec2, response: &egui::Response) -> Vec2 {
    let drag = if response.dragged_by(egui::PointerButton::Primary) {
        to_glam(response.drag_delta()) * 0.01
    } else {
        Vec2::ZERO
    };
    Vec2::new(orbit.x - drag.x, (orbit.y + drag.y).clamp(-1.57, 1.57))
}
