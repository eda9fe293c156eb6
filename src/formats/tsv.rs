//! Tables of results, as BIDS has them: tab-separated values under a header, with `n/a` for what is not known.

use std::fmt;

use crate::diffusion::Origin;
use crate::error::plain_text;

/// What is not known.
pub const NOT_KNOWN: &str = "n/a";

/// Named columns, and rows of cells that are ready to be written.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Table {
    pub columns: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    /// With no rows yet.
    pub fn new(columns: &[&str]) -> Self {
        Self { columns: columns.iter().map(|&name| name.to_owned()).collect(), rows: Vec::new() }
    }

    /// From the text that it is written as.
    pub fn parse(text: &str) -> Self {
        let mut lines = text.lines().map(|line| line.split('\t').map(str::to_owned).collect());
        Self { columns: lines.next().unwrap_or_default(), rows: lines.collect() }
    }

    /// With columns in front that have one text in every row.
    #[must_use]
    pub fn with_keys(mut self, keys: &[(&str, &str)]) -> Self {
        self.columns.splice(..0, keys.iter().map(|key| key.0.to_owned()));
        let cells: Vec<String> = keys.iter().map(|key| text_cell(key.1)).collect();
        for row in &mut self.rows {
            row.splice(..0, cells.iter().cloned());
        }
        self
    }

    /// Adds the rows of a table with the same columns. An empty table takes those columns.
    pub fn append(&mut self, other: Self) {
        self.columns = other.columns;
        self.rows.extend(other.rows);
    }
}

impl fmt::Display for Table {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        [&self.columns].into_iter().chain(&self.rows).try_for_each(|row| writeln!(output, "{}", row.join("\t")))
    }
}

/// Text that cannot break a row, open a quotation, or be taken for a formula by a spreadsheet.
pub fn text_cell(text: &str) -> String {
    let text = plain_text(text).replace('"', "'");
    match text.trim_start().chars().next() {
        None => NOT_KNOWN.to_owned(),
        Some('=' | '+' | '-' | '@') => format!("'{text}"),
        Some(_) => text,
    }
}

/// A number, if it is known and finite.
pub fn number_cell(value: Option<f64>, decimals: usize) -> String {
    value.filter(|value| value.is_finite()).map_or(NOT_KNOWN.to_owned(), |value| format!("{value:.decimals$}"))
}

/// For the column `data`.
pub fn origin_cell(origin: Origin) -> String {
    text_cell(match origin {
        Origin::Synthetic => "synthetic",
        Origin::Measured => "measured",
        Origin::Unknown => "",
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn table_cells_stay_plain_text() {
        let cells = ["", "=cmd()", " @a", "a\tb\n\"c\""].map(super::text_cell);
        assert_eq!(cells, ["n/a", "'=cmd()", "' @a", "a\u{fffd}b\u{fffd}'c'"]);
    }
}
