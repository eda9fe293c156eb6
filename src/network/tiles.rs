//! Running a network over a whole brain, a tile at a time.

use burn::tensor::Device;

use super::{CompactUnet, Compute, Generator, Images, download, upload};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::{Grid, Support};

/// A box of the 1 mm grid, which may reach outside it.
#[derive(Clone, Copy)]
struct Tile {
    start: [isize; 3],
    dims: [usize; 3],
}

pub struct Tiling<'a> {
    pub generator: &'a Generator,
    pub weights: &'a [f32],
    /// The inputs for a box of the brain's grid, from its first voxel and its size. Zero outside the brain.
    pub inputs: &'a dyn Fn([isize; 3], [usize; 3]) -> Vec<f32>,
    pub brain: &'a Support,
    /// With halo. A multiple of 8.
    pub side: usize,
}

impl Tiling<'_> {
    /// Small enough for any adapter's buffers, and for the CPU's caches.
    pub const SIDE: usize = 48;

    /// The network's outputs at every slot of the brain.
    pub fn run(&self, label: &str, compute: &mut Compute, progress: &Progress) -> Result<Vec<f32>> {
        match self.generator.as_compact() {
            Some(network) => self.exactly(network, label, compute, progress),
            None => self.blended(label, compute, progress),
        }
    }

    /// Tiles give the same numbers as one pass over a brain with empty space around it.
    fn exactly(
        &self,
        network: &CompactUnet,
        label: &str,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Vec<f32>> {
        const HALO: usize = CompactUnet::HALO;
        let (grid, width, outputs) = (&self.brain.grid, network.width, self.generator.outputs);
        let parameters = |device: &Device| self.generator.plan.upload(self.weights, device);
        let tiles = self.tiles([self.side; 3], [HALO; 3]);

        // Where there is no brain the input is zero, and the features are one constant.
        let empty = Tile { start: [-100; 3], dims: [8; 3] };
        let background = compute
            .run(progress, |device| download(network.encode(&parameters(device), self.inputs(empty, device))))?;
        let coarse = Tile { start: [0; 3], dims: grid.dims }.halved();
        let middle = empty.halved().grid(grid).index([2; 3]);
        let mut encoded = background[middle * width..][..width].repeat(coarse.grid(grid).len());
        for (index, &tile) in tiles.iter().enumerate() {
            progress.step(label, 0.25 * index as f32 / tiles.len() as f32)?;
            let features = compute
                .run(progress, |device| download(network.encode(&parameters(device), self.inputs(tile, device))))?;
            copy_box((&features, tile.halved()), (&mut encoded, coarse), tile.inner(HALO).halved(), width);
        }

        progress.step(label, 0.25)?;
        let context = compute.run(progress, |device| {
            download(network.context(&parameters(device), coarse.upload(encoded.clone(), device)))
        })?;
        drop(encoded);

        let mut result = vec![0.0; self.brain.len() * outputs];
        for (index, &tile) in tiles.iter().enumerate() {
            progress.step(label, 0.5 + 0.5 * index as f32 / tiles.len() as f32)?;
            let values = compute.run(progress, |device| {
                let mut part = vec![0.0; tile.halved().grid(grid).len() * width];
                copy_box((&context, coarse), (&mut part, tile.halved()), tile.halved(), width);
                download(network.decode(
                    &parameters(device),
                    self.inputs(tile, device),
                    tile.halved().upload(part, device),
                ))
            })?;
            self.for_each_brain_voxel(tile, tile.inner(HALO), |slot, at| {
                result[slot * outputs..][..outputs].copy_from_slice(&values[at * outputs..][..outputs]);
            });
        }
        Ok(result)
    }

    /// For networks that see too far for any halo: overlapping tiles fade into one another.
    fn blended(&self, label: &str, compute: &mut Compute, progress: &Progress) -> Result<Vec<f32>> {
        let outputs = self.generator.outputs;
        let (dims, margins) = if self.generator.is_flat() {
            ([2 * self.side, 2 * self.side, 8], [8, 8, 0])
        } else {
            ([self.side; 3], [self.side / 8; 3])
        };
        let tiles = self.tiles(dims, margins);
        let (mut result, mut totals) = (vec![0.0; self.brain.len() * outputs], vec![0.0; self.brain.len()]);
        for (index, &tile) in tiles.iter().enumerate() {
            progress.step(label, index as f32 / tiles.len() as f32)?;
            let values = compute.run(progress, |device| {
                download(
                    self.generator
                        .forward(&self.generator.plan.upload(self.weights, device), self.inputs(tile, device)),
                )
            })?;
            let lattice = tile.grid(&self.brain.grid);
            self.for_each_brain_voxel(tile, tile, |slot, at| {
                let voxel = lattice.voxel(at);
                let fade =
                    |a: usize| ((voxel[a].min(dims[a] - 1 - voxel[a]) as f32 + 0.5) / (2 * margins[a]) as f32).min(1.0);
                let weight = fade(0) * fade(1) * fade(2);
                totals[slot] += weight;
                result[slot * outputs..][..outputs]
                    .iter_mut()
                    .zip(&values[at * outputs..])
                    .for_each(|(sum, value)| *sum += weight * value);
            });
        }
        result.chunks_mut(outputs).zip(totals).for_each(|(sums, total)| sums.iter_mut().for_each(|sum| *sum /= total));
        Ok(result)
    }

    /// Tiles whose insides, less the margins, cover the grid. Those with no brain in them are left out.
    fn tiles(&self, dims: [usize; 3], margins: [usize; 3]) -> Vec<Tile> {
        let grid = &self.brain.grid;
        let steps = [0, 1, 2].map(|a| dims[a] - 2 * margins[a]);
        let counts = Grid { dims: [0, 1, 2].map(|a| grid.dims[a].div_ceil(steps[a])), ..*grid };
        let tile = |index| Tile {
            start: [0, 1, 2].map(|a| (counts.voxel(index)[a] * steps[a]) as isize - margins[a] as isize),
            dims,
        };
        let has_brain = |tile: &Tile| {
            let mut found = false;
            self.for_each_brain_voxel(*tile, *tile, |_, _| found = true);
            found
        };
        (0..counts.len()).map(tile).filter(has_brain).collect()
    }

    fn inputs(&self, tile: Tile, device: &Device) -> Images {
        tile.upload((self.inputs)(tile.start, tile.dims), device)
    }

    /// Visits the brain's voxels in `part` with their slot and their index in `tile`.
    fn for_each_brain_voxel(&self, tile: Tile, part: Tile, mut visit: impl FnMut(usize, usize)) {
        let whole = Tile { start: [0; 3], dims: self.brain.grid.dims };
        for_each_shared_row(whole, tile, part, |index, at, length| {
            (0..length)
                .filter_map(|x| Some((self.brain.slot(index + x)?, at + x)))
                .for_each(|(slot, at)| visit(slot, at));
        });
    }
}

