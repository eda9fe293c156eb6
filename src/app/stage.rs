//! Large glyphs and their measures, as the inspector and the playground show them.

use egui::{Color32, RichText, Sense, Ui};
use glam::{DVec3, Vec2, Vec3};

use super::viewport::{Graphics, Viewport, dragged_orbit, pixel_size, to_egui};
use super::widgets::hint;
use crate::diffusion::Tensor;
use crate::render::{Camera, DrawList, GlyphShape};

/// A few large glyphs that the mouse turns.
pub struct Stage<Key> {
    viewport: Viewport<(Camera, Key)>,
    pub orbit: Vec2,
}

impl<Key> Default for Stage<Key> {
    fn default() -> Self {
        Self { viewport: Viewport::default(), orbit: Vec2::new(0.35, 0.4) }
    }
}

impl<Key: PartialEq> Stage<Key> {
    /// `fill` is given the direction that is to the right on the screen. The stage is `width` units wide.
    pub fn show(
        &mut self,
        ui: &mut Ui,
        graphics: &mut Graphics,
        (name, size, width): (&str, egui::Vec2, f32),
        key: Key,
        fill: impl FnOnce(&mut DrawList, Vec3),
    ) -> egui::Rect {
        let (rect, response) = ui.allocate_exact_size(size, Sense::drag());
        let rect = egui::emath::GuiRounding::round_to_pixels(rect, ui.pixels_per_point());
        response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Image, true, name));
        self.orbit = dragged_orbit(self.orbit, &response.on_hover_cursor(egui::CursorIcon::Grab));
        let size = pixel_size(ui, rect);
        let camera = Camera {
            centre: DVec3::ZERO,
            axes: Camera::orbit_axes(self.orbit),
            mm_per_pixel: width / size.x as f32,
            size,
        };
        self.viewport.paint(ui, rect, graphics, (camera, key), || {
            let mut list = DrawList::specimens(camera);
            fill(&mut list, camera.axes.x_axis);
            list
        });
        let origin = rect.left_bottom() + egui::vec2(22.0, -22.0);
        for (axis, (letter, colour)) in
            [("R", Color32::LIGHT_RED), ("A", Color32::LIGHT_GREEN), ("S", Color32::LIGHT_BLUE)].into_iter().enumerate()
        {
            let along = to_egui((camera.axes.transpose() * Vec3::AXES[axis]).truncate() * Vec2::new(1.0, -1.0));
            ui.painter().line_segment([origin, origin + 11.0 * along], (1.0, colour));
            ui.painter().text(
                origin + 17.0 * along,
                egui::Align2::CENTER_CENTER,
                letter,
                egui::FontId::proportional(10.0),
                colour,
            );
        }
        rect
    }
}

/// A named value, with its meaning beneath.
pub fn measure(ui: &mut Ui, name: &str, value: String, meaning: &str) {
    ui.scope(|ui| {
        ui.spacing_mut().item_spacing.y = 0.0;
        ui.label(RichText::new(format!("{name}  {value}")).color(Color32::WHITE));
        hint(ui, meaning);
    });
}

/// FA, MD, AD, RD and Westin's shares, each with its meaning.
pub fn tensor_measures(ui: &mut Ui, tensor: &Tensor) {
    let eigen = tensor.eigen();
    let diffusivity = |value: f32| format!("{:.2} µm²/ms", 1e3 * value);
    let [linear, planar, spherical] = eigen.westin();
    measure(ui, "FA", format!("{:.3}", eigen.fa()), "How much one direction dominates, 0 to 1.");
    measure(ui, "MD", diffusivity(tensor.md()), "Mean diffusivity: tissue near 0.8, fluid 3.");
    measure(ui, "AD", diffusivity(eigen.values.x), "Diffusivity along the main direction.");
    measure(ui, "RD", diffusivity(0.5 * (eigen.values.y + eigen.values.z)), "Diffusivity across the main direction.");
    measure(
        ui,
        "Shape",
        format!("{linear:.2} / {planar:.2} / {spherical:.2}"),
        "Westin's shares of cigar, disc and ball.",
    );
}

/// A row of buttons for the shape of tensors' glyphs.
pub fn shape_choice(ui: &mut Ui, shape: &mut GlyphShape) {
    ui.horizontal_wrapped(|ui| {
        for (choice, name) in [
            (GlyphShape::Line, "Lines"),
            (GlyphShape::Ellipsoid, "Ellipsoids"),
            (GlyphShape::Superquadric, "Superquadrics"),
        ] {
            ui.selectable_value(shape, choice, name);
        }
    });
}
