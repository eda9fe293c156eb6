//! The optimiser, and the state of a run that it changes and that checkpoints hold.

pub mod adamw;
pub mod checkpoint;
pub mod parts;
pub mod scores;
pub mod state;
