//! Comparing two sets, and correcting a scan's distortion.

use egui::{RichText, Ui};

use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::widgets::named;
use crate::study::{Change, Study};

/// The panel for comparing sets and correcting distortion.
#[derive(Default)]
pub struct Comparing {
    /// The user's word on a scan's phase-encoding axis.
    phase_axis: Option<usize>,
}

impl Comparing {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let study = &shared.study;
        ui.separator();
        ui.add_enabled_ui(shared.is_idle(), |ui| {
            if study.sets.len() > 1 {
                egui::CollapsingHeader::new("Compare")
                    .default_open(true)
                    .show(ui, |ui| compare(ui, study, &mut commands));
            }
            if study.active().is_some_and(|set| set.dwi.is_some() && !set.is_corrected()) {
                ui.collapsing("Distortion", |ui| self.distortion(ui, study, &mut commands));
            }
        });
        commands
    }

    fn distortion(&mut self, ui: &mut Ui, study: &Study, commands: &mut Commands) {
        if !study.can_undistort() {
            let advice =
                "Open this person's T1w and press Synthesize. The scan can then be corrected against the result.";
            ui.add(egui::Label::new(advice).wrap());
            return;
        }
        ui.label("Phase-encoding axis");
        ui.horizontal_wrapped(|ui| {
            for (axis, name) in [(None, "From sidecar"), (Some(0), "i"), (Some(1), "j"), (Some(2), "k")] {
                ui.radio_value(&mut self.phase_axis, axis, name);
            }
        });
        commands.button(ui, true, "Correct distortion", Command::Undistort { phase_axis: self.phase_axis });
    }
}

fn compare(ui: &mut Ui, study: &Study, commands: &mut Commands) {
    commands.on_click(ui.radio(study.versus.is_none(), "Show this one alone"), Change::ShowBeside(None));
    for (index, set) in study.sets.iter().enumerate().filter(|(index, _)| *index != study.active) {
        let choice = ui.radio(study.versus == Some(index), format!("Beside {}", set.name));
        commands.on_click(choice, Change::ShowBeside(Some(index)));
    }
    let Some((active, versus)) = study.active().zip(study.versus.and_then(|index| study.sets.get(index))) else {
        return;
    };
    if active.lineage().is_circular_with(versus.lineage()) {
        let reason = "The corrected scan was warped to the synthetic maps, so scores between them would be circular. Compare the uncorrected scan instead.";
        ui.add(egui::Label::new(reason).wrap());
        return;
    }
    commands
        .button(ui, true, "Align and compare", Command::Compare)
        .on_hover_text("Registers the two rigidly first, unless they are aligned already");
}

/// The comparison's tables along the bottom, if the study has one.
pub fn show_scores(ui: &mut Ui, study: &Study) -> Commands {
    let mut commands = Commands::default();
    let Some((title, comparison)) = &study.comparison else { return commands };
    egui::Panel::bottom("scores").show(ui, |ui| {
        ui.horizontal(|ui| {
            commands.on_click(named(ui.small_button("×"), "Close the scores"), Change::Scores(None));
            ui.add(egui::Label::new(RichText::new(title).strong()).truncate());
        });
        egui::ScrollArea::horizontal().show(ui, |ui| {
            ui.horizontal_top(|ui| {
                ui.spacing_mut().item_spacing.x = 14.0;
                for table in comparison.tables() {
                    ui.group(|ui| ui.label(RichText::new(table.trim_end()).monospace().size(11.0)));
                }
            });
        });
    });
    commands
}
