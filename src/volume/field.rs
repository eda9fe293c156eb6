//! An image with values only where there are data.
//!
//! The brain fills a sixth of a head scan, so this keeps ODFs small. It also makes "no data" impossible to mistake
//! for a value: interpolation weighs only the voxels that exist.

use std::ops::Range;
use std::sync::Arc;

use glam::{Affine3A, Vec3, Vec3A};
use rayon::prelude::*;

use super::dense::whole_and_floor;
use super::parallel::{collect_in_runs, filled};
use super::{Channels, Grid, Volume};
use crate::vectors::vectorised;

const ABSENT: u8 = u8::MAX;
/// Slots are counted from the start of a block of so many voxels, and so take a byte each.
const BLOCK: usize = 128;
/// Some fields take a long time for each voxel.
const SHORT_RUN: usize = 128;

/// The voxels of a grid that hold data. Each has a slot: its rank in memory order.
#[derive(Clone, Debug, PartialEq)]
pub struct MaskIndex {
    pub grid: Grid,
    indices: Vec<u32>,
    /// The first slot of each block.
    first_slots: Vec<u32>,
    /// Each voxel's slot, less that.
    ranks: Vec<u8>,
}

impl MaskIndex {
    /// Of the voxels that are true.
    pub fn new(mask: &Volume<bool>) -> Arc<Self> {
        const CHUNK: usize = 512 * BLOCK;
        let count = |block: &[bool]| u32::from(block.iter().map(|&inside| u8::from(inside)).sum::<u8>());
        let mut first_slots: Vec<u32> = mask.data.par_chunks(BLOCK).map(count).collect();
        let mut total = 0;
        for first in &mut first_slots {
            total += std::mem::replace(first, total);
        }
        let mut indices = vec![0; total as usize];
        let mut ranks = filled(mask.data.len(), ABSENT);
        let mut parts = Vec::new();
        let mut rest = &mut indices[..];
        for &first in first_slots.iter().step_by(CHUNK / BLOCK).rev() {
            let part;
            (rest, part) = rest.split_at_mut(first as usize);
            parts.push(part);
        }
        parts.reverse();
        let chunks = (mask.data.par_chunks(CHUNK), ranks.par_chunks_mut(CHUNK), parts).into_par_iter();
        chunks.enumerate().for_each(|(chunk, (mask, ranks, indices))| {
            let first_slots = &first_slots[chunk * (CHUNK / BLOCK)..];
            let inside = (0..mask.len()).filter(|&at| mask[at]);
            for ((index, at), slot) in indices.iter_mut().zip(inside).zip(first_slots[0]..) {
                ranks[at] = (slot - first_slots[at / BLOCK]) as u8;
                *index = (chunk * CHUNK + at) as u32;
            }
        });
        Arc::new(Self { grid: mask.grid, indices, first_slots, ranks })
    }

    /// How many voxels hold data.
    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// The grid index of each slot, ascending.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    /// The slot of the voxel with this index in the grid. `None` outside the mask.
    #[inline(always)]
    pub fn slot(&self, index: usize) -> Option<usize> {
        let rank = self.ranks[index];
        if rank == ABSENT { None } else { Some(self.first_slots[index / BLOCK] as usize + usize::from(rank)) }
    }

    /// The grid index and the coordinates of some slots. Only a new row takes a division.
    #[inline]
    pub fn voxels(&self, slots: Range<usize>) -> impl Iterator<Item = (usize, Vec3)> {
        let mut row = 0..0;
        let mut point = Vec3::ZERO;
        self.indices[slots].iter().map(move |&index| {
            if index >= row.end {
                point = self.grid.point(index as usize);
                row.start = index - point.x as u32;
                row.end = row.start + self.grid.dims[0] as u32;
            }
            (index as usize, point.with_x((index - row.start) as i32 as f32))
        })
    }

    /// True where there are data.
    pub fn mask(&self) -> Volume<bool> {
        Volume { grid: self.grid, data: self.ranks.par_iter().map(|&rank| rank != ABSENT).collect() }
    }

