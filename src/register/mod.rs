//! Aligning images: to each other, and a head to the template.

mod anatomy;
mod compose;
mod intensity;
mod linear;
mod nonlinear;
mod placement;
mod search;
mod warp;

pub use anatomy::{Anatomy, Fit, Template};
pub use intensity::{BRIGHTEST_KEPT, FLUID, GREY, Levelling, brain_only, level_of_shares, shares_at_level};
pub use linear::{Freedom, Level};
pub use nonlinear::{Problem, Stage, align_along};
pub use placement::Placement;
pub use search::{POOR_ALIGNMENT, align_rigidly, find_pose};
pub use warp::{Warp, centroid};
