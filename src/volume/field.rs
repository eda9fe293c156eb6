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

const ABSENT: u32 = u32::MAX;
/// Some fields take a long time for each voxel.
const SHORT_RUN: usize = 128;

/// The voxels of a grid that hold data. Each has a slot: its rank in memory order.
#[derive(Debug, PartialEq)]
pub struct MaskIndex {
    pub grid: Grid,
    indices: Vec<u32>,
    slots: Vec<u32>,
}

impl MaskIndex {
    /// Of the voxels that are true.
    pub fn new(mask: &Volume<bool>) -> Arc<Self> {
        const CHUNK: usize = 1 << 16;
        let counts: Vec<usize> =
            mask.data.par_chunks(CHUNK).map(|chunk| chunk.iter().map(|&inside| usize::from(inside)).sum()).collect();
        let mut indices = vec![0; counts.iter().sum()];
        let mut slots = filled(mask.data.len(), ABSENT);
        // Each chunk's first slot, and its part of the indices.
        let mut parts = Vec::new();
        let mut rest = &mut indices[..];
        let mut first = 0;
        for count in counts {
            let part;
            (part, rest) = rest.split_at_mut(count);
            parts.push((first, part));
            first += count;
        }
        let chunks = (mask.data.par_chunks(CHUNK), slots.par_chunks_mut(CHUNK), parts).into_par_iter();
        chunks.enumerate().for_each(|(chunk, (mask, slots, (first, indices)))| {
            let inside = (0..mask.len()).filter(|&at| mask[at]);
            for (rank, (index, at)) in indices.iter_mut().zip(inside).enumerate() {
                slots[at] = (first + rank) as u32;
                *index = (chunk * CHUNK + at) as u32;
            }
        });
        Arc::new(Self { grid: mask.grid, indices, slots })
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
        let slot = self.slots[index];
        (slot != ABSENT).then_some(slot as usize)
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
        Volume { grid: self.grid, data: self.slots.par_iter().map(|&slot| slot != ABSENT).collect() }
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
        let MaskIndex { grid, indices, slots } = &*self.mask_index;
        let mask_index = MaskIndex { grid: grid.moved(new_from_old), indices: indices.clone(), slots: slots.clone() };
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
        self.add_neighbours(voxel, &mut sum, &mut coverage);
        (if coverage > 0.0 { sum.scaled(1.0 / coverage) } else { sum }, coverage)
    }

    /// Adds the values around a point to `sum`, and their trilinear weights to `total`.
    #[inline(always)]
    fn add_neighbours(&self, voxel: Vec3, sum: &mut T, total: &mut f32) {
        self.mask_index.for_each_neighbour(
            voxel,
            #[inline(always)]
            |slot, weight| {
                sum.add_scaled(&self.values[slot], weight);
                *total += weight;
            },
        );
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
        for offset in &self.offsets {
            let point = self.here_from_there.transform_point3(voxel + offset);
            if !self.hits_centres {
                self.field.add_neighbours(point, &mut sum, &mut total);
            } else if let Some(value) = self.field.nearest(point) {
                sum.add_scaled(value, 1.0);
                total += 1.0;
            }
        }
        (sum.scaled(1.0 / f32::max(total, 1e-12)), total / self.offsets.len() as f32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
