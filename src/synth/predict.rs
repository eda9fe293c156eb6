//! From a network's outputs to diffusion data on a chosen grid.

use glam::FloatExt;
use rayon::prelude::*;

use super::Guide;
use crate::diffusion::{DiffusionMaps, Domain, LogDomain, LogOdf, LogTensor, REFERENCE_DIFFUSIVITY};
use crate::error::Result;
use crate::network::{Compute, Tiling};
use crate::progress::Progress;
use crate::volume::{Channels, Field, Support};

/// Adds the guide's kind of data to `maps`, on their support. Without `weights` it is the warped prior alone.
pub fn predict(
    guide: &Guide,
    weights: Option<&[f32]>,
    maps: &mut DiffusionMaps,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<()> {
    let design = guide.design;
    let brain = guide.brain.clone();
    let generator = &design.generator();
    let inputs = &|start, dims| guide.inputs_of_box(start, dims);
    let run = |weights| {
        let tiling = Tiling { generator, weights, inputs, brain: &brain, side: Tiling::SIDE };
        tiling.run("Running the network", compute, &progress.part(0.0, 0.8))
    };
    let outputs = weights.map(run).transpose()?.unwrap_or_default();
    progress.step("Building the maps", 0.8)?;
    guide.complete();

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
    let values = Values { guide, brain, outputs, support };
    match design.domain {
        Domain::LogTensor => maps.tensors = Some(LogTensor::exp_all(&values.field()).into()),
        Domain::LogOdf => maps.odfs = Some(values.field::<LogOdf>().map(LogDomain::exp).into()),
        Domain::FlatTensor => maps.tensors = Some(values.field().map(Domain::decode_flat_tensor).into()),
        Domain::FlatOdf => maps.odfs = Some(values.field().map(Domain::decode_flat_odf).into()),
        Domain::Fa => maps.fa = Some(values.field::<f32>().map(|fa| fa.clamp(0.0, 1.0)).into()),
        Domain::LogMd => maps.md = Some(values.field::<f32>().map(|log| REFERENCE_DIFFUSIVITY * log.exp()).into()),
    }
    Ok(())
}

struct Values<'a> {
    guide: &'a Guide,
    brain: std::sync::Arc<Support>,
    /// Per slot of the brain; empty for the prior alone.
    outputs: Vec<f32>,
    support: std::sync::Arc<Support>,
}

impl Values<'_> {
    /// Resampled before any exp map, so that averaging cannot swell a tensor.
    fn field<V: Channels>(self) -> Field<V> {
        let Self { guide, brain, outputs, support } = self;
        let (count, gains) = (guide.design.outputs(), guide.design.gains());
        let combine = |(slot, &index): (usize, &u32)| {
            guide.compose(index as usize, outputs.get(slot * count..slot * count + gains).unwrap_or_default())
        };
        let values = brain.indices().par_iter().enumerate().map(combine).collect();
        drop(outputs);
        Field { support: brain, values }.resampled_onto(support)
    }
}
