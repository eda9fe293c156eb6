//! The coarse part of a guide: the invariants that a network reads, and the terms that its gains multiply.

use rayon::prelude::*;

use super::Groundwork;
use super::local::{INVARIANTS, Locals};
use crate::diffusion::{LogDomain, LogOdf, LogTensor, Target};
use crate::model::{Design, Prior};
use crate::vectors::LANES;
use crate::volume::{Volume, filled};

/// Padded to a vector.
pub type Invariants = Volume<[f32; LANES]>;

/// Gives, for each slot of the coarse support, the prior's value and then each basis, all in the design's domain. One
/// more vector follows, so that any of them can be read as a vector.
pub type MakeTerms = Box<dyn FnOnce() -> Vec<f32> + Send>;

pub fn invariants_and_terms(design: Design, groundwork: &Groundwork, prior: &Prior) -> (Invariants, MakeTerms) {
    match (design.uses_prior, design.domain.target()) {
        (true, Target::Odf) => from_prior::<LogOdf>(design, groundwork, prior),
        (true, _) => from_prior::<LogTensor>(design, groundwork, prior),
        (false, _) => {
            let (unused, slots) = (groundwork.support.grid.window([0; 3], [1; 3]), groundwork.support.len());
            (Volume::filled(unused, [0.0; LANES]), Box::new(move || blank_terms(design, slots)))
        }
    }
}

#[inline]
pub fn terms_per_slot(design: Design) -> usize {
    design.domain.channels() * if design.uses_bases() { 1 + Design::BASES } else { 1 }
}

fn blank_terms(design: Design, slots: usize) -> Vec<f32> {
    filled(slots * terms_per_slot(design) + LANES, 0.0)
}

fn from_prior<L: LogDomain>(design: Design, groundwork: &Groundwork, prior: &Prior) -> (Invariants, MakeTerms) {
    let Groundwork { support, depth, .. } = groundwork;
    let locals = Locals::new(groundwork.warped::<L>(prior), groundwork.structure());
    let coarse = Volume::from_fn(support.grid, |index, _| {
        let mut invariants = [0.0; LANES];
        if let Some(slot) = support.slot(index) {
            invariants[..INVARIANTS].copy_from_slice(&locals.at(slot).invariants(depth.data[index]));
        }
        invariants
    });
    let (slots, channels) = (support.len(), design.domain.channels());
    let make_terms = move || {
        let mut terms = blank_terms(design, slots);
        terms.par_chunks_mut(terms_per_slot(design)).take(slots).enumerate().for_each(|(slot, terms)| {
            let (local, (value, rest)) = (locals.at(slot), terms.split_at_mut(channels));
            design.domain.encode(local.prior().channels(), value);
            for (basis, term) in local.bases().iter().zip(rest.chunks_mut(channels)) {
                // A flat ODF has one channel more, in front.
                term[channels - L::COUNT..].copy_from_slice(basis.channels());
            }
        });
        terms
    };
    (coarse, Box::new(make_terms))
}
