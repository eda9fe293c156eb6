//! The separate findings of an outline.

use std::sync::Arc;

use glam::DVec3;

use super::Study;
use crate::diffusion::LesionKind;
use crate::track::Side;
use crate::volume::Grid;

/// Connected voxels of the user's mask, or of what the model outlined.
#[derive(Clone)]
pub struct LesionPart {
    /// Their indices in the T1w.
    pub voxels: Arc<[usize]>,
    pub volume_ml: f64,
    /// The one nearest to its middle, in the world.
    pub centre: DVec3,
    /// That of its centre, if the midline is known.
    pub side: Option<Side>,
    /// Those that take a fair share of it, the commonest first.
    pub kinds: Vec<LesionKind>,
}

impl Study {
    /// The largest first.
    pub fn lesion_parts(&self) -> Vec<LesionPart> {
        let Some(mask) = self.mask_to_edit() else { return Vec::new() };
        let Some(bounds) = mask.bounds(0) else { return Vec::new() };
        let mask_from_bounds = mask.grid.voxel_from(&bounds);
        let in_mask = |index| mask.grid.nearest_index(mask_from_bounds.transform_point3(bounds.point(index)));
        let mut parts = mask.resampled_nearest(bounds, false).components();
        parts.sort_by_key(|voxels| std::cmp::Reverse(voxels.len()));
        let part = |voxels: Vec<usize>| self.part(voxels.into_iter().filter_map(in_mask).collect(), &mask.grid);
        parts.into_iter().filter_map(part).collect()
    }

    fn part(&self, voxels: Arc<[usize]>, grid: &Grid) -> Option<LesionPart> {
        let points = || voxels.iter().map(|&index| grid.world(grid.point(index)));
        let middle = points().sum::<DVec3>() / voxels.len() as f64;
        let centre = points().min_by(|a, b| a.distance(middle).total_cmp(&b.distance(middle)))?;
        let is_left = self.pose.as_ref().map(|pose| pose.brain_from_world.transform_point3(centre).x < 0.0);
        Some(LesionPart {
            volume_ml: voxels.len() as f64 * grid.voxel_volume_mm3() / 1000.0,
            centre,
            side: is_left.map(|is_left| if is_left { Side::Left } else { Side::Right }),
            kinds: self.kinds_among(points().step_by(voxels.len() / 2000 + 1)),
            voxels,
        })
    }

    /// The user's word comes before the model's.
    fn kinds_among(&self, points: impl Iterator<Item = DVec3>) -> Vec<LesionKind> {
        const FAIR_SHARE: f64 = 0.1;
        let given = self.lesion().and_then(|lesion| lesion.kinds.as_ref());
        let found = self.synthetic_set().and_then(|set| set.maps.as_ref()?.lesion.as_ref());
        let kind_at = |point| {
            let given = given.and_then(|kinds| kinds.nearest(kinds.grid.voxel_at(point)).flatten());
            let found = || found.and_then(|kinds| kinds.nearest(kinds.grid().voxel_at(point)).copied());
            given.filter(|&kind| kind != LesionKind::Unclassified).or_else(found).unwrap_or(LesionKind::Unclassified)
        };
        let all: Vec<LesionKind> = points.map(kind_at).collect();
        let count = |kind: &LesionKind| all.iter().filter(|other| *other == kind).count();
        let mut kinds = LesionKind::ALL.to_vec();
        kinds.retain(|kind| count(kind) as f64 >= FAIR_SHARE * all.len() as f64);
        kinds.sort_by_key(|kind| std::cmp::Reverse(count(kind)));
        kinds
    }
}
