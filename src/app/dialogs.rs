//! Questions that must be answered before anything else is done.

use std::path::PathBuf;

use egui::{DragValue, Ui};

use super::job::Finish;
use super::picker::Purpose;
use super::{App, named};
use crate::formats::Convention;
use crate::formats::dicom::Series;
use crate::render::PICTURE_SIDES;
use crate::synth::Screening;

pub enum Dialog {
    Confirm {
        question: String,
        answer: &'static str,
        action: Finish,
    },
    /// Why the scan was refused.
    Implausible(String),
    Series {
        paths: Vec<PathBuf>,
        choices: Vec<Series>,
    },
    SaveResults,
    SavePicture,
    Shortcuts,
}

const SHORTCUTS: [(&str, &str); 14] = [
    ("Click or drag", "Move the cursor; in 3D, turn the head"),
    ("Wheel, arrow keys", "Next or previous slice; in 3D the wheel zooms"),
    ("Page Up, Page Down", "Ten slices"),
    ("Ctrl+wheel", "Zoom at the pointer"),
    ("Middle-drag, Shift+drag", "Pan"),
    ("Right-drag", "Window (across) and level (up and down)"),
    ("Double-click", "Enlarge a view, or go back; Esc also goes back"),
    ("R", "Reset zoom, pan and windows"),
    ("C", "Show or hide the crosshair"),
    ("1 to 8", "Anatomy, colour FA, FA, tensors, ODFs, uncertainty, MD, tissues"),
    ("Ctrl+O", "Open"),
    ("Ctrl+S", "Save results"),
    ("Ctrl+plus, Ctrl+minus", "Larger or smaller controls"),
    ("F1", "This list"),
];

enum Answer {
    Pending,
    No,
    Yes,
    Series(u32),
}

impl App {
    /// Does something at once, or after asking if it would lose work.
    pub(super) fn after_confirming(&mut self, loses_work: bool, action: impl FnOnce(&mut Self) + Send + 'static) {
        if !loses_work {
            return action(self);
        }
        self.dialog = Some(Dialog::Confirm {
            question: "There are results that have not been saved.".to_owned(),
            answer: "Discard them",
            action: Box::new(action),
        });
    }

    pub(super) fn show_dialog(&mut self) {
        let Some(dialog) = self.dialog.take() else { return };
        let context = self.context.clone();
        let modal = egui::Modal::new(egui::Id::unique("dialog")).show(&context, |ui| {
            ui.set_max_width(480.0);
            self.dialog_contents(ui, &dialog)
        });
        let dismissed = modal.should_close();
        match (modal.inner, dialog) {
            (Answer::Pending, dialog) if !dismissed => self.dialog = Some(dialog),
            (Answer::Yes, Dialog::Confirm { action, .. }) => action(self),
            (Answer::Yes, Dialog::Implausible(_)) => self.synthesize(Screening::Warn),
            (Answer::Yes, Dialog::SaveResults) => self.picker.pick(Purpose::ResultsFolder, &context),
            (Answer::Yes, Dialog::SavePicture) => self.picker.pick(Purpose::Picture, &context),
            (Answer::Series(number), Dialog::Series { paths, .. }) => self.open(paths, Some(number)),
            _ => {}
        }
    }

    fn dialog_contents(&mut self, ui: &mut Ui, dialog: &Dialog) -> Answer {
        let mut answer = Answer::Pending;
        let yes = match dialog {
            Dialog::Confirm { question, answer, .. } => {
                ui.label(question);
                Some(*answer)
            }
            Dialog::Implausible(reason) => {
                ui.heading("This does not look like an adult human T1w head");
                ui.label(format!("The reason: {reason}."));
                ui.label("A result would still look like a brain, and would mean nothing.");
                Some("Synthesize anyway")
            }
            Dialog::Series { choices, .. } => {
                ui.heading("Which series is the T1w?");
                egui::ScrollArea::vertical().max_height(360.0).show(ui, |ui| {
                    for series in choices.iter().filter(|series| ui.button(series.to_string()).clicked()) {
                        answer = Answer::Series(series.number);
                    }
                });
                None
            }
            Dialog::SaveResults => {
                ui.heading("Save results");
                ui.label("Write tensors, directions and ODFs for:");
                for (convention, tool) in
                    Convention::ALL.into_iter().zip(["MRtrix3", "FSL", "DIPY", "ANTs", "DIPY, with legacy=False"])
                {
                    ui.radio_value(&mut self.settings.convention, convention, tool);
                }
                Some("Choose a folder…")
            }
            Dialog::SavePicture => {
                ui.heading("Save a picture of the views");
                ui.horizontal(|ui| {
                    for (side, name) in self.settings.picture_size.iter_mut().zip(["Width", "Height"]) {
                        ui.label(name);
                        named(
                            ui.add(DragValue::new(side).range(PICTURE_SIDES).suffix(" px")),
                            &format!("{name} in pixels"),
                        );
                    }
                });
                Some("Choose a file…")
            }
            Dialog::Shortcuts => {
                ui.heading("Mouse and keys");
                egui::Grid::new("shortcuts").striped(true).show(ui, |ui| {
                    for (keys, effect) in SHORTCUTS {
                        ui.strong(keys);
                        ui.label(effect);
                        ui.end_row();
                    }
                });
                None
            }
        };
        ui.add_space(6.0);
        ui.horizontal(|ui| {
            if yes.is_some_and(|yes| ui.button(yes).clicked()) {
                answer = Answer::Yes;
            }
            if ui.button("Go back").clicked() {
                answer = Answer::No;
            }
        });
        answer
    }
}
