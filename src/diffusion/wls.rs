//! Tensors by weighted least squares on the log signal (Veraart 2013).

use std::sync::Arc;

use nalgebra::{SMatrix, SVector};
use rayon::prelude::*;

use super::{Dwi, Gradient, Tensor};
use crate::error::{Result, fail};
use crate::vectors::vectorised;
use crate::volume::{MaskIndex, MaskedVolume, ramp};

/// Six tensor components in µm²/ms, which keeps the equations well scaled, and the log of the unweighted signal.
const UNKNOWNS: usize = 7;
/// The voxels that are fitted side by side, so that every step works on whole vectors.
const LANES: usize = 16;
type Lanes = [f64; LANES];
type Row = SVector<f64, UNKNOWNS>;

/// Fits after the first, each weighted by the signal that the one before predicts.
const REWEIGHTINGS: usize = 2;
/// A signal is taken as at least this share of the voxel's brightest, below which it is noise.
const SIGNAL_FLOOR: f32 = 1e-3;
/// The weight of a sample that is no measurement. It counts only in a voxel with too few that are, and keeps that solvable.
const MISSING_WEIGHT: f64 = 1e-9;
/// Below this ratio of its eigenvalues, the design does not determine a tensor.
const LEAST_CONDITION: f64 = 1e-6;

/// One volume's samples of some voxels.
#[derive(Clone, Copy, Default)]
struct Samples {
    /// Of the signal over the voxel's brightest.
    logs: Lanes,
    /// 1, or [`MISSING_WEIGHT`].
    trust: Lanes,
    weights: Lanes,
    weighted_logs: Lanes,
}

/// Fits a positive definite tensor in every voxel of `mask_index`.
pub fn fit_tensors(dwi: &Dwi, mask_index: Arc<MaskIndex>) -> Result<MaskedVolume<Tensor>> {
    fit_tensors_to(dwi, &dwi.frames_where(|_| true), mask_index)
}

/// The same, from some of the volumes.
pub fn fit_tensors_to(dwi: &Dwi, volumes: &[usize], mask_index: Arc<MaskIndex>) -> Result<MaskedVolume<Tensor>> {
    let frames: Vec<&[f32]> = volumes.iter().map(|&volume| &dwi.frames[volume][..]).collect();
    let rows: Vec<Row> = volumes.iter().map(|&volume| design_row(&dwi.gradients[volume])).collect();
    let normal: SMatrix<f64, UNKNOWNS, UNKNOWNS> = rows.iter().map(|row| row * row.transpose()).sum();
    let strengths = normal.symmetric_eigenvalues();
    if strengths.min() < LEAST_CONDITION * strengths.max() {
        fail!("a tensor needs an unweighted volume and six distinct directions, which this scan does not have");
    }
    let mut values = vec![Tensor([0.0; 6]); mask_index.len()];
    let groups = values.par_chunks_mut(LANES).zip(mask_index.indices().par_chunks(LANES));
    groups.for_each_with(vec![Samples::default(); rows.len()], |samples, (tensors, indices)| {
        gather(&frames, indices, samples);
        let solution = vectorised(
            #[inline(always)]
            || reweighted_fit(&rows, samples),
        );
        for (lane, tensor) in tensors.iter_mut().enumerate() {
            let fitted = Tensor(std::array::from_fn(|i| (solution[i][lane] * 1e-3) as f32));
            *tensor = round_if_still(fitted.clamped(Tensor::MIN_DIFFUSIVITY, Tensor::MAX_DIFFUSIVITY));
        }
    });
    Ok(MaskedVolume { mask_index, values })
}

/// Where noise leaves no diffusion at all, an eigenvalue just above the floor would give an FA near 1.
fn round_if_still(tensor: Tensor) -> Tensor {
    const MD_RANGE: [f32; 2] = [1e-5, 4e-5];
    let md = tensor.md();
    if md >= MD_RANGE[1] {
        return tensor;
    }
    let kept = ramp(md, MD_RANGE[0], MD_RANGE[1]);
    Tensor(std::array::from_fn(|i| kept * tensor.0[i] + if i < 3 { (1.0 - kept) * md } else { 0.0 }))
}

/// The first weights are the squared signals themselves.
fn gather(frames: &[&[f32]], indices: &[u32], samples: &mut [Samples]) {
    for (lane, &index) in indices.iter().enumerate() {
        let signals = || frames.iter().map(|frame| frame[index as usize]);
        let brightest = signals().fold(f32::MIN_POSITIVE, f32::max);
        for (samples, signal) in samples.iter_mut().zip(signals()) {
            let relative = (signal / brightest).max(SIGNAL_FLOOR);
            samples.logs[lane] = relative.ln().into();
            samples.trust[lane] = if Dwi::is_measured(signal) { 1.0 } else { MISSING_WEIGHT };
            samples.weights[lane] = samples.trust[lane] * f64::from(relative * relative);
        }
    }
}

