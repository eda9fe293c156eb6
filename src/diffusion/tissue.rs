//! What a voxel is made of, and what that means for its diffusion.
//!
//! Tissues are mixed in the log domain, where zero is isotropic tissue. At b = 1000 that is close to mixing their
//! signals, and it cannot leave the manifold.

use bytemuck::{Pod, Zeroable};
use glam::FloatExt;

use super::{LogDomain, LogTensor, REFERENCE_DIFFUSIVITY};
use crate::vectors::nearest_whole;
use crate::volume::Channels;

/// Free water at body temperature, in mm²/s.
pub const WATER_DIFFUSIVITY: f32 = 3.1e-3;

/// The shares of a voxel, which sum to 1.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct TissueFractions {
    pub fluid: f32,
    pub grey: f32,
    pub white: f32,
}

/// A voxel's value is `water` times that of free water, plus `fibres` times what white matter would have there.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct Mixture {
    pub water: f32,
    pub fibres: f32,
}

impl Channels for TissueFractions {}
impl Channels for Mixture {}

impl TissueFractions {
    /// Nothing but fluid.
    pub const FLUID: Self = Self { fluid: 1.0, grey: 0.0, white: 0.0 };

    /// With `share` of the voxel given over to `other`.
    pub fn towards(self, other: Self, share: f32) -> Self {
        Self {
            fluid: self.fluid.lerp(other.fluid, share),
            grey: self.grey.lerp(other.grey, share),
            white: self.white.lerp(other.white, share),
        }
    }

    /// To steps far finer than shares are known, which sum to exactly 1 and make a much smaller file.
    pub fn rounded(&self) -> Self {
        const STEPS: f32 = 256.0;
        let [fluid, not_white] =
            [self.fluid, self.fluid + self.grey].map(|share| nearest_whole(share * STEPS).clamp(0.0, STEPS) / STEPS);
        Self { fluid, grey: not_white - fluid, white: 1.0 - not_white }
    }

    /// The weights of free water and of white matter's value in this voxel's log domain.
    pub fn mixture(&self) -> Mixture {
        /// Grey matter's anisotropy, beside that of white matter in the same place.
        const GREY_FIBRES: f32 = 0.5;
        /// Too little to see, and enough that the principal direction is not left to rounding errors.
        const FLUID_FIBRES: f32 = 0.03;
        Mixture { water: self.fluid, fibres: self.white + GREY_FIBRES * self.grey + FLUID_FIBRES * self.fluid }
    }
}

/// The same diffusivity, in mm²/s, in every direction. For an ODF that is the uniform one.
pub fn isotropic<L: LogDomain>(diffusivity: f32) -> L {
    L::isotropic().scaled(size_of_diffusivity(diffusivity))
}

/// The length of an isotropic [`LogTensor`], with its sign.
pub fn size_of_diffusivity(diffusivity: f32) -> f32 {
    LogTensor([(diffusivity / REFERENCE_DIFFUSIVITY).ln(); 6]).inner(&LogTensor::isotropic())
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Dwi, Manifold, Tensor, fit_tensors};
    use crate::volume::{Grid, MaskIndex, Volume};

    #[test]
    fn mixing_logarithms_is_close_to_mixing_signals() {
        /// Fluid's longer T2 makes it this much brighter than tissue with no diffusion weighting.
        const WATER_BRIGHTNESS: f32 = 1.5;
        let grid = Grid::centred([1; 3], 2.0);
        let fibre = Tensor::prolate(Vec3::X, 1.4e-3, 4.5e-4);
        let water = isotropic::<LogTensor>(WATER_DIFFUSIVITY);
        let scan = |tensor| Dwi::simulated(&Volume::filled(grid, tensor), 1000.0);
        for share in [0.0, 0.25, 0.5, 0.75, 1.0] {
            let mut mixed = scan(fibre);
            for (frame, wet) in mixed.frames.iter_mut().zip(scan(water.exp()).frames) {
                frame[0] = frame[0].lerp(WATER_BRIGHTNESS * wet[0], share);
            }
            let measured = fit_tensors(&mixed, MaskIndex::new(&Volume::filled(grid, true))).unwrap().values[0];
            let mut composed = fibre.log().scaled(1.0 - share);
            composed.add_scaled(&water, share);
            assert!((composed.exp().md() / measured.md() - 1.0).abs() < 0.1, "{share}");
            assert!((composed.exp().anisotropy() - measured.anisotropy()).abs() < 0.08, "{share}");
        }
    }
}
