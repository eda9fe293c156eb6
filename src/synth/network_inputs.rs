//! What a network is told about a brain, and what its outputs mean.
//!
//! With a prior, the network neither sees nor predicts a direction. Its inputs are scalars that no rotation changes, and
//! its outputs are gains on ten local *bases*: log-domain values built from the prior and from the T1w's own structure.
//! The residual is their weighted sum. It therefore turns with the head by construction, and what has to be learned from
//! a few people is only when to trust which feature.
//!
//! Where a design mixes tissue, that sum is what white matter would have at a voxel. The voxel's own shares then say how
//! much of it there is, and how much free water. Lesions are painted last.

use std::ops::Range;
use std::sync::Arc;

use glam::{FloatExt, Vec3};
use rayon::prelude::*;

use super::SharedFeatures;
use super::damage::Damage;
use super::local::{FLAT_INVARIANTS, INVARIANTS, STEERED_BASES, STRUCTURE_BASES, STRUCTURE_INVARIANTS};
use super::terms::{Invariants, TermRun, Terms, invariants_and_terms, no_prior};
use crate::diffusion::{Mixture, TissueFractions, WATER_DIFFUSIVITY};
use crate::model::{Design, Prior};
use crate::vectors::{LANES, Lanes, vectorised, widely};
use crate::volume::{Channels, Grid, MaskIndex, MaskedVolume, Spacings, Volume, ramp};

/// The T1w, the warped template, and 1 inside the brain.
const FINE_INPUTS: usize = Design::INPUTS_WITH_PRIOR - INVARIANTS;

/// The first input of every network is the T1w, centred on grey matter and scaled by this.
pub const T1_GAIN: f32 = 3.0;
/// The level of the template's scale that a network sees as zero: grey matter's.
pub const T1_CENTRE: f32 = 0.75;
/// The brightest T1w that G_X can give, where white matter is 1.
pub const T1_SPAN: f32 = 1.3;

/// One brain as a network of one design reads it.
pub struct NetworkInputs {
    pub design: Design,
    pub spacings: Spacings,
    /// In the brain: the T1w and the warped template.
    fine: Arc<MaskedVolume<[f32; 2]>>,
    /// The coarse voxels in and next to the brain.
    pub mask_index: Arc<MaskIndex>,
    coarse: Invariants,
    /// On `mask_index`.
    pub terms: Terms,
    /// On the fine grid.
    shares: Option<Arc<Volume<TissueFractions>>>,
    /// On the fine grid.
    damage: Option<Arc<MaskedVolume<Damage>>>,
    /// Free water, in the design's domain.
    water: Vec<f32>,
}

impl NetworkInputs {
    /// Warps the prior onto the brain, if the design has one, and works out the invariants.
    pub fn new(design: Design, shared_features: &SharedFeatures, prior: &Prior) -> Self {
        let SharedFeatures { anatomy, fine, mask_index, shares, damage, .. } = shared_features;
        let (coarse, terms) = invariants_and_terms(design, shared_features, prior);
        let mut water = vec![0.0; design.domain.channels()];
        design.domain.encode_isotropic(WATER_DIFFUSIVITY, &mut water);
        Self {
            design,
            spacings: anatomy.spacings,
            fine: fine.clone(),
            coarse,
            terms,
            mask_index: mask_index.clone(),
            shares: shares.clone(),
            damage: damage.clone(),
            water,
        }
    }

    /// For training, which asks for the same terms again and again.
    pub fn with_terms_kept(self) -> Self {
        Self { terms: self.terms.kept(self.mask_index.len()), ..self }
    }

    /// Frees the memory of the invariants and the terms, once the network has run.
    pub(super) fn with_tissue_alone(self) -> Self {
        let (coarse, terms) = no_prior(self.design, &self.mask_index.grid);
        Self { coarse, terms, ..self }
    }

    /// The fine voxels in the brain.
    #[inline]
    pub fn brain(&self) -> &Arc<MaskIndex> {
        &self.fine.mask_index
    }

    /// The fine grid.
    pub fn grid(&self) -> &Grid {
        self.fine.grid()
    }

    /// Whether the fine voxel with this index is in the brain.
    #[inline]
    pub fn in_brain(&self, index: usize) -> bool {
        self.brain().slot(index).is_some()
    }

    /// The network's inputs for a box of `dims`, whose voxels `place` maps to the fine grid. Zero outside the brain.
    pub fn inputs(&self, dims: [usize; 3], place: impl Fn([usize; 3]) -> [isize; 3] + Sync) -> Vec<f32> {
        let count = self.design.inputs();
        let mut inputs = vec![0.0; dims.iter().product::<usize>() * count];
        inputs.par_chunks_mut(dims[0] * count).enumerate().for_each(|(row, inputs)| {
            let y = row % dims[1];
            let z = row / dims[1];
            vectorised(
                #[inline(always)]
                || {
                    for (x, inputs) in inputs.chunks_exact_mut(count).enumerate() {
                        self.fill_inputs(place([x, y, z]), inputs);
                    }
                },
            );
        });
        inputs
    }

