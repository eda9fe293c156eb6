//! The compact U-Net in tiles that give the same numbers as one pass over a brain with empty space around it.
//!
//! The CPU takes small boxes that hug the brain, several at once. A GPU takes a few slabs of one size, so that each
//! shader is compiled once, and keeps all that lies between the inputs and the outputs.

use burn::tensor::{Device, Tensor};
use rayon::prelude::*;

use super::tile::Tile;
use super::{MOST_VALUES, Tiling};
use crate::error::Result;
use crate::network::device::{Numbers, is_cpu};
use crate::network::kernels::halve;
use crate::network::{CompactUnet, Compute, Images, Parameters, download, upload};
use crate::progress::Progress;
use crate::volume::filled;

const HALO: usize = CompactUnet::HALO;
/// The side of the column that a spot check repeats.
const COLUMN: usize = 8;
/// More tiles than this at once would cost memory, and each is shared among the threads anyway.
const MOST_AT_ONCE: usize = 8;

/// A tiling, and the compact U-Net that it runs.
pub struct Exact<'a> {
    pub tiling: &'a Tiling<'a>,
    pub network: &'a CompactUnet,
}

/// One run on one device, in which the coarse levels see `window`.
struct Pass<'a> {
    tiling: &'a Tiling<'a>,
    network: &'a CompactUnet,
    window: Tile,
    device: &'a Device,
    parameters: Parameters,
}

/// A tile without its halo, and with its full-resolution features if they were kept.
type Part = (Tile, Option<Images>);

impl Exact<'_> {
    /// The outputs for each slot of the brain, one slot after another. A GPU's are spot-checked.
    pub fn run(&self, label: &str, compute: &mut Compute, progress: &Progress) -> Result<Vec<f32>> {
        let brain = self.tiling.brain;
        let outputs = self.tiling.generator.outputs;
        let whole = Tile::whole(brain);
        let work = |device: &Device| {
            let mut result = Vec::new();
            let store = |slot: usize, values: &[f32]| {
                // Not before the coarse levels are done, whose room it can then have.
                if result.is_empty() {
                    result = filled(brain.len() * outputs, 0.0);
                }
                result[slot * outputs..][..outputs].copy_from_slice(values);
            };
            self.pass(whole, device).run(whole, store, label, progress)?;
            Ok(result)
        };
        compute.run_checked(progress, work, |result| self.spot_check(result, label, &progress.part(1.0, 1.0)))
    }

    /// Repeats on the CPU, through every layer, the upright column with the most brain in it. That crosses every slab.
    fn spot_check(&self, result: &[f32], label: &str, progress: &Progress) -> Result<f32> {
        let brain = self.tiling.brain;
        let outputs = self.tiling.generator.outputs;
        let whole = Tile::whole(brain);
        let dims = [COLUMN, COLUMN, whole.dims[2]];
        let brain_in = |column: &Tile| {
            let mut count = 0;
            column.for_each_brain_voxel(brain, |_, _| count += 1);
            count
        };
        let column = whole.lattice(dims, dims).into_iter().max_by_key(brain_in).unwrap_or(whole).within(whole);
        let window = column.grown(self.network.reach()).aligned(self.network.side_multiple()).within(whole);
        let mut expected = Vec::new();
        let mut got = Vec::new();
        let store = |slot: usize, values: &[f32]| {
            expected.extend_from_slice(values);
            got.extend_from_slice(&result[slot * outputs..][..outputs]);
        };
        self.pass(window, &Device::flex()).run(column, store, label, progress)?;
        Ok(got.difference_from(&expected))
    }

    fn pass<'a>(&'a self, window: Tile, device: &'a Device) -> Pass<'a> {
        let Self { tiling, network } = *self;
        Pass { tiling, network, window, device, parameters: tiling.generator.plan.upload(tiling.weights, device) }
    }
}

