//! The directions that a T1w itself suggests: fibres run along the white matter's edges and across the cortex.

use std::sync::Arc;

use glam::{Mat3, Vec3};

use crate::diffusion::Tensor;
use crate::volume::{Channels, MaskIndex, MaskedVolume, Spacings, Volume};

/// The matrices are traceless, in world axes, and shrink to zero where the image is flat.
#[derive(Clone, Copy)]
pub struct Structure {
    /// The structure tensor over about 2 mm: largest across an edge.
    pub near: Mat3,
    /// The same over about 5 mm.
    pub far: Mat3,
    /// The Hessian.
    pub curvature: Mat3,
    /// Towards brighter tissue, in voxels of the mask; up to one voxel long.
    pub uphill: Vec3,
}

/// Slopes below this, in white matter's brightness per millimetre, are noise.
const FAINT_SLOPE: f32 = 0.02;

/// `mask_index` lies on the coarse grid of the image.
pub fn local_structure(t1: &Volume<f32>, mask_index: Arc<MaskIndex>, spacings: Spacings) -> MaskedVolume<Structure> {
    let grid = mask_index.grid;
    let smooth = t1.blurred_mm(0.8);
    let ratio = spacings.ratio();
    let fine_mm = spacings.t1_mm as f32;
    let coarse_mm = spacings.diffusion_mm as f32;
    let last = Vec3::from(t1.grid.dims.map(|side| (side - 1) as f32));
    let squared_slopes = MaskedVolume::from_fn(mask_index.clone(), |_, voxel| {
        let mut sum = Tensor([0.0; 6]);
        for corner in 0..8 {
            let eighth = Vec3::from([0, 1, 2].map(|axis| 0.25 + 0.5 * (corner >> axis & 1) as f32));
            let fine = (ratio * (voxel + eighth)).as_ivec3().as_vec3().min(last);
            let [x, y, z] = smooth.differences(smooth.grid.index(fine.to_array().map(|i| i as usize)), fine);
            sum.add_scaled(&Tensor([x * x, y * y, z * z, x * y, x * z, y * z]), 0.125 / (fine_mm * fine_mm));
        }
        sum
    });
    let [near, far] = [1.3, 4.0].map(|sigma_mm| squared_slopes.blurred_mm(sigma_mm));
    let coarse = smooth.resampled(grid).blurred_mm(1.0);
    let slopes = Volume::from_fn(grid, |index, voxel| Vec3::from(coarse.differences(index, voxel)) / coarse_mm);

    let directions = grid.directions();
    let traceless = |matrix: Mat3| {
        let trace = matrix.x_axis.x + matrix.y_axis.y + matrix.z_axis.z;
        directions * (matrix - Mat3::IDENTITY * (trace / 3.0)) * directions.transpose()
    };
    let edge = |sum: Option<&Tensor>| {
        sum.map_or(Mat3::ZERO, |sum| traceless(sum.matrix()) / (3.0 * sum.md() + FAINT_SLOPE * FAINT_SLOPE))
    };
    MaskedVolume::from_fn(mask_index, |index, voxel| {
        let [x, y, z] = slopes.differences(index, voxel);
        let hessian = Mat3::from_cols(x, y, z);
        let curvature = traceless(0.5 / coarse_mm * (hessian + hessian.transpose()));
        Structure {
            near: edge(near.get(index)),
            far: edge(far.get(index)),
            curvature: curvature / curvature.to_cols_array().norm().hypot(0.4 * FAINT_SLOPE),
            uphill: slopes.data[index] / slopes.data[index].length().hypot(FAINT_SLOPE),
        }
    })
}
