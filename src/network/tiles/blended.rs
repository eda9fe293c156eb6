//! For networks that see too far for any halo: overlapping tiles fade into one another.

use burn::tensor::{Device, Tensor};

use super::tile::Tile;
use super::{MOST_VALUES, Tiling};
use crate::error::Result;
use crate::network::device::{Numbers, is_cpu};
use crate::network::{Compute, Parameters, download, upload};
use crate::progress::Progress;

impl Tiling<'_> {
    pub(super) fn blended(&self, label: &str, compute: &mut Compute, progress: &Progress) -> Result<Vec<f32>> {
        let (dims, margins) = if self.generator.is_flat() {
            ([2 * self.side, 2 * self.side, 8], [8, 8, 0])
        } else {
            ([self.side; 3], [self.side / 8; 3])
        };
        let corners = Tile { start: margins.map(|margin| -(margin as isize)), dims: self.brain.grid.dims };
        let mut tiles = corners.lattice([0, 1, 2].map(|a| dims[a] - 2 * margins[a]), dims);
        tiles.retain(|tile| tile.around_brain(self.brain).is_some());
        let Some(&witness) = tiles.get(tiles.len() / 2) else { return Ok(Vec::new()) };

        let plan = &self.generator.plan;
        let outputs = self.generator.outputs;
        let work = |device: &Device| {
            let parameters = plan.upload(self.weights, device);
            let largest = witness.voxels() * outputs.max(self.generator.inputs);
            let at_once = if is_cpu(device) { 1 } else { (MOST_VALUES / largest).max(1) };
            let mut sums = vec![0.0; self.brain.len() * outputs];
            let mut totals = vec![0.0; self.brain.len()];
            let mut witnessed = Vec::new();
            for (index, group) in tiles.chunks(at_once).enumerate() {
                progress.step(label, (index * at_once) as f32 / tiles.len() as f32)?;
                let values = self.outputs_of(group, &parameters, device)?;
                for (&tile, values) in group.iter().zip(values.chunks(witness.voxels() * outputs)) {
                    if tile == witness {
                        witnessed = values.to_vec();
                    }
                    tile.for_each_brain_voxel(self.brain, |slot, voxel| {
                        let weight = fade(tile, margins, voxel);
                        totals[slot] += weight;
                        let values = &values[tile.index(voxel) * outputs..];
                        for (sum, value) in sums[slot * outputs..][..outputs].iter_mut().zip(values) {
                            *sum += weight * value;
                        }
                    });
                }
            }
            for (sums, total) in sums.chunks_mut(outputs).zip(totals) {
                sums.iter_mut().for_each(|sum| *sum /= total);
            }
            Ok((sums, witnessed))
        };
        let check = |(_, witnessed): &(Vec<f32>, Vec<f32>)| {
            let cpu = &Device::flex();
            Ok(witnessed.difference_from(&self.outputs_of(&[witness], &plan.upload(self.weights, cpu), cpu)?))
        };
        Ok(compute.run_checked(progress, work, check)?.0)
    }

    /// Tiles of one size, which travel together but run one by one, since their features are far larger than they.
    fn outputs_of(&self, tiles: &[Tile], parameters: &Parameters, device: &Device) -> Result<Vec<f32>> {
        let mut shape = tiles[0].shape(self.generator.inputs);
        shape[0] = tiles.len();
        let inputs: Vec<_> = tiles.iter().map(|&tile| self.inputs_of(tile)).collect();
        let inputs = upload(inputs.concat(), shape, device);
        let run = |index| self.generator.forward(parameters, inputs.clone().narrow(0, index, 1));
        download(Tensor::cat((0..tiles.len()).map(run).collect(), 0))
    }
}

/// From nearly 0 at a tile's faces to 1 at twice the margin from them.
fn fade(tile: Tile, margins: [usize; 3], voxel: [isize; 3]) -> f32 {
    let along = |a: usize| {
        let at = (voxel[a] - tile.start[a]) as usize;
        ((at.min(tile.dims[a] - 1 - at) as f32 + 0.5) / (2 * margins[a]) as f32).min(1.0)
    };
    along(0) * along(1) * along(2)
}