#[inline(always)]
fn reweighted_fit(rows: &[Row], samples: &mut [Samples]) -> [Lanes; UNKNOWNS] {
    let mut solution = [[0.0; LANES]; UNKNOWNS];
    for pass in 0..=REWEIGHTINGS {
        for (row, samples) in rows.iter().zip(samples.iter_mut()) {
            if pass > 0 {
                let mut predicted = [0.0; LANES];
                for (&factor, unknown) in row.iter().zip(&solution) {
                    add(&mut predicted, &[factor; LANES], unknown);
                }
                samples.weights = product(&samples.trust, &squared_signal(predicted));
            }
            samples.weighted_logs = product(&samples.weights, &samples.logs);
        }
        let mut equations = [[[0.0; LANES]; UNKNOWNS + 1]; UNKNOWNS];
        for (i, equation) in equations.iter_mut().enumerate() {
            for (j, entry) in equation.iter_mut().enumerate().skip(i) {
                let mut sum = [0.0; LANES];
                for (row, samples) in rows.iter().zip(samples.iter()) {
                    match j {
                        UNKNOWNS => add(&mut sum, &[row[i]; LANES], &samples.weighted_logs),
                        _ => add(&mut sum, &[row[i] * row[j]; LANES], &samples.weights),
                    }
                }
                *entry = sum;
            }
        }
        solve(&mut equations, &mut solution);
    }
    solution
}

/// exp(2·log) to a part in a hundred, which is ample for a weight, by squaring the exponential of a small share of it.
#[inline(always)]
fn squared_signal(mut values: Lanes) -> Lanes {
    const SQUARINGS: i32 = 8;
    for value in &mut values {
        let small = 2.0 * value.clamp(-30.0, 1.0) / f64::from(1 << SQUARINGS);
        *value = 1.0 + small + 0.5 * small * small;
    }
    for _ in 0..SQUARINGS {
        values = product(&values, &values);
    }
    values
}

/// Gaussian elimination on the upper triangle of the normal equations, whose last column is their right side. A voxel
/// whose equations are singular keeps the solution that it had.
#[inline(always)]
fn solve(equations: &mut [[Lanes; UNKNOWNS + 1]; UNKNOWNS], solution: &mut [Lanes; UNKNOWNS]) {
    let mut scales = [[0.0; LANES]; UNKNOWNS];
    for pivot in 0..UNKNOWNS {
        let source = equations[pivot];
        for (scale, diagonal) in scales[pivot].iter_mut().zip(source[pivot]) {
            *scale = -diagonal.recip();
        }
        for (i, equation) in equations.iter_mut().enumerate().skip(pivot + 1) {
            let factor = product(&source[i], &scales[pivot]);
            for (entry, source) in equation.iter_mut().zip(&source).skip(i) {
                add(entry, &factor, source);
            }
        }
    }
    let mut negated = [[0.0; LANES]; UNKNOWNS];
    for i in (0..UNKNOWNS).rev() {
        let mut rest = equations[i][UNKNOWNS];
        for (entry, known) in equations[i].iter().zip(&negated).skip(i + 1) {
            add(&mut rest, entry, known);
        }
        negated[i] = product(&rest, &scales[i]);
    }
    for lane in (0..LANES).filter(|&lane| (0..UNKNOWNS).all(|i| equations[i][i][lane] > 0.0)) {
        for (unknown, negated) in solution.iter_mut().zip(&negated) {
            unknown[lane] = -negated[lane];
        }
    }
}

#[inline(always)]
fn add(sum: &mut Lanes, a: &Lanes, b: &Lanes) {
    for lane in 0..LANES {
        sum[lane] += a[lane] * b[lane];
    }
}

#[inline(always)]
fn product(a: &Lanes, b: &Lanes) -> Lanes {
    let mut product = *a;
    for (product, b) in product.iter_mut().zip(b) {
        *product *= b;
    }
    product
}

fn design_row(gradient: &Gradient) -> Row {
    let [x, y, z] = gradient.direction.as_dvec3().to_array();
    let b = -1e-3 * f64::from(gradient.b);
    Row::from([b * x * x, b * y * y, b * z * z, 2.0 * b * x * y, 2.0 * b * x * z, 2.0 * b * y * z, 1.0])
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::Manifold;
    use crate::volume::{Channels, Grid, Volume};

    fn one_voxel(tensor: Tensor) -> (Dwi, Arc<MaskIndex>) {
        let grid = Grid::centred([1; 3], 2.0);
        (Dwi::simulated(&Volume::filled(grid, tensor), 1000.0), MaskIndex::new(&Volume::filled(grid, true)))
    }

    #[test]
    fn recovers_a_noiseless_tensor() {
        let truth = Tensor::prolate(Vec3::new(1.0, -2.0, 3.0), 1.7e-3, 3e-4);
        let (dwi, mask_index) = one_voxel(truth);
        assert!(fit_tensors(&dwi, mask_index).unwrap().values[0].distance_to(&truth) < 1e-8);
    }

    #[test]
    fn empty_voxel_still_gives_a_valid_tensor() {
        let (mut dwi, mask_index) = one_voxel(Tensor::prolate(Vec3::X, 1e-3, 1e-3));
        dwi.frames.iter_mut().for_each(|frame| frame[0] = 0.0);
        assert!(fit_tensors(&dwi, mask_index).unwrap().values[0].is_valid());
    }

    #[test]
    fn samples_that_are_no_measurements_do_not_move_the_tensor() {
        let truth = Tensor::prolate(Vec3::new(1.0, -2.0, 3.0), 1.7e-3, 3e-4);
        let (mut dwi, mask_index) = one_voxel(truth);
        dwi.frames[7][0] = 0.0;
        dwi.frames[20][0] = -5.0;
        assert!(fit_tensors(&dwi, mask_index).unwrap().values[0].distance_to(&truth) < 1e-8);
    }

    #[test]
    fn too_few_directions_are_refused() {
        let (mut dwi, mask_index) = one_voxel(Tensor::prolate(Vec3::X, 1e-3, 1e-3));
        dwi.gradients.truncate(6);
        assert!(fit_tensors(&dwi, mask_index).unwrap_err().to_string().contains("six distinct directions"));
    }
}
