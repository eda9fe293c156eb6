//! The network that tells fluid, grey and white matter apart at 1 mm.

use rayon::prelude::*;

use super::Task;
use crate::diffusion::TissueFractions;
use crate::error::Result;
use crate::network::{Compute, Tiling};
use crate::progress::Progress;
use crate::register::GREY;
use crate::volume::{Channels, MaskIndex, MaskedVolume, Volume};

/// The network's input channels: the T1w and the brain mask.
pub const INPUTS: usize = 2;
/// Its output channels: the logits of fluid, grey and white matter.
pub const OUTPUTS: usize = TissueFractions::COUNT;

/// The network's inputs at one voxel, whose `level` is on the template's scale.
pub fn share_inputs(level: f32, in_brain: bool) -> [f32; INPUTS] {
    if in_brain { [4.0 * (level - GREY), 1.0] } else { [0.0; INPUTS] }
}

/// The shares in each voxel of the mask, from a levelled T1w on the same grid.
pub fn find(
    weights: &[f32],
    t1: &Volume<f32>,
    mask: &Volume<bool>,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<MaskedVolume<TissueFractions>> {
    let brain = MaskIndex::new(mask);
    let generator = &Task::Fractions.generator();
    let inputs = &|[first, y, z]: [isize; 3], inputs: &mut [f32]| {
        for (x, inputs) in (first..).zip(inputs.as_chunks_mut().0) {
            if let Some(index) = t1.grid.checked_index([x, y, z]) {
                *inputs = share_inputs(t1.data[index], mask.data[index]);
            }
        }
    };
    let tiling = Tiling { generator, weights, inputs, brain: &brain, side: Tiling::SIDE };
    let logits = tiling.run("Finding the tissues", compute, progress)?;
    Ok(MaskedVolume { values: logits.par_chunks(OUTPUTS).map(softmax).collect(), mask_index: brain })
}

fn softmax(logits: &[f32]) -> TissueFractions {
    /// A softmax never reaches zero, and pure tissue should be pure.
    const TRACE: f32 = 0.02;
    let highest = logits.iter().copied().fold(f32::MIN, f32::max);
    let odds = [0, 1, 2].map(|tissue| ((logits[tissue] - highest).exp() - TRACE).max(0.0));
    let total: f32 = odds.iter().sum();
    let [fluid, grey, white] = if total.is_normal() { odds.map(|odds| odds / total) } else { [0.0, 1.0, 0.0] };
    TissueFractions { fluid, grey, white }
}
