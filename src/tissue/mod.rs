//! Reading a person's own tissue from their T1w, with three networks.
//!
//! The first sees the whole head at 2 mm, and outlines the brain and its ventricles. The second finds the lesions in that
//! brain. The third gives each 1 mm voxel its shares of fluid, grey and white matter.

mod consensus;
mod findings;
mod lesions;
mod outline;
mod patch;
mod shares;

use std::path::PathBuf;
use std::sync::Arc;

use crate::diffusion::{LesionKind, TissueFractions};
use crate::error::{InFile, Result};
use crate::network::{Compute, Generator};
use crate::progress::Progress;
use crate::register::{AlignedFlair, Anatomy, Mass, Placement, Template, brain_only, level_of_shares};
use crate::volume::{Grid, Volume, ramp};
pub use findings::Lesions;
pub use lesions::{Contrasts, LesionNetwork, LesionOdds, lesion_grid};
pub use outline::{Outline, Outliner, outline_grid};
pub use shares::share_inputs;

/// Abnormality from this up counts as abnormal.
pub const ABNORMAL: f32 = 0.5;
/// Abnormality up to this leaves the prediction alone.
pub const SUSPECT: f32 = 0.3;
/// How much brighter than its shares explain a voxel of plain tissue may be, on the template's scale.
const MOST_EXCESS: f32 = 0.12;

/// Which of the three networks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Outline,
    Fractions,
    Lesions,
}

/// The weights of the networks.
#[derive(Clone, Debug, PartialEq)]
pub struct TissueModel {
    pub outline: Vec<f32>,
    pub shares: Vec<f32>,
    /// Without it, lesions are the outline network's.
    pub lesions: Option<LesionNetwork>,
}

/// What the user knows better than the model.
#[derive(Clone, Copy, Default)]
pub struct Hints<'a> {
    /// The brain, on the scan's grid.
    pub mask: Option<&'a Volume<bool>>,
    /// On any grid.
    pub lesion: Option<&'a Volume<bool>>,
    /// Those that the lesion's mask names, on any grid.
    pub kinds: Option<&'a Volume<Option<LesionKind>>>,
    pub flair: Option<&'a Flair>,
}

/// A FLAIR of the same person, on any grid and in any pose. Clones share the voxels.
#[derive(Clone, Debug)]
pub struct Flair {
    pub image: Arc<Volume<f32>>,
    /// To name in errors.
    pub path: PathBuf,
    /// One that was only found beside the T1w must not stop the job.
    pub is_asked_for: bool,
}

impl Flair {
    /// `None` for one that does not fit and was not asked for.
    fn aligned(&self, placement: &Placement, progress: &Progress) -> Result<Option<AlignedFlair>> {
        progress.step("Aligning the FLAIR", 0.4)?;
        match placement.aligned_flair(&self.image) {
            Err(error) if !self.is_asked_for => {
                progress.warn_about(&self.path, format!("the FLAIR is not used, because {error}"));
                Ok(None)
            }
            aligned => aligned.map(Some).in_file(&self.path),
        }
    }
}

impl Task {
    /// In the names and records of checkpoints.
    pub fn stored_name(self) -> &'static str {
        match self {
            Self::Outline => "Outline",
            Self::Fractions => "Shares",
            Self::Lesions => "Lesions",
        }
    }

    /// The layers of its compact U-Net, with no weights.
    pub fn generator(self) -> Generator {
        match self {
            Self::Outline => Generator::compact(outline::INPUTS, outline::OUTPUTS, &outline::WIDTHS),
            Self::Lesions => Generator::compact(lesions::INPUTS, lesions::OUTPUTS, &outline::WIDTHS),
            Self::Fractions => Generator::compact(shares::INPUTS, shares::OUTPUTS, &[16, 32, 32]),
        }
    }
}

impl TissueModel {
    /// From a raw head to its mask, tissues, lesions and warp to the template, with the user's masks if given.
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
        let upright = head.resampled(outline_grid().moved(placement.subject_from_template()));
        let (outline, levelling) =
            outliner.outline(&self.outline, &upright, &placement, given_lesion.as_ref(), compute, progress)?;
        let mask = match hints.mask {
            Some(mask) => Anatomy::given_mask(mask, &placement)?,
            None => outline::brain_mask(&outline, given_lesion.as_ref(), &placement, template)?,
        };
        let grid = mask.grid;
        let t1 = levelling.apply(&head.resampled(grid));

        let outline_from_voxel = outline.grid.voxel_from(&grid);
        let outline_at = |voxel| outline.sample_clamped(outline_from_voxel.transform_point3(voxel));
        let flair = hints.flair.map(|flair| flair.aligned(&placement, progress)).transpose()?.flatten();
        progress.step("Looking for lesions", 0.4)?;
        let view = lesion_grid().moved(placement.subject_from_template());
        let levelled = placement.stiff_levelling(&placement.coarse).apply(&upright.resampled(view));
        let scans = Contrasts::within(&mask, &levelled, flair.as_ref());
        let odds = Volume { grid: view, ..outliner.lesion_odds(&self.lesion_weights(), &scans, compute, progress)? };
        let odds = match flair {
            Some(_) => consensus::with_flair(&odds),
            None => consensus::from_t1(&odds, &outline.map(|outline| outline.lesion).resampled_nearest(view, 0.0)),
        };
        let Lesions { abnormality, kinds } = match hints.lesion {
            Some(lesion) => Lesions::given(lesion_within(lesion, &mask), hints.kinds, Some(&odds)),
            None => Lesions::found(&odds, &mask),
        };
        let found = shares::find(&self.shares, &t1, &mask, compute, &progress.part(0.45, 0.6))?;
        let shares = Volume::from_fn(grid, |index, voxel| {
            let Some(&shares) = found.get(index) else { return TissueFractions::FLUID };
            // The choroid plexus looks like grey matter, but floats in fluid and diffuses like it.
            let plexus = shares.grey * ramp(outline_at(voxel).ventricle, 0.5, 0.9);
            TissueFractions { fluid: shares.fluid + plexus, grey: shares.grey - plexus, ..shares }
        });
        drop(found);

        // What is far brighter than its tissue is a vessel or gadolinium, which neither the template nor the prior has.
        let t1 = brain_only(&t1.zip(&shares, |level, shares| level.min(level_of_shares(&shares) + MOST_EXCESS)), &mask);
        // A lesion matches nothing in the template, and would pull healthy tissue into it (Brett 2001).
        let near_lesion = abnormality.map(|value| value >= ABNORMAL).dilated(2);
        let matched = mask.dilated(2).zip(&near_lesion, |near_brain, near_lesion| near_brain && !near_lesion);
        let masses = Mass::all_in(&kinds.map(|kind| kind.is_some_and(LesionKind::is_mass)));
        let (template_from_subject, fit) =
            placement.warp(&t1, &matched, &masses, template, &progress.part(0.6, 1.0))?;
        Ok(Anatomy {
            t1,
            mask,
            template_from_subject,
            fit,
            shares: Some(Arc::new(shares)),
            abnormality: Some(abnormality),
            kinds: Some(kinds),
            has_seen_flair: flair.is_some(),
            spacings: template.spacings,
        })
    }

    /// Those of its lesion network, or else of one that does what its outline network learned of lesions.
    pub fn lesion_weights(&self) -> Vec<f32> {
        let own = self.lesions.as_ref().map(|network| network.weights.clone());
        own.unwrap_or_else(|| LesionNetwork::weights_from_outline(&self.outline))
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
