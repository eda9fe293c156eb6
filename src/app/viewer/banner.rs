//! The warning about abnormal tissue, across the top of the window.

use egui::{Color32, RichText, Ui};

use super::Page;
use crate::app::command::{Command, Commands};
use crate::app::widgets::AMBER;
use crate::app::{Shared, menu};
use crate::study::{Change, DataSet};

#[derive(Default)]
pub struct Banner {
    /// How many times it has taken the cursor to a lesion. Each time is the turn of the next.
    visits: usize,
}

impl Banner {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let (mut commands, study) = (Commands::default(), &shared.study);
        if let Some((set, warning)) = study.lesion_set().and_then(|set| Some((set, set.lesion_warning()?))) {
            strip(ui, "warning", Color32::from_rgb(72, 52, 8), |ui| self.warning(ui, set, warning, &mut commands));
        }
        // While the brush is in hand, its own panel says so, and the views must not move under it.
        if study.mask_history.unused && study.synthetic_set().is_some() && !matches!(shared.tool, super::Tool::Brush(_))
        {
            strip(ui, "outdated", Color32::from_rgb(18, 48, 78), |ui| {
                commands.button(ui, shared.is_idle(), "Bring them up to date", menu::synthesize());
                text(ui, RichText::new("The lesion mask has changed since these maps and bundles were made."));
            });
        }
        commands
    }

    fn warning(&mut self, ui: &mut Ui, set: &DataSet, warning: &str, commands: &mut Commands) {
        commands.button(ui, true, "Correct the outline", Command::Page(Page::Lesion));
        commands.button(ui, true, "Which bundles?", Command::Page(Page::Bundles));
        let button = ui.add_enabled(!set.foci.is_empty(), egui::Button::new("Go there"));
        let button = button.on_hover_text("Moves the cursor to the largest abnormal part, and then to the next");
        let label = text(ui, RichText::new(format!("{warning}.")).color(AMBER));
        if (button.clicked() || label.clicked()) && !set.foci.is_empty() {
            commands.push(Change::Cursor(set.foci[self.visits % set.foci.len()]));
            self.visits += 1;
        }
    }
}

/// Its contents are added from the right.
fn strip(ui: &mut Ui, name: &str, fill: Color32, contents: impl FnOnce(&mut Ui)) {
    egui::Panel::top(name).frame(egui::Frame::NONE.fill(fill).inner_margin(egui::vec2(8.0, 4.0))).show(ui, |ui| {
        ui.with_layout(egui::Layout::right_to_left(egui::Align::Min), contents);
    });
}

/// Wraps in what the buttons have left.
fn text(ui: &mut Ui, text: RichText) -> egui::Response {
    let label = egui::Label::new(text).wrap().selectable(false).sense(egui::Sense::click());
    ui.with_layout(egui::Layout::top_down(egui::Align::Min), |ui| ui.add(label)).inner
}
