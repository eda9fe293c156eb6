//! What earlier releases stored, brought up to date as it is loaded. `tests/released` has a frozen file of each format.
//!
//! A format that has only gained optional keys needs nothing here: models, prepared people, window settings, workspaces
//! and batch records open as they are. The steps that need a module's own types stand beside those types, in a file
//! named `released.rs`: in `batch`, for records with no recipe, and in `train`, for checkpoints with no settings.

mod settings;
mod sidecar;

pub use settings::{people_in_prior, training_settings};
pub use sidecar::{is_as_it_was_packed, sidecar};

/// How the built-in model of cec1d1d was trained. A checkpoint that tunes it is known by this, and holds the weights.
pub const SECOND_PROVENANCE: &str = include_str!("second-provenance.json");

/// The built-in model of ba102f3. Its checkpoints hold neither the priors nor the template that they were tuning.
pub static FIRST_MODEL: &[u8] = include_bytes!("../../assets/first-builtin.dtisynth");
