//! The table of bundles under the views.

use egui::{Response, RichText, Ui};

use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::picker::{Output, Purpose};
use crate::app::widgets::{AMBER, named};
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::study::{BundleEntry, Change, Column, DataSet, Tracking};

/// Whether the table is on show, and how it is sorted.
#[derive(Default)]
pub struct BundleTable {
    pub is_open: bool,
    /// `None` keeps the order of the list.
    sorted_by: Option<Column>,
    is_reversed: bool,
}

impl BundleTable {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared, set: &DataSet, entries: Vec<BundleEntry>) -> Commands {
        let mut commands = Commands::default();
        let panel = egui::Panel::bottom("bundle table").resizable(true).default_size(200.0).size_range(90.0..=420.0);
        panel.show(ui, |ui| {
            ui.horizontal_wrapped(|ui| {
                self.is_open = !named(ui.small_button("×"), "Close the table").clicked();
                let missing = entries.iter().filter(|entry| entry.traced.is_none());
                let bundles: Vec<_> = missing.map(|entry| entry.bundle).collect();
                let can_save = shared.is_idle() && bundles.len() < entries.len();
                let can_fill = shared.is_idle() && !bundles.is_empty();
                let fill = Command::Track(Tracking::Bundles { bundles, visible: false });
                commands.button(ui, can_fill, "Measure the rest", fill);
                commands.button(ui, can_save, "Save the table…", Command::Pick(Purpose::Save(Output::Table)));
                if set.origin == Origin::Synthetic {
                    ui.colored_label(AMBER, SYNTHETIC_NOTICE);
                }
            });
            egui::ScrollArea::both().auto_shrink(false).show(ui, |ui| self.grid(ui, entries, &mut commands));
        });
        commands
    }

    fn grid(&mut self, ui: &mut Ui, mut entries: Vec<BundleEntry>, commands: &mut Commands) {
        if let Some(column) = self.sorted_by {
            entries.sort_by(|a, b| column.order(a, b, self.is_reversed));
        }
        let tracts = BundleEntry::paired(entries);
        // A stripe holds both sides of a tract.
        let stripes = tracts.iter().enumerate().flat_map(|(index, sides)| sides.iter().map(move |_| index % 2 == 0));
        let stripes: Vec<bool> = [false].into_iter().chain(stripes).collect();
        let fill = move |row: usize, _: &egui::Style| {
            (stripes.get(row) == Some(&true)).then_some(egui::Color32::from_gray(42))
        };
        egui::Grid::new("bundles").with_row_color(fill).spacing([10.0, 2.0]).show(ui, |ui| {
            ui.strong("Bundle");
            for column in Column::ALL {
                self.heading(ui, column);
            }
            ui.end_row();
            for entry in tracts.iter().flatten() {
                row(ui, entry, commands);
                ui.end_row();
            }
        });
    }

    fn heading(&mut self, ui: &mut Ui, column: Column) {
        let is_chosen = self.sorted_by == Some(column);
        let heading = ui.selectable_label(is_chosen, RichText::new(column.heading()).strong());
        if heading.on_hover_text(format!("{} Click to sort.", column.meaning())).clicked() {
            self.is_reversed = is_chosen && !self.is_reversed;
            self.sorted_by = Some(column);
        }
    }
}

fn row(ui: &mut Ui, entry: &BundleEntry, commands: &mut Commands) {
    let colour = if entry.is_touched() { AMBER } else { ui.visuals().text_color() };
    let title = entry.bundle.title();
    let name = egui::Label::new(RichText::new(&title).color(colour)).selectable(false).sense(egui::Sense::click());
    go_to_approach(ui.add(name), entry, commands);
    for column in Column::ALL {
        let cell = column.cell(entry);
        if column == Column::Distance && entry.approach.is_some() {
            let link = ui.link(RichText::new(&cell).underline());
            go_to_approach(named(link, &format!("{title}: {cell} mm from the lesion")), entry, commands);
        } else {
            ui.colored_label(colour, cell);
        }
    }
}

/// Lets a click move the cursor to where a bundle is nearest the lesion.
pub(super) fn go_to_approach(response: Response, entry: &BundleEntry, commands: &mut Commands) {
    if let Some(approach) = entry.approach {
        let response = response.on_hover_cursor(egui::CursorIcon::PointingHand);
        let response = response.on_hover_text("Click to go where it is nearest the lesion");
        commands.on_click(response, Change::Cursor(approach.point.as_dvec3()));
    }
}
