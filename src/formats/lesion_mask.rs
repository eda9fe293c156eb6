//! A user's mask of a lesion: binary, graded, or labelled by kind.

use std::collections::BTreeSet;
use std::path::Path;

use super::ImageFile;
use super::masks::open_on;
use crate::diffusion::LesionKind;
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::statistics::mean;
use crate::volume::{Grid, Volume};

/// On the file's own grid.
pub struct LesionMask {
    pub mask: Volume<bool>,
    /// Only where the file's labels name them.
    pub kinds: Option<Volume<Option<LesionKind>>>,
}

impl LesionMask {
    /// Opens an image and reads it as a mask, with kinds if its labels name them.
    pub fn read(path: &Path, progress: &Progress) -> Result<Self> {
        Self::of_image(ImageFile::open(path, progress)?, progress)
    }

    /// The same for a mask that may have been drawn on a scan with no orientation of its own.
    pub fn read_on(path: &Path, scan: &Grid, progress: &Progress) -> Result<Self> {
        Self::of_image(open_on(path, scan, progress)?, progress)
    }

    fn of_image(image: ImageFile, progress: &Progress) -> Result<Self> {
        let path = &image.path.clone();
        let is_ours = image.header.layout.is_some();
        let lesion = Self::of_values(&image.into_scalar()?, is_ours);
        if lesion.mask.count() == 0 {
            progress.warn_about(path, "the lesion mask is empty, so the whole brain is taken as healthy");
        }
        Ok(lesion)
    }

    /// In a file that `is_ours`, labels are those of `lesion.nii.gz`.
    pub fn of_values(values: &Volume<f32>, is_ours: bool) -> Self {
        let mask = values.map(|value| value >= 0.5);
        let Some(bounds) = mask.bounds(1) else { return Self { mask, kinds: None } };
        let cropped = values.resampled_nearest(bounds, 0.0);
        let highest = cropped.data.iter().copied().fold(0.0, f32::max);
        if highest > 1.0 && is_graded(&cropped) {
            return Self { mask: values.map(|value| value >= 0.5 * highest), kinds: None };
        }
        let are_kinds = cropped.data.iter().all(|&label| label == 0.0 || LesionKind::of_label(label).is_some());
        let kinds = if is_ours && are_kinds && highest > 1.0 {
            Some(values.map(LesionKind::of_label))
        } else {
            tumour_labels(&cropped).map(|kinds| values.map(|label| kinds.get(label as usize).copied().flatten()))
        };
        Self { mask, kinds }
    }
}

/// Whether values fade out at the edge, as in a mask that was interpolated. Labels have few steps between neighbours,
/// however many labels there are.
fn is_graded(values: &Volume<f32>) -> bool {
    const MOST_STEPS_OF_LABELS: usize = 6;
    const LEAST_SHARE_OF_STEPS: f64 = 0.1;
    let pairs = || values.data.windows(2).filter(|pair| pair[0] > 0.0 && pair[1] > 0.0);
    let levels: BTreeSet<u32> = pairs().filter(|pair| pair[0] != pair[1]).map(|pair| pair[0].to_bits()).collect();
    let share_of_steps = mean(pairs().map(|pair| f32::from(pair[0] != pair[1]))).unwrap_or(0.0);
    levels.len() > MOST_STEPS_OF_LABELS && share_of_steps > LEAST_SHARE_OF_STEPS
}

/// What the labels 0 to 4 mean, if they are the parts of a tumour.
///
/// BraTS numbers the core 1, oedema 2 and enhancing tumour 4 or 3. The Medical Segmentation Decathlon swaps 1 and 2.
/// Oedema lies around the rest, which tells the two apart. Labels that do not touch only count separate lesions.
fn tumour_labels(labels: &Volume<f32>) -> Option<[Option<LesionKind>; 5]> {
    use LesionKind::{Necrosis, Oedema, Tumour};
    const REACH_MM: f32 = 20.0;
    let are_small = labels.data.iter().all(|label| [0.0, 1.0, 2.0, 3.0, 4.0].contains(label));
    let touch = labels.data.windows(2).any(|pair| pair[0] > 0.0 && pair[1] > 0.0 && pair[0] != pair[1]);
    if !(are_small && touch) {
        return None;
    }
    let depth = labels.map(|label| label == 0.0).distance_mm(REACH_MM);
    let depth_of = |wanted: f32| mean(depth.within(&labels.map(|label| label == wanted))).unwrap_or(f64::INFINITY);
    let first_is_outermost = (2..=3).all(|other| depth_of(1.0) < depth_of(other as f32));
    Some(if first_is_outermost && !labels.data.contains(&4.0) {
        [None, Some(Oedema), Some(Necrosis), Some(Tumour), None]
    } else {
        [None, Some(Necrosis), Some(Oedema), Some(Tumour), Some(Tumour)]
    })
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::volume::ramp;

    /// From each voxel's distance to the centre.
    fn ball(value: impl Fn(f32) -> f32 + Sync) -> Volume<f32> {
        Volume::from_fn(Grid::centred([31; 3], 1.0), |_, voxel| value(voxel.distance(Vec3::splat(15.0))))
    }

    #[test]
    fn a_tumours_parts_are_known_in_each_numbering() {
        for [core, shell, oedema] in [[1.0, 4.0, 2.0], [1.0, 3.0, 2.0], [2.0, 3.0, 1.0]] {
            let labels = ball(|mm| [core, shell, oedema].get((mm / 4.0) as usize).copied().unwrap_or(0.0));
            let kinds = LesionMask::of_values(&labels, false).kinds.unwrap();
            let outwards = [15.0, 21.0, 25.0, 29.0].map(|x| kinds.nearest(Vec3::new(x, 15.0, 15.0)).flatten());
            assert_eq!(
                outwards,
                [Some(LesionKind::Necrosis), Some(LesionKind::Tumour), Some(LesionKind::Oedema), None]
            );
        }
    }

    #[test]
    fn labels_that_count_lesions_name_no_kinds_and_all_stay() {
        for count in [2, 15] {
            let label = |voxel: Vec3| {
                let x = voxel.x as usize;
                if x % 4 < 3 && x / 4 < count { (x / 4 + 1) as f32 } else { 0.0 }
            };
            let labels = Volume::from_fn(Grid::centred([60, 2, 2], 1.0), |_, voxel| label(voxel));
            let lesion = LesionMask::of_values(&labels, false);
            assert!(lesion.kinds.is_none());
            assert_eq!(lesion.mask.count(), 12 * count);
        }
    }

    #[test]
    fn an_interpolated_mask_keeps_its_size_on_any_scale() {
        let expected = ball(|mm| f32::from(mm <= 8.1)).map(|inside| inside > 0.0);
        for top in [1.0, 100.0, 255.0] {
            let lesion = LesionMask::of_values(&ball(|mm| top * ramp(mm, 9.1, 7.1)), false);
            assert!(lesion.mask == expected, "{top}");
        }
    }
}
