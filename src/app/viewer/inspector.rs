//! Everything about the voxel under the cursor.

use egui::{Color32, DragValue, RichText, Ui};
use glam::{DAffine3, DVec3, Vec3};

use super::profile::ProfilePlot;
use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::stage::{Stage, measure, tensor_measures};
use crate::app::viewport::{Graphics, paint_label};
use crate::app::widgets::{AMBER, hint, named, swatch};
use crate::diffusion::{Density, Fod, LesionKind, Manifold, Origin, SYNTHETIC_NOTICE, Tensor, TissueFractions};
use crate::render::{Data, DrawList, GlyphShape, Layer, Look, Role, Scene, short};
use crate::study::{Change, DataSet};
use crate::tissue::ABNORMAL;
use crate::volume::Channels;

/// The panel about the voxel under the cursor.
#[derive(Default)]
pub struct Inspector {
    stage: Stage<Specimens>,
    profile: ProfilePlot,
    stretches_odf: bool,
}

#[derive(Clone, Copy, PartialEq)]
struct Specimens {
    tensor: Option<(Tensor, GlyphShape)>,
    odf: Option<(Density, Look)>,
    fod: Option<(Fod, Look)>,
}

impl Inspector {
    /// The cursor's position, and the tissue, bundles, values and diffusion there.
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared, graphics: &mut Graphics) -> Commands {
        let study = &shared.study;
        let mut commands = Commands::default();
        let scene = study.scene(study.active);
        ui.strong("Cursor in the scan (mm)");
        commands.edit(
            &study.cursor,
            |point| Change::Cursor(point).into(),
            |cursor| {
                ui.horizontal(|ui| {
                    ui.spacing_mut().item_spacing.x = 3.0;
                    for (axis, name) in ["x", "y", "z"].into_iter().enumerate() {
                        ui.label(name);
                        let field = DragValue::new(&mut cursor[axis]).speed(0.25).range(-1e6..=1e6).fixed_decimals(1);
                        named(ui.add(field), &format!("Cursor {name}"));
                    }
                });
            },
        );
        if scene.frame_from_world != DAffine3::IDENTITY {
            let DVec3 { x, y, z } = scene.focus().round() + 0.0;
            hint(ui, &format!("In the brain's axes: x' {x}, y' {y}, z' {z}"));
        }
        tissue(ui, &scene);
        if let Some(set) = study.active().filter(|set| set.has_bundles()) {
            if let Some(region) = set.region_at(study.cursor) {
                hint(ui, &format!("Region, by the atlas: {region}"));
            }
            bundles(ui, set, study.cursor);
            commands.extend(self.profile.show(ui, set, study.cursor));
        }
        values(ui, &scene);
        ui.separator();
        if let Some(set) = study.active() {
            commands.extend(self.diffusion(ui, set, shared, graphics));
        } else {
            ui.label("Press Synthesize to predict this brain's diffusion tensors and ODFs.");
        }
        commands
    }

    fn diffusion(&mut self, ui: &mut Ui, set: &DataSet, shared: &Shared, graphics: &mut Graphics) -> Commands {
        let mut commands = Commands::default();
        let specimens = Specimens::at(set, shared.study.cursor, self.stretches_odf);
        if specimens.count() == 0 {
            ui.label("There is no tensor or ODF here. Click inside the brain.");
            return commands;
        }
        let height = 130.0;
        let width = Specimens::SPACING * (specimens.count() as f32).max(ui.available_width() / height);
        let stage = ("Glyphs of this voxel; drag to turn", egui::vec2(ui.available_width(), height), width);
        let rect = self.stage.show(ui, graphics, stage, specimens, |list, right| specimens.draw(list, right));
        specimens.label(ui, rect, rect.width() / width);
        if specimens.odf.is_some() {
            ui.checkbox(&mut self.stretches_odf, "Stretch the ODF")
                .on_hover_text("Subtracts its minimum, which makes its shape plainer and overstates it");
        }
        if set.layer(Role::Fods).is_some() {
            commands.button(ui, shared.is_idle(), "Take me to a crossing", Command::FindCrossing);
        }
        if set.origin == Origin::Synthetic {
            ui.colored_label(AMBER, SYNTHETIC_NOTICE);
        }
        if let Some((tensor, _)) = &specimens.tensor {
            tensor_measures(ui, tensor);
        }
        if let Some((density, _)) = specimens.odf {
            let gfa = format!("{:.3}", density.root().anisotropy());
            measure(ui, "GFA", gfa, "How far the ODF is from a sphere, 0 to 1.");
        }
        if let Some((fod, _)) = specimens.fod {
            let heights: Vec<String> = fod.peaks().iter().map(|peak| format!("{:.2}", peak.amplitude)).collect();
            let heights = if heights.is_empty() { "none".to_owned() } else { heights.join(", ") };
            measure(ui, "FOD peaks", heights, "The height of each fibre's lobe.");
        }
        if let Some((tensor, _)) = &specimens.tensor {
            tensor_components(ui, tensor);
        }
        commands
    }
}

