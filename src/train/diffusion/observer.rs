//! What a front is told while training runs.

use crate::diffusion::{DiffusionMaps, Target};
use crate::train::optimise::scores::Scores;

/// What a front may draw while training runs.
pub enum Update {
    /// In a cross-validation, what follows is of a fold, counted from 0, or with `None` of the model itself.
    Run {
        fold: Option<usize>,
    },
    Step {
        target: Target,
        step: usize,
        loss: f32,
    },
    /// The maps are of the first person kept back.
    Validation {
        target: Target,
        step: usize,
        scores: Scores,
        predicted: Box<DiffusionMaps>,
        measured: Box<DiffusionMaps>,
    },
}

/// Called with each update, from the thread that trains.
pub type Observer = dyn Fn(Update) + Send + Sync;
