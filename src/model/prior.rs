//! A population's mean diffusion in template space.

use std::sync::Arc;

use crate::diffusion::{Deformation, LogDomain, LogOdf, LogTensor, Target};
use crate::register::Warp;
use crate::volume::{Channels, MaskIndex, MaskedVolume};

/// Log-domain values: ODFs for ODFs, and tensors for every other target. In a model with tissue networks they are of
/// white matter alone, with the water and grey matter of each person's voxels taken out.
#[derive(Debug, PartialEq)]
pub struct Prior {
    pub mask_index: Arc<MaskIndex>,
    pub values: Vec<f32>,
    /// How much data lies behind each voxel, so that more people can be averaged in. The first release kept none.
    pub weights: Option<Vec<f32>>,
}

impl Prior {
    /// The warp's Jacobian is measured across this distance to each side, which evens out its noise.
    pub const JACOBIAN_REACH_MM: f32 = 8.0;

    /// The numbers in each voxel of a target's prior.
    pub fn channels_for(target: Target) -> usize {
        if target == Target::Odf { LogOdf::COUNT } else { LogTensor::COUNT }
    }

    /// From log-domain values, and one weight for each voxel.
    pub fn new<L: LogDomain>(field: MaskedVolume<L>, weights: Vec<f32>) -> Self {
        Self {
            mask_index: field.mask_index,
            values: bytemuck::cast_slice(&field.values).to_vec(),
            weights: Some(weights),
        }
    }

    /// A copy of the values as `L`, which must be the type that they were stored as.
    pub fn field<L: LogDomain>(&self) -> MaskedVolume<L> {
        MaskedVolume {
            mask_index: self.mask_index.clone(),
            values: bytemuck::cast_slice::<f32, L>(&self.values).to_vec(),
        }
    }

    /// What the warp from the template does at some voxels of a person's brain. It is the same for every prior.
    pub fn deformations(template_from_subject: &Warp, mask_index: Arc<MaskIndex>) -> MaskedVolume<Deformation> {
        let jacobian = template_from_subject.jacobian_map(&mask_index.grid, Self::JACOBIAN_REACH_MM);
        MaskedVolume::from_fn(mask_index, |_, voxel| jacobian(voxel).inverse().into())
    }

    /// The prior warped and reoriented onto the voxels of some [`Self::deformations`].
    pub fn warped<L: LogDomain>(
        &self,
        template_from_subject: &Warp,
        deformations: &MaskedVolume<Deformation>,
    ) -> MaskedVolume<L> {
        let prior = self.field::<L>();
        let position = template_from_subject.voxel_map(deformations.grid(), prior.grid());
        let sample = |_, voxel| prior.sample_with_coverage(position(voxel)).0;
        L::all_deformed(&MaskedVolume::from_fn(deformations.mask_index.clone(), sample), deformations)
    }
}
