//! A brain's FODs. In full they take 300 MB at 1 mm, so synthetic ones stay compact until something needs them.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use glam::Vec3;

use super::Fod;
use crate::vectors::{nearest_whole, vectorised};
use crate::volume::{MaskIndex, MaskedVolume, VoxelMeans};

/// A brain's FODs, either spelt out or as shapes and amounts.
#[derive(Clone)]
pub enum Fods {
    Full(Arc<MaskedVolume<Fod>>),
    /// Each voxel's FOD is the shape that it lies in, times its own amount. The shapes have a grid of their own.
    Compact {
        shapes: Arc<MaskedVolume<Fod>>,
        amounts: Arc<MaskedVolume<f32>>,
    },
}

impl From<MaskedVolume<Fod>> for Fods {
    fn from(field: MaskedVolume<Fod>) -> Self {
        Self::Full(field.into())
    }
}

impl Fods {
    /// The voxels that have a FOD.
    pub fn mask_index(&self) -> &Arc<MaskIndex> {
        match self {
            Self::Full(field) => &field.mask_index,
            Self::Compact { amounts, .. } => &amounts.mask_index,
        }
    }

    /// Compact ones are spelt out afresh at each call, on all cores.
    pub fn in_full(&self) -> Arc<MaskedVolume<Fod>> {
        match self {
            Self::Full(field) => field.clone(),
            Self::Compact { shapes, amounts } => {
                let shapes = shapes.voxel_means(amounts.grid());
                amounts.map_with_voxel(|&amount, voxel| spelt_out(&shapes, voxel, amount)).into()
            }
        }
    }

    /// The FODs of a run of slots: borrowed if full, and spelt out if compact.
    pub fn of_slots(&self, slots: Range<usize>) -> Cow<'_, [Fod]> {
        match self {
            Self::Full(field) => field.values[slots].into(),
            Self::Compact { shapes, amounts } => {
                let grid = amounts.grid();
                let indices = amounts.mask_index.indices();
                let shapes = shapes.voxel_means(grid);
                slots.map(|slot| spelt_out(&shapes, grid.point(indices[slot] as usize), amounts.values[slot])).collect()
            }
        }
    }
}

/// Rounded to steps far finer than a synthetic FOD is known, which make a much smaller file.
#[inline]
fn spelt_out(shapes: &VoxelMeans<Fod>, voxel: Vec3, amount: f32) -> Fod {
    const STEPS: f32 = 256.0;
    if amount <= 0.0 {
        return Fod::ZERO;
    }
    vectorised(
        #[inline(always)]
        || {
            let mut fod = shapes.at(voxel).0;
            for term in &mut fod.0 {
                *term = nearest_whole(*term * amount * STEPS) / STEPS;
            }
            fod
        },
    )
}