    /// Visits the slots around a point with their trilinear weights.
    #[inline(always)]
    pub fn for_each_neighbour(&self, voxel: Vec3, mut visit: impl FnMut(usize, f32)) {
        // Shifted by one, so that what lies just before the first voxel is positive.
        let shifted = Vec3A::from(voxel) + 1.0;
        if !(shifted.cmpgt(Vec3A::ZERO).all() && shifted.max_element() < 1e6) {
            return;
        }
        let (high, floor) = whole_and_floor(shifted);
        let fraction = shifted - floor;
        // A neighbour outside the grid gets no weight, and is never looked up.
        let ends = |high: usize, fraction: f32, side: usize| {
            let low = high.wrapping_sub(1);
            [(low, if low < side { 1.0 - fraction } else { 0.0 }), (high, if high < side { fraction } else { 0.0 })]
        };
        let [nx, ny, nz] = self.grid.dims;
        let [xs, ys] = [ends(high[0], fraction.x, nx), ends(high[1], fraction.y, ny)];
        for (z, wz) in ends(high[2], fraction.z, nz) {
            for (y, wy) in ys {
                for (x, wx) in xs {
                    let weight = wx * wy * wz;
                    if weight > 1e-4
                        && let Some(slot) = self.slot(self.grid.index([x, y, z]))
                    {
                        visit(slot, weight);
                    }
                }
            }
        }
    }
}

/// Values for the voxels of a mask alone.
#[derive(Clone, Debug, PartialEq)]
pub struct MaskedVolume<T> {
    pub mask_index: Arc<MaskIndex>,
    /// One value per slot.
    pub values: Vec<T>,
}

impl<T: Send + Sync> MaskedVolume<T> {
    /// Fills a mask on all cores from each voxel's grid index and coordinates.
    pub fn from_fn(mask_index: Arc<MaskIndex>, value: impl Fn(usize, Vec3) -> T + Sync) -> Self {
        let at = |(index, voxel)| value(index, voxel);
        let values = collect_in_runs(mask_index.len(), SHORT_RUN, |run| mask_index.voxels(run).map(at));
        Self { values, mask_index }
    }

    /// The whole grid, of which the mask is a part.
    pub fn grid(&self) -> &Grid {
        &self.mask_index.grid
    }

    /// By the voxel's index in the grid, not by its slot. `None` outside the mask.
    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.mask_index.slot(index).map(|slot| &self.values[slot])
    }

    /// The value of the voxel that holds these voxel coordinates. `None` outside the mask.
    #[inline(always)]
    pub fn nearest(&self, voxel: Vec3) -> Option<&T> {
        self.get(self.grid().nearest_index(voxel)?)
    }

    /// Each value converted, in the same mask and on all cores.
    pub fn map<U: Send>(&self, convert: impl Fn(&T) -> U + Sync + Send) -> MaskedVolume<U> {
        let values = collect_in_runs(self.values.len(), SHORT_RUN, |run| self.values[run].iter().map(&convert));
        MaskedVolume { mask_index: self.mask_index.clone(), values }
    }

    /// The same, given each value's coordinates too.
    pub fn map_with_voxel<U: Send>(&self, convert: impl Fn(&T, Vec3) -> U + Sync) -> MaskedVolume<U> {
        let values = collect_in_runs(self.values.len(), SHORT_RUN, |run| {
            let voxels = self.mask_index.voxels(run.clone());
            voxels.zip(&self.values[run]).map(|((_, voxel), value)| convert(value, voxel))
        });
        MaskedVolume { mask_index: self.mask_index.clone(), values }
    }

    /// The same voxels after a change of world space. Directions in the values are the caller's to turn.
    pub fn moved(self, new_from_old: glam::DAffine3) -> Self {
        let mask_index = MaskIndex { grid: self.grid().moved(new_from_old), ..MaskIndex::clone(&self.mask_index) };
        Self { mask_index: Arc::new(mask_index), values: self.values }
    }
}

impl<T: Copy + Send + Sync> MaskedVolume<T> {
    /// In the mask of the voxels that have a value.
    pub fn from_options(volume: &Volume<Option<T>>) -> Self {
        let mask_index = MaskIndex::new(&volume.map(|value| value.is_some()));
        Self { mask_index, values: volume.data.iter().copied().flatten().collect() }
    }

