//! Streamlines: tracing them, recognising named bundles, and comparing two sets.

mod catalogue;
mod course;
mod expected;
mod job;
mod lesion;
mod lobes;
mod nearness;
mod overlap;
mod peaks;
mod placement;
mod principal;
mod profile;
mod recognise;
mod shapes;
mod stopping;
mod sweep;
mod table;
mod tissue_map;
mod walk;

use glam::{Affine3A, Vec3};

pub use catalogue::{Bundle, Side};
pub use course::BundleMap;
pub use expected::ExpectedFibres;
pub use job::{Algorithm, Method, Source, Tractography};
pub use lesion::with_lesion;
pub use nearness::Approach;
pub use overlap::compare_tractograms;
pub use peaks::lobes_along;
pub use placement::warp_to_template;
pub use profile::{Node, Profile, Profiler, profile_table};
pub use shapes::BundleModel;
pub use stopping::fine_grid;
pub use sweep::Seeding;
pub use table::{BundleRow, Status, TracedBundle, bundle_table};
pub use tissue_map::TissueMap;

use crate::volume::Grid;

/// Streamlines, as points in world millimetres.
pub type Streamlines = [Vec<Vec3>];

type Random = rand::rngs::Xoshiro256PlusPlus;

/// In radians. Points that each turn by this much more fill a disc evenly.
const GOLDEN_ANGLE: f32 = 2.399_963;

fn length_mm(points: &[Vec3]) -> f32 {
    points.windows(2).map(|step| step[0].distance(step[1])).sum()
}

fn voxel_from_world(grid: &Grid) -> Affine3A {
    grid.voxel_from(&Grid::WORLD)
}

#[cfg(test)]
mod tests;
