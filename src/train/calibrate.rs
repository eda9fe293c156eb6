//! Fitting a [`Calibration`] to the people whom the network did not learn from.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::data::cache::Entry;
use super::data::example::Example;
use super::data::split::DataSplit;
use super::diffusion::validation::validate;
use crate::diffusion::{LogTensor, Manifold, Target, Tensor};
use crate::error::{Result, fail};
use crate::model::{Calibration, Model};
use crate::network::Compute;
use crate::progress::Progress;
use crate::volume::MaskedVolume;
use crate::volume::statistics::quantile;

const BLURS_MM: [f32; 5] = [0.0, 0.8, 1.1, 1.5, 2.0];
/// Four numbers need no more than these.
const MOST_PEOPLE: usize = 8;
const MOST_VOXELS: usize = 20_000;

/// How much of a scanner is imitated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Imitation {
    /// Its gains in anisotropy and diffusivity, which tuning the weights learns only in part.
    Bias,
    /// Also its blur and its noise, which make the maps more like a scan and less like the brain.
    Whole,
}

/// Calibrates the model's tensors on those who validate, or on those who train if nobody does.
pub fn calibrate(
    model: &mut Model,
    imitation: Imitation,
    split: &DataSplit,
    entries: &BTreeMap<usize, Entry>,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<Calibration> {
    let Some(predictor) = model.predictors.get_mut(&Target::Tensor) else { fail!("only tensors can be calibrated") };
    let people = if split.validation.is_empty() { &split.pairs } else { &split.validation };
    let mut pairs = Vec::new();
    for entry in people.iter().take(MOST_PEOPLE).filter_map(|person| entries.get(person)) {
        progress.step("Calibrating to the scanner", 0.0)?;
        let example = Example::new(predictor.design, entry.load()?, &model.template, &predictor.prior, false);
        let (_, maps) = validate(&example, Some(&predictor.weights), false, compute, progress)?;
        if let [Some(predicted), Some(measured)] = maps.map(|maps| maps.tensors) {
            pairs.push([predicted, measured]);
        }
    }
    if pairs.is_empty() {
        fail!("calibrating needs a person who has both a T1w and a diffusion scan");
    }
    let pairs: Vec<_> = pairs.iter().map(|[predicted, measured]| [&**predicted, &**measured]).collect();
    Ok(*predictor.calibration.insert(fit(&pairs, imitation)))
}

/// By the least squared error of FA, and then the median ratio of MD in tissue. Each pair is predicted and then
/// measured, in one mask.
fn fit(pairs: &[[&MaskedVolume<Tensor>; 2]], imitation: Imitation) -> Calibration {
    /// In mm²/s. Beyond it a voxel holds fluid, whose share there depends on the alignment.
    const TISSUE_MD: f32 = 1.2e-3;
    let stride = pairs.iter().map(|[predicted, _]| predicted.values.len()).sum::<usize>().div_ceil(MOST_VOXELS).max(1);
    let measured: Vec<Tensor> =
        pairs.iter().flat_map(|[_, scan]| scan.values.iter().step_by(stride)).copied().collect();
    let fa: Vec<f32> = measured.iter().map(Tensor::anisotropy).collect();
    let with_blur = |blur_mm: f32| {
        let start = Calibration { blur_mm, ..Calibration::NONE };
        let logs: Vec<LogTensor> = pairs
            .iter()
            .flat_map(|[predicted, _]| start.blurred(predicted).values.into_iter().step_by(stride))
            .collect();
        let (calibration, error) = fit_anisotropy(start, imitation, &logs, &fa);
        (calibration, error, logs)
    };
    let blurs_mm = if imitation == Imitation::Whole { &BLURS_MM[..] } else { &[0.0] };
    let fits: Vec<_> = blurs_mm.par_iter().copied().map(with_blur).collect();
    let (calibration, _, logs) = fits.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).expect("there are some blurs");

    let diffusivities = logs.iter().zip(&measured).map(|(log, scan)| [calibration.of_voxel(log).md(), scan.md()]);
    let ratios: Vec<f32> = diffusivities.filter(|[own, _]| *own < TISSUE_MD).map(|[own, scan]| scan / own).collect();
    let ratio = if ratios.is_empty() { 1.0 } else { quantile(ratios, 0.5) };
    Calibration { diffusivity_gain: ratio.clamp(Calibration::GAINS[0], Calibration::GAINS[1]), ..calibration }
}

/// A pattern search over the gain and the floor. Also gives the squared error that is left.
fn fit_anisotropy(start: Calibration, imitation: Imitation, logs: &[LogTensor], fa: &[f32]) -> (Calibration, f64) {
    const FINEST_STEP: f32 = 0.005;
    const MOVES: [[f32; 2]; 6] = [[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0], [1.0, -1.0], [-1.0, 1.0]];
    let scored = |calibration: Calibration| {
        let errors =
            logs.iter().zip(fa).map(|(log, fa)| f64::from(calibration.of_voxel(log).anisotropy() - fa).powi(2));
        (calibration, errors.sum::<f64>())
    };
    let mut best = scored(start);
    let mut step = 0.16;
    while step >= FINEST_STEP {
        let moved = |[gain, floor]: [f32; 2]| Calibration {
            anisotropy_gain: best.0.anisotropy_gain + step * gain,
            noise_floor: best.0.noise_floor + step * floor,
            ..best.0
        };
        let is_allowed =
            |trial: &Calibration| trial.check().is_ok() && (imitation == Imitation::Whole || trial.noise_floor == 0.0);
        let mut trials = MOVES.map(moved).into_iter().filter(is_allowed).map(scored);
        match trials.find(|trial| trial.1 < best.1) {
            Some(better) => best = better,
            None => step /= 2.0,
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::volume::{Grid, MaskIndex, Volume};

    #[test]
    fn a_known_scanner_is_found_again() {
        let brain = MaskIndex::new(&Volume::filled(Grid::centred([12; 3], 2.0), true));
        let predicted = MaskedVolume::from_fn(brain, |_, voxel| {
            let excess = 4e-4 * (1.0 + (0.9 * voxel.x).sin());
            Tensor::prolate(
                Vec3::new(voxel.y.sin(), voxel.y.cos(), 0.2).normalize(),
                7.2e-4 + excess,
                7e-4 - 0.5 * excess,
            )
        });
        let scanner = Calibration { blur_mm: 1.1, anisotropy_gain: 1.25, noise_floor: 0.2, diffusivity_gain: 0.9 };
        let scanned = scanner.apply(&predicted);
        let bias = fit(&[[&predicted, &scanned]], Imitation::Bias);
        assert_eq!([bias.blur_mm, bias.noise_floor], [0.0; 2]);
        let sharp = Calibration { blur_mm: 0.0, noise_floor: 0.0, ..scanner };
        let bias = fit(&[[&predicted, &sharp.apply(&predicted)]], Imitation::Bias);
        assert!((bias.anisotropy_gain - sharp.anisotropy_gain).abs() < 0.02, "{bias:?}");
        assert!((bias.diffusivity_gain - sharp.diffusivity_gain).abs() < 0.005, "{bias:?}");

        let found = fit(&[[&predicted, &scanned]], Imitation::Whole);
        assert_eq!(found.blur_mm, scanner.blur_mm);
        assert!((found.anisotropy_gain - scanner.anisotropy_gain).abs() < 0.02, "{found:?}");
        assert!((found.noise_floor - scanner.noise_floor).abs() < 0.02, "{found:?}");
        assert!((found.diffusivity_gain - scanner.diffusivity_gain).abs() < 0.005, "{found:?}");
    }
}
