//! The fibre directions of each voxel, from tensors or from ODF peaks.

use glam::{Vec3, Vec3A, Vec4};

use crate::diffusion::{Manifold, Odf, Tensor};
use crate::volume::{Field, Grid, Support};

/// The GFA of a constant-solid-angle ODF, per unit of FA, in typical white matter.
const GFA_PER_FA: f32 = 0.35;

/// Each voxel has `per_voxel` entries: a unit direction (zero for none) and the voxel's anisotropy on FA's scale.
pub struct Directions {
    support: std::sync::Arc<Support>,
    entries: Vec<Vec4>,
    per_voxel: usize,
}

impl Directions {
    pub fn of_tensors(tensors: &Field<Tensor>) -> Self {
        let principal = |tensor: &Tensor| {
            let eigen = tensor.eigen();
            if eigen.values.is_finite() { eigen.vectors.x_axis.extend(eigen.fa()) } else { Vec4::ZERO }
        };
        Self { support: tensors.support.clone(), entries: tensors.map(principal).values, per_voxel: 1 }
    }

    pub fn of_odfs(odfs: &Field<Odf>) -> Self {
        let peaks = |odf: &Odf| {
            let anisotropy = odf.anisotropy() / GFA_PER_FA;
            // No streamline goes where anisotropy is this low, and finding peaks is the slow part.
            let peaks = if anisotropy > 0.08 { odf.peaks() } else { [Vec3::ZERO; Odf::MAX_PEAKS] };
            peaks.map(|peak| peak.extend(anisotropy))
        };
        Self {
            support: odfs.support.clone(),
            entries: odfs.map(peaks).values.into_flattened(),
            per_voxel: Odf::MAX_PEAKS,
        }
    }

    pub fn grid(&self) -> &Grid {
        &self.support.grid
    }

    /// The grid indices of the voxels whose anisotropy reaches a threshold.
    pub(super) fn voxels_above(&self, threshold: f32) -> Vec<u32> {
        let voxels = self.support.indices().iter().zip(self.entries.chunks(self.per_voxel));
        voxels.filter(|(_, entries)| entries[0].w >= threshold).map(|(&index, _)| index).collect()
    }

    /// The strongest direction of the voxel that holds a point.
    pub(super) fn strongest(&self, voxel: Vec3) -> Option<Vec3A> {
        let slot = self.support.slot(self.grid().nearest_index(voxel)?)?;
        Vec3A::from_vec4(self.entries[slot * self.per_voxel]).try_normalize()
    }

    /// Blends, from each voxel around a point, the direction nearest to `heading` if it is within `min_cosine` of it.
    /// Gives that sum and the anisotropy, which counts only those voxels.
    #[inline(always)]
    pub(super) fn blend(&self, voxel: Vec3, heading: Vec3A, min_cosine: f32) -> (Vec3A, f32) {
        let (mut sum, mut anisotropy) = (Vec3A::ZERO, 0.0);
        self.support.for_each_neighbour(voxel, |slot, weight| {
            let entries = &self.entries[slot * self.per_voxel..][..self.per_voxel];
            let (mut nearest, mut cosine) = (entries[0], Vec3A::from_vec4(entries[0]).dot(heading));
            for &entry in &entries[1..] {
                let other = Vec3A::from_vec4(entry).dot(heading);
                if other.abs() > cosine.abs() {
                    (nearest, cosine) = (entry, other);
                }
            }
            let strength = if cosine.abs() >= min_cosine { weight * nearest.w } else { 0.0 };
            sum += Vec3A::from_vec4(nearest) * strength.copysign(cosine);
            anisotropy += strength;
        });
        (sum, anisotropy)
    }
}
