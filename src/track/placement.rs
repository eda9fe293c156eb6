//! A quick registration of diffusion maps to the template: bundles need no finer one, and cannot wait for it.

use glam::{DAffine3, DVec3};

use super::lobes::fod_anisotropy;
use crate::diffusion::{DiffusionMaps, TemplateWarp, odf_contrast, tissue_contrast};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::register::{
    FLUID, Freedom, Level, Mass, Problem, PyramidStep, Template, Warp, centroid, find_pose, level_of_shares,
};
use crate::volume::statistics::quantile;
use crate::volume::{MaskIndex, Volume};

const LABEL: &str = "Placing the bundles";
/// From a slab of a child's brain to a mask that takes in the neck.
const BRAIN_ML: std::ops::RangeInclusive<f64> = 100.0..=20_000.0;
/// The template is larger than nearly every real brain.
const USUAL_SCALE: f64 = 0.9;
/// A mean local correlation that only the right pose reaches, so that no other need be tried.
const SURE_MATCH: f64 = 0.55;
/// Whole human brains end well above this.
const POOR_MATCH: f32 = 0.4;

/// What lies between some maps and the template: by the warp that they have kept, or else by registering them.
pub fn warp_to_template(maps: &DiffusionMaps, template: &Template, progress: &Progress) -> Result<TemplateWarp> {
    if let Some(warp) = &maps.warp {
        return Ok(warp.remaining());
    }
    let warp = register(maps, template, progress)?;
    Ok(warp.as_fields(&maps.mask_index.mask().bounds(1).unwrap_or(maps.mask_index.grid)))
}

/// Gives `template_from_subject`.
fn register(maps: &DiffusionMaps, template: &Template, progress: &Progress) -> Result<Warp> {
    progress.step(LABEL, 0.0)?;
    let Some((image, mask_index)) = contrast(maps) else { fail!("there are no tensors, ODFs or FODs") };
    let volume_ml = mask_index.len() as f64 * mask_index.grid.voxel_volume_mm3() / 1000.0;
    let mask = mask_index.mask();
    let Some(bounds) = mask.bounds(4).filter(|_| BRAIN_ML.contains(&volume_ml)) else {
        fail!("bundles are found only in a human brain, and these data fill {volume_ml:.0} mL");
    };
    let grid = bounds.canonical().with_spacing(2.0);
    if grid.dims.iter().any(|&side| side > 256) {
        fail!("bundles are found only in a human brain, and these data span over half a metre");
    }
    let image = image.resampled_nearest(bounds, FLUID).resampled(grid).map(|level| level.max(0.5 * FLUID));
    let brain = mask.resampled_nearest(bounds, false).as_weights().resampled(grid).map(|share| share > 0.5);
    let t1 = template.t1.resampled(template.t1.grid.with_spacing(2.0));
    let inside = template.brain.resampled_nearest(t1.grid, 0.0).map(|share| share > 0.5).dilated(1).as_weights();
    let subject_from_template = align(&t1, &inside, &image, centroid(&brain.as_weights()));

    // What was not scanned has no say, and nor has a lesion.
    let near_brain = brain.dilated(2);
    let view_from_voxel = mask_index.grid.voxel_from(&grid);
    let view = mask_index.grid;
    let abnormality = maps.abnormality.as_ref().map(|map| (map, map.grid().voxel_from(&grid)));
    let weights = Volume::from_fn(grid, |index, voxel| {
        let abnormal = abnormality.and_then(|(map, from_voxel)| map.nearest(from_voxel.transform_point3(voxel)));
        let counts = near_brain.data[index] && view.contains(view_from_voxel.transform_point3(voxel));
        f32::from(counts && abnormal.is_none_or(|&value| value < super::stopping::ABNORMAL))
    });
    let stages = [
        PyramidStep { spacing_mm: 5.0, iterations: 20, radius: 2, step_sigma: 1.3, total_sigma: 0.55 },
        PyramidStep { spacing_mm: 3.0, iterations: 12, radius: 2, step_sigma: 2.0, total_sigma: 0.75 },
    ];
    let masses = maps.lesion.as_ref().map(|kinds| Mass::all_in(&kinds.map(|kind| kind.is_mass()).to_volume(false)));
    let masses = masses.unwrap_or_default();
    let problem = Problem { fixed: &image, weights: &weights, moving: &t1, direction: None };
    let start = Warp::from_affine(subject_from_template.inverse(), grid);
    let (warp, correlation) =
        problem.solve_around(&masses, template, start, &stages, LABEL, &progress.part(0.4, 1.0))?;
    if correlation.is_nan() || correlation < POOR_MATCH {
        progress.warn("these maps match the template poorly, so the bundles may be misplaced or missing");
    }
    Ok(warp)
}

/// The likest thing to a T1w that the maps can give.
fn contrast(maps: &DiffusionMaps) -> Option<(Volume<f32>, &MaskIndex)> {
    let (image, mask_index) = if let Some(tissue) = &maps.tissue {
        (tissue.map(level_of_shares).to_volume(FLUID), &tissue.mask_index)
    } else if let Some(tensors) = &maps.tensors {
        (tissue_contrast(tensors), &tensors.mask_index)
    } else if let Some(fods) = &maps.fods {
        let anisotropy = fods.in_full().map(fod_anisotropy);
        let white_matter = quantile(anisotropy.values.clone(), 0.85).max(f32::MIN_POSITIVE);
        (anisotropy.map(|value| 0.5 + 0.5 * (value / white_matter).min(1.0)).to_volume(FLUID), fods.mask_index())
    } else {
        let odfs = maps.odfs.as_ref()?;
        (odf_contrast(odfs), &odfs.mask_index)
    };
    Some((image.map(|level| if level.is_finite() { level } else { FLUID }), mask_index))
}

/// The affine `subject_from_template`.
fn align(template: &Volume<f32>, inside: &Volume<f32>, image: &Volume<f32>, centre: DVec3) -> DAffine3 {
    let level = Level::new(template, inside, image, 6.0);
    let upright = DAffine3::from_translation(centre)
        * DAffine3::from_scale(DVec3::splat(USUAL_SCALE))
        * DAffine3::from_translation(-level.centre);
    let refine = |pose| level.optimise(pose, Freedom::Affine, 15);
    let first = refine(level.optimise(upright, Freedom::Similarity, 20).0);
    if first.1 >= SURE_MATCH {
        return first.0;
    }
    let searched = refine(find_pose(&level, centre, USUAL_SCALE, Freedom::Similarity).0);
    if searched.1 > first.1 { searched.0 } else { first.0 }
}