impl Specimens {
    /// Between the centres of glyphs whose radius is 1.
    const SPACING: f32 = 2.2;

    fn at(set: &DataSet, cursor: DVec3, stretches_odf: bool) -> Self {
        let look = |role| set.layer(role).map(|layer| layer.look);
        let shape = look(Role::Tensors).map(|look| look.shape).filter(|&shape| shape != GlyphShape::Line);
        let tensor = set.tensors().and_then(|tensors| tensors.nearest(tensors.grid().voxel_at(cursor)));
        let density = set.odfs(Role::Odfs).and_then(|odfs| odfs.density(odfs.grid().voxel_at(cursor)));
        let fod = set.odfs(Role::Fods).and_then(|fods| fods.density(fods.grid().voxel_at(cursor))).map(Fod::from);
        Self {
            tensor: tensor.map(|&tensor| (tensor, shape.unwrap_or(GlyphShape::Ellipsoid))),
            odf: density.zip(look(Role::Odfs).map(|look| Look { min_max: stretches_odf, ..look })),
            fod: fod.zip(look(Role::Fods)),
        }
    }

    fn count(&self) -> usize {
        usize::from(self.tensor.is_some()) + usize::from(self.odf.is_some()) + usize::from(self.fod.is_some())
    }

    /// Writes each one's name over it. `scale` is the points in one unit of the stage.
    fn label(&self, ui: &Ui, stage: egui::Rect, scale: f32) {
        let names = [self.tensor.map(|_| "Tensor"), self.odf.map(|_| "ODF"), self.fod.map(|_| "FOD")];
        for (index, name) in names.into_iter().flatten().enumerate() {
            let place = index as f32 - 0.5 * (self.count() - 1) as f32;
            let at = stage.center_top() + egui::vec2(Self::SPACING * place * scale, 2.0);
            paint_label(ui.painter(), name.to_owned(), (at, glam::Vec2::new(0.5, 0.0)), 12.0, Color32::WHITE);
        }
    }

    /// In a row along `right`.
    fn draw(&self, list: &mut DrawList, right: Vec3) {
        let mut place = -0.5 * (self.count() + 1) as f32;
        let mut next = || {
            place += 1.0;
            Self::SPACING * place * right
        };
        // The sticks that mark peaks reach beyond their glyph.
        let radius = |look: &Look| if look.peaks { 0.8 } else { 1.0 };
        if let Some((tensor, shape)) = &self.tensor {
            list.add_tensor(next(), tensor, 1.0, *shape);
        }
        if let Some((density, look)) = &self.odf {
            list.add_odf(next(), density, radius(look), look);
        }
        if let Some((fod, look)) = &self.fod {
            list.add_fod(next(), fod, radius(look), look);
        }
    }
}

fn value_at(layer: &Layer, point: DVec3) -> Option<f32> {
    layer.data.scalar(layer.role.measure(), layer.data.grid()?.voxel_at(point).round())
}

