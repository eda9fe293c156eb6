//! Series in a file's own basis and axes, a few terms at a time. That is the order in which a file holds them, and a whole
//! converted copy of a brain's series would take 300 MB.

use std::ops::Range;

use super::convention::Layout;
use crate::diffusion::{Density, Odf};
use crate::vectors::{LANES, Lanes, vectorised, widely};
use crate::volume::Grid;

const TERMS: usize = 45;
const ROOT_TERMS: usize = 15;
/// A weight this small is the rounding of a zero. Most are: a rotation keeps each order to itself.
const NEGLIGIBLE: f32 = 1e-5;

/// For each stored term, the inputs that it depends on and their weights.
pub struct Terms(Vec<Vec<(usize, f32)>>);

impl Terms {
    /// `columns` are what a unit of each input adds to the stored terms.
    fn tabulated(columns: &[[f32; TERMS]]) -> Self {
        let row = |term: usize| {
            let weights = columns.iter().map(|column| column[term]).enumerate();
            weights.filter(|(_, weight)| weight.abs() > NEGLIGIBLE).collect()
        };
        Self((0..TERMS).map(row).collect())
    }

    /// From the terms of an order-8 series, in world axes and MRtrix3's basis, to those that the layout stores.
    pub fn of_series(layout: Layout, grid: &Grid) -> Self {
        let store = layout.harmonics_writer(grid);
        let column = |term: usize| store(&Density(std::array::from_fn(|i| f32::from(i == term))));
        Self::tabulated(&(0..TERMS).map(column).collect::<Vec<_>>())
    }

    /// Fills in some terms of every series, term after term. `series` are as many as that leaves room for.
    pub fn fill(&self, mut series: impl Iterator<Item = [f32; TERMS]>, terms: Range<usize>, stored: &mut [f32]) {
        let mut inputs = [Lanes::splat(0.0); TERMS];
        for first in (0..stored.len() / terms.len()).step_by(LANES) {
            for (lane, series) in series.by_ref().take(LANES).enumerate() {
                inputs.iter_mut().zip(series).for_each(|(lanes, term)| lanes.0[lane] = term);
            }
            self.fill_block(&inputs, first, terms.clone(), stored);
        }
    }

    /// The same for the [`LANES`] series from `first` on.
    #[inline(never)]
    fn fill_block(&self, inputs: &[Lanes], first: usize, terms: Range<usize>, stored: &mut [f32]) {
        let count = stored.len() / terms.len();
        widely(
            #[inline(always)]
            || {
                for (row, weights) in self.0[terms].iter().enumerate() {
                    let mut sum = Lanes::splat(0.0);
                    for &(input, weight) in weights {
                        sum = sum + inputs[input] * weight;
                    }
                    let stored = &mut stored[row * count + first..(row + 1) * count];
                    match stored.first_chunk_mut() {
                        Some(whole) => *whole = sum.0,
                        None => stored.copy_from_slice(&sum.0[..stored.len()]),
                    }
                }
            },
        );
    }
}

/// A density is its root squared, so each of its terms is a sum of products of two of the root's.
pub struct SquaredTerms(Terms);

impl SquaredTerms {
    /// From the terms of a root to those that the layout stores.
    pub fn of_roots(layout: Layout, grid: &Grid) -> Self {
        let store = layout.harmonics_writer(grid);
        let squared = |a: usize, b: usize| store(&Odf(std::array::from_fn(|i| f32::from(i == a || i == b))).density());
        let mut columns = Vec::new();
        for a in 0..ROOT_TERMS {
            for b in 0..a {
                let [both, first, second] = [squared(a, b), squared(a, a), squared(b, b)];
                columns.push(std::array::from_fn(|term| both[term] - first[term] - second[term]));
            }
            columns.push(squared(a, a));
        }
        Self(Terms::tabulated(&columns))
    }

    /// Fills in some terms of every density, term after term.
    pub fn fill(&self, roots: &[Odf], terms: Range<usize>, stored: &mut [f32]) {
        let mut lanes = [Lanes::splat(0.0); ROOT_TERMS];
        let mut products = [Lanes::splat(0.0); ROOT_TERMS * (ROOT_TERMS + 1) / 2];
        for (block, some) in roots.chunks(LANES).enumerate() {
            for (lane, root) in some.iter().enumerate() {
                lanes.iter_mut().zip(&root.0).for_each(|(lanes, &term)| lanes.0[lane] = term);
            }
            vectorised(
                #[inline(always)]
                || {
                    for a in 0..ROOT_TERMS {
                        for b in 0..a + 1 {
                            products[a * (a + 1) / 2 + b] = lanes[a] * lanes[b];
                        }
                    }
                },
            );
            self.0.fill_block(&products, block * LANES, terms.clone(), stored);
        }
    }
}
