//! Cutting a scene down to what one camera can see.

use bytemuck::{Pod, Zeroable};
use glam::{DVec3, Vec2, Vec3};
use half::f16;
use rayon::prelude::*;

use super::colour::OUTLINE_COLOUR;
use super::contour::contour;
use super::glyphs::{OdfGlyphs, TensorGlyph, direction_colour};
use super::layer::Measure;
use super::meshes::Detail;
use super::slice::Lattice;
use super::slice_cache::{SliceKey, Texels};
use super::{Camera, ColourMap, Data, GlyphShape, Layer, Look, Plane, Role, Scene, ViewKind};
use crate::diffusion::{Density, Manifold, Tensor};
use crate::tissue::ABNORMAL;
use crate::track::Streamlines;
use crate::volume::enclose;

/// Positions in it are relative to the camera's centre, in world axes.
pub struct DrawList {
    pub camera: Camera,
    /// Whether depth decides what is in front, and not the order.
    pub(super) solid: bool,
    /// Each with its opacity.
    pub(super) items: Vec<(Item, f32)>,
}

pub(super) enum Item {
    Image(SliceImage),
    Ellipsoids(Vec<TensorGlyph>),
    Superquadrics(Vec<TensorGlyph>, Detail),
    Odfs(OdfGlyphs),
    Lines(Vec<LineVertex>),
}

pub(super) struct SliceImage {
    pub corner: Vec3,
    pub edges: [Vec3; 2],
    pub size: [usize; 2],
    /// A level in the colour map, or a colour if there is no map; then coverage. All are times the coverage.
    pub texels: Texels,
    pub colour_map: Option<ColourMap>,
    pub brightness: f32,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct LineVertex {
    position: Vec3,
    colour: [u8; 4],
}

impl DrawList {
    /// `pixels_per_point` keeps glyphs the same apparent size on a dense screen.
    pub fn of_scene(scene: &Scene, kind: ViewKind, camera: Camera, pixels_per_point: f32) -> Self {
        let mut list = Self { camera, solid: kind == ViewKind::Solid, items: Vec::new() };
        let planes = if let ViewKind::Slice(plane) = kind { vec![plane] } else { Plane::ALL.to_vec() };
        let has = |test: fn(Role) -> bool| scene.shown(kind).any(|layer| test(layer.role));
        let (has_glyphs, has_tracts) = (has(Role::is_glyphs), has(|role| role == Role::Tracts));
        let window = match kind {
            ViewKind::Slice(plane) => {
                let mut window = enclose(
                    [Vec2::ZERO, camera.size.as_vec2()].into_iter().map(|corner| camera.world_from_pixel(corner)),
                );
                (window[0][plane.normal()], window[1][plane.normal()]) = (f64::MIN, f64::MAX);
                window
            }
            // The neck and face would hide the brain.
            ViewKind::Solid => scene.bounds(),
        };
        for (order, layer) in scene.shown(kind).enumerate() {
            if let Data::Tracts(tracts) = &layer.data {
                let slab = if let ViewKind::Slice(plane) = kind {
                    Some((plane.normal(), scene.cursor[plane.normal()] as f32))
                } else {
                    None
                };
                list.items.push((Item::Lines(lines(tracts, &camera, slab)), layer.look.opacity));
                continue;
            }
            let Some(grid) = layer.data.grid() else { continue };
            let bounds = [layer.bounds[0].max(window[0]), layer.bounds[1].min(window[1])];
            // In 3D the layers of one slice are set a hair apart, so that the upper one wins the depth test.
            let origin = camera.centre - (0.02 * order as f32 * camera.axes.z_axis).as_dvec3();
            for &plane in &planes {
                let spacing = grid.canonical().spacing_mm();
                let voxel_points =
                    plane.axes().map(|axis| spacing[axis] as f32 / camera.mm_per_pixel / pixels_per_point);
                let stride = if layer.role.is_glyphs() {
                    glyph_stride(layer, voxel_points[0].min(voxel_points[1]), list.solid)
                } else {
                    1
                };
                let Some(lattice) = Lattice::new(grid, plane, scene.cursor, bounds, stride) else { continue };
                // The samples may come from the nearest stored slice, but are drawn where the cursor is.
                let origin = origin + DVec3::AXES[plane.normal()] * (lattice.first - scene.cursor)[plane.normal()];
                if layer.role.is_glyphs() {
                    list.add_glyphs(layer, &lattice, origin);
                } else if layer.role == Role::Outline {
                    list.items.push((Item::Lines(outline(layer, &lattice, origin, &camera)), layer.look.opacity));
                } else {
                    // Dimmed, an image gives context without competing with what is drawn over it.
                    let brightness = if has_glyphs {
                        0.4
                    } else if has_tracts {
                        0.7
                    } else {
                        1.0
                    };
                    list.items.push((
                        Item::Image(image(layer, &lattice, origin, brightness, list.solid)),
                        layer.look.opacity,
                    ));
                }
            }
        }
        list
    }

