//! Slices, tubes and surfaces drawn on the CPU, because cluster nodes seldom have an adapter.

use glam::{UVec2, Vec2, Vec3, Vec3Swizzles};
use image::RgbImage;
use rayon::prelude::*;

use super::colour::{OUTLINE_COLOUR, faint, lit, opacity_of_colour};
use super::data::Measure;
use super::draw_list::{Glass, Item};
use super::tracts::TubeSegment;
use super::{Camera, Data, DrawList, Layer, Role, Scene, ViewKind};
use crate::tissue::ABNORMAL;
use crate::track::Streamlines;
use crate::volume::Grid;

/// A scene's images, bundles and outlines on a slice, or its tubes and surfaces in 3D. Glyphs are left out.
pub fn draw_on_cpu(scene: &Scene, kind: ViewKind, camera: Camera) -> RgbImage {
    if kind == ViewKind::Solid { solid(scene, camera) } else { slice(scene, kind, camera) }
}

fn slice(scene: &Scene, kind: ViewKind, camera: Camera) -> RgbImage {
    let mut colours = vec![Vec3::ZERO; camera.size.element_product() as usize];
    let turn = scene.turn();
    for layer in scene.shown(kind).filter(|layer| layer.role.is_image()) {
        let Some(grid) = layer.data.grid() else { continue };
        let texels = sample(scene, camera, grid, |voxel| layer.texel(voxel, turn, false));
        for (below, texel) in colours.iter_mut().zip(texels) {
            if let Some(texel) = texel {
                *below = blended(layer, texel, *below);
            }
        }
    }
    let mut picture = picture_of(camera.size, |index| colours[index]);
    for layer in scene.shown(kind) {
        let (Data::Tracts(tracts), Some(colour)) = (&layer.data, layer.look.colour) else { continue };
        if let Some(course) = &layer.expected {
            fill(&mut picture, &cross_section(course, scene, camera), faint(colour), |x, y| (x + y) % 4 == 0);
        }
        let inside = cross_section(tracts, scene, camera);
        fill(&mut picture, &inside, colour, |_, _| true);
        draw_edge(&mut picture, &inside, colour.map(|channel| channel.midpoint(255)));
    }
    for layer in scene.shown(kind).filter(|layer| layer.role == Role::Outline && !layer.is_blank) {
        let Some(grid) = layer.data.grid() else { continue };
        let is_abnormal = |voxel| layer.data.scalar(Measure::Value, voxel).is_some_and(|value| value >= ABNORMAL);
        draw_edge(&mut picture, &sample(scene, camera, grid, is_abnormal), OUTLINE_COLOUR);
    }
    picture
}

/// Whether each pixel of a slice has a streamline near it.
fn cross_section(tracts: &Streamlines, scene: &Scene, camera: Camera) -> Vec<bool> {
    /// Points are a millimetre apart, so this leaves no gaps between them.
    const REACH_MM: f32 = 1.0;
    let mut inside = vec![false; camera.size.element_product() as usize];
    let radius = REACH_MM / camera.mm_per_pixel;
    let points = tracts.iter().flatten().map(|point| scene.frame_from_world.transform_point3(point.as_dvec3()));
    for point in points.filter(|&point| camera.view_from_world(point).z.abs() <= REACH_MM) {
        let centre = camera.pixel_from_world(point);
        for (index, pixel) in pixels_in(camera.size, centre - radius, centre + radius) {
            inside[index] |= pixel.distance(centre) <= radius;
        }
    }
    inside
}

/// Colours the pixels that are `inside` and in the `pattern`.
fn fill(picture: &mut RgbImage, inside: &[bool], colour: [u8; 3], pattern: impl Fn(u32, u32) -> bool) {
    for ((x, y, pixel), &inside) in picture.enumerate_pixels_mut().zip(inside) {
        if inside && pattern(x, y) {
            pixel.0 = colour;
        }
    }
}

/// The index and centre of each pixel of a picture that is in a box.
fn pixels_in(size: UVec2, low: Vec2, high: Vec2) -> impl Iterator<Item = (usize, Vec2)> {
    let [low, high] = [low.round(), high.round()].map(|corner| corner.as_uvec2().min(size));
    let row = move |y| (low.x..high.x).map(move |x| ((y * size.x + x) as usize, UVec2::new(x, y).as_vec2() + 0.5));
    (low.y..high.y).flat_map(row)
}

/// Calls `value` with the coordinates in `grid` of each pixel, row by row.
pub(super) fn sample<T: Send>(scene: &Scene, camera: Camera, grid: &Grid, value: impl Fn(Vec3) -> T + Sync) -> Vec<T> {
    let voxel_from_frame = (scene.frame_from_world * grid.world_from_voxel).inverse();
    let at = |index: u32| {
        let pixel = UVec2::new(index % camera.size.x, index / camera.size.x).as_vec2() + 0.5;
        value(voxel_from_frame.transform_point3(camera.world_from_pixel(pixel)).as_vec3())
    };
    (0..camera.size.element_product()).into_par_iter().map(at).collect()
}

/// A line two pixels wide around the pixels that are `inside`.
pub(super) fn draw_edge(picture: &mut RgbImage, inside: &[bool], colour: [u8; 3]) {
    let width = picture.width();
    for y in 1..picture.height() {
        for x in 1..width {
            for (other_x, other_y) in [(x - 1, y), (x, y - 1)] {
                if inside[(y * width + x) as usize] != inside[(other_y * width + other_x) as usize] {
                    picture.put_pixel(x, y, image::Rgb(colour));
                    picture.put_pixel(other_x, other_y, image::Rgb(colour));
                }
            }
        }
    }
}

