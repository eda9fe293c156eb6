//! Grids, dense and sparse images on them, resampling and filters.

mod deformation_field;
mod dense;
mod field;
mod filter;
mod grid;
mod morphology;
mod parallel;
mod spacings;
pub mod statistics;

pub use deformation_field::DeformationField;
pub use dense::{Volume, whole_and_floor};
pub use field::{MaskIndex, MaskedVolume, VoxelMeans};
pub use grid::{Grid, enclose, polar_rotation};
pub use parallel::{filled, written_in_runs};
pub use spacings::Spacings;

/// 0 at `from` and 1 at `to`, straight between them and flat beyond. Either may be the larger.
#[inline(always)]
pub fn ramp(value: f32, from: f32, to: f32) -> f32 {
    ((value - from) / (to - from)).clamp(0.0, 1.0)
}

/// A voxel value made of `f32` channels that may be averaged channel by channel.
pub trait Channels: bytemuck::Pod + Send + Sync {
    const COUNT: usize = size_of::<Self>() / size_of::<f32>();

    #[inline(always)]
    fn channels(&self) -> &[f32] {
        bytemuck::cast_slice(std::slice::from_ref(self))
    }

    #[inline(always)]
    fn channels_mut(&mut self) -> &mut [f32] {
        bytemuck::cast_slice_mut(std::slice::from_mut(self))
    }

    #[inline(always)]
    fn add_scaled(&mut self, other: &Self, weight: f32) {
        for (sum, value) in self.channels_mut().iter_mut().zip(other.channels()) {
            *sum += weight * value;
        }
    }

    #[inline(always)]
    fn scaled(mut self, factor: f32) -> Self {
        self.channels_mut().iter_mut().for_each(|value| *value *= factor);
        self
    }

    #[inline(always)]
    fn inner(&self, other: &Self) -> f32 {
        self.channels().iter().zip(other.channels()).map(|(a, b)| a * b).sum()
    }

    #[inline(always)]
    fn norm(&self) -> f32 {
        self.inner(self).sqrt()
    }

    #[inline(always)]
    fn distance_to(&self, other: &Self) -> f32 {
        let mut difference = *self;
        difference.add_scaled(other, -1.0);
        difference.norm()
    }
}

impl Channels for f32 {}
impl Channels for glam::Vec3 {}
impl<const N: usize> Channels for [f32; N] where [f32; N]: bytemuck::Pod {}