    /// An empty stage for a few large glyphs.
    pub fn specimens(camera: Camera) -> Self {
        Self { camera, solid: true, items: Vec::new() }
    }

    pub fn add_tensor(&mut self, centre: Vec3, tensor: &Tensor, radius_mm: f32, shape: GlyphShape) {
        self.push_tensor_glyphs(
            vec![TensorGlyph::new(centre, &tensor.eigen(), radius_mm, shape)],
            shape,
            radius_mm,
            1.0,
        );
    }

    pub fn add_odf(&mut self, centre: Vec3, density: &Density, radius_mm: f32, look: &Look) {
        self.push_odf_glyphs(&[(centre, *density, radius_mm)], look, radius_mm);
    }

    fn add_glyphs(&mut self, layer: &Layer, lattice: &Lattice, origin: DVec3) {
        let look = &layer.look;
        let radius_mm = 0.5 * lattice.cell_mm() * look.glyph_size;
        // Smaller where there is little anisotropy, so that white matter stands out.
        let radius_at = |share: f32| radius_mm * (0.55 + 0.45 * share.min(1.0));
        if let Data::Odfs(odfs) = &layer.data {
            let glyph = |world: DVec3, voxel| {
                let gfa = odfs.root(voxel)?.anisotropy();
                (gfa >= look.threshold).then_some((
                    (world - origin).as_vec3(),
                    odfs.density(voxel)?,
                    1.1 * radius_at(gfa / 0.15),
                ))
            };
            return self.push_odf_glyphs(
                &lattice.sample(glyph).into_iter().flatten().collect::<Vec<_>>(),
                look,
                radius_mm,
            );
        }
        let glyph = |world: DVec3, voxel| {
            let centre = (world - origin).as_vec3();
            if let Data::Tensors(tensors) = &layer.data {
                let eigen = tensors.sample(voxel)?.eigen();
                return (eigen.values.x > 0.0 && eigen.fa() >= look.threshold)
                    .then(|| TensorGlyph::new(centre, &eigen, radius_at(eigen.fa() / 0.4), look.shape));
            }
            let vector = layer.data.direction(voxel).filter(|vector| vector.length() >= look.threshold)?;
            Some(TensorGlyph::line(centre, vector.try_normalize()?, radius_mm))
        };
        self.push_tensor_glyphs(
            lattice.sample(glyph).into_iter().flatten().collect(),
            look.shape,
            radius_mm,
            look.opacity,
        );
    }

    fn detail(&self, radius_mm: f32) -> Detail {
        Detail::for_width(2.0 * radius_mm / self.camera.mm_per_pixel)
    }

    fn push_tensor_glyphs(&mut self, mut glyphs: Vec<TensorGlyph>, shape: GlyphShape, radius_mm: f32, opacity: f32) {
        glyphs.retain(|glyph| self.can_see(glyph.centre, radius_mm));
        if shape != GlyphShape::Line {
            // Seen end on, the densest tracts would otherwise be the hardest to see.
            let thinnest = (1.4 * self.camera.mm_per_pixel).min(0.3 * radius_mm);
            glyphs.iter_mut().for_each(|glyph| glyph.axes = glyph.axes.map(|axis| axis.clamp_length_min(thinnest)));
        }
        if shape != GlyphShape::Superquadric {
            return self.items.push((Item::Ellipsoids(glyphs), opacity));
        }
        // A box with an ellipsoid's axes has more bulk.
        glyphs.iter_mut().for_each(|glyph| glyph.axes = glyph.axes.map(|axis| 0.85 * axis));
        self.items.push((Item::Superquadrics(glyphs, self.detail(radius_mm)), opacity));
    }

    fn push_odf_glyphs(&mut self, glyphs: &[(Vec3, Density, f32)], look: &Look, radius_mm: f32) {
        /// Keeps one draw's surface well inside any adapter's largest buffer.
        const VERTICES_PER_ITEM: usize = 1 << 21;
        let glyphs: Vec<_> = glyphs.iter().copied().filter(|glyph| self.can_see(glyph.0, radius_mm)).collect();
        let detail = self.detail(radius_mm);
        for glyphs in glyphs.chunks(VERTICES_PER_ITEM / detail.sphere().directions.len()) {
            self.items.push((Item::Odfs(OdfGlyphs::new(glyphs, look.min_max, detail)), look.opacity));
        }
        if look.peaks {
            let sticks = |&(centre, density, radius_mm): &(Vec3, Density, f32)| {
                let peaks = density.root().peaks().into_iter().filter(|peak| *peak != Vec3::ZERO);
                peaks.map(move |peak| {
                    let line = TensorGlyph::line(centre, peak, 1.25 * radius_mm);
                    TensorGlyph {
                        axes: [line.axes[0], 0.4 * line.axes[1], 0.4 * line.axes[2]],
                        colour: [1.0, 1.0, 1.0, 0.0],
                        ..line
                    }
                })
            };
            self.items.push((Item::Ellipsoids(glyphs.par_iter().flat_map_iter(sticks).collect()), look.opacity));
        }
    }

