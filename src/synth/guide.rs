//! What a network is told about a brain, and what its outputs mean.
//!
//! With a prior, the network neither sees nor predicts a direction. Its inputs are scalars that no rotation changes, and
//! its outputs are gains on ten local *bases*: log-domain values built from the prior and from the T1w's own structure.
//! The residual is their weighted sum. It therefore turns with the head by construction, and what has to be learned from
//! a few people is only when to trust which cue.
//!
//! Where a design mixes tissue, that sum is what white matter would have at a voxel. The voxel's own shares then say how
//! much of it there is, and how much free water. Lesions are painted last.

use std::sync::Arc;

use glam::{FloatExt, Vec3};
use rayon::prelude::*;

use super::damage::{Damage, damage};
use super::local::{FLAT_INVARIANTS, INVARIANTS, Local, STEERED_BASES, STRUCTURE_BASES, STRUCTURE_INVARIANTS};
use super::structure::local_structure;
use crate::diffusion::{LogDomain, LogOdf, LogTensor, Mixture, Shares, Target, WATER_DIFFUSIVITY};
use crate::model::{Design, Prior};
use crate::register::{Anatomy, Template};
use crate::volume::{Channels, Field, Grid, Spacings, Support, Volume, ramp};

const FINE_INPUTS: usize = Design::GUIDED_INPUTS - INVARIANTS;

/// The first input of every network is the T1w, centred on grey matter and scaled by this.
pub const T1_GAIN: f32 = 3.0;
pub const T1_CENTRE: f32 = 0.75;
/// The brightest T1w that G_X can give, where white matter is 1.
pub const T1_SPAN: f32 = 1.3;

pub struct Guide {
    pub design: Design,
    pub spacings: Spacings,
    /// On the fine grid: the T1w, the warped template, and 1 inside the brain.
    pub fine: Volume<[f32; FINE_INPUTS]>,
    /// The fine voxels in the brain.
    pub brain: Arc<Support>,
    /// The coarse voxels in and next to the brain.
    pub support: Arc<Support>,
    coarse: Volume<[f32; INVARIANTS]>,
    /// Per slot of `support`: the prior's value, then each basis, all in the design's domain.
    terms: Vec<f32>,
    /// On the fine grid.
    shares: Option<Arc<Volume<Shares>>>,
    /// On the fine grid.
    damage: Option<Arc<Field<Damage>>>,
    /// Free water, in the design's domain.
    water: Vec<f32>,
}

impl Guide {
    pub fn new(design: Design, anatomy: &Anatomy, template: &Template, prior: &Prior) -> Self {
        let expected = anatomy.template_from_subject.pull_within(&template.t1, &anatomy.mask);
        let fine = Volume::from_fn(anatomy.t1.grid, |i, _| {
            let centred = |value: f32| T1_GAIN * (value - T1_CENTRE);
            if anatomy.mask.data[i] { [centred(anatomy.t1.data[i]), centred(expected.data[i]), 1.0] } else { [0.0; 3] }
        });
        let brain = anatomy.mask.as_weights().resampled(anatomy.coarse_grid());
        let support = Support::new(&brain.map(|share| share > 0.0).dilated(1));
        let mut guide = Self {
            design,
            spacings: anatomy.spacings,
            fine,
            brain: Support::new(&anatomy.mask),
            coarse: Volume::filled(support.grid, [0.0; INVARIANTS]),
            terms: Vec::new(),
            support,
            shares: anatomy.shares.clone(),
            damage: damage(anatomy),
            water: vec![0.0; design.domain.channels()],
        };
        design.domain.encode_isotropic(WATER_DIFFUSIVITY, &mut guide.water);
        guide.terms = vec![0.0; guide.support.len() * guide.terms_per_slot()];
        match (design.uses_prior, design.domain.target()) {
            (false, _) => {}
            (true, Target::Odf) => guide.add_prior::<LogOdf>(anatomy, prior, &brain),
            (true, _) => guide.add_prior::<LogTensor>(anatomy, prior, &brain),
        }
        guide
    }

