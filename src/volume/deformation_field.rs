//! A map between two world spaces, as a table of where each point goes.

use glam::{DAffine3, Mat3, Vec3};

use super::{Grid, Volume};

/// At each voxel, a position in the other space, in world millimetres. This is MRtrix3's form of a warp.
#[derive(Clone, Debug, PartialEq)]
pub struct DeformationField(pub Volume<Vec3>);

impl DeformationField {
    /// The field that leaves every point of a grid where it is.
    pub fn identity(grid: Grid) -> Self {
        Self(Volume::from_fn(grid, |_, voxel| grid.world(voxel).as_vec3()))
    }

    /// The map from voxels of `from` to voxels of `to`, as far as the field reaches.
    pub fn voxel_map(&self, from: &Grid, to: &Grid) -> impl Fn(Vec3) -> Option<Vec3> + Sync + use<'_> {
        let field_from_voxel = self.0.grid.voxel_from(from);
        let to_from_world = to.voxel_from(&Grid::WORLD);
        move |voxel| Some(to_from_world.transform_point3(self.0.sample(field_from_voxel.transform_point3(voxel))?))
    }

    /// The map of world positions. What lies beyond the field goes where its border does.
    pub fn world_map(&self) -> impl Fn(Vec3) -> Vec3 + Sync + use<'_> {
        let field_from_world = self.0.grid.voxel_from(&Grid::WORLD);
        move |point| self.0.sample_clamped(field_from_world.transform_point3(point))
    }

    /// For voxels of `from`: the Jacobian in world axes, by differences across one of the field's own voxels.
    pub fn jacobian_map(&self, from: &Grid) -> impl Fn(Vec3) -> Mat3 + Sync + use<'_> {
        let field_from_voxel = self.0.grid.voxel_from(from);
        let field_from_offset = self.0.grid.world_from_voxel.matrix3.inverse().as_mat3();
        move |voxel| {
            let point = field_from_voxel.transform_point3(voxel);
            let slope =
                |axis: Vec3| self.0.sample_clamped(point + 0.5 * axis) - self.0.sample_clamped(point - 0.5 * axis);
            Mat3::from_cols(slope(Vec3::X), slope(Vec3::Y), slope(Vec3::Z)) * field_from_offset
        }
    }

    /// The same map after a change of the space that it starts in.
    pub fn with_source_moved(&self, new_from_old: DAffine3) -> Self {
        Self(Volume { grid: self.0.grid.moved(new_from_old), data: self.0.data.clone() })
    }

    /// The same map after a change of the space that it leads to.
    pub fn with_target_moved(&self, new_from_old: DAffine3) -> Self {
        Self(self.0.map(|position| new_from_old.transform_point3(position.as_dvec3()).as_vec3()))
    }
}
