//! Questions that must be answered before anything else is done.

use std::path::{Path, PathBuf};

use egui::{DragValue, Ui};

use super::command::{Command, Commands};
use super::picker::{Output, Purpose};
use super::settings::Settings;
use super::unsaved::{Stake, Unsaved};
use super::widgets::{AMBER, hint, named};
use super::{Naming, Shared};
use crate::error::plain_text;
use crate::export::CARRIES_IDENTITY;
use crate::formats::dicom::{Series, clear_t1};
use crate::formats::{AxisCodes, Convention};
use crate::render::PICTURE_SIDES;
use crate::synth::Screening;

/// A question or a form that stands in front of the window.
pub enum Dialog {
    Confirm {
        question: String,
        answer: &'static str,
        then: Box<Command>,
    },
    /// What `then` would lose.
    Unsaved {
        unsaved: Vec<Unsaved>,
        stake: Stake,
        then: Box<Command>,
    },
    /// Why the scan was refused.
    Implausible(String),
    Series {
        /// What else is being opened.
        others: Vec<PathBuf>,
        choices: Vec<Series>,
    },
    AddSeries(Vec<Series>),
    /// For a T1w that records none.
    Orientation {
        t1: PathBuf,
        /// As typed so far.
        codes: String,
        others: Vec<PathBuf>,
    },
    SaveResults,
    SaveReport,
    ExportDicom,
    SavePicture,
    Shortcuts,
}

/// The last is on show. A job may end with a question while another is open.
#[derive(Default)]
pub struct Dialogs(Vec<Dialog>);

const SHORTCUTS: [(&str, &str); 19] = [
    ("Click or drag", "Move the cursor, or paint; in 3D, turn the head"),
    ("Wheel, arrow keys", "Next or previous slice; in 3D the wheel zooms"),
    ("Page Up, Page Down", "Ten slices"),
    ("Ctrl+wheel", "Zoom at the pointer"),
    ("Middle-drag, Shift+drag", "Pan"),
    ("Right-drag", "Window (across) and level (up and down)"),
    ("Double-click", "Enlarge a view, or go back"),
    ("Esc", "Put the brush down, or go back to four views"),
    ("R", "Reset zoom, pan and windows"),
    ("C", "Show or hide the crosshair"),
    ("D", "Show or hide the divider"),
    ("1 to 9", "Anatomy, colour FA, FA, tensors, ODFs, uncertainty, MD, tissues, FODs"),
    ("Ctrl+Z, Ctrl+Shift+Z", "Undo or redo a stroke of the brush"),
    ("Ctrl+O", "Open"),
    ("Ctrl+L", "Open by a typed path"),
    ("Ctrl+S", "Save results"),
    ("Ctrl+Q", "Quit"),
    ("Ctrl+plus, Ctrl+minus", "Larger or smaller controls"),
    ("F1", "This list"),
];

enum Answer {
    No,
    Yes,
    Save,
    /// A file of the series.
    Series(PathBuf),
    Axes(AxisCodes),
}

impl Dialogs {
    /// Whether any dialog is on show.
    pub fn is_open(&self) -> bool {
        !self.0.is_empty()
    }

    /// Puts it on top of any that are open. The question on quitting is not asked twice.
    pub fn ask(&mut self, dialog: Dialog) {
        // Closing the window twice is one question.
        let is_quit = |dialog: &Dialog| matches!(dialog, Dialog::Unsaved { stake: Stake::Everything, .. });
        if !(is_quit(&dialog) && self.0.iter().any(is_quit)) {
            self.0.push(dialog);
        }
    }

    pub(super) fn show(&mut self, context: &egui::Context, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let mut answer = None;
        let Some(mut dialog) = self.0.pop() else { return commands };
        let mut naming = shared.naming.clone();
        let modal = egui::Modal::new(egui::Id::unique("dialog")).show(context, |ui| {
            ui.set_max_width(480.0);
            let show = |settings: &mut Settings| answer = dialog.show(ui, settings, &mut naming, shared.is_idle());
            commands.edit(&shared.settings, Command::Settings, show);
        });
        commands.edit(&shared.naming, Command::Naming, |old| *old = naming);
        match (answer, dialog) {
            (None, dialog) if !modal.should_close() => self.0.push(dialog),
            (Some(Answer::Yes), Dialog::Confirm { then, .. } | Dialog::Unsaved { then, .. }) => commands.push(*then),
            (Some(Answer::Save), Dialog::Unsaved { stake, then, .. }) => {
                commands.push(Command::SaveBefore(stake, then))
            }
            (Some(Answer::Yes), Dialog::Implausible(_)) => commands.push(Command::Synthesize(Screening::Warn)),
            (Some(Answer::Yes), Dialog::SaveResults) => commands.push(Command::Pick(Purpose::Save(Output::Results))),
            (Some(Answer::Yes), Dialog::SaveReport) => commands.push(Command::Pick(Purpose::Save(Output::Report))),
            (Some(Answer::Yes), Dialog::ExportDicom) => commands.push(Command::Pick(Purpose::Save(Output::Dicom))),
            (Some(Answer::Yes), Dialog::SavePicture) => commands.push(Command::Pick(Purpose::Save(Output::Picture))),
            (Some(Answer::Series(file)), Dialog::Series { others, .. }) => {
                commands.push(Command::Open([vec![file], others].concat()));
            }
            (Some(Answer::Series(file)), Dialog::AddSeries(_)) => {
                commands.push(Command::Picked(Purpose::Series, vec![file]));
            }
            (Some(Answer::Axes(axes)), Dialog::Orientation { t1, others, .. }) => {
                commands.push(Command::OpenOriented { t1, axes, others });
            }
            _ => {}
        }
        commands
    }
}

