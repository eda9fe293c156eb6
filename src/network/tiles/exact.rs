//! The compact U-Net in parts that give the same numbers as one pass over a brain with empty space around it.

use burn::tensor::Device;

use super::Tiling;
use super::tile::Tile;
use crate::error::Result;
use crate::network::device::{Numbers, is_cpu};
use crate::network::{CompactUnet, Compute};
use crate::progress::Progress;

/// The side of the column that a spot check repeats.
const COLUMN: usize = 8;

/// A tiling, and the compact U-Net that it runs.
pub struct Exact<'a> {
    pub tiling: &'a Tiling<'a>,
    pub network: &'a CompactUnet,
}

impl Exact<'_> {
    /// The outputs for each slot of the brain, one slot after another. A GPU's are spot-checked.
    pub fn run(&self, label: &str, compute: &mut Compute, progress: &Progress) -> Result<Vec<f32>> {
        let whole = Tile::whole(self.tiling.brain);
        let work = |device: &Device| {
            if is_cpu(device) {
                self.streamed(whole, whole, label, progress)
            } else {
                self.in_slabs(device, label, progress)
            }
        };
        compute.run_checked(progress, work, |result| self.spot_check(result, label, &progress.part(1.0, 1.0)))
    }

    /// Repeats on the CPU, through every layer, the upright column with the most brain in it. That crosses every slab.
    fn spot_check(&self, result: &[f32], label: &str, progress: &Progress) -> Result<f32> {
        let brain = self.tiling.brain;
        let outputs = self.tiling.generator.outputs;
        let whole = Tile::whole(brain);
        let dims = [COLUMN, COLUMN, whole.dims[2]];
        let brain_in = |column: &Tile| column.rows().map(|row| row.slots(brain).len()).sum::<usize>();
        let column = whole.lattice(dims, dims).into_iter().max_by_key(brain_in).unwrap_or(whole).within(whole);
        let window = column.grown(self.network.reach()).aligned(self.network.side_multiple()).within(whole);
        let mut got = Vec::new();
        column.for_each_brain_voxel(brain, |slot, _| got.extend_from_slice(&result[slot * outputs..][..outputs]));
        Ok(got.difference_from(&self.streamed(window, column, label, progress)?))
    }
}
