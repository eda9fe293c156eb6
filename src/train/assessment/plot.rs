//! Each test person before and after, as a figure for a paper.

use maud::{Markup, html};

use super::{Assessment, Measure};

const PANEL_WIDTH: f64 = 220.0;
const HEIGHT: f64 = 280.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = 225.0;
/// Within a panel: the axis, then "before" and "after".
const AXIS: f64 = 62.0;
const COLUMNS: [f64; 2] = [90.0, 185.0];

impl Assessment {
    /// A panel for each measure, with a line for each person and a thick one for their mean.
    pub fn svg(&self) -> String {
        let width = PANEL_WIDTH * Measure::ALL.len() as f64;
        let figure = html! {
            svg xmlns="http://www.w3.org/2000/svg" width=(width) height=(HEIGHT) font-family="sans-serif" font-size="12" {
                rect width="100%" height="100%" fill="white" {}
                @for (index, measure) in Measure::ALL.into_iter().enumerate() {
                    g transform=(format!("translate({})", PANEL_WIDTH * index as f64)) { (self.panel(measure)) }
                }
                text x="8" y=(HEIGHT - 10.0) fill="#555" {
                    "Synthetic against measured tensors. Thin lines are test people (n = " (self.people.len())
                    "), and thick ones their mean."
                }
            }
        };
        figure.into_string()
    }

    fn panel(&self, measure: Measure) -> Markup {
        let index = measure as usize;
        let scores = |person: &super::TestPerson| [person.before[index], person.after[index]];
        // A bias is read against zero.
        let zero = matches!(measure, Measure::FaBias | Measure::MdBias).then_some(0.0);
        let values = || self.people.iter().flat_map(scores).chain(zero);
        let low = values().fold(f64::INFINITY, f64::min);
        let high = values().fold(low + 1e-4, f64::max);
        let y = |value: f64| (10.0 * (BOTTOM + (TOP - BOTTOM) * (value - low) / (high - low))).round() / 10.0;
        let line = |[before, after]: [f64; 2]| format!("M{} {}L{} {}", COLUMNS[0], y(before), COLUMNS[1], y(after));
        let mean = self.summary.changes[index];
        html! {
            text x=(0.5 * (AXIS + PANEL_WIDTH)) y="20" text-anchor="middle" font-weight="bold" { (measure.title()) }
            path d=(format!("M{AXIS} {TOP}V{BOTTOM}")) stroke="black" {}
            @for tick in [low, 0.5 * (low + high), high] {
                path d=(format!("M{AXIS} {}h-4", y(tick))) stroke="black" {}
                text x=(AXIS - 7.0) y=(y(tick) + 4.0) text-anchor="end" { (format!("{tick:.4}")) }
            }
            @if let Some(zero) = zero {
                path d=(format!("M{AXIS} {}H{}", y(zero), PANEL_WIDTH - 15.0)) stroke="#999" stroke-dasharray="3" {}
            }
            @for person in &self.people {
                path d=(line(scores(person))) stroke="#4a90c4" { title { (crate::error::plain_text(&person.name)) } }
            }
            path d=(line([mean.before, mean.after])) stroke="black" stroke-width="3" {}
            @for (x, label) in COLUMNS.into_iter().zip(["Before", "After"]) {
                text x=(x) y=(BOTTOM + 20.0) text-anchor="middle" { (label) }
            }
        }
    }
}
