//! Laying out the linked views, and drawing them.

use egui::{Color32, Rect, Sense, Stroke, Ui};
use glam::{UVec2, Vec2};

use super::input::{Input, Surface};
use super::{Brush, Tool, View};
use crate::app::Shared;
use crate::app::command::Commands;
use crate::app::viewport::{Graphics, SceneKey, Viewport, paint_label, pixel_size, to_egui, to_glam};
use crate::app::widgets::rgb;
use crate::render::{Camera, OUTLINE_COLOUR, PictureView, Scene, ViewKind};
use crate::study::{Arrangement, REGION_KEYS};

const GAP: f32 = 2.0;
const PREVIEW: &str = "Preview: a typical healthy brain's colours";

/// A view of one of the sets on show.
#[derive(Clone, Copy)]
struct Cell {
    /// 0 for the active set, 1 for that beside it.
    side: usize,
    kind: ViewKind,
    /// Its column and row.
    place: UVec2,
}

impl Cell {
    /// Only the first view bears the caption.
    fn scene(self, scenes: &[Scene], caption: &[String]) -> Scene {
        let caption = if self.place == UVec2::ZERO { caption.to_vec() } else { Vec::new() };
        Scene { caption, ..scenes[self.side].clone() }
    }
}

/// The three slices and the 3D view, with their pictures.
#[derive(Default)]
pub struct Views {
    viewports: [[Viewport<SceneKey>; 4]; 2],
    input: Input,
    /// In points, when last shown.
    size: Vec2,
    /// Where they are to be painted in this frame.
    area: Option<Rect>,
}

impl Views {
    pub(super) fn take_input(&mut self, ui: &mut Ui, shared: &Shared, has_keys: bool) -> Commands {
        let area = ui.available_rect_before_wrap();
        self.area = Some(area);
        self.size = to_glam(area.size());
        let mut commands = Commands::default();
        let scenes = scenes(shared);
        for (cell, rect) in placed(ui, area, &shared.view, &scenes) {
            let name = format!("{} view{}", cell.kind.name(), if cell.side == 0 { "" } else { " beside" });
            let response = ui.interact(rect, ui.scope_id().with(&name), Sense::click_and_drag());
            response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Image, true, &name));
            let camera = shared.view.camera(&scenes[0], cell.kind, pixel_size(ui, rect));
            // A set beside the active one takes that one's look, but a series has its own.
            let shown = &scenes[if shared.study.versus.is_some() { 0 } else { cell.side }];
            let surface = Surface { ui, response, name, kind: cell.kind, camera, scene: &scenes[0], shown };
            commands.extend(self.input.pointer(&surface, shared));
        }
        if has_keys && !ui.ctx().egui_wants_keyboard_input() {
            commands.extend(self.input.keys(ui, shared, &scenes[0]));
        }
        commands
    }

    pub(super) fn paint(&mut self, ui: &mut Ui, shared: &Shared, graphics: &mut Graphics) {
        let Some(area) = self.area.take().filter(|_| !shared.study.is_empty()) else { return };
        let scenes = scenes(shared);
        for (cell @ Cell { side, kind, .. }, rect) in placed(ui, area, &shared.view, &scenes) {
            let scene = cell.scene(&scenes, shared.caption());
            let camera = shared.view.camera(&scenes[0], kind, pixel_size(ui, rect));
            self.viewports[side][kind.index()].paint_scene(ui, rect, graphics, &scene, kind, camera);
            if kind != ViewKind::Solid {
                slice_controls(ui, rect, shared, &scene, &camera);
            }
            if let Some(title) = title(shared, cell) {
                let at = rect.min + egui::vec2(7.0, 25.0 + 14.0 * scene.caption.len() as f32);
                let colour = Color32::from_rgb(130, 200, 255);
                paint_label(&ui.painter_at(rect), title, (at, Vec2::ZERO), 12.0, colour);
            }
        }
    }

    pub(super) fn picture_layout(&self, shared: &Shared, size: UVec2) -> (Vec<PictureView>, f32) {
        let scenes = scenes(shared);
        let (cells, grid) = cells(&shared.view, scenes.len(), size.as_vec2());
        let caption = if shared.naming.pictures_have_caption { shared.study.caption() } else { &[] };
        let view = |cell @ Cell { kind, place, .. }| PictureView {
            scene: cell.scene(&scenes, caption),
            kind,
            camera: shared.view.camera(&scenes[0], kind, size / grid),
            corner: place * (size / grid),
        };
        let window = if self.size.min_element() > 0.0 { self.size } else { size.as_vec2() };
        (cells.into_iter().map(view).collect(), (size.as_vec2() / window).min_element())
    }
}

/// What a view shows, where that differs between the views or within one.
fn title(shared @ Shared { study, view, settings, .. }: &Shared, cell: Cell) -> Option<String> {
    let series = |arrangement| {
        // A file's name may be the patient's.
        study.series_shown(arrangement).map(|layer| if settings.hides_caption { "Added series" } else { &layer.name })
    };
    let set = study.sets_on_show().nth(cell.side).filter(|_| study.versus.is_some()).map(|(_, set)| set.name.clone());
    let is_divided = view.divider.is_some() && cell.kind != ViewKind::Solid;
    let under =
        series(Arrangement::UnderDivider).filter(|_| is_divided).map(|name| format!("Before the divider: {name}"));
    let beside = series(Arrangement::SideBySide).filter(|_| cell.side == 1).map(str::to_owned);
    let preview = shared.preview().filter(|_| cell.side == 0).map(|_| PREVIEW.to_owned());
    let lines: Vec<String> = [preview, set, under, beside].into_iter().flatten().collect();
    (!lines.is_empty()).then(|| lines.join("\n"))
}

