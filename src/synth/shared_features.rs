//! What the inputs of every network start from, for one brain.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::sync::Arc;

use super::damage::{Damage, WHITE_MATTER, healed};
use super::network_inputs::{T1_CENTRE, T1_GAIN};
use super::structure::{Structure, local_structure};
use crate::diffusion::{Deformation, LogDomain, TissueFractions};
use crate::model::Prior;
use crate::register::{Anatomy, Template};
use crate::volume::{MaskIndex, MaskedVolume, Volume};

/// The parts of a network's inputs that do not depend on its design.
pub struct SharedFeatures<'a> {
    pub(super) anatomy: &'a Anatomy,
    /// The anatomy's own, with lesions read as the white matter that they hide.
    t1: Cow<'a, Volume<f32>>,
    pub(super) shares: Option<Arc<Volume<TissueFractions>>>,
    /// In the brain's fine voxels: the T1w and the warped template, as a network takes them.
    pub(super) fine: Arc<MaskedVolume<[f32; 2]>>,
    /// The coarse voxels in and next to the brain.
    pub(super) mask_index: Arc<MaskIndex>,
    /// On the coarse grid: the share of brain around each voxel.
    pub(super) depth: Volume<f32>,
    /// On the fine grid.
    pub(super) damage: Option<Arc<MaskedVolume<Damage>>>,
    /// Only designs with a prior ask for these.
    structure: OnceCell<Arc<MaskedVolume<Structure>>>,
    deformations: OnceCell<MaskedVolume<Deformation>>,
}

impl<'a> SharedFeatures<'a> {
    /// Reads lesions as white matter, and lays the warped template beside the T1w.
    pub fn new(anatomy: &'a Anatomy, template: &Template) -> Self {
        let damage = Damage::of(anatomy);
        let mut t1 = Cow::Borrowed(&anatomy.t1);
        let mut shares = anatomy.shares.clone();
        if let Some(damage) = &damage {
            t1 = Cow::Owned(healed(&t1, 1.0, damage, |_| true));
            shares = shares.map(|shares| healed(&shares, WHITE_MATTER, damage, |_| true).into());
        }
        let template_from_voxel = anatomy.template_from_subject.voxel_map(&anatomy.mask.grid, &template.t1.grid);
        let fine = MaskedVolume::from_fn(MaskIndex::new(&anatomy.mask), |index, voxel| {
            let expected = template.t1.sample(template_from_voxel(voxel)).unwrap_or(0.0);
            [t1.data[index], expected].map(|level| T1_GAIN * (level - T1_CENTRE))
        });
        let coarse_brain = anatomy.mask.as_weights().resampled(anatomy.coarse_grid());
        Self {
            anatomy,
            fine: fine.into(),
            mask_index: MaskIndex::new(&coarse_brain.map(|share| share > 0.0).dilated(1)),
            depth: coarse_brain.blurred_mm(6.0),
            t1,
            shares,
            damage,
            structure: OnceCell::new(),
            deformations: OnceCell::new(),
        }
    }

    /// The fine voxels in the brain.
    pub fn brain(&self) -> &Arc<MaskIndex> {
        &self.fine.mask_index
    }

    /// In the coarse mask.
    pub(super) fn structure(&self) -> Arc<MaskedVolume<Structure>> {
        let make = || local_structure(&self.t1, self.mask_index.clone(), self.anatomy.spacings).into();
        self.structure.get_or_init(make).clone()
    }

    /// Frees their memory, once the last prior is warped.
    pub(super) fn forget_deformations(&mut self) {
        self.deformations.take();
    }

    /// In the coarse mask.
    pub(super) fn warped<L: LogDomain>(&self, prior: &Prior) -> MaskedVolume<L> {
        let warp = &self.anatomy.template_from_subject;
        let make = || Prior::deformations(warp, self.mask_index.clone());
        prior.warped(warp, self.deformations.get_or_init(make))
    }
}
