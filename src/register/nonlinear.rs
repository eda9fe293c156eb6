//! Greedy diffeomorphic registration on local correlation (Avants 2008; Yushkevich 2016).

use glam::{DAffine3, Vec3};
use rayon::prelude::*;

use super::Warp;
use super::compose::composed;
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::{Channels, Volume};

/// One resolution of a registration. Lengths are in its voxels.
#[derive(Clone, Copy)]
pub struct PyramidStep {
    pub spacing_mm: f64,
    pub iterations: usize,
    /// How far the correlation window reaches.
    pub radius: usize,
    /// Smoothing of each step, which lets the image flow like a fluid.
    pub step_sigma: f32,
    /// Smoothing of the whole displacement after each step, which pulls it back like elastic.
    pub total_sigma: f32,
}

/// Two images to register, and the limits on how.
pub struct Problem<'a> {
    pub fixed: &'a Volume<f32>,
    /// Where the fixed image counts, in [0, 1], on any grid.
    pub weights: &'a Volume<f32>,
    pub moving: &'a Volume<f32>,
    /// The one world direction along which points may move, if they are restricted.
    pub direction: Option<Vec3>,
}

/// Keeps flat windows from pulling, for images whose tissue is near 1.
const VARIANCE_FLOOR: f32 = 3e-4;

impl Problem<'_> {
    /// Improves a warp from the fixed image's space to the moving one's. Also gives the mean local correlation.
    pub fn solve(
        &self,
        mut warp: Warp,
        stages: &[PyramidStep],
        label: &str,
        progress: &Progress,
    ) -> Result<(Warp, f32)> {
        let cost = |stage: &PyramidStep| (stage.iterations as f64 / stage.spacing_mm.powi(3)) as f32;
        let total: f32 = stages.iter().map(cost).sum();
        let mut done = 0.0;
        let mut correlation = 0.0;
        for stage in stages {
            let part = progress.part(done / total, (done + cost(stage)) / total);
            (warp, correlation) = self.run_stage(warp, stage, label, &part)?;
            done += cost(stage);
        }
        Ok((warp, correlation))
    }

    fn run_stage(&self, warp: Warp, stage: &PyramidStep, label: &str, progress: &Progress) -> Result<(Warp, f32)> {
        let grid = self.fixed.grid.with_spacing(stage.spacing_mm);
        let window = Window::new(self.fixed.resampled(grid), self.weights.resampled(grid), stage.radius);
        let moving = self.moving.resampled(self.moving.grid.with_spacing(stage.spacing_mm));
        let moving_from_voxel = moving.grid.voxel_from(&grid.moved(warp.affine));
        let world_from_offset = grid.world_from_voxel.matrix3.as_mat3();
        let offset_from_world = world_from_offset.inverse();
        let allowed = self.direction.map(|direction| (offset_from_world * direction).normalize());

        let earlier_from_voxel = warp.displacement.grid.voxel_from(&grid);
        let mut offsets = Volume::from_fn(grid, |_, voxel| {
            offset_from_world * warp.displacement.sample_clamped(earlier_from_voxel.transform_point3(voxel))
        });
        let warped = |offsets: &Volume<Vec3>| {
            Volume::from_fn(grid, |index, voxel| {
                if !window.reach.data[index] {
                    return 0.0;
                }
                moving.sample_clamped(moving_from_voxel.transform_point3(voxel + offsets.data[index]))
            })
        };
        for iteration in 0..stage.iterations {
            let done = iteration as f32 / stage.iterations as f32;
            progress.step(label, done)?;
            let force = window.force(&warped(&offsets), allowed).blurred_voxels([stage.step_sigma; 3]);
            // Typical forces move a fixed length, and outliers saturate instead of setting the scale.
            let typical = 2.0 * window.mean(|index| force.data[index].length_squared()).sqrt() + f32::MIN_POSITIVE;
            let longest_step = 0.9 * (1.0 - 0.6 * done);
            let step = move |force: Vec3| {
                let push = force * typical.recip();
                push * (longest_step / (1.0 + push.length_squared()).sqrt())
            };
            offsets = composed(&offsets, force, step).blurred_voxels([stage.total_sigma; 3]);
        }
        let correlation = window.correlation(&warped(&offsets));
        Ok((Warp { affine: warp.affine, displacement: offsets.map(|offset| world_from_offset * offset) }, correlation))
    }
}

/// The fixed image, with its statistics in the weighted window around each voxel.
struct Window {
    fixed: Volume<f32>,
    weights: Volume<f32>,
    /// The voxels whose moving values matter.
    reach: Volume<bool>,
    radius: usize,
    /// The reciprocal of the weight, the mean and the variance.
    statistics: Volume<[f32; 3]>,
}