/// The active set's, then that of the set or the series beside it.
fn scenes(shared @ Shared { study, view, settings, .. }: &Shared) -> Vec<Scene> {
    let scene = |set| Scene {
        radiological: settings.radiological,
        divider: view.divider,
        solid: view.solid,
        ..study.scene(set)
    };
    let series = study.series_scene().map(|scene| Scene { radiological: settings.radiological, ..scene });
    let mut scenes: Vec<Scene> =
        std::iter::once(study.active).chain(study.versus).map(scene).chain(series).take(2).collect();
    scenes[0].add(shared.preview().cloned());
    scenes
}

/// The views, and the columns and rows of their grid.
fn cells(view: &View, sides: usize, area: Vec2) -> (Vec<Cell>, UVec2) {
    let kinds =
        view.enlarged.map_or_else(|| ViewKind::ALL[..if sides > 1 { 3 } else { 4 }].to_vec(), |kind| vec![kind]);
    let grid = match sides * kinds.len() {
        1 => UVec2::ONE,
        2 if area.x >= area.y => UVec2::new(2, 1),
        count => UVec2::new(count as u32 / 2, 2),
    };
    let views = (0..sides).flat_map(|side| kinds.iter().map(move |&kind| (side, kind)));
    let cell = |(index, (side, kind))| Cell { side, kind, place: UVec2::new(index % grid.x, index / grid.x) };
    ((0_u32..).zip(views).map(cell).collect(), grid)
}

fn placed(ui: &Ui, area: Rect, view: &View, scenes: &[Scene]) -> Vec<(Cell, Rect)> {
    let (cells, grid) = cells(view, scenes.len(), to_glam(area.size()));
    let step = to_glam(area.size()) / grid.as_vec2();
    let rect_of = |cell: Cell| {
        let rect =
            Rect::from_min_size(area.min + to_egui(step * cell.place.as_vec2()), to_egui((step - GAP).max(Vec2::ONE)));
        (cell, egui::emath::GuiRounding::round_to_pixels(rect, ui.pixels_per_point()))
    };
    cells.into_iter().map(rect_of).collect()
}

/// The crosshair, the divider's handle and the brush, none of which belongs in a picture.
fn slice_controls(ui: &Ui, rect: Rect, shared: &Shared, scene: &Scene, camera: &Camera) {
    let painter = ui.painter_at(rect);
    let on_screen = |point| rect.min + to_egui(camera.pixel_from_world(point) / ui.pixels_per_point());
    if shared.settings.crosshair {
        crosshair(&painter, rect, on_screen(scene.focus()));
    }
    if let Some(divider) = scene.divider {
        let at = egui::pos2(rect.x_range().clamp(on_screen(divider).x), rect.top() + 0.82 * rect.height());
        painter.circle(at, 10.0, Color32::from_gray(35), (1.5, Color32::from_gray(225)));
        for side in [-1.0, 1.0] {
            let arrow = [(2.0, -3.5), (6.5, 0.0), (2.0, 3.5)].map(|(x, y)| at + side * egui::vec2(x, y));
            painter.add(egui::Shape::convex_polygon(arrow.into(), Color32::from_gray(225), Stroke::NONE));
        }
    }
    let (radius_mm, colour) = match shared.tool {
        Tool::Brush(brush) | Tool::Region(brush) if brush.erases => (brush.radius_mm, [255; 3]),
        Tool::Brush(brush) => (brush.radius_mm, OUTLINE_COLOUR),
        Tool::Region(Brush { radius_mm, .. }) | Tool::Ball { radius_mm } => (radius_mm, REGION_KEYS[0].1),
        _ => return,
    };
    if let Some(pointer) = ui.ctx().pointer_hover_pos().filter(|&pointer| rect.contains(pointer)) {
        let radius = radius_mm as f32 / camera.mm_per_pixel / ui.pixels_per_point();
        painter.circle_stroke(pointer, radius, (1.5, rgb(colour)));
    }
}

/// Leaves the middle open, so that the voxel itself can be seen.
fn crosshair(painter: &egui::Painter, rect: Rect, at: egui::Pos2) {
    /// The letters at the edges stay clear.
    const MARGIN: f32 = 26.0;
    let stroke = Stroke::new(1.0, Color32::from_rgba_unmultiplied(190, 230, 255, 110));
    let inner = rect.shrink(MARGIN.min(0.25 * rect.size().min_elem()));
    for direction in [egui::Vec2::LEFT, egui::Vec2::RIGHT, egui::Vec2::UP, egui::Vec2::DOWN] {
        let length = (inner.clamp(at + direction * rect.size().max_elem()) - at).dot(direction);
        if length > 8.0 {
            painter.line_segment([at + 8.0 * direction, at + length * direction], stroke);
        }
    }
}
