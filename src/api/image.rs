//! Whole arrays, with their place in the world.

use glam::{DAffine3, DMat4};

use super::Error;
use crate::error::{Result as Inner, fail};
use crate::volume::{Channels, Grid, MaskedVolume, Volume};

/// Voxels in NIfTI's order: x runs fastest, then y, z and the volume. What lies outside the brain is zero.
#[derive(Clone, Debug, PartialEq)]
pub struct Image {
    grid: Grid,
    values: Vec<f32>,
}

impl Image {
    /// `shape` is x, y, z and the number of volumes. `affine` is given by its rows, and takes a voxel's indices to world
    /// millimetres, with x to the right, y to the front and z up.
    pub fn new(shape: [usize; 4], affine: [[f64; 4]; 4], values: Vec<f32>) -> Result<Self, Error> {
        Self::checked(shape, DMat4::from_cols_array_2d(&affine).transpose(), values).map_err(Error)
    }

    fn checked(shape: [usize; 4], affine: DMat4, values: Vec<f32>) -> Inner<Self> {
        /// As for files.
        const LONGEST_SIDE: usize = 2048;
        let [nx, ny, nz, volumes] = shape;
        let grid = Grid { dims: [nx, ny, nz], world_from_voxel: DAffine3::from_mat4(affine) };
        if grid.dims.iter().any(|side| !(1..=LONGEST_SIDE).contains(side)) || volumes == 0 {
            fail!("an image has from 1 to {LONGEST_SIDE} voxels a side, and a volume or more, but this has {shape:?}");
        }
        if grid.len().checked_mul(volumes) != Some(values.len()) {
            fail!("{} values do not fill the shape {shape:?}", values.len());
        }
        if !affine.is_finite() || affine.row(3) != glam::DVec4::W {
            fail!("an affine must be finite, with 0 0 0 1 as its last row");
        }
        let spacing_mm = grid.spacing_mm();
        let is_flat = grid.voxel_volume_mm3() < 0.1 * spacing_mm.element_product();
        if is_flat || spacing_mm.min_element() < 0.01 || spacing_mm.max_element() > 100.0 {
            fail!("the affine must give voxels of 0.01 to 100 mm, along three distinct axes");
        }
        Ok(Self { grid, values })
    }

    /// With a volume for each channel of what `convert` gives.
    pub(super) fn of<T: Send + Sync, C: Channels>(map: &MaskedVolume<T>, convert: impl Fn(&T) -> C) -> Self {
        let grid = *map.grid();
        let mut values = vec![0.0; grid.len() * C::COUNT];
        for (&index, value) in map.mask_index.indices().iter().zip(&map.values) {
            for (volume, &channel) in convert(value).channels().iter().enumerate() {
                values[volume * grid.len() + index as usize] = channel;
            }
        }
        Self { grid, values }
    }

    /// The only volume, with NaN and infinity as zero.
    pub(super) fn to_scalar(&self) -> Inner<Volume<f32>> {
        if self.values.len() != self.grid.len() {
            fail!("expected one 3D volume, but this has the shape {:?}", self.shape());
        }
        let data = self.values.iter().map(|&value| if value.is_finite() { value } else { 0.0 }).collect();
        Ok(Volume { grid: self.grid, data })
    }

    /// The voxels along x, y and z, and the number of volumes.
    pub fn shape(&self) -> [usize; 4] {
        let [nx, ny, nz] = self.grid.dims;
        [nx, ny, nz, self.values.len() / self.grid.len()]
    }

    /// As [`Self::new`] takes it.
    pub fn affine(&self) -> [[f64; 4]; 4] {
        DMat4::from(self.grid.world_from_voxel).transpose().to_cols_array_2d()
    }

    /// Every voxel of every volume.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// The same, with no copy.
    pub fn into_values(self) -> Vec<f32> {
        self.values
    }
}
