//! Aligning images: to each other, and a head to the template.

mod anatomy;
mod compose;
mod flair;
mod intensity;
mod linear;
mod mass_effect;
mod nonlinear;
mod placement;
mod search;
mod standard_space;
mod warp;

pub use anatomy::{Anatomy, Fit, Template};
pub use flair::AlignedFlair;
pub use intensity::{BRIGHTEST_KEPT, FLUID, GREY, Levelling, brain_only, level_of_shares, shares_at_level};
pub use linear::{Freedom, Level};
pub use mass_effect::Mass;
pub use nonlinear::{Problem, PyramidStep, align_along};
pub use placement::{Placement, is_turned};
pub use search::{POOR_ALIGNMENT, align_rigidly, find_pose};
pub use standard_space::{ToTemplate, template_grid, to_template};
pub use warp::{Warp, centroid};