    #[inline(always)]
    fn fill_inputs(&self, voxel @ [x, y, z]: [isize; 3], inputs: &mut [f32]) {
        let Some(index) = self.grid().checked_index(voxel) else { return };
        let Some(&[t1, template]) = self.fine.get(index) else { return };
        if !self.design.uses_prior {
            inputs[0] = t1;
            return;
        }
        let point = self.spacings.coarse_point(Vec3::new(x as f32, y as f32, z as f32));
        inputs[..FINE_INPUTS].copy_from_slice(&[t1, template, 1.0]);
        inputs[FINE_INPUTS..Design::INPUTS_WITH_PRIOR]
            .copy_from_slice(&self.coarse.sample_clamped(point)[..INVARIANTS]);
        if let Some(mixture) = self.mixture(index) {
            inputs[Design::INPUTS_WITH_PRIOR..].copy_from_slice(mixture.channels());
        }
    }

    /// The same for a row of that grid along x, in place of zeros.
    pub fn fill_row(&self, [first, y, z]: [isize; 3], inputs: &mut [f32]) {
        vectorised(
            #[inline(always)]
            || {
                for (x, inputs) in inputs.chunks_mut(self.design.inputs()).enumerate() {
                    self.fill_inputs([first + x as isize, y, z], inputs);
                }
            },
        );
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

    /// On [`Self::mask_index`].
    pub fn coarse_mixtures(&self) -> MaskedVolume<Mixture> {
        let at = |index, _| self.mixture(index).unwrap_or(TissueFractions::FLUID.mixture());
        MaskedVolume::from_fn(self.brain().clone(), at).resampled_onto(self.mask_index.clone())
    }

    /// How much fibre each fine voxel has, where sound white matter has 1.
    pub fn fibre_amounts(&self) -> MaskedVolume<f32> {
        /// Enough for a streamline to enter the cortex, as it does in a deconvolved scan.
        const IN_GREY: f32 = 0.3;
        MaskedVolume::from_fn(self.brain().clone(), |index, _| {
            let shares = self.shares.as_ref().map_or(TissueFractions::FLUID, |shares| shares.data[index]);
            let spared = self.damage(index).map_or(1.0, Damage::spared);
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
        water.max(self.damage(index).map_or(0.0, Damage::doubt))
    }

    /// The prediction on the fine grid from the network's outputs at each slot; with no outputs, from the prior. Resample it
    /// before any exp map, so that averaging cannot swell a tensor.
    pub fn composed<V: Channels>(&self, outputs: Vec<f32>) -> MaskedVolume<V> {
        /// The fine voxels whose terms are held at once.
        const SLAB: usize = 1 << 18;
        let count = self.design.outputs();
        let gains = self.design.gains();
        let mask_index = self.brain().clone();
        let mut values = Vec::with_capacity(mask_index.len());
        for slab in mask_index.indices().chunks(SLAB) {
            let terms = self.terms.of_slots(self.coarse_slots_around(slab));
            let first = values.len();
            values.par_extend(slab.par_iter().enumerate().map(|(at, &index)| {
                let start = (first + at) * count;
                self.compose::<V>(index as usize, outputs.get(start..start + gains).unwrap_or_default(), &terms)
            }));
        }
        MaskedVolume { mask_index, values }
    }

    /// Those of the coarse slices between which some fine voxels lie. There must be one, and they must ascend.
    fn coarse_slots_around(&self, fine: &[u32]) -> Range<usize> {
        let slice_under = |index: u32| self.spacings.coarse_point(self.grid().point(index as usize)).z.floor();
        let first_slot = |slice: f32| {
            let start = self.mask_index.grid.index([0, 0, slice.max(0.0) as usize]);
            self.mask_index.indices().partition_point(|&index| (index as usize) < start)
        };
        first_slot(slice_under(fine[0]))..first_slot(slice_under(fine[fine.len() - 1]) + 2.0)
    }

    #[inline]
    fn compose<V: Channels>(&self, index: usize, gains: &[f32], terms: &TermRun) -> V {
        let mut value: V = self.combine(self.grid().point(index), gains, terms);
        if let Some(mixture) = self.mixture(index) {
            /// Noise gives a scan's water some anisotropy, and a network learns to raise its gains there to match.
            const KEPT_IN_WATER: f32 = 0.6;
            value = value.scaled(mixture.fibres * KEPT_IN_WATER.lerp(1.0, ramp(mixture.water, 0.95, 0.8)));
            value.add_scaled(&bytemuck::cast_slice(&self.water)[0], mixture.water);
        }
        self.damage(index).map_or(value, |damage| damage.apply(self.design.domain, value))
    }

    #[inline]
    fn combine<V: Channels>(&self, voxel: Vec3, gains: &[f32], terms: &TermRun) -> V {
        let point = self.spacings.coarse_point(voxel);
        let basis_gains = gains.first_chunk::<{ Design::BASES }>().filter(|_| self.design.uses_bases());
        // Each value is read as a whole vector. The lanes past its end hold the next one, and are dropped.
        let sum = widely(
            #[inline(always)]
            move || {
                let mut sum = Lanes::splat(0.0);
                let mut coverage = 0.0;
                self.mask_index.for_each_neighbour(
                    point,
                    #[inline(always)]
                    |slot, weight| {
                        let terms = terms.starting_at(slot);
                        let mut value = Lanes::load(terms, 0);
                        if let Some(gains) = basis_gains {
                            let terms = &terms[..Design::BASES * V::COUNT + LANES];
                            for (basis, &gain) in gains.iter().enumerate() {
                                value = value + Lanes::load(terms, (1 + basis) * V::COUNT) * gain;
                            }
                        }
                        sum = sum + value * weight;
                        coverage += weight;
                    },
                );
                sum * (1.0 / f32::max(coverage, 1e-6))
            },
        );
        let mut value = V::zeroed();
        value.channels_mut().copy_from_slice(&sum.0[..V::COUNT]);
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
