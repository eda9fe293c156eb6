//! Aligning images: to each other, and a head to the template.

mod anatomy;
mod intensity;
mod linear;
mod nonlinear;
mod search;
mod warp;

pub use anatomy::{Anatomy, Fit, Template};
pub use linear::{POOR_ALIGNMENT, align_rigidly};
pub use nonlinear::align_along;
pub use warp::Warp;
