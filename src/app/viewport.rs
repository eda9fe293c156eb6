//! A picture from the renderer inside the window, drawn again only when what it shows has changed.

use eframe::egui_wgpu::RenderState;
use egui::{Color32, Pos2, Rect, TextureId, Ui};
use glam::{DVec3, UVec2, Vec2};

use crate::render::{Camera, Canvas, DrawList, Look, Mark, Renderer, Scene, ViewKind, annotate};

pub struct Graphics {
    state: RenderState,
    pub renderer: Renderer,
    /// How many pictures have been drawn, which shows whether the window rests.
    pub draws: usize,
}

/// `Key` is everything that the picture depends on.
pub struct Viewport<Key> {
    target: Option<(Canvas, TextureId)>,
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
    pub fn new(state: RenderState) -> Self {
        Self { renderer: Renderer::new(&state.adapter, state.device.clone(), state.queue.clone()), state, draws: 0 }
    }
}

impl<Key> Default for Viewport<Key> {
    fn default() -> Self {
        Self { target: None, drawn: None }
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
        if self.target.as_ref().is_none_or(|(canvas, _)| canvas.size != size) {
            let (canvas, mut textures) = (graphics.renderer.canvas(size), graphics.state.renderer.write());
            self.target.iter().for_each(|(_, old)| textures.free_texture(old));
            let id = textures.register_native_texture(&graphics.state.device, &canvas.view, wgpu::FilterMode::Nearest);
            (self.target, self.drawn) = (Some((canvas, id)), None);
        }
        let Some((canvas, id)) = &self.target else { return };
        if self.drawn.as_ref() != Some(&key) {
            graphics.renderer.draw(&list(), canvas);
            graphics.draws += 1;
            self.drawn = Some(key);
        }
        ui.painter().image(*id, rect, Rect::from_min_max(Pos2::ZERO, egui::pos2(1.0, 1.0)), Color32::WHITE);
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
                    let galley = painter.layout_no_wrap(text, egui::FontId::proportional(size), Color32::PLACEHOLDER);
                    let corner = rect.min + to_egui(at - anchor * to_glam(galley.size()));
                    painter.rect_filled(
                        Rect::from_min_size(corner, galley.size()).expand2(egui::vec2(2.0, 0.0)),
                        2.0,
                        Color32::from_black_alpha(150),
                    );
                    painter.galley(corner, galley, colour(ink));
                }
            }
        }
    }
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
