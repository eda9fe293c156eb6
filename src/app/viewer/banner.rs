//! The warnings that bear on trust, above the views. They lie under the toolbar, so that no control moves for them.

use egui::{Color32, RichText, Ui};

use super::{Page, Tool};
use crate::app::command::{Command, Commands};
use crate::app::widgets::AMBER;
use crate::app::{Shared, menu, status};
use crate::study::{Change, DataSet};

const BROWN: Color32 = Color32::from_rgb(72, 52, 8);
const BLUE: Color32 = Color32::from_rgb(18, 48, 78);

/// The strip of warnings above the views.
#[derive(Default)]
pub struct Banner {
    /// How many times it has taken the cursor to a lesion. Each time is the turn of the next.
    visits: usize,
}

impl Banner {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let study = &shared.study;
        let of_lesion = study.lesion_set().and_then(|set| Some((set, set.provenance.finding()?.to_string())));
        if let Some((set, warning)) = &of_lesion {
            strip(ui, "lesion warning", BROWN, |ui| self.lesion_warning(ui, set, warning, &mut commands));
        }
        // While the mask is being marked, its own panel says so, and the views must not move under the pointer.
        let is_marking = matches!(shared.tool, Tool::Brush(_) | Tool::Grow(_));
        if study.mask_history.unused && study.synthetic_set().is_some() && !is_marking {
            strip(ui, "outdated", BLUE, |ui| {
                ui.horizontal_wrapped(|ui| {
                    commands.button(ui, shared.is_idle(), "Bring them up to date", menu::synthesize());
                    ui.label("The lesion mask has changed since these maps and bundles were made.");
                });
            });
        }
        let mut others: Vec<_> = shared.messages.warnings().collect();
        others.retain(|message| of_lesion.as_ref().is_none_or(|(_, warning)| !message.says(warning)));
        if !others.is_empty() {
            strip(ui, "warnings", BROWN, |ui| commands.extend(status::list(ui, &others)));
        }
        commands
    }

    fn lesion_warning(&mut self, ui: &mut Ui, set: &DataSet, warning: &str, commands: &mut Commands) {
        let text = RichText::new(format!("{warning}.")).color(AMBER);
        let label = ui.add(egui::Label::new(text).wrap().selectable(false).sense(egui::Sense::click()));
        ui.horizontal_wrapped(|ui| {
            let button = ui.add_enabled(!set.foci.is_empty(), egui::Button::new("Go there"));
            let button = button.on_hover_text("Moves the cursor to the largest abnormal part, and then to the next");
            if (button.clicked() || label.clicked()) && !set.foci.is_empty() {
                commands.push(Change::Cursor(set.foci[self.visits % set.foci.len()]));
                self.visits += 1;
            }
            commands.button(ui, true, "Which bundles?", Command::Page(Page::Bundles));
            commands.button(ui, true, "Correct the outline", Command::Page(Page::Lesion));
        });
    }
}

fn strip(ui: &mut Ui, name: &str, fill: Color32, contents: impl FnOnce(&mut Ui)) {
    egui::Frame::NONE.fill(fill).inner_margin(egui::vec2(8.0, 4.0)).show(ui, |ui| {
        ui.set_width(ui.available_width());
        ui.push_id(name, contents);
    });
}
