//! Cutting a scene down to what one camera can see.

use glam::{Affine3A, DVec3, Mat3, Vec2, Vec3, Vec4};
use half::f16;

use super::colour::{OUTLINE_COLOUR, faint};
use super::contour::contour;
use super::data::Measure;
use super::glyph_items::{GlyphItems, glyph_stride};
use super::glyphs::{OdfGlyphs, TensorGlyph};
use super::meshes::Detail;
use super::silhouettes::Silhouette;
use super::slice::Lattice;
use super::slice_cache::{SliceKey, Texels};
use super::tracts::{LineVertex, TractView, TubeSegment};
use super::{Camera, ColourMap, Data, GlyphShape, Layer, Look, Plane, Role, Scene, ViewKind};
use crate::diffusion::{Density, Fod, Tensor};
use crate::tissue::ABNORMAL;
use crate::volume::enclose;

/// Positions in it are relative to the camera's centre, in the frame's axes.
pub struct DrawList {
    pub camera: Camera,
    /// Whether depth decides what is in front, and not the order.
    pub(super) solid: bool,
    /// Takes an ODF's directions, which stay in the world's axes, into the frame.
    pub(super) turn: Mat3,
    pub(super) entries: Vec<Entry>,
}

pub(super) struct Entry {
    pub item: Item,
    pub opacity: f32,
    /// The columns of pixels in which it is drawn.
    pub columns: std::ops::Range<u32>,
}

pub(super) enum Item {
    Image(SliceImage),
    Ellipsoids(Vec<TensorGlyph>),
    Superquadrics(Vec<TensorGlyph>, Detail),
    Odfs(OdfGlyphs),
    Silhouettes(Vec<Silhouette>),
    Lines(Vec<LineVertex>),
    Tubes(Vec<TubeSegment>),
    Glass(Glass),
}

pub(super) struct SliceImage {
    /// Of the rectangle that is drawn.
    pub corner: Vec3,
    pub edges: [Vec3; 2],
    /// Where the rectangle's corner lies in the texture, then how much of the texture its edges span.
    pub crop: Vec4,
    pub size: [usize; 2],
    /// A level in the colour map, or a colour if there is no map; then coverage. All are times the coverage.
    pub texels: Texels,
    pub colour_map: Option<ColourMap>,
    pub brightness: f32,
    pub translucent: bool,
}

/// A surface of which only the nearest sheet shows, most of all where it turns away.
pub(super) struct Glass {
    /// A position and its normal.
    pub vertices: Vec<[Vec3; 2]>,
    pub triangles: Vec<[u32; 3]>,
    pub colour: Vec3,
    /// Face on, and edge on.
    pub opacities: [f32; 2],
}

/// What is the same for every layer of one view.
struct View<'a> {
    scene: &'a Scene,
    kind: ViewKind,
    camera: Camera,
    pixels_per_point: f32,
    /// The part of the frame that slices are cut to.
    window: [DVec3; 2],
}

