//! Running a network over a whole brain, a tile at a time.

mod blended;
mod exact;
mod tile;

use super::{Compute, Generator};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::MaskIndex;
use exact::Exact;

/// The most that one tensor on a GPU is given: 96 MiB, of the 128 that every adapter can bind.
const MOST_VALUES: usize = 3 << 23;

/// A network with its weights and inputs, the brain to cover, and the size of a tile.
pub struct Tiling<'a> {
    pub generator: &'a Generator,
    pub weights: &'a [f32],
    /// The inputs for a box of the brain's grid, from its first voxel and its size. Zero outside the brain.
    pub inputs: &'a (dyn Fn([isize; 3], [usize; 3]) -> Vec<f32> + Sync),
    pub brain: &'a MaskIndex,
    /// With halo. A multiple of 8.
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
}

#[cfg(test)]
mod tests;
