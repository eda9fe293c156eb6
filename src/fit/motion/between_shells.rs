//! Rigid registration of two shells by the directions of their edges (normalised gradient fields, Haber 2006).
//!
//! Fluid is bright in one shell and dark in the next, and white matter may be either, so brightness is no guide.
//! Mutual information has hardly a peak between b = 0 and b = 2500, and strays by over a voxel.

use glam::{DAffine3, DVec3, Vec3};

use super::pose::BrainFrame;
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::Volume;
use crate::volume::statistics::quantile;

/// One round of the search, in which each parameter is probed in turn.
struct Sweep {
    reach_voxels: f64,
    /// One in so many samples is used.
    stride: usize,
}

const COARSE_BLUR_VOXELS: f32 = 1.5;
const COARSE_SWEEPS: [Sweep; 3] = [Sweep::new(2.0, 7), Sweep::new(1.0, 7), Sweep::new(1.0, 7)];
const FINE_SWEEPS: [Sweep; 5] =
    [Sweep::new(1.0, 5), Sweep::new(0.5, 3), Sweep::new(0.5, 3), Sweep::new(0.4, 1), Sweep::new(0.2, 1)];
/// Of the angle between two images' edges. Those of unrelated images give a third.
const LEAST_SQUARED_COSINE: f64 = 0.42;

/// The two images' edges at one scale.
struct Edges<'a> {
    /// Voxel coordinates, and the fixed image's edge there.
    samples: Vec<(Vec3, Vec3)>,
    moving: Volume<[f32; 4]>,
    brain_frame: &'a BrainFrame,
}

/// Three shifts and three turns, as [`BrainFrame::rigid`] takes them.
type Amounts = [f64; 6];

/// Gives `moving_from_fixed`. Both lie on one grid, and are zero where they have no signal.
pub fn align(
    fixed: &Volume<f32>,
    moving: &Volume<f32>,
    brain: &Volume<bool>,
    brain_frame: &BrainFrame,
    progress: &Progress,
) -> Result<DAffine3> {
    // The outline is farther out where fluid is bright, and most so under the crown.
    let inner = brain.resampled_mask(fixed.grid).eroded(1);
    let coarse = Edges::new([fixed, moving], &inner, COARSE_BLUR_VOXELS, brain_frame);
    let fine = Edges::new([fixed, moving], &inner, 0.0, brain_frame);
    let rough = coarse.climb([0.0; 6], &COARSE_SWEEPS, progress)?;
    let start = if fine.score(rough, 3) > fine.score([0.0; 6], 3) { rough } else { [0.0; 6] };
    let amounts = fine.climb(start, &FINE_SWEEPS, progress)?;
    Ok(if fine.squared_cosine(amounts) > LEAST_SQUARED_COSINE { fine.transform(amounts) } else { DAffine3::IDENTITY })
}

impl Sweep {
    const fn new(reach_voxels: f64, stride: usize) -> Self {
        Self { reach_voxels, stride }
    }
}

impl<'a> Edges<'a> {
    fn new(images: [&Volume<f32>; 2], region: &Volume<bool>, blur_voxels: f32, brain_frame: &'a BrainFrame) -> Self {
        let [fixed, moving] = images.map(|image| edges_of(image, region, blur_voxels));
        let sample = |index: usize| {
            // Off the lattice, so that interpolation blurs alike at every shift and favours none.
            let jitter = (DVec3::new(0.819_172_5, 0.671_043_6, 0.549_700_5) * index as f64).fract().as_vec3() - 0.5;
            let voxel = region.grid.point(index) + jitter;
            Some((voxel, edge_at(&fixed, voxel)?))
        };
        let samples = (0..region.grid.len()).filter(|&index| region.data[index]).filter_map(sample).collect();
        Self { samples, moving, brain_frame }
    }

    fn transform(&self, amounts: Amounts) -> DAffine3 {
        self.brain_frame.rigid(DVec3::from_slice(&amounts), DVec3::from_slice(&amounts[3..]))
    }

    fn climb(&self, mut amounts: Amounts, sweeps: &[Sweep], progress: &Progress) -> Result<Amounts> {
        for sweep in sweeps {
            progress.step("Estimating motion", 0.0)?;
            let reach_mm = sweep.reach_voxels * self.moving.grid.spacing_mm().x;
            for parameter in 0..6 {
                let [before, here, after] = [-reach_mm, 0.0, reach_mm].map(|offset| {
                    let mut probe = amounts;
                    probe[parameter] += offset;
                    self.score(probe, sweep.stride)
                });
                amounts[parameter] += reach_mm * uphill(before, here, after);
            }
        }
        Ok(amounts)
    }

    /// How well the edges agree, whichever of their sides is the brighter.
    fn score(&self, amounts: Amounts, stride: usize) -> f64 {
        self.mean(amounts, stride, |fixed, moving| fixed.dot(moving).powi(2))
    }

    fn squared_cosine(&self, amounts: Amounts) -> f64 {
        self.score(amounts, 1) / self.mean(amounts, 1, |fixed, moving| fixed.length_squared() * moving.length_squared())
    }

    fn mean(&self, amounts: Amounts, stride: usize, measure: impl Fn(Vec3, Vec3) -> f32) -> f64 {
        let grid = self.moving.grid;
        let map = grid.voxel_from(&grid.moved(self.transform(amounts)));
        let mut sum = 0.0;
        let mut count = 0.0_f64;
        for &(voxel, fixed) in self.samples.iter().step_by(stride) {
            if let Some(moving) = edge_at(&self.moving, map.transform_point3(voxel)) {
                sum += f64::from(measure(map.transform_vector3(fixed), moving));
                count += 1.0;
            }
        }
        sum / count.max(1.0)
    }
}

/// The image's gradient in voxel axes, of length near 1 at a clear edge; then 1 where that is known.
fn edges_of(image: &Volume<f32>, region: &Volume<bool>, blur_voxels: f32) -> Volume<[f32; 4]> {
    const SHADING_VOXELS: f32 = 5.0;
    /// Rounding is no edge.
    const FAINTEST_SQUARED: f32 = 1e-8;
    let sums = image.map(|value| if value > 0.0 { [value, 1.0] } else { [0.0; 2] });
    let blurred = |sigma: f32| sums.blurred_voxels([sigma; 3]).map(|[sum, share]| sum / share.max(1e-6));
    let level = blurred(blur_voxels).zip(&blurred(SHADING_VOXELS), |value, shading| value / shading.max(1e-6));
    let gradients = Volume::from_fn(level.grid, |index, voxel| Vec3::from(level.differences(index, voxel)));
    let usual = quantile(gradients.map(Vec3::length_squared).within(region), 0.5).max(FAINTEST_SQUARED);
    gradients.zip(&image.map(|value| value > 0.0).eroded(1), |gradient, is_known| {
        if is_known { (gradient / (gradient.length_squared() + usual).sqrt()).extend(1.0).to_array() } else { [0.0; 4] }
    })
}

#[inline(always)]
fn edge_at(edges: &Volume<[f32; 4]>, voxel: Vec3) -> Option<Vec3> {
    let [x, y, z, known] = edges.sample(voxel)?;
    (known > 0.95).then(|| Vec3::new(x, y, z))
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
