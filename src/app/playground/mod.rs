//! Experiments for students.

mod crossing;
mod fibre;
mod tensor;

use egui::Ui;

use super::viewport::Graphics;
use super::widgets::{scrolled, side_panel};
use crossing::Crossing;
use fibre::OneFibre;
use tensor::OneTensor;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Experiment {
    #[default]
    Fibre,
    Crossing,
    Tensor,
}

/// The experiments, and which is on show.
#[derive(Default)]
pub struct Playground {
    chosen: Experiment,
    fibre: OneFibre,
    crossing: Crossing,
    tensor: OneTensor,
}

impl Playground {
    /// The chosen experiment, with its controls on the left.
    pub fn show(&mut self, ui: &mut Ui, graphics: &mut Graphics) {
        side_panel(egui::Panel::left("knobs"), ui, 320.0).show(ui, |ui| {
            ui.horizontal_wrapped(|ui| {
                ui.selectable_value(&mut self.chosen, Experiment::Fibre, "One fibre");
                ui.selectable_value(&mut self.chosen, Experiment::Crossing, "Two crossing fibres");
                ui.selectable_value(&mut self.chosen, Experiment::Tensor, "One tensor");
            });
            ui.separator();
            scrolled(ui, |ui| match self.chosen {
                Experiment::Fibre => self.fibre.controls(ui),
                Experiment::Crossing => self.crossing.controls(ui),
                Experiment::Tensor => self.tensor.controls(ui),
            });
        });
        egui::CentralPanel::default_margins().show(ui, |ui| match self.chosen {
            Experiment::Fibre => self.fibre.show(ui, graphics),
            Experiment::Crossing => self.crossing.show(ui, graphics),
            Experiment::Tensor => self.tensor.show(ui, graphics),
        });
    }
}
