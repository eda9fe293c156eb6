//! The first screen.

use std::path::{Path, PathBuf};

use egui::{RichText, Ui};

use super::Shared;
use super::command::{Command, Commands};
use super::picker::Purpose;
use super::settings::Settings;
use super::widgets::AMBER;
use crate::error::plain_text;

pub(super) fn show(ui: &mut Ui, shared: &Shared) -> Commands {
    let mut commands = Commands::default();
    egui::CentralPanel::default_margins().show(ui, |ui| {
        ui.vertical_centered(|ui| {
            ui.set_max_width(560.0);
            ui.add_space((0.5 * ui.available_height() - 250.0).max(10.0));
            invitation(ui, shared, &mut commands);
            rescued(ui, shared, &mut commands);
            recent(ui, shared, &mut commands);
        });
    });
    commands
}

fn invitation(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    let large = |text: &str| RichText::new(text).size(15.0);
    ui.label(RichText::new("dtisynth").size(36.0));
    ui.label(large("Diffusion tensors and ODFs, predicted from an ordinary T1-weighted brain MRI"));
    ui.add_space(20.0);
    let or_drop = if shared.takes_drops { ", or drop one here" } else { "" };
    ui.label(large(&format!("Open a T1w scan{or_drop}. Then press Synthesize.")).strong());
    ui.add_space(8.0);
    ui.add_enabled_ui(shared.is_idle(), |ui| {
        for (text, command) in [
            ("Open a scan…", Command::Pick(Purpose::Open)),
            ("Open a DICOM folder…", Command::Pick(Purpose::OpenFolder)),
            ("Take the tour", Command::StartTour),
            ("Try the sample", Command::OpenSample),
        ] {
            commands.on_click(ui.add_sized([260.0, 32.0], egui::Button::new(large(text))), command);
        }
    });
    ui.add_space(8.0);
    ui.label("It also opens real diffusion scans, tensors, ODFs, FODs, maps, streamlines and saved workspaces.");
    ui.label("New to diffusion? Take the tour, and rest the pointer on any term to have it explained.");
    ui.colored_label(AMBER, "What it predicts is synthetic, and not for diagnosis. It may paint over a lesion.");
}

fn rescued(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    let files = shared.rescue.files();
    if files.is_empty() {
        return;
    }
    ui.add_space(16.0);
    ui.strong("Kept from a window that closed with unsaved work");
    links(ui, &files, commands);
    let delete = Command::DeleteRescued.after_asking("What was kept will be deleted for good.", "Delete");
    commands.on_click(ui.small_button("Delete these"), delete);
}

fn recent(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    if shared.settings.recent.is_empty() {
        return;
    }
    ui.add_space(16.0);
    ui.strong("Recent");
    links(ui, &shared.settings.recent, commands);
    if ui.small_button("Forget these").clicked() {
        commands.edit(&shared.settings, Command::Settings, |settings: &mut Settings| settings.recent.clear());
    }
}

fn links(ui: &mut Ui, paths: &[PathBuf], commands: &mut Commands) {
    let text = |path: &Path| plain_text(&path.to_string_lossy());
    for path in paths {
        let name: PathBuf = path.iter().skip(path.iter().count().saturating_sub(2)).collect();
        let link = ui.link(text(&name)).on_hover_text(text(path));
        commands.on_click(link, Command::Open(vec![path.clone()]));
    }
}
