//! A picture for checking a synthesis at a glance. It is drawn on the CPU, because cluster nodes seldom have an adapter.

use glam::{UVec2, Vec2, Vec3};
use image::{GenericImage, RgbImage};

use super::colour::OUTLINE_COLOUR;
use super::layer::Measure;
use super::picture::paint;
use super::{Layer, Plane, Role, Scene, ViewKind, annotate};
use crate::error::{Error, Result};
use crate::tissue::ABNORMAL;
use crate::volume::Support;

/// Three slices of the T1w with the outline of `brain`, above the same three of the scene's main map. Both
/// have a line around what is abnormal.
pub fn quality_picture(scene: &Scene, brain: &Support, size: UVec2) -> Result<RgbImage> {
    const BRAIN_COLOUR: Vec3 = Vec3::new(1.0, 0.25, 0.2);
    let mut scene = Scene { cursor: scene.landmark(), ..scene.clone() };
    let roles = scene.layers.iter().map(|layer| layer.role);
    let main = roles.filter(|role| matches!(role, Role::Fa | Role::Md | Role::Gfa | Role::ColorFa)).max();
    let (mut picture, cell) = (RgbImage::new(size.x, size.y), size / UVec2::new(3, 2));
    for (row, shown) in [Role::T1, main.unwrap_or(Role::T1)].into_iter().enumerate() {
        scene.show_only(&[Role::T1, Role::Outline, shown]);
        for (column, plane) in Plane::ALL.into_iter().enumerate() {
            let kind = ViewKind::Slice(plane);
            let mut camera = scene.fitted_camera(kind, cell, Vec2::ZERO);
            camera.mm_per_pixel *= 1.12;
            let inside = |pixel: Vec2| {
                brain
                    .grid
                    .nearest_index(brain.grid.voxel_at(camera.world_from_pixel(pixel)))
                    .and_then(|i| brain.slot(i))
                    .is_some()
            };
            let is_abnormal = |pixel: Vec2| {
                let world = camera.world_from_pixel(pixel);
                let value = |layer: &Layer| layer.data.scalar(Measure::Value, layer.data.grid()?.voxel_at(world));
                scene.shown(kind).filter(|layer| layer.role == Role::Outline).filter_map(value).any(|v| v >= ABNORMAL)
            };
            let mut view = RgbImage::from_fn(cell.x, cell.y, |x, y| {
                let pixel = UVec2::new(x, y).as_vec2() + 0.5;
                let on_edge =
                    |test: &dyn Fn(Vec2) -> bool| Vec2::AXES.iter().any(|&step| test(pixel + step) != test(pixel));
                if on_edge(&is_abnormal) {
                    return image::Rgb(OUTLINE_COLOUR);
                }
                let of_layer =
                    |layer: &Layer| layer.texel(layer.data.grid()?.voxel_at(camera.world_from_pixel(pixel)), false);
                let colour = if row == 0 && on_edge(&inside) {
                    BRAIN_COLOUR
                } else {
                    scene.shown(kind).rev().filter(|layer| layer.role.is_image()).find_map(of_layer).unwrap_or_default()
                };
                image::Rgb((255.0 * colour).to_array().map(|channel| channel as u8))
            });
            paint(&mut view, &annotate(&scene, kind, &camera, 1.0, true), 1.0)?;
            picture.copy_from(&view, column as u32 * cell.x, row as u32 * cell.y).map_err(Error::failed)?;
        }
    }
    Ok(picture)
}
