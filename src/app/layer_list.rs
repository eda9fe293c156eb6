//! Choosing what is shown: presets above the views, and every layer's controls beside them.

use egui::{DragValue, Slider, Ui};

use super::picker::Purpose;
use super::{App, named};
use crate::error::plain_text;
use crate::render::{ColourMap, Data, GlyphShape, Layer, Role, ViewKind};

/// Each shows the T1w and one thing more. The number keys choose them in this order.
pub const PRESETS: [(&str, Role); 8] = [
    ("Anatomy", Role::T1),
    ("Colour", Role::ColorFa),
    ("Anisotropy", Role::Fa),
    ("Tensors", Role::Tensors),
    ("ODFs", Role::Odfs),
    ("Trust", Role::Uncertainty),
    ("Diffusivity", Role::Md),
    ("Tissues", Role::Tissue),
];
const PRESET_HINTS: [&str; 8] = [
    "The T1w alone",
    "Colour FA: red is left-right, green front-back, blue up-down",
    "Fractional anisotropy",
    "Tensor glyphs",
    "ODF glyphs",
    "The expected error of the direction, in degrees. Trust yellow least",
    "Mean diffusivity: fluid and damage are bright",
    "Shares of fluid, grey and white matter",
];

enum Edit {
    Swap(usize),
    Remove(usize),
    Save(u64),
}

impl App {
    pub(super) fn presets(&mut self, ui: &mut Ui) {
        for (index, (name, role)) in PRESETS.into_iter().enumerate() {
            if !self.document.layers_mut().any(|layer| layer.role == role) {
                continue;
            }
            let chosen = self
                .document
                .layers_mut()
                .filter(|layer| !layer.role.is_overlay())
                .all(|layer| layer.look.visible == [Role::T1, role].contains(&layer.role));
            if ui
                .selectable_label(chosen, name)
                .on_hover_text(format!("{} ({})", PRESET_HINTS[index], index + 1))
                .clicked()
            {
                self.choose_preset(index);
            }
        }
        ui.separator();
        ui.checkbox(&mut self.settings.radiological, "Radiological")
            .on_hover_text("Puts the subject's right on the left");
        if ui.button("Reset view").clicked() {
            self.reset_view();
        }
    }

    pub(super) fn choose_preset(&mut self, index: usize) {
        let role = PRESETS[index].1;
        if self.document.layers_mut().any(|layer| layer.role == role) {
            for layer in self.document.layers_mut().filter(|layer| !layer.role.is_overlay()) {
                (layer.look.visible, layer.look.in_views) = ([Role::T1, role].contains(&layer.role), [true; 4]);
            }
        }
    }

    pub(super) fn layer_list(&mut self, ui: &mut Ui) {
        ui.style_mut().wrap_mode = Some(egui::TextWrapMode::Truncate);
        if let Some((name, _)) = &self.document.t1 {
            ui.weak(name);
        }
        if let Some(lesion) = &self.document.lesion {
            ui.weak(format!("Lesion: {}", plain_text(&lesion.path.file_name().unwrap_or_default().to_string_lossy())));
        }
        ui.add_enabled_ui(self.job.is_none(), |ui| self.set_list(ui));
        ui.strong("Layers");
        let document = &mut self.document;
        for layers in
            document.sets.get_mut(document.active).map(|set| &mut set.layers).into_iter().chain([&mut document.common])
        {
            let count = layers.len();
            // The uppermost layer is listed first.
            let edits: Vec<Edit> = layers
                .iter_mut()
                .enumerate()
                .rev()
                .filter_map(|(index, layer)| layer_row(ui, layer, index, count))
                .collect();
            match edits.first() {
                Some(&Edit::Swap(lower)) => layers.swap(lower, lower + 1),
                Some(&Edit::Remove(index)) => drop(layers.remove(index)),
                Some(&Edit::Save(id)) => self.picker.pick(Purpose::Streamlines(id), &self.context),
                None => {}
            }
        }
        ui.separator();
    }

    fn set_list(&mut self, ui: &mut Ui) {
        let (before, document) = (self.document.active, &mut self.document);
        if document.sets.len() < 2 {
            return;
        }
        ui.strong("Data");
        for (index, set) in document.sets.iter().enumerate() {
            ui.radio_value(&mut document.active, index, &set.name);
        }
        if document.versus == Some(document.active) {
            document.versus = Some(before);
        }
        if ui.small_button("Close this data").clicked() {
            self.after_confirming(self.document.sets[before].is_unsaved(), |app| app.document.remove_active_set());
        }
        ui.separator();
    }
}

