//! Streamlines: tracing them, sorting them into named bundles, and comparing two sets.

mod bundles;
mod directions;
mod overlap;
mod trace;

use glam::Vec3;

pub use bundles::Bundle;
pub use directions::Directions;
pub use overlap::compare_tractograms;
pub use trace::{Seeding, Tracker};

/// Streamlines, as points in world millimetres.
pub type Streamlines = [Vec<Vec3>];
