//! The fibre directions of each voxel, from tensors or from ODF peaks.

use glam::{Mat4, Vec3, Vec3A, Vec4};

use crate::diffusion::{GFA_PER_FA, Manifold, Odf, Tensor};
use crate::volume::{Field, Grid, Support, Volume};

/// Each voxel has `per_voxel` entries: a unit direction (zero for none) and the voxel's anisotropy on FA's scale.
pub struct Directions {
    support: std::sync::Arc<Support>,
    /// By slot, and then one voxel's worth of zeros.
    entries: Vec<Vec4>,
    per_voxel: usize,
    /// Where each voxel's entries start, on the grid with a border of one. Voxels without data point to the zeros, so
    /// that interpolation needs no branches.
    starts: Volume<u32>,
}

impl Directions {
    fn new<const N: usize>(field: Field<[Vec4; N]>) -> Self {
        let (support, mut entries) = (field.support, field.values.into_flattened());
        entries.extend([Vec4::ZERO; N]);
        let starts = Volume::from_fn(support.grid.window([-1; 3], support.grid.dims.map(|n| n + 2)), |_, voxel| {
            let index = support.grid.checked_index(voxel.to_array().map(|i| i as isize - 1));
            (N * index.and_then(|index| support.slot(index)).unwrap_or(support.len())) as u32
        });
        Self { support, entries, per_voxel: N, starts }
    }

    pub fn of_tensors(tensors: &Field<Tensor>) -> Self {
        let principal = |tensor: &Tensor| {
            let eigen = tensor.eigen();
            [if eigen.values.is_finite() { eigen.vectors.x_axis.extend(eigen.fa()) } else { Vec4::ZERO }]
        };
        Self::new(tensors.map(principal))
    }

    pub fn of_odfs(odfs: &Field<Odf>) -> Self {
        let peaks = |odf: &Odf| {
            let anisotropy = odf.anisotropy() / GFA_PER_FA;
            // No streamline goes where anisotropy is this low, and finding peaks is the slow part.
            let peaks = if anisotropy > 0.08 { odf.peaks() } else { [Vec3::ZERO; Odf::MAX_PEAKS] };
            peaks.map(|peak| peak.extend(anisotropy))
        };
        Self::new(odfs.map(peaks))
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
    pub(super) fn blend(&self, voxel: Vec3A, heading: Vec3A, min_cosine: f32) -> (Vec3A, f32) {
        let [nx, ny, nz] = self.starts.grid.dims;
        let last = Vec3A::from([nx, ny, nz].map(|n| n as i32 as f32)) - 1.001;
        let point = (voxel + 1.0).max(Vec3A::ZERO).min(last);
        let low = point.as_ivec3();
        let [fx, fy, fz] = (point - low.as_vec3a()).to_array();
        let in_plane = Vec4::new(1.0 - fx, fx, 1.0 - fx, fx) * Vec4::new(1.0 - fy, 1.0 - fy, fy, fy);
        let first = low.x as usize + nx * (low.y as usize + ny * low.z as usize);

        // Four voxels at a time, one in each lane. The columns are x, y, z and anisotropy.
        let mut sums = Mat4::ZERO;
        for (at, weight) in [(first, 1.0 - fz), (first + nx * ny, fz)] {
            let starts = [at, at + 1, at + nx, at + nx + 1].map(|index| self.starts.data[index] as usize);
            let entries = |entry: usize| {
                let [a, b, c, d] = starts.map(|start| self.entries[start + entry]);
                let lanes = Mat4::from_cols(a, b, c, d).transpose();
                (lanes, lanes.x_axis * heading.x + lanes.y_axis * heading.y + lanes.z_axis * heading.z)
            };
            let (mut nearest, mut cosines) = entries(0);
            for (other, other_cosines) in (1..self.per_voxel).map(entries) {
                let better = other_cosines.abs().cmpgt(cosines.abs());
                let pick = |column| Vec4::select(better, other.col(column), nearest.col(column));
                nearest = Mat4::from_cols(pick(0), pick(1), pick(2), pick(3));
                cosines = Vec4::select(better, other_cosines, cosines);
            }
            let within = cosines.abs().cmpge(Vec4::splat(min_cosine));
            let strengths = Vec4::select(within, in_plane * weight * nearest.w_axis, Vec4::ZERO);
            let signed = strengths.copysign(cosines);
            sums +=
                Mat4::from_cols(nearest.x_axis * signed, nearest.y_axis * signed, nearest.z_axis * signed, strengths);
        }
        let sums = sums.transpose();
        let sum = (sums.x_axis + sums.y_axis) + (sums.z_axis + sums.w_axis);
        (Vec3A::from_vec4(sum), sum.w)
    }
}
