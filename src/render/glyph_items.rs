//! Which glyphs a slice gets, and how each kind is drawn at its size on the screen.

use glam::{DVec3, Mat3, Vec3};
use rayon::iter::Either;
use rayon::prelude::*;

use super::draw_list::Item;
use super::glyphs::{OdfGlyph, OdfGlyphs, TensorGlyph, direction_colour, faded_colour};
use super::meshes::Detail;
use super::silhouettes::{Outlines, Silhouette};
use super::slice::Lattice;
use super::{Camera, Data, GlyphShape, Layer, Look, Role};
use crate::diffusion::{Density, Eigen, Fod, GFA_PER_FA, Manifold, Peaks};
use crate::volume::{Channels, ramp};

/// A glyph narrower than this many points is read by its outline and one colour. A wider one has room for detail.
const DETAILED_POINTS: f32 = 48.0;
/// The FA of ordinary white matter, at which a glyph has its full size.
const FULL_FA: f32 = 0.4;

/// Makes the items for glyphs of one size.
#[derive(Clone, Copy)]
pub(super) struct GlyphItems {
    pub camera: Camera,
    /// From the world's axes to the frame's.
    pub turn: Mat3,
    /// Of a glyph at its full size.
    pub radius_mm: f32,
    pub pixels_per_point: f32,
}

impl GlyphItems {
    /// A layer's glyphs at those points of the lattice that the camera can see, placed relative to `origin`.
    pub fn of_slice(&self, layer: &Layer, lattice: &Lattice, origin: DVec3) -> Vec<Item> {
        let look = &layer.look;
        let places = lattice.sample(|point, voxel| ((point - origin).as_vec3(), voxel));
        let places = places.into_par_iter().with_min_len(128).filter(|place| self.can_see(place.0));
        match (&layer.data, layer.role) {
            (Data::Odfs(fods), Role::Fods) => {
                let glyph = |(centre, voxel)| Some((centre, fods.density(voxel)?.into()));
                self.fods(&places.filter_map(glyph).collect::<Vec<_>>(), look)
            }
            (Data::Odfs(odfs), _) => {
                /// A small ODF with less GFA is a ball: stretching it, or its peaks, would show only noise.
                const ROUND_GFA: f32 = 0.1 * GFA_PER_FA;
                let is_small = self.width_points() < DETAILED_POINTS;
                let glyph = |(centre, voxel)| {
                    let gfa = odfs.root(voxel).map(|root| root.anisotropy()).filter(|&gfa| gfa >= look.threshold)?;
                    let radius_mm = self.radius_mm * (0.3 + 0.8 * ramp(gfa, 0.0, FULL_FA * GFA_PER_FA));
                    Some(if is_small && gfa < ROUND_GFA {
                        Either::Left(Silhouette::ball(centre, 0.5 * radius_mm, faded_colour(Vec3::X, 0.0)))
                    } else {
                        Either::Right((centre, odfs.density(voxel)?, radius_mm))
                    })
                };
                let (balls, shaped): (Vec<Silhouette>, Vec<OdfGlyph>) = places.filter_map(glyph).collect();
                let mut items = if is_small && !look.peaks {
                    vec![self.silhouettes(&shaped, look)]
                } else {
                    self.odfs(&shaped, look)
                };
                items.push(Item::Silhouettes(balls));
                items
            }
            (Data::Tensors(tensors), _) => {
                let glyph = |(centre, voxel)| {
                    let eigen = tensors.sample(voxel)?.rotated(self.turn).eigen();
                    // Smaller where there is little anisotropy, so that white matter stands out.
                    let radius_mm = self.radius_mm * (0.55 + 0.45 * ramp(eigen.fa(), 0.0, FULL_FA));
                    (eigen.values.x > 0.0 && eigen.fa() >= look.threshold)
                        .then(|| TensorGlyph::new(centre, &eigen, radius_mm, look.shape))
                };
                vec![self.tensors(places.filter_map(glyph).collect(), look.shape)]
            }
            (vectors, _) => {
                let glyph = |(centre, voxel)| {
                    let vector = vectors.direction(voxel).filter(|vector| vector.length() >= look.threshold)?;
                    Some(TensorGlyph::line(centre, self.turn * vector.try_normalize()?, self.radius_mm))
                };
                vec![self.tensors(places.filter_map(glyph).collect(), look.shape)]
            }
        }
    }

