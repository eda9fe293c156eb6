//! A picture from the renderer inside the window, drawn again only when what it shows has changed.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use eframe::egui_wgpu::RenderState;
use egui::{Color32, Rect, Ui};
use glam::{DAffine3, DVec3, UVec2, Vec2};

use super::blit::Blitter;
use super::widgets::rgb;
use crate::render::{Camera, Canvas, DrawList, Look, Mark, Renderer, Scene, Solid, ViewKind, annotate};

/// What the window draws with. It lasts only as long as its device.
pub struct Graphics {
    blitter: Blitter,
    pub renderer: Renderer,
    /// How many pictures have been drawn, which shows whether the window rests.
    pub draws: usize,
    is_lost: Lost,
}

/// Set when a device is lost. Each device has its own.
type Lost = Arc<AtomicBool>;

/// `Key` is everything that the picture depends on.
pub struct Viewport<Key> {
    canvas: Option<(Canvas, Lost)>,
    drawn: Option<Key>,
}

/// The [`Viewport`] key of a view of a scene.
#[derive(PartialEq)]
pub struct SceneKey {
    camera: Camera,
    kind: ViewKind,
    layers: Vec<(u64, Look)>,
    /// Only the slices of the 3D view depend on more of the cursor than their camera does.
    cursor: Option<DVec3>,
    frame_from_world: DAffine3,
    divider: Option<DVec3>,
    /// With the id of the layer that gives the surface.
    solid: Option<(Solid, Option<u64>)>,
}

impl Graphics {
    /// On the window's own device. Losing that raises a flag and wakes the window.
    pub fn new(state: &RenderState, context: &egui::Context) -> Self {
        let renderer = Renderer::new(&state.adapter, state.device.clone(), state.queue.clone());
        let is_lost = Lost::default();
        let flag = is_lost.clone();
        let context = context.clone();
        state.device.set_device_lost_callback(move |_, _| {
            flag.store(true, Ordering::Relaxed);
            // The window may be inside egui's lock just now.
            let context = context.clone();
            std::thread::spawn(move || context.request_repaint());
        });
        // The rest of a frame still runs after a loss, and all that it asks of the device then fails.
        let flag = is_lost.clone();
        state.device.on_uncaptured_error(Arc::new(move |error| assert!(flag.load(Ordering::Relaxed), "{error}")));
        Self { blitter: Blitter::new(state), renderer, draws: 0, is_lost }
    }

    /// As when the driver is reset or updated, or a laptop changes its GPU.
    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Ordering::Relaxed)
    }
}

impl<Key> Default for Viewport<Key> {
    fn default() -> Self {
        Self { canvas: None, drawn: None }
    }
}

/// A rectangle's size in physical pixels, at least 1 each way.
pub fn pixel_size(ui: &Ui, rect: Rect) -> UVec2 {
    (to_glam(rect.size()) * ui.pixels_per_point()).round().as_uvec2().max(UVec2::ONE)
}

/// egui's vector as glam's.
pub fn to_glam(vector: egui::Vec2) -> Vec2 {
    Vec2::new(vector.x, vector.y)
}

/// glam's vector as egui's.
pub fn to_egui(vector: Vec2) -> egui::Vec2 {
    egui::vec2(vector.x, vector.y)
}

impl<Key: PartialEq> Viewport<Key> {
    /// Shows the picture in `rect`. `list` is called only if the key, the size or the device has changed.
    pub fn paint(&mut self, ui: &Ui, rect: Rect, graphics: &mut Graphics, key: Key, list: impl FnOnce() -> DrawList) {
        let size = pixel_size(ui, rect);
        if self.canvas.take_if(|(canvas, is_lost)| canvas.size != size || is_lost.load(Ordering::Relaxed)).is_some() {
            self.drawn = None;
        }
        let (canvas, _) = self.canvas.get_or_insert_with(|| (graphics.renderer.canvas(size), graphics.is_lost.clone()));
        if self.drawn.as_ref() != Some(&key) {
            graphics.renderer.draw(&list(), canvas);
            graphics.draws += 1;
            self.drawn = Some(key);
        }
        graphics.blitter.paint(ui, rect, canvas, &graphics.renderer);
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
        let layers = scene.drawn(kind).chain(&scene.under_divider).map(|layer| (layer.id, layer.look)).collect();
        let is_solid = kind == ViewKind::Solid;
        let key = SceneKey {
            camera,
            kind,
            layers,
            cursor: (is_solid && scene.has_slices(kind)).then_some(scene.cursor),
            frame_from_world: scene.frame_from_world,
            divider: scene.divider.filter(|_| !is_solid),
            solid: is_solid.then(|| (scene.solid, scene.surface_layer(kind).map(|layer| layer.id))),
        };
        self.paint(ui, rect, graphics, key, || DrawList::of_scene(scene, kind, camera, ui.pixels_per_point()));
        let painter = ui.painter_at(rect);
        for mark in annotate(scene, kind, &camera, ui.pixels_per_point(), true) {
            match mark {
                Mark::Box { from, to, colour: fill } => {
                    painter.rect_filled(
                        Rect::from_min_max(rect.min + to_egui(from), rect.min + to_egui(to)),
                        0.0,
                        rgb(fill),
                    );
                }
                Mark::Line { from, to, colour } => {
                    painter.line_segment([from, to].map(|end| rect.min + to_egui(end)), (Mark::STROKE, rgb(colour)));
                }
                Mark::Text { text, at, anchor, size, colour: ink } => {
                    paint_label(&painter, text, (rect.min + to_egui(at), anchor), size, rgb(ink));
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
