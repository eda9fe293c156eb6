//! ODFs by constant solid angle q-ball imaging (Aganj 2010).

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::{SMatrix, SVector};

use super::{Density, Dwi, Gradient, Odf, sh};
use crate::error::{Result, fail};
use crate::volume::{MaskIndex, MaskedVolume};
use crate::warning::Remedy;

const TERMS: usize = sh::count(4);
type Terms = SVector<f64, TERMS>;
type Normal = SMatrix<f64, TERMS, TERMS>;

/// The Laplace-Beltrami penalty of Descoteaux 2007.
const SMOOTHING: f64 = 0.006;
const FEWEST_DIRECTIONS: usize = 6;
/// The double logarithm needs an attenuation strictly between 0 and 1.
const ATTENUATIONS: [f32; 2] = [0.001, 0.999];

/// Fits an ODF in every voxel of `mask_index`, from the shell with the most directions.
pub fn fit_odfs(dwi: &Dwi, mask_index: Arc<MaskIndex>) -> Result<MaskedVolume<Odf>> {
    let shell = dwi.largest_shell();
    if dwi.gradients.iter().all(Gradient::is_weighted) || shell.len() < FEWEST_DIRECTIONS {
        fail!(
            Remedy::SetUnweightedLimit => "an ODF needs an unweighted volume and six directions on one shell, which this scan does not have"
        );
    }
    let directions: Vec<_> = shell.iter().map(|&frame| dwi.gradients[frame].direction).collect();
    let design = sh::design_matrix::<TERMS>(&directions);
    let rows: Vec<Terms> = design.row_iter().map(|row| Terms::from_iterator(row.iter().copied())).collect();
    let laplacian = Terms::from_iterator(sh::terms().take(TERMS).map(|(l, _)| -((l * (l + 1)) as f64)));
    let penalty = Normal::from_diagonal(&laplacian.map(|value| SMOOTHING * value * value));
    let normal = rows.iter().map(|row| row * row.transpose()).sum::<Normal>() + penalty;
    let Some(usual) = normal.cholesky() else {
        fail!("the gradient directions do not determine an ODF");
    };
    // The Funk-Radon transform scales order l by 2π·Pₗ(0).
    let legendre_at_zero = Terms::from_iterator(sh::terms().take(TERMS).map(|(l, _)| [1.0, -0.5, 0.375][l / 2]));
    let gains = laplacian.component_mul(&legendre_at_zero) / (8.0 * PI);

    let baseline = dwi.baseline();
    Ok(MaskedVolume::from_fn(mask_index, |index, _| {
        let mut right = Terms::zeros();
        let mut reduced = None;
        for (&frame, row) in shell.iter().zip(&rows) {
            let sample = dwi.frames[frame][index];
            if Dwi::is_measured(sample) {
                let attenuation = (sample / baseline.data[index]).clamp(ATTENUATIONS[0], ATTENUATIONS[1]);
                right += row * f64::from((-attenuation.ln()).ln());
            } else {
                *reduced.get_or_insert(normal) -= row * row.transpose();
            }
        }
        let fitted = match reduced {
            None => usual.solve(&right),
            Some(normal) => normal.cholesky().map_or(Terms::zeros(), |factor| factor.solve(&right)),
        };
        let mut density = Density([0.0; 45]);
        density.0[..TERMS].copy_from_slice(fitted.component_mul(&gains).cast::<f32>().as_slice());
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
        let odfs = fit_odfs(&Dwi::simulated(&tensors, 1000.0), MaskIndex::new(&Volume::filled(grid, true))).unwrap();
        assert!(odfs.values[0].principal_direction().dot(axis).abs() > 0.999);
        assert!(odfs.values[0].anisotropy() > 0.2);
        assert!(odfs.values[0].is_valid());
        assert!(odfs.values[1].anisotropy() < 1e-2);
    }

    #[test]
    fn neither_the_order_of_shells_nor_a_missing_sample_changes_the_odf() {
        let tensors =
            Volume::filled(Grid::centred([1; 3], 2.0), Tensor::prolate(Vec3::new(2.0, 1.0, -2.0), 1.7e-3, 3e-4));
        let scan = |first: f32, second: f32| {
            let mut dwi = Dwi::simulated(&tensors, first);
            let more = Dwi::simulated(&tensors, second);
            dwi.frames.extend(more.frames);
            dwi.gradients.extend(more.gradients);
            dwi.frames.iter_mut().for_each(|frame| frame[0] += 100.0);
            dwi
        };
        let odf = |dwi: &Dwi| fit_odfs(dwi, MaskIndex::new(&tensors.map(|_| true))).unwrap().values[0];
        let mut dwi = scan(3000.0, 1000.0);
        let whole = odf(&dwi);
        assert_eq!(whole, odf(&scan(1000.0, 3000.0)));
        dwi.frames[0][0] = 0.0;
        dwi.frames[9][0] = -5.0;
        assert!((odf(&dwi).anisotropy() - whole.anisotropy()).abs() < 0.02);
        assert!(odf(&dwi).principal_direction().dot(whole.principal_direction()).abs() > 0.998);
    }
}
