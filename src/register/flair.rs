//! Laying a FLAIR over the same person's T1w, and evening out its intensities.

use glam::{DAffine3, FloatExt};

use super::intensity::{FLUID, GREY, Shading, bias_within, roughly_flattened, without_bias};
use super::linear::{Freedom, Level};
use super::placement::guess_brain_centre;
use super::search::find_pose;
use crate::error::{Result, fail};
use crate::volume::statistics::quantile;
use crate::volume::{Grid, Volume, ramp};

/// A FLAIR in the T1w's world space.
pub struct AlignedFlair {
    image: Volume<f32>,
    /// What normal white matter comes out as, at each place.
    white_matter: Volume<f32>,
}

/// One person's two scans reach a mean local correlation of 0.25 at least.
const LEAST_CORRELATION: f64 = 0.15;
/// How much better they must match than with the hemispheres swapped. A mirror image is as unlike as a stranger, and has
/// the same contrast and noise. One person's scans reach 1.6 at least, and two people's 1.3 at most, at lower correlations.
const LEAST_GAIN_OVER_MIRROR: f64 = 1.35;
const LIKE_T2W: &str = "this is no FLAIR: its fluid is bright, as in a T2w";

impl AlignedFlair {
    /// `t1` has the template's intensities and voxels of about 2 mm, and `brain` is on its grid. `mirror` swaps its hemispheres. Refuses another
    /// person's scan, and another contrast.
    pub fn find(flair: &Volume<f32>, t1: &Volume<f32>, brain: &Volume<bool>, mirror: DAffine3) -> Result<Self> {
        if flair.grid.dims.iter().any(|&side| side < 4) || flair.data.iter().all(|&value| value <= 0.0) {
            fail!("this is blank or has too few slices, and a FLAIR of the whole brain is needed");
        }
        let moving = coarse_and_flat(flair);
        let pose_as = |contrast: fn(f32) -> f32| pose_if_own(&t1.map(contrast), brain, &moving, mirror);
        let Some(flair_from_t1) = pose_as(as_flair) else {
            if pose_as(|level| level).is_some() {
                fail!("this is no FLAIR: its grey matter is darker than its white, as in a T1w");
            }
            if pose_as(as_t2w).is_some() {
                fail!("{LIKE_T2W}");
            }
            fail!("this does not match the T1w, so it is another person's scan, or no FLAIR");
        };
        let image = Volume { grid: flair.grid.moved(flair_from_t1.inverse()), data: flair.data.clone() };
        let coarse = image.resampled(t1.grid);
        let seen = brain.eroded(2).zip(&coarse, |deep, value| deep && value > 0.0);
        let bias = bias_within(&coarse, t1, &seen, Shading::Stiff);
        let even = without_bias(&coarse, &bias);
        let [fluid, grey, white] = [0.0..FLUID + 0.1, GREY - 0.04..GREY + 0.04, 0.96..1.15]
            .map(|levels| quantile(even.within(&t1.zip(&seen, |level, seen| seen && levels.contains(&level))), 0.5));
        if fluid > grey {
            fail!("{LIKE_T2W}");
        }
        Ok(Self { image, white_matter: bias.map(|gain| gain * white.max(f32::MIN_POSITIVE)) })
    }

    /// With white matter at 1. It is zero only where nothing was scanned.
    pub fn on(&self, grid: Grid) -> Volume<f32> {
        const DARKEST: f32 = 0.02;
        let even = without_bias(&self.image.resampled(grid), &self.white_matter);
        let scanned = even.map(|level| level > 0.0).dilated(2).eroded(2);
        even.zip(&scanned, |level, scanned| if scanned { level.max(DARKEST) } else { 0.0 })
    }
}

/// `scan_from_t1`, if a scan in any usual contrast is of the same brain. The rest is as for [`AlignedFlair::find`].
pub(super) fn pose_in_any_contrast(
    scan: &Volume<f32>,
    t1: &Volume<f32>,
    brain: &Volume<bool>,
    mirror: DAffine3,
) -> Option<DAffine3> {
    let moving = coarse_and_flat(scan);
    let contrasts: [fn(f32) -> f32; 3] = [as_flair, |level| level, as_t2w];
    contrasts.into_iter().find_map(|contrast| pose_if_own(&t1.map(contrast), brain, &moving, mirror))
}

fn coarse_and_flat(scan: &Volume<f32>) -> Volume<f32> {
    roughly_flattened(&scan.resampled(scan.grid.canonical().with_spacing(2.0)))
}

/// How a T1w's level would look in a FLAIR.
fn as_flair(level: f32) -> f32 {
    (1.2 * ramp(level, FLUID - 0.1, GREY - 0.05)).lerp(0.9, ramp(level, GREY, 1.0))
}

fn as_t2w(level: f32) -> f32 {
    1.6 - level
}

/// `moving_from_fixed`, if the two show one brain in a like contrast.
fn pose_if_own(fixed: &Volume<f32>, brain: &Volume<bool>, moving: &Volume<f32>, mirror: DAffine3) -> Option<DAffine3> {
    let coarse = Level::new(fixed, &brain.as_weights(), moving, 6.0);
    let (pose, correlation) =
        refine(fixed, brain, moving, find_pose(&coarse, guess_brain_centre(moving), 1.0, Freedom::Rigid).0);
    let mirrored = refine(fixed, brain, moving, pose * mirror).1;
    (correlation > LEAST_CORRELATION.max(LEAST_GAIN_OVER_MIRROR * mirrored)).then_some(pose)
}

fn refine(fixed: &Volume<f32>, brain: &Volume<bool>, moving: &Volume<f32>, start: DAffine3) -> (DAffine3, f64) {
    let closer = Level::new(fixed, &brain.as_weights(), moving, 4.0).optimise(start, Freedom::Rigid, 12).0;
    // The brain's edge matches in anyone, so the last word goes to what lies inside it.
    Level::new(fixed, &brain.eroded(2).as_weights(), moving, 2.0).optimise(closer, Freedom::Rigid, 6)
}
