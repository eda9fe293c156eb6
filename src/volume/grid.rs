//! Where voxels lie in world space (RAS, millimetres).

use glam::{Affine3A, DAffine3, DMat3, DVec3, Mat3, Vec3, Vec3A};
use serde::{Deserialize, Serialize};

use super::dense::whole_and_floor;

/// A lattice of voxel centres. The first axis runs fastest in memory.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grid {
    pub dims: [usize; 3],
    pub world_from_voxel: DAffine3,
}

impl Grid {
    /// The grid whose voxel coordinates are world millimetres.
    pub const WORLD: Self = Self { dims: [1; 3], world_from_voxel: DAffine3::IDENTITY };

    /// A world-aligned grid whose middle is the origin.
    #[cfg(test)]
    pub fn centred(dims: [usize; 3], spacing_mm: f64) -> Self {
        let middle = DVec3::from(dims.map(|n| (n - 1) as f64 / 2.0));
        let world_from_voxel = DAffine3::from_scale(DVec3::splat(spacing_mm)) * DAffine3::from_translation(-middle);
        Self { dims, world_from_voxel }
    }

    /// How many voxels it has.
    pub fn len(&self) -> usize {
        self.dims.iter().product()
    }

    /// A voxel's place in memory. The voxel is not checked.
    #[inline(always)]
    pub fn index(&self, [x, y, z]: [usize; 3]) -> usize {
        x + self.dims[0] * (y + self.dims[1] * z)
    }

    /// A voxel's place in memory, or `None` outside the grid.
    #[inline(always)]
    pub fn checked_index(&self, voxel: [isize; 3]) -> Option<usize> {
        let voxel = voxel.map(|i| i as usize);
        (voxel[0] < self.dims[0] && voxel[1] < self.dims[1] && voxel[2] < self.dims[2]).then(|| self.index(voxel))
    }

    /// The voxel at this place in memory.
    #[inline(always)]
    pub fn voxel(&self, index: usize) -> [usize; 3] {
        let row = index / self.dims[0];
        [index % self.dims[0], row % self.dims[1], row / self.dims[1]]
    }

    /// [`Self::voxel`] as a point.
    #[inline(always)]
    pub fn point(&self, index: usize) -> Vec3 {
        let [x, y, z] = self.voxel(index);
        Vec3::new(x as i32 as f32, y as i32 as f32, z as i32 as f32)
    }

    /// Voxel coordinates as world millimetres.
    pub fn world(&self, voxel: Vec3) -> DVec3 {
        self.world_from_voxel.transform_point3(voxel.as_dvec3())
    }

    /// A point of the world as voxel coordinates, not rounded.
    pub fn voxel_at(&self, world: DVec3) -> Vec3 {
        self.world_from_voxel.inverse().transform_point3(world).as_vec3()
    }

    /// The length of a voxel along each of its axes.
    pub fn spacing_mm(&self) -> DVec3 {
        let axes = self.world_from_voxel.matrix3;
        DVec3::new(axes.x_axis.length(), axes.y_axis.length(), axes.z_axis.length())
    }

    /// Exact for sheared voxels too.
    pub fn voxel_volume_mm3(&self) -> f64 {
        self.world_from_voxel.matrix3.determinant().abs()
    }

    /// The voxel axes as orthonormal world directions; a reflection where the grid is left-handed.
    pub fn directions(&self) -> Mat3 {
        polar_rotation((self.world_from_voxel.matrix3 * DMat3::from_diagonal(self.spacing_mm().recip())).as_mat3())
    }

    /// The sides, by way of `i32`, which converts in one instruction.
    #[inline(always)]
    pub(super) fn size(&self) -> Vec3A {
        Vec3A::new(self.dims[0] as i32 as f32, self.dims[1] as i32 as f32, self.dims[2] as i32 as f32)
    }

