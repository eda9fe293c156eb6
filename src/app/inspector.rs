//! Everything about the voxel under the cursor.

use egui::{Color32, DragValue, RichText, Sense, Ui};
use glam::{DVec3, Vec2, Vec3};

use super::document::Document;
use super::viewport::{Graphics, Viewport, dragged_orbit, pixel_size, to_egui};
use super::{AMBER, named};
use crate::diffusion::{Density, Manifold, Origin, SYNTHETIC_NOTICE, Shares, Tensor};
use crate::render::{Camera, Data, DrawList, GlyphShape, Look, Role};
use crate::volume::Channels;

/// A few large glyphs that the mouse turns.
pub struct Stage<Key> {
    viewport: Viewport<(Camera, Key)>,
    pub orbit: Vec2,
}

#[derive(Default)]
pub struct Inspector {
    stage: Stage<Specimens>,
}

type Specimens = (Option<Tensor>, Option<(Density, Look)>, GlyphShape);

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

impl Inspector {
    pub fn show(&mut self, ui: &mut Ui, document: &mut Document, graphics: &mut Graphics) {
        ui.strong("Cursor (mm)");
        ui.horizontal(|ui| {
            for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
                ui.label(name);
                named(
                    ui.add(DragValue::new(&mut document.cursor[axis]).speed(0.25).range(-1e6..=1e6).fixed_decimals(1)),
                    &format!("Cursor {name}"),
                );
            }
        });
        let (cursor, scene) = (document.cursor, document.scene(document.active));
        for layer in scene.layers.iter().filter(|layer| {
            matches!(layer.role, Role::T1 | Role::Uncertainty | Role::Map)
                || (layer.role.is_scalar() && !layer.data.has_directions())
        }) {
            let Some(value) = layer
                .data
                .grid()
                .and_then(|grid| layer.data.scalar(layer.role.measure(), grid.voxel_at(cursor).round()))
            else {
                continue;
            };
            let text = if layer.role == Role::Uncertainty {
                format!("Direction uncertain by about {value:.0}°")
            } else {
                format!("{}: {}", layer.name, crate::render::short(value))
            };
            ui.add(egui::Label::new(text).truncate());
        }
        for layer in &scene.layers {
            if let Data::Tissue(tissue) = &layer.data
                && let Some(shares) = tissue.nearest(tissue.grid().voxel_at(cursor))
            {
                let Shares { fluid, grey, white } = shares.scaled(100.0);
                ui.add(egui::Label::new(format!("Fluid {fluid:.0}%, grey {grey:.0}%, white {white:.0}%")).truncate());
            }
        }
        ui.separator();

        let Some(set) = document.active() else {
            ui.label("Press Synthesize to predict this brain's diffusion tensors and ODFs.");
            return;
        };
        let tensor = set.tensors().and_then(|tensors| tensors.nearest(tensors.grid().voxel_at(cursor)).copied());
        let density = set.odfs().and_then(|odfs| odfs.density(odfs.grid().voxel_at(cursor)));
        if tensor.is_none() && density.is_none() {
            ui.label("There is no tensor or ODF here. Click inside the brain.");
            return;
        }
        let look = |role| set.layers.iter().find(|layer| layer.role == role).map(|layer| layer.look);
        let shape = look(Role::Tensors)
            .map(|look| look.shape)
            .filter(|&shape| shape != GlyphShape::Line)
            .unwrap_or(GlyphShape::Ellipsoid);
        let odf = density.zip(look(Role::Odfs));
        let both = f32::from(tensor.is_some() && odf.is_some());
        let stage = ("Glyphs of this voxel; drag to turn", egui::vec2(ui.available_width(), 140.0), 4.5);
        self.stage.show(ui, graphics, stage, (tensor, odf, shape), |list, right| {
            tensor.iter().for_each(|tensor| list.add_tensor(-1.1 * both * right, tensor, 1.05, shape));
            odf.iter().for_each(|(density, look)| {
                list.add_odf(1.1 * both * right, density, if look.peaks { 0.85 } else { 1.05 }, look)
            });
        });
        if set.origin == Origin::Synthetic {
            ui.colored_label(AMBER, SYNTHETIC_NOTICE);
        }
        tensor.iter().for_each(|tensor| tensor_measures(ui, tensor));
        if let Some(density) = density {
            measure(
                ui,
                "GFA",
                format!("{:.3}", density.root().anisotropy()),
                "How far the ODF is from a sphere, 0 to 1.",
            );
        }
        tensor.iter().for_each(|tensor| tensor_components(ui, tensor));
    }
}

fn measure(ui: &mut Ui, name: &str, value: String, meaning: &str) {
    ui.scope(|ui| {
        ui.spacing_mut().item_spacing.y = 0.0;
        ui.label(RichText::new(format!("{name}  {value}")).color(Color32::WHITE));
        ui.label(RichText::new(meaning).size(11.0).color(Color32::from_gray(160)));
    });
}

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

fn tensor_components(ui: &mut Ui, tensor: &Tensor) {
    let row = |vector: Vec3| vector.to_array().map(|value| format!("{:>6.2}", value + 0.0)).concat();
    let (eigen, matrix) = (tensor.eigen(), tensor.matrix() * 1e3);
    ui.separator();
    ui.label("Matrix in world axes (µm²/ms)")
        .on_hover_text("Rows and columns are right, anterior and superior. 1 µm²/ms is 0.001 mm²/s.");
    ui.monospace([0, 1, 2].map(|i| row(matrix.col(i))).join("\n"));
    ui.label("Eigenvalues (µm²/ms) and vectors").on_hover_text("The lengths and directions of the glyph's three axes.");
    ui.monospace([0, 1, 2].map(|i| format!("{:>6.2} {}", 1e3 * eigen.values[i], row(eigen.vectors.col(i)))).join("\n"));
}