    fn add_prior<L: LogDomain>(&mut self, anatomy: &Anatomy, prior: &Prior, brain: &Volume<f32>) {
        let prior = prior.warped::<L>(anatomy, self.support.clone());
        let surroundings = prior.blurred_mm(3.0);
        let structure = local_structure(&anatomy.t1, self.support.clone(), self.spacings);
        let depth = brain.blurred_mm(6.0);
        let (design, channels, length) = (self.design, self.design.domain.channels(), self.terms_per_slot());
        let describe = |(slot, terms): (usize, &mut [f32])| {
            let index = self.support.indices()[slot] as usize;
            let local = Local {
                prior: &prior,
                slot,
                surroundings: surroundings.values[slot],
                structure: &structure.values[slot],
            };
            let (value, rest) = terms.split_at_mut(channels);
            design.domain.encode(prior.values[slot].channels(), value);
            for (basis, term) in local.bases().iter().zip(rest.chunks_mut(channels)) {
                // A flat ODF has one channel more, in front.
                term[channels - L::COUNT..].copy_from_slice(basis.channels());
            }
            local.invariants(depth.data[index])
        };
        let invariants = self.terms.par_chunks_mut(length).enumerate().map(describe).collect();
        self.coarse = Field { support: self.support.clone(), values: invariants }.to_volume([0.0; INVARIANTS]);
    }

    /// The values that [`Self::terms`] gives.
    pub fn terms_per_slot(&self) -> usize {
        self.design.domain.channels() * if self.design.uses_bases() { 1 + Design::BASES } else { 1 }
    }

    /// The prior's value at a slot (zero without a prior), then each basis.
    pub fn terms(&self, slot: usize) -> &[f32] {
        let length = self.terms_per_slot();
        &self.terms[slot * length..][..length]
    }

    pub fn grid(&self) -> &Grid {
        &self.fine.grid
    }

    pub fn in_brain(&self, index: usize) -> bool {
        self.fine.data[index][2] > 0.0
    }

    /// The network's inputs for a box of `dims`, whose voxels `place` maps to the fine grid. Zero outside the brain.
    pub fn inputs(&self, dims: [usize; 3], place: impl Fn([usize; 3]) -> [isize; 3] + Sync) -> Vec<f32> {
        let count = self.design.inputs();
        let mut inputs = vec![0.0; dims.iter().product::<usize>() * count];
        inputs.par_chunks_mut(dims[0] * count).enumerate().for_each(|(row, inputs)| {
            for (x, inputs) in inputs.chunks_exact_mut(count).enumerate() {
                let voxel = place([x, row % dims[1], row / dims[1]]);
                let Some(index) = self.grid().checked_index(voxel).filter(|&index| self.in_brain(index)) else {
                    continue;
                };
                if self.design.uses_prior {
                    inputs[..FINE_INPUTS].copy_from_slice(&self.fine.data[index]);
                    inputs[FINE_INPUTS..Design::GUIDED_INPUTS].copy_from_slice(
                        &self.coarse.sample_clamped(self.spacings.coarse_point(voxel.map(|i| i as i32 as f32).into())),
                    );
                    if let Some(mixture) = self.mixture(index) {
                        inputs[Design::GUIDED_INPUTS..].copy_from_slice(mixture.channels());
                    }
                } else {
                    inputs[0] = self.fine.data[index][0];
                }
            }
        });
        inputs
    }

    /// The same for a plain box of that grid.
    pub fn inputs_of_box(&self, start: [isize; 3], dims: [usize; 3]) -> Vec<f32> {
        self.inputs(dims, |voxel| [0, 1, 2].map(|axis| start[axis] + voxel[axis] as isize))
    }

    /// Takes out of some inputs and terms what the T1w's own edges gave them, as if it were flat there. What stays comes
    /// from the template and the prior.
    pub fn forget_structure(design: Design, inputs: &mut [f32], terms: &mut [f32]) {
        for inputs in inputs.chunks_mut(design.inputs()).filter(|inputs| design.uses_prior && inputs[2] > 0.0) {
            inputs[FINE_INPUTS..][STRUCTURE_INVARIANTS].copy_from_slice(&FLAT_INVARIANTS);
        }
        let channels = design.domain.channels();
        for terms in terms.chunks_mut(channels * (1 + Design::BASES)).filter(|_| design.uses_bases()) {
            for basis in STRUCTURE_BASES.into_iter().chain(STEERED_BASES) {
                terms[(1 + basis) * channels..][..channels].fill(0.0);
            }
        }
    }

