//! From a raw head to a masked, bias-corrected brain with a warp to the template.

use std::sync::Arc;

use super::intensity::{FLUID, standardised};
use super::{Placement, Warp};
use crate::diffusion::{LesionKind, TissueFractions};
use crate::error::{Error, Result, fail};
use crate::progress::Progress;
use crate::volume::statistics::quantile;
use crate::volume::{Grid, Spacings, Volume};

/// A brain-only average T1w that is symmetric about x = 0.
#[derive(Clone)]
pub struct Template {
    /// As stored: zero outside the brain.
    pub stored: Volume<u8>,
    /// White matter is 1, and everything outside the brain is fluid.
    pub t1: Volume<f32>,
    /// 1 in the brain and 0 outside.
    pub brain: Volume<f32>,
    /// Of the grids on which people's brains are laid beside it.
    pub spacings: Spacings,
}

/// A person's brain on the fine grid, which runs along their scan's own axes.
pub struct Anatomy {
    /// On the template's intensity scale.
    pub t1: Volume<f32>,
    pub mask: Volume<bool>,
    pub template_from_subject: Warp,
    pub fit: Fit,
    /// Only from a model with tissue networks. Outside the mask all is fluid.
    pub shares: Option<Arc<Volume<TissueFractions>>>,
    /// From 0 to 1. From those networks, or from the user's mask of a lesion.
    pub abnormality: Option<Volume<f32>>,
    /// Of what is abnormal. Training has no need of them, and does not keep them.
    pub kinds: Option<Volume<Option<LesionKind>>>,
    /// Whether a FLAIR helped to find them.
    pub has_seen_flair: bool,
    pub spacings: Spacings,
}

/// How well the template could be laid over a scan.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Fit {
    /// The mean local correlation after the affine stage.
    pub affine_correlation: f32,
    /// The same after the last non-linear stage.
    pub correlation: f32,
    /// The brain's volume over the template's.
    pub relative_volume: f32,
    /// The share of the brain that is inside the field of view.
    pub coverage: f32,
}

impl Template {
    /// Crops it to the brain with a margin, and scales white matter to 1. An empty one is refused.
    pub fn new(stored: Volume<u8>) -> Result<Self> {
        let Some(bounds) = stored.map(|value| value > 0).bounds(8) else { fail!("the template is empty") };
        let stored = stored.resampled_nearest(bounds, 0);
        let white =
            quantile(stored.data.iter().filter(|&&value| value > 0).map(|&value| f32::from(value)).collect(), 0.9);
        let t1 = stored.map(|value| if value > 0 { f32::from(value) / white } else { FLUID });
        Ok(Self { brain: stored.map(|value| f32::from(value > 0)), t1, stored, spacings: Spacings::default() })
    }

    /// The lateral ventricles: on each side, the largest body of fluid away from the midline.
    pub fn ventricles(&self) -> Volume<bool> {
        const BRIGHTEST_FLUID: f32 = 0.5;
        const MIDLINE_MM: f64 = 4.0;
        let fluid = self.t1.zip(&self.brain, |level, brain| level < BRIGHTEST_FLUID && brain > 0.0).eroded(1);
        let [left, right] = [-1.0, 1.0].map(|side| {
            Volume::from_fn(fluid.grid, |i, voxel| fluid.data[i] && side * fluid.grid.world(voxel).x > MIDLINE_MM)
                .largest_component()
        });
        left.zip(&right, |left, right| left || right).dilated(1)
    }
}

impl Anatomy {
    /// The sides of the grid are multiples of this, so that a network can halve it twice.
    pub const SIDE_MULTIPLE: usize = 4;

    /// By registration alone, with the template's own mask. `given_mask` is the user's brain mask, on the head's grid.
    pub fn find(
        head: &Volume<f32>,
        given_mask: Option<&Volume<bool>>,
        template: &Template,
        progress: &Progress,
    ) -> Result<Self> {
        let stripped = given_mask.map(|mask| head.zip(mask, |value, inside| if inside { value } else { 0.0 }));
        let head = stripped.as_ref().unwrap_or(head);
        let placement = Placement::find(head, template, &progress.part(0.0, 0.45))?;

        progress.step("Correcting the bias field", 0.45)?;
        let rough_warp = &placement.rough_warp;
        let mask = match given_mask {
            Some(mask) => Self::given_mask(mask, &placement)?,
            None => {
                let found = rough_warp.pull(&template.brain, placement.search_box).map(|brain| brain > 0.2);
                let grid = Self::box_around(&found, &placement)?;
                rough_warp.pull(&template.brain, grid).zip(&placement.in_view(grid), |brain, seen| brain > 0.5 && seen)
            }
        };
        let t1 = standardised(&head.resampled(mask.grid), &rough_warp.pull(&template.t1, mask.grid), &mask);
        let (template_from_subject, fit) =
            placement.warp(&t1, &mask.dilated(2), &[], template, &progress.part(0.55, 1.0))?;
        Ok(Self {
            t1,
            mask,
            template_from_subject,
            fit,
            shares: None,
            abnormality: None,
            kinds: None,
            has_seen_flair: false,
            spacings: template.spacings,
        })
    }

    /// The user's brain mask, on the grid that an anatomy with it has.
    pub fn given_mask(mask: &Volume<bool>, placement: &Placement) -> Result<Volume<bool>> {
        Ok(mask.as_weights().resampled(Self::box_around(mask, placement)?).map(|share| share > 0.1))
    }

    /// The grid of an anatomy with this brain.
    pub fn box_around(brain: &Volume<bool>, placement: &Placement) -> Result<Grid> {
        let bounds = brain.bounds(2).ok_or_else(|| Error::failed("no brain was found in it"))?;
        Ok(placement.lattice.covering(&bounds, Self::SIDE_MULTIPLE))
    }

    /// The grid of measured diffusion and of the warped prior.
    pub fn coarse_grid(&self) -> Grid {
        self.t1.grid.with_spacing(self.spacings.diffusion_mm)
    }
}
