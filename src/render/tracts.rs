//! Streamlines as lines and as tubes.

use bytemuck::{Pod, Zeroable};
use glam::{Affine3A, Vec3};
use rayon::prelude::*;

use super::colour::LIGHT;
use super::glyphs::direction_colour;
use super::{Camera, Plane};
use crate::track::Streamlines;

/// One end of a streamline's segment, as the shader of lines takes it.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct LineVertex {
    position: Vec3,
    colour: [u8; 4],
}

/// A straight piece of a tube.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct TubeSegment {
    pub ends: [Vec3; 2],
    /// Shared with the neighbouring pieces, so that the tube has no gaps.
    pub tangents: [Vec3; 2],
    /// Red, green, blue, and how much the light shades it.
    pub colour: [u8; 4],
    pub radius_mm: f32,
}

/// Streamlines as one camera sees them.
pub struct TractView<'a> {
    pub tracts: &'a Streamlines,
    /// Into the frame, less the camera's centre.
    pub drawn_from_world: Affine3A,
    pub camera: &'a Camera,
    /// `None` for the colour of each direction.
    pub colour: Option<[u8; 3]>,
}

impl TractView<'_> {
    /// `slice` has the slice's distance from the camera's centre; only what lies near it is kept.
    pub fn lines(&self, slice: Option<(Plane, f32)>) -> Vec<LineVertex> {
        const HALF_SLAB_MM: f32 = 1.5;
        /// More than this many only paint over one another.
        const MOST_STREAMLINES: usize = 6000;
        let light = self.camera.axes * LIGHT;
        let segments = |points: &Vec<Vec3>| {
            let mut vertices = Vec::new();
            for pair in self.thinned(points, 2.0).windows(2) {
                let middle = pair[0].midpoint(pair[1]);
                if slice.is_some_and(|(plane, at)| (middle[plane.normal()] - at).abs() >= HALF_SLAB_MM) {
                    continue;
                }
                let direction = (pair[1] - pair[0]).normalize_or(Vec3::X);
                // A thin fibre is brightest where it lies across the light.
                let colour = bytes((0.45 + 0.55 * direction.cross(light).length()) * self.colour_along(direction));
                vertices.extend(pair.iter().map(|&position| LineVertex { position, colour }));
            }
            vertices
        };
        let most = if slice.is_some() { 4 * MOST_STREAMLINES } else { MOST_STREAMLINES };
        self.tracts.par_iter().step_by(self.tracts.len() / most + 1).flat_map_iter(segments).collect()
    }

    /// For at most `most` of the streamlines.
    pub fn tubes(&self, most: usize) -> Vec<TubeSegment> {
        const RADIUS_MM: f32 = 0.45;
        /// Thinner tubes show no shading.
        const LEAST_RADIUS_PIXELS: f32 = 1.3;
        let radius_mm = RADIUS_MM.max(LEAST_RADIUS_PIXELS * self.camera.mm_per_pixel);
        let mut segments = Vec::new();
        for (index, points) in self.tracts.iter().step_by(self.tracts.len() / most + 1).enumerate() {
            let points = self.thinned(points, 3.0);
            let tangent =
                |i: usize| (points[(i + 1).min(points.len() - 1)] - points[i.saturating_sub(1)]).normalize_or(Vec3::X);
            // Tubes of exactly one colour would merge into a sheet.
            let tone = 1.0 - 0.05 * (index * 3 % 5) as f32;
            for i in 1..points.len() {
                let tangents = [tangent(i - 1), tangent(i)];
                let colour = bytes(tone * self.colour_along(tangents[0]));
                segments.push(TubeSegment { ends: [points[i - 1], points[i]], tangents, colour, radius_mm });
            }
        }
        segments
    }

    /// The ends, and points about `step_mm` apart between them, as they are drawn.
    fn thinned(&self, points: &[Vec3], step_mm: f32) -> Vec<Vec3> {
        let [first, second, ..] = points[..] else { return Vec::new() };
        let stride = ((step_mm / first.distance(second)).round() as usize).clamp(1, 20);
        let kept = points[..points.len() - 1].iter().step_by(stride).chain(points.last());
        kept.map(|&point| self.drawn_from_world.transform_point3(point)).collect()
    }

    fn colour_along(&self, direction: Vec3) -> Vec3 {
        self.colour.map_or_else(|| direction_colour(direction), |colour| Vec3::from(colour.map(f32::from)) / 255.0)
    }
}

fn bytes(colour: Vec3) -> [u8; 4] {
    (255.0 * colour).extend(255.0).to_array().map(|channel| channel as u8)
}
