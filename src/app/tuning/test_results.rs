//! The scores of the test people, and the verdict.

use egui::{RichText, Ui};
use egui_plot::{Line, Plot};

use crate::app::widgets::{hint, named};
use crate::formats::tsv::Table;
use crate::train::{Assessment, Measure};

/// The verdict, a plot and a table of each person, and the methods.
pub fn show(ui: &mut Ui, assessment: &Assessment) {
    ui.label(RichText::new(&assessment.summary.conclusion).size(15.0).strong());
    ui.columns(Measure::ALL.len(), |columns| {
        for (ui, measure) in columns.iter_mut().zip(Measure::ALL) {
            plot(ui, assessment, measure);
        }
    });
    table(ui, "test people", &assessment.by_person());
    hint(ui, "Means over people, with the 95% interval of each change:");
    table(ui, "test means", &assessment.means());
    ui.collapsing("Methods, for a paper", |ui| ui.add(egui::Label::new(&assessment.methods).selectable(true)));
    ui.separator();
}

fn plot(ui: &mut Ui, assessment: &Assessment, measure: Measure) {
    ui.strong(measure.title());
    let label = |mark: egui_plot::GridMark, _: &_| match mark.value {
        0.0 => "Before".to_owned(),
        1.0 => "After".to_owned(),
        _ => String::new(),
    };
    let plot = Plot::new(("test", measure.title()))
        .height(150.0)
        .include_x(-0.3)
        .include_x(1.3)
        .x_axis_formatter(label)
        .allow_scroll(false)
        .allow_drag(false)
        .allow_zoom(false);
    let shown = plot.show(ui, |plot| {
        for person in &assessment.people {
            let points = vec![[0.0, person.before[measure as usize]], [1.0, person.after[measure as usize]]];
            plot.line(Line::new(crate::error::plain_text(&person.name), points).width(1.5));
        }
    });
    named(shown.response, &format!("{}, before and after", measure.title()));
}

fn table(ui: &mut Ui, id: &str, table: &Table) {
    egui::Grid::new(id).striped(true).spacing([18.0, 3.0]).show(ui, |ui| {
        for row in [&table.columns].into_iter().chain(&table.rows) {
            for cell in row {
                ui.monospace(cell);
            }
            ui.end_row();
        }
    });
}
