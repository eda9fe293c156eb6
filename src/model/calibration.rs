//! A few numbers that make predicted tensors look as one scanner's do.

use serde::{Deserialize, Serialize};

use crate::diffusion::{LogDomain, LogTensor, Manifold, Tensor};
use crate::error::{Result, fail};
use crate::volume::{Channels, MaskedVolume};

/// A scanner's blur, its bias in anisotropy and diffusivity, and the anisotropy that its noise adds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Calibration {
    /// The standard deviation of a Gaussian.
    pub blur_mm: f32,
    /// On the length of a log-tensor's anisotropic part.
    pub anisotropy_gain: f32,
    /// It is added to that length in quadrature, as noise is.
    pub noise_floor: f32,
    pub diffusivity_gain: f32,
}

impl Calibration {
    /// The one that changes nothing.
    pub const NONE: Self = Self { blur_mm: 0.0, anisotropy_gain: 1.0, noise_floor: 0.0, diffusivity_gain: 1.0 };
    /// No scanner is further off than this.
    pub const GAINS: [f32; 2] = [0.25, 4.0];

    /// Fails for numbers that no fit gives.
    pub fn check(&self) -> Result<()> {
        let gains = Self::GAINS[0]..=Self::GAINS[1];
        let is_sound = (0.0..=10.0).contains(&self.blur_mm)
            && (0.0..=2.0).contains(&self.noise_floor)
            && gains.contains(&self.anisotropy_gain)
            && gains.contains(&self.diffusivity_gain);
        if !is_sound {
            fail!("its calibration to a scanner is out of range");
        }
        Ok(())
    }

    /// The tensors as the scanner would give them.
    pub fn apply(&self, tensors: &MaskedVolume<Tensor>) -> MaskedVolume<Tensor> {
        self.blurred(tensors).map(|log| self.of_voxel(log))
    }

    /// The first step.
    pub fn blurred(&self, tensors: &MaskedVolume<Tensor>) -> MaskedVolume<LogTensor> {
        let logs = tensors.map(Manifold::log);
        if self.blur_mm > 0.0 { logs.blurred_mm(self.blur_mm) } else { logs }
    }

    /// The second, which turns no direction.
    pub fn of_voxel(&self, log: &LogTensor) -> Tensor {
        let anisotropic = log.anisotropic_part();
        let length = anisotropic.norm().max(1e-4);
        let mut changed = *log;
        changed.add_scaled(&anisotropic, (self.anisotropy_gain * length).hypot(self.noise_floor) / length - 1.0);
        changed.exp().scaled(self.diffusivity_gain)
    }
}
