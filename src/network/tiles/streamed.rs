//! The compact U-Net on the CPU. Its full-resolution level runs along the brain's rows, with no halo and no empty space.

use std::ops::Range;

use burn::tensor::{Device, Tensor};
use rayon::prelude::*;

use super::bundles::Bundles;
use super::exact::Exact;
use super::features::Features;
use super::tile::Tile;
use crate::error::Result;
use crate::network::kernels::{Rescale, rescale_row};
use crate::network::{Parameters, download, upload};
use crate::progress::Progress;
use crate::vectors::vectorised;
use crate::volume::{filled, written_in_runs};

/// What the coarse levels give. It is zero outside its box.
struct Context {
    tile: Tile,
    values: Vec<f32>,
}

/// A row of the wanted box: its slots, and the place for their outputs.
type OutputRow<'a> = (Range<usize>, &'a mut [f32]);

impl Exact<'_> {
    /// The outputs of the brain's voxels in `wanted`, in the order of their slots. The coarse levels see `window`.
    pub(super) fn streamed(&self, window: Tile, wanted: Tile, label: &str, progress: &Progress) -> Result<Vec<f32>> {
        let channels = self.network.width;
        let device = &Device::flex();
        let parameters = &self.tiling.generator.plan.upload(self.tiling.weights, device);
        progress.step(label, 0.0)?;
        let features = self.features(parameters, window.grown(1))?;
        progress.step(label, 0.3)?;
        let coarse = window.halved();
        let encoded = upload(halved(&features, window), coarse.shape(channels), device);
        let context = Context { tile: coarse, values: download(self.network.context(parameters, encoded))? };
        progress.step(label, 0.7)?;
        self.decoded(parameters, &features, &context, wanted)
    }

    fn features(&self, parameters: &Parameters, region: Tile) -> Result<Features> {
        let stencil = &self.network.entry.as_stencil(parameters)?;
        let nothing = Tensor::zeros([1, 1, 1, 1, self.tiling.generator.inputs], &Device::flex());
        let background = download(self.network.features(parameters, nothing))?;
        Ok(Features::new(self.tiling.inputs, stencil, background, Bundles::near(self.tiling.brain, 1, region)))
    }

    fn decoded(
        &self,
        parameters: &Parameters,
        features: &Features,
        context: &Context,
        wanted: Tile,
    ) -> Result<Vec<f32>> {
        let brain = self.tiling.brain;
        let outputs = self.tiling.generator.outputs;
        let stencil = &self.network.exit.as_stencil(parameters)?;
        let head = &self.network.head.as_dense(parameters)?;
        let slots: Vec<_> = wanted.rows().map(|row| row.slots(brain)).collect();
        let mut result = filled(slots.iter().map(Range::len).sum::<usize>() * outputs, 0.0);
        let mut rest = &mut result[..];
        let mut rows: Vec<OutputRow> = Vec::new();
        for slots in slots {
            let place;
            (place, rest) = rest.split_at_mut(slots.len() * outputs);
            rows.push((slots, place));
        }

        let bundles = Bundles::near(brain, 0, wanted);
        let per_slab = bundles.rows_per_slab();
        bundles.slabs().zip(rows.chunks_mut(per_slab)).par_bridge().for_each(|(slab, rows)| {
            let fill = &mut |row: Tile, sums: &mut [f32]| context.doubled_with(features, row, sums);
            let mut scratch = head.scratch();
            slab.convolve(stencil, fill, &mut |_, tile, hidden| {
                for row in tile.within(wanted).rows() {
                    let (slots, place) = &mut rows[wanted.row_number(row.start) % per_slab];
                    let mut rest = &mut place[..];
                    for run in brain.indices()[slots.clone()].chunk_by(|a, b| a + 1 == *b) {
                        let first = tile.index(brain.grid.voxel(run[0] as usize).map(|at| at as isize));
                        let place;
                        (place, rest) = rest.split_at_mut(run.len() * outputs);
                        head.apply(&hidden[first * stencil.channels_out..], &mut scratch, place);
                    }
                }
            });
        });
        Ok(result)
    }
}

/// All of a window's features, at half the resolution.
fn halved(features: &Features, window: Tile) -> Vec<f32> {
    let channels = features.background.len();
    let coarse = window.halved();
    let dims = [window.dims[0] + 2, 1, 1];
    let empty = features.background.repeat(dims[0]);
    written_in_runs(coarse.voxels() * channels, coarse.dims[0] * channels, Vec::new, &|padded, number, output| {
        padded.clone_from(&empty);
        for ([y, z], weight) in taps(Rescale::Halve, coarse.row(number)) {
            features.add_difference(Tile { start: [window.start[0] - 1, y, z], dims }, weight, padded);
        }
        rescale_row(padded, channels, Rescale::Halve, 0, output);
    })
}

impl Context {
    /// Writes part of a row at full resolution, with the features added.
    fn doubled_with(&self, features: &Features, row: Tile, sums: &mut [f32]) {
        let channels = features.background.len();
        let under = row.aligned(2).halved().grown(1);
        let dims = [under.dims[0], 1, 1];
        // A row's weights sum to 1, so the background can be added before it is doubled.
        let mut padded = features.background.repeat(dims[0]);
        for ([y, z], weight) in taps(Rescale::Double, row) {
            if let Some((in_row, here)) = (Tile { start: [under.start[0], y, z], dims }).overlap(self.tile, channels) {
                add_scaled(&mut padded[in_row], &self.values[here], weight);
            }
        }
        rescale_row(&padded, channels, Rescale::Double, row.start[0].rem_euclid(2) as usize, sums);
        features.add_difference(row, 1.0, sums);
    }
}

/// The y and z of the rows that make a rescaled one, with their weights.
fn taps(direction: Rescale, row: Tile) -> impl Iterator<Item = ([isize; 2], f32)> {
    let [_, y, z] = row.start;
    direction.all_taps(z).flat_map(move |(z, of_z)| direction.all_taps(y).map(move |(y, of_y)| ([y, z], of_z * of_y)))
}

fn add_scaled(sums: &mut [f32], values: &[f32], weight: f32) {
    vectorised(
        #[inline(always)]
        move || {
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum += weight * value;
            }
        },
    );
}
