//! Laying the template over a raw head, roughly at first and then closely.

use glam::{DAffine3, DMat3, DVec3};

use super::flair::pose_in_any_contrast;
use super::intensity::{GREY, Levelling, Shading, roughly_flattened};
use super::linear::{Freedom, Level};
use super::nonlinear::{Problem, PyramidStep};
use super::search::find_pose;
use super::warp::centroid;
use super::{AlignedFlair, Fit, Mass, Template, Warp};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::statistics::{mean, otsu_threshold, quantile};
use crate::volume::{Grid, Volume};

/// Where the brain is in a scan, before it has a mask.
pub struct Placement {
    /// The fine grid, along the scan's own axes.
    pub lattice: Grid,
    /// The 2 mm voxels that may hold brain.
    pub search_box: Grid,
    /// From the subject to the template.
    pub rough_warp: Warp,
    /// The template's brain on the search box, as far as it was scanned.
    pub rough_brain: Volume<bool>,
    /// The scan at 2 mm.
    pub coarse: Volume<f32>,
    /// The template's T1w on the search box.
    expected: Volume<f32>,
    subject_from_template: DAffine3,
    affine_correlation: f32,
    view: Grid,
}

/// The template is larger than nearly every real brain. At its own size it would start on the scalp.
const USUAL_SCALE: f64 = 0.9;

/// Stiff on purpose: a warp that follows every fold bends the deep tracts, and predicts their directions worse.
const STAGES: [PyramidStep; 2] = [
    PyramidStep { spacing_mm: 4.0, iterations: 30, radius: 2, step_sigma: 1.5, total_sigma: 0.65 },
    PyramidStep { spacing_mm: 2.0, iterations: 30, radius: 2, step_sigma: 3.0, total_sigma: 1.25 },
];

impl Placement {
    /// Locates the brain in a raw head, working at 2 mm.
    pub fn find(head: &Volume<f32>, template: &Template, progress: &Progress) -> Result<Self> {
        progress.step("Finding the brain", 0.0)?;
        let lattice = head.grid.canonical().with_spacing(template.spacings.t1_mm);
        let coarse = head.resampled(lattice.with_spacing(2.0));
        let (warp, affine_correlation) = locate_brain(&roughly_flattened(&coarse), template, &progress.part(0.1, 1.0))?;
        let search_box = coarse.grid.covering(&template.t1.grid.moved(warp.affine), 1);
        let rough_warp = warp.inverse(search_box.with_spacing(3.0));
        let brain = rough_warp.pull(&template.brain, search_box);
        Ok(Self {
            lattice,
            search_box,
            rough_brain: brain.zip(&scanned(&head.grid, search_box), |brain, seen| brain > 0.5 && seen),
            expected: rough_warp.pull(&template.t1, search_box),
            rough_warp,
            subject_from_template: warp.affine,
            affine_correlation,
            view: head.grid,
            coarse,
        })
    }

    /// The mean local correlation with the template after the affine stage.
    pub fn affine_correlation(&self) -> f32 {
        self.affine_correlation
    }

    /// The affine part alone, between the two world spaces.
    pub fn subject_from_template(&self) -> DAffine3 {
        self.subject_from_template
    }

    /// The voxels of a grid that were scanned.
    pub fn in_view(&self, grid: Grid) -> Volume<bool> {
        scanned(&self.view, grid)
    }

    /// Lays a FLAIR over the scan, or says why it cannot be this person's FLAIR.
    pub fn aligned_flair(&self, flair: &Volume<f32>) -> Result<AlignedFlair> {
        AlignedFlair::find(flair, &self.levelled(), &self.rough_brain, self.mirror())
    }

    /// The rigid motion that lays another scan on this T1w. `None` unless it shows the same brain.
    pub fn motion_of(&self, scan: &Volume<f32>) -> Option<DAffine3> {
        let pose = pose_in_any_contrast(scan, &self.levelled(), &self.rough_brain, self.mirror());
        pose.map(|scan_from_t1| scan_from_t1.inverse())
    }

