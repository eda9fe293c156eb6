//! What a training run did for one kind of data.

use serde::Serialize;

use crate::diffusion::Target;
use crate::progress::Progress;
use crate::train::optimise::scores::Scores;

/// The validation scores of one kind of data; all `None` if nobody was kept back.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub target: Target,
    /// Whether people were added to the prior that is saved.
    pub has_new_prior: bool,
    pub prior: Option<Scores>,
    pub before: Option<Scores>,
    /// Of the weights in the model.
    pub after: Option<Scores>,
    pub kept_step: usize,
    /// Of the last weights that were validated.
    pub last: Option<Scores>,
    /// Every validation, which shows whether the run has settled.
    pub curve: Vec<CurvePoint>,
}

/// The scores of one validation, and its step.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct CurvePoint {
    pub step: usize,
    #[serde(flatten)]
    pub scores: Scores,
}

impl Report {
    /// Warns if training made validation worse, and says which weights the model then has.
    pub fn warn_if_worse(&self, progress: &Progress) {
        let (Some(before), Some(after), Some(last)) = (self.before, self.after, self.last) else { return };
        let name = self.target.name();
        if after.error() > before.error() {
            progress.warn(format!("training made validation worse for {name}, and is saved because keep is \"last\""));
        } else if self.kept_step == 0 && last.error() > after.error() {
            let kept = if self.has_new_prior { "weights, and only its prior is new" } else { "weights and prior" };
            progress.warn(format!("training made validation worse for {name}, so the model keeps its starting {kept}"));
        }
    }

    /// The rows of a before and after table.
    pub fn rows(&self) -> Vec<(String, Scores)> {
        let rows = [
            ("prior alone".to_owned(), self.prior),
            ("before".to_owned(), self.before),
            (format!("after (step {})", self.kept_step), self.after),
        ];
        rows.into_iter().filter_map(|(label, scores)| Some((label, scores?))).collect()
    }
}
