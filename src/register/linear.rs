//! Rigid and affine registration by Gauss-Newton ascent on block-wise correlation.
//!
//! Correlating within small blocks, not over the whole image, makes the score blind to bias fields.

use std::collections::BTreeMap;

use glam::{DAffine3, DMat3, DQuat, DVec3, Vec3};
use nalgebra::{DMatrix, DVector, SMatrix, SVector};
use rayon::prelude::*;

use super::warp::centroid;
use crate::volume::{Grid, Volume};

/// Three translations, then the nine entries of a matrix, column by column.
type Gradient = SVector<f64, 12>;
type Hessian = SMatrix<f64, 12, 12>;

/// The matrix entries are in millimetres of motion at this distance from the centre, to match the translations.
const LEVER_MM: f64 = 60.0;
/// Keeps flat blocks from scoring, for images whose tissue is near 1.
const VARIANCE_FLOOR: f64 = 2e-4;

/// Which transforms a registration may choose from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freedom {
    Rigid,
    /// Rigid, and one scale.
    Similarity,
    Affine,
}

/// Two images at one resolution.
pub struct Level {
    grid: Grid,
    /// The fixed image's voxels inside its mask: position and value.
    blocks: Vec<Vec<(Vec3, f32)>>,
    pub centre: DVec3,
    /// Intensity, then its three differences.
    moving: Volume<[f32; 4]>,
}

#[derive(Default)]
struct Moments {
    count: f64,
    fixed: f64,
    moving: f64,
    fixed_squared: f64,
    moving_squared: f64,
    product: f64,
}

impl Moments {
    #[inline(always)]
    fn add(&mut self, fixed: f32, moving: f32) {
        let fixed = f64::from(fixed);
        let moving = f64::from(moving);
        self.count += 1.0;
        self.fixed += fixed;
        self.moving += moving;
        self.fixed_squared += fixed * fixed;
        self.moving_squared += moving * moving;
        self.product += fixed * moving;
    }

    /// Centred sums: fixed², moving², and their product.
    fn centred(&self) -> [f64; 3] {
        let n = self.count.max(1.0);
        [
            self.fixed_squared - self.fixed * self.fixed / n + VARIANCE_FLOOR * n,
            self.moving_squared - self.moving * self.moving / n + VARIANCE_FLOOR * n,
            self.product - self.fixed * self.moving / n,
        ]
    }
}

impl Level {
    /// `weights` marks the part of `fixed` to match, on any grid.
    pub fn new(fixed: &Volume<f32>, weights: &Volume<f32>, moving: &Volume<f32>, spacing_mm: f64) -> Self {
        const BLOCK_SIDE: usize = 6;
        /// The correlation of a block with fewer voxels in the mask is mostly chance.
        const FEWEST_VOXELS: usize = 20;
        let grid = fixed.grid.with_spacing(spacing_mm);
        let fixed = fixed.resampled(grid);
        let weights = weights.resampled(grid);
        let mut blocks: BTreeMap<[usize; 3], Vec<_>> = BTreeMap::new();
        for index in (0..grid.len()).filter(|&index| weights.data[index] > 0.5) {
            let [x, y, z] = grid.voxel(index).map(|i| i / BLOCK_SIDE);
            blocks.entry([z, y, x]).or_default().push((grid.point(index), fixed.data[index]));
        }
        let moving = moving.resampled(moving.grid.with_spacing(spacing_mm));
        let moving = Volume::from_fn(moving.grid, |index, voxel| {
            let [dx, dy, dz] = moving.differences(index, voxel);
            [moving.data[index], dx, dy, dz]
        });
        Self {
            grid,
            blocks: blocks.into_values().filter(|block| block.len() >= FEWEST_VOXELS).collect(),
            centre: centroid(&weights),
            moving,
        }
    }

    /// Mean correlation over the mask, in [−1, 1]. What falls outside the moving image counts as zero.
    pub fn score(&self, moving_from_fixed: DAffine3) -> f64 {
        let map = self.moving.grid.voxel_from(&self.grid.moved(moving_from_fixed));
        let block_score = |block: &Vec<(Vec3, f32)>| {
            let mut moments = Moments::default();
            for &(voxel, fixed) in block {
                if let Some([moving, ..]) = self.moving.sample(map.transform_point3(voxel)) {
                    moments.add(fixed, moving);
                }
            }
            let [ff, mm, fm] = moments.centred();
            moments.count * fm / (ff * mm).sqrt()
        };
        // Summed in order, so that the result does not depend on the threads.
        let scores: Vec<f64> = self.blocks.par_iter().with_min_len(16).map(block_score).collect();
        scores.iter().sum::<f64>() / self.blocks.iter().map(Vec::len).sum::<usize>().max(1) as f64
    }

