//! Running a network over a whole brain, a tile at a time.

mod blended;
mod bundles;
mod exact;
mod features;
mod slabs;
mod streamed;
mod tile;

use super::{Compute, Generator};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::{MaskIndex, written_in_runs};
use exact::Exact;
use tile::Tile;

/// The most that one tensor on a GPU is given: 96 MiB, of the 128 that every adapter can bind.
const MOST_VALUES: usize = 3 << 23;

/// Puts the values of some voxels along x in place of zeros, given the first of them.
type FillRow<'a> = &'a (dyn Fn([isize; 3], &mut [f32]) + Sync);

/// A network with its weights and inputs, the brain to cover, and the size of a tile.
pub struct Tiling<'a> {
    pub generator: &'a Generator,
    pub weights: &'a [f32],
    /// Leaves the zeros outside the brain.
    pub inputs: FillRow<'a>,
    pub brain: &'a MaskIndex,
    /// Of a tile, or the most for a GPU's slab, with halo. A multiple of 8.
    pub side: usize,
}

impl Tiling<'_> {
    /// Small enough for the CPU's caches.
    pub const SIDE: usize = 48;

    /// The network's outputs at every slot of the brain. What a GPU gives is spot-checked on the CPU.
    pub fn run(&self, label: &str, compute: &mut Compute, progress: &Progress) -> Result<Vec<f32>> {
        match self.generator.as_compact() {
            Some(network) => Exact { tiling: self, network }.run(label, compute, progress),
            None => self.blended(label, compute, progress),
        }
    }

    fn inputs_of(&self, tile: Tile) -> Vec<f32> {
        let channels = self.generator.inputs;
        written_in_runs(tile.voxels() * channels, tile.dims[0] * channels, || (), &|(), row, inputs| {
            (self.inputs)(tile.row(row).start, inputs);
        })
    }
}

#[cfg(test)]
mod tests;
