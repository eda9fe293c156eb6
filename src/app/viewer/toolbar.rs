//! The buttons above the views.

use egui::Ui;

use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::render::Role;
use crate::study::Change;

/// Shows the T1w and one thing more.
pub struct Preset {
    pub name: &'static str,
    pub role: Role,
    hint: &'static str,
}

/// The number keys choose them in this order.
pub const PRESETS: [Preset; 9] = [
    Preset { name: "Anatomy", role: Role::T1, hint: "The T1w alone" },
    Preset {
        name: "Colour",
        role: Role::ColorFa,
        hint: "Colour FA: red is left-right, green front-back, blue up-down",
    },
    Preset { name: "Anisotropy", role: Role::Fa, hint: "Fractional anisotropy" },
    Preset { name: "Tensors", role: Role::Tensors, hint: "Tensor glyphs" },
    Preset { name: "ODFs", role: Role::Odfs, hint: "ODF glyphs" },
    Preset {
        name: "Trust",
        role: Role::Uncertainty,
        hint: "The direction's expected error in degrees. Trust yellow least",
    },
    Preset { name: "Diffusivity", role: Role::Md, hint: "Mean diffusivity: fluid and damage are bright" },
    Preset { name: "Tissues", role: Role::Tissue, hint: "Shares of fluid, grey and white matter" },
    Preset { name: "FODs", role: Role::Fods, hint: "A lobe for each fibre, which shows crossings" },
];

pub(super) fn show(ui: &mut Ui, shared: &Shared) -> Commands {
    let mut commands = Commands::default();
    egui::Panel::top("presets").frame(egui::Frame::NONE.inner_margin(4)).show(ui, |ui| {
        ui.spacing_mut().item_spacing = egui::vec2(3.0, 3.0);
        ui.spacing_mut().button_padding.x = 5.0;
        ui.horizontal_wrapped(|ui| {
            presets(ui, shared, &mut commands);
            ui.separator();
            ui.spacing_mut().item_spacing.x = 8.0;
            options(ui, shared, &mut commands);
        });
    });
    commands
}

pub(super) fn reset(shared: &Shared) -> [Command; 2] {
    [Command::View(shared.view.reframed().facing_lesion(&shared.study)), Change::ResetWindows.into()]
}

fn presets(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    let layers = || shared.study.layers().filter(|layer| !layer.role.is_overlay());
    for (index, &Preset { name, role, hint }) in PRESETS.iter().enumerate() {
        if layers().any(|layer| layer.role == role) {
            let chosen = layers().all(|layer| layer.look.visible == [Role::T1, role].contains(&layer.role));
            let button = ui.selectable_label(chosen, name).on_hover_text(format!("{hint} ({})", index + 1));
            commands.on_click(button, Change::ShowOnly(role));
        }
    }
}

fn options(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    let study = &shared.study;
    commands.edit(&shared.view, Command::View, |view| {
        if study.t1.is_some() && !(study.sets.is_empty() && study.series.is_empty()) {
            let tick = ui.checkbox(&mut view.divider.is_some(), "Divider");
            if tick.on_hover_text("A line to drag, with the T1w alone on its left (D)").clicked() {
                view.toggle_divider(&study.scene(study.active));
            }
        }
        if !study.sets.is_empty() {
            ui.checkbox(&mut view.solid.slices, "Slices in 3D");
            view.solid.surface = !view.solid.slices;
        }
    });
    if study.pose.is_some() {
        let tick = ui.checkbox(&mut !study.scanner_axes, "Brain's axes");
        let tick = tick.on_hover_text("Slices and colours follow the brain's own axes, and not the scanner's");
        commands.on_click(tick, Change::ScannerAxes(!study.scanner_axes));
    }
    commands.edit(&shared.settings, Command::Settings, |settings| {
        ui.checkbox(&mut settings.radiological, "Radiological").on_hover_text("Puts the subject's right on the left");
    });
    if ui.button("Reset view").clicked() {
        commands.extend(reset(shared));
    }
}