impl DrawList {
    /// `pixels_per_point` keeps glyphs the same apparent size on a dense screen.
    pub fn of_scene(scene: &Scene, kind: ViewKind, camera: Camera, pixels_per_point: f32) -> Self {
        let mut list = Self { camera, solid: kind == ViewKind::Solid, turn: scene.turn(), entries: Vec::new() };
        let view = View::new(scene, kind, camera, pixels_per_point);
        let width = camera.size.x;
        let divider = scene.divider.filter(|_| !list.solid);
        let divider = divider.map_or(0, |point| (camera.pixel_from_world(point).x.round() as u32).min(width));
        if let Some(layer) = scene.under_divider.as_ref().filter(|_| divider > 0) {
            list.add(view.slices(layer, 1.0), layer.look.opacity, 0..divider);
        }
        for layer in scene.drawn(kind) {
            let opacity = layer.look.opacity;
            if layer.role == Role::T1 && divider > 0 && scene.under_divider.is_none() {
                list.add(view.slices(layer, 1.0), opacity, 0..divider);
            }
            match (&layer.data, layer.role) {
                (_, Role::Outline | Role::Region) if list.solid => {}
                (_, Role::Outline | Role::Region) => list.add(view.slices(layer, 1.0), opacity, 0..width),
                (Data::Tracts(tracts), _) => {
                    let expected = layer.expected.iter().map(|course| view.expected_course(course, &layer.look));
                    list.add(expected.chain([view.tracts(tracts, &layer.look)]).collect(), opacity, divider..width);
                }
                _ => list.add(view.slices(layer, view.brightness()), opacity, divider..width),
            }
        }
        // What is translucent comes last, the inner before the outer.
        for layer in scene.drawn(kind).filter(|layer| kind == ViewKind::Solid && layer.role == Role::Outline) {
            let colour = Vec3::from(OUTLINE_COLOUR.map(f32::from)) / 255.0;
            list.add(vec![view.glass(layer, colour, [0.6, 1.0])], layer.look.opacity, 0..width);
        }
        if let Some(layer) = scene.surface_layer(kind) {
            let is_empty = !scene.drawn(kind).any(|layer| !layer.is_blank);
            let opacities = if is_empty { [0.6, 0.8] } else { [0.24, 0.65] };
            list.add(vec![view.glass(layer, Vec3::new(0.82, 0.84, 0.9), opacities)], 1.0, 0..width);
        }
        list
    }

    /// An empty stage for a few large glyphs.
    pub fn specimens(camera: Camera) -> Self {
        Self { camera, solid: true, turn: Mat3::IDENTITY, entries: Vec::new() }
    }

    /// One glyph of a given size, outside any layer.
    pub fn add_tensor(&mut self, centre: Vec3, tensor: &Tensor, radius_mm: f32, shape: GlyphShape) {
        let glyph = TensorGlyph::new(centre, &tensor.eigen(), radius_mm, shape);
        self.add_specimen(radius_mm, |items| vec![items.tensors(vec![glyph], shape)]);
    }

    /// One ODF's glyph of a given size, outside any layer.
    pub fn add_odf(&mut self, centre: Vec3, density: &Density, radius_mm: f32, look: &Look) {
        self.add_specimen(radius_mm, |items| items.odfs(&[(centre, *density, radius_mm)], look));
    }

    /// A peak of amplitude `look.window[1]` reaches `radius_mm`.
    pub fn add_fod(&mut self, centre: Vec3, fod: &Fod, radius_mm: f32, look: &Look) {
        self.add_specimen(radius_mm, |items| items.fods(&[(centre, *fod)], look));
    }

    /// A white line through `centre`.
    pub fn add_stick(&mut self, centre: Vec3, direction: Vec3, radius_mm: f32) {
        let thin = TensorGlyph::lobe(centre, direction, [radius_mm, 0.014 * radius_mm]);
        let line = TensorGlyph { axes: thin.axes, ..TensorGlyph::stick(centre, direction, radius_mm) };
        self.add_specimen(radius_mm, |_| vec![Item::Ellipsoids(vec![line])]);
    }

    fn add_specimen(&mut self, radius_mm: f32, make: impl FnOnce(GlyphItems) -> Vec<Item>) {
        let items = make(GlyphItems { camera: self.camera, turn: self.turn, radius_mm, pixels_per_point: 1.0 });
        self.add(items, 1.0, 0..self.camera.size.x);
    }

    fn add(&mut self, items: Vec<Item>, opacity: f32, columns: std::ops::Range<u32>) {
        self.entries.extend(items.into_iter().map(|item| Entry { item, opacity, columns: columns.clone() }));
    }
}

impl<'a> View<'a> {
    fn new(scene: &'a Scene, kind: ViewKind, camera: Camera, pixels_per_point: f32) -> Self {
        let window = match kind {
            ViewKind::Slice(plane) => {
                let corners = [Vec2::ZERO, camera.size.as_vec2()].map(|corner| camera.world_from_pixel(corner));
                let mut window = enclose(corners.into_iter());
                window[0][plane.normal()] = f64::MIN;
                window[1][plane.normal()] = f64::MAX;
                window
            }
            // The neck and face would hide the brain.
            ViewKind::Solid => scene.bounds(),
        };
        Self { scene, kind, camera, pixels_per_point, window }
    }

