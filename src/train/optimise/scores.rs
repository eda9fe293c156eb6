//! What a validation measures.

use serde::{Deserialize, Serialize};

use crate::volume::statistics::mean;

/// Thresholds are on the measured FA, for ODFs too. A score that does not apply to a kind of data is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scores {
    /// Mean |cos| between principal directions where FA ≥ 0.2.
    pub cosine: Option<f64>,
    /// The same where FA ≥ 0.5.
    pub cosine_dense: Option<f64>,
    /// Mean squared error of FA, GFA, or MD in µm²/ms, where FA ≥ 0.2.
    pub mse: Option<f64>,
    /// The same over the whole brain.
    pub mse_all: Option<f64>,
    pub mssim: Option<f64>,
    /// The share of voxels that are not valid.
    pub invalid: Option<f64>,
    /// Spearman's correlation of the uncertainty with the real angular error, where FA ≥ 0.2.
    pub uncertainty_rank: Option<f64>,
}

impl Scores {
    /// The titles of `columns`.
    pub const HEADINGS: [&str; 7] =
        ["cos FA>=0.2", "cos FA>=0.5", "MSE FA>=0.2", "MSE brain", "MSSIM", "invalid", "uncertainty rank"];

    /// In the order of `HEADINGS`.
    pub fn columns(&self) -> [Option<f64>; 7] {
        [self.cosine, self.cosine_dense, self.mse, self.mse_all, self.mssim, self.invalid, self.uncertainty_rank]
    }

    /// The one number by which checkpoints are ranked; lower is better.
    pub fn error(&self) -> f64 {
        let error = 1.0 - self.cosine.unwrap_or(1.0) + 3.0 * (self.mse.unwrap_or(0.0) + self.mse_all.unwrap_or(0.0));
        if error.is_nan() { f64::INFINITY } else { error }
    }

    /// Each score over the people who have it.
    pub fn mean(people: &[Self]) -> Self {
        let column = |i: usize| mean(people.iter().filter_map(|scores| scores.columns()[i]).map(|value| value as f32));
        let [cosine, cosine_dense, mse, mse_all, mssim, invalid, uncertainty_rank] = std::array::from_fn(column);
        Self { cosine, cosine_dense, mse, mse_all, mssim, invalid, uncertainty_rank }
    }
}
