//! What the mouse and keys do in the views.

use egui::{Key, Modifiers, PointerButton, Pos2, Rect, Response, Sense, Ui};
use glam::{DVec3, Vec2};

use super::{Brush, PRESETS, Tool, View, toolbar};
use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::viewport::{dragged_orbit, to_glam};
use crate::render::{Camera, Layer, Look, Plane, Role, Scene, ViewKind};
use crate::study::{Change, Dab, Growth, MaskEdit, Measuring, Tracking};

/// One view, as the pointer meets it.
pub struct Surface<'a> {
    pub ui: &'a Ui,
    pub response: Response,
    pub name: String,
    pub kind: ViewKind,
    pub camera: Camera,
    /// The active set's, which all views follow.
    pub scene: &'a Scene,
    /// That whose layers the pointer acts on.
    pub shown: &'a Scene,
}

/// What the mouse and keys carry over from frame to frame.
pub struct Input {
    /// The slice that the arrow keys move.
    focus: Plane,
    /// Wheel movement that has not yet added up to a slice.
    scrolled: f32,
    /// The view in which a stroke is being painted, and the point of the world that it has reached; or a ruler's start.
    stroke: Option<(egui::Id, DVec3)>,
}

impl Default for Input {
    fn default() -> Self {
        Self { focus: Plane::Axial, scrolled: 0.0, stroke: None }
    }
}

impl Surface<'_> {
    /// The point of the frame under a place in the window.
    fn point_at(&self, position: Pos2) -> DVec3 {
        self.camera.world_from_pixel(to_glam(position - self.response.rect.min) * self.ui.pixels_per_point())
    }

    /// The point of the world at which the view is pressed.
    fn pressed_point(&self) -> Option<DVec3> {
        let position = self.response.rect.clamp(self.response.interact_pointer_pos()?);
        Some(self.scene.world_from_frame(self.point_at(position)))
    }

    /// The point of the world at which a drag began. It is noticed only after it has moved a little.
    fn press_origin(&self) -> Option<DVec3> {
        let position = self.ui.input(|input| input.pointer.press_origin())?;
        Some(self.scene.world_from_frame(self.point_at(position)))
    }

    /// The added series, if a press began over it before the divider.
    fn pressed_series(&self) -> Option<&Layer> {
        let position = self.ui.input(|input| input.pointer.press_origin()).or(self.response.interact_pointer_pos())?;
        let divider = self.camera.pixel_from_world(self.shown.divider?).x / self.ui.pixels_per_point();
        let is_before = self.kind != ViewKind::Solid && position.x - self.response.rect.left() < divider;
        self.shown.under_divider.as_ref().filter(|_| is_before)
    }

    /// The uppermost of the layers under a press that pass a test.
    fn pressed_layer(&self, test: impl Fn(Role) -> bool) -> Option<&Layer> {
        self.pressed_series().or_else(|| self.shown.shown(self.kind).rfind(|layer| test(layer.role)))
    }

    fn is_panned(&self) -> bool {
        self.response.dragged_by(PointerButton::Middle)
            || (self.response.dragged_by(PointerButton::Primary) && self.ui.input(|input| input.modifiers.shift))
    }

    fn move_camera(&self, view: &mut View, zoom: f32) {
        let response = &self.response;
        let middle = self.response.rect.center();
        if self.is_panned() {
            view.framing_mut(self.kind).pan -= self.point_at(middle + response.drag_delta()) - self.point_at(middle);
        } else if self.kind == ViewKind::Solid && response.dragged() {
            view.orbit = dragged_orbit(view.orbit, response);
        }
        if let Some(pointer) = response.hover_pos().filter(|_| zoom != 1.0) {
            view.zoom(self.scene, self.kind, zoom, self.point_at(pointer) - self.camera.centre);
        }
    }

    /// The divider lies over the slice, and takes the drags that begin on it.
    fn move_divider(&self, plane: Plane, divider: &mut DVec3) {
        /// How far from the line it can be caught.
        const GRIP: f32 = 10.0;
        let rect = self.response.rect;
        let x =
            rect.x_range().clamp(rect.left() + self.camera.pixel_from_world(*divider).x / self.ui.pixels_per_point());
        let grip = Rect::from_x_y_ranges(x - GRIP..=x + GRIP, rect.y_range()).intersect(rect);
        let response = self.ui.interact(grip, self.response.id.with("divider"), Sense::drag());
        response
            .widget_info(|| egui::WidgetInfo::labeled(egui::Role::Splitter, true, format!("{} divider", self.name)));
        let response = response.on_hover_cursor(egui::CursorIcon::ResizeHorizontal);
        if let Some(position) = response.interact_pointer_pos().filter(|_| response.dragged()) {
            let across = plane.axes()[0];
            divider[across] = self.point_at(rect.clamp(position))[across];
        }
    }
}