    /// The three bases that are the T1w's own structure: near, far and curvature. The design must use bases.
    pub fn structure_bases<L: LogDomain>(&self, slot: usize) -> [L; 3] {
        let terms: &[L] = bytemuck::cast_slice(self.terms(slot));
        STRUCTURE_BASES.map(|basis| terms[1 + basis])
    }

    /// On [`Self::support`].
    pub fn coarse_mixtures(&self) -> Field<Mixture> {
        let at = |index, _| self.mixture(index).unwrap_or(Shares::FLUID.mixture());
        Field::from_fn(self.brain.clone(), at).resampled_onto(self.support.clone())
    }

    /// How much fibre each fine voxel has, where sound white matter has 1.
    pub fn fibre_amounts(&self) -> Field<f32> {
        /// Enough for a streamline to enter the cortex, as it does in a deconvolved scan.
        const IN_GREY: f32 = 0.3;
        /// The damage that leaves none.
        const DESTROYED: f32 = 0.9;
        Field::from_fn(self.brain.clone(), |index, _| {
            let shares = self.shares.as_ref().map_or(Shares::FLUID, |shares| shares.data[index]);
            let spared = self.damage(index).map_or(1.0, |damage| ramp(damage.share, DESTROYED, 0.0));
            (shares.white + IN_GREY * shares.grey) * spared
        })
    }

    #[inline]
    fn mixture(&self, index: usize) -> Option<Mixture> {
        self.shares.as_ref().filter(|_| self.design.mixes_tissue).map(|shares| shares.data[index].mixture())
    }

    #[inline]
    fn damage(&self, index: usize) -> Option<&Damage> {
        self.damage.as_ref()?.get(index)
    }

    /// From 0 to 1: how far a fine voxel is water or lesion, of whose direction nothing can be known.
    pub fn doubt(&self, index: usize) -> f32 {
        let water = self.shares.as_ref().map_or(0.0, |shares| ramp(shares.data[index].fluid, 0.3, 0.9));
        water.max(self.damage(index).map_or(0.0, |damage| ramp(damage.share, 0.0, 0.6)))
    }

    /// The prediction at a fine voxel from the network's gains there; with no gains, from the prior.
    #[inline]
    pub fn compose<V: Channels>(&self, index: usize, gains: &[f32]) -> V {
        let mut value: V = self.combine(self.grid().point(index), gains);
        if let Some(mixture) = self.mixture(index) {
            /// Noise gives a scan's water some anisotropy, and a network learns to raise its gains there to match.
            const KEPT_IN_WATER: f32 = 0.6;
            value = value.scaled(mixture.fibres * KEPT_IN_WATER.lerp(1.0, ramp(mixture.water, 0.95, 0.8)));
            value.add_scaled(&bytemuck::cast_slice(&self.water)[0], mixture.water);
        }
        if let Some(damage) = self.damage(index) {
            let mut lesion = V::zeroed();
            self.design.domain.encode_isotropic(damage.diffusivity, lesion.channels_mut());
            value = value.scaled(1.0 - damage.share);
            value.add_scaled(&lesion, damage.share);
        }
        value
    }

    #[inline]
    fn combine<V: Channels>(&self, voxel: Vec3, gains: &[f32]) -> V {
        let (mut sum, mut coverage) = (V::zeroed(), 0.0);
        let basis_gains = if self.design.uses_bases() { gains } else { &[] };
        self.support.for_each_neighbour(self.spacings.coarse_point(voxel), |slot, weight| {
            let terms: &[V] = bytemuck::cast_slice(self.terms(slot));
            let mut value = terms[0];
            terms[1..].iter().zip(basis_gains).for_each(|(basis, &gain)| value.add_scaled(basis, gain));
            sum.add_scaled(&value, weight);
            coverage += weight;
        });
        let mut value = sum.scaled(1.0 / f32::max(coverage, 1e-6));
        if !self.design.uses_bases() {
            value
                .channels_mut()
                .iter_mut()
                .zip(gains)
                .for_each(|(value, gain)| *value += gain.clamp(-MAX_GAIN, MAX_GAIN));
        }
        value
    }
}

/// The papers' hard tanh: a network's own channels are cut off here, which still covers every tissue.
pub const MAX_GAIN: f32 = 3.0;