    /// One item for them all. Any but lines are thickened where they would be too thin to see.
    pub fn tensors(&self, mut glyphs: Vec<TensorGlyph>, shape: GlyphShape) -> Item {
        // Seen end on, the densest tracts would otherwise be the hardest to see.
        let thinnest = (1.4 * self.camera.mm_per_pixel).min(0.3 * self.radius_mm);
        // A box with an ellipsoid's axes has more bulk.
        let scale = if shape == GlyphShape::Superquadric { 0.85 } else { 1.0 };
        for glyph in glyphs.iter_mut().filter(|_| shape != GlyphShape::Line) {
            glyph.axes = glyph.axes.map(|axis| scale * axis.clamp_length_min(thinnest));
        }
        if shape == GlyphShape::Superquadric {
            Item::Superquadrics(glyphs, Detail::for_width(self.width_pixels()))
        } else {
            Item::Ellipsoids(glyphs)
        }
    }

    fn silhouettes(&self, glyphs: &[OdfGlyph], look: &Look) -> Item {
        let outlines = Outlines::new(self.turn.transpose() * self.camera.axes, look.min_max);
        let outline = |(centre, density, radius_mm): &OdfGlyph| {
            outlines.of(*centre, density, *radius_mm, self.main_colour(density, *radius_mm))
        };
        Item::Silhouettes(glyphs.par_iter().with_min_len(128).map(outline).collect())
    }

    fn main_colour(&self, density: &Density, radius_mm: f32) -> Vec3 {
        let direction = self.turn * Eigen::of(density.second_order()).vectors.x_axis;
        faded_colour(direction, ramp(radius_mm / self.radius_mm, 0.4, 0.9))
    }

    /// Meshes, and sticks along their peaks if the look asks for those.
    pub fn odfs(&self, glyphs: &[OdfGlyph], look: &Look) -> Vec<Item> {
        /// An ODF is so smooth that the mesh of a glyph this much narrower serves.
        const SMOOTHNESS: f32 = 0.55;
        // Every direction in its own colour makes small glyphs confetti. They take the colour of their main one.
        let plain = ramp(self.width_points(), 1.5 * DETAILED_POINTS, DETAILED_POINTS);
        let colour =
            |(_, density, radius_mm): &OdfGlyph| self.main_colour(density, *radius_mm).extend(plain).to_array();
        let detail = Detail::for_width(SMOOTHNESS * self.width_pixels());
        let mut items = meshes(glyphs, colour, look.min_max, detail);
        if look.peaks {
            let sticks = |&(centre, density, radius_mm): &OdfGlyph| {
                let peaks = density.root().peaks().into_iter().filter(|peak| *peak != Vec3::ZERO);
                peaks.map(move |peak| TensorGlyph::stick(centre, self.turn * peak, 1.25 * radius_mm))
            };
            items.push(Item::Ellipsoids(glyphs.par_iter().flat_map_iter(sticks).collect()));
        }
        items
    }

