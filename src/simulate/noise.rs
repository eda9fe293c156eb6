//! Smooth random fields, from which shapes and textures are made.

use std::sync::LazyLock;

use glam::{Affine3A, Quat, Vec3, Vec4};
use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};

/// The generator of all that is simulated. A seed gives the same numbers on any machine.
pub type Random = ChaCha8Rng;

const SIDE: i32 = 32;

/// Standard normal values on a lattice that wraps round.
static LATTICE: LazyLock<Vec<Vec4>> = LazyLock::new(|| {
    let mut random = Random::seed_from_u64(0);
    (0..SIDE.pow(3)).map(|_| Vec4::from([(); 4].map(|()| random.sample(rand_distr::StandardNormal)))).collect()
});

/// Four independent fields, each with a mean of 0 and a standard deviation near 1.
#[derive(Clone, Copy)]
pub struct Noise {
    lattice_from_point: Affine3A,
    lattice: &'static [Vec4],
}

impl Noise {
    /// `scale_mm` is the distance over which the fields change.
    pub fn new(scale_mm: f32, random: &mut Random) -> Self {
        // Far from zero, so that a plain cast rounds down.
        let shift = (Vec3::from(random.random::<[f32; 3]>()) + 16.0) * SIDE as f32;
        let scale = Vec3::splat(scale_mm.recip());
        Self {
            lattice_from_point: Affine3A::from_scale_rotation_translation(scale, any_rotation(random), shift),
            lattice: &LATTICE,
        }
    }

    /// The four fields' values at a point.
    #[inline]
    pub fn at(&self, point: Vec3) -> Vec4 {
        /// Makes up for what interpolation takes from the variance.
        const GAIN: f32 = 1.56;
        let place = self.lattice_from_point.transform_point3a(point.into());
        let low = place.as_ivec3();
        let fraction = place - low.as_vec3a();
        let eased = fraction * fraction * (3.0 - 2.0 * fraction);
        let wrap = |i: i32| i & (SIDE - 1);
        let value = |x, y, z| self.lattice[(wrap(x) + SIDE * (wrap(y) + SIDE * wrap(z))) as usize];
        let row = |y, z| value(low.x, y, z).lerp(value(low.x + 1, y, z), eased.x);
        let plane = |z| row(low.y, z).lerp(row(low.y + 1, z), eased.y);
        GAIN * plane(low.z).lerp(plane(low.z + 1), eased.z)
    }
}

/// Four standard normal values that owe nothing to those of any other `key`.
#[inline]
pub fn speckle(key: u64) -> Vec4 {
    let mixed = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    LATTICE[((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40) as usize % LATTICE.len()]
}

/// Uniform over all rotations.
pub fn any_rotation(random: &mut Random) -> Quat {
    Quat::from_array([(); 4].map(|()| random.sample(rand_distr::StandardNormal))).normalize()
}

/// A point of the box between two corners.
pub fn point_between(low: [f32; 3], high: [f32; 3], random: &mut Random) -> Vec3 {
    Vec3::from([0, 1, 2].map(|axis| random.random_range(low[axis]..=high[axis])))
}

/// A value whose logarithm is uniform, as suits sizes.
pub fn size_between(low: f32, high: f32, random: &mut Random) -> f32 {
    random.random_range(low.ln()..=high.ln()).exp()
}

/// Zero, or with this `chance` a value up to `most`.
pub fn sometimes(chance: f64, most: f32, random: &mut Random) -> f32 {
    if random.random_bool(chance) { random.random_range(0.0..most) } else { 0.0 }
}
