//! The motion and the loss of signal that anisotropy feigns.
//!
//! White matter brightens and darkens with the gradient's direction, which pulls each volume's registration a little.
//! That pull is a quadratic function of the direction. A head knows nothing of the direction, and mostly rests from one
//! volume to the next.

use glam::Vec3;
use nalgebra::{SMatrix, SVector};

use crate::volume::statistics::quantile;

/// The five harmonics of order 2, then the three of order 1, which eddy currents follow.
const TERMS: usize = 8;
const QUADRATIC: usize = 5;
/// With fewer, the terms could explain real motion too.
const FEWEST_VOLUMES: usize = 15;
/// The usual size of each quadratic term. A restless head is thus left to the registration.
const USUAL_PULL_MM: f64 = 0.04;
const USUAL_EDDY_MM: f64 = 1.0;
/// The usual size of each quadratic term in the logarithm of a slice's brightness.
const USUAL_SHADE: f64 = 0.05;
/// No registration, in millimetres, and no slice's brightness is more exact than this.
const LEAST_SCATTER: f64 = 0.005;
const ROUNDS: usize = 20;

type Terms = SVector<f64, TERMS>;

/// The part of one parameter of motion that is feigned, for volumes in the order in which they were scanned.
pub fn feigned_mm(gradients: &[Vec3], values_mm: &[f64]) -> Vec<f64> {
    if gradients.len() < FEWEST_VOLUMES {
        return vec![0.0; gradients.len()];
    }
    let rows: Vec<Terms> = gradients.iter().map(|&direction| harmonics(direction)).collect();
    let changes: Vec<(Terms, f64)> =
        (1..rows.len()).map(|at| (rows[at] - rows[at - 1], values_mm[at] - values_mm[at - 1])).collect();
    let weights = robust_fit(&changes, [USUAL_PULL_MM, USUAL_EDDY_MM]);
    rows.iter().map(|row| row.rows(0, QUADRATIC).dot(&weights.rows(0, QUADRATIC))).collect()
}

/// The same for the logarithm of one slice's brightness in each volume, less its median.
pub fn feigned_shade(gradients: &[Vec3], shades: &[Option<f32>]) -> Vec<f32> {
    // A direction and its opposite are equally bright, so the constant takes the place of the terms of order 1.
    let row = |&direction: &Vec3| {
        let mut row = harmonics(direction);
        row.rows_mut(QUADRATIC, TERMS - QUADRATIC).copy_from_slice(&[1.0, 0.0, 0.0]);
        row
    };
    let rows: Vec<Terms> = gradients.iter().map(row).collect();
    let known: Vec<(Terms, f64)> =
        rows.iter().zip(shades).filter_map(|(&row, &shade)| Some((row, shade?.into()))).collect();
    let weights = if known.len() < FEWEST_VOLUMES { Terms::zeros() } else { robust_fit(&known, [USUAL_SHADE; 2]) };
    rows.iter().map(|row| row.dot(&weights) as f32).collect()
}

/// The weights of the terms that explain most of some values, given the usual size of the quadratic ones and of the rest.
fn robust_fit(samples: &[(Terms, f64)], usual: [f64; 2]) -> Terms {
    let prior = Terms::from_fn(|term, _| usual[usize::from(term >= QUADRATIC)].powi(-2));
    // Above the median, since the terms can zero so many samples outright.
    let rank = 0.5 + 0.5 * TERMS as f32 / samples.len() as f32;
    let mut weights = Terms::zeros();
    for _ in 0..ROUNDS {
        let left = |(row, sample): &(Terms, f64)| sample - row.dot(&weights);
        let scatter = quantile(samples.iter().map(|sample| left(sample).abs() as f32).collect(), rank);
        let scatter = f64::from(scatter).max(LEAST_SCATTER);
        let mut normal = SMatrix::from_diagonal(&prior);
        let mut right = Terms::zeros();
        for sample in samples {
            // Cauchy's weights, under which a jerk of the head or a dropped slice hardly counts.
            let trust = (scatter.powi(2) + left(sample).powi(2)).recip();
            normal += sample.0 * sample.0.transpose() * trust;
            right += sample.0 * sample.1 * trust;
        }
        let Some(factor) = normal.cholesky() else { break };
        weights = factor.solve(&right);
    }
    weights
}

/// Each has a mean square of 1 over the sphere.
fn harmonics(direction: Vec3) -> Terms {
    let [x, y, z] = direction.as_dvec3().to_array();
    let quadratic = [x * y, x * z, y * z, 0.5 * (x * x - y * y), (3.0 * z * z - 1.0) / 12.0_f64.sqrt()];
    let terms =
        quadratic.map(|term| term * 15.0_f64.sqrt()).into_iter().chain([x, y, z].map(|term| term * 3.0_f64.sqrt()));
    Terms::from_iterator(terms)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diffusion::sh;

    #[test]
    fn the_pull_is_told_from_a_jerk_and_a_restless_head_is_left_alone() {
        let gradients = sh::hemisphere(30);
        let pull = |direction: &Vec3| f64::from(0.3 * direction.x * direction.y - 0.1 * direction.y * direction.z);
        let jerked: Vec<f64> = (0..30).map(|at| pull(&gradients[at]) + if at > 12 { 3.0 } else { 0.0 }).collect();
        for (found, direction) in feigned_mm(&gradients, &jerked).iter().zip(&gradients) {
            assert!((found - pull(direction)).abs() < 0.01, "{found}");
        }
        let restless: Vec<f64> = (0..30).map(|at| 2.0 * f64::from(at * at).sin()).collect();
        assert!(feigned_mm(&gradients, &restless).iter().all(|found| found.abs() < 0.05));
    }
}
