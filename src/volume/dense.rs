//! An image with a value in every voxel.

use glam::{Vec3, Vec3A};
use rayon::prelude::*;

use super::parallel::{LONG_RUN, collect_in_runs};
use super::{Channels, Grid};

/// A grid, and one value for each voxel in the grid's order.
#[derive(Clone, Debug, PartialEq)]
pub struct Volume<T> {
    pub grid: Grid,
    pub data: Vec<T>,
}

impl<T: Copy + Send + Sync> Volume<T> {
    /// The same value in every voxel.
    pub fn filled(grid: Grid, value: T) -> Self {
        Self { grid, data: vec![value; grid.len()] }
    }

    /// Fills a grid on all cores from each voxel's index and coordinates.
    pub fn from_fn(grid: Grid, value: impl Fn(usize, Vec3) -> T + Sync) -> Self {
        let [nx, ny, _] = grid.dims;
        let value = &value;
        let row = |indices: std::ops::Range<usize>| {
            let first = indices.start;
            let row = indices.start / nx;
            let y = (row % ny) as f32;
            let z = (row / ny) as f32;
            (0..nx).map(move |x| value(first + x, Vec3::new(x as u32 as f32, y, z)))
        };
        Self { grid, data: collect_in_runs(grid.len(), nx, row) }
    }

    /// Each value converted, on the same grid and on all cores.
    pub fn map<U: Send>(&self, convert: impl Fn(T) -> U + Sync) -> Volume<U> {
        let data = collect_in_runs(self.data.len(), LONG_RUN, |run| self.data[run].iter().map(|&value| convert(value)));
        Volume { grid: self.grid, data }
    }

    /// Combines two volumes that share a grid.
    pub fn zip<U: Copy + Sync, V: Send>(&self, other: &Volume<U>, combine: impl Fn(T, U) -> V + Sync) -> Volume<V> {
        assert_eq!(self.grid.dims, other.grid.dims);
        let data = collect_in_runs(self.data.len(), LONG_RUN, |run| {
            self.data[run.clone()].iter().zip(&other.data[run]).map(|(&a, &b)| combine(a, b))
        });
        Volume { grid: self.grid, data }
    }

    /// With the values reversed along the first axis, and the grid as it was.
    pub fn mirrored(mut self) -> Self {
        self.data.par_chunks_mut(self.grid.dims[0]).for_each(<[T]>::reverse);
        self
    }

    /// The values inside a mask on the same grid.
    pub fn within(&self, mask: &Volume<bool>) -> Vec<T> {
        self.data.iter().zip(&mask.data).filter_map(|(&value, &inside)| inside.then_some(value)).collect()
    }

    /// The value of the voxel that holds these voxel coordinates. `None` outside the grid.
    #[inline(always)]
    pub fn nearest(&self, voxel: Vec3) -> Option<T> {
        self.grid.nearest_index(voxel).map(|index| self.data[index])
    }

    /// On another grid of the same world, with no interpolation.
    pub fn resampled_nearest(&self, grid: Grid, outside: T) -> Self {
        let here_from_there = self.grid.voxel_from(&grid);
        Self::from_fn(grid, |_, voxel| self.nearest(here_from_there.transform_point3(voxel)).unwrap_or(outside))
    }
}

impl<T: Channels> Volume<T> {
    /// Trilinear interpolation; the border repeats for ever.
    #[inline(always)]
    pub fn sample_clamped(&self, voxel: Vec3) -> T {
        let [nx, ny, nz] = self.grid.dims;
        let last = self.grid.size() - 1.0;
        let point = Vec3A::from(voxel).max(Vec3A::ZERO).min(last);
        // The last voxel is the far corner of the cell before it, so that all cells have one shape.
        let ([x, y, z], low) = whole_and_floor(point.min((last - 1.0).max(Vec3A::ZERO)));
        let fraction = point - low;
        let dx = usize::from(nx > 1);
        let dy = if ny > 1 { nx } else { 0 };
        let dz = if nz > 1 { nx * ny } else { 0 };
        let cell = &self.data[x + nx * (y + ny * z)..][..=dx + dy + dz];
        let below = in_plane(cell, [dx, dy], fraction);
        mix(&below, &in_plane(&cell[dz..], [dx, dy], fraction), fraction.z)
    }

    /// Trilinear interpolation inside the field of view.
    #[inline(always)]
    pub fn sample(&self, voxel: Vec3) -> Option<T> {
        if self.grid.contains(voxel) { Some(self.sample_clamped(voxel)) } else { None }
    }