    /// All to one scale, so that size says how much fibre there is.
    pub fn fods(&self, glyphs: &[(Vec3, Fod)], look: &Look) -> Vec<Item> {
        /// A longer lobe would reach into its neighbour's cell.
        const LONGEST: f32 = 1.15;
        /// The half-width of an order-8 lobe, beside its length.
        const SLIMNESS: f32 = 0.19;
        let with_peaks = |&(centre, fod): &(Vec3, Fod)| {
            // Scaled first, so that the peaks of a file in any units are found.
            let peaks = fod.scaled(look.window[1].recip()).peaks();
            let highest = peaks.first().filter(|peak| peak.amplitude * look.window[1] >= look.threshold)?.amplitude;
            // The square root keeps the weak fibres of a crossing large enough to see.
            Some((centre, fod, peaks, self.radius_mm * highest.sqrt().min(LONGEST)))
        };
        let glyphs: Vec<(Vec3, Fod, Peaks, f32)> = glyphs.par_iter().with_min_len(64).filter_map(with_peaks).collect();
        let lobes = || {
            glyphs.iter().flat_map(|(centre, _, peaks, radius_mm)| {
                let length = move |amplitude: f32| radius_mm * amplitude / peaks[0].amplitude;
                peaks.iter().map(move |peak| (*centre, self.turn * peak.direction, length(peak.amplitude)))
            })
        };
        let is_detailed = self.width_points() >= DETAILED_POINTS;
        let mut items = Vec::new();
        if is_detailed {
            let shapes: Vec<_> = glyphs.iter().map(|glyph| (glyph.0, glyph.1.into(), glyph.3)).collect();
            items = meshes(&shapes, |_| [0.0; 4], false, Detail::for_width(1.5 * self.width_pixels()));
        } else if !look.peaks {
            // A mesh fine enough for such narrow lobes would have more triangles than the glyph has pixels.
            let halves = |(centre, direction, length): (Vec3, Vec3, f32)| {
                let width = (SLIMNESS * length).max(self.camera.mm_per_pixel);
                [0.5, -0.5]
                    .map(|side| TensorGlyph::lobe(centre + side * length * direction, direction, [0.5 * length, width]))
            };
            items.push(Item::Ellipsoids(lobes().flat_map(halves).collect()));
        }
        if look.peaks {
            let stick = |(centre, direction, length): (Vec3, Vec3, f32)| {
                if is_detailed {
                    return TensorGlyph::stick(centre, direction, 1.25 * length);
                }
                // White sticks would bury small lobes, so coloured ones take their place.
                let line = TensorGlyph::lobe(centre, direction, [length, 0.09 * self.radius_mm]);
                TensorGlyph { colour: direction_colour(direction).extend(0.0).to_array(), ..line }
            };
            items.push(Item::Ellipsoids(lobes().map(stick).collect()));
        }
        items
    }

    fn width_pixels(&self) -> f32 {
        2.0 * self.radius_mm / self.camera.mm_per_pixel
    }

    fn width_points(&self) -> f32 {
        self.width_pixels() / self.pixels_per_point
    }

    fn can_see(&self, centre: Vec3) -> bool {
        let on_screen = (self.camera.axes.transpose() * centre).truncate();
        on_screen.abs().cmple(self.camera.half_extent_mm() + 1.5 * self.radius_mm).all()
    }
}

fn meshes(glyphs: &[OdfGlyph], colour: impl Fn(&OdfGlyph) -> [f32; 4], min_max: bool, detail: Detail) -> Vec<Item> {
    /// Keeps one draw's surface well inside any adapter's largest texture.
    const VERTICES_PER_ITEM: usize = 1 << 21;
    let chunks = glyphs.chunks(VERTICES_PER_ITEM / detail.sphere().directions.len());
    chunks.map(|glyphs| Item::Odfs(OdfGlyphs::new(glyphs, &colour, min_max, detail))).collect()
}

/// How many voxels apart glyphs are, when one voxel is `voxel_points` wide on the screen.
pub(super) fn glyph_stride(layer: &Layer, voxel_points: f32, solid: bool) -> usize {
    /// Narrower glyphs are only noise, and there would be very many.
    const LEAST_POINTS: f32 = 2.0;
    let readable_points = match (layer.role, layer.look.shape) {
        (Role::Odfs | Role::Fods, _) => 17.0,
        (_, GlyphShape::Superquadric) => 12.0,
        (_, GlyphShape::Ellipsoid) => 9.0,
        (_, GlyphShape::Line) => 6.0,
    };
    let voxels_in = |points: f32| ((points / voxel_points).ceil() as usize).max(1);
    match layer.look.glyph_spacing {
        0 => voxels_in(readable_points * if solid { 1.5 } else { 1.0 }),
        spacing => spacing.max(voxels_in(LEAST_POINTS)),
    }
}
