//! The top bar, and the keys that stand for its items.

use egui::{Color32, Key, Modifiers, RichText, Ui};

use super::command::{Command, Commands};
use super::dialogs::Dialog;
use super::picker::{Output, Purpose};
use super::status::Severity;
use super::unsaved::Stake;
use super::viewer::View;
use super::widgets::AMBER;
use super::{Shared, Tab};
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::network::DeviceChoice;
use crate::study::{Change, Study};
use crate::synth::Screening;

pub(super) fn show(ui: &mut Ui, shared: &Shared, has_keys: bool) -> Commands {
    let mut commands = Commands::default();
    if has_keys && shared.is_idle() {
        keys(ui, shared, &mut commands);
    }
    let frame = egui::Frame::NONE.inner_margin(egui::vec2(8.0, 2.0));
    egui::Panel::top("top").frame(frame).show(ui, |ui| ui.horizontal(|ui| bar(ui, shared, &mut commands)));
    commands
}

/// Asks first, if it would replace a synthesis that is not saved.
pub fn synthesize() -> Command {
    Command::Synthesize(Screening::Refuse).asking_first(Stake::Synthesis)
}

/// Asks first, if it would replace a mask that is not saved.
pub fn open_lesion() -> Command {
    Command::Pick(Purpose::Lesion).asking_first(Stake::Mask)
}

/// Asks first, if the mask is not saved.
pub fn forget_lesion() -> Command {
    Command::Change(Change::ForgetLesion).asking_first(Stake::Mask)
}

fn has_results(study: &Study) -> bool {
    study.active().is_some_and(|set| set.results.is_some())
}

fn keys(ui: &Ui, shared: &Shared, commands: &mut Commands) {
    let pressed = |modifiers, key| ui.ctx().input_mut(|input| input.consume_key(modifiers, key));
    if pressed(Modifiers::COMMAND, Key::O) {
        commands.push(Command::Pick(Purpose::Open));
    } else if pressed(Modifiers::COMMAND, Key::L) {
        commands.push(Command::TypePath(Purpose::Open));
    } else if pressed(Modifiers::COMMAND, Key::S) && has_results(&shared.study) {
        commands.push(Command::Ask(Dialog::SaveResults));
    } else if pressed(Modifiers::NONE, Key::F1) {
        commands.push(Command::Ask(Dialog::Shortcuts));
    }
}

fn bar(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    ui.menu_button("File", |ui| file_menu(ui, shared, commands));
    ui.menu_button("Options", |ui| options_menu(ui, shared, commands));
    commands.button(ui, true, "Shortcuts", Command::Ask(Dialog::Shortcuts));
    ui.separator();
    for (tab, name) in [(Tab::View, "View"), (Tab::FineTune, "Fine-tune"), (Tab::Playground, "Playground")] {
        commands.on_click(ui.selectable_label(shared.tab == tab, name), Command::Tab(tab));
    }
    if shared.tab != Tab::View || shared.study.is_empty() {
        return;
    }
    if shared.study.t1.is_some() {
        ui.separator();
        let button =
            egui::Button::new(RichText::new("Synthesize").color(Color32::WHITE)).fill(Color32::from_rgb(20, 100, 170));
        let button = ui.add_enabled(shared.is_idle(), button).on_hover_text("Predict diffusion tensors from this T1w");
        commands.on_click(button, synthesize());
        commands.edit(&shared.settings, Command::Settings, |settings| {
            ui.checkbox(&mut settings.with_odfs, "with ODFs");
        });
    }
    ui.with_layout(egui::Layout::right_to_left(egui::Align::Center), |ui| {
        commands.edit(&shared.settings, Command::Settings, |settings| {
            for (hidden, name) in
                [(&mut settings.hides_inspector, "Inspector"), (&mut settings.hides_sidebar, "Sidebar")]
            {
                *hidden ^= ui.selectable_label(!*hidden, name).on_hover_text("Show or hide this panel").clicked();
            }
        });
        if shared.study.has_synthetic() {
            ui.colored_label(AMBER, SYNTHETIC_NOTICE);
        }
    });
}

