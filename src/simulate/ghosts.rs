//! What a moving head and pulsing blood leave in a scan.

use std::f32::consts::TAU;

use glam::Vec3;
use rand::RngExt;

use super::noise::{Noise, Random, sometimes};

/// Ripples that follow the scalp, and bands across the phase-encoding axis.
pub struct Ghosts {
    /// As shares of the signal.
    ripples: f32,
    bands: f32,
    period_mm: f32,
    phase_axis: usize,
    unevenness: Noise,
}

impl Ghosts {
    /// Most scans have none.
    pub fn random(random: &mut Random) -> Self {
        let strength = sometimes(0.25, 0.1, random);
        Self {
            ripples: strength * random.random::<f32>(),
            bands: strength * random.random::<f32>(),
            period_mm: random.random_range(5.0..14.0),
            phase_axis: random.random_range(0..2),
            unevenness: Noise::new(random.random_range(20.0..45.0), random),
        }
    }

    /// What the signal is multiplied by, at a place so deep in the brain.
    pub fn gain(&self, place: Vec3, depth_mm: f32) -> f32 {
        if self.ripples + self.bands == 0.0 {
            return 1.0;
        }
        let noise = self.unevenness.at(place);
        let wave = |distance_mm: f32, shift: f32| (TAU * distance_mm / self.period_mm + 2.5 * shift).sin();
        1.0 + self.ripples * noise.x * wave(depth_mm, noise.y)
            + self.bands * noise.z * wave(place[self.phase_axis], noise.w)
    }
}
