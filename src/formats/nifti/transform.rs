//! Choosing one voxel-to-world transform from the two that a NIfTI header may hold.

use glam::{DAffine3, DMat3, DQuat, DVec3};

use crate::volume::Grid;

/// A header's qform and sform, as they are stored.
pub struct Transforms {
    /// qfac, then the three voxel sizes.
    pub pixdim: [f64; 4],
    pub units: i32,
    pub qform_code: i32,
    pub sform_code: i32,
    pub quaternion: [f64; 3],
    pub qform_offset: [f64; 3],
    pub sform_rows: [[f64; 4]; 3],
}

impl Transforms {
    /// Also says whether the header gave a transform at all.
    pub fn world_from_voxel(&self, dims: [usize; 3], warn: &mut dyn FnMut(&str)) -> (DAffine3, bool) {
        let usable = |map: &DAffine3| map.is_finite() && map.matrix3.determinant().is_normal();
        let qform = (self.qform_code > 0).then(|| self.qform()).filter(usable);
        let sform = (self.sform_code > 0).then(|| self.sform()).filter(usable);
        let chosen = match (sform, qform) {
            (Some(sform), Some(qform)) => {
                let grid = |world_from_voxel| Grid { dims, world_from_voxel };
                let map = grid(sform).voxel_from(&grid(qform));
                if grid(sform).corners().any(|corner| map.transform_point3(corner).distance(corner) > 0.5) {
                    warn("its sform and qform disagree; using the sform");
                }
                sform
            }
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => DAffine3::from_scale(self.voxel_size()),
        };
        let mm_per_unit = match self.units & 7 {
            1 => 1000.0,
            3 => 0.001,
            _ => 1.0,
        };
        (DAffine3::from_scale(DVec3::splat(mm_per_unit)) * chosen, sform.or(qform).is_some())
    }

    fn voxel_size(&self) -> DVec3 {
        DVec3::from_slice(&self.pixdim[1..]).map(|size| if size.is_normal() { size.abs() } else { 1.0 })
    }

    fn qform(&self) -> DAffine3 {
        let [b, c, d] = self.quaternion;
        let rotation = DQuat::from_xyzw(b, c, d, (1.0 - b * b - c * c - d * d).max(0.0).sqrt()).normalize();
        let handedness = DVec3::new(1.0, 1.0, if self.pixdim[0] < 0.0 { -1.0 } else { 1.0 });
        let axes = DMat3::from_quat(rotation) * DMat3::from_diagonal(self.voxel_size() * handedness);
        DAffine3::from_mat3_translation(axes, self.qform_offset.into())
    }

    fn sform(&self) -> DAffine3 {
        DAffine3::from_cols_array_2d(&std::array::from_fn(|column| self.sform_rows.map(|row| row[column])))
    }
}
