//! What looks like a lesion and is normal.

use glam::Vec3;
use rand::RngExt;

use super::noise::{Random, sometimes};
use super::{Point, distance_to_course};
use crate::volume::ramp;

/// In many scans the corticospinal tract, the callosum or the brainstem is darker than other white matter.
pub struct Variants {
    motor_tract: f32,
    motor_tract_mm: f32,
    callosum: f32,
    brainstem: f32,
    /// The thin bright lining that a FLAIR shows along the ventricles.
    lining: f32,
}

impl Variants {
    /// Each variant is present only sometimes.
    pub fn random(random: &mut Random) -> Self {
        Self {
            motor_tract: sometimes(0.6, 0.14, random),
            motor_tract_mm: random.random_range(5.0..11.0),
            callosum: sometimes(0.3, 0.12, random),
            brainstem: sometimes(0.5, 0.16, random),
            lining: sometimes(0.7, 0.5, random),
        }
    }

    /// How much darker a point is in a T1w. In a FLAIR it is as much brighter.
    pub fn darkening(&self, point: &Point) -> f32 {
        const MOTOR_TRACT: [[f32; 3]; 5] =
            [[7., -24., -30.], [14., -18., -12.], [23., -17., 8.], [25., -21., 30.], [20., -27., 55.]];
        const BRAINSTEM: [[f32; 3]; 3] = [[0., -42., -60.], [0., -28., -32.], [0., -23., -10.]];
        let white = point.truth.shares.white;
        if white == 0.0 {
            return 0.0;
        }
        let place = point.source.with_x(point.source.x.abs());
        let motor_tract = ramp(distance_to_course(place, &MOTOR_TRACT), self.motor_tract_mm, 0.2 * self.motor_tract_mm);
        let brainstem = ramp(distance_to_course(place, &BRAINSTEM), 20.0, 10.0);
        let callosum = ramp(((place - Vec3::new(0.0, -8.0, 16.0)) / Vec3::new(18.0, 52.0, 26.0)).length(), 1.1, 0.7);
        white * (self.motor_tract * motor_tract).max(self.brainstem * brainstem).max(self.callosum * callosum)
    }

    /// How much brighter a point is in a FLAIR for lying beside a ventricle.
    pub fn lining(&self, point: &Point) -> f32 {
        self.lining * ramp(point.to_ventricle_mm, 3.5, 1.0) * (1.0 - point.truth.shares.fluid)
    }
}
