//! A brain's FODs. In full they take 300 MB at 1 mm, so synthetic ones stay compact until something needs them.

use std::ops::Range;
use std::sync::Arc;

use glam::Vec3;

use super::Fod;
use crate::vectors::{LANES, Lanes, nearest_whole, widely};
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
    /// Of a synthetic FOD's terms, which all lie within ±1 and so fit a byte. It turns a peak by a fraction of a degree.
    pub const STEPS_PER_UNIT: f32 = 128.0;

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

    /// The FODs of a run of slots. Compact ones are spelt out one at a time.
    pub fn of_slots(&self, slots: Range<usize>) -> Box<dyn Iterator<Item = Fod> + '_> {
        match self {
            Self::Full(field) => Box::new(field.values[slots].iter().copied()),
            Self::Compact { shapes, amounts } => {
                let shapes = shapes.voxel_means(amounts.grid());
                let voxels = amounts.mask_index.voxels(slots.clone()).zip(&amounts.values[slots]);
                Box::new(voxels.map(move |((_, voxel), &amount)| spelt_out(&shapes, voxel, amount)))
            }
        }
    }
}

/// Rounded as it is stored.
#[inline]
fn spelt_out(shapes: &VoxelMeans<Fod>, voxel: Vec3, amount: f32) -> Fod {
    /// Three vectors hold the terms, if the last overlaps the one before it.
    const STARTS: [usize; 3] = [0, LANES, Fod::TERMS - LANES];
    let mut fod = Fod::ZERO;
    if amount <= 0.0 {
        return fod;
    }
    widely(
        #[inline(always)]
        || {
            let [mut low, mut middle, mut high] = [Lanes::splat(0.0); 3];
            let mut total = 0.0;
            shapes.for_each_value(
                voxel,
                #[inline(always)]
                |shape, weight| {
                    low = low + Lanes::load(&shape.0, STARTS[0]) * weight;
                    middle = middle + Lanes::load(&shape.0, STARTS[1]) * weight;
                    high = high + Lanes::load(&shape.0, STARTS[2]) * weight;
                    total += weight;
                },
            );
            let steps = amount * Fods::STEPS_PER_UNIT / f32::max(total, 1e-12);
            for (start, sum) in [(STARTS[0], low), (STARTS[1], middle), (STARTS[2], high)] {
                let terms = (sum * steps).map(nearest_whole) * Fods::STEPS_PER_UNIT.recip();
                fod.0[start..][..LANES].copy_from_slice(&terms.0);
            }
        },
    );
    fod
}
