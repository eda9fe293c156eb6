//! A picture for checking a synthesis at a glance. It is drawn on the CPU, because cluster nodes seldom have an adapter.

use glam::{UVec2, Vec2, Vec3};
use image::{GenericImage, RgbImage};

use super::picture::paint;
use super::{Layer, Plane, Role, Scene, ViewKind, annotate};
use crate::error::{Error, Result};
use crate::volume::Support;

/// Three slices of the T1w with the outline of `brain`, above the same three of the scene's main map.
pub fn quality_picture(scene: &Scene, brain: &Support, size: UVec2) -> Result<RgbImage> {
    const OUTLINE: Vec3 = Vec3::new(1.0, 0.25, 0.2);
    let mut scene = Scene { cursor: scene.landmark(), ..scene.clone() };
    let main =
        scene.layers.iter().map(|layer| layer.role).filter(|role| role.is_image() && *role != Role::Uncertainty).max();
    let (mut picture, cell) = (RgbImage::new(size.x, size.y), size / UVec2::new(3, 2));
    for (row, roles) in [vec![Role::T1], [Role::T1].into_iter().chain(main).collect()].into_iter().enumerate() {
        scene.show_only(&roles);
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
            let mut view = RgbImage::from_fn(cell.x, cell.y, |x, y| {
                let pixel = UVec2::new(x, y).as_vec2() + 0.5;
                let on_outline = row == 0 && Vec2::AXES.iter().any(|&step| inside(pixel + step) != inside(pixel));
                let of_layer =
                    |layer: &Layer| layer.texel(layer.data.grid()?.voxel_at(camera.world_from_pixel(pixel)), false);
                let colour =
                    if on_outline { OUTLINE } else { scene.shown(kind).rev().find_map(of_layer).unwrap_or_default() };
                image::Rgb((255.0 * colour).to_array().map(|channel| channel as u8))
            });
            paint(&mut view, &annotate(&scene, kind, &camera, 1.0, true), 1.0)?;
            picture.copy_from(&view, column as u32 * cell.x, row as u32 * cell.y).map_err(Error::failed)?;
        }
    }
    Ok(picture)
}
