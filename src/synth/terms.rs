//! The coarse part of a network's inputs: the invariants that a network reads, and the terms that its gains multiply.

use std::ops::Range;

use rayon::prelude::*;

use super::SharedFeatures;
use super::local::{INVARIANTS, Locals};
use crate::diffusion::{LogDomain, LogOdf, LogTensor, Target};
use crate::model::{Design, Prior};
use crate::vectors::LANES;
use crate::volume::{Grid, Volume, filled};

/// Padded to a vector.
pub type Invariants = Volume<[f32; LANES]>;

/// For each slot of the coarse mask, the prior's value (zero without a prior) and then each basis, all in the design's
/// domain. A brain's take up to 200 MB, so they are worked out when they are asked for.
pub struct Terms {
    pub per_slot: usize,
    fill: Fill,
}

/// Puts a slot's terms in place of zeros.
type Fill = Box<dyn Fn(usize, &mut [f32]) + Send + Sync>;

/// The terms of some slots in a row.
pub struct TermRun {
    first_slot: usize,
    per_slot: usize,
    /// One more vector follows, so that any term can be read as a vector.
    values: Vec<f32>,
}

impl Terms {
    fn new(design: Design, fill: Fill) -> Self {
        Self { per_slot: design.domain.channels() * if design.uses_bases() { 1 + Design::BASES } else { 1 }, fill }
    }

    /// Puts a slot's terms in place of zeros.
    pub fn fill(&self, slot: usize, terms: &mut [f32]) {
        (self.fill)(slot, terms);
    }

    /// Works out the terms of a run of slots, on all cores.
    pub fn of_slots(&self, slots: Range<usize>) -> TermRun {
        let mut values = filled(slots.len() * self.per_slot + LANES, 0.0);
        values.par_chunks_mut(self.per_slot).zip(slots.clone()).for_each(|(terms, slot)| self.fill(slot, terms));
        TermRun { first_slot: slots.start, per_slot: self.per_slot, values }
    }

    /// Worked out once, for all of so many slots.
    pub fn kept(self, slots: usize) -> Self {
        let all = self.of_slots(0..slots);
        Self { fill: Box::new(move |slot, terms| terms.copy_from_slice(&all.starting_at(slot)[..terms.len()])), ..self }
    }
}

impl TermRun {
    /// A slot's terms, and all that follow.
    #[inline(always)]
    pub fn starting_at(&self, slot: usize) -> &[f32] {
        &self.values[(slot - self.first_slot) * self.per_slot..]
    }
}

/// Both, for a design. With no prior there are no invariants, and the terms are zero.
pub fn invariants_and_terms(design: Design, shared_features: &SharedFeatures, prior: &Prior) -> (Invariants, Terms) {
    match (design.uses_prior, design.domain.target()) {
        (true, Target::Odf) => from_prior::<LogOdf>(design, shared_features, prior),
        (true, _) => from_prior::<LogTensor>(design, shared_features, prior),
        (false, _) => no_prior(design, &shared_features.mask_index.grid),
    }
}

/// They take no memory.
pub fn no_prior(design: Design, coarse: &Grid) -> (Invariants, Terms) {
    (Volume::filled(coarse.window([0; 3], [1; 3]), [0.0; LANES]), Terms::new(design, Box::new(|_, _| {})))
}

fn from_prior<L: LogDomain>(design: Design, shared_features: &SharedFeatures, prior: &Prior) -> (Invariants, Terms) {
    let SharedFeatures { mask_index, depth, .. } = shared_features;
    let locals = Locals::new(shared_features.warped::<L>(prior), shared_features.structure());
    let coarse = Volume::from_fn(mask_index.grid, |index, _| {
        let mut invariants = [0.0; LANES];
        if let Some(slot) = mask_index.slot(index) {
            invariants[..INVARIANTS].copy_from_slice(&locals.at(slot).invariants(depth.data[index]));
        }
        invariants
    });
    let channels = design.domain.channels();
    let fill = move |slot: usize, terms: &mut [f32]| {
        let local = locals.at(slot);
        let (value, rest) = terms.split_at_mut(channels);
        design.domain.encode(local.prior().channels(), value);
        for (basis, term) in local.bases().iter().zip(rest.chunks_mut(channels)) {
            // A flat ODF has one channel more, in front.
            term[channels - L::COUNT..].copy_from_slice(basis.channels());
        }
    };
    (coarse, Terms::new(design, Box::new(fill)))
}