fn layer_row(ui: &mut Ui, layer: &mut Layer, index: usize, count: usize) -> Option<Edit> {
    let mut edit = None;
    let id = ui.scope_id().with((layer.role, &layer.name, layer.id));
    let mut open = ui.data(|data| data.get_temp(id)).unwrap_or(false);
    ui.horizontal(|ui| {
        let arrow = ui.allocate_response(egui::vec2(16.0, 18.0), egui::Sense::click());
        let name = format!("Settings of {}", layer.name);
        arrow.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Button, true, &name));
        egui::collapsing_header::paint_default_icon(
            ui,
            f32::from(open),
            &arrow.clone().with_new_rect(arrow.rect.shrink2(egui::vec2(2.0, 3.0))),
        );
        open ^= arrow.on_hover_text("Settings").clicked();
        ui.checkbox(&mut layer.look.visible, &layer.name);
    });
    ui.data_mut(|data| data.insert_temp(id, open));
    if open {
        ui.indent(id, |ui| {
            ui.spacing_mut().slider_width = 76.0;
            look_controls(ui, layer);
            ui.horizontal(|ui| {
                let mut button =
                    |enabled: bool, text: &str| ui.add_enabled(enabled, egui::Button::new(text).small()).clicked();
                if button(index + 1 < count, "Raise") {
                    edit = Some(Edit::Swap(index));
                }
                if button(index > 0, "Lower") {
                    edit = Some(Edit::Swap(index - 1));
                }
                if layer.role == Role::Tracts && button(true, "Save…") {
                    edit = Some(Edit::Save(layer.id));
                }
                if matches!(layer.role, Role::Tracts | Role::Map) && button(true, "Close") {
                    edit = Some(Edit::Remove(index));
                }
            });
        });
    }
    edit
}

fn look_controls(ui: &mut Ui, layer: &mut Layer) {
    let look = &mut layer.look;
    ui.add(Slider::new(&mut look.opacity, 0.0..=1.0).text("Opacity"));
    if layer.role.is_scalar() {
        ui.horizontal_wrapped(|ui| {
            ColourMap::ALL.into_iter().for_each(|map| drop(ui.selectable_value(&mut look.colour_map, map, map.name())))
        });
    }
    if layer.role.is_image() && layer.role != Role::Tissue {
        let speed = f64::from(layer.natural_window[1] - layer.natural_window[0]) / 200.0;
        ui.horizontal(|ui| {
            ui.label("Window");
            for (end, name) in look.window.iter_mut().zip(["Window minimum", "Window maximum"]) {
                named(ui.add(DragValue::new(end).speed(speed).max_decimals(6)), name);
            }
        });
    }
    if matches!((layer.role, &layer.data), (Role::Tensors, Data::Tensors(_))) {
        shape_choice(ui, &mut look.shape);
    }
    if layer.role == Role::Odfs {
        ui.checkbox(&mut look.min_max, "Min-max scaling")
            .on_hover_text("Subtracts each ODF's minimum, which makes its shape plainer and overstates it");
        ui.checkbox(&mut look.peaks, "Peaks");
    }
    if layer.role.is_glyphs() {
        ui.add(Slider::new(&mut look.glyph_size, 0.3..=2.5).text("Size"));
        let spacing = |voxels: f64, _| if voxels == 0.0 { "auto".to_owned() } else { format!("{voxels}") };
        ui.add(Slider::new(&mut look.glyph_spacing, 0..=8).custom_formatter(spacing).text("Spacing"))
            .on_hover_text("Voxels from one glyph to the next");
        let (highest, name) = if layer.role == Role::Odfs { (0.3, "Least GFA") } else { (0.8, "Least FA") };
        ui.add(Slider::new(&mut look.threshold, 0.0..=highest).text(name));
    }
    ui.horizontal(|ui| {
        ui.label("In");
        for (kind, short) in ViewKind::ALL.into_iter().zip(["Ax", "Cor", "Sag", "3D"]) {
            named(
                ui.toggle_value(&mut look.in_views[kind.index()], short),
                &format!("{} in the {} view", layer.name, kind.name()),
            );
        }
    });
}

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
