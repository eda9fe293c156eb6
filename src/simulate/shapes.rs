//! The shapes and places of real lesions, for the painter to fill.

use std::sync::Arc;

use glam::{Affine3A, DAffine3, Vec3};

use crate::volume::{Grid, Volume};

/// Depths are known up to this, either way.
const REACH_MM: f32 = 12.0;

/// A mask in the template's space. Clones share it.
#[derive(Clone)]
pub struct Shape {
    /// Negative outside.
    depth_mm: Arc<Volume<f32>>,
    voxel_from_place: Affine3A,
    /// Its deepest point.
    pub(super) centre: Vec3,
    /// Of a ball as large.
    pub(super) radius_mm: f32,
}

/// Masks with no scans, by what they are of.
#[derive(Default)]
pub struct Shapes {
    pub strokes: Vec<Shape>,
    /// Each is all the plaques of one person.
    pub plaques: Vec<Shape>,
}

impl Shape {
    /// `None` for an empty mask.
    pub fn new(mask: &Volume<bool>) -> Option<Self> {
        let spacing_mm = mask.grid.spacing_mm().min_element() as f32;
        let mask = mask.resampled_nearest(mask.bounds((REACH_MM / spacing_mm) as usize)?, false);
        let outside = mask.distance_mm(REACH_MM);
        let inside = mask.map(|inside| !inside).distance_mm(REACH_MM);
        // Each distance is to a voxel's centre, half a voxel past the surface.
        let half = 0.5 * spacing_mm;
        let depth_mm =
            inside.zip(&outside, |inside, outside| if inside > 0.0 { inside - half } else { half - outside });
        let grid = mask.grid;
        let deepest = (0..grid.len()).max_by(|&a, &b| depth_mm.data[a].total_cmp(&depth_mm.data[b]))?;
        let volume_mm3 = mask.count() as f32 * grid.voxel_volume_mm3() as f32;
        Some(Self {
            depth_mm: depth_mm.into(),
            voxel_from_place: grid.voxel_from(&Grid { dims: [1; 3], world_from_voxel: DAffine3::IDENTITY }),
            centre: grid.world(grid.point(deepest)).as_vec3(),
            radius_mm: (0.75 * volume_mm3 / std::f32::consts::PI).cbrt(),
        })
    }

    /// How far inside a point is; negative outside.
    pub(super) fn depth_mm(&self, place: Vec3) -> f32 {
        self.depth_mm.sample(self.voxel_from_place.transform_point3(place)).unwrap_or(f32::MIN)
    }
}