    /// Whether white matter is brighter than grey, as in a T1w and unlike a FLAIR.
    pub fn has_t1_contrast(&self) -> bool {
        let scan = self.coarse.resampled_nearest(self.search_box, 0.0);
        let deep = self.rough_brain.eroded(2);
        let [grey, white] = [GREY - 0.04..GREY + 0.04, 0.96..1.15].map(|levels| {
            quantile(scan.within(&self.expected.zip(&deep, |level, deep| deep && levels.contains(&level))), 0.5)
        });
        white > grey
    }

    /// The scan on the [`Self::search_box`], with the template's intensities.
    pub fn levelled(&self) -> Volume<f32> {
        self.stiff_levelling(&self.coarse).apply(&self.coarse.resampled_nearest(self.search_box, 0.0))
    }

    /// Swaps the hemispheres, in the scan's world space.
    pub fn mirror(&self) -> DAffine3 {
        let flip = DAffine3::from_scale(DVec3::new(-1.0, 1.0, 1.0));
        self.subject_from_template * flip * self.subject_from_template.inverse()
    }

    /// How to bring the scan to the template's intensities. A `lesion`, on any grid, has no say in that.
    pub fn levelling(&self, lesion: Option<&Volume<f32>>) -> Levelling {
        let grid = self.search_box;
        let mut brain = self.rough_brain.clone();
        if let Some(lesion) = lesion {
            let near = lesion.resampled(grid).map(|share| share > 0.2).dilated(1);
            let healthy = brain.zip(&near, |inside, near| inside && !near);
            if healthy.count() > brain.count() / 3 {
                brain = healthy;
            }
        }
        let t1 = self.coarse.resampled_nearest(grid, 0.0);
        Levelling::fit(&t1, &self.expected, &brain, Shading::Flexible)
    }

    /// For the lesion network, which must see a lesion as it is before anything is known of it. `t1` lies as this scan does.
    pub fn stiff_levelling(&self, t1: &Volume<f32>) -> Levelling {
        Levelling::fit(&t1.resampled(self.search_box), &self.expected, &self.rough_brain, Shading::Stiff)
    }

    /// Warps the template onto a brain with the template's intensities. Only the voxels of `matched` pull.
    pub fn warp(
        &self,
        brain: &Volume<f32>,
        matched: &Volume<bool>,
        masses: &[Mass],
        template: &Template,
        progress: &Progress,
    ) -> Result<(Warp, Fit)> {
        let weights = matched.zip(&self.in_view(brain.grid), |matched, in_view| f32::from(matched && in_view));
        let problem = Problem { fixed: brain, weights: &weights, moving: &template.t1, direction: None };
        let start = Warp::from_affine(self.rough_warp.affine, brain.grid);
        let (warp, correlation) =
            problem.solve_around(masses, template, start, &STAGES, "Warping the template", progress)?;

        let in_view = Warp::from_affine(self.subject_from_template, brain.grid)
            .pull(&self.coarse.map(|_| 1.0_f32), template.brain.grid.with_spacing(4.0));
        let expected = template.brain.resampled_nearest(in_view.grid, 0.0).map(|share| share > 0.5);
        let fit = Fit {
            affine_correlation: self.affine_correlation,
            correlation,
            relative_volume: self.subject_from_template.matrix3.determinant() as f32,
            coverage: mean(in_view.within(&expected)).unwrap_or(0.0) as f32,
        };
        Ok((warp, fit))
    }
}

fn scanned(view: &Grid, grid: Grid) -> Volume<bool> {
    let view_from_voxel = view.voxel_from(&grid);
    Volume::from_fn(grid, |_, voxel| view.contains(view_from_voxel.transform_point3(voxel)))
}

