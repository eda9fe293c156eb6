//! The user's own mask of a lesion.

use super::stopping::{fine_grid, kinds_on};
use crate::diffusion::{DiffusionMaps, LesionKind};
use crate::error::{Result, fail};
use crate::formats::LesionMask;
use crate::volume::{MaskedVolume, Volume};

/// The maps with a mask, on any grid, added to what is abnormal in them. Its own kinds come before theirs.
pub fn with_lesion(maps: &DiffusionMaps, LesionMask { mask, kinds }: &LesionMask) -> Result<DiffusionMaps> {
    /// A mask of more of the brain than this is of something else, such as the brain itself.
    const LARGEST_SHARE: f32 = 0.7;
    let mask_index = maps.tissue.as_ref().map_or(&maps.mask_index, |tissue| &tissue.mask_index);
    let grid = fine_grid(mask_index);
    let added = mask.resampled_nearest(grid, false);
    let brain = mask_index.mask().resampled_nearest(grid, false);
    // FODs may have no data in the lesion itself, so it need only touch them.
    let inside = added.dilated(2).zip(&brain, |lesion, brain| lesion && brain).count();
    if inside == 0 && mask.count() > 0 {
        fail!("the lesion mask lies outside the brain; it must be in the space of the maps");
    }
    let share = added.zip(&brain, |lesion, brain| lesion && brain).count() as f32 / brain.count().max(1) as f32;
    if share > LARGEST_SHARE {
        fail!("the lesion mask covers {:.0}% of the brain, so it is probably a mask of something else", 100.0 * share);
    }
    let known = maps.abnormality.as_ref().map(|map| (map, map.grid().voxel_from(&grid)));
    let abnormality = Volume::from_fn(grid, |index, voxel| match known {
        _ if added.data[index] => Some(1.0),
        Some((map, from_voxel)) => map.nearest(from_voxel.transform_point3(voxel)).copied(),
        None => None,
    });
    let mut named = kinds_on(maps, grid).unwrap_or_else(|| Volume::<Option<LesionKind>>::filled(grid, None));
    if let Some(kinds) = kinds {
        named = named.zip(&kinds.resampled_nearest(grid, None), |found, given| given.or(found));
    }
    Ok(DiffusionMaps {
        abnormality: Some(MaskedVolume::from_options(&abnormality).into()),
        lesion: Some(MaskedVolume::from_options(&named).into()),
        ..maps.clone()
    })
}