    fn can_see(&self, centre: Vec3, radius_mm: f32) -> bool {
        (self.camera.axes.transpose() * centre)
            .truncate()
            .abs()
            .cmple(self.camera.half_extent_mm() + 1.3 * radius_mm)
            .all()
    }
}

/// How many voxels apart glyphs are, when one voxel is `voxel_points` wide on the screen.
fn glyph_stride(layer: &Layer, voxel_points: f32, solid: bool) -> usize {
    let readable_points = match (layer.role, layer.look.shape) {
        (Role::Odfs, _) | (_, GlyphShape::Superquadric) => 12.0,
        (_, GlyphShape::Ellipsoid) => 9.0,
        (_, GlyphShape::Line) => 6.0,
    };
    let automatic = (readable_points * if solid { 1.5 } else { 1.0 } / voxel_points).ceil() as usize;
    // Glyphs under two points wide are only noise, and there would be very many.
    if layer.look.glyph_spacing == 0 {
        automatic
    } else {
        layer.look.glyph_spacing.max((2.0 / voxel_points).ceil() as usize)
    }
    .max(1)
}

fn image(layer: &Layer, lattice: &Lattice, origin: DVec3, brightness: f32, solid: bool) -> SliceImage {
    // In 3D the air around a head would hide what is behind it.
    let texel =
        |_, voxel| layer.texel(voxel, solid).map_or([0.0; 4], |texel| texel.extend(1.0).to_array()).map(f16::from_f32);
    let key = SliceKey { lattice: *lattice, window: layer.look.window, hide_air: solid };
    SliceImage {
        corner: (lattice.first - 0.5 * (lattice.steps[0] + lattice.steps[1]) - origin).as_vec3(),
        edges: [0, 1].map(|i| (lattice.steps[i] * lattice.counts[i] as f64).as_vec3()),
        size: lattice.counts,
        texels: layer.slices.get_or_sample(key, || lattice.sample(texel).into()),
        colour_map: layer.role.is_scalar().then_some(layer.look.colour_map),
        brightness,
    }
}

fn outline(layer: &Layer, lattice: &Lattice, origin: DVec3, camera: &Camera) -> Vec<LineVertex> {
    if layer.is_blank {
        return Vec::new();
    }
    let values = lattice.sample(|_, voxel| layer.data.scalar(Measure::Value, voxel).unwrap_or(0.0));
    let [red, green, blue] = OUTLINE_COLOUR;
    // A line is one pixel wide. Four copies, half a pixel aside, make it two.
    let shifts = [Vec2::ONE, Vec2::NEG_ONE, Vec2::new(1.0, -1.0), Vec2::new(-1.0, 1.0)]
        .map(|shift| camera.axes * (0.5 * camera.mm_per_pixel * shift).extend(0.0));
    let mut vertices = Vec::new();
    for segment in contour(lattice, &values, ABNORMAL) {
        for shift in shifts {
            let vertex =
                |end: DVec3| LineVertex { position: (end - origin).as_vec3() + shift, colour: [red, green, blue, 255] };
            vertices.extend(segment.map(vertex));
        }
    }
    vertices
}

/// `slab` is the world axis and position of a slice, near which alone segments are kept.
fn lines(tracts: &Streamlines, camera: &Camera, slab: Option<(usize, f32)>) -> Vec<LineVertex> {
    const HALF_SLAB_MM: f32 = 1.5;
    /// More than this many only paint over one another.
    const MOST_STREAMLINES: usize = 6000;
    const SEGMENT_MM: f32 = 2.0;
    let centre = camera.centre.as_vec3();
    let segments = |points: &Vec<Vec3>| {
        let step_mm = if let [first, second, ..] = points[..] { first.distance(second) } else { SEGMENT_MM };
        let stride = ((SEGMENT_MM / step_mm).round() as usize).clamp(1, 20);
        let ends = (0..points.len().saturating_sub(1))
            .step_by(stride)
            .map(|i| [points[i], points[(i + stride).min(points.len() - 1)]]);
        let near_slice =
            |[a, b]: &[Vec3; 2]| slab.is_none_or(|(axis, at)| (0.5 * (a[axis] + b[axis]) - at).abs() < HALF_SLAB_MM);
        let vertices = |[a, b]: [Vec3; 2]| {
            let direction = (b - a).normalize_or(Vec3::X);
            // A thin fibre is brightest where it lies across the light.
            let light = 0.45 + 0.55 * direction.cross(camera.axes * Vec3::new(-0.35, 0.45, 0.82)).length();
            let colour =
                (255.0 * light * direction_colour(direction)).extend(255.0).to_array().map(|channel| channel as u8);
            [a, b].map(|end| LineVertex { position: end - centre, colour })
        };
        ends.filter(near_slice).flat_map(vertices).collect::<Vec<_>>()
    };
    let most = if slab.is_some() { 4 * MOST_STREAMLINES } else { MOST_STREAMLINES };
    tracts.par_iter().step_by(tracts.len() / most + 1).flat_map_iter(segments).collect()
}
