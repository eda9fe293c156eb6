//! What the compact U-Net's first layer gives, kept while its coarse levels run.

use rayon::prelude::*;

use super::FillRow;
use super::bundles::{Bundles, Slab};
use super::tile::Tile;
use crate::network::kernels::Stencil;
use crate::vectors::{LANES, Lanes, nearest_integer, vectorised};

/// As that of empty space, and the difference from it near the brain.
pub struct Features {
    /// Of one voxel.
    pub background: Vec<f32>,
    bundles: Bundles,
    slabs: Vec<Differences>,
}

/// Those of one slab. They are the most that a network holds, and in 16 bits they are still right to 10⁻⁵ of the largest.
#[derive(Clone, Default)]
struct Differences {
    /// One for each bundle.
    patches: Vec<Option<Patch>>,
    counts: Vec<i16>,
}

#[derive(Clone, Copy)]
struct Patch {
    tile: Tile,
    first_count: usize,
    /// What a count of one stands for.
    step: f32,
}

impl Features {
    /// Convolves the inputs in the bundles, beyond which they must give the background.
    pub fn new(inputs: FillRow, stencil: &Stencil, background: Vec<f32>, bundles: Bundles) -> Self {
        let mut slabs = vec![Differences::default(); bundles.slabs().count()];
        // In their order, so that the work ends with the small slabs at the top of the head.
        bundles.slabs().zip(&mut slabs).par_bridge().for_each(|(slab, differences)| {
            *differences = Differences::new(&slab, inputs, stencil, &background);
        });
        Self { background, bundles, slabs }
    }

    /// Adds the weighted difference from the background along a row.
    pub fn add_difference(&self, row: Tile, weight: f32, sums: &mut [f32]) {
        let Some((slab, number)) = self.bundles.place_of(row) else { return };
        let Differences { patches, counts } = &self.slabs[slab];
        let Some(patch) = patches[number] else { return };
        let Some((in_row, in_patch)) = row.overlap(patch.tile, self.background.len()) else { return };
        let counts = &counts[patch.first_count..][in_patch];
        let sums = &mut sums[in_row];
        let step = weight * patch.step;
        vectorised(
            #[inline(always)]
            move || {
                for (sum, &count) in sums.iter_mut().zip(counts) {
                    *sum += step * f32::from(count);
                }
            },
        );
    }
}

impl Differences {
    fn new(slab: &Slab, inputs: FillRow, stencil: &Stencil, background: &[f32]) -> Self {
        let mut patches = vec![None; slab.tiles.len()];
        let mut counts = Vec::with_capacity(slab.voxels() * background.len());
        let fill = &mut |row: Tile, values: &mut [f32]| {
            values.fill(0.0);
            inputs(row.start, values);
        };
        slab.convolve(stencil, fill, &mut |number, tile, values| {
            let first_count = counts.len();
            counts.resize(first_count + values.len(), 0);
            let step = counted(values, &background.repeat(tile.dims[0]), &mut counts[first_count..]);
            patches[number] = Some(Patch { tile, first_count, step });
        });
        Self { patches, counts }
    }
}

/// Writes how far a bundle's rows are from an empty one, in steps of the size that it gives.
fn counted(values: &mut [f32], empty: &[f32], counts: &mut [i16]) -> f32 {
    const MOST: f32 = i16::MAX as f32;
    vectorised(
        #[inline(always)]
        move || {
            for row in values.chunks_mut(empty.len()) {
                for (value, empty) in row.iter_mut().zip(empty) {
                    *value -= empty;
                }
            }
            let mut largest = Lanes::splat(MOST * f32::MIN_POSITIVE);
            // A bundle has as many rows as a vector has lanes, so nothing is left over.
            for &lanes in values.as_chunks::<LANES>().0 {
                largest = largest.max(Lanes(lanes).map(f32::abs));
            }
            let counts_per_unit = MOST / largest.highest();
            for (count, &value) in counts.iter_mut().zip(&*values) {
                *count = nearest_integer(value * counts_per_unit, MOST) as i16;
            }
            counts_per_unit.recip()
        },
    )
}
