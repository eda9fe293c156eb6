//! A picture for checking a synthesis at a glance.

use glam::{UVec2, Vec2};
use image::{GenericImage, RgbImage};

use super::picture::paint;
use super::software::{draw_edge, draw_on_cpu, sample};
use super::{Plane, Role, Scene, ViewKind, annotate};
use crate::error::{Error, Result};
use crate::volume::MaskIndex;

/// Three slices of the T1w with the outline of `brain`, above the same three of the scene's main map. Both
/// have a line around what is abnormal.
pub fn quality_picture(scene: &Scene, brain: &MaskIndex, size: UVec2) -> Result<RgbImage> {
    const BRAIN_COLOUR: [u8; 3] = [255, 64, 51];
    let mut scene = Scene { cursor: scene.landmark(), ..scene.clone() };
    let roles = scene.layers.iter().map(|layer| layer.role);
    let main = roles.filter(|role| matches!(role, Role::Fa | Role::Md | Role::Gfa | Role::ColorFa)).max();
    let mut picture = RgbImage::new(size.x, size.y);
    let cell = size / UVec2::new(3, 2);
    for (row, shown) in [Role::T1, main.unwrap_or(Role::T1)].into_iter().enumerate() {
        scene.show_only(&[Role::T1, Role::Outline, shown]);
        for (column, plane) in Plane::ALL.into_iter().enumerate() {
            let kind = ViewKind::Slice(plane);
            let mut camera = scene.fitted_camera(kind, cell, Vec2::ZERO);
            camera.mm_per_pixel *= 1.12;
            let mut view = draw_on_cpu(&scene, kind, camera);
            if row == 0 {
                let inside = |voxel| brain.grid.nearest_index(voxel).and_then(|index| brain.slot(index)).is_some();
                draw_edge(&mut view, &sample(&scene, camera, &brain.grid, inside), BRAIN_COLOUR);
            }
            paint(&mut view, &annotate(&scene, kind, &camera, 1.0, true), 1.0)?;
            picture.copy_from(&view, column as u32 * cell.x, row as u32 * cell.y).map_err(Error::failed)?;
        }
    }
    Ok(picture)
}
