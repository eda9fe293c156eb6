//! A smooth map from one image's world space to another's.

use glam::{DAffine3, DVec3, Mat3, Vec3};

use crate::volume::{Channels, Grid, Volume};

/// x ↦ affine(x + displacement(x)).
#[derive(Clone, Debug)]
pub struct Warp {
    pub affine: DAffine3,
    /// In world millimetres.
    pub displacement: Volume<Vec3>,
}

impl Warp {
    /// With no displacement, which takes only one voxel of `grid`.
    pub fn from_affine(affine: DAffine3, grid: Grid) -> Self {
        Self { affine, displacement: Volume::filled(grid.window([0; 3], [1; 3]), Vec3::ZERO) }
    }

    /// The map from voxels of `from` to voxels of `to`.
    pub fn voxel_map(&self, from: &Grid, to: &Grid) -> impl Fn(Vec3) -> Vec3 + Sync + use<'_> {
        let displacement_from_voxel = self.displacement.grid.voxel_from(from);
        let to_from_voxel = to.voxel_from(&from.moved(self.affine));
        let to_from_offset = (to.world_from_voxel.matrix3.inverse() * self.affine.matrix3).as_mat3();
        #[inline(always)]
        move |voxel| {
            let offset = self.displacement.sample_clamped(displacement_from_voxel.transform_point3(voxel));
            to_from_voxel.transform_point3(voxel) + to_from_offset * offset
        }
    }

    /// For voxels of `from`: the warp's Jacobian, in world axes. Differences span `reach_mm` to each side.
    pub fn jacobian_map(&self, from: &Grid, reach_mm: f32) -> impl Fn(Vec3) -> Mat3 + Sync + use<'_> {
        let grid = &self.displacement.grid;
        let displacement_from_voxel = grid.voxel_from(from);
        let steps = grid.world_from_voxel.matrix3.inverse().as_mat3() * reach_mm;
        let linear = self.affine.matrix3.as_mat3();
        move |voxel| {
            let point = displacement_from_voxel.transform_point3(voxel);
            let slope = |step: Vec3| {
                (self.displacement.sample_clamped(point + step) - self.displacement.sample_clamped(point - step))
                    / (2.0 * reach_mm)
            };
            let gradient = Mat3::from_cols(slope(steps.x_axis), slope(steps.y_axis), slope(steps.z_axis));
            linear * (Mat3::IDENTITY + gradient)
        }
    }

    /// Brings an image from the far side of the warp onto `grid`.
    pub fn pull<T: Channels>(&self, image: &Volume<T>, grid: Grid) -> Volume<T> {
        let map = self.voxel_map(&grid, &image.grid);
        Volume::from_fn(grid, |_, voxel| image.sample(map(voxel)).unwrap_or(T::zeroed()))
    }

    /// The inverse, with its displacement on `grid`, which lies on the far side.
    pub fn inverse(&self, grid: Grid) -> Self {
        let affine = self.affine.inverse();
        let own_from_voxel = self.displacement.grid.voxel_from(&grid.moved(affine));
        let own_from_offset = self.displacement.grid.world_from_voxel.matrix3.inverse().as_mat3();
        let forward = self.affine.matrix3.as_mat3();
        let displacement = Volume::from_fn(grid, |_, voxel| {
            let point = own_from_voxel.transform_point3(voxel);
            let mut back = Vec3::ZERO;
            for _ in 0..40 {
                let miss = back + self.displacement.sample_clamped(point + own_from_offset * back);
                // Damped, so that it also converges where the warp more than doubles lengths.
                back -= 0.6 * miss;
                if miss.length_squared() < 0.05 * 0.05 {
                    break;
                }
            }
            forward * back
        });
        Self { affine, displacement }
    }
}

/// The centre of mass of an image, in world space.
pub fn centroid(weights: &Volume<f32>) -> DVec3 {
    let mut sum = DVec3::ZERO;
    let mut total = 0.0;
    for (index, &weight) in weights.data.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
        sum += weights.grid.point(index).as_dvec3() * f64::from(weight);
        total += f64::from(weight);
    }
    weights.grid.world((sum / f64::max(total, f64::MIN_POSITIVE)).as_vec3())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inverse_undoes_the_warp() {
        let grid = Grid::centred([30; 3], 2.0);
        let displacement =
            Volume::from_fn(grid, |_, v| Vec3::new((v.y * 0.2).sin(), (v.z * 0.3).cos(), (v.x * 0.25).sin()) * 3.0);
        let warp =
            Warp { affine: DAffine3::from_rotation_z(0.3) * DAffine3::from_scale(DVec3::splat(1.1)), displacement };
        let inverse = warp.inverse(grid);
        for start in [Vec3::new(12.0, 15.5, 17.0), Vec3::new(18.2, 11.0, 13.0)] {
            assert!(inverse.voxel_map(&grid, &grid)(warp.voxel_map(&grid, &grid)(start)).distance(start) < 0.1);
        }
    }

    #[test]
    fn jacobian_joins_the_affine_and_the_displacement() {
        let grid = Grid::centred([11; 3], 2.0).moved(DAffine3::from_rotation_y(0.5));
        let local = Mat3::from_rotation_z(0.2);
        let displacement = Volume::from_fn(grid, |_, v| (local - Mat3::IDENTITY) * grid.world(v).as_vec3());
        let warp = Warp { affine: DAffine3::from_rotation_x(0.4), displacement };
        assert!(warp.jacobian_map(&grid, 2.0)(Vec3::splat(5.0)).abs_diff_eq(Mat3::from_rotation_x(0.4) * local, 1e-4));
    }
}