    /// Dimmed, an image gives context without competing with what is drawn over it.
    fn brightness(&self) -> f32 {
        let under = |layer: &Layer| match layer.role {
            role if role.is_glyphs() => 0.5,
            Role::Tracts => 0.8,
            _ => 1.0,
        };
        self.scene.shown(self.kind).map(under).fold(1.0, f32::min)
    }

    fn drawn_from_world(&self) -> Affine3A {
        let shift = self.scene.frame_from_world.translation - self.camera.centre;
        Affine3A::from_mat3_translation(self.scene.turn(), shift.as_vec3())
    }

    /// A layer on the view's slice, or on all three in 3D.
    fn slices(&self, layer: &Layer, brightness: f32) -> Vec<Item> {
        let Some(grid) = layer.data.grid().filter(|_| !layer.is_blank) else { return Vec::new() };
        let grid = grid.moved(self.scene.frame_from_world);
        let focus = self.scene.focus();
        let [low, high] = layer.hull.bounds(self.scene.frame_from_world);
        let bounds = [low.max(self.window[0]), high.min(self.window[1])];
        let planes = if let ViewKind::Slice(plane) = self.kind { vec![plane] } else { Plane::ALL.to_vec() };
        let spacing = grid.canonical().spacing_mm();
        let mut items = Vec::new();
        for plane in planes {
            let voxel_mm = plane.axes().map(|axis| spacing[axis] as f32).into_iter().fold(f32::MAX, f32::min);
            let voxel_points = voxel_mm / self.camera.mm_per_pixel / self.pixels_per_point;
            let stride = if layer.role.is_glyphs() {
                glyph_stride(layer, voxel_points, self.kind == ViewKind::Solid)
            } else {
                1
            };
            let Some(lattice) = Lattice::new(&grid, plane, focus, bounds, stride) else { continue };
            // The samples may come from the nearest stored slice, but are drawn where the cursor is.
            let origin = self.camera.centre + DVec3::AXES[plane.normal()] * (lattice.first - focus)[plane.normal()];
            if layer.role.is_glyphs() {
                let radius_mm = 0.5 * lattice.cell_mm() * layer.look.glyph_size;
                let camera = self.camera;
                let turn = self.scene.turn();
                let pixels_per_point = self.pixels_per_point;
                items
                    .extend(GlyphItems { camera, turn, radius_mm, pixels_per_point }.of_slice(layer, &lattice, origin));
            } else if matches!(layer.role, Role::Outline | Role::Region) {
                items.push(self.outline(layer, &lattice, origin));
            } else {
                items.push(self.image(layer, &lattice, plane, brightness));
            }
        }
        items
    }

    fn image(&self, layer: &Layer, lattice: &Lattice, plane: Plane, brightness: f32) -> Item {
        // In 3D the air around a head would hide what is behind it.
        let hide_air = self.kind == ViewKind::Solid;
        let turn = self.scene.turn();
        let texel = |_, voxel| {
            layer
                .texel(voxel, turn, hide_air)
                .map_or(Vec4::ZERO, |texel| texel.extend(1.0))
                .to_array()
                .map(f16::from_f32)
        };
        let key = SliceKey { lattice: *lattice, window: layer.look.window, hide_air };
        let own_low = lattice.first - 0.5 * (lattice.steps[0] + lattice.steps[1]);
        let own_size = lattice.steps[0] * lattice.counts[0] as f64 + lattice.steps[1] * lattice.counts[1] as f64;
        // In 3D all the layers of a slice share one rectangle, and so exactly one depth. Otherwise they would speckle.
        let [mut low, high] = if hide_air { self.window } else { [own_low, own_low + own_size] };
        low[plane.normal()] = self.scene.focus()[plane.normal()];
        let in_texture = |length: DVec3| Vec2::from(plane.axes().map(|axis| (length[axis] / own_size[axis]) as f32));
        let start = in_texture(low - own_low);
        let span = in_texture(high - low);
        Item::Image(SliceImage {
            corner: (low - self.camera.centre).as_vec3(),
            edges: plane.axes().map(|axis| Vec3::AXES[axis] * (high - low)[axis] as f32),
            crop: Vec4::new(start.x, start.y, span.x, span.y),
            size: lattice.counts,
            texels: layer.slices.get_or_sample(key, || lattice.sample(texel).into()),
            colour_map: layer.role.is_scalar().then_some(layer.look.colour_map),
            brightness,
            translucent: layer.is_translucent(),
        })
    }