impl Window {
    fn new(fixed: Volume<f32>, weights: Volume<f32>, radius: usize) -> Self {
        let weights = weights.map(|weight| if weight > 0.05 { weight } else { 0.0 });
        let sums =
            fixed.zip(&weights, |value, weight| [weight, weight * value, weight * value * value]).box_mean(radius);
        let statistics = sums.map(|[weight, sum, squares]| {
            let scale = 1.0 / weight.max(1e-4);
            [scale, sum * scale, (squares * scale - (sum * scale).powi(2)).max(0.0) + VARIANCE_FLOOR]
        });
        Self { reach: weights.map(|weight| weight > 0.0).dilated(1), fixed, weights, radius, statistics }
    }

    /// Per voxel: the weighted window means of moving, moving² and fixed · moving.
    fn sums(&self, moving: &Volume<f32>) -> Volume<[f32; 3]> {
        Volume::from_fn(moving.grid, |i, _| {
            [1.0, moving.data[i], self.fixed.data[i]].scaled(self.weights.data[i] * moving.data[i])
        })
        .box_mean(self.radius)
    }

    /// The moving mean, the moving variance and the covariance.
    #[inline(always)]
    fn moments(&self, sums: &Volume<[f32; 3]>, index: usize) -> [f32; 3] {
        let [scale, fixed_mean, _] = self.statistics.data[index];
        let [mean, squares, product] = sums.data[index].scaled(scale);
        [mean, (squares - mean * mean).max(0.0) + VARIANCE_FLOOR, product - mean * fixed_mean]
    }

    fn correlation(&self, moving: &Volume<f32>) -> f32 {
        let sums = self.sums(moving);
        self.mean(|index| {
            let [_, variance, covariance] = self.moments(&sums, index);
            covariance / (variance * self.statistics.data[index][2]).sqrt()
        })
    }

    /// The gradient of the summed squared correlation, counting every window that a voxel lies in.
    fn force(&self, moving: &Volume<f32>, allowed: Option<Vec3>) -> Volume<Vec3> {
        let sums = self.sums(moving);
        let factors = Volume::from_fn(moving.grid, |index, _| {
            let weight = self.weights.data[index];
            if weight == 0.0 {
                return [0.0; 3];
            }
            let [scale, fixed_mean, fixed_variance] = self.statistics.data[index];
            let [mean, variance, covariance] = self.moments(&sums, index);
            let gain = covariance.max(0.0) / variance;
            let of_fixed = weight * scale * gain / fixed_variance;
            [of_fixed, of_fixed * gain, of_fixed * (gain * mean - fixed_mean)]
        })
        .box_mean(self.radius);
        Volume::from_fn(moving.grid, |index, voxel| {
            let weight = self.weights.data[index];
            if weight == 0.0 {
                return Vec3::ZERO;
            }
            let [of_fixed, of_moving, constant] = factors.data[index];
            let pull = weight * (of_fixed * self.fixed.data[index] - of_moving * moving.data[index] + constant);
            let force = pull * Vec3::from(moving.differences(index, voxel));
            allowed.map_or(force, |direction| force.project_onto_normalized(direction))
        })
    }

    /// A weighted mean, summed in a fixed order so that it does not depend on the threads.
    fn mean(&self, value: impl Fn(usize) -> f32 + Sync) -> f32 {
        const CHUNK: usize = 4096;
        let partial = |(chunk, weights): (usize, &[f32])| {
            let used = weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0);
            used.fold([0.0, 0.0], |[sum, total], (i, weight)| [sum + weight * value(chunk * CHUNK + i), total + weight])
        };
        let partials: Vec<[f32; 2]> = self.weights.data.par_chunks(CHUNK).enumerate().map(partial).collect();
        partials.iter().map(|partial| partial[0]).sum::<f32>()
            / partials.iter().map(|partial| partial[1]).sum::<f32>().max(1e-6)
    }
}

/// Undoes the distortion of an echo-planar image, which moves tissue along one `direction` (in the fixed image's space).
pub fn align_along(
    (fixed, weights): (&Volume<f32>, &Volume<f32>),
    moving: &Volume<f32>,
    moving_from_fixed: DAffine3,
    direction: Vec3,
    progress: &Progress,
) -> Result<Warp> {
    let stages = [
        PyramidStep { spacing_mm: 4.0, iterations: 20, radius: 2, step_sigma: 2.0, total_sigma: 0.7 },
        PyramidStep { spacing_mm: 2.0, iterations: 20, radius: 3, step_sigma: 2.5, total_sigma: 0.7 },
    ];
    let problem = Problem { fixed, weights, moving, direction: Some(direction) };
    Ok(problem.solve(Warp::from_affine(moving_from_fixed, fixed.grid), &stages, "Correcting distortion", progress)?.0)
}
