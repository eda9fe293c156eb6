//! Registration around a tumour, which has pushed the brain aside.
//!
//! A lesion has no say in a registration, and a stiff warp cannot open up a hole where it lies. So a hole is first opened
//! in the template, as if a ball had swollen there. How much of the tumour is new room, and not brain that it has taken
//! over, is chosen by how well the tissue around it then matches.

use glam::{DVec3, Vec3};

use super::{Problem, PyramidStep, Template, Warp};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::{Grid, Volume};

/// The shares of a tumour's volume that are tried as new room.
const SWELLINGS: [f32; 3] = [0.0, 0.35, 0.7];

/// A tumour, as a ball of its volume.
#[derive(Clone, Copy, Debug)]
pub struct Mass {
    centre: DVec3,
    radius_mm: f32,
}

impl Mass {
    /// One for each part of a mask that is large enough to move a bundle.
    pub fn all_in(mask: &Volume<bool>) -> Vec<Self> {
        const LEAST_MM3: f64 = 4000.0;
        let Some(bounds) = mask.bounds(1) else { return Vec::new() };
        let ball = |voxels: Vec<usize>| {
            let volume_mm3 = voxels.len() as f64 * bounds.voxel_volume_mm3();
            let sum: DVec3 = voxels.iter().map(|&index| bounds.world(bounds.point(index))).sum();
            let radius_mm = (0.75 * volume_mm3 / std::f64::consts::PI).cbrt() as f32;
            (volume_mm3 >= LEAST_MM3).then(|| Self { centre: sum / voxels.len() as f64, radius_mm })
        };
        mask.resampled_nearest(bounds, false).components().into_iter().filter_map(ball).collect()
    }

    /// From a point to where its tissue was. Outside the ball, tissue keeps its volume.
    fn offset(&self, point: DVec3, swelling: f32) -> Vec3 {
        let inwards = (self.centre - point).as_vec3();
        let within = (self.radius_mm / inwards.length()).min(1.0).powi(3);
        inwards * (1.0 - (1.0 - swelling * within).cbrt())
    }
}

impl Problem<'_> {
    /// As [`Self::solve`], from a brain with some masses to the template.
    pub fn solve_around(
        &self,
        masses: &[Mass],
        template: &Template,
        start: Warp,
        stages: &[PyramidStep],
        label: &str,
        progress: &Progress,
    ) -> Result<(Warp, f32)> {
        if masses.is_empty() {
            return self.solve(start, stages, label, progress);
        }
        let scale = start.affine.matrix3.determinant().abs().cbrt() as f32;
        let in_template = |mass: &Mass| Mass {
            centre: start.affine.transform_point3(mass.centre),
            radius_mm: scale * mass.radius_mm,
        };
        let masses: Vec<Mass> = masses.iter().map(in_template).collect();
        let coarse = self.moving.resampled(self.moving.grid.with_spacing(2.0));
        let depth_mm = template.brain.resampled_nearest(coarse.grid, 0.0).map(|share| share < 0.5).distance_mm(20.0);
        let mut trials = Vec::new();
        for (index, swelling) in SWELLINGS.into_iter().enumerate() {
            let deflation = deflation(&masses, swelling, &depth_mm);
            let moving = swollen(&coarse, &deflation);
            let progress = progress.part(0.0, 0.3).share(index, SWELLINGS.len());
            let (warp, correlation) =
                Problem { moving: &moving, ..*self }.solve(start.clone(), &stages[..1], label, &progress)?;
            trials.push((correlation, warp, moving, deflation));
        }
        let best = trials.into_iter().max_by(|a, b| a.0.total_cmp(&b.0));
        let (_, warp, moving, deflation) = best.expect("there are some swellings");
        let problem = Problem { moving: &moving, ..*self };
        let (warp, correlation) = problem.solve(warp, &stages[1..], label, &progress.part(0.3, 1.0))?;
        Ok((followed_by(&warp, &deflation), correlation))
    }
}

/// In the template's space: from the swollen brain to the template.
fn deflation(masses: &[Mass], swelling: f32, depth_mm: &Volume<f32>) -> Warp {
    let grid = depth_mm.grid;
    let displacement = Volume::from_fn(grid, |index, voxel| {
        let offset: Vec3 = masses.iter().map(|mass| mass.offset(grid.world(voxel), swelling)).sum();
        // The skull does not give way.
        offset.clamp_length_max(0.7 * depth_mm.data[index])
    });
    Warp { affine: glam::DAffine3::IDENTITY, displacement }
}

fn swollen(template: &Volume<f32>, deflation: &Warp) -> Volume<f32> {
    let source = deflation.voxel_map(&template.grid, &template.grid);
    Volume::from_fn(template.grid, |_, voxel| template.sample_clamped(source(voxel)))
}

/// `deflation` has no affine part.
fn followed_by(warp: &Warp, deflation: &Warp) -> Warp {
    let grid: Grid = warp.displacement.grid;
    let place = warp.voxel_map(&grid, &deflation.displacement.grid);
    let back = warp.affine.matrix3.inverse().as_mat3();
    let displacement = Volume::from_fn(grid, |index, voxel| {
        warp.displacement.data[index] + back * deflation.displacement.sample_clamped(place(voxel))
    });
    Warp { affine: warp.affine, displacement }
}
