//! Refusing what is not an adult human T1w. The prior alone looks like a convincing brain on any input.

use crate::error::{Error, IMPLAUSIBLE, Result, fail};
use crate::progress::Progress;
use crate::register::{Anatomy, Template};
use crate::volume::Volume;
use crate::volume::statistics::quantile;

/// What to do with a scan that fails the checks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Screening {
    #[default]
    Refuse,
    /// The user's override: go on, with a warning.
    Warn,
}

const MIN_EXTENT_MM: f64 = 60.0;
const MAX_EXTENT_MM: f64 = 700.0;
const MAX_VOXEL_MM: f64 = 6.5;

impl Screening {
    fn judge(self, problem: Option<String>, progress: &Progress) -> Result<()> {
        match (problem, self) {
            (None, _) => {}
            (Some(problem), Self::Refuse) => return Err(Error::Implausible(problem)),
            (Some(problem), Self::Warn) => progress.warn(format!("{IMPLAUSIBLE}: {problem}. Do not trust the result")),
        }
        Ok(())
    }
}

/// [`Anatomy::find`], with the scan checked before and the registration after.
pub fn find_anatomy(
    t1: &Volume<f32>,
    mask: Option<&Volume<bool>>,
    template: &Template,
    screening: Screening,
    progress: &Progress,
) -> Result<Anatomy> {
    let spacing = t1.grid.spacing_mm();
    let extent = spacing * glam::DVec3::from(t1.grid.dims.map(|n| n as f64));
    if extent.max_element() > MAX_EXTENT_MM {
        fail!("the image spans {:.0} mm, far more than a head; check the header's units", extent.max_element());
    }
    if t1.grid.dims.iter().any(|&side| side < 4) {
        fail!("a 3D image is needed, but this has shape {}x{}x{}", t1.grid.dims[0], t1.grid.dims[1], t1.grid.dims[2]);
    }
    if t1.data.iter().all(|&value| value == t1.data[0]) || t1.data.iter().all(|&value| value <= 0.0) {
        fail!("the image is blank");
    }
    let geometry = if extent.min_element() < MIN_EXTENT_MM {
        Some(format!("it is a slab only {:.0} mm thick", extent.min_element()))
    } else {
        (spacing.max_element() > MAX_VOXEL_MM).then(|| format!("its voxels are {:.1} mm long", spacing.max_element()))
    };
    screening.judge(geometry, progress)?;
    if (2.6..=MAX_VOXEL_MM).contains(&spacing.max_element()) {
        progress.warn(format!(
            "the T1w's voxels are {:.1} mm long; the model was made for 2 mm or finer",
            spacing.max_element()
        ));
    }

    let anatomy = Anatomy::find(t1, mask, template, progress)?;
    let fit = anatomy.fit;
    let problem = if fit.affine_correlation < 0.45 || fit.correlation < 0.6 {
        Some(format!("it matches the template poorly (correlation {:.2}, where heads pass 0.75)", fit.correlation))
    } else if fit.correlation < 0.76 && grey_over_white(t1, &anatomy, template) < 0.55 {
        Some("its grey matter is far darker than a T1w's, as in an FA map".to_owned())
    } else if !(0.45..=1.5).contains(&fit.relative_volume) {
        Some(format!("the brain found has {:.0}% of the template's volume", 100.0 * fit.relative_volume))
    } else {
        (fit.coverage < 0.6).then(|| format!("it holds only {:.0}% of the brain", 100.0 * fit.coverage))
    };
    if problem.is_none() && (fit.correlation < 0.7 || fit.affine_correlation < 0.55) {
        progress.warn(format!(
            "the scan matches the template only weakly (correlation {:.2}); check the result against the T1w",
            fit.correlation
        ));
    }
    if problem.is_none() && fit.coverage < 0.92 {
        progress.warn(format!("the scan holds only {:.0}% of the brain", 100.0 * fit.coverage));
    }
    screening.judge(problem, progress)?;
    Ok(anatomy)
}

/// The median brightness where the template has grey matter, over that where it has white.
fn grey_over_white(t1: &Volume<f32>, anatomy: &Anatomy, template: &Template) -> f32 {
    let grid = anatomy.coarse_grid();
    let (t1, expected) = (t1.resampled(grid), anatomy.template_from_subject.pull(&template.t1, grid));
    let median =
        |levels: std::ops::Range<f32>| quantile(t1.within(&expected.map(|level| levels.contains(&level))), 0.5);
    median(0.7..0.8) / median(0.96..2.0)
}
