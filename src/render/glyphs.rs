//! The size, shape and colour of each glyph.

use bytemuck::{Pod, Zeroable};
use glam::{Mat3, Vec3};
use rayon::prelude::*;

use super::GlyphShape;
use super::meshes::Detail;
use crate::diffusion::{Density, Eigen};
use crate::volume::ramp;

/// An ellipsoid or superquadric, relative to the camera's centre, in the frame's axes.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct TensorGlyph {
    pub centre: Vec3,
    /// The semi-axes. A superquadric is round about the last.
    pub axes: [Vec3; 3],
    /// Red, green, blue, and how much the light shades it.
    pub colour: [f32; 4],
    /// A superquadric's two exponents.
    pub roundness: [f32; 2],
}

/// A centre, a series and the radius of its highest peak.
pub type OdfGlyph = (Vec3, Density, f32);

/// Glyphs shaped from series on one sphere.
pub struct OdfGlyphs {
    pub detail: Detail,
    pub instances: Vec<OdfInstance>,
    /// For each glyph and each of half the sphere's directions: the normal, then the radius in millimetres.
    pub surface: Vec<[f32; 4]>,
}

/// What the shader is told of each ODF's mesh, besides its surface.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct OdfInstance {
    centre: Vec3,
    /// Red, green, blue, and how far they take the place of each direction's colour.
    colour: [f32; 4],
}

impl TensorGlyph {
    /// `radius_mm` is that of the longest axis.
    pub fn new(centre: Vec3, eigen: &Eigen, radius_mm: f32, shape: GlyphShape) -> Self {
        /// Thinner glyphs would vanish between pixels.
        const THINNEST: f32 = 0.1;
        /// Kindlmann's γ.
        const SHARPNESS: i32 = 3;
        const FULLY_COLOURED_FA: f32 = 0.3;
        let direction = eigen.vectors.x_axis;
        if shape == GlyphShape::Line {
            return Self::line(centre, direction, radius_mm);
        }
        let mut axes = (eigen.vectors
            * Mat3::from_diagonal((eigen.values / eigen.values.x).max(Vec3::splat(THINNEST)) * radius_mm))
        .to_cols_array_2d()
        .map(Vec3::from);
        let [linear, planar, _] = eigen.westin();
        let mut roundness = [linear, planar].map(|measure| (1.0 - measure).powi(SHARPNESS).max(0.15));
        if linear >= planar {
            axes.rotate_left(1);
            roundness.reverse();
        }
        // The mesh's triangles face outwards only in a right-handed frame.
        axes[0] *= axes[0].cross(axes[1]).dot(axes[2]).signum();
        let colour = faded_colour(direction, eigen.fa() / FULLY_COLOURED_FA);
        Self { centre, axes, colour: colour.extend(1.0).to_array(), roundness }
    }

    /// A shaded ellipsoid that is round about `direction`, with these semi-axes along and across it.
    pub fn lobe(centre: Vec3, direction: Vec3, [along, across]: [f32; 2]) -> Self {
        let (u, v) = direction.any_orthonormal_pair();
        let colour = direction_colour(direction).extend(1.0).to_array();
        Self { centre, axes: [along * direction, across * u, across * v], colour, roundness: [1.0; 2] }
    }

    /// A thin, unshaded glyph in its direction's colour, which reaches `radius_mm` each way.
    pub fn line(centre: Vec3, direction: Vec3, radius_mm: f32) -> Self {
        let colour = direction_colour(direction).extend(0.0).to_array();
        Self { colour, ..Self::lobe(centre, direction, [radius_mm, 0.13 * radius_mm]) }
    }

    /// A thin white line, to mark a peak.
    pub fn stick(centre: Vec3, direction: Vec3, radius_mm: f32) -> Self {
        Self { colour: [1.0, 1.0, 1.0, 0.0], ..Self::lobe(centre, direction, [radius_mm, 0.04 * radius_mm]) }
    }
}

/// A round glyph's direction means nothing, so its colour fades to grey as `strength` falls from 1 to 0.
pub fn faded_colour(direction: Vec3, strength: f32) -> Vec3 {
    Vec3::splat(0.6).lerp(direction_colour(direction), strength.min(1.0))
}

/// Red is left-right, green front-back and blue up-down. A little white keeps blue visible on black.
pub fn direction_colour(direction: Vec3) -> Vec3 {
    0.12 + 0.88 * direction.abs() / direction.abs().max_element()
}

/// The values of an ODF that are drawn at its centre and at its full radius.
pub fn drawn_range(samples: &[f32], min_max: bool) -> (f32, f32) {
    let (lowest, highest) =
        samples.iter().fold((f32::MAX, f32::MIN_POSITIVE), |(low, high), &value| (low.min(value), high.max(value)));
    // Stretching a nearly round ODF would draw its noise as a fibre.
    let stretch = if min_max { ramp(1.0 - lowest / highest, 0.1, 0.35) } else { 0.0 };
    (stretch * lowest.max(0.0), highest)
}

impl OdfGlyphs {
    /// Shapes each on the sphere of this detail, with its highest value at its radius.
    pub fn new(glyphs: &[OdfGlyph], colour: impl Fn(&OdfGlyph) -> [f32; 4], min_max: bool, detail: Detail) -> Self {
        let sphere = detail.sphere();
        let half = sphere.directions.len() / 2;
        let mut surface = vec![[0.0; 4]; glyphs.len() * half];
        let shape = |sums: &mut Vec<f32>, (surface, (_, density, radius_mm)): (&mut [[f32; 4]], &OdfGlyph)| {
            sums.fill(0.0);
            for (coefficient, column) in density.0.iter().zip(&sphere.harmonics) {
                sums.iter_mut().zip(column).for_each(|(sum, value)| *sum += coefficient * value);
            }
            let (floor, highest) = drawn_range(&sums[..half], min_max);
            for (i, vertex) in surface.iter_mut().enumerate() {
                let height = (sums[i] - floor).max(0.0);
                let gradient = Vec3::new(sums[half + i], sums[2 * half + i], sums[3 * half + i]);
                let normal = (sphere.directions[i] * height - gradient).normalize_or(sphere.directions[i]);
                *vertex = normal.extend(radius_mm * height / (highest - floor)).to_array();
            }
        };
        surface.par_chunks_mut(half).zip(glyphs).with_min_len(64).for_each_init(|| vec![0.0; 4 * half], shape);
        let instances = glyphs.iter().map(|glyph| OdfInstance { centre: glyph.0, colour: colour(glyph) }).collect();
        Self { detail, instances, surface }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fibres_odf_is_stretched_and_that_of_fluid_stays_round() {
        assert_eq!(drawn_range(&[0.04, 0.16], true), (0.04, 0.16));
        assert_eq!(drawn_range(&[0.04, 0.16], false), (0.0, 0.16));
        assert_eq!(drawn_range(&[0.078, 0.081], true), (0.0, 0.081));
    }
}