fn tissue(ui: &mut Ui, scene: &Scene) {
    let outline = scene.layers.iter().rfind(|layer| layer.role == Role::Outline);
    let is_abnormal =
        outline.and_then(|outline| value_at(outline, scene.cursor)).is_some_and(|value| value >= ABNORMAL);
    if is_abnormal {
        ui.label(RichText::new("Abnormal tissue").size(15.0).color(AMBER));
        let kinds = scene.layers.iter().rfind(|layer| layer.role == Role::Lesion);
        if let Some(kind) = kinds.and_then(|kinds| value_at(kinds, scene.cursor)).and_then(LesionKind::of_label) {
            hint(ui, &format!("Taken as: {}", kind.name()));
        }
    }
    for layer in &scene.layers {
        let Data::Tissue(tissue) = &layer.data else { continue };
        let Some(shares) = tissue.nearest(tissue.grid().voxel_at(scene.cursor)) else { continue };
        let TissueFractions { fluid, grey, white } = shares.scaled(100.0);
        if !is_abnormal {
            ui.label(RichText::new(tissue_name(*shares)).size(15.0).color(Color32::WHITE));
        }
        hint(ui, &format!("Fluid {fluid:.0}%, grey {grey:.0}%, white {white:.0}%"));
    }
}

fn tissue_name(TissueFractions { fluid, grey, white }: TissueFractions) -> &'static str {
    /// With less than this of any one tissue, a voxel lies on a border, and one name would mislead.
    const CLEAR_SHARE: f32 = 0.67;
    let pure = [(fluid, "Fluid"), (grey, "Grey matter"), (white, "White matter")];
    match pure.into_iter().find(|tissue| tissue.0 >= CLEAR_SHARE) {
        Some((_, name)) => name,
        None if fluid <= grey.min(white) => "Grey and white matter",
        None if white <= grey => "Grey matter and fluid",
        None => "White matter and fluid",
    }
}

fn bundles(ui: &mut Ui, set: &DataSet, cursor: DVec3) {
    /// Any more only graze the place.
    const MOST: usize = 4;
    let bundles = set.bundles_at(cursor);
    ui.scope(|ui| {
        ui.spacing_mut().item_spacing.y = 0.0;
        ui.spacing_mut().interact_size.y = 15.0;
        // Always as tall, so that what is under it stays still while the cursor moves.
        ui.set_min_height(15.0 * (MOST + 1) as f32);
        ui.label(if bundles.is_empty() { "No named bundle is expected here" } else { "Bundles expected here" });
        for bundle in bundles.into_iter().take(MOST) {
            ui.horizontal(|ui| {
                swatch(ui, bundle.colour());
                ui.add(egui::Label::new(RichText::new(bundle.title()).size(12.0)).truncate());
            });
        }
    });
}

/// Of the maps that the glyphs' measures do not cover.
fn values(ui: &mut Ui, scene: &Scene) {
    for layer in scene.layers.iter().filter(|layer| layer.role.is_scalar() && !layer.data.has_directions()) {
        let Some(value) = value_at(layer, scene.cursor) else { continue };
        let text = match layer.role {
            // A file holds zero where there is no brain.
            Role::Uncertainty if value <= 0.0 => continue,
            Role::Uncertainty => format!("Direction uncertain by about {value:.0}°"),
            _ => format!("{}: {}", layer.name, short(value)),
        };
        ui.add(egui::Label::new(text).truncate());
    }
}

fn tensor_components(ui: &mut Ui, tensor: &Tensor) {
    let row = |vector: Vec3| vector.to_array().map(|value| format!("{:>6.2}", value + 0.0)).concat();
    let eigen = tensor.eigen();
    let matrix = tensor.matrix() * 1e3;
    ui.separator();
    ui.label("Matrix in world axes (µm²/ms)")
        .on_hover_text("Rows and columns are right, anterior and superior. 1 µm²/ms is 0.001 mm²/s.");
    ui.monospace([0, 1, 2].map(|i| row(matrix.col(i))).join("\n"));
    ui.label("Eigenvalues (µm²/ms) and vectors").on_hover_text("The lengths and directions of the glyph's three axes.");
    ui.monospace([0, 1, 2].map(|i| format!("{:>6.2} {}", 1e3 * eigen.values[i], row(eigen.vectors.col(i)))).join("\n"));
}