impl Tile {
    fn halved(self) -> Self {
        Self { start: self.start.map(|i| i / 2), dims: self.dims.map(|n| n / 2) }
    }

    fn inner(self, halo: usize) -> Self {
        Self { start: self.start.map(|i| i + halo as isize), dims: self.dims.map(|n| n - 2 * halo) }
    }

    fn grid(self, parent: &Grid) -> Grid {
        parent.window(self.start, self.dims)
    }

    fn upload(self, values: Vec<f32>, device: &Device) -> Images {
        let [x, y, z] = self.dims;
        let channels = values.len() / (x * y * z);
        upload(values, [1, z, y, x, channels], device)
    }
}

/// Visits each row of `part` that both `a` and `b` hold, with its first index in each and its length.
fn for_each_shared_row(a: Tile, b: Tile, part: Tile, mut visit: impl FnMut(usize, usize, usize)) {
    let [xs, ys, zs] = [0, 1, 2].map(|axis| {
        let spans = [a, b, part].map(|tile| (tile.start[axis], tile.start[axis] + tile.dims[axis] as isize));
        spans.iter().map(|span| span.0).max().unwrap_or(0)..spans.iter().map(|span| span.1).min().unwrap_or(0)
    });
    let index = |tile: Tile, y: isize, z: isize| {
        (((z - tile.start[2]) * tile.dims[1] as isize + y - tile.start[1]) * tile.dims[0] as isize + xs.start
            - tile.start[0]) as usize
    };
    for z in zs.filter(|_| !xs.is_empty()) {
        ys.clone().for_each(|y| visit(index(a, y, z), index(b, y, z), xs.len()));
    }
}

fn copy_box((from, from_tile): (&[f32], Tile), (to, to_tile): (&mut [f32], Tile), part: Tile, channels: usize) {
    for_each_shared_row(from_tile, to_tile, part, |source, target, length| {
        to[target * channels..][..length * channels].copy_from_slice(&from[source * channels..][..length * channels]);
    });
}
