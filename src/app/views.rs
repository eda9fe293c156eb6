//! The linked views, and what the mouse and keys do in them.

use egui::{Color32, Key, PointerButton, Rect, Response, Sense, Stroke, Ui};
use glam::{DVec3, UVec2, Vec2};

use super::document::Document;
use super::settings::Settings;
use super::tools::{Tools, Tracking};
use super::viewport::{SceneKey, Viewport, dragged_orbit, paint_label, pixel_size, to_egui, to_glam};
use super::{App, named, side_panel};
use crate::render::{Camera, Plane, Role, Scene, ViewKind};

const GAP: f32 = 2.0;
const ZOOM: std::ops::RangeInclusive<f32> = 0.25..=60.0;

/// A view of one of the sets on show: 0 for the active one, 1 for that beside it.
#[derive(Clone, Copy, PartialEq)]
struct Cell {
    side: usize,
    kind: ViewKind,
}

#[derive(Clone, Copy)]
pub(super) struct Framing {
    pub zoom: f32,
    pub pan: DVec3,
}

pub struct Views {
    viewports: [[Viewport<SceneKey>; 4]; 2],
    /// Of the slices, which move together, and of the 3D view.
    pub(super) framing: [Framing; 2],
    pub(super) orbit: Vec2,
    pub(super) enlarged: Option<ViewKind>,
    /// The slice that the arrow keys move.
    focus: Plane,
    /// Wheel movement that has not yet added up to a slice.
    scrolled: f32,
    /// In points, when last shown.
    area: Vec2,
    pub tools: Tools,
}

impl Default for Views {
    fn default() -> Self {
        let framing = [Framing { zoom: 1.0, pan: DVec3::ZERO }; 2];
        Self {
            viewports: Default::default(),
            framing,
            orbit: Camera::DEFAULT_ORBIT,
            enlarged: None,
            focus: Plane::Axial,
            scrolled: 0.0,
            area: Vec2::ONE,
            tools: Tools::default(),
        }
    }
}

impl Views {
    pub fn reset(&mut self) {
        let Self { framing, orbit, .. } = Self::default();
        (self.framing, self.orbit) = (framing, orbit);
    }

    /// Each view with its place in a grid, and the grid's size.
    fn cells(&self, side_by_side: bool, area: Vec2) -> (Vec<(Cell, UVec2)>, UVec2) {
        let kinds =
            self.enlarged.map_or_else(|| ViewKind::ALL[..if side_by_side { 3 } else { 4 }].to_vec(), |kind| vec![kind]);
        let cells: Vec<Cell> = (0..1 + usize::from(side_by_side))
            .flat_map(|side| kinds.iter().map(move |&kind| Cell { side, kind }))
            .collect();
        let grid = match cells.len() {
            1 => UVec2::ONE,
            2 => {
                if area.x >= area.y {
                    UVec2::new(2, 1)
                } else {
                    UVec2::new(1, 2)
                }
            }
            count => UVec2::new(count as u32 / 2, 2),
        };
        (cells.into_iter().zip((0..).map(|index| UVec2::new(index % grid.x, index / grid.x))).collect(), grid)
    }

    /// `frame` is the scene that decides the scale, so that two sets side by side line up.
    fn camera(&self, frame: &Scene, kind: ViewKind, size: UVec2) -> Camera {
        let (mut camera, Framing { zoom, mut pan }) =
            (frame.fitted_camera(kind, size, self.orbit), self.framing[usize::from(kind == ViewKind::Solid)]);
        if let ViewKind::Slice(plane) = kind {
            pan[plane.normal()] = 0.0;
        }
        camera.centre += pan;
        camera.mm_per_pixel /= zoom;
        camera
    }

    /// The views on show, laid out again in a picture; and how many of its pixels stand for a point of the window.
    pub fn picture_layout(
        &self,
        document: &Document,
        settings: &Settings,
        size: UVec2,
    ) -> (Vec<(Scene, ViewKind, Camera, UVec2)>, f32) {
        let scenes = scenes(document, settings);
        let (cells, grid) = self.cells(scenes.len() > 1, size.as_vec2());
        let view = |(cell, place): (Cell, UVec2)| {
            (
                scenes[cell.side].clone(),
                cell.kind,
                self.camera(&scenes[0], cell.kind, size / grid),
                place * (size / grid),
            )
        };
        (cells.into_iter().map(view).collect(), (size.as_vec2() / self.area).min_element())
    }
}

fn scenes(document: &Document, settings: &Settings) -> Vec<Scene> {
    let sets = std::iter::once(document.active).chain(document.versus);
    sets.map(|set| Scene { radiological: settings.radiological, ..document.scene(set) }).collect()
}

