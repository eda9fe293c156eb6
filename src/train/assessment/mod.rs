//! Whether fine-tuning helped, on people who neither trained the model nor chose its weights.

mod export;
mod interval;
mod methods;
mod plot;
mod run;
mod verdict;

use serde::Serialize;

pub use interval::Interval;
pub use methods::methods_paragraph;
pub use run::Testing;
pub use verdict::Verdict;

/// The scores of every test person, and what follows from them.
#[derive(Clone, Debug, Serialize)]
pub struct Assessment {
    pub people: Vec<TestPerson>,
    pub summary: Summary,
    /// A paragraph for a paper.
    pub methods: String,
}

/// The part that names nobody, which the model's record keeps.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub people: usize,
    /// Of a cross-validation.
    pub folds: Option<usize>,
    /// How many of them the starting model had learned from.
    pub familiar: usize,
    /// In the order of [`Measure::ALL`].
    pub changes: [Change; 4],
    pub verdict: Verdict,
    /// The verdict in words.
    pub conclusion: String,
}

/// One person's scores, as the mean over their sessions, in the order of [`Measure::ALL`].
#[derive(Clone, Debug, Serialize)]
pub struct TestPerson {
    pub name: String,
    pub before: [f64; 4],
    pub after: [f64; 4],
    /// Whether the starting model had learned from them.
    pub is_familiar: bool,
}

/// What is scored, against the first diffusion scan after rigid alignment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Measure {
    FaMse,
    Cosine,
    FaBias,
    MdBias,
}

/// One measure, as means over people.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Change {
    pub measure: Measure,
    pub before: f64,
    pub after: f64,
    /// Of the paired differences, after less before. One person gives none.
    pub interval: Option<Interval>,
}

impl Measure {
    /// In the order of every table.
    pub const ALL: [Self; 4] = [Self::FaMse, Self::Cosine, Self::FaBias, Self::MdBias];

    /// For a table or a plot.
    pub fn title(self) -> &'static str {
        match self {
            Self::FaMse => "FA MSE in the brain",
            Self::Cosine => "Cosine where FA ≥ 0.2",
            Self::FaBias => "FA bias",
            Self::MdBias => "MD bias (µm²/ms)",
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::FaMse => "fa_mse",
            Self::Cosine => "cosine",
            Self::FaBias => "fa_bias",
            Self::MdBias => "md_bias_um2_per_ms",
        }
    }
}

impl Summary {
    /// There must be somebody.
    fn of(people: &[TestPerson], folds: Option<usize>) -> Self {
        let changes = Measure::ALL.map(|measure| {
            let index = measure as usize;
            let mean = |score: &dyn Fn(&TestPerson) -> f64| people.iter().map(score).sum::<f64>() / people.len() as f64;
            let differences: Vec<f64> =
                people.iter().map(|person| person.after[index] - person.before[index]).collect();
            Change {
                measure,
                before: mean(&|person| person.before[index]),
                after: mean(&|person| person.after[index]),
                interval: Interval::of_mean(&differences),
            }
        });
        let familiar = people.iter().filter(|person| person.is_familiar).count();
        let verdict = Verdict::of(&changes);
        let conclusion = verdict.sentence(&changes, people.len(), familiar);
        Self { people: people.len(), folds, familiar, changes, verdict, conclusion }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From each person's change in the error and in the cosine.
    fn summary(changes: &[[f64; 2]]) -> Summary {
        let person = |[error, cosine]: &[f64; 2]| TestPerson {
            name: String::new(),
            before: [0.01, 0.85, 0.0, 0.0],
            after: [0.01 + 1e-3 * error, 0.85 + 1e-2 * cosine, 0.0, 0.0],
            is_familiar: false,
        };
        Summary::of(&changes.iter().map(person).collect::<Vec<_>>(), None)
    }

    #[test]
    fn the_verdict_claims_only_what_the_intervals_show() {
        let verdict = |changes: &[[f64; 2]]| summary(changes).verdict;
        assert_eq!(verdict(&[[-5.0, 5.0]]), Verdict::TooFewPeople);
        assert_eq!(verdict(&[[-1.0, 0.1], [-1.2, -0.1], [-0.8, 0.0]]), Verdict::Helped);
        assert_eq!(verdict(&[[-3.0, 0.1], [0.5, -0.1], [-0.8, 0.0]]), Verdict::Unclear);
        assert_eq!(verdict(&[[0.0, 0.0]; 3]), Verdict::Unclear);
        assert_eq!(verdict(&[[-1.0, -1.0], [-1.2, -1.1], [-0.8, -0.9]]), Verdict::Mixed);
        assert_eq!(verdict(&[[1.0, 0.1], [1.2, -0.1], [0.8, 0.0]]), Verdict::Harmed);
        let conclusion = summary(&[[-1.0, 0.1], [-1.2, -0.1], [-0.8, 0.0]]).conclusion;
        assert!(conclusion.contains("-10.0% (95% interval -15.0% to -5.0%)"), "{conclusion}");
    }
}