    /// Whether a point lies within some voxel.
    #[inline(always)]
    pub fn contains(&self, voxel: Vec3) -> bool {
        let voxel = Vec3A::from(voxel);
        (voxel.cmpge(Vec3A::splat(-0.5)) & voxel.cmple(self.size() - 0.5)).all()
    }

    /// The voxel that holds a point.
    #[inline(always)]
    pub fn nearest_index(&self, voxel: Vec3) -> Option<usize> {
        if !self.contains(voxel) {
            return None;
        }
        let [x, y, z] = whole_and_floor(Vec3A::from(voxel) + 0.5).0;
        let [nx, ny, nz] = self.dims;
        Some(self.index([x.min(nx - 1), y.min(ny - 1), z.min(nz - 1)]))
    }

    /// Maps `other`'s voxel coordinates to this grid's.
    pub fn voxel_from(&self, other: &Grid) -> Affine3A {
        let map = self.world_from_voxel.inverse() * other.world_from_voxel;
        Affine3A::from_mat3_translation(map.matrix3.as_mat3(), map.translation.as_vec3())
    }

    /// Whether both grids put the same voxels in the same places, to a hundredth of a voxel.
    pub fn matches(&self, other: &Grid) -> bool {
        let map = self.voxel_from(other);
        self.dims == other.dims && self.corners().all(|corner| map.transform_point3(corner).distance(corner) < 0.01)
    }

    /// Whether `other` is a box of the same voxels, perhaps with its axes in another order, so that nothing need be
    /// interpolated between the two.
    pub fn shares_lattice_with(&self, other: &Grid) -> bool {
        // In voxels. Headers hold their transforms as `f32`, and a scanner's 1 mm may be right to only five digits.
        let rounding = 1e-3 + 2e-5 * self.size().max(other.size()).max_element();
        let map = self.voxel_from(other);
        let steps = [0, 1, 2].map(|axis| map.matrix3.col(axis).round());
        let exact = Affine3A::from_cols(steps[0], steps[1], steps[2], map.translation.round());
        let agrees = |corner| map.transform_point3(corner).abs_diff_eq(exact.transform_point3(corner), rounding);
        steps.iter().all(|step| step.length_squared() == 1.0) && other.corners().all(agrees)
    }

    /// The outer corners of the field of view, in voxel coordinates.
    pub fn corners(&self) -> impl Iterator<Item = Vec3> {
        let dims = self.dims;
        (0..8).map(move |bits| Vec3::from([0, 1, 2].map(|a| (dims[a] * (bits >> a & 1)) as f32 - 0.5)))
    }

    /// The same voxels after a change of world space.
    pub fn moved(&self, new_from_old: DAffine3) -> Grid {
        Grid { dims: self.dims, world_from_voxel: new_from_old * self.world_from_voxel }
    }

    /// The same field of view and axes, with cubic voxels of another size.
    pub fn with_spacing(&self, spacing_mm: f64) -> Grid {
        let step = spacing_mm / self.spacing_mm();
        let dims = [0, 1, 2].map(|a| (self.dims[a] as f64 / step[a] - 1e-3).ceil().max(1.0) as usize);
        let old_from_new = DAffine3::from_mat3_translation(DMat3::from_diagonal(step), 0.5 * step - 0.5);
        Grid { dims, world_from_voxel: self.world_from_voxel * old_from_new }
    }

    /// The same voxels, ordered so that the axes point as nearly as they can to the right, front and top.
    pub fn canonical(&self) -> Grid {
        const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
        let directions = self.directions();
        let agreement = |order: &[usize; 3]| (0..3).map(|a| directions.col(order[a])[a].abs()).sum::<f32>();
        let order = ORDERS.into_iter().max_by(|a, b| agreement(a).total_cmp(&agreement(b))).unwrap_or(ORDERS[0]);
        let mut old_from_new = DAffine3::ZERO;
        for (new, old) in order.into_iter().enumerate() {
            let flipped = directions.col(old)[new] < 0.0;
            old_from_new.matrix3.col_mut(new)[old] = if flipped { -1.0 } else { 1.0 };
            old_from_new.translation[old] = if flipped { (self.dims[old] - 1) as f64 } else { 0.0 };
        }
        Grid { dims: order.map(|a| self.dims[a]), world_from_voxel: self.world_from_voxel * old_from_new }
    }

