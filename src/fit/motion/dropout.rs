//! Finding slices that lost their signal because the head moved during the diffusion gradients (after Andersson 2016).

use glam::Vec3;
use rayon::prelude::*;

use super::anisotropy::feigned_shade;
use super::within_shell::AlignedShell;
use crate::diffusion::Dwi;
use crate::volume::statistics::quantile;
use crate::volume::{Grid, Volume};

/// A slice with less than this share of the largest one's brain is too small to judge.
const SMALLEST_SLICE: f32 = 0.2;
/// A loss must be this many times the usual scatter.
const DEVIATIONS: f32 = 6.0;
/// The least loss, as a logarithm, against the slices nearby. Anisotropy changes little from one slice to the next.
const LEAST_LOCAL_LOSS: f32 = 0.15;
/// The least against the other volumes alone, which finds a run of dark slices, or a whole dark volume.
const LEAST_LOSS: f32 = 0.4;
/// How many slices to each side are nearby.
const REACH: usize = 3;
/// With fewer volumes, a shell has no majority to say what a slice should be.
const FEWEST_VOLUMES: usize = 5;

/// Sets the dropped slices of a shell's volumes to zero, and counts them.
pub fn erase_dropped_slices(dwi: &mut Dwi, volumes: &[usize], shell: &AlignedShell, brain: &Volume<bool>) -> usize {
    let grid = dwi.grid;
    let axis = slice_axis(&grid);
    // The mean is blurred, and so too dark near the edge.
    let tissue = brain.eroded(2);
    let profile = |(&volume, pose): (&usize, &super::Pose)| {
        let in_head = grid.moved(pose.scanned_from_head().inverse());
        brightness_by_slice(&dwi.frames[volume], &in_head, axis, &shell.mean, &tissue)
    };
    let profiles: Vec<Vec<Option<f32>>> = volumes.par_iter().zip(&shell.poses).map(profile).collect();
    let gradients: Vec<Vec3> = volumes.iter().map(|&volume| dwi.gradients[volume].direction).collect();
    let dropped = dropped_among(profiles, &gradients);
    for &[volume, slice] in &dropped {
        let samples = dwi.frames[volumes[volume]].iter_mut().enumerate();
        samples.filter(|(index, _)| grid.voxel(*index)[axis] == slice).for_each(|(_, sample)| *sample = 0.0);
    }
    dropped.len()
}

/// The third axis, unless the voxels are clearly longer along another.
fn slice_axis(grid: &Grid) -> usize {
    let spacing = grid.spacing_mm();
    if spacing.max_element() > 1.05 * spacing.z { spacing.max_position() } else { 2 }
}

/// For each slice with enough brain, the logarithm of its signal over the shell's mean. `in_head` is the volume's grid
/// in the space of that mean.
fn brightness_by_slice(
    frame: &[f32],
    in_head: &Grid,
    axis: usize,
    mean: &Volume<f32>,
    tissue: &Volume<bool>,
) -> Vec<Option<f32>> {
    /// Every third voxel is plenty.
    const STRIDE: usize = 3;
    let mean_from_voxel = mean.grid.voxel_from(in_head);
    let tissue_from_voxel = tissue.grid.voxel_from(in_head);
    let mut ratios = vec![Vec::new(); in_head.dims[axis]];
    for index in (0..frame.len()).step_by(STRIDE).filter(|&index| Dwi::is_measured(frame[index])) {
        let voxel = in_head.point(index);
        if tissue.nearest(tissue_from_voxel.transform_point3(voxel)) == Some(true)
            && let Some(expected) = mean.sample(mean_from_voxel.transform_point3(voxel)).filter(|&mean| mean > 0.0)
        {
            ratios[voxel[axis] as usize].push(frame[index] / expected);
        }
    }
    let fewest = SMALLEST_SLICE * ratios.iter().map(Vec::len).max().unwrap_or(0) as f32;
    ratios.into_iter().map(|ratios| (ratios.len() as f32 > fewest).then(|| median(ratios).ln())).collect()
}

/// The volume and slice of each profile's outliers.
fn dropped_among(mut profiles: Vec<Vec<Option<f32>>>, gradients: &[Vec3]) -> Vec<[usize; 2]> {
    let slices = profiles[0].len();
    let has_majority = profiles.len() >= FEWEST_VOLUMES;
    let mut least_losses = vec![f32::INFINITY; slices];
    for slice in (0..slices).filter(|_| has_majority) {
        let usual = median(profiles.iter().filter_map(|profile| profile[slice]));
        let shades: Vec<Option<f32>> = profiles.iter().map(|profile| Some(profile[slice]? - usual)).collect();
        for ((profile, shade), feigned) in profiles.iter_mut().zip(&shades).zip(feigned_shade(gradients, &shades)) {
            profile[slice] = shade.map(|shade| shade - feigned);
        }
        least_losses[slice] =
            LEAST_LOSS.max(DEVIATIONS * scatter(profiles.iter().filter_map(|profile| profile[slice])));
    }
    let against_nearby = |profile: &[Option<f32>], slice: usize| {
        let nearby = (slice.saturating_sub(REACH)..slices.min(slice + REACH + 1)).filter(|&other| other != slice);
        let nearby: Vec<f32> = nearby.filter_map(|other| profile[other]).collect();
        profile[slice].filter(|_| nearby.len() >= REACH).map(|own| own - median(nearby))
    };
    let all = || (0..profiles.len()).flat_map(|volume| (0..slices).map(move |slice| [volume, slice]));
    let local_scatter = scatter(all().filter_map(|[volume, slice]| against_nearby(&profiles[volume], slice)));
    let least_local_loss = LEAST_LOCAL_LOSS.max(DEVIATIONS * local_scatter);
    let is_dropped = |&[volume, slice]: &[usize; 2]| {
        against_nearby(&profiles[volume], slice).is_some_and(|change| change < -least_local_loss)
            || profiles[volume][slice].is_some_and(|change| change < -least_losses[slice])
    };
    all().filter(is_dropped).collect()
}

fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(values.into_iter().collect(), 0.5)
}

/// The standard deviation of values about zero, with no regard for outliers.
fn scatter(values: impl Iterator<Item = f32>) -> f32 {
    1.48 * median(values.map(f32::abs))
}
