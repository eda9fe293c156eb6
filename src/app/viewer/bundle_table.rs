//! The table of bundles under the views.

use egui::{Color32, Response, RichText, Ui};

use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::picker::{Output, Purpose};
use crate::app::widgets::{AMBER, hint, named};
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::study::{BundleEntry, Change, Column, DataSet, Tracking};
use crate::track::Side;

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
        egui::Grid::new("bundles").striped(true).spacing([14.0, 2.0]).show(ui, |ui| {
            ui.strong("Tract");
            for column in Column::ALL {
                across(ui, 2.0 * side_width(column), |ui| self.heading(ui, column));
            }
            ui.end_row();
            ui.label("");
            for column in Column::ALL {
                side_by_side(ui, column, |ui, side| hint(ui, if side == Side::Left { "Left" } else { "Right" }));
            }
            ui.end_row();
            for sides in BundleEntry::paired(entries) {
                row(ui, &sides, commands);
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

/// One tract: a pair of bundles, or one that crosses the midline.
fn row(ui: &mut Ui, sides: &[BundleEntry], commands: &mut Commands) {
    let bundle = sides[0].bundle;
    ui.colored_label(colour(ui, sides.iter().any(BundleEntry::is_touched)), bundle.tract_title());
    for column in Column::ALL {
        if bundle.side().is_none() {
            across(ui, 2.0 * side_width(column), |ui| cell(ui, column, &sides[0], commands));
            continue;
        }
        side_by_side(ui, column, |ui, side| {
            if let Some(entry) = sides.iter().find(|entry| entry.bundle.side() == Some(side)) {
                cell(ui, column, entry, commands);
            }
        });
    }
}

fn cell(ui: &mut Ui, column: Column, entry: &BundleEntry, commands: &mut Commands) {
    let text = column.cell(entry);
    if column == Column::Distance && entry.approach.is_some() {
        let name = format!("{}: {text} mm from the lesion", entry.bundle.title());
        go_to_approach(named(ui.link(RichText::new(&text).underline()), &name), entry, commands);
    } else {
        ui.colored_label(colour(ui, entry.is_touched()), text);
    }
}

fn colour(ui: &Ui, is_touched: bool) -> Color32 {
    if is_touched { AMBER } else { ui.visuals().text_color() }
}

/// In points: room for one side's longest text, and half the heading.
fn side_width(column: Column) -> f32 {
    match column {
        Column::Status => 125.0,
        Column::CourseMd => 72.0,
        _ => 50.0,
    }
}

fn side_by_side(ui: &mut Ui, column: Column, mut contents: impl FnMut(&mut Ui, Side)) {
    ui.horizontal(|ui| {
        ui.spacing_mut().item_spacing.x = 0.0;
        for side in [Side::Left, Side::Right] {
            across(ui, side_width(column), |ui| contents(ui, side));
        }
    });
}

/// Centres the contents in so many points.
fn across(ui: &mut Ui, width: f32, contents: impl FnOnce(&mut Ui)) {
    let size = egui::vec2(width, ui.spacing().interact_size.y);
    ui.allocate_ui_with_layout(size, egui::Layout::centered_and_justified(egui::Direction::LeftToRight), |ui| {
        ui.set_min_size(size);
        contents(ui);
    });
}

/// Lets a click move the cursor to where a bundle is nearest the lesion.
pub(super) fn go_to_approach(response: Response, entry: &BundleEntry, commands: &mut Commands) {
    if let Some(approach) = entry.approach {
        let response = response.on_hover_cursor(egui::CursorIcon::PointingHand);
        let response = response.on_hover_text("Click to go where it is nearest the lesion");
        commands.on_click(response, Change::Cursor(approach.point.as_dvec3()));
    }
}
