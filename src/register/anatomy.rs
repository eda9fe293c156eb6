//! From a raw head to a masked, bias-corrected brain with a warp to the template.

use glam::DVec3;

use super::Warp;
use super::intensity::{FLUID, roughly_flattened, standardised};
use super::linear::{Freedom, Level};
use super::nonlinear::{Problem, Stage};
use super::search::find_pose;
use super::warp::centroid;
use crate::error::{Error, Result, fail};
use crate::progress::Progress;
use crate::volume::statistics::{mean, otsu_threshold, quantile};
use crate::volume::{Grid, Volume};

/// A brain-only average T1w that is symmetric about x = 0.
#[derive(Clone)]
pub struct Template {
    /// As stored: zero outside the brain.
    pub stored: Volume<u8>,
    /// White matter is 1, and everything outside the brain is fluid.
    pub t1: Volume<f32>,
    /// 1 in the brain and 0 outside.
    pub brain: Volume<f32>,
}

/// A person's brain on a 1 mm grid along their scan's own axes.
pub struct Anatomy {
    /// On the template's intensity scale.
    pub t1: Volume<f32>,
    pub mask: Volume<bool>,
    pub template_from_subject: Warp,
    pub fit: Fit,
}

/// How well the template could be laid over a scan.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Fit {
    /// The mean local correlation after the affine stage.
    pub affine_correlation: f32,
    /// The same after the last non-linear stage.
    pub correlation: f32,
    /// The brain's volume over the template's.
    pub relative_volume: f32,
    /// The share of the brain that is inside the field of view.
    pub coverage: f32,
}

impl Template {
    pub fn new(stored: Volume<u8>) -> Result<Self> {
        let Some(bounds) = stored.map(|value| value > 0).bounds(8) else { fail!("the template is empty") };
        let stored = stored.resampled_nearest(bounds, 0);
        let white =
            quantile(stored.data.iter().filter(|&&value| value > 0).map(|&value| f32::from(value)).collect(), 0.9);
        let t1 = stored.map(|value| if value > 0 { f32::from(value) / white } else { FLUID });
        Ok(Self { brain: stored.map(|value| f32::from(value > 0)), t1, stored })
    }
}

impl Anatomy {
    /// The sides of the grid are multiples of this, so that a network can halve it twice.
    pub const SIDE_MULTIPLE: usize = 4;

    /// `given_mask` is the user's brain mask, on the head's grid.
    pub fn find(
        head: &Volume<f32>,
        given_mask: Option<&Volume<bool>>,
        template: &Template,
        progress: &Progress,
    ) -> Result<Self> {
        progress.step("Finding the brain", 0.0)?;
        let lattice = head.grid.canonical().with_spacing(1.0);
        let stripped = given_mask.map(|mask| head.zip(mask, |value, inside| if inside { value } else { 0.0 }));
        let head = stripped.as_ref().unwrap_or(head);
        let rough = roughly_flattened(&head.resampled(lattice.with_spacing(2.0)));
        let (subject_from_template, affine_correlation) = locate_brain(&rough, template, &progress.part(0.05, 0.45))?;

        progress.step("Correcting the bias field", 0.45)?;
        let search_box = rough.grid.covering(&template.t1.grid.moved(subject_from_template.affine), 1);
        let rough_warp = subject_from_template.inverse(search_box.with_spacing(3.0));
        let found = match given_mask {
            Some(mask) => mask.clone(),
            None => rough_warp.pull(&template.brain, search_box).map(|brain| brain > 0.2),
        };
        let bounds = found.bounds(2).ok_or_else(|| Error::failed("no brain was found in it"))?;
        let grid = lattice.covering(&bounds, Self::SIDE_MULTIPLE);
        let mask = match given_mask {
            Some(mask) => mask.as_weights().resampled(grid).map(|share| share > 0.1),
            None => {
                let head_from_voxel = head.grid.voxel_from(&grid);
                let brain = rough_warp.pull(&template.brain, grid);
                Volume::from_fn(grid, |index, voxel| {
                    brain.data[index] > 0.5 && head.grid.contains(head_from_voxel.transform_point3(voxel))
                })
            }
        };
        let t1 = standardised(&head.resampled(grid), &rough_warp.pull(&template.t1, grid), &mask);

        // Stiff on purpose: a warp that follows every fold bends the deep tracts, and predicts their directions worse.
        let stages = &[
            Stage { spacing_mm: 4.0, iterations: 30, radius: 2, step_sigma: 1.5, total_sigma: 0.65 },
            Stage { spacing_mm: 2.0, iterations: 30, radius: 2, step_sigma: 3.0, total_sigma: 1.25 },
        ];
        let head_from_voxel = head.grid.voxel_from(&grid);
        let weights = mask.dilated(2);
        let weights = Volume::from_fn(grid, |i, voxel| {
            f32::from(weights.data[i] && head.grid.contains(head_from_voxel.transform_point3(voxel)))
        });
        let problem = Problem { fixed: &t1, weights: &weights, moving: &template.t1, direction: None };
        let start = Warp::from_affine(rough_warp.affine, grid);
        let (template_from_subject, correlation) =
            problem.solve(start, stages, "Warping the template", &progress.part(0.55, 1.0))?;
        let in_view = Warp::from_affine(subject_from_template.affine, grid)
            .pull(&rough.map(|_| 1.0_f32), template.brain.grid.with_spacing(4.0));
        let brain = template.brain.resampled_nearest(in_view.grid, 0.0).map(|share| share > 0.5);
        let fit = Fit {
            affine_correlation,
            correlation,
            relative_volume: subject_from_template.affine.matrix3.determinant() as f32,
            coverage: mean(in_view.within(&brain)).unwrap_or(0.0) as f32,
        };
        Ok(Self { t1, mask, template_from_subject, fit })
    }

