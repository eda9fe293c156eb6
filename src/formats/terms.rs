//! Series in a file's own basis and axes, a term at a time. That is the order in which a file holds them, and a whole
//! converted copy of a brain's series would take 300 MB.

use super::convention::Layout;
use crate::diffusion::{Density, Odf};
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
    pub fn of_series(layout: Layout, grid: &Grid) -> Self {
        let store = layout.harmonics_writer(grid);
        let column = |term: usize| (term, store(&Density(std::array::from_fn(|i| f32::from(i == term)))));
        Self::tabulated(&(0..TERMS).map(column).collect::<Vec<_>>())
    }

    pub fn get(&self, series: &[f32; TERMS], term: usize) -> f32 {
        self.0[term].iter().map(|&(input, weight)| weight * series[input]).sum()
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

    pub fn get(&self, root: &Odf, term: usize) -> f32 {
        self.0[term].iter().map(|&([a, b], weight)| weight * root.0[a] * root.0[b]).sum()
    }
}
