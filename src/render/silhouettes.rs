//! Small ODF glyphs, each as its outline in one quad. A mesh would have about as many triangles as the glyph has pixels.

use std::array::from_fn;
use std::f32::consts::PI;

use bytemuck::{Pod, Zeroable};
use glam::{Mat3, Vec2, Vec3};

use super::glyphs::drawn_range;
use crate::diffusion::sh::Sampler;
use crate::diffusion::{Density, Fod};

/// Over half a turn, since an ODF is the same in opposite directions.
const AZIMUTHS: usize = 12;
/// Out of the picture's plane. A steeper direction could widen the outline only where it is a dot.
const ELEVATIONS_DEGREES: [f32; 7] = [0.0, 20.0, -20.0, 40.0, -40.0, 62.0, -62.0];
/// Those, and the way to the viewer.
const SAMPLES: usize = AZIMUTHS * ELEVATIONS_DEGREES.len() + 1;
const WAVES: usize = 4;

/// `Glyph` in `silhouette.wgsl`. Lengths are in millimetres.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Silhouette {
    centre: Vec3,
    mean_radius: f32,
    /// What the radius has of the cosines of 2, 4, 6 and 8 times the angle in the picture; then of the sines.
    waves: [[f32; WAVES]; 2],
    /// Half the width and height of a box around it.
    extent: Vec2,
    colour: Vec3,
}

/// Finds outlines as one camera sees them.
pub struct Outlines {
    sampler: Sampler<{ Fod::TERMS }, SAMPLES>,
    /// For each azimuth: its direction in the picture, and each wave's cosine and sine there.
    azimuths: [(Vec2, [Vec2; WAVES]); AZIMUTHS],
    foreshortening: [f32; ELEVATIONS_DEGREES.len()],
    min_max: bool,
}

impl Silhouette {
    /// A round one, with no waves.
    pub fn ball(centre: Vec3, radius_mm: f32, colour: Vec3) -> Self {
        Self { centre, mean_radius: radius_mm, waves: [[0.0; WAVES]; 2], extent: Vec2::splat(radius_mm), colour }
    }
}

impl Outlines {
    /// `world_from_view` holds the camera's right, up and towards the viewer, in the axes of the ODFs.
    pub fn new(world_from_view: Mat3, min_max: bool) -> Self {
        let azimuths = from_fn(|azimuth| {
            let angle = PI * azimuth as f32 / AZIMUTHS as f32;
            (Vec2::from_angle(angle), from_fn(|wave| Vec2::from_angle(2.0 * (wave + 1) as f32 * angle)))
        });
        let tilts = ELEVATIONS_DEGREES.map(|degrees| Vec2::from_angle(degrees.to_radians()));
        let mut directions = [world_from_view.z_axis; SAMPLES];
        for (ring, tilt) in directions.chunks_exact_mut(AZIMUTHS).zip(tilts) {
            for (direction, (across, _)) in ring.iter_mut().zip(&azimuths) {
                *direction = world_from_view * (tilt.x * *across).extend(tilt.y);
            }
        }
        Self { sampler: Sampler::new(&directions), azimuths, foreshortening: tilts.map(|tilt| tilt.x), min_max }
    }

    /// `radius_mm` is that of the highest peak.
    pub fn of(&self, centre: Vec3, density: &Density, radius_mm: f32, colour: Vec3) -> Silhouette {
        /// The waves overshoot the samples by up to this share of the radius.
        const OVERSHOOT: f32 = 0.1;
        let samples = self.sampler.sample(&density.0);
        let (floor, highest) = drawn_range(&samples, self.min_max);
        let mut radii = [0.0_f32; AZIMUTHS];
        for (ring, foreshortening) in samples.chunks_exact(AZIMUTHS).zip(self.foreshortening) {
            for (radius, sample) in radii.iter_mut().zip(ring) {
                *radius = radius.max(foreshortening * radius_mm * (sample - floor) / (highest - floor));
            }
        }
        let mut glyph = Silhouette::ball(centre, 0.0, colour);
        for (radius, (across, waves)) in radii.into_iter().zip(&self.azimuths) {
            let share = radius / AZIMUTHS as f32;
            glyph.mean_radius += share;
            for (index, wave) in waves.iter().enumerate() {
                glyph.waves[0][index] += 2.0 * share * wave.x;
                glyph.waves[1][index] += 2.0 * share * wave.y;
            }
            glyph.extent = glyph.extent.max(radius * across.abs() + OVERSHOOT * radius_mm);
        }
        glyph
    }
}