fn file_menu(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    let study = &shared.study;
    let save = |output| Command::Pick(Purpose::Save(output));
    let has_t1 = study.t1.is_some();
    let has_any = !study.is_empty();
    let can_report = study.active().is_some_and(|set| !set.sources().is_empty());
    let minding_mask = |dialog, output: &str| {
        let question = format!("The maps do not follow your lesion mask yet, so the {output} would not show it.");
        let ask = Command::Ask(dialog);
        if study.mask_history.unused { ask.after_asking(&question, "Save it anyway") } else { ask }
    };
    let can_export = has_t1 && study.active().is_some_and(|set| set.tensors().is_some());
    let export = if study.t1.as_ref().is_some_and(|scan| scan.identity.is_some()) {
        minding_mask(Dialog::ExportDicom, "series")
    } else {
        Command::Say(Severity::Error, "This T1w is not DICOM, so there is no patient or study to export to".to_owned())
    };
    let close = Command::Replace(Box::default(), View::default()).asking_first(Stake::Study);
    let groups = [
        vec![
            (true, "Open files…", Command::Pick(Purpose::Open)),
            (true, "Open a DICOM or results folder…", Command::Pick(Purpose::OpenFolder)),
            (true, "Open by path…", Command::TypePath(Purpose::Open)),
            (true, "Try the sample", Command::OpenSample),
            (true, "Take the tour", Command::StartTour.asking_first(Stake::Study)),
        ],
        vec![
            (has_t1, "Add a series…", Command::Pick(Purpose::Series)),
            (has_t1, "Add a series from a DICOM folder…", Command::Pick(Purpose::SeriesFolder)),
            (has_t1, "Use a FLAIR…", Command::Pick(Purpose::Flair)),
            (
                study.t1.as_ref().is_some_and(|scan| scan.flair.is_some()),
                "Forget the FLAIR",
                Change::Flair(None).into(),
            ),
            (has_t1, "Use a lesion mask…", open_lesion()),
            (study.lesion().is_some(), "Forget the lesion mask", forget_lesion()),
        ],
        vec![
            (has_results(study), "Save results…", Command::Ask(Dialog::SaveResults)),
            (can_report, "Save report…", minding_mask(Dialog::SaveReport, "report")),
            (can_export, "Export to DICOM…", export),
            (has_any, "Save picture…", Command::Ask(Dialog::SavePicture)),
            (has_any, "Save workspace…", save(Output::Workspace)),
        ],
        vec![(has_any, "Close all", close)],
    ];
    for (index, group) in groups.into_iter().enumerate() {
        if index > 0 {
            ui.separator();
        }
        for (enabled, text, command) in group {
            // By itself a menu closes only for the pointer, and not for a key or a screen reader.
            if ui.add_enabled(enabled && shared.is_idle(), egui::Button::new(text)).clicked() {
                commands.push(command);
                ui.close();
            }
        }
    }
}

fn options_menu(ui: &mut Ui, shared: &Shared, commands: &mut Commands) {
    use DeviceChoice::{Auto, Cpu, Gpu};
    ui.label("Run networks on");
    commands.edit(&shared.settings, Command::Settings, |settings| {
        for (device, name) in [(Auto, "The best device"), (Cpu, "The CPU"), (Gpu, "The GPU")] {
            ui.radio_value(&mut settings.device, device, name);
        }
        ui.separator();
        ui.checkbox(&mut settings.hides_caption, "Hide whose scan it is").on_hover_text("For teaching");
        ui.checkbox(&mut settings.types_paths, "Type paths").on_hover_text("For a desktop that has no file dialog");
    });
    ui.separator();
    ui.label(format!("Model: {}", shared.model.as_ref().map_or("built-in".to_owned(), |model| model.name.to_string())));
    commands.button(ui, shared.is_idle(), "Choose a model file…", Command::Pick(Purpose::Model));
    commands.button(ui, shared.model.is_some(), "Use the built-in model", Command::UseModel(None));
}
