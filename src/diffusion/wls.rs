//! Tensors by weighted least squares on the log signal (Veraart 2013).

use std::sync::Arc;

use nalgebra::{SMatrix, SVector};
use rayon::prelude::*;

use super::{Dwi, Gradient, Tensor};
use crate::error::{Result, fail};
use crate::volume::{Field, Support};

/// Six tensor components in µm²/ms, which keeps the equations well scaled, and the log of the unweighted signal.
type Unknowns = SVector<f64, 7>;
type Normal = SMatrix<f64, 7, 7>;

/// Fits after the first, each weighted by the signal that the one before predicts.
const REWEIGHTINGS: usize = 2;
/// A signal is taken as at least this share of the voxel's brightest, below which it is noise.
const SIGNAL_FLOOR: f32 = 1e-3;
/// The weight of a sample that is no measurement. It counts only in a voxel with too few that are, and keeps that solvable.
const MISSING_WEIGHT: f64 = 1e-9;
/// Below this ratio of its eigenvalues, the design does not determine a tensor.
const LEAST_CONDITION: f64 = 1e-6;

/// Fits a positive definite tensor in every voxel of `support`.
pub fn fit_tensors(dwi: &Dwi, support: Arc<Support>) -> Result<Field<Tensor>> {
    let rows: Vec<Unknowns> = dwi.gradients.iter().map(design_row).collect();
    let products: Vec<Normal> = rows.iter().map(|row| row * row.transpose()).collect();
    let strengths = products.iter().sum::<Normal>().symmetric_eigenvalues();
    if strengths.min() < LEAST_CONDITION * strengths.max() {
        fail!("a tensor needs an unweighted volume and six distinct directions, which this scan does not have");
    }
    let scratch = || (vec![0.0; rows.len()], vec![0.0; rows.len()]);
    let fit = |(logs, weights): &mut (Vec<f64>, Vec<f64>), &index: &u32| {
        let signals = || dwi.frames.iter().map(|frame| frame[index as usize]);
        let brightest = signals().fold(f32::MIN_POSITIVE, f32::max);
        for ((log, weight), signal) in logs.iter_mut().zip(weights.iter_mut()).zip(signals()) {
            let relative = (signal / brightest).max(SIGNAL_FLOOR);
            (*log, *weight) = (f64::from(relative.ln()), f64::from(relative * relative));
        }
        let mut solution = Unknowns::zeros();
        for pass in 0..=REWEIGHTINGS {
            let (mut normal, mut right) = (Normal::zeros(), Unknowns::zeros());
            for (i, (row, signal)) in rows.iter().zip(signals()).enumerate() {
                let weight =
                    if pass == 0 { weights[i] } else { f64::from((2.0 * row.dot(&solution) as f32).min(2.0).exp()) };
                let weight = if Dwi::is_measured(signal) { weight } else { MISSING_WEIGHT * weight };
                normal += products[i] * weight;
                right += row * (weight * logs[i]);
            }
            match normal.cholesky() {
                Some(factor) => solution = factor.solve(&right),
                None => break,
            }
        }
        Tensor(std::array::from_fn(|i| (solution[i] * 1e-3) as f32))
            .clamped(Tensor::MIN_DIFFUSIVITY, Tensor::MAX_DIFFUSIVITY)
    };
    let values = support.indices().par_iter().map_init(scratch, fit).collect();
    Ok(Field { support, values })
}

fn design_row(gradient: &Gradient) -> Unknowns {
    let [x, y, z] = gradient.direction.as_dvec3().to_array();
    let b = -1e-3 * f64::from(gradient.b);
    Unknowns::from([b * x * x, b * y * y, b * z * z, 2.0 * b * x * y, 2.0 * b * x * z, 2.0 * b * y * z, 1.0])
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::Manifold;
    use crate::volume::{Channels, Grid, Volume};

    fn one_voxel(tensor: Tensor) -> (Dwi, Arc<Support>) {
        let grid = Grid::centred([1; 3], 2.0);
        (Dwi::simulated(&Volume::filled(grid, tensor), 1000.0), Support::new(&Volume::filled(grid, true)))
    }

    #[test]
    fn recovers_a_noiseless_tensor() {
        let truth = Tensor::prolate(Vec3::new(1.0, -2.0, 3.0), 1.7e-3, 3e-4);
        let (dwi, support) = one_voxel(truth);
        assert!(fit_tensors(&dwi, support).unwrap().values[0].distance_to(&truth) < 1e-8);
    }

    #[test]
    fn empty_voxel_still_gives_a_valid_tensor() {
        let (mut dwi, support) = one_voxel(Tensor::prolate(Vec3::X, 1e-3, 1e-3));
        dwi.frames.iter_mut().for_each(|frame| frame[0] = 0.0);
        assert!(fit_tensors(&dwi, support).unwrap().values[0].is_valid());
    }

    #[test]
    fn too_few_directions_are_refused() {
        let (mut dwi, support) = one_voxel(Tensor::prolate(Vec3::X, 1e-3, 1e-3));
        dwi.gradients.truncate(6);
        assert!(fit_tensors(&dwi, support).unwrap_err().to_string().contains("six distinct directions"));
    }
}
