//! One diffusion scan of a person, aligned to their T1w.

use crate::diffusion::{Fod, LogOdf, LogTensor};
use crate::volume::MaskedVolume;

/// Diffusion data on the anatomy's coarse grid, inside the brain.
#[derive(Clone)]
pub struct AlignedDwi {
    pub tensors: MaskedVolume<LogTensor>,
    /// In the same mask; absent where only tensors were given.
    pub odfs: Option<MaskedVolume<LogOdf>>,
    /// Likewise; absent too unless [`Preparation::deconvolve`] asked for them.
    pub fods: Option<MaskedVolume<Fod>>,
    /// The side of a cube with the volume of the scan's own voxel.
    pub voxel_mm: f32,
    /// The local correlation with the T1w after rigid alignment.
    pub alignment: f32,
}