impl Input {
    pub(super) fn pointer(&mut self, surface: &Surface, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let response = &surface.response;
        let kind = surface.kind;
        // The divider hides the view from `hovered`, and the wheel must work over it too.
        let is_hovered = response.contains_pointer();
        let (notches, zoom) = if is_hovered { wheel(surface.ui) } else { (0.0, 1.0) };
        let has_brush = shared.tool.marks() && kind != ViewKind::Solid;
        commands.edit(&shared.view, Command::View, |view| {
            surface.move_camera(view, if kind == ViewKind::Solid { zoom * 1.15_f32.powf(notches) } else { zoom });
            if response.double_clicked() && !has_brush {
                view.enlarged = view.enlarged.is_none().then_some(kind);
            }
            if let (ViewKind::Slice(plane), Some(divider), false) = (kind, &mut view.divider, has_brush)
                && surface.shown.divider.is_some()
            {
                surface.move_divider(plane, divider);
            }
        });
        if response.dragged_by(PointerButton::Secondary) {
            let layer = surface.pressed_layer(Role::is_image);
            commands.extend(layer.map(|layer| adjust_window(layer, to_glam(response.drag_delta()))));
        }
        let ViewKind::Slice(plane) = kind else { return commands };
        if is_hovered {
            self.focus = plane;
            self.scrolled += notches;
            let slices = self.scrolled.trunc();
            self.scrolled -= slices;
            commands.extend(step_cursor(surface.scene, plane, slices.into()));
        }
        let is_pressed = !surface.is_panned() && (response.clicked() || response.dragged_by(PointerButton::Primary));
        let point = surface.pressed_point().filter(|_| is_pressed);
        match (shared.tool, point) {
            (Tool::Brush(brush), Some(point)) if shared.is_idle() => {
                commands.push(Change::Paint(self.dab(surface, plane, brush, point)))
            }
            (Tool::Grow(wand), Some(seed)) if response.clicked() && shared.is_idle() => {
                let tolerance = wand.tolerance_percent / 100.0;
                let growth = |scan: &Layer| Growth { seed, scan: scan.id, tolerance, reach_mm: wand.reach_mm };
                let scan = surface.pressed_layer(|role| role == Role::T1);
                commands.extend(scan.map(|scan| Change::EditMask(MaskEdit::Grow(growth(scan))).into()));
            }
            (Tool::Region(brush), Some(point)) => {
                commands.push(Change::Measure(Measuring::Paint(self.dab(surface, plane, brush, point))))
            }
            (Tool::Ball { radius_mm }, Some(centre)) => {
                commands.push(Change::Measure(Measuring::Ball { centre, radius_mm }));
                commands.push(Change::Cursor(centre));
            }
            (Tool::Ruler, Some(point)) if response.dragged() => {
                // The start is kept, so that the wheel can take the end to another slice.
                let start = self.stroke.get_or_insert((response.id, surface.press_origin().unwrap_or(point))).1;
                commands.push(Change::Measure(Measuring::Ruler([start, point])));
            }
            (Tool::Cursor | Tool::Seed, Some(point)) => {
                commands.push(Change::Cursor(point));
                if shared.tool == Tool::Seed && response.clicked() && shared.is_idle() {
                    commands.push(Command::Track(Tracking::From(point)));
                }
            }
            _ => {}
        }
        if !response.dragged() && self.stroke.take_if(|stroke| stroke.0 == response.id).is_some() {
            commands.push(Change::EndStroke);
        }
        commands
    }

    fn dab(&mut self, surface: &Surface, plane: Plane, brush: Brush, to: DVec3) -> Dab {
        let start = surface.press_origin().unwrap_or(to);
        let from = self.stroke.replace((surface.response.id, to)).map_or(start, |stroke| stroke.1);
        let normal = surface.scene.frame_from_world.matrix3.transpose() * DVec3::AXES[plane.normal()];
        let Brush { radius_mm, is_ball, erases } = brush;
        Dab { from, to, radius_mm, flat: (!is_ball).then_some(normal), erases }
    }

