//! Series in a file's own basis and axes, a few terms at a time. That is the order in which a file holds them, and a whole
//! converted copy of a brain's series would take 300 MB.

use std::ops::Range;

use super::convention::Layout;
use crate::diffusion::{Density, Odf};
use crate::vectors::{LANES, Lanes, vectorised};
use crate::volume::Grid;

const TERMS: usize = 45;
const ROOT_TERMS: usize = 15;
/// A weight this small is the rounding of a zero. Most are: a rotation keeps each order to itself.
const NEGLIGIBLE: f32 = 1e-5;

/// For each stored term, the inputs that it depends on and their weights.
pub struct Terms<Input>(Vec<Vec<(Input, f32)>>);

impl<Input: Copy> Terms<Input> {
    /// `columns` are what a unit of each input adds to the stored terms.
    fn tabulated(columns: &[(Input, [f32; TERMS])]) -> Self {
        let row = |term: usize| {
            let weights = columns.iter().map(|(input, column)| (*input, column[term]));
            weights.filter(|(_, weight)| weight.abs() > NEGLIGIBLE).collect()
        };
        Self((0..TERMS).map(row).collect())
    }
}

impl Terms<usize> {
    /// From the terms of an order-8 series, in world axes and MRtrix3's basis, to those that the layout stores.
    pub fn of_series(layout: Layout, grid: &Grid) -> Self {
        let store = layout.harmonics_writer(grid);
        let column = |term: usize| (term, store(&Density(std::array::from_fn(|i| f32::from(i == term)))));
        Self::tabulated(&(0..TERMS).map(column).collect::<Vec<_>>())
    }

    /// Fills in some terms of every series, term after term.
    pub fn fill<T>(&self, all: &[T], series: impl Fn(&T) -> &[f32; TERMS], terms: Range<usize>, stored: &mut [f32]) {
        /// Few enough to stay in the first-level cache from one term to the next.
        const BLOCK: usize = 64;
        stored.fill(0.0);
        for (block, some) in all.chunks(BLOCK).enumerate() {
            for (inputs, stored) in self.0[terms.clone()].iter().zip(stored.chunks_mut(all.len())) {
                for &(input, weight) in inputs {
                    for (sum, one) in stored[block * BLOCK..].iter_mut().zip(some) {
                        *sum += weight * series(one)[input];
                    }
                }
            }
        }
    }
}

impl Terms<[usize; 2]> {
    /// A density is its root squared, so each of its terms is a sum of products of two of the root's.
    pub fn of_roots(layout: Layout, grid: &Grid) -> Self {
        let store = layout.harmonics_writer(grid);
        let squared = |a: usize, b: usize| store(&Odf(std::array::from_fn(|i| f32::from(i == a || i == b))).density());
        let mut columns = Vec::new();
        for a in 0..ROOT_TERMS {
            columns.push(([a, a], squared(a, a)));
            for b in 0..a {
                let [both, first, second] = [squared(a, b), squared(a, a), squared(b, b)];
                columns.push(([a, b], std::array::from_fn(|term| both[term] - first[term] - second[term])));
            }
        }
        Self::tabulated(&columns)
    }

    /// Fills in some terms of every density, term after term.
    pub fn fill(&self, roots: &[Odf], terms: Range<usize>, stored: &mut [f32]) {
        vectorised(
            #[inline(always)]
            || {
                let mut lanes = [Lanes::splat(0.0); ROOT_TERMS];
                for (block, some) in roots.chunks(LANES).enumerate() {
                    for (lane, root) in some.iter().enumerate() {
                        lanes.iter_mut().zip(&root.0).for_each(|(lanes, &term)| lanes.0[lane] = term);
                    }
                    for (row, products) in self.0[terms.clone()].iter().enumerate() {
                        let mut sum = Lanes::splat(0.0);
                        for &([a, b], weight) in products {
                            sum = sum + lanes[a] * weight * lanes[b];
                        }
                        let stored = &mut stored[row * roots.len() + block * LANES..][..some.len()];
                        match stored.first_chunk_mut() {
                            Some(whole) => *whole = sum.0,
                            None => stored.copy_from_slice(&sum.0[..some.len()]),
                        }
                    }
                }
            },
        );
    }
}