    /// Climbs from `start`; gives the transform reached and its score.
    pub fn optimise(&self, start: DAffine3, freedom: Freedom, iterations: usize) -> (DAffine3, f64) {
        /// A step that gains less than this has moved the image by far less than a voxel.
        const SETTLED_GAIN: f64 = 5e-5;
        let mut best = (start, self.score(start));
        for _ in 0..iterations {
            let Some(step) = self.step(best.0, freedom) else { break };
            let from = best;
            // Noise in the image gradients shortens a Gauss-Newton step, so longer ones are tried first.
            for length in [4.0, 2.0, 1.0, 0.4] {
                let candidate = from.0 * self.motion(&(step * length), freedom);
                let score = self.score(candidate);
                if score > best.1 {
                    best = (candidate, score);
                } else if best.1 > from.1 {
                    break;
                }
            }
            if best.1 - from.1 < SETTLED_GAIN {
                break;
            }
        }
        best
    }

    fn step(&self, moving_from_fixed: DAffine3, freedom: Freedom) -> Option<Gradient> {
        let map = self.moving.grid.voxel_from(&self.grid.moved(moving_from_fixed));
        let slope_from_differences =
            (self.moving.grid.world_from_voxel.inverse() * moving_from_fixed).matrix3.transpose();
        let block_terms = |block: &Vec<(Vec3, f32)>| {
            let mut moments = Moments::default();
            let [mut sum, mut with_fixed, mut with_moving] = [Gradient::zeros(); 3];
            let mut outer = Hessian::zeros();
            for &(voxel, fixed) in block {
                let Some([moving, dx, dy, dz]) = self.moving.sample(map.transform_point3(voxel)) else { continue };
                let slope = slope_from_differences * Vec3::new(dx, dy, dz).as_dvec3();
                let arm = (self.grid.world(voxel) - self.centre) / LEVER_MM;
                let row = Gradient::from(bytemuck::cast::<_, [f64; 12]>([
                    slope,
                    slope * arm.x,
                    slope * arm.y,
                    slope * arm.z,
                ]));
                moments.add(fixed, moving);
                sum += row;
                with_fixed += row * f64::from(fixed);
                with_moving += row * f64::from(moving);
                for (column, factor) in outer.data.0.iter_mut().zip(row.data.0[0]) {
                    column.iter_mut().zip(row.data.0[0]).for_each(|(total, value)| *total += factor * value);
                }
            }
            let [ff, mm, fm] = moments.centred();
            let n = moments.count.max(1.0);
            let with_fixed = with_fixed - sum * (moments.fixed / n);
            let with_moving = with_moving - sum * (moments.moving / n);
            let gradient = (with_fixed - with_moving * (fm / mm)) * (n / (ff * mm).sqrt());
            (gradient, (outer - sum * sum.transpose() / n - with_moving * with_moving.transpose() / mm) * (n / mm))
        };
        let terms: Vec<_> = self.blocks.par_iter().with_min_len(8).map(block_terms).collect();
        let (gradient, hessian) =
            terms.iter().fold((Gradient::zeros(), Hessian::zeros()), |sum, term| (sum.0 + term.0, sum.1 + term.1));

        let allowed = freedom.directions();
        let reduced = allowed.transpose() * hessian * &allowed;
        let damped = DMatrix::identity(allowed.ncols(), allowed.ncols()) * (1e-4 * reduced.trace()) + reduced;
        let amounts: DVector<f64> = damped.cholesky()?.solve(&(allowed.transpose() * gradient));
        Some(allowed * amounts)
    }

    /// A step as a transform of the fixed image's space.
    fn motion(&self, step: &Gradient, freedom: Freedom) -> DAffine3 {
        let change = DMat3::from_cols_slice(&step.as_slice()[3..]) / LEVER_MM;
        let matrix = if freedom == Freedom::Affine {
            DMat3::IDENTITY + change
        } else {
            let turn = DVec3::new(change.y_axis.z, change.z_axis.x, change.x_axis.y);
            DMat3::from_quat(DQuat::from_scaled_axis(turn)) * change.x_axis.x.exp()
        };
        DAffine3::from_mat3_translation(matrix, self.centre + DVec3::from_slice(step.as_slice()) - matrix * self.centre)
    }
}

impl Freedom {
    /// The steps that are allowed, one per column.
    fn directions(self) -> nalgebra::OMatrix<f64, nalgebra::U12, nalgebra::Dyn> {
        let unit = |i: usize| Gradient::from_fn(|row, _| f64::from(row == i));
        let entry = |row: usize, column: usize| unit(3 + 3 * column + row);
        let mut columns: Vec<Gradient> = (0..if self == Self::Affine { 12 } else { 3 }).map(unit).collect();
        if self != Self::Affine {
            columns.extend([(2, 1), (0, 2), (1, 0)].map(|(row, column)| entry(row, column) - entry(column, row)));
        }
        if self == Self::Similarity {
            columns.push(entry(0, 0) + entry(1, 1) + entry(2, 2));
        }
        nalgebra::Matrix::from_columns(&columns)
    }
}
