//! The network that finds lesions and names their kinds, from the brain's T1w and, if there is one, its FLAIR.

use bytemuck::{Pod, Zeroable};
use glam::Vec4;
use rayon::prelude::*;

use super::{Outline, Outliner, Task, outline, outline_grid};
use crate::diffusion::KindFractions;
use crate::error::Result;
use crate::network::{Compute, download, upload};
use crate::progress::Progress;
use crate::register::AlignedFlair;
use crate::volume::{Channels, Grid, Volume};

const FLAIR_INPUTS: usize = 3;
/// The network's input channels: those of the outline network, and three for the FLAIR.
pub const INPUTS: usize = outline::INPUTS + FLAIR_INPUTS;
/// Its output channels, one for each field of `LesionOdds`.
pub const OUTPUTS: usize = LesionOdds::COUNT;

/// Its weights, and how it was trained.
#[derive(Clone, Debug, PartialEq)]
pub struct LesionNetwork {
    pub weights: Vec<f32>,
    pub record: serde_json::Value,
}

/// What the network says of a voxel.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct LesionOdds {
    /// The probability of a lesion.
    pub lesion: f32,
    /// The probability of each kind, if it is one.
    pub kinds: KindFractions,
}

/// A voxel of the scans, on the template's intensity scales. Both are zero outside the brain.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Contrasts {
    pub t1: f32,
    /// White matter is 1. Zero where there is no FLAIR.
    pub flair: f32,
}

impl Channels for LesionOdds {}
impl Channels for Contrasts {}

impl Contrasts {
    /// The scans inside a brain. `t1` is levelled, and lies where the template's affine puts the [`lesion_grid`].
    pub fn within(brain: &Volume<bool>, t1: &Volume<f32>, flair: Option<&AlignedFlair>) -> Volume<Self> {
        let inside = brain.resampled_nearest(t1.grid, false);
        let flair = flair.map(|flair| flair.on(t1.grid));
        Volume::from_fn(lesion_grid(), |index, _| {
            let flair = flair.as_ref().map_or(0.0, |flair| flair.data[index]);
            Self { t1: t1.data[index], flair }.scaled(f32::from(inside.data[index]))
        })
    }
}

/// The box of the [`outline_grid`] that holds the brain.
pub fn lesion_grid() -> Grid {
    outline_grid().window([4, 4, 3], [80, 96, 80])
}

impl Outliner {
    /// The lesion network's inputs for a box of the [`lesion_grid`] that spans its width.
    pub fn lesion_inputs(&self, scans: &Volume<Contrasts>) -> Volume<[f32; INPUTS]> {
        const USUAL_FLAIR: f32 = 1.1;
        const BRIGHTEST_FLAIR: f32 = 2.6;
        const FLAIR_GAIN: f32 = 2.0;
        let of_t1 = self.inputs(&scans.map(|voxel| voxel.t1));
        let flair = scans.map(|voxel| voxel.flair.min(BRIGHTEST_FLAIR));
        let opposite = flair.clone().mirrored();
        Volume::from_fn(scans.grid, |index, _| {
            let mut inputs = [0.0; INPUTS];
            inputs[..outline::INPUTS].copy_from_slice(&of_t1.data[index]);
            let level = flair.data[index];
            if level > 0.0 {
                let other = if opposite.data[index] > 0.0 { opposite.data[index] } else { USUAL_FLAIR };
                let of_flair = [FLAIR_GAIN * (level - USUAL_FLAIR), FLAIR_GAIN * (level - other), 1.0];
                inputs[outline::INPUTS..].copy_from_slice(&of_flair);
            }
            inputs
        })
    }

    /// Runs the lesion network on scans that fill the [`lesion_grid`], and on their mirror image, so that neither side is
    /// favoured.
    pub fn lesion_odds(
        &self,
        weights: &[f32],
        scans: &Volume<Contrasts>,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Volume<LesionOdds>> {
        let generator = Task::Lesions.generator();
        let [x, y, z] = scans.grid.dims;
        let mut look = |scans: &Volume<Contrasts>| -> Result<_> {
            let outputs = compute.run(progress, |device| {
                let inputs = upload(self.lesion_inputs(scans).data.into_flattened(), [1, z, y, x, INPUTS], device);
                download(generator.forward(&generator.plan.upload(weights, device), inputs))
            })?;
            Ok(Volume { grid: scans.grid, data: outputs.par_chunks(OUTPUTS).map(LesionOdds::of_outputs).collect() })
        };
        let plain = look(scans)?;
        let mirrored = look(&scans.clone().mirrored())?.mirrored();
        Ok(plain.zip(&mirrored, |mut sum, other| {
            sum.add_scaled(&other, 1.0);
            sum.scaled(0.5)
        }))
    }
}

impl LesionOdds {
    fn of_outputs(outputs: &[f32]) -> Self {
        let logits = Vec4::from_slice(&outputs[1..]) * Outline::LOGIT_GAIN;
        let odds = (logits - logits.max_element()).exp();
        let lesion = (1.0 + (-Outline::LOGIT_GAIN * outputs[0]).exp()).recip();
        let found = Self { lesion, kinds: (odds / odds.element_sum()).to_array() };
        if found.norm().is_finite() { found } else { Self::zeroed() }
    }
}

impl LesionNetwork {
    /// Weights that do just what an outline network does for lesions. The two differ only in their first and last layers.
    pub fn weights_from_outline(outline_weights: &[f32]) -> Vec<f32> {
        const KERNEL: usize = 27;
        const WIDTH: usize = outline::WIDTHS[0];
        let (entry, rest) = outline_weights.split_at(KERNEL * outline::INPUTS * WIDTH);
        // The head's bias follows its weights as one more row.
        let (body, head) = rest.split_at(rest.len() - (WIDTH + 1) * outline::OUTPUTS);
        let mut weights = Vec::new();
        for tap in entry.chunks(outline::INPUTS * WIDTH) {
            weights.extend(tap);
            weights.extend([0.0; FLAIR_INPUTS * WIDTH]);
        }
        weights.extend(body);
        for row in bytemuck::cast_slice::<f32, Outline>(head) {
            weights.extend(LesionOdds { lesion: row.lesion, kinds: [0.0; 4] }.channels());
        }
        weights
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::BUILTIN;

    #[test]
    fn it_starts_as_the_outline_network_and_ignores_the_flair() {
        let outline_weights = &BUILTIN.tissue.as_ref().unwrap().outline;
        let outliner = Outliner::new(&BUILTIN.template);
        let t1 = BUILTIN.template.t1.resampled(lesion_grid().window([0, 40, 40], [80, 8, 8]));
        let run = |task: Task, weights: &[f32], inputs: Vec<f32>| {
            let generator = task.generator();
            let device = Compute::cpu().device().clone();
            let inputs = upload(inputs, [1, 8, 8, 80, generator.inputs], &device);
            download(generator.forward(&generator.plan.upload(weights, &device), inputs)).unwrap()
        };
        let expected = run(Task::Outline, outline_weights, outliner.inputs(&t1).data.into_flattened());
        let inputs = outliner.lesion_inputs(&t1.map(|t1| Contrasts { t1, flair: 1.5 })).data.into_flattened();
        let found = run(Task::Lesions, &LesionNetwork::weights_from_outline(outline_weights), inputs);
        for (found, expected) in found.chunks(OUTPUTS).zip(expected.chunks(outline::OUTPUTS)) {
            assert!((found[0] - expected[2]).abs() < 1e-3);
        }
    }
}