/// Lays the template over the head. Only the template's brain and a thin rim are compared, so the scalp, face and
/// neck, and whether there are any, make no difference.
fn locate_brain(head: &Volume<f32>, template: &Template, progress: &Progress) -> Result<(Warp, f32)> {
    /// On a small child, the usual scale too starts on the scalp. A match below this is tried again from a smaller start.
    const DOUBTFUL_MATCH: f64 = 0.62;
    const SMALL_SCALE: f64 = 0.77;
    const CLEAR_GAIN: f64 = 0.05;
    let grid = template.t1.grid.with_spacing(2.0);
    let fixed = template.t1.resampled(grid);
    let weights = template.brain.resampled(grid).map(|share| share > 0.3).dilated(1).as_weights();
    let level = |spacing_mm| Level::new(&fixed, &weights, head, spacing_mm);
    let coarse = level(6.0);
    let fine = level(4.0);
    let centre = guess_brain_centre(head);
    let align = |scale| fine.optimise(find_pose(&coarse, centre, scale, Freedom::Similarity).0, Freedom::Affine, 20);
    let (mut affine, mut correlation) = align(USUAL_SCALE);
    progress.step("Aligning the template", 0.3)?;
    if correlation < DOUBTFUL_MATCH {
        let small = align(SMALL_SCALE);
        if small.1 > correlation + CLEAR_GAIN {
            (affine, correlation) = small;
        }
    }
    let stages = [
        PyramidStep { spacing_mm: 4.0, iterations: 25, radius: 2, step_sigma: 2.0, total_sigma: 0.7 },
        PyramidStep { spacing_mm: 2.0, iterations: 12, radius: 2, step_sigma: 2.5, total_sigma: 0.9 },
    ];
    let problem = Problem { fixed: &fixed, weights: &weights, moving: head, direction: None };
    let (warp, _) =
        problem.solve(Warp::from_affine(affine, grid), &stages, "Masking the brain", &progress.part(0.4, 1.0))?;
    Ok((warp, correlation as f32))
}

/// Whether a head matches the template far better once it is turned by right angles, as when its header is wrong.
pub fn is_turned(head: &Volume<f32>, template: &Template) -> bool {
    const CLEAR_GAIN: f64 = 0.08;
    let head = roughly_flattened(&head.resampled(head.grid.canonical().with_spacing(4.0)));
    let grid = template.t1.grid.with_spacing(4.0);
    let fixed = template.t1.resampled(grid);
    let weights = template.brain.resampled(grid).map(|share| share > 0.1).as_weights();
    let score = |turn: DMat3| {
        let head = Volume { grid: head.grid.moved(DAffine3::from_mat3(turn)), data: head.data.clone() };
        let level = Level::new(&fixed, &weights, &head, 8.0);
        find_pose(&level, guess_brain_centre(&head), USUAL_SCALE, Freedom::Similarity).1
    };
    let axes = || DVec3::AXES.into_iter().flat_map(|axis| [axis, -axis]);
    let pairs = axes().flat_map(|x| axes().map(move |y| DMat3::from_cols(x, y, x.cross(y))));
    let mut turns = pairs.filter(|turn| turn.z_axis != DVec3::ZERO && *turn != DMat3::IDENTITY);
    let as_stored = score(DMat3::IDENTITY);
    turns.any(|turn| score(turn) > as_stored + CLEAR_GAIN)
}

/// The centre of the top of the head, as deep as a brain is tall.
pub(super) fn guess_brain_centre(head: &Volume<f32>) -> DVec3 {
    const BRAIN_HEIGHT_MM: f32 = 130.0;
    let threshold = otsu_threshold(&head.data);
    let heights = Volume::from_fn(head.grid, |_, voxel| head.grid.world(voxel).z as f32);
    let tissue = head.map(|value| value > threshold).eroded(1);
    let top = quantile(heights.within(&tissue), 0.998);
    centroid(&heights.zip(&tissue, |height, inside| f32::from(inside && height > top - BRAIN_HEIGHT_MM)))
}
