//! Scoring a network on whole brains that it was not trained on, on the coarse grid, against rigidly aligned measurements.

use crate::diffusion::metrics::{mssim, rank_correlation};
use crate::diffusion::{DiffusionMaps, LogDomain, Manifold, Origin, Target, Tensor};
use crate::error::{Result, fail};
use crate::network::Compute;
use crate::progress::Progress;
use crate::synth::predict;
use crate::train::data::example::{Example, in_validation_region};
use crate::train::optimise::scores::Scores;
use crate::volume::statistics::mean;
use crate::volume::{MaskedVolume, Volume};

/// Scores `weights`, or the prior alone, on one person. Also gives the predicted and the measured maps.
pub fn validate(
    example: &Example,
    weights: Option<&[f32]>,
    region_only: bool,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<(Scores, [DiffusionMaps; 2])> {
    let Some(reference) = &example.reference else { fail!("a person with no pair of scans cannot be validated on") };
    let tensors = reference.tensors.map(LogDomain::exp);
    let fa = tensors.map(Manifold::anisotropy);
    let mut predicted = DiffusionMaps::empty(tensors.mask_index.clone(), Origin::Synthetic);
    predict(&example.network_inputs, weights, &mut predicted, compute, progress)?;
    let measured = DiffusionMaps {
        odfs: reference.odfs.as_ref().map(|odfs| odfs.map(LogDomain::exp).into()),
        ..DiffusionMaps::of_tensors(tensors.clone(), Origin::Measured)
    };

    let grid = *fa.grid();
    let [brain, white, dense] = [0.0, 0.2, 0.5].map(|threshold| {
        Volume::from_fn(grid, |i, _| {
            fa.get(i).is_some_and(|&fa| fa >= threshold) && (!region_only || in_validation_region(&grid, i))
        })
    });
    let mut scores = Scores::default();
    let images = match (example.network_inputs.design.domain.target(), &predicted) {
        (Target::Tensor, DiffusionMaps { tensors: Some(guess), .. }) => {
            Some(score_directions(&tensors, guess, &predicted, [&white, &dense], &mut scores))
        }
        (Target::Odf, DiffusionMaps { odfs: Some(guess), .. }) => measured
            .odfs
            .as_ref()
            .map(|truth| score_directions(truth, guess, &predicted, [&white, &dense], &mut scores)),
        (Target::Fa, DiffusionMaps { fa: Some(guess), .. }) => Some([fa.clone(), MaskedVolume::clone(guess)]),
        (Target::Md, DiffusionMaps { md: Some(guess), .. }) => {
            Some([tensors.map(Tensor::md), MaskedVolume::clone(guess)].map(|md| md.map(|md| 1e3 * md)))
        }
        _ => None,
    };
    if let Some([truth, guess]) = images.map(|images| images.map(|field| field.to_volume(0.0))) {
        let squared_errors = truth.zip(&guess, |a, b| (a - b).powi(2));
        [scores.mse, scores.mse_all] = [&white, &brain].map(|mask| mean(squared_errors.within(mask)));
        let range = if predicted.md.is_some() { 3.0 } else { 1.0 };
        scores.mssim = mssim(&truth.map(|value| value / range), &guess.map(|value| value / range), &brain);
    }
    Ok((scores, [predicted, measured]))
}

/// Fills in the scores that need directions, and gives both anisotropy maps.
fn score_directions<M: Manifold>(
    truth: &MaskedVolume<M>,
    guess: &MaskedVolume<M>,
    maps: &DiffusionMaps,
    masks: [&Volume<bool>; 2],
    scores: &mut Scores,
) -> [MaskedVolume<f32>; 2] {
    let cosines = Volume::from_fn(*truth.grid(), |i, _| {
        let pair = truth.get(i).zip(guess.get(i)).filter(|_| masks[0].data[i]);
        pair.map_or(0.0, |(a, b)| a.principal_direction().dot(b.principal_direction()).abs())
    });
    [scores.cosine, scores.cosine_dense] = masks.map(|mask| mean(cosines.within(mask)));
    scores.invalid = Some(maps.invalid_voxels() as f64 / maps.mask_index.len() as f64);
    let errors = cosines.map(|cosine| 1.0 - cosine).within(masks[0]);
    scores.uncertainty_rank =
        maps.uncertainty.as_ref().and_then(|map| rank_correlation(&map.to_volume(0.0).within(masks[0]), &errors));
    [truth, guess].map(|field| field.map(Manifold::anisotropy))
}