impl App {
    pub(super) fn viewer(&mut self, ui: &mut Ui) {
        side_panel(egui::Panel::left("layers"), 236.0).show(ui, |ui| {
            egui::ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
                self.layer_list(ui);
                self.tools(ui);
            });
        });
        side_panel(egui::Panel::right("inspector"), 252.0).show(ui, |ui| {
            egui::ScrollArea::vertical()
                .auto_shrink(false)
                .show(ui, |ui| self.inspector.show(ui, &mut self.document, &mut self.graphics));
        });
        egui::Panel::top("presets")
            .frame(egui::Frame::NONE.inner_margin(4))
            .show(ui, |ui| ui.horizontal_wrapped(|ui| self.presets(ui)));
        if self.document.comparison.is_some() {
            egui::Panel::bottom("scores").show(ui, |ui| self.score_table(ui));
        }
        egui::CentralPanel::no_frame().show(ui, |ui| self.view_grid(ui));
    }

    fn score_table(&mut self, ui: &mut Ui) {
        let Some((title, comparison)) = self.document.comparison.clone() else { return };
        ui.horizontal(|ui| {
            if named(ui.small_button("×"), "Close the scores").clicked() {
                self.document.comparison = None;
            }
            ui.strong(title);
        });
        egui::ScrollArea::horizontal().show(ui, |ui| {
            ui.horizontal_top(|ui| {
                comparison
                    .tables()
                    .into_iter()
                    .for_each(|table| drop(ui.label(egui::RichText::new(table.trim_end()).monospace().size(11.0))))
            });
        });
    }

    fn view_grid(&mut self, ui: &mut Ui) {
        let area = ui.available_rect_before_wrap();
        self.views.area = to_glam(area.size());
        let (cells, grid) = self.views.cells(self.document.versus.is_some(), self.views.area);
        let step = to_glam(area.size()) / grid.as_vec2();
        let rect_of = |place: UVec2| {
            let rect = Rect::from_min_size(area.min + to_egui(step * place.as_vec2()), to_egui(step - GAP));
            egui::emath::GuiRounding::round_to_pixels(rect, ui.pixels_per_point())
        };

        // All input comes first, so that every view is drawn once and with the same cursor.
        let frame = scenes(&self.document, &self.settings).remove(0);
        for &(cell, place) in &cells {
            let name = format!("{} view{}", cell.kind.name(), if cell.side == 0 { "" } else { " beside" });
            let response = ui.interact(rect_of(place), ui.scope_id().with(&name), Sense::click_and_drag());
            response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Image, true, &name));
            self.handle_pointer(ui, &response, cell.kind, &frame);
        }
        if !ui.ctx().egui_wants_keyboard_input() && self.dialog.is_none() {
            self.handle_keys(ui, &frame);
        }

        let scenes = scenes(&self.document, &self.settings);
        for (cell, place) in cells {
            let rect = rect_of(place);
            let camera = self.views.camera(&scenes[0], cell.kind, pixel_size(ui, rect));
            self.views.viewports[cell.side][cell.kind.index()].paint_scene(
                ui,
                rect,
                &mut self.graphics,
                &scenes[cell.side],
                cell.kind,
                camera,
            );
            if self.settings.crosshair && cell.kind != ViewKind::Solid {
                crosshair(
                    ui,
                    rect,
                    rect.min + to_egui(camera.pixel_from_world(self.document.cursor) / ui.pixels_per_point()),
                );
            }
            if let Some(versus) = self.document.versus {
                let name = &self.document.sets[[self.document.active, versus][cell.side]].name;
                let at = rect.min + egui::vec2(7.0, 23.0);
                paint_label(
                    &ui.painter_at(rect),
                    name.clone(),
                    (at, Vec2::ZERO),
                    12.0,
                    Color32::from_rgb(130, 200, 255),
                );
            }
        }
    }

    fn handle_pointer(&mut self, ui: &Ui, response: &Response, kind: ViewKind, frame: &Scene) {
        let camera = self.views.camera(frame, kind, pixel_size(ui, response.rect));
        let world_at = |position: egui::Pos2| {
            camera.world_from_pixel(to_glam(position - response.rect.min) * ui.pixels_per_point())
        };
        let panning = response.dragged_by(PointerButton::Middle)
            || (response.dragged_by(PointerButton::Primary) && ui.input(|input| input.modifiers.shift));
        let (notches, mut zoom) = if response.hovered() { wheel(ui) } else { (0.0, 1.0) };
        if response.double_clicked() {
            self.views.enlarged = self.views.enlarged.is_none().then_some(kind);
            ui.ctx().request_repaint();
        }
        if response.dragged_by(PointerButton::Secondary) {
            self.adjust_window(kind, to_glam(response.drag_delta()));
        }
        match kind {
            ViewKind::Solid if panning => {}
            ViewKind::Solid => {
                (self.views.orbit, zoom) = (dragged_orbit(self.views.orbit, response), zoom * 1.15_f32.powf(notches))
            }
            ViewKind::Slice(plane) => {
                if response.hovered() {
                    self.views.focus = plane;
                    self.views.scrolled += notches;
                    let slices = self.views.scrolled.trunc();
                    self.views.scrolled -= slices;
                    self.move_cursor(DVec3::AXES[plane.normal()] * f64::from(slices), frame);
                }
                let pressing = !panning && (response.clicked() || response.dragged_by(PointerButton::Primary));
                if let Some(position) = response.interact_pointer_pos().filter(|_| pressing) {
                    self.document.cursor = world_at(response.rect.clamp(position));
                    if response.clicked() && self.views.tools.click_to_seed && self.job.is_none() {
                        self.track(Tracking::From(self.document.cursor));
                    }
                }
            }
        }
        let framing = &mut self.views.framing[usize::from(kind == ViewKind::Solid)];
        if panning {
            framing.pan -= world_at(response.rect.center() + response.drag_delta()) - world_at(response.rect.center());
        }
        if let Some(pointer) = response.hover_pos().filter(|_| zoom != 1.0) {
            let before = framing.zoom;
            framing.zoom = (before * zoom).clamp(*ZOOM.start(), *ZOOM.end());
            // The point under the pointer stays where it is.
            framing.pan += (world_at(pointer) - camera.centre) * f64::from(1.0 - before / framing.zoom);
            // The other slices zoom about the cursor, so as not to lose it.
            if let ViewKind::Slice(plane) = kind {
                let normal = plane.normal();
                framing.pan[normal] += (frame.cursor[normal] - frame.middle()[normal] - framing.pan[normal])
                    * f64::from(1.0 - before / framing.zoom);
            }
        }
    }

    fn handle_keys(&mut self, ui: &Ui, frame: &Scene) {
        let presses = |key| ui.input(|input| if input.modifiers.command { 0 } else { input.num_presses(key) }) as f64;
        let slices =
            presses(Key::ArrowUp) + presses(Key::ArrowRight) - presses(Key::ArrowDown) - presses(Key::ArrowLeft)
                + 10.0 * (presses(Key::PageUp) - presses(Key::PageDown));
        self.move_cursor(DVec3::AXES[self.views.focus.normal()] * slices, frame);
        if presses(Key::R) > 0.0 {
            self.reset_view();
        }
        self.settings.crosshair ^= presses(Key::C) > 0.0;
        if presses(Key::Escape) > 0.0 && self.views.enlarged.take().is_some() {
            ui.ctx().request_repaint();
        }
        let number_keys = [Key::Num1, Key::Num2, Key::Num3, Key::Num4, Key::Num5, Key::Num6, Key::Num7, Key::Num8];
        if let Some(index) = number_keys.iter().position(|&key| presses(key) > 0.0) {
            self.choose_preset(index);
        }
    }

    pub(super) fn reset_view(&mut self) {
        self.views.reset();
        self.document.layers_mut().for_each(|layer| layer.look.window = layer.natural_window);
    }

    /// Moves by a number of slices along each axis, but not out of the data.
    fn move_cursor(&mut self, slices: DVec3, frame: &Scene) {
        if slices != DVec3::ZERO {
            let [low, high] = crate::volume::enclose(frame.layers.iter().flat_map(|layer| layer.bounds));
            self.document.cursor = (self.document.cursor + slices * frame.step_mm()).clamp(low, high);
        }
    }

    /// Across widens the window of the uppermost image, and down raises its level.
    fn adjust_window(&mut self, kind: ViewKind, drag: Vec2) {
        let top = self
            .document
            .scene(self.document.active)
            .shown(kind)
            .rfind(|layer| layer.role.is_image())
            .map(|layer| layer.id);
        for layer in self.document.layers_mut().filter(|layer| Some(layer.id) == top) {
            let [low, high] = layer.look.window;
            let (half, level) =
                (0.5 * (high - low) * (0.005 * drag.x).exp(), 0.5 * (low + high) + 0.003 * drag.y * (high - low));
            // Colour FA's black stays at no anisotropy.
            layer.look.window = if layer.role == Role::ColorFa {
                [low, (level + half).clamp(low + 0.05, 2.0)]
            } else {
                [level - half, level + half]
            };
        }
    }
}

