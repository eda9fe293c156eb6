//! Convolving only the rows that cross a brain, each only as far as it does. A brain fills a third of its box.

use rayon::prelude::*;

use super::tile::Tile;
use crate::network::kernels::Stencil;
use crate::volume::MaskIndex;

const SIDE: usize = Stencil::SIDE;
/// The rows that a bundle reads along each of its sides.
const READ: usize = SIDE + 2;

/// Bundles of 4x4 rows along x, which cover what of a region lies near a brain.
pub struct Bundles {
    region: Tile,
    /// The bundles along y.
    across: usize,
    /// The bundles along z in one thread's slab.
    layers: usize,
    /// By z and then y. They may reach past the region's far faces.
    tiles: Vec<Option<Tile>>,
}

/// Some whole layers of bundles.
pub struct Slab<'a> {
    across: usize,
    pub tiles: &'a [Option<Tile>],
}

impl Bundles {
    /// They hold every voxel of `region` that is within `margin` of the brain along each axis.
    pub fn near(brain: &MaskIndex, margin: usize, region: Tile) -> Self {
        /// With more, thick slabs are too few to go round. Thin ones make more of their rows twice.
        const FEW_THREADS: usize = 4;
        let fit = |mut cell: Tile| {
            let near = cell.grown(margin).around_brain(brain)?.grown(margin).within(cell);
            cell.start[0] = near.start[0];
            cell.dims[0] = near.dims[0].next_multiple_of(Stencil::VOXELS_AT_ONCE);
            Some(cell)
        };
        let dims = [region.dims[0], SIDE, SIDE];
        Self {
            region,
            across: region.dims[1].div_ceil(SIDE),
            layers: if rayon::current_num_threads() <= FEW_THREADS { 2 } else { 1 },
            tiles: region.lattice(dims, dims).into_par_iter().map(fit).collect(),
        }
    }

    /// For a row of the region: its slab, and its bundle's number there.
    pub fn place_of(&self, row: Tile) -> Option<(usize, usize)> {
        let [y, z] = [1, 2].map(|axis| (row.start[axis] - self.region.start[axis]) as usize);
        let layer = z / SIDE;
        (y < self.region.dims[1] && z < self.region.dims[2])
            .then(|| (layer / self.layers, layer % self.layers * self.across + y / SIDE))
    }

    /// From the bottom up.
    pub fn slabs(&self) -> impl Iterator<Item = Slab<'_>> + Send {
        self.tiles.chunks(self.layers * self.across).map(|tiles| Slab { across: self.across, tiles })
    }

    /// The region's rows in each slab but the last.
    pub fn rows_per_slab(&self) -> usize {
        self.layers * SIDE * self.region.dims[1]
    }
}

impl Slab<'_> {
    /// In all its bundles.
    pub fn voxels(&self) -> usize {
        self.tiles.iter().flatten().map(|tile| tile.voxels()).sum()
    }

    /// Hands `take` each bundle's number in the slab, its box and its outputs. `fill` is to write over the inputs of part
    /// of a row. Each row is asked for once, and kept only while the bundles beside it are made.
    pub fn convolve(
        &self,
        stencil: &Stencil,
        fill: &mut dyn FnMut(Tile, &mut [f32]),
        take: &mut dyn FnMut(usize, Tile, &mut [f32]),
    ) {
        let read = || self.tiles.iter().flatten().map(|tile| tile.grown(1));
        let Some(frame) = read().reduce(Tile::joined) else { return };
        let mut unfilled: Vec<Option<Tile>> = vec![None; frame.dims[1] * frame.dims[2]];
        for row in read().flat_map(Tile::rows) {
            let needed = &mut unfilled[frame.row_number(row.start)];
            *needed = Some(needed.map_or(row, |needed| needed.joined(row)));
        }

        let channels = stencil.channels_in;
        let length = frame.dims[0] * channels;
        let mut ring = vec![0.0; frame.dims[2] * READ * length];
        let in_ring = |[_, y, z]: [isize; 3]| {
            ((z - frame.start[2]) as usize * READ + (y - frame.start[1]) as usize % READ) * length
        };
        let mut outputs = vec![0.0; SIDE * SIDE * frame.dims[0] * stencil.channels_out];
        let scratch = &mut stencil.scratch(frame.dims[0]);
        for number in (0..self.across).flat_map(|y| (y..self.tiles.len()).step_by(self.across)) {
            let Some(tile) = self.tiles[number] else { continue };
            let read = tile.grown(1);
            for row in read.rows().filter_map(|row| unfilled[frame.row_number(row.start)].take()) {
                let first = in_ring(row.start) + (row.start[0] - frame.start[0]) as usize * channels;
                fill(row, &mut ring[first..][..row.dims[0] * channels]);
            }
            let row = |z: usize, y: usize| &ring[in_ring(read.row(z * READ + y).start)..][..length];
            let inputs = std::array::from_fn(|z| std::array::from_fn(|y| row(z, y)));
            let first = (tile.start[0] - frame.start[0]) as usize;
            let outputs = &mut outputs[..tile.voxels() * stencil.channels_out];
            let planes = outputs.chunks_mut(SIDE * tile.dims[0] * stencil.channels_out).collect();
            stencil.apply(&inputs, first..first + tile.dims[0], scratch, planes);
            take(number, tile, outputs);
        }
    }
}
