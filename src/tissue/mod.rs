//! Reading a person's own tissue from their T1w, with two networks that were taught on simulated patients.
//!
//! The first sees the whole head at 2 mm, and outlines the brain, its ventricles and what is abnormal. The second gives
//! each 1 mm voxel of the brain its shares of fluid, grey and white matter.

mod outline;
mod shares;

use std::sync::Arc;

use crate::diffusion::Shares;
use crate::error::Result;
use crate::network::{Compute, Generator};
use crate::progress::Progress;
use crate::register::{Anatomy, Placement, Template, brain_only, level_of_shares};
use crate::volume::{Grid, Volume, ramp};
pub use outline::{Outline, Outliner, outline_grid};
pub use shares::share_inputs;

/// Abnormality from this up counts as abnormal.
pub const ABNORMAL: f32 = 0.5;
/// Abnormality up to this leaves the prediction alone.
pub const SUSPECT: f32 = 0.3;
/// How much brighter than its shares explain a voxel of plain tissue may be, on the template's scale.
const MOST_EXCESS: f32 = 0.12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Outline,
    Shares,
}

/// The weights of both networks.
#[derive(Clone, Debug, PartialEq)]
pub struct TissueModel {
    pub outline: Vec<f32>,
    pub shares: Vec<f32>,
}

/// What the user knows better than the model.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    /// The brain, on the scan's grid.
    pub mask: Option<&'a Volume<bool>>,
    /// On any grid.
    pub lesion: Option<&'a Volume<bool>>,
}

impl Task {
    pub fn generator(self) -> Generator {
        match self {
            Self::Outline => Generator::compact(outline::INPUTS, outline::OUTPUTS, &[16, 32, 64, 64]),
            Self::Shares => Generator::compact(shares::INPUTS, shares::OUTPUTS, &[16, 32, 32]),
        }
    }
}

impl TissueModel {
    pub fn find_anatomy(
        &self,
        head: &Volume<f32>,
        hints: Hints,
        template: &Template,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Anatomy> {
        let stripped = hints.mask.map(|mask| head.zip(mask, |value, inside| if inside { value } else { 0.0 }));
        let head = stripped.as_ref().unwrap_or(head);
        let placement = Placement::find(head, template, &progress.part(0.0, 0.3))?;

        progress.step("Outlining the brain", 0.3)?;
        let given_lesion = hints.lesion.map(|lesion| lesion_shares(lesion, placement.search_box));
        let outliner = Outliner::new(template);
        let (outline, levelling) =
            outliner.outline(&self.outline, head, &placement, given_lesion.as_ref(), compute, progress)?;
        let mask = match hints.mask {
            Some(mask) => Anatomy::given_mask(mask, &placement)?,
            None => outline::brain_mask(&outline, given_lesion.as_ref(), &placement, template)?,
        };
        let grid = mask.grid;
        let t1 = levelling.apply(&head.resampled(grid));

        let outline_from_voxel = outline.grid.voxel_from(&grid);
        let outline_at = |voxel| outline.sample_clamped(outline_from_voxel.transform_point3(voxel));
        let abnormality = match hints.lesion {
            Some(lesion) => lesion_within(lesion, &mask),
            None => Volume::from_fn(grid, |index, voxel| {
                /// Below this the network says nothing, and zeros make a far smaller file.
                const FAINT: f32 = 0.02;
                let found = if mask.data[index] { outline_at(voxel).lesion } else { 0.0 };
                if found > FAINT { found } else { 0.0 }
            }),
        };
        let found = shares::find(&self.shares, &t1, &mask, compute, &progress.part(0.45, 0.6))?;
        let shares = Volume::from_fn(grid, |index, voxel| {
            let Some(&shares) = found.get(index) else { return Shares::FLUID };
            // The choroid plexus looks like grey matter, but floats in fluid and diffuses like it.
            let plexus = shares.grey * ramp(outline_at(voxel).ventricle, 0.5, 0.9);
            Shares { fluid: shares.fluid + plexus, grey: shares.grey - plexus, ..shares }
        });
        drop(found);

        // What is far brighter than its tissue is a vessel or gadolinium, which neither the template nor the prior has.
        let t1 = brain_only(&t1.zip(&shares, |level, shares| level.min(level_of_shares(&shares) + MOST_EXCESS)), &mask);
        // A lesion matches nothing in the template, and would pull healthy tissue into it (Brett 2001).
        let near_lesion = abnormality.map(|value| value >= ABNORMAL).dilated(2);
        let matched = mask.dilated(2).zip(&near_lesion, |near_brain, near_lesion| near_brain && !near_lesion);
        let (template_from_subject, fit) = placement.warp(&t1, &matched, template, &progress.part(0.6, 1.0))?;
        let (shares, abnormality) = (Some(Arc::new(shares)), Some(abnormality));
        Ok(Anatomy { t1, mask, template_from_subject, fit, shares, abnormality, spacings: template.spacings })
    }
}

/// The share of each voxel of the brain that a lesion's mask takes.
pub fn lesion_within(lesion: &Volume<bool>, brain: &Volume<bool>) -> Volume<f32> {
    lesion_shares(lesion, brain.grid).zip(brain, |share, inside| if inside { share } else { 0.0 })
}

fn lesion_shares(lesion: &Volume<bool>, grid: Grid) -> Volume<f32> {
    // Cut down first, since a mask may come on a far larger or finer grid than the brain needs.
    match lesion.bounds(2) {
        Some(bounds) => lesion.resampled_nearest(bounds, false).as_weights().resampled(grid),
        None => Volume::filled(grid, 0.0),
    }
}