/// This frame's turn of the wheel in notches, and its zoom from Ctrl and the wheel or from a pinch.
fn wheel(ui: &Ui) -> (f32, f32) {
    ui.input(|input| {
        input.events.iter().fold((0.0, 1.0), |(notches, zoom), event| match *event {
            egui::Event::MouseWheel { unit, delta, modifiers, .. } => {
                let turn = if unit == egui::MouseWheelUnit::Point { delta.y / 40.0 } else { delta.y };
                if modifiers.command || modifiers.ctrl {
                    (notches, zoom * 1.2_f32.powf(turn))
                } else {
                    (notches + turn, zoom)
                }
            }
            egui::Event::Zoom(factor) => (notches, zoom * factor),
            _ => (notches, zoom),
        })
    })
}

/// Leaves the middle open, so that the voxel itself can be seen.
fn crosshair(ui: &Ui, rect: Rect, at: egui::Pos2) {
    for direction in [egui::Vec2::LEFT, egui::Vec2::RIGHT, egui::Vec2::UP, egui::Vec2::DOWN] {
        let end = rect.shrink(26.0).clamp(at + direction * rect.size().max_elem());
        let length = (end - at).dot(direction);
        if length > 8.0 {
            ui.painter_at(rect).line_segment(
                [at + 8.0 * direction, at + length * direction],
                Stroke::new(1.0, Color32::from_rgba_unmultiplied(255, 255, 160, 110)),
            );
        }
    }
}
