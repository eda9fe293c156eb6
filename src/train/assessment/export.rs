//! An assessment as tables and files.

use std::io::Write;

use super::{Assessment, Measure};
use crate::error::Result;
use crate::formats::Destination;
use crate::formats::tsv::{Table, number_cell, text_cell};

impl Assessment {
    /// What [`Self::save`] writes.
    pub const FILES: [&str; 4] = ["test_people.tsv", "test_summary.tsv", "test_people.svg", "methods.txt"];

    /// Writes all the files or none.
    pub fn save(&self, destination: &Destination) -> Result<()> {
        let texts = [self.by_person().to_string(), self.means().to_string(), self.svg(), format!("{}\n", self.methods)];
        let mut staged = destination.stage()?;
        for (name, text) in Self::FILES.iter().zip(texts) {
            staged.write(name, |output| output.write_all(text.as_bytes()))?;
        }
        staged.commit()
    }

    /// A row for each person before tuning, and one after.
    pub fn by_person(&self) -> Table {
        let mut table = Table::new(&[&["person", "model"][..], &Measure::ALL.map(Measure::name)].concat());
        for person in &self.people {
            for (model, scores) in [("before", person.before), ("after", person.after)] {
                let cells = scores.map(|score| number_cell(Some(score), 5));
                table.rows.push([text_cell(&person.name), model.to_owned()].into_iter().chain(cells).collect());
            }
        }
        table
    }

    /// A row for each measure, with the 95% interval of its change.
    pub fn means(&self) -> Table {
        let mut table = Table::new(&["measure", "before", "after", "change", "change_low", "change_high"]);
        for change in &self.summary.changes {
            let low = change.interval.map(|interval| interval.low);
            let high = change.interval.map(|interval| interval.high);
            let figures = [Some(change.before), Some(change.after), Some(change.after - change.before), low, high];
            let cells = figures.map(|figure| number_cell(figure, 5));
            table.rows.push([change.measure.name().to_owned()].into_iter().chain(cells).collect());
        }
        table
    }
}