    fn outline(&self, layer: &Layer, lattice: &Lattice, origin: DVec3) -> Item {
        let values = lattice.sample(|_, voxel| layer.data.scalar(Measure::Value, voxel).unwrap_or(0.0));
        let [red, green, blue] = layer.look.colour.unwrap_or(OUTLINE_COLOUR);
        let radius_mm = self.camera.mm_per_pixel * self.pixels_per_point.max(1.0);
        let segment = |ends: [DVec3; 2]| {
            let [from, to] = ends.map(|end| (end - origin).as_vec3());
            let along = (to - from).normalize_or(Vec3::X);
            // Overlapping a little, the pieces leave no gap at a corner.
            let ends = [from - 0.5 * radius_mm * along, to + 0.5 * radius_mm * along];
            TubeSegment { ends, tangents: [along; 2], colour: [red, green, blue, 0], radius_mm }
        };
        Item::Tubes(contour(lattice, &values, ABNORMAL).into_iter().map(segment).collect())
    }

    fn tracts(&self, tracts: &crate::track::Streamlines, look: &Look) -> Item {
        /// Of all the layers together, so that the view turns smoothly on a software adapter.
        const MOST_TUBES: usize = 1500;
        /// From enough to show a bundle's shape, to as many as can be told apart.
        const TUBES_OF_A_BUNDLE: [usize; 2] = [40, 350];
        let view =
            TractView { tracts, drawn_from_world: self.drawn_from_world(), camera: &self.camera, colour: look.colour };
        match self.kind {
            ViewKind::Slice(plane) => {
                Item::Lines(view.lines(Some((plane, (self.scene.focus() - self.camera.centre)[plane.normal()] as f32))))
            }
            ViewKind::Solid if look.tubes => {
                let bundles = self.scene.shown(self.kind).filter(|layer| layer.look.tubes).count();
                Item::Tubes(view.tubes((MOST_TUBES / bundles.max(1)).clamp(TUBES_OF_A_BUNDLE[0], TUBES_OF_A_BUNDLE[1])))
            }
            ViewKind::Solid => Item::Lines(view.lines(None)),
        }
    }

    /// Dim, thin and dashed, so that it is not taken for streamlines.
    fn expected_course(&self, tracts: &crate::track::Streamlines, look: &Look) -> Item {
        const MOST_TUBES: usize = 70;
        let colour = look.colour.map(faint);
        let view = TractView { tracts, drawn_from_world: self.drawn_from_world(), camera: &self.camera, colour };
        let ViewKind::Slice(plane) = self.kind else {
            let dashes = view.tubes(MOST_TUBES).into_iter().step_by(2);
            return Item::Tubes(dashes.map(|dash| TubeSegment { radius_mm: 0.6 * dash.radius_mm, ..dash }).collect());
        };
        let lines = view.lines(Some((plane, (self.scene.focus() - self.camera.centre)[plane.normal()] as f32)));
        Item::Lines(lines.chunks(2).step_by(2).flatten().copied().collect())
    }

    fn glass(&self, layer: &Layer, colour: Vec3, opacities: [f32; 2]) -> Item {
        let mesh = layer.surface();
        let map = self.drawn_from_world();
        let vertices =
            mesh.vertices.iter().map(|&[at, normal]| [map.transform_point3(at), map.transform_vector3(normal)]);
        Item::Glass(Glass { vertices: vertices.collect(), triangles: mesh.triangles.clone(), colour, opacities })
    }
}