    /// This image on another grid, zero outside its field of view, blurred first where that grid is coarser.
    pub fn resampled(&self, grid: Grid) -> Self {
        if self.grid.shares_lattice_with(&grid) {
            return self.resampled_nearest(grid, T::zeroed());
        }
        let ratio = grid.voxel_volume_mm3().cbrt() / self.grid.spacing_mm();
        let sigma = ratio.to_array().map(|r| 0.35 * (r * r - 1.0).max(0.0).sqrt() as f32);
        let blurred = sigma.iter().any(|&s| s > 0.25).then(|| self.blurred_voxels(sigma));
        let source = blurred.as_ref().unwrap_or(self);
        let here_from_there = self.grid.voxel_from(&grid);
        Self::from_fn(grid, |_, voxel| source.sample(here_from_there.transform_point3(voxel)).unwrap_or(T::zeroed()))
    }

    /// Central differences along the three voxel axes, per voxel; one-sided and halved at the border.
    #[inline(always)]
    pub fn differences(&self, index: usize, voxel: Vec3) -> [T; 3] {
        let [nx, ny, nz] = self.grid.dims;
        let along = |at: f32, size: usize, stride: usize| {
            let before = if at > 0.0 { index - stride } else { index };
            let after = if at + 1.0 < size as i32 as f32 { index + stride } else { index };
            let mut difference = self.data[after].scaled(0.5);
            difference.add_scaled(&self.data[before], -0.5);
            difference
        };
        [along(voxel.x, nx, 1), along(voxel.y, ny, nx), along(voxel.z, nz, nx * ny)]
    }
}

#[inline(always)]
fn in_plane<T: Channels>(cell: &[T], [dx, dy]: [usize; 2], fraction: Vec3A) -> T {
    let near = mix(&cell[0], &cell[dx], fraction.x);
    mix(&near, &mix(&cell[dy], &cell[dy + dx], fraction.x), fraction.y)
}

#[inline(always)]
fn mix<T: Channels>(a: &T, b: &T, share_of_b: f32) -> T {
    let mut mixed = a.scaled(1.0 - share_of_b);
    mixed.add_scaled(b, share_of_b);
    mixed
}

/// For coordinates from 0 to eight million. Casts would cost more than the rest of an interpolation.
#[inline(always)]
pub fn whole_and_floor(point: Vec3A) -> ([usize; 3], Vec3A) {
    /// From here up a float holds only whole numbers, in its low bits.
    const SHIFT: f32 = (1 << 23) as f32;
    let nearest = point + SHIFT;
    let floor = nearest - Vec3A::select((nearest - SHIFT).cmpgt(point), Vec3A::ONE, Vec3A::ZERO);
    let whole = |value: f32| (value.to_bits() & ((1 << 23) - 1)) as usize;
    ([whole(floor.x), whole(floor.y), whole(floor.z)], floor - SHIFT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resampling_keeps_a_linear_ramp_in_world_space() {
        let ramp =
            |grid: Grid| Volume::from_fn(grid, |_, v| grid.world(v).dot(glam::DVec3::new(1.0, -2.0, 0.5)) as f32);
        let target = Grid::centred([5, 5, 5], 2.0).moved(glam::DAffine3::from_rotation_z(0.5));
        let resampled = ramp(Grid::centred([24, 24, 24], 1.0)).resampled(target);
        for (got, expected) in resampled.data.iter().zip(ramp(target).data) {
            assert!((got - expected).abs() < 1e-3);
        }
    }

    #[test]
    fn a_turned_box_of_the_same_lattice_keeps_the_values_exactly() {
        let volume = Volume::from_fn(Grid::centred([6, 4, 4], 0.9), |index, _| (index as f32).sin());
        let turned = Grid::centred([4, 8, 4], 0.9).moved(glam::DAffine3::from_rotation_z(std::f64::consts::FRAC_PI_2));
        assert_eq!(volume.resampled(turned).resampled(volume.grid), volume);
        assert!(!volume.grid.shares_lattice_with(&Grid::centred([5, 4, 4], 0.9)), "half a voxel aside");
        assert!(!volume.grid.shares_lattice_with(&volume.grid.with_spacing(2.7)), "on every third voxel");
    }

    #[test]
    fn coordinates_split_as_floor_splits_them() {
        for value in [0.0, 1e-9, 0.5, 0.999_999_9, 1.0, 1.5, 2.5, 255.999, 256.0, 70_000.75_f32] {
            let (whole, floor) = whole_and_floor(Vec3A::new(value, 3.25, value));
            assert_eq!((whole, floor.x), ([value as usize, 3, value as usize], value.floor()));
        }
    }

    #[test]
    fn sampling_outside_or_at_nan_gives_nothing() {
        let volume = Volume::filled(Grid::centred([2, 2, 1], 1.0), 3.0);
        assert_eq!(volume.sample(Vec3::new(1.4, 0.0, 0.3)), Some(3.0));
        assert_eq!(volume.sample(Vec3::new(1.6, 0.0, 0.0)), None);
        assert_eq!(volume.sample(Vec3::NAN), None);
    }
}
