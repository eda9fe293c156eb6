//! The list of data sets and layers, with every layer's controls.

use egui::{DragValue, Slider, Ui};

use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::picker::{Output, Purpose};
use crate::app::stage::shape_choice;
use crate::app::unsaved::Stake;
use crate::app::widgets::named;
use crate::error::plain_text;
use crate::render::{ColourMap, Data, Layer, Look, Role, ViewKind};
use crate::study::Change;

/// The panel of data sets and layers.
#[derive(Default)]
pub struct LayerList {
    /// The ids of the layers whose settings are unfolded.
    unfolded: Vec<u64>,
}

impl LayerList {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let study = &shared.study;
        ui.style_mut().wrap_mode = Some(egui::TextWrapMode::Truncate);
        if let Some(scan) = &study.t1 {
            ui.weak(&scan.name);
        }
        if let Some(lesion) = study.lesion() {
            ui.weak(format!("Lesion: {}", plain_text(&lesion.path.file_name().unwrap_or_default().to_string_lossy())));
        }
        if study.sets.len() > 1 {
            ui.strong("Data");
            ui.add_enabled_ui(shared.is_idle(), |ui| {
                for (index, set) in study.sets.iter().enumerate() {
                    commands.on_click(ui.radio(index == study.active, &set.name), Change::Activate(index));
                }
                let close = Command::Change(Change::CloseActiveSet).asking_first(Stake::ActiveSet);
                commands.on_click(ui.small_button("Close this data"), close);
            });
            ui.separator();
        }
        // A bundle that is hidden is found in the list of bundles.
        let is_listed = |layer: &Layer| layer.look.visible || !study.active().is_some_and(|set| set.is_bundle(layer));
        for layers in study.active().map(|set| &set.layers).into_iter().chain([&study.common]) {
            // The uppermost layer is listed first.
            for (index, layer) in layers.iter().enumerate().rev().filter(|(_, layer)| is_listed(layer)) {
                self.row(ui, layer, [index + 1 < layers.len(), index > 0], &mut commands);
            }
        }
        commands
    }

    fn row(&mut self, ui: &mut Ui, layer: &Layer, [can_rise, can_sink]: [bool; 2], commands: &mut Commands) {
        let mut look = layer.look;
        let is_unfolded = self.unfolded.contains(&layer.id);
        ui.horizontal(|ui| {
            let arrow = ui.allocate_response(egui::vec2(16.0, 18.0), egui::Sense::click());
            let name = format!("Settings of {}", layer.name);
            arrow.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Button, true, &name));
            let icon = arrow.clone().with_new_rect(arrow.rect.shrink2(egui::vec2(2.0, 3.0)));
            egui::collapsing_header::paint_default_icon(ui, f32::from(is_unfolded), &icon);
            if arrow.on_hover_text("Settings").clicked() {
                self.unfolded.retain(|&id| id != layer.id);
                self.unfolded.extend((!is_unfolded).then_some(layer.id));
            }
            ui.checkbox(&mut look.visible, &layer.name);
        });
        if is_unfolded {
            ui.indent(layer.id, |ui| {
                ui.spacing_mut().slider_width = 70.0;
                look_controls(ui, layer, &mut look);
                let mut buttons = vec![
                    (can_rise, "Raise", Change::Raise(layer.id).into()),
                    (can_sink, "Lower", Change::Lower(layer.id).into()),
                ];
                if layer.role == Role::Tracts {
                    buttons.push((true, "Save…", Command::Pick(Purpose::Save(Output::Streamlines(layer.id)))));
                }
                if matches!(layer.role, Role::Tracts | Role::Map) {
                    buttons.push((true, "Close", Change::CloseLayer(layer.id).into()));
                }
                ui.horizontal_wrapped(|ui| {
                    for (enabled, text, command) in buttons {
                        commands.on_click(ui.add_enabled(enabled, egui::Button::new(text).small()), command);
                    }
                });
            });
        }
        if look != layer.look {
            commands.push(Change::Look(layer.id, look));
        }
    }
}

fn look_controls(ui: &mut Ui, layer: &Layer, look: &mut Look) {
    ui.add(Slider::new(&mut look.opacity, 0.0..=1.0).text("Opacity"));
    if layer.role.is_scalar() {
        ui.horizontal_wrapped(|ui| {
            for map in ColourMap::ALL {
                ui.selectable_value(&mut look.colour_map, map, map.name());
            }
        });
    }
    if layer.role.is_image() && !matches!(layer.role, Role::Tissue | Role::Lesion) {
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
    }
    if matches!(layer.role, Role::Odfs | Role::Fods) {
        ui.checkbox(&mut look.peaks, "Peaks");
    }
    if layer.role == Role::ColorFa {
        ui.checkbox(&mut look.translucent, "Let the anatomy through");
    }
    if layer.role == Role::Tracts {
        ui.checkbox(&mut look.tubes, "Tubes in 3D");
    }
    if layer.role.is_glyphs() {
        ui.add(Slider::new(&mut look.glyph_size, Look::GLYPH_SIZES).text("Size"));
        let spacing = |voxels: f64, _| if voxels == 0.0 { "auto".to_owned() } else { format!("{voxels}") };
        ui.add(
            Slider::new(&mut look.glyph_spacing, 0..=Look::WIDEST_SPACING).custom_formatter(spacing).text("Spacing"),
        )
        .on_hover_text("Voxels from one glyph to the next");
        let (highest, name) = match layer.role {
            Role::Odfs => (0.3, "Least GFA"),
            Role::Fods => (look.window[1], "Least peak"),
            _ => (0.8, "Least FA"),
        };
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
