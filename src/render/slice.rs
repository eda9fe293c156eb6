//! Where to sample a layer on a slice.

use glam::{DVec3, IVec2, Vec3};
use rayon::prelude::*;

use super::Plane;
use crate::volume::Grid;

/// Points on a slice, in rows along the world's axes, one voxel (or several) apart.
#[derive(Clone, Copy, PartialEq)]
pub struct Lattice {
    pub first: DVec3,
    /// From one point to the next, across and up.
    pub steps: [DVec3; 2],
    pub counts: [usize; 2],
    grid: Grid,
}

impl Lattice {
    /// Where a grid is not oblique, the points are its voxel centres, so that what is drawn is what is stored.
    /// Gives `None` if the slice misses `bounds`.
    pub fn new(grid: &Grid, plane: Plane, cursor: DVec3, [low, high]: [DVec3; 2], stride: usize) -> Option<Self> {
        const MAX_SIDE: i32 = 4096;
        let canonical = grid.canonical();
        let spacing = canonical.spacing_mm();
        let normal = plane.normal();
        let anchor = canonical.world(Vec3::from(canonical.dims.map(|size| (size / 2) as f32)));
        let mut first = anchor;
        first[normal] = cursor[normal];
        if canonical.directions().abs_diff_eq(glam::Mat3::IDENTITY, 1e-3) {
            first[normal] =
                anchor[normal] + ((cursor[normal] - anchor[normal]) / spacing[normal]).round() * spacing[normal];
        }
        let steps = plane.axes().map(|axis| DVec3::AXES[axis] * spacing[axis] * stride as f64);
        let place = |point: DVec3| {
            IVec2::from([0, 1].map(|i| ((point - anchor).dot(steps[i]) / steps[i].length_squared()).floor() as i32))
        };
        let start = place(low);
        let end = place(high).saturating_add(IVec2::ONE);
        first += steps[0] * f64::from(start.x) + steps[1] * f64::from(start.y);
        let counts = (end.saturating_sub(start).saturating_add(IVec2::ONE))
            .clamp(IVec2::ONE, IVec2::splat(MAX_SIDE))
            .to_array()
            .map(|count| count as usize);
        ((low[normal]..=high[normal]).contains(&cursor[normal]) && low.cmple(high).all()).then_some(Self {
            first,
            steps,
            counts,
            grid: *grid,
        })
    }

    /// The shorter of its two steps.
    pub fn cell_mm(&self) -> f32 {
        self.steps[0].length().min(self.steps[1].length()) as f32
    }

    /// Calls `sample` with each point's world position and voxel coordinates, row by row.
    pub fn sample<T: Send>(&self, sample: impl Fn(DVec3, Vec3) -> T + Sync) -> Vec<T> {
        let voxel_from_world = self.grid.world_from_voxel.inverse();
        let at = |index: usize| {
            let world = self.first
                + self.steps[0] * (index % self.counts[0]) as f64
                + self.steps[1] * (index / self.counts[0]) as f64;
            sample(world, voxel_from_world.transform_point3(world).as_vec3())
        };
        (0..self.counts[0] * self.counts[1]).into_par_iter().with_min_len(2048).map(at).collect()
    }
}
