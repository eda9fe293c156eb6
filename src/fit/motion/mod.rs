//! Correcting head motion and eddy currents, and leaving out dropped slices.
//!
//! The volumes of one shell have one contrast, apart from anisotropy, so each is registered to their mean. Each shell's
//! mean is then registered to that of the shell below by its edges. All end up where the head was in the first
//! unweighted volume, and are resampled once.

mod anisotropy;
mod between_shells;
mod dropout;
mod pose;
mod resample;
#[cfg(test)]
mod tests;
mod within_shell;

use glam::DAffine3;
use rayon::prelude::*;

use crate::diffusion::{Dwi, Motion};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::Volume;
use pose::{BrainFrame, Pose};
use within_shell::AlignedShell;

/// An object of fewer voxels than this cannot be registered.
const FEWEST_VOXELS: usize = 4000;
/// Anisotropy and noise alone make volumes seem to move. A scan is still if they move by fewer voxels than this on
/// average, and none by twice as many.
const STILL_SCAN: f64 = 0.2;
/// In a scan that moved, a volume that moved by less than this many voxels is left as it is.
const STILL_VOLUME: f64 = 0.05;
/// Beyond this many voxels, motion within a volume is likely too, which is not corrected.
const LARGE_MOTION: f64 = 2.0;

/// What [`correct`] did.
pub struct Correction {
    /// The pose that each volume was resampled from, if it was.
    poses: Vec<Option<Pose>>,
    pub record: Motion,
}

impl Correction {
    /// Turns each gradient with its volume (Leemans 2009).
    pub fn rotate_gradients(&self, dwi: &mut Dwi) {
        for (gradient, pose) in dwi.gradients.iter_mut().zip(&self.poses) {
            if let Some(pose) = pose {
                gradient.direction = pose.head.matrix3.as_mat3().transpose() * gradient.direction;
            }
        }
    }
}

/// Corrects the volumes in place, and leaves the gradients to [`Correction::rotate_gradients`]. Samples that were
/// dropped, or that moved out of view, become zero, which is no measurement. `None` for too small an object.
pub fn correct(dwi: &mut Dwi, brain: &Volume<bool>, progress: &Progress) -> Result<Option<Correction>> {
    if brain.count() < FEWEST_VOXELS {
        return Ok(None);
    }
    let brain_frame = BrainFrame::of(brain);
    let (poses, dropped_slices) = estimate(dwi, brain, &brain_frame, &progress.part(0.0, 0.75))?;
    let displacements_mm: Vec<f64> =
        poses.iter().map(|pose| brain_frame.displacement_mm(pose.scanned_from_head())).collect();
    let mean_mm = displacements_mm.iter().sum::<f64>() / displacements_mm.len() as f64;
    let largest_mm = displacements_mm.iter().copied().fold(0.0, f64::max);
    let largest_degrees = poses.iter().map(Pose::degrees).fold(0.0, f64::max);

    let voxel_mm = dwi.grid.voxel_volume_mm3().cbrt();
    let is_still = mean_mm.max(0.5 * largest_mm) < STILL_SCAN * voxel_mm;
    let applied = |(pose, &mm): (Pose, &f64)| (!is_still && mm > STILL_VOLUME * voxel_mm).then_some(pose);
    let poses: Vec<Option<Pose>> = poses.into_iter().zip(&displacements_mm).map(applied).collect();
    let grid = dwi.grid;
    dwi.frames.par_iter_mut().zip(&poses).try_for_each(|(frame, pose)| {
        if let Some(pose) = pose {
            resample::undo(frame, &grid, pose.scanned_from_head());
        }
        progress.step("Resampling the volumes", 0.85)
    })?;

    let rounded = |value: f64| (value * 100.0).round() / 100.0;
    let record = Motion {
        mean_displacement_mm: rounded(mean_mm),
        max_displacement_mm: rounded(largest_mm),
        max_rotation_degrees: rounded(largest_degrees),
        volumes_resampled: poses.iter().flatten().count(),
        dropped_slices,
    };
    if largest_mm > LARGE_MOTION * voxel_mm {
        progress.warn(format!("the head moved far, and the correction may not be whole: {record}"));
    } else if record.changed_the_scan() {
        progress.note(format!("Corrected for motion and eddy currents: {record}"));
    }
    Ok(Some(Correction { poses, record }))
}

/// Every volume's pose, and the number of slices that were found dropped and set to zero.
fn estimate(
    dwi: &mut Dwi,
    brain: &Volume<bool>,
    brain_frame: &BrainFrame,
    progress: &Progress,
) -> Result<(Vec<Pose>, usize)> {
    let mut poses = vec![Pose::IDENTITY; dwi.frames.len()];
    let mut dropped_slices = 0;
    let mut below: Option<(AlignedShell, DAffine3)> = None;
    let mut volumes_done = 0;
    for volumes in dwi.shells() {
        let share = |volumes: usize| volumes as f32 / poses.len() as f32;
        let progress = progress.part(share(volumes_done), share(volumes_done + volumes.len()));
        let mut shell = AlignedShell::new(dwi, &volumes, brain, brain_frame, &progress.part(0.0, 0.6))?;
        let dropped = dropout::erase_dropped_slices(dwi, &volumes, &shell, brain);
        if dropped > 0 {
            // A dark slice pulls on the registration.
            shell = AlignedShell::new(dwi, &volumes, brain, brain_frame, &progress.part(0.6, 1.0))?;
        }
        let shell_from_head = match &below {
            Some((below, below_from_head)) => {
                between_shells::align(&below.mean, &shell.mean, brain, brain_frame, &progress.part(1.0, 1.0))?
                    * *below_from_head
            }
            None => shell.poses[0].head.inverse(),
        };
        for (&volume, pose) in volumes.iter().zip(&shell.poses) {
            poses[volume] = Pose { head: pose.head * shell_from_head, ..*pose };
        }
        below = Some((shell, shell_from_head));
        dropped_slices += dropped;
        volumes_done += volumes.len();
    }
    Ok((poses, dropped_slices))
}
