//! Where the head was in one volume, and how far that is from where it should be.

use glam::{DAffine3, DMat3, DQuat, DVec3};

use crate::register::centroid;
use crate::volume::Volume;

/// Both parts are transforms of world space.
#[derive(Clone, Copy, Debug)]
pub struct Pose {
    /// The head's rigid motion.
    pub head: DAffine3,
    /// The shear and stretch along the phase-encoding axis that eddy currents then add (Jezzard 1998).
    pub eddy: DAffine3,
}

impl Pose {
    /// No motion and no eddy currents.
    pub const IDENTITY: Self = Self { head: DAffine3::IDENTITY, eddy: DAffine3::IDENTITY };

    /// From a point of the still head to where the volume shows it.
    pub fn scanned_from_head(&self) -> DAffine3 {
        self.eddy * self.head
    }

    /// The angle by which the head has turned.
    pub fn degrees(&self) -> f64 {
        DQuat::from_mat3(&self.head.matrix3).normalize().angle_between(DQuat::IDENTITY).to_degrees()
    }
}

/// The place and size of the brain. Steps of a registration are measured by how far they move it.
pub struct BrainFrame {
    pub centre: DVec3,
    /// The root mean square distance of its voxels from the centre.
    pub radius_mm: f64,
}

impl BrainFrame {
    /// Of a mask, which must not be empty.
    pub fn of(brain: &Volume<bool>) -> Self {
        let centre = centroid(&brain.as_weights());
        let inside = (0..brain.data.len()).filter(|&index| brain.data[index]);
        let squares: f64 = inside.map(|index| brain.grid.world(brain.grid.point(index)).distance_squared(centre)).sum();
        Self { centre, radius_mm: (squares / brain.count() as f64).sqrt() }
    }

    /// The root mean square distance by which a transform moves a ball of this extent (Jenkinson 1999).
    pub fn displacement_mm(&self, transform: DAffine3) -> f64 {
        let shift = transform.transform_point3(self.centre) - self.centre;
        let squares: f64 = (transform.matrix3 - DMat3::IDENTITY).to_cols_array().iter().map(|x| x * x).sum();
        (shift.length_squared() + squares * self.radius_mm.powi(2) / 3.0).sqrt()
    }

    /// A shift, and a turn about the centre that is given in millimetres at the radius.
    pub fn rigid(&self, shift: DVec3, turn: DVec3) -> DAffine3 {
        let rotation = DMat3::from_quat(DQuat::from_scaled_axis(turn / self.radius_mm));
        DAffine3::from_mat3_translation(rotation, self.centre + shift - rotation * self.centre)
    }

    /// What [`Self::rigid`] would make this motion of.
    pub fn shift_and_turn(&self, motion: DAffine3) -> [DVec3; 2] {
        let turn = DQuat::from_mat3(&motion.matrix3).normalize().to_scaled_axis();
        [motion.transform_point3(self.centre) - self.centre, turn * self.radius_mm]
    }

    /// A displacement along `direction` that is zero at the centre, and `slopes` millimetres at the radius on each axis.
    pub fn shear(&self, direction: DVec3, slopes: DVec3) -> DAffine3 {
        let slopes = slopes / self.radius_mm;
        let change = DMat3::from_cols(direction * slopes.x, direction * slopes.y, direction * slopes.z);
        DAffine3::from_mat3_translation(DMat3::IDENTITY + change, -(change * self.centre))
    }
}
