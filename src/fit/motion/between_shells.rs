//! Rigid registration of two shells, whose contrasts differ, by normalised mutual information (Studholme 1999).

use glam::{DAffine3, DVec3, Vec3};

use super::pose::Extent;
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::Volume;
use crate::volume::statistics::quantile;

const BINS: usize = 32;
/// The distances, in voxels, at which each parameter is probed in turn, and the share of the samples that is used.
const SWEEPS: [(f64, usize); 9] =
    [(2.0, 8), (2.0, 8), (1.0, 8), (1.0, 4), (0.5, 4), (0.5, 2), (0.3, 2), (0.3, 1), (0.3, 1)];
/// Two images with less than this share nothing to align them by.
const LEAST_INFORMATION: f64 = 1.01;

/// Gives `moving_from_fixed`. Both lie on one grid, and are zero where they have no signal.
pub fn align(
    fixed: &Volume<f32>,
    moving: &Volume<f32>,
    brain: &Volume<bool>,
    extent: &Extent,
    progress: &Progress,
) -> Result<DAffine3> {
    let grid = fixed.grid;
    let brain = brain.resampled_mask(grid);
    let [fixed, moving] = [fixed, moving].map(|image| in_bins(image, &brain));
    let sample = |index: usize| {
        // Off the lattice, so that interpolation blurs alike at every shift and favours none.
        let jitter = (DVec3::new(0.819_172_5, 0.671_043_6, 0.549_700_5) * index as f64).fract().as_vec3() - 0.5;
        let voxel = grid.point(index) + jitter;
        let [value, _] = fixed.sample(voxel).filter(|&[_, share]| share > 0.999)?;
        Some((voxel, value))
    };
    let samples: Vec<(Vec3, f32)> = (0..grid.len()).filter(|&index| brain.data[index]).filter_map(sample).collect();

    let transform = |amounts: [f64; 6]| extent.rigid(DVec3::from_slice(&amounts), DVec3::from_slice(&amounts[3..]));
    let score = |amounts: [f64; 6], stride: usize| {
        let map = grid.voxel_from(&grid.moved(transform(amounts)));
        let pair = |&(voxel, fixed): &(Vec3, f32)| {
            let [sum, share] = moving.sample(map.transform_point3(voxel)).filter(|&[_, share]| share > 0.9)?;
            Some([fixed, sum / share])
        };
        mutual_information(samples.iter().step_by(stride).filter_map(pair))
    };
    let mut amounts = [0.0; 6];
    for (reach, stride) in SWEEPS {
        progress.step("Estimating motion", 0.0)?;
        let reach_mm = reach * grid.spacing_mm().x;
        for parameter in 0..6 {
            let [before, here, after] = [-reach_mm, 0.0, reach_mm].map(|offset| {
                let mut probe = amounts;
                probe[parameter] += offset;
                score(probe, stride)
            });
            amounts[parameter] += reach_mm * uphill(before, here, after);
        }
    }
    let is_better = score(amounts, 1) > score([0.0; 6], 1).max(LEAST_INFORMATION);
    Ok(if is_better { transform(amounts) } else { DAffine3::IDENTITY })
}

/// The top of the parabola through scores at −1, 0 and 1, or else the best of those three.
fn uphill(before: f64, here: f64, after: f64) -> f64 {
    if here > before.max(after) {
        0.5 * (after - before) / (2.0 * here - before - after)
    } else if after > before.max(here) {
        1.0
    } else if before > here {
        -1.0
    } else {
        0.0
    }
}

/// The image as a place among the bins, free of the coil's shading; and 1 where it has signal.
fn in_bins(image: &Volume<f32>, brain: &Volume<bool>) -> Volume<[f32; 2]> {
    const SHADING_VOXELS: f32 = 5.0;
    let logs = image.zip(brain, |value, inside| if inside && value > 0.0 { [value.ln(), 1.0] } else { [0.0; 2] });
    let shading = logs.blurred_voxels([SHADING_VOXELS; 3]).map(|[sum, weight]| sum / weight.max(1e-6));
    let level = image.zip(&shading, |value, shading| (value * (-shading).exp()).sqrt());
    let [low, high] = [0.002, 0.998].map(|share| quantile(level.within(&logs.map(|[_, used]| used > 0.0)), share));
    let bin = |level: f32| ((level - low) / (high - low).max(0.01)).clamp(0.0, 1.0) * (BINS as f32 - 1.01);
    level.map(|level| if level > 0.0 { [bin(level), 1.0] } else { [0.0; 2] })
}

/// (H(A) + H(B)) / H(A, B), from 1 for images that say nothing of each other. Each pair is spread over four bins.
fn mutual_information(pairs: impl Iterator<Item = [f32; 2]>) -> f64 {
    let mut joint = [[0.0_f32; BINS]; BINS];
    for [a, b] in pairs {
        let [row, column] = [a, b].map(|place| (place as usize).min(BINS - 2));
        let down = a - row as f32;
        let right = b - column as f32;
        joint[row][column] += (1.0 - down) * (1.0 - right);
        joint[row][column + 1] += (1.0 - down) * right;
        joint[row + 1][column] += down * (1.0 - right);
        joint[row + 1][column + 1] += down * right;
    }
    let rows = joint.map(|row| row.iter().sum());
    let columns: [f32; BINS] = std::array::from_fn(|column| joint.iter().map(|row| row[column]).sum());
    let together = entropy(joint.as_flattened());
    if together > 0.0 { (entropy(&rows) + entropy(&columns)) / together } else { 1.0 }
}

fn entropy(counts: &[f32]) -> f64 {
    let total: f64 = counts.iter().copied().map(f64::from).sum();
    let shares = counts.iter().filter(|&&count| count > 0.0).map(|&count| f64::from(count) / total);
    shares.map(|share| -share * share.ln()).sum()
}
