//! The compact U-Net on a GPU. It takes a few slabs of one size, so that each shader is compiled once, and keeps all that
//! lies between the inputs and the outputs.

use burn::tensor::{Device, Tensor};

use super::MOST_VALUES;
use super::exact::Exact;
use super::tile::Tile;
use crate::error::Result;
use crate::network::kernels::halve;
use crate::network::{CompactUnet, download, upload};
use crate::progress::Progress;
use crate::volume::filled;

const HALO: usize = CompactUnet::HALO;

impl Exact<'_> {
    /// The outputs for each slot of the brain.
    pub(super) fn in_slabs(&self, device: &Device, label: &str, progress: &Progress) -> Result<Vec<f32>> {
        let Self { tiling, network } = *self;
        let outputs = tiling.generator.outputs;
        let parameters = &tiling.generator.plan.upload(tiling.weights, device);
        let coarse = Tile::whole(tiling.brain).halved();
        let slabs = self.slabs();
        let mut encoded = Tensor::zeros(coarse.shape(network.width), device);
        let mut kept = Vec::new();
        for (index, slab) in slabs.iter().enumerate() {
            progress.step(label, 0.25 * index as f32 / slabs.len() as f32)?;
            let tile = slab.grown(HALO);
            let inputs = upload(tiling.inputs_of(tile), tile.shape(tiling.generator.inputs), device);
            let features = network.features(parameters, inputs);
            let halved = halve(features.clone()).slice(slab.halved().ranges_in(tile.halved()));
            encoded = encoded.slice_assign(slab.halved().ranges_in(coarse), halved);
            kept.push(features);
        }

        progress.step(label, 0.25)?;
        let context = network.context(parameters, encoded);

        let mut result = filled(tiling.brain.len() * outputs, 0.0);
        for (index, (slab, features)) in slabs.iter().zip(kept).enumerate() {
            progress.step(label, 0.5 + 0.5 * index as f32 / slabs.len() as f32)?;
            let tile = slab.grown(HALO);
            let needed = tile.halved();
            let known = needed.within(coarse);
            let context = Tensor::zeros(needed.shape(network.width), device)
                .slice_assign(known.ranges_in(needed), context.clone().slice(known.ranges_in(coarse)));
            let values = download(network.decode(parameters, features, context))?;
            slab.for_each_brain_voxel(tiling.brain, |slot, voxel| {
                result[slot * outputs..][..outputs].copy_from_slice(&values[tile.index(voxel) * outputs..][..outputs]);
            });
        }
        Ok(result)
    }

    fn slabs(&self) -> Vec<Tile> {
        let generator = self.tiling.generator;
        let whole = Tile::whole(self.tiling.brain);
        let [x, y, z] = whole.dims;
        let plane = (x + 2 * HALO) * (y + 2 * HALO) * generator.inputs.max(generator.outputs).max(self.network.width);
        let thickest = (MOST_VALUES / plane).min(self.tiling.side).saturating_sub(2 * HALO).max(2) / 2 * 2;
        let thickness = z.div_ceil(z.div_ceil(thickest)).next_multiple_of(2);
        let mut slabs = whole.lattice([x, y, thickness], [x, y, thickness]);
        // The last goes back over the one before, to keep its size.
        for slab in &mut slabs {
            slab.start[2] = slab.start[2].min((z - thickness) as isize);
        }
        slabs
    }
}
