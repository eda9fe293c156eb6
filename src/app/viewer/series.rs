//! The added series, and where each is shown.

use egui::Ui;

use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::widgets::{hint, named};
use crate::study::{Arrangement, Change, ShownSeries};

pub(super) fn show(ui: &mut Ui, shared: &Shared) -> Commands {
    let mut commands = Commands::default();
    let study = &shared.study;
    if study.series.is_empty() {
        return commands;
    }
    for (index, layer) in study.series.iter().enumerate() {
        ui.horizontal(|ui| {
            let close = named(ui.small_button("×"), &format!("Close {}", layer.name));
            commands.on_click(close, Change::CloseSeries(index));
            ui.add(egui::Label::new(egui::RichText::new(&layer.name).strong()).truncate());
        });
        ui.horizontal_wrapped(|ui| {
            for (arrangement, name) in
                [(Arrangement::SideBySide, "Side by side"), (Arrangement::UnderDivider, "Under the divider")]
            {
                let choice = Some(ShownSeries { index, arrangement });
                let is_chosen = study.shown_series == choice;
                if !ui.selectable_label(is_chosen, name).clicked() {
                    continue;
                }
                commands.push(Change::ShowSeries(choice.filter(|_| !is_chosen)));
                if arrangement == Arrangement::UnderDivider && !is_chosen && shared.view.divider.is_none() {
                    commands.edit(&shared.view, Command::View, |view| view.toggle_divider(&study.scene(study.active)));
                }
            }
        });
    }
    hint(ui, "Aligned by the program: check it. To find lesions with a FLAIR, choose Use a FLAIR under File.");
    ui.separator();
    commands
}