    /// A dense image, with `outside` where there are no data.
    pub fn to_volume(&self, outside: T) -> Volume<T> {
        Volume::from_fn(*self.grid(), |index, _| self.get(index).copied().unwrap_or(outside))
    }
}

impl<T: Channels> MaskedVolume<T> {
    /// The trilinear mean of the voxels that exist around a point, and the share of the weight that they hold.
    #[inline(always)]
    pub fn sample_with_coverage(&self, voxel: Vec3) -> (T, f32) {
        let mut sum = T::zeroed();
        let mut coverage = 0.0;
        self.mask_index.for_each_neighbour(
            voxel,
            #[inline(always)]
            |slot, weight| {
                sum.add_scaled(&self.values[slot], weight);
                coverage += weight;
            },
        );
        (if coverage > 0.0 { sum.scaled(1.0 / coverage) } else { sum }, coverage)
    }

    /// Interpolates where most of the weight falls on data.
    pub fn sample(&self, voxel: Vec3) -> Option<T> {
        let (value, coverage) = self.sample_with_coverage(voxel);
        (coverage > 0.5).then_some(value)
    }

    /// This field wherever it covers most of a voxel of `grid`.
    pub fn resampled(&self, grid: Grid) -> Self {
        let means = self.voxel_means(&grid);
        Self::from_options(&Volume::from_fn(grid, |_, voxel| Some(means.at(voxel)).filter(|m| m.1 > 0.5).map(|m| m.0)))
    }

    /// This field in every voxel of `mask_index`; zero where there are no data nearby.
    pub fn resampled_onto(&self, mask_index: Arc<MaskIndex>) -> Self {
        self.resampled_as(mask_index, |&value| value)
    }

    /// The same, with each value converted after it is resampled.
    pub fn resampled_as<U: Send + Sync>(
        &self,
        mask_index: Arc<MaskIndex>,
        convert: impl Fn(&T) -> U + Sync,
    ) -> MaskedVolume<U> {
        let means = self.voxel_means(&mask_index.grid);
        MaskedVolume::from_fn(mask_index, |_, voxel| {
            if T::COUNT < VoxelMeans::<T>::WORTH_VECTORS {
                return convert(&means.at(voxel).0);
            }
            convert(&vectorised(
                #[inline(always)]
                || means.at(voxel).0,
            ))
        })
    }

    /// The field as the voxels of `grid` see it, from up to four samples along each axis.
    pub fn voxel_means(&self, grid: &Grid) -> VoxelMeans<'_, T> {
        let here_from_there = self.grid().voxel_from(grid);
        let counts = [0, 1, 2].map(|a| (here_from_there.matrix3.col(a).length().round() as usize).clamp(1, 4));
        let lattice = Grid { dims: counts, ..*grid };
        let step = Vec3::from(counts.map(|n| n as f32)).recip();
        let offsets: Vec<Vec3> = (0..lattice.len()).map(|i| (lattice.point(i) + 0.5) * step - 0.5).collect();
        let voxel_from_sample =
            glam::DAffine3::from_translation(offsets[0].as_dvec3()) * glam::DAffine3::from_scale(step.as_dvec3());
        let samples = Grid {
            dims: [0, 1, 2].map(|axis| grid.dims[axis] * counts[axis]),
            world_from_voxel: grid.world_from_voxel * voxel_from_sample,
        };
        VoxelMeans { field: self, here_from_there, offsets, hits_centres: self.grid().shares_lattice_with(&samples) }
    }

    /// A Gaussian mean over the voxels that exist.
    pub fn blurred_mm(&self, sigma_mm: f32) -> Self {
        let sums = self.to_volume(T::zeroed()).blurred_mm(sigma_mm);
        let weights = self.mask_index.mask().as_weights().blurred_mm(sigma_mm);
        Self::from_fn(self.mask_index.clone(), |index, _| sums.data[index].scaled(1.0 / weights.data[index]))
    }
}

