//! Experiments for students.

mod crossing;
mod tensor;

use egui::Ui;

use super::viewport::Graphics;
use super::widgets::{scrolled, side_panel};
use crossing::Crossing;
use tensor::OneTensor;

/// The two experiments, and which is on show.
#[derive(Default)]
pub struct Playground {
    shows_crossing: bool,
    tensor: OneTensor,
    crossing: Crossing,
}

impl Playground {
    /// The chosen experiment, with its controls on the left.
    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics) {
        side_panel(egui::Panel::left("knobs"), ui, 320.0).show(ui, |ui| {
            ui.horizontal(|ui| {
                ui.selectable_value(&mut self.shows_crossing, false, "One tensor");
                ui.selectable_value(&mut self.shows_crossing, true, "Two crossing fibres");
            });
            ui.separator();
            scrolled(ui, |ui| if self.shows_crossing { self.crossing.controls(ui) } else { self.tensor.controls(ui) });
        });
        egui::CentralPanel::default_margins().show(ui, |ui| {
            if self.shows_crossing { self.crossing.show(ui, graphics) } else { self.tensor.show(ui, graphics) }
        });
    }
}