/// As `slice.wgsl` does.
fn blended(layer: &Layer, texel: Vec3, below: Vec3) -> Vec3 {
    let colour = if layer.role.is_scalar() {
        Vec3::from(layer.look.colour_map.colour(texel.x).map(f32::from)) / 255.0
    } else {
        texel
    };
    let cover = if layer.is_translucent() { opacity_of_colour(colour) } else { 1.0 };
    colour * layer.look.opacity + below * (1.0 - cover * layer.look.opacity)
}

fn picture_of(size: UVec2, colour: impl Fn(usize) -> Vec3) -> RgbImage {
    RgbImage::from_fn(size.x, size.y, |x, y| {
        image::Rgb((255.0 * colour((y * size.x + x) as usize)).round().to_array().map(|channel| channel as u8))
    })
}

struct Raster {
    camera: Camera,
    colours: Vec<Vec3>,
    /// Millimetres towards the viewer.
    heights: Vec<f32>,
}

fn solid(scene: &Scene, camera: Camera) -> RgbImage {
    // Drawn at twice the size and averaged, which smooths the edges.
    let fine = Camera { size: 2 * camera.size, mm_per_pixel: 0.5 * camera.mm_per_pixel, ..camera };
    let width = fine.size.x as usize;
    let count = fine.size.element_product() as usize;
    let mut raster = Raster { camera: fine, colours: vec![Vec3::ZERO; count], heights: vec![f32::MIN; count] };
    for entry in DrawList::of_scene(scene, ViewKind::Solid, fine, 2.0).entries {
        match &entry.item {
            Item::Tubes(segments) => {
                for segment in segments {
                    raster.tube(segment);
                }
            }
            Item::Glass(glass) => raster.glass(glass),
            _ => {}
        }
    }
    picture_of(camera.size, |index| {
        let first = 2 * (index / (width / 2) * width + index % (width / 2));
        0.25 * [0, 1, width, width + 1].iter().map(|step| raster.colours[first + step].min(Vec3::ONE)).sum::<Vec3>()
    })
}

impl Raster {
    /// Pixels across and down, and millimetres towards the viewer.
    fn project(&self, point: Vec3) -> Vec3 {
        let point = self.camera.centre + point.as_dvec3();
        self.camera.pixel_from_world(point).extend(self.camera.view_from_world(point).z)
    }

    fn tube(&mut self, segment: &TubeSegment) {
        let [from, to] = segment.ends.map(|end| self.project(end));
        let radius = segment.radius_mm / self.camera.mm_per_pixel;
        let along = (to - from).xy();
        let colour = Vec3::from([0, 1, 2].map(|i| f32::from(segment.colour[i]))) / 255.0;
        for (index, pixel) in pixels_in(self.camera.size, from.min(to).xy() - radius, from.max(to).xy() + radius) {
            let share = (pixel - from.xy()).dot(along) / along.length_squared().max(f32::MIN_POSITIVE);
            let nearest = from.lerp(to, share.clamp(0.0, 1.0));
            let aside = (pixel - nearest.xy()) / radius;
            let lift = (1.0 - aside.length_squared()).max(0.0).sqrt();
            let height = nearest.z + lift * segment.radius_mm;
            if lift > 0.0 && height > self.heights[index] {
                self.colours[index] = lit(colour, Vec3::new(aside.x, -aside.y, lift));
                self.heights[index] = height;
            }
        }
    }

    /// As `glass.wgsl` does.
    fn glass(&mut self, glass: &Glass) {
        let points: Vec<Vec3> = glass.vertices.iter().map(|vertex| self.project(vertex[0])).collect();
        let mut normals = vec![None; self.colours.len()];
        for triangle in &glass.triangles {
            let [a, b, c] = triangle.map(|index| points[index as usize]);
            // Rows run downwards, so a triangle that faces the viewer has a negative area.
            let area = (b - a).xy().perp_dot((c - a).xy());
            if area >= 0.0 {
                continue;
            }
            for (index, pixel) in pixels_in(self.camera.size, a.min(b).min(c).xy(), a.max(b).max(c).xy()) {
                let weights = [[b, c], [c, a], [a, b]].map(|[p, q]| (p.xy() - pixel).perp_dot(q.xy() - pixel) / area);
                let height = Vec3::from(weights).dot(Vec3::new(a.z, b.z, c.z));
                if weights.iter().all(|&weight| weight >= 0.0) && height > self.heights[index] {
                    let normal: Vec3 = (0..3).map(|i| weights[i] * glass.vertices[triangle[i] as usize][1]).sum();
                    normals[index] = Some(normal);
                    self.heights[index] = height;
                }
            }
        }
        for (below, normal) in self.colours.iter_mut().zip(normals) {
            let Some(normal) = normal else { continue };
            let normal = (self.camera.axes.transpose() * normal).normalize_or(Vec3::Z);
            let [face_on, edge_on] = glass.opacities;
            *below =
                below.lerp(lit(glass.colour, normal), face_on + (edge_on - face_on) * (1.0 - normal.z.abs()).powi(2));
        }
    }
}