/// A field as the voxels of another grid see it: from several samples where one of those spans several of its own.
pub struct VoxelMeans<'a, T> {
    field: &'a MaskedVolume<T>,
    here_from_there: Affine3A,
    offsets: Vec<Vec3>,
    /// Whether every sample falls on the centre of one of the field's voxels.
    hits_centres: bool,
}

impl<T: Channels> VoxelMeans<'_, T> {
    /// The channels from which wide instructions repay the call that chooses them.
    const WORTH_VECTORS: usize = 12;

    /// The mean in a voxel of the other grid, and the share of it that has data.
    #[inline(always)]
    pub fn at(&self, voxel: Vec3) -> (T, f32) {
        let mut sum = T::zeroed();
        let mut total = 0.0;
        self.for_each_value(
            voxel,
            #[inline(always)]
            |value, weight| {
                sum.add_scaled(value, weight);
                total += weight;
            },
        );
        (sum.scaled(1.0 / f32::max(total, 1e-12)), total / self.offsets.len() as f32)
    }

    /// Visits the values of that mean, with weights that are yet to be divided by their sum.
    #[inline(always)]
    pub fn for_each_value(&self, voxel: Vec3, mut visit: impl FnMut(&T, f32)) {
        for offset in &self.offsets {
            let point = self.here_from_there.transform_point3(voxel + offset);
            if !self.hits_centres {
                self.field.mask_index.for_each_neighbour(
                    point,
                    #[inline(always)]
                    |slot, weight| visit(&self.field.values[slot], weight),
                );
            } else if let Some(value) = self.field.nearest(point) {
                visit(value, 1.0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_count_the_mask_s_voxels_in_order() {
        let grid = Grid::centred([53, 51, 55], 1.0);
        let masks: [fn(usize) -> bool; 3] = [|_| false, |_| true, |index| index % 70_001 < 900 && index % 7 > 1];
        for is_inside in masks {
            let mask_index = MaskIndex::new(&Volume::from_fn(grid, |index, _| is_inside(index)));
            let inside = || (0..grid.len()).filter(|&index| is_inside(index));
            assert!(inside().enumerate().all(|(slot, index)| mask_index.slot(index) == Some(slot)));
            assert_eq!((0..grid.len()).filter_map(|index| mask_index.slot(index)).count(), mask_index.len());
            assert!(mask_index.voxels(0..mask_index.len()).eq(inside().map(|index| (index, grid.point(index)))));
        }
    }

    #[test]
    fn means_on_the_same_lattice_match_those_a_hair_aside() {
        let grid = Grid::centred([8; 3], 1.0);
        let field =
            MaskedVolume::from_fn(MaskIndex::new(&Volume::from_fn(grid, |i, _| i % 5 > 0)), |i, _| (i as f32).sin());
        for spacing_mm in [1.0, 2.0, 3.0] {
            let on = grid.with_spacing(spacing_mm);
            let aside = on.moved(glam::DAffine3::from_translation(glam::DVec3::splat(0.002)));
            let [exact, blended] = [on, aside].map(|grid| field.voxel_means(&grid));
            assert!(exact.hits_centres);
            assert!(!blended.hits_centres);
            for voxel in (0..on.len()).map(|index| on.point(index)) {
                let (mean, coverage) = exact.at(voxel);
                let expected = blended.at(voxel);
                assert!((coverage - expected.1).abs() < 0.01);
                assert!(coverage == 0.0 || (mean - expected.0).abs() < 0.02);
            }
        }
    }

    #[test]
    fn missing_voxels_do_not_darken_their_neighbours() {
        let grid = Grid::centred([8; 3], 1.0);
        let field = MaskedVolume::from_fn(MaskIndex::new(&Volume::from_fn(grid, |_, v| v.x < 4.0)), |_, _| 5.0_f32);
        assert_eq!(field.sample(Vec3::new(3.25, 2.0, 2.0)), Some(5.0));
        assert_eq!(field.sample(Vec3::new(3.75, 2.0, 2.0)), None);
        let coarse = field.resampled(grid.with_spacing(2.0));
        assert_eq!(coarse.values.len(), 2 * 4 * 4);
        assert!(coarse.values.iter().chain(&field.blurred_mm(2.0).values).all(|v| (v - 5.0).abs() < 1e-4));
    }
}