    /// A box of this lattice, which may reach outside the grid.
    pub fn window(&self, start: [isize; 3], dims: [usize; 3]) -> Grid {
        let shift = DAffine3::from_translation(DVec3::from(start.map(|i| i as f64)));
        Grid { dims, world_from_voxel: self.world_from_voxel * shift }
    }

    /// The smallest box of this lattice that covers `other`, with sides that are multiples of `multiple`.
    pub fn covering(&self, other: &Grid, multiple: usize) -> Grid {
        let map = self.voxel_from(other);
        let corners = || other.corners().map(|corner| map.transform_point3(corner));
        let low = (corners().fold(Vec3::INFINITY, Vec3::min) + 0.51).floor();
        let high = (corners().fold(Vec3::NEG_INFINITY, Vec3::max) + 0.49).floor();
        let dims = (high - low + 1.0).to_array().map(|n| (n as usize).max(1).next_multiple_of(multiple));
        self.window(low.to_array().map(|i| i as isize), dims)
    }
}

/// The world-aligned box around some points; an empty one at the origin for none.
pub fn enclose(points: impl Iterator<Item = DVec3>) -> [DVec3; 2] {
    points.map(|point| [point; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).unwrap_or_default()
}

/// The orthogonal factor of a matrix's polar decomposition, by Newton's iteration.
pub fn polar_rotation(matrix: Mat3) -> Mat3 {
    let mut rotation = matrix;
    for _ in 0..20 {
        let determinant = rotation.determinant().abs();
        if determinant.is_nan() || determinant < 1e-12 {
            return Mat3::IDENTITY;
        }
        let next = 0.5 * (rotation + rotation.inverse().transpose());
        if next.abs_diff_eq(rotation, 1e-4) {
            return next;
        }
        rotation = next;
    }
    rotation
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scanner_s_millimetre_is_the_lattice_of_a_true_one() {
        let shares = |spacing_mm| {
            let scan = Grid::centred([170, 256, 256], spacing_mm);
            scan.shares_lattice_with(&scan.with_spacing(1.0))
        };
        assert!(shares(1.000_01));
        assert!(!shares(1.000_1));
    }

    #[test]
    fn canonical_grid_undoes_any_axis_order() {
        let tilt = DAffine3::from_rotation_x(0.3);
        let upright = Grid::centred([4, 5, 6], 2.0).moved(tilt);
        let shuffle = DAffine3::from_cols(-DVec3::Y, DVec3::Z, -DVec3::X, DVec3::new(3.0, 4.0, 0.0));
        let stored = Grid { dims: [5, 6, 4], world_from_voxel: upright.world_from_voxel * shuffle };
        assert!(!stored.matches(&upright));
        assert!(stored.canonical().matches(&upright));
    }

    #[test]
    fn new_spacing_keeps_the_field_of_view() {
        let fine = Grid::centred([8, 6, 4], 1.0);
        assert!(fine.with_spacing(2.0).matches(&Grid::centred([4, 3, 2], 2.0)));
        assert!(fine.covering(&fine.with_spacing(2.0), 1).matches(&fine));
    }

    #[test]
    fn polar_rotation_removes_stretch() {
        let rotation = Mat3::from_rotation_y(0.7);
        let stretched = rotation * Mat3::from_diagonal(Vec3::new(3.0, 0.5, 1.0));
        assert!(polar_rotation(stretched).abs_diff_eq(rotation, 1e-5));
        assert_eq!(polar_rotation(Mat3::ZERO), Mat3::IDENTITY);
    }
}
