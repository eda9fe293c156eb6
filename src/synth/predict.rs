//! From a network's outputs to diffusion data on a chosen grid.

use glam::FloatExt;
use rayon::prelude::*;

use super::Guide;
use crate::diffusion::{DiffusionMaps, Domain, LogDomain, LogOdf, LogTensor, REFERENCE_DIFFUSIVITY};
use crate::error::Result;
use crate::network::{Compute, Tiling};
use crate::progress::Progress;
use crate::volume::Field;

/// Adds the guide's kind of data to `maps`, on their support. Without `weights` it is the warped prior alone.
///
/// ODFs on their manifold are also returned, as logarithms on the guide's fine grid, for naming the fibres.
pub fn predict(
    guide: &Guide,
    weights: Option<&[f32]>,
    maps: &mut DiffusionMaps,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<Option<Field<LogOdf>>> {
    let design = guide.design;
    let brain = guide.brain().clone();
    let generator = &design.generator();
    let inputs = &|start, dims| guide.inputs_of_box(start, dims);
    let run = |weights| {
        let tiling = Tiling { generator, weights, inputs, brain: &brain, side: Tiling::SIDE };
        tiling.run("Running the network", compute, &progress.part(0.0, 0.8))
    };
    let outputs = weights.map(run).transpose()?.unwrap_or_default();
    progress.step("Building the maps", 0.8)?;

    let support = maps.support.clone();
    if design.domain.has_directions() && !outputs.is_empty() && maps.uncertainty.is_none() {
        /// The mean angle between two axes that have nothing to do with each other, in radians.
        const GUESS: f32 = 1.0;
        let degrees = |(outputs, &index): (&[f32], &u32)| {
            let angle = (1.0 + (-outputs[design.gains()]).exp()).sqrt().recip().asin();
            angle.lerp(angle.max(GUESS), guide.doubt(index as usize)).to_degrees()
        };
        let values = outputs.par_chunks(design.outputs()).zip(brain.indices()).map(degrees).collect();
        maps.uncertainty = Some(Field::<f32> { support: brain.clone(), values }.resampled_onto(support.clone()).into());
    }
    match design.domain {
        Domain::LogTensor => {
            let logs = guide.composed(outputs).resampled_onto(support);
            maps.tensors = Some(LogTensor::exp_all(&logs).into());
        }
        Domain::LogOdf => {
            let logs = guide.composed::<LogOdf>(outputs);
            maps.odfs = Some(logs.resampled_as(support, LogDomain::exp).into());
            return Ok(Some(logs));
        }
        Domain::FlatTensor => {
            maps.tensors = Some(guide.composed(outputs).resampled_as(support, Domain::decode_flat_tensor).into());
        }
        Domain::FlatOdf => {
            maps.odfs = Some(guide.composed(outputs).resampled_as(support, Domain::decode_flat_odf).into());
        }
        Domain::Fa => {
            maps.fa = Some(guide.composed::<f32>(outputs).resampled_as(support, |fa| fa.clamp(0.0, 1.0)).into());
        }
        Domain::LogMd => {
            let md = |log: &f32| REFERENCE_DIFFUSIVITY * log.exp();
            maps.md = Some(guide.composed(outputs).resampled_as(support, md).into());
        }
    }
    Ok(None)
}