    pub(super) fn keys(&self, ui: &Ui, shared: &Shared, scene: &Scene) -> Commands {
        let mut commands = Commands::default();
        let presses = |key| ui.input(|input| if input.modifiers.command { 0 } else { input.num_presses(key) }) as f64;
        let pressed = |key| presses(key) > 0.0;
        let slices =
            presses(Key::ArrowUp) + presses(Key::ArrowRight) - presses(Key::ArrowDown) - presses(Key::ArrowLeft)
                + 10.0 * (presses(Key::PageUp) - presses(Key::PageDown));
        commands.extend(step_cursor(scene, self.focus, slices));
        if pressed(Key::R) {
            commands.extend(toolbar::reset(shared));
        }
        commands.edit(&shared.settings, Command::Settings, |settings| settings.crosshair ^= pressed(Key::C));
        commands.edit(&shared.view, Command::View, |view| {
            if pressed(Key::D)
                && (view.divider.is_some() || !shared.study.sets.is_empty() || scene.under_divider.is_some())
            {
                view.toggle_divider(scene);
            }
            if pressed(Key::Escape) && shared.tool == Tool::Cursor {
                view.enlarged = None;
            }
        });
        if pressed(Key::Escape) {
            commands.push(Command::Tool(Tool::Cursor));
        }
        let numbers =
            [Key::Num1, Key::Num2, Key::Num3, Key::Num4, Key::Num5, Key::Num6, Key::Num7, Key::Num8, Key::Num9];
        if let Some((_, preset)) = numbers.into_iter().zip(&PRESETS).find(|(key, _)| pressed(*key)) {
            commands.push(Change::ShowOnly(preset.role));
        }
        // Redo comes first, since a shortcut also matches with Shift held.
        for (modifiers, key, change) in [
            (Modifiers::COMMAND | Modifiers::SHIFT, Key::Z, Change::Redo),
            (Modifiers::COMMAND, Key::Y, Change::Redo),
            (Modifiers::COMMAND, Key::Z, Change::Undo),
        ] {
            if shared.is_idle() && ui.ctx().input_mut(|input| input.consume_key(modifiers, key)) {
                commands.push(change);
            }
        }
        commands
    }
}

/// Moves the cursor by a number of slices, but not out of the data.
fn step_cursor(scene: &Scene, plane: Plane, slices: f64) -> Option<Command> {
    (slices != 0.0).then(|| {
        let [low, high] = scene.reach();
        let focus = scene.focus() + DVec3::AXES[plane.normal()] * slices * scene.step_mm();
        Change::Cursor(scene.world_from_frame(focus.max(low).min(high))).into()
    })
}

/// Across widens the window of an image, and down raises its level.
fn adjust_window(layer: &Layer, drag: Vec2) -> Command {
    let [low, high] = layer.look.window;
    let half = 0.5 * (high - low) * (0.005 * drag.x).exp();
    let level = 0.5 * (low + high) + 0.003 * drag.y * (high - low);
    // Colour FA's black stays at no anisotropy.
    let window = if layer.role == Role::ColorFa {
        [low, (level + half).min(2.0).max(low + 0.05)]
    } else {
        [level - half, level + half]
    };
    Change::Look(layer.id, Look { window, ..layer.look }).into()
}

/// This frame's turn of the wheel in notches, and its zoom from Ctrl and the wheel or from a pinch.
fn wheel(ui: &Ui) -> (f32, f32) {
    let mut notches = 0.0;
    let mut zoom = 1.0;
    ui.input(|input| {
        for event in &input.events {
            match *event {
                egui::Event::MouseWheel { unit, delta, modifiers, .. } => {
                    let turn = if unit == egui::MouseWheelUnit::Point { delta.y / 40.0 } else { delta.y };
                    if modifiers.command || modifiers.ctrl {
                        zoom *= 1.2_f32.powf(turn);
                    } else {
                        notches += turn;
                    }
                }
                egui::Event::Zoom(factor) => zoom *= factor,
                _ => {}
            }
        }
    });
    (notches, zoom)
}
