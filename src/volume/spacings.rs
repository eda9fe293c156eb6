//! The two resolutions at which a model works.

use glam::Vec3;
use serde::{Deserialize, Serialize};

use crate::error::{Result, fail};

/// Voxel sizes. Both grids of a brain share their axes and their first corner.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Spacings {
    /// The fine grid: of the T1w, and of what a network gives.
    pub t1_mm: f64,
    /// The coarse grid: of measured diffusion, and of the prior.
    pub diffusion_mm: f64,
}

impl Default for Spacings {
    fn default() -> Self {
        Self { t1_mm: 1.0, diffusion_mm: 2.0 }
    }
}

impl Spacings {
    /// Whether they are the default 1 mm and 2 mm.
    pub fn is_usual(&self) -> bool {
        *self == Self::default()
    }

    /// Refuses a fine grid outside 0.5 to 2 mm, a coarse one outside 1 to 4 mm, or a coarse one that is the finer.
    pub fn check(self) -> Result<()> {
        if !((0.5..=2.0).contains(&self.t1_mm) && (1.0..=4.0).contains(&self.diffusion_mm) && self.ratio() >= 1.0) {
            fail!("t1_spacing_mm must be from 0.5 to 2, and diffusion_spacing_mm from 1 to 4 and no smaller than that");
        }
        Ok(())
    }

    /// The fine voxels along the side of a coarse one.
    pub fn ratio(self) -> f32 {
        (self.diffusion_mm / self.t1_mm) as f32
    }

    /// A point of the fine grid, in the coarse grid's voxels.
    #[inline(always)]
    pub fn coarse_point(self, fine: Vec3) -> Vec3 {
        (fine + 0.5) * (self.t1_mm / self.diffusion_mm) as f32 - 0.5
    }

    /// The size of the coarse box that most nearly covers a fine one.
    pub fn coarse_dims(self, fine: [usize; 3]) -> [usize; 3] {
        fine.map(|side| ((side as f32 / self.ratio()).round() as usize).max(1))
    }
}
