//! A first picture, for the seconds that a synthesis takes.

use crate::diffusion::{LogDomain, LogTensor, Target, Tensor};
use crate::model::{Model, Prior};
use crate::register::{Placement, shares_at_level};
use crate::volume::{Channels, MaskIndex, MaskedVolume};

/// The prior under the rough alignment, at 2 mm. It knows nothing of lesions. `None` for a model with no tensors.
pub fn preview(placement: &Placement, model: &Model) -> Option<MaskedVolume<Tensor>> {
    /// A mean over people is rounder than any one of them.
    const ANISOTROPY_GAIN: f32 = 1.5;
    let prior = &model.predictors.get(&Target::Tensor)?.prior;
    let brain = MaskIndex::new(&placement.rough_brain);
    let warp = &placement.rough_warp;
    let logs = prior.warped::<LogTensor>(warp, &Prior::deformations(warp, brain.clone()));
    let levels = placement.levelled();
    let tensor = |index: usize| {
        let fibres = shares_at_level(levels.data[index]).mixture().fibres;
        Some(logs.get(index)?.anisotropic_part().scaled(ANISOTROPY_GAIN * fibres).exp())
    };
    Some(MaskedVolume::from_fn(brain, |index, _| tensor(index).unwrap_or(Tensor([0.0; 6]))))
}