    /// The 2 mm grid whose voxels each hold eight of [`Self::t1`]'s.
    pub fn coarse_grid(&self) -> Grid {
        self.t1.grid.with_spacing(2.0)
    }
}

/// Lays the template over the head. Only the template's brain and a thin rim are compared, so the scalp, face and
/// neck, and whether there are any, make no difference.
fn locate_brain(head: &Volume<f32>, template: &Template, progress: &Progress) -> Result<(Warp, f32)> {
    /// The template is larger than nearly every real brain. At its own size it would start on the scalp.
    const USUAL_SCALE: f64 = 0.9;
    let grid = template.t1.grid.with_spacing(2.0);
    let fixed = template.t1.resampled(grid);
    let weights = template.brain.resampled(grid).map(|share| share > 0.3).dilated(1).as_weights();
    let level = |spacing_mm| Level::new(&fixed, &weights, head, spacing_mm);
    let (pose, _) = find_pose(&level(6.0), guess_brain_centre(head), USUAL_SCALE, Freedom::Similarity);
    progress.step("Aligning the template", 0.3)?;
    let (affine, correlation) = level(4.0).optimise(pose, Freedom::Affine, 20);
    let stages = [
        Stage { spacing_mm: 4.0, iterations: 25, radius: 2, step_sigma: 2.0, total_sigma: 0.7 },
        Stage { spacing_mm: 2.0, iterations: 12, radius: 2, step_sigma: 2.5, total_sigma: 0.9 },
    ];
    let problem = Problem { fixed: &fixed, weights: &weights, moving: head, direction: None };
    let (warp, _) =
        problem.solve(Warp::from_affine(affine, grid), &stages, "Masking the brain", &progress.part(0.4, 1.0))?;
    Ok((warp, correlation as f32))
}

/// The centre of the top of the head, as deep as a brain is tall.
fn guess_brain_centre(head: &Volume<f32>) -> DVec3 {
    const BRAIN_HEIGHT_MM: f32 = 130.0;
    let threshold = otsu_threshold(&head.data);
    let heights = Volume::from_fn(head.grid, |_, voxel| head.grid.world(voxel).z as f32);
    let tissue = head.map(|value| value > threshold).eroded(1);
    let top = quantile(heights.within(&tissue), 0.998);
    centroid(&heights.zip(&tissue, |height, inside| f32::from(inside && height > top - BRAIN_HEIGHT_MM)))
}