impl Dialog {
    fn show(&mut self, ui: &mut Ui, settings: &mut Settings, naming: &mut Naming, is_idle: bool) -> Option<Answer> {
        let mut answer = None;
        let yes = match self {
            Self::Confirm { question, answer, .. } => {
                ui.label(plain_text(question));
                Some(*answer)
            }
            Self::Unsaved { unsaved, .. } => {
                ui.heading("There are changes that have not been saved");
                for work in unsaved {
                    ui.label(format!("•  {work}"));
                }
                Some("Discard them")
            }
            Self::Implausible(reason) => {
                ui.heading("This does not look like an adult human T1w head");
                ui.label(format!("The reason: {reason}."));
                ui.label("A result would still look like a brain, and would mean nothing.");
                Some("Synthesize anyway")
            }
            Self::Series { choices, .. } => {
                ui.heading("Which series is to be opened?");
                if let Some(t1) = clear_t1(choices)
                    && ui.button(egui::RichText::new(format!("The T1w, series {}", t1.number)).strong()).clicked()
                {
                    answer = Some(Answer::Series(t1.file().to_owned()));
                }
                ui.separator();
                answer = list_series(ui, choices).or(answer);
                None
            }
            Self::AddSeries(choices) => {
                ui.heading("Which series is to be added?");
                answer = list_series(ui, choices);
                None
            }
            Self::Orientation { t1, codes, .. } => {
                answer = ask_for_axes(ui, t1, codes).map(Answer::Axes);
                None
            }
            Self::SaveResults => {
                ui.heading("Save results");
                ui.label("Write tensors, directions and ODFs for:");
                let tools = ["MRtrix3", "FSL", "DIPY", "ANTs", "DIPY, with legacy=False"];
                for (convention, tool) in Convention::ALL.into_iter().zip(tools) {
                    ui.radio_value(&mut settings.convention, convention, tool);
                }
                Some("Choose a folder…")
            }
            Self::SaveReport => {
                ui.heading("Save a report");
                ui.label("A label for its heading, such as a study code:");
                named(ui.text_edit_singleline(&mut naming.report_label), "Label");
                hint(ui, "Nothing else on the page says whose it is.");
                ui.label("It has slices through the cursor, and the bundles that are ticked, or else the main ones.");
                Some("Choose a file…")
            }
            Self::ExportDicom => {
                ui.heading("Export to DICOM");
                ui.label("Colour FA, the outline and the ticked bundles over the T1w, as a new series of its study.");
                ui.colored_label(AMBER, format!("{CARRIES_IDENTITY}."));
                Some("Choose a folder…")
            }
            Self::SavePicture => {
                ui.heading("Save a picture of the views");
                ui.horizontal(|ui| {
                    for (side, name) in settings.picture_size.iter_mut().zip(["Width", "Height"]) {
                        ui.label(name);
                        let field = ui.add(DragValue::new(side).range(PICTURE_SIDES).suffix(" px"));
                        named(field, &format!("{name} in pixels"));
                    }
                });
                ui.checkbox(&mut naming.pictures_have_caption, "Say whose scan it is");
                Some("Choose a file…")
            }
            Self::Shortcuts => {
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
            if matches!(self, Self::Unsaved { unsaved, .. } if unsaved[..] != [Unsaved::RunningJob]) {
                let save = ui.add_enabled(is_idle, egui::Button::new("Save…"));
                if save.on_disabled_hover_text("Wait for the current work to end").clicked() {
                    answer = Some(Answer::Save);
                }
            }
            if yes.is_some_and(|yes| ui.button(yes).clicked()) {
                answer = Some(Answer::Yes);
            }
            if ui.button("Go back").clicked() {
                answer = Some(Answer::No);
            }
        });
        answer
    }
}

fn list_series(ui: &mut Ui, choices: &[Series]) -> Option<Answer> {
    let mut answer = None;
    egui::ScrollArea::vertical().max_height(360.0).show(ui, |ui| {
        for series in choices {
            if ui.button(series.to_string()).clicked() {
                answer = Some(Answer::Series(series.file().to_owned()));
            }
        }
    });
    answer
}

/// Suggests none, since a wrong guess would mirror the brain unseen.
fn ask_for_axes(ui: &mut Ui, t1: &Path, codes: &mut String) -> Option<AxisCodes> {
    ui.heading("Which side is which?");
    let name = plain_text(&t1.file_name().unwrap_or_default().to_string_lossy());
    ui.label(format!("{name} records no orientation, so its left and right are unknown."));
    ui.label("If you know where its three axes run to, type a letter for each: L or R, A or P, and S or I.");
    hint(ui, "In LAS the first runs to the patient's left, the second to the front and the third up.");
    let axes = codes.trim().parse().ok();
    let is_chosen = ui.horizontal(|ui| {
        named(ui.add(egui::TextEdit::singleline(codes).desired_width(60.0)), "Axis codes");
        ui.add_enabled(axes.is_some(), egui::Button::new("Open it so")).clicked()
    });
    axes.filter(|_| is_chosen.inner)
}