impl Pass<'_> {
    /// Hands `store` the slot and the outputs of each of the brain's voxels in `wanted`.
    fn run(&self, wanted: Tile, mut store: impl FnMut(usize, &[f32]), label: &str, progress: &Progress) -> Result<()> {
        let on_cpu = is_cpu(self.device);
        let coarse = self.window.halved();
        let outputs = self.tiling.generator.outputs;
        let tiles = if on_cpu { self.boxes(self.window, HALO) } else { self.slabs() };
        let mut encoded = self.background();
        let mut kept = Vec::new();
        let encode = |&inner: &Tile| {
            let features = self.features(inner);
            let halved = halve(features.clone()).slice(inner.halved().ranges_in(inner.grown(HALO).halved()));
            (halved, (!on_cpu).then_some(features))
        };
        for (index, group) in tiles.chunks(self.at_once()).enumerate() {
            progress.step(label, 0.25 * (index * self.at_once()) as f32 / tiles.len() as f32)?;
            for (&inner, (halved, features)) in group.iter().zip(self.map(group, encode)) {
                encoded = encoded.slice_assign(inner.halved().ranges_in(coarse), halved);
                kept.push((inner, features));
            }
        }

        progress.step(label, 0.25)?;
        let context = self.network.context(&self.parameters, encoded);

        let parts = if on_cpu { self.boxes(wanted, 0).into_iter().map(|inner| (inner, None)).collect() } else { kept };
        for (index, group) in parts.chunks(self.at_once()).enumerate() {
            progress.step(label, 0.5 + 0.5 * (index * self.at_once()) as f32 / parts.len() as f32)?;
            for ((inner, _), values) in group.iter().zip(self.map(group, |part| self.decode(part, &context))) {
                let values = values?;
                let tile = inner.grown(HALO);
                inner.within(wanted).for_each_brain_voxel(self.tiling.brain, |slot, voxel| {
                    store(slot, &values[tile.index(voxel) * outputs..][..outputs]);
                });
            }
        }
        Ok(())
    }

    /// Boxes that cover what of `region` is within `margin` of the brain.
    fn boxes(&self, region: Tile, margin: usize) -> Vec<Tile> {
        let step = [self.tiling.side - 2 * HALO; 3];
        let fit = |cell: Tile| {
            let cell = cell.within(region);
            Some(cell.grown(margin).around_brain(self.tiling.brain)?.grown(margin).aligned(2).within(cell))
        };
        region.lattice(step, step).into_par_iter().filter_map(fit).collect()
    }

    fn slabs(&self) -> Vec<Tile> {
        let generator = self.tiling.generator;
        let [x, y, z] = self.window.dims;
        let plane = (x + 2 * HALO) * (y + 2 * HALO) * generator.inputs.max(generator.outputs).max(self.network.width);
        let thickest = (MOST_VALUES / plane).min(self.tiling.side).saturating_sub(2 * HALO).max(2) / 2 * 2;
        let thickness = z.div_ceil(z.div_ceil(thickest)).next_multiple_of(2);
        let mut slabs = self.window.lattice([x, y, thickness], [x, y, thickness]);
        // The last goes back over the one before, to keep its size.
        for slab in &mut slabs {
            slab.start[2] = slab.start[2].min(self.window.start[2] + (z - thickness) as isize);
        }
        slabs
    }

    fn at_once(&self) -> usize {
        if is_cpu(self.device) { (2 * rayon::current_num_threads()).min(MOST_AT_ONCE) } else { 1 }
    }

    /// A GPU's work must stay on the thread that holds its stream.
    fn map<T: Sync, U: Send>(&self, items: &[T], work: impl Fn(&T) -> U + Sync + Send) -> Vec<U> {
        if is_cpu(self.device) { items.par_iter().map(work).collect() } else { items.iter().map(work).collect() }
    }

    /// The half-resolution features of a window with no brain in it, which are one constant.
    fn background(&self) -> Images {
        let empty = Tile { start: [0; 3], dims: [8; 3] };
        let middle = Tile { start: [2; 3], dims: [1; 3] };
        let zeros = Tensor::zeros(empty.shape(self.tiling.generator.inputs), self.device);
        let encoded = halve(self.network.features(&self.parameters, zeros));
        encoded.slice(middle.ranges_in(empty.halved())).expand(self.window.halved().shape(self.network.width))
    }

    /// With the halo.
    fn features(&self, inner: Tile) -> Images {
        let tile = inner.grown(HALO);
        let inputs = (self.tiling.inputs)(tile.start, tile.dims);
        self.network.features(&self.parameters, upload(inputs, tile.shape(self.tiling.generator.inputs), self.device))
    }

    /// The outputs, with the halo.
    fn decode(&self, (inner, kept): &Part, context: &Images) -> Result<Vec<f32>> {
        let needed = inner.grown(HALO).halved();
        let coarse = self.window.halved();
        let known = needed.within(coarse);
        let mut context = context.clone().slice(known.ranges_in(coarse));
        if known != needed {
            let zeros = Tensor::zeros(needed.shape(self.network.width), self.device);
            context = zeros.slice_assign(known.ranges_in(needed), context);
        }
        let features = kept.clone().unwrap_or_else(|| self.features(*inner));
        download(self.network.decode(&self.parameters, features, context))
    }
}
