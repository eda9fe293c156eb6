//! An image with values only where there are data.
//!
//! The brain fills a sixth of a head scan, so this keeps ODFs small. It also makes "no data" impossible to mistake
//! for a value: interpolation weighs only the voxels that exist.

use std::sync::Arc;

use glam::{Vec3, Vec3A};
use rayon::prelude::*;

use super::dense::whole_and_fraction;
use super::{Channels, Grid, Volume};

const ABSENT: u32 = u32::MAX;

/// The voxels of a grid that hold data. Each has a slot: its rank in memory order.
#[derive(Debug, PartialEq)]
pub struct Support {
    pub grid: Grid,
    indices: Vec<u32>,
    slots: Vec<u32>,
}

impl Support {
    pub fn new(mask: &Volume<bool>) -> Arc<Self> {
        const CHUNK: usize = 1 << 16;
        let counts: Vec<usize> =
            mask.data.par_chunks(CHUNK).map(|chunk| chunk.iter().map(|&inside| usize::from(inside)).sum()).collect();
        let mut indices = vec![0; counts.iter().sum()];
        let mut slots: Vec<u32> = rayon::iter::repeat_n(ABSENT, mask.data.len()).collect();
        // Each chunk's first slot, and its part of the indices.
        let (mut parts, mut rest, mut first) = (Vec::new(), &mut indices[..], 0);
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
                (slots[at], *index) = ((first + rank) as u32, (chunk * CHUNK + at) as u32);
            }
        });
        Arc::new(Self { grid: mask.grid, indices, slots })
    }

    pub fn len(&self) -> usize {
        self.indices.len()
    }

    /// The grid index of each slot, ascending.
    pub fn indices(&self) -> &[u32] {
        &self.indices
    }

    #[inline(always)]
    pub fn slot(&self, index: usize) -> Option<usize> {
        let slot = self.slots[index];
        (slot != ABSENT).then_some(slot as usize)
    }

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
        let (high, fraction) = whole_and_fraction(shifted);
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

#[derive(Clone, Debug, PartialEq)]
pub struct Field<T> {
    pub support: Arc<Support>,
    /// One value per slot.
    pub values: Vec<T>,
}

impl<T: Send + Sync> Field<T> {
    /// Fills a support on all cores from each voxel's grid index and coordinates.
    pub fn from_fn(support: Arc<Support>, value: impl Fn(usize, Vec3) -> T + Sync) -> Self {
        let at = |&index: &u32| value(index as usize, support.grid.point(index as usize));
        Self { values: support.indices.par_iter().map(at).collect(), support }
    }

    pub fn grid(&self) -> &Grid {
        &self.support.grid
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.support.slot(index).map(|slot| &self.values[slot])
    }

    pub fn nearest(&self, voxel: Vec3) -> Option<&T> {
        self.get(self.grid().nearest_index(voxel)?)
    }

    pub fn map<U: Send>(&self, convert: impl Fn(&T) -> U + Sync + Send) -> Field<U> {
        Field { support: self.support.clone(), values: self.values.par_iter().map(convert).collect() }
    }

    /// The same voxels after a change of world space. Directions in the values are the caller's to turn.
    pub fn moved(self, new_from_old: glam::DAffine3) -> Self {
        let Support { grid, indices, slots } = &*self.support;
        let support = Support { grid: grid.moved(new_from_old), indices: indices.clone(), slots: slots.clone() };
        Self { support: Arc::new(support), values: self.values }
    }
}

impl<T: Copy + Send + Sync> Field<T> {
    pub fn from_options(volume: &Volume<Option<T>>) -> Self {
        let support = Support::new(&volume.map(|value| value.is_some()));
        Self { support, values: volume.data.iter().copied().flatten().collect() }
    }

    pub fn to_volume(&self, outside: T) -> Volume<T> {
        Volume::from_fn(*self.grid(), |index, _| self.get(index).copied().unwrap_or(outside))
    }
}

impl<T: Channels> Field<T> {
    /// The trilinear mean of the voxels that exist around a point, and the share of the weight that they hold.
    #[inline(always)]
    pub fn sample_with_coverage(&self, voxel: Vec3) -> (T, f32) {
        let (mut sum, mut coverage) = (T::zeroed(), 0.0);
        self.support.for_each_neighbour(voxel, |slot, weight| {
            sum.add_scaled(&self.values[slot], weight);
            coverage += weight;
        });
        (if coverage > 0.0 { sum.scaled(1.0 / coverage) } else { sum }, coverage)
    }

    /// Interpolates where most of the weight falls on data.
    pub fn sample(&self, voxel: Vec3) -> Option<T> {
        let (value, coverage) = self.sample_with_coverage(voxel);
        (coverage > 0.5).then_some(value)
    }

    /// This field wherever it covers most of a voxel of `grid`.
    pub fn resampled(&self, grid: Grid) -> Self {
        let mean = self.voxel_means(&grid);
        Self::from_options(&Volume::from_fn(grid, |_, voxel| Some(mean(voxel)).filter(|m| m.1 > 0.5).map(|m| m.0)))
    }

    /// This field in every voxel of `support`; zero where there are no data nearby.
    pub fn resampled_onto(&self, support: Arc<Support>) -> Self {
        let grid = support.grid;
        let mean = self.voxel_means(&grid);
        Self::from_fn(support, |_, voxel| mean(voxel).0)
    }

    /// Gives the mean and coverage in a voxel of `grid`, from several samples where that voxel spans several of ours.
    fn voxel_means(&self, grid: &Grid) -> impl Fn(Vec3) -> (T, f32) + Sync {
        let here_from_there = self.grid().voxel_from(grid);
        let counts = [0, 1, 2].map(|a| (here_from_there.matrix3.col(a).length().round() as usize).clamp(1, 4));
        let lattice = Grid { dims: counts, ..*grid };
        let offsets: Vec<Vec3> =
            (0..lattice.len()).map(|i| (lattice.point(i) + 0.5) / Vec3::from(counts.map(|n| n as f32)) - 0.5).collect();
        move |voxel| {
            let (mut sum, mut total) = (T::zeroed(), 0.0);
            for offset in &offsets {
                let (value, coverage) = self.sample_with_coverage(here_from_there.transform_point3(voxel + offset));
                sum.add_scaled(&value, coverage);
                total += coverage;
            }
            (sum.scaled(1.0 / total.max(1e-12)), total / offsets.len() as f32)
        }
    }

    /// A Gaussian mean over the voxels that exist.
    pub fn blurred_mm(&self, sigma_mm: f32) -> Self {
        let sums = self.to_volume(T::zeroed()).blurred_mm(sigma_mm);
        let weights = self.support.mask().as_weights().blurred_mm(sigma_mm);
        Self::from_fn(self.support.clone(), |index, _| sums.data[index].scaled(1.0 / weights.data[index]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_voxels_do_not_darken_their_neighbours() {
        let grid = Grid::centred([8; 3], 1.0);
        let field = Field::from_fn(Support::new(&Volume::from_fn(grid, |_, v| v.x < 4.0)), |_, _| 5.0_f32);
        assert_eq!(field.sample(Vec3::new(3.25, 2.0, 2.0)), Some(5.0));
        assert_eq!(field.sample(Vec3::new(3.75, 2.0, 2.0)), None);
        let coarse = field.resampled(grid.with_spacing(2.0));
        assert_eq!(coarse.values.len(), 2 * 4 * 4);
        assert!(coarse.values.iter().chain(&field.blurred_mm(2.0).values).all(|v| (v - 5.0).abs() < 1e-4));
    }
}
