//! Saying plainly what the test shows.

use serde::Serialize;

use super::{Change, Measure};

/// By the error of FA and the cosine. A change counts only if its whole interval lies on one side of zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// One is better, and the other is not shown to be worse.
    Helped,
    /// One is better, and the other worse.
    Mixed,
    Harmed,
    Unclear,
    TooFewPeople,
}

impl Verdict {
    pub(super) fn of(changes: &[Change; 4]) -> Self {
        let [Some(error), Some(cosine)] = [Measure::FaMse, Measure::Cosine].map(|m| changes[m as usize].interval)
        else {
            return Self::TooFewPeople;
        };
        let is_better = error.high < 0.0 || cosine.low > 0.0;
        let is_worse = error.low > 0.0 || cosine.high < 0.0;
        match (is_better, is_worse) {
            (true, false) => Self::Helped,
            (true, true) => Self::Mixed,
            (false, true) => Self::Harmed,
            (false, false) => Self::Unclear,
        }
    }

    /// With the figures behind it. The starting model had learned from `familiar` of the `people`.
    pub(super) fn sentence(self, changes: &[Change; 4], people: usize, familiar: usize) -> String {
        let lead = match self {
            Self::Helped => "Tuning helped",
            Self::Mixed => "Tuning helped in one way and harmed in another",
            Self::Harmed => "Tuning did harm; keep the starting model",
            Self::Unclear => "Tuning made no clear difference",
            Self::TooFewPeople => "One person cannot show whether tuning helps",
        };
        let describe = |measure: Measure, figure: &dyn Fn(f64) -> String| {
            let Change { before, after, interval, .. } = changes[measure as usize];
            let interval = interval.map(|i| format!(" (95% interval {} to {})", figure(i.low), figure(i.high)));
            figure(after - before) + &interval.unwrap_or_default()
        };
        let starting_error = changes[Measure::FaMse as usize].before;
        let error = describe(Measure::FaMse, &|change| format!("{:+.1}%", 100.0 * change / starting_error));
        let cosine = describe(Measure::Cosine, &|change| format!("{change:+.4}"));
        let whom = if people == 1 { "that person".to_owned() } else { format!("{people} test people") };
        let mut sentence =
            format!("{lead}. In {whom}, the squared error of FA changed by {error}, and the cosine by {cosine}.");
        if familiar > 0 {
            sentence +=
                &format!(" The starting model had learned from {familiar} of those tested, so the scores flatter it.");
        }
        sentence
    }
}
