//! Telling the user where the prediction cannot be trusted.

use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::register::Anatomy;
use crate::tissue::ABNORMAL;
use crate::volume::Volume;
use crate::warning::{Finding, Laterality, LesionSource, Warning};

/// With this share on one side, only that side is named.
const ONE_SIDED: f64 = 0.8;
/// A mask of more of the brain than this is of something else, such as the brain itself.
const LARGEST_LESION: f64 = 0.7;
/// A mask with less than this share of itself in the brain was drawn on another image.
const LEAST_INSIDE: f64 = 0.5;
/// Specks can vanish between two grids, so smaller masks are not held to that.
const LEAST_TO_PLACE_ML: f64 = 2.0;

/// The abnormal part of a brain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct AbnormalVolume {
    pub left_ml: f64,
    pub right_ml: f64,
}

impl AbnormalVolume {
    /// Sides are the brain's own, however the head lay in the scanner.
    pub fn of(anatomy: &Anatomy) -> Option<Self> {
        let abnormality = anatomy.abnormality.as_ref()?;
        let in_template = abnormality.grid.moved(anatomy.template_from_subject.affine);
        let voxel_ml = abnormality.grid.voxel_volume_mm3() / 1000.0;
        let mut abnormal = Self { left_ml: 0.0, right_ml: 0.0 };
        for (index, _) in abnormality.data.iter().enumerate().filter(|(_, value)| **value >= ABNORMAL) {
            let is_left = in_template.world(in_template.point(index)).x < 0.0;
            *(if is_left { &mut abnormal.left_ml } else { &mut abnormal.right_ml }) += voxel_ml;
        }
        Some(abnormal)
    }

    /// Both hemispheres together.
    pub fn total_ml(self) -> f64 {
        self.left_ml + self.right_ml
    }

    /// Warns of whatever the networks found.
    pub fn report_found(self, progress: &Progress) {
        if self.total_ml() > 0.0 {
            self.warn(LesionSource::Found, progress);
        }
    }

    /// Warns of what the user's own mask marks, however little.
    pub fn report_given(self, progress: &Progress) {
        self.warn(LesionSource::Given, progress);
    }

    /// Whether a mask that is not empty can be of a lesion in this brain.
    pub fn check_given(self, mask: &Volume<bool>, anatomy: &Anatomy) -> Result<()> {
        let share = 1000.0 * self.total_ml() / (anatomy.mask.count() as f64 * anatomy.mask.grid.voxel_volume_mm3());
        if share == 0.0 {
            fail!("the lesion mask lies outside the brain; it must be in the T1w's own space");
        }
        if share > LARGEST_LESION {
            fail!(
                "the lesion mask covers {:.0}% of the brain, so it is probably a mask of something else",
                100.0 * share
            );
        }
        let whole_ml = mask.count() as f64 * mask.grid.voxel_volume_mm3() / 1000.0;
        if whole_ml > LEAST_TO_PLACE_ML && self.total_ml() < LEAST_INSIDE * whole_ml {
            let outside = 100.0 * (1.0 - self.total_ml() / whole_ml);
            fail!("{outside:.0}% of the lesion mask lies outside the brain; it must be in the T1w's own space");
        }
        Ok(())
    }

    fn warn(self, source: LesionSource, progress: &Progress) {
        let total = self.total_ml();
        let side = if self.left_ml >= ONE_SIDED * total {
            Laterality::Left
        } else if self.right_ml >= ONE_SIDED * total {
            Laterality::Right
        } else {
            Laterality::Both
        };
        let volume_ml = (1000.0 * total).round() / 1000.0;
        progress.warn(Warning::Lesion(Finding { volume_ml, side, source }));
    }
}
