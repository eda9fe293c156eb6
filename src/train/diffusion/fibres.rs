//! Teaching the [`FibreDecoder`] from the peaks of deconvolved scans.

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand::seq::IndexedRandom;
use rayon::prelude::*;

use crate::diffusion::{DiffusionMaps, Origin, Peaks};
use crate::error::Result;
use crate::fibres::{Features, FibreDecoder};
use crate::network::Compute;
use crate::progress::Progress;
use crate::synth::{FeatureMap, NetworkInputs, SharedFeatures, predict};
use crate::train::data::scan::AlignedDwi;
use crate::train::optimise::adamw::AdamW;
use crate::volume::statistics::{mean, quantile};

/// So small a network learns nothing more from more people than this.
pub const MOST_PEOPLE: usize = 12;
const VOXELS_PER_PERSON: usize = 30_000;
const STEPS: usize = 1200;
const BATCH: usize = 512;
/// The share of single fibres that are given a second one. More would find more crossings, and make up more.
const FALSE_SHARE: f32 = 0.24;

/// Some of one person's voxels of white matter: what was predicted there, and what was measured.
pub struct Voxels(Vec<(Features, Peaks)>);

impl Voxels {
    /// `weights` are those of the network that takes these inputs.
    pub fn of(
        network_inputs: &NetworkInputs,
        shared_features: &SharedFeatures,
        weights: &[f32],
        scans: &[AlignedDwi],
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Self> {
        let mut maps = DiffusionMaps::empty(network_inputs.mask_index.clone(), Origin::Synthetic);
        let Some(odfs) = predict(network_inputs, Some(weights), &mut maps, compute, progress)? else {
            return Ok(Self(Vec::new()));
        };
        let features = FeatureMap::new(network_inputs, shared_features, odfs);
        let mut voxels = Vec::new();
        for fods in scans.iter().filter_map(|scan| scan.fods.as_ref()) {
            let fibrous: Vec<_> =
                fods.mask_index.indices().iter().zip(&fods.values).filter(|v| v.1.is_fibrous()).collect();
            let stride = (fibrous.len() * scans.len()).div_ceil(VOXELS_PER_PERSON).max(1);
            let chosen = fibrous.par_iter().step_by(stride);
            voxels
                .par_extend(chosen.filter_map(|&(&index, fod)| Some((features.at(index as usize)?, fod.main_peaks()))));
        }
        voxels.retain(|(_, peaks)| !peaks.is_empty());
        Ok(Self(voxels))
    }
}

/// `None` if nobody's scans were deconvolved.
pub fn train_decoder(people: &[Voxels], seed: u64, progress: &Progress) -> Result<Option<FibreDecoder>> {
    let voxels: Vec<_> = people.iter().flat_map(|person| &person.0).collect();
    if voxels.len() < BATCH {
        return Ok(None);
    }
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut decoder = FibreDecoder::untrained(voxels.iter().map(|voxel| &voxel.0), random);
    let optimiser = AdamW::new(STEPS, 0.015);
    let mut average = decoder.weights.clone();
    let [mut means, mut squares] = [(); 2].map(|()| vec![0.0; average.len()]);
    for step in 0..STEPS {
        progress.step("Learning where fibres cross", step as f32 / STEPS as f32)?;
        let batch: Vec<_> = (0..BATCH).filter_map(|_| voxels.choose(random).copied()).collect();
        let gradient = mean_gradient(&decoder, &batch);
        let step = optimiser.step(step, 0);
        step.update_all(&mut decoder.weights, [&mut means, &mut squares], &gradient, |_| 1.0);
        step.average_all(&mut average, &decoder.weights);
    }
    decoder.weights = average;
    decoder.threshold = threshold(&decoder, people);
    Ok(Some(decoder).filter(|decoder| decoder.numbers().iter().all(|number| number.is_finite())))
}

/// Summed in a fixed order, so that it does not depend on the number of threads.
fn mean_gradient(decoder: &FibreDecoder, batch: &[&(Features, Peaks)]) -> Vec<f32> {
    let zeros = || vec![0.0; decoder.weights.len()];
    let of_part = |part: &[&(Features, Peaks)]| {
        let mut gradient = zeros();
        for (features, peaks) in part {
            decoder.add_gradient(features, peaks, &mut gradient);
        }
        gradient
    };
    let mut mean = zeros();
    for part in batch.par_chunks(64).map(of_part).collect::<Vec<_>>() {
        for (mean, value) in mean.iter_mut().zip(part) {
            *mean += value / batch.len() as f32;
        }
    }
    mean
}

/// The evidence that [`FALSE_SHARE`] of single fibres pass, in the mean over people.
fn threshold(decoder: &FibreDecoder, people: &[Voxels]) -> f32 {
    const LEAST: f32 = 0.01;
    let of_person = |person: &Voxels| {
        let single = person.0.par_iter().filter(|(_, peaks)| peaks.len() == 1);
        let evidence: Vec<f32> = single.map(|(features, _)| decoder.guess(features).evidence).collect();
        (!evidence.is_empty()).then(|| quantile(evidence, 1.0 - FALSE_SHARE).max(LEAST).ln())
    };
    mean(people.iter().filter_map(of_person)).map_or(1.0, |log| log.exp() as f32)
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Fod, Mixture, sh};
    use crate::fibres::{along, of_order_2, of_order_4};
    use crate::volume::Channels;

    #[test]
    fn the_decoder_learns_which_cues_point_along_fibres_and_when_they_cross() {
        let features_of = |axis: Vec3, crosses: bool| {
            let mut bases = [along(axis).scaled(0.0); 10];
            bases[0] = of_order_2(&along(axis));
            bases[8] = of_order_4(&along(axis));
            bases[3] = of_order_2(&along(axis.any_orthonormal_vector()));
            Features { bases, tissue: [Mixture { water: 0.0, fibres: if crosses { 1.0 } else { 0.5 } }; 2] }
        };
        let voxel = |(index, axis): (usize, Vec3)| {
            let second = 0.4 * (index % 2) as f32;
            let fod = Fod::of_fibres(&[(axis, 1.0 - second), (axis.any_orthonormal_vector(), second)]);
            (features_of(axis, second > 0.0), fod.main_peaks())
        };
        let people = [Voxels(sh::hemisphere(600).into_iter().enumerate().map(voxel).collect())];
        let decoder = train_decoder(&people, 0, &Progress::silent()).unwrap().unwrap();
        for axis in sh::hemisphere(23) {
            let [crossing, single] = [true, false].map(|crosses| decoder.guess(&features_of(axis, crosses)));
            assert!(single.first.dot(axis).abs() > 0.98);
            assert!(crossing.first.dot(axis).abs() > 0.98);
            assert!(crossing.second.dot(axis.any_orthonormal_vector()).abs() > 0.98);
            assert!(crossing.evidence > 10.0 * decoder.threshold);
            assert!(single.evidence < 0.1);
        }
    }
}
