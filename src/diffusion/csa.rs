//! ODFs by constant solid angle q-ball imaging (Aganj 2010).

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::{Density, Dwi, Odf, sh};
use crate::error::{Result, fail};
use crate::volume::{Channels, Field, Support};

const TERMS: usize = sh::count(4);
/// The Laplace-Beltrami penalty of Descoteaux 2007.
const SMOOTHING: f64 = 0.006;

/// Fits an ODF in every voxel of `support`, from the shell with the most directions.
pub fn fit_odfs(dwi: &Dwi, support: Arc<Support>) -> Result<Field<Odf>> {
    let unweighted = dwi.frames_where(|gradient| !gradient.is_weighted());
    let shell_at = |b: f32| dwi.frames_where(|gradient| gradient.is_weighted() && (gradient.b - b).abs() <= 0.1 * b);
    let shell = dwi.gradients.iter().map(|gradient| shell_at(gradient.b)).max_by_key(Vec::len).unwrap_or_default();
    if unweighted.is_empty() || shell.len() < 6 {
        fail!("an ODF needs an unweighted volume and six directions on one shell, which this scan does not have");
    }
    let directions: Vec<_> = shell.iter().map(|&frame| dwi.gradients[frame].direction).collect();
    let design = sh::design_matrix::<TERMS>(&directions);
    let laplacian = DVector::from_iterator(TERMS, sh::terms().take(TERMS).map(|(l, _)| -((l * (l + 1)) as f64)));
    let penalty = DMatrix::from_diagonal(&laplacian.map(|value| SMOOTHING * value * value));
    let Some(factor) = (design.transpose() * &design + penalty).cholesky() else {
        fail!("the gradient directions do not determine an ODF");
    };
    let series_from_signal = factor.solve(&design.transpose());
    // The Funk-Radon transform scales order l by 2π·Pₗ(0).
    let legendre_at_zero: Vec<f64> = sh::terms().take(TERMS).map(|(l, _)| [1.0, -0.5, 0.375][l / 2]).collect();
    let contributions: Vec<[f32; TERMS]> = (0..shell.len())
        .map(|i| {
            std::array::from_fn(|k| {
                (series_from_signal[(k, i)] * laplacian[k] * legendre_at_zero[k] / (8.0 * PI)) as f32
            })
        })
        .collect();

    let baseline = dwi.mean_of(&unweighted);
    Ok(Field::from_fn(support, |index, _| {
        let mut series = [0.0; TERMS];
        for (&frame, contribution) in shell.iter().zip(&contributions) {
            let attenuation =
                (dwi.frames[frame][index] / baseline.data[index].max(f32::MIN_POSITIVE)).clamp(0.001, 0.999);
            series.add_scaled(contribution, (-attenuation.ln()).ln());
        }
        let mut density = Density([0.0; 45]);
        density.0[..TERMS].copy_from_slice(&series);
        density.0[0] = (0.25 / PI).sqrt() as f32;
        density.root()
    }))
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Manifold, Tensor};
    use crate::volume::{Grid, Volume};

    #[test]
    fn odf_peaks_along_the_fibre_and_is_flat_in_water() {
        let axis = Vec3::new(2.0, 1.0, -2.0) / 3.0;
        let grid = Grid::centred([2, 1, 1], 2.0);
        let tensors =
            Volume { grid, data: vec![Tensor::prolate(axis, 1.7e-3, 3e-4), Tensor::prolate(axis, 3e-3, 3e-3)] };
        let odfs = fit_odfs(&Dwi::simulated(&tensors, 1000.0), Support::new(&Volume::filled(grid, true))).unwrap();
        assert!(odfs.values[0].principal_direction().dot(axis).abs() > 0.999);
        assert!(odfs.values[0].anisotropy() > 0.2 && odfs.values[0].is_valid());
        assert!(odfs.values[1].anisotropy() < 1e-2);
    }
}
