//! The chance of a fibre along each direction, where its logarithm is a series of order 4.

use std::sync::LazyLock;

use glam::Vec3;

use super::cues::along;
use crate::diffusion::{LogOdf, Peak, sh};
use crate::volume::Channels;

const SAMPLES: usize = 96;

struct Sphere {
    directions: Vec<Vec3>,
    /// The same, an axis at a time.
    coordinates: [[f32; SAMPLES]; 3],
    /// Each term at every direction.
    terms: [[f32; SAMPLES]; LogOdf::COUNT],
}

static SPHERE: LazyLock<Sphere> = LazyLock::new(|| {
    let directions = sh::hemisphere(SAMPLES);
    let coordinates = [0, 1, 2].map(|axis| std::array::from_fn(|i| directions[i][axis]));
    Sphere {
        coordinates,
        terms: std::array::from_fn(|term| std::array::from_fn(|i| along(directions[i]).0[term])),
        directions,
    }
});

/// They sum to 1.
pub struct Chances([f32; SAMPLES]);

impl Chances {
    pub fn of(logarithm: &LogOdf) -> Self {
        let mut logs = [0.0; SAMPLES];
        for (term, &weight) in SPHERE.terms.iter().zip(&logarithm.0) {
            logs.add_scaled(term, weight);
        }
        let highest = logs.iter().copied().fold(f32::MIN, f32::max);
        let odds = logs.map(|log| (log - highest).exp());
        Self(odds.scaled(odds.iter().sum::<f32>().recip()))
    }

    /// The expected harmonics of a fibre's direction, which is the slope of the normaliser's logarithm.
    pub fn mean_harmonics(&self) -> LogOdf {
        LogOdf(SPHERE.terms.each_ref().map(|term| inner(term, &self.0)))
    }

    /// With none left near an axis.
    pub fn away_from(&self, axis: Vec3) -> Self {
        /// cos 50°.
        const NEAREST: f32 = 0.64;
        Self(std::array::from_fn(|i| if SPHERE.directions[i].dot(axis).abs() < NEAREST { self.0[i] } else { 0.0 }))
    }

    /// The best guess, between the samples, by mean shift from the likeliest.
    pub fn likeliest(&self) -> Vec3 {
        let best = (0..SAMPLES).max_by(|&a, &b| self.0[a].total_cmp(&self.0[b])).unwrap_or(0);
        let mut axis = SPHERE.directions[best];
        for _ in 0..3 {
            let [x, y, z] = &SPHERE.coordinates;
            // An odd power turns each sample to the axis's own side.
            let pulls: [f32; SAMPLES] =
                std::array::from_fn(|i| self.0[i] * (x[i] * axis.x + y[i] * axis.y + z[i] * axis.z).powi(11));
            axis = Vec3::from([x, y, z].map(|coordinate| inner(coordinate, &pulls))).normalize_or(axis);
        }
        axis
    }

    /// The chance that the fibre is close enough to an axis to count as found.
    pub fn near(&self, axis: Vec3) -> f32 {
        /// Of the cosine: a soft edge hides where the samples lie.
        const EDGE: f32 = 0.06;
        let least = Peak::SAME_FIBRE_DEGREES.to_radians().cos();
        let inside = |direction: &Vec3| crate::volume::ramp(direction.dot(axis).abs(), least - EDGE, least + EDGE);
        SPHERE.directions.iter().zip(&self.0).map(|(direction, chance)| chance * inside(direction)).sum()
    }
}

/// Summed in lanes, which the compiler makes one vector of.
fn inner(a: &[f32; SAMPLES], b: &[f32; SAMPLES]) -> f32 {
    const LANES: usize = 8;
    let mut sums = [0.0; LANES];
    for (a, b) in a.as_chunks::<LANES>().0.iter().zip(b.as_chunks::<LANES>().0) {
        for lane in 0..LANES {
            sums[lane] += a[lane] * b[lane];
        }
    }
    sums.iter().sum()
}
