//! From a network's outputs to diffusion data on a chosen grid.

use glam::FloatExt;
use rayon::prelude::*;

use super::NetworkInputs;
use crate::diffusion::{DiffusionMaps, Domain, LogDomain, LogOdf, LogTensor, REFERENCE_DIFFUSIVITY};
use crate::error::Result;
use crate::network::{Compute, Tiling};
use crate::progress::Progress;
use crate::volume::MaskedVolume;

/// Adds the inputs' kind of data to `maps`, in their mask. Without `weights` it is the warped prior alone.
///
/// ODFs on their manifold are also returned, as logarithms on the fine grid, for naming the fibres.
pub fn predict(
    network_inputs: &NetworkInputs,
    weights: Option<&[f32]>,
    maps: &mut DiffusionMaps,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<Option<MaskedVolume<LogOdf>>> {
    let design = network_inputs.design;
    let brain = network_inputs.brain().clone();
    let generator = &design.generator();
    let inputs = &|start, inputs: &mut [f32]| network_inputs.fill_row(start, inputs);
    let run = |weights| {
        let tiling = Tiling { generator, weights, inputs, brain: &brain, side: Tiling::SIDE };
        tiling.run("Running the network", compute, &progress.part(0.0, 0.8))
    };
    let outputs = weights.map(run).transpose()?.unwrap_or_default();
    progress.step("Building the maps", 0.8)?;

    let mask_index = maps.mask_index.clone();
    if design.domain.has_directions() && !outputs.is_empty() && maps.uncertainty.is_none() {
        /// The mean angle between two axes that have nothing to do with each other, in radians.
        const GUESS: f32 = 1.0;
        let degrees = |(outputs, &index): (&[f32], &u32)| {
            let angle = (1.0 + (-outputs[design.gains()]).exp()).sqrt().recip().asin();
            angle.lerp(angle.max(GUESS), network_inputs.doubt(index as usize)).to_degrees()
        };
        let values = outputs.par_chunks(design.outputs()).zip(brain.indices()).map(degrees).collect();
        maps.uncertainty =
            Some(MaskedVolume::<f32> { mask_index: brain.clone(), values }.resampled_onto(mask_index.clone()).into());
    }
    match design.domain {
        Domain::LogTensor => {
            let logs = network_inputs.composed(outputs).resampled_onto(mask_index);
            maps.tensors = Some(LogTensor::exp_all(&logs).into());
        }
        Domain::LogOdf => {
            let logs = network_inputs.composed::<LogOdf>(outputs);
            maps.odfs = Some(logs.resampled_as(mask_index, LogDomain::exp).into());
            return Ok(Some(logs));
        }
        Domain::FlatTensor => {
            maps.tensors =
                Some(network_inputs.composed(outputs).resampled_as(mask_index, Domain::decode_flat_tensor).into());
        }
        Domain::FlatOdf => {
            maps.odfs = Some(network_inputs.composed(outputs).resampled_as(mask_index, Domain::decode_flat_odf).into());
        }
        Domain::Fa => {
            maps.fa =
                Some(network_inputs.composed::<f32>(outputs).resampled_as(mask_index, |fa| fa.clamp(0.0, 1.0)).into());
        }
        Domain::LogMd => {
            let md = |log: &f32| REFERENCE_DIFFUSIVITY * log.exp();
            maps.md = Some(network_inputs.composed(outputs).resampled_as(mask_index, md).into());
        }
    }
    Ok(None)
}
