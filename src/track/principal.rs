//! Following the principal direction of tensors.

use glam::{Affine3A, Mat4, Vec3A, Vec4};

use super::voxel_from_world;
use crate::diffusion::{Eigen, Tensor};
use crate::volume::{MaskedVolume, Volume, whole_and_floor};

/// cos 60°: a voxel whose direction is further than this from the heading belongs to another tract.
const MIN_COSINE: f32 = 0.5;
const STOP_FA: f32 = 0.12;

/// A field of principal directions and FA, laid out for quick interpolation.
pub struct Principal {
    /// By slot, the unit direction and FA; and then zeros.
    entries: Vec<Vec4>,
    /// Each voxel's entry, on the grid with a border of one. Voxels without data point to the zeros, so that
    /// interpolation needs no branches.
    slots: Volume<u32>,
    voxel_from_world: Affine3A,
    last_voxel: Vec3A,
}

impl Principal {
    /// Finds each tensor's main axis and FA. One that is not finite counts as no data.
    pub fn new(tensors: &MaskedVolume<Tensor>) -> Self {
        let entry =
            |eigen: &Eigen| if eigen.values.is_finite() { eigen.vectors.x_axis.extend(eigen.fa()) } else { Vec4::ZERO };
        let MaskedVolume { mask_index, values: mut entries } = Eigen::map(tensors, Tensor::matrix, entry);
        entries.push(Vec4::ZERO);
        let grid = mask_index.grid.window([-1; 3], mask_index.grid.dims.map(|n| n + 2));
        let slots = Volume::from_fn(grid, |_, voxel| {
            let index = mask_index.grid.checked_index(voxel.to_array().map(|i| i as isize - 1));
            index.and_then(|index| mask_index.slot(index)).unwrap_or(mask_index.len()) as u32
        });
        let last_voxel = Vec3A::from(grid.dims.map(|n| n as f32)) - 1.001;
        Self { entries, slots, voxel_from_world: voxel_from_world(&grid), last_voxel }
    }

    /// The direction of the voxel that holds a point.
    pub fn nearest(&self, point: Vec3A) -> Option<Vec3A> {
        let slot = self.slots.nearest(self.voxel_from_world.transform_point3a(point).into())?;
        Vec3A::from_vec4(self.entries[slot as usize]).try_normalize()
    }

    /// Blends the directions of the voxels around a point, by their FA. Only those near the heading count.
    #[inline(always)]
    pub fn follow(&self, point: Vec3A, heading: Vec3A, strictness: f32) -> Option<Vec3A> {
        let [nx, ny, _] = self.slots.grid.dims;
        let voxel = self.voxel_from_world.transform_point3a(point).max(Vec3A::ZERO).min(self.last_voxel);
        let ([x, y, z], low) = whole_and_floor(voxel);
        let [fx, fy, fz] = (voxel - low).to_array();
        let in_plane = Vec4::new(1.0 - fx, fx, 1.0 - fx, fx) * Vec4::new(1.0 - fy, 1.0 - fy, fy, fy);
        let first = x + nx * (y + ny * z);

        // Four voxels at a time, one in each lane. The columns are x, y, z and FA.
        let mut sums = Mat4::ZERO;
        for (at, weight) in [(first, 1.0 - fz), (first + nx * ny, fz)] {
            let entry = |index: usize| self.entries[self.slots.data[index] as usize];
            let lanes = Mat4::from_cols(entry(at), entry(at + 1), entry(at + nx), entry(at + nx + 1)).transpose();
            let cosines = lanes.x_axis * heading.x + lanes.y_axis * heading.y + lanes.z_axis * heading.z;
            let within = cosines.abs().cmpge(Vec4::splat(MIN_COSINE));
            let strengths = Vec4::select(within, in_plane * weight * lanes.w_axis, Vec4::ZERO);
            let signed = strengths.copysign(cosines);
            sums += Mat4::from_cols(lanes.x_axis * signed, lanes.y_axis * signed, lanes.z_axis * signed, strengths);
        }
        let sums = sums.transpose();
        let sum = (sums.x_axis + sums.y_axis) + (sums.z_axis + sums.w_axis);
        (sum.w >= strictness * STOP_FA).then(|| Vec3A::from_vec4(sum).normalize())
    }
}
