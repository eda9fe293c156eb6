//! Whether two brains are one person's, by their identifiers and by their anatomy.
//!
//! Everyone's ventricles and deep white matter are alike, but the folds of the cortex are as personal as a fingerprint.
//! So the two are aligned rigidly, and their fine detail is correlated block by block.

use std::collections::BTreeMap;

use glam::{DAffine3, Vec3};

use crate::diffusion::{Fod, Odf, Tensor, odf_contrast, sh, tissue_contrast, white_matter_contrast};
use crate::error::{Result, fail};
use crate::formats::Identity;
use crate::progress::Progress;
use crate::register::{Placement, Template, align_rigidly, brain_only};
use crate::volume::statistics::{mean, quantile};
use crate::volume::{Channels, Grid, MaskedVolume, Volume};

/// In real scans, one person reached 0.65 at least, and two people 0.45 at most, or 0.57 against a bare prior.
const LEAST_LIKENESS: f32 = 0.6;
/// ODFs and FODs do not show fluid, and so show less of the folds. One person reached 0.58, and two people 0.45.
const LEAST_LIKENESS_WITHOUT_FLUID: f32 = 0.5;
/// Of the grid on which detail is compared.
const SPACING_MM: f64 = 2.5;

/// A brain in a T1w's contrast, with tissue near 1, whatever kind of scan it came from.
pub struct Brain {
    image: Volume<f32>,
    mask: Volume<bool>,
    least_likeness: f32,
}

/// How one brain lies on another, and how alike they are there.
#[derive(Clone, Copy, Debug)]
pub struct Match {
    /// The rigid transform from the first's world space to the second's.
    pub second_from_first: DAffine3,
    /// The mean local correlation after that alignment.
    pub correlation: f64,
    /// The correlation of their fine detail. `None` where they share too little anatomy to tell, as phantoms do.
    pub likeness: Option<f32>,
    least_likeness: f32,
}

impl Brain {
    /// Finds the brain in a T1w as it was scanned, with or without the skull.
    pub fn of_t1(head: &Volume<f32>, template: &Template, progress: &Progress) -> Result<Self> {
        let placement = Placement::find(head, template, progress)?;
        let levelled = placement.levelling(None).apply(&head.resampled(placement.search_box));
        Ok(Self::new(brain_only(&levelled, &placement.rough_brain), placement.rough_brain))
    }

    /// From an image on the template's intensity scale, such as an anatomy's T1w, and its mask on the same grid.
    pub fn new(image: Volume<f32>, mask: Volume<bool>) -> Self {
        Self { image, mask, least_likeness: LEAST_LIKENESS }
    }

    /// From measured or synthetic tensors.
    pub fn of_tensors(tensors: &MaskedVolume<Tensor>) -> Self {
        Self::new(tissue_contrast(tensors), tensors.mask_index.mask())
    }

    /// From ODFs, which show less of the cortex than tensors do.
    pub fn of_odfs(odfs: &MaskedVolume<Odf>) -> Self {
        Self { image: odf_contrast(odfs), mask: odfs.mask_index.mask(), least_likeness: LEAST_LIKENESS_WITHOUT_FLUID }
    }

    /// From FODs. Noise makes sharp lobes anywhere, so it is the size of their second order that shows white matter.
    pub fn of_fods(fods: &MaskedVolume<Fod>) -> Self {
        let sizes = fods.map(|fod| fod.0[1..sh::count(2)].iter().map(|term| term * term).sum::<f32>().sqrt());
        Self {
            image: white_matter_contrast(&sizes),
            mask: fods.mask_index.mask(),
            least_likeness: LEAST_LIKENESS_WITHOUT_FLUID,
        }
    }

    /// The voxels that it lies on.
    pub fn grid(&self) -> &Grid {
        &self.mask.grid
    }

    /// The mean distance by which a transform of world space moves it.
    pub fn displacement_mm(&self, transform: DAffine3) -> f64 {
        let inside = (0..self.grid().len()).filter(|&index| self.mask.data[index]);
        let points = inside.map(|index| self.grid().world(self.grid().point(index)));
        mean(points.map(|point| transform.transform_point3(point).distance(point) as f32)).unwrap_or(0.0)
    }

    /// The image less its local mean, as sharp as voxels of `coarsest_mm` allow; and where the brain is. Both are on `grid`.
    fn detail(&self, grid: Grid, coarsest_mm: f32) -> (Volume<f32>, Volume<bool>) {
        /// The blur that a voxel brings with it, as a share of its side.
        const VOXEL_BLUR: f32 = 0.4;
        const LEAST_BLUR_MM: f32 = 1.5;
        const LOCAL_MEAN_MM: f32 = 3.0;
        let blur_mm = LEAST_BLUR_MM.max(VOXEL_BLUR * coarsest_mm);
        let spacing_mm = self.grid().spacing_mm().as_vec3().to_array();
        let added = spacing_mm.map(|side| ((blur_mm / side).powi(2) - VOXEL_BLUR.powi(2)).max(0.0).sqrt());
        let sums = self.image.zip(&self.mask, |value, inside| if inside { [value, 1.0] } else { [0.0; 2] });
        let sums = sums.blurred_voxels(added);
        let map = sums.grid.voxel_from(&grid);
        let sharp = Volume::from_fn(grid, |_, voxel| match sums.sample(map.transform_point3(voxel)) {
            Some([sum, share]) if share > 0.9 => [sum / share, 1.0],
            _ => [0.0; 2],
        });
        let less_mean = |[value, inside]: [f32; 2], [sum, share]: [f32; 2]| inside * (value - sum / share.max(1e-3));
        (sharp.zip(&sharp.blurred_mm(LOCAL_MEAN_MM), less_mean), sharp.map(|[_, inside]| inside > 0.0))
    }
}

impl Match {
    /// Aligns two brains and measures their likeness. A scan of part of the brain does best as `first`.
    pub fn find(first: &Brain, second: &Brain, progress: &Progress) -> Result<Self> {
        let (second_from_first, correlation) =
            align_rigidly((&first.image, &first.mask), (&second.image, &second.mask), progress)?;
        Ok(Self {
            second_from_first,
            correlation,
            likeness: likeness(first, second, second_from_first),
            least_likeness: first.least_likeness.min(second.least_likeness),
        })
    }

    /// Whether the anatomy shows two people. Where it cannot tell, this is false.
    pub fn is_two_people(&self) -> bool {
        self.likeness.is_some_and(|likeness| likeness < self.least_likeness)
    }

    /// Fails for two people. `other` names the brain that this one was matched with, such as "the T1w".
    pub fn require_one_person(&self, other: &str) -> Result<()> {
        if let Some(likeness) = self.likeness.filter(|_| self.is_two_people()) {
            fail!(
                "it is not of the same person as {other}: the folds of the two brains correlate by {likeness:.2}, and one person's by over {}",
                self.least_likeness
            );
        }
        Ok(())
    }
}

/// Fails if both scans have identifiers, and those are two patients'. `other` names the second, such as "the T1w".
pub fn require_one_patient(first: Option<&Identity>, second: Option<&Identity>, other: &str) -> Result<()> {
    if first.zip(second).is_some_and(|(first, second)| first.is_another_person(second)) {
        fail!("it is not of the same person as {other}: the patient's ID, name or date of birth differs");
    }
    Ok(())
}

/// The median, over blocks, of the best correlation of fine detail. Each block may shift a little along each axis,
/// because echo-planar images are distorted.
fn likeness(first: &Brain, second: &Brain, second_from_first: DAffine3) -> Option<f32> {
    /// In voxels of [`SPACING_MM`].
    const BLOCK_SIDE: usize = 10;
    const REACH: i32 = 2;
    const FEWEST_VOXELS: usize = 300;
    const FEWEST_BLOCKS: usize = 20;
    /// The mean square of the detail in a block that shows anatomy. That of a brain is ten times as much.
    const LEAST_DETAIL: f32 = 2e-4;
    let grid = first.mask.bounds(2)?.with_spacing(SPACING_MM);
    let coarsest_mm = first.grid().spacing_mm().max(second.grid().spacing_mm()).max_element() as f32;
    let (fixed, in_first) = first.detail(grid, coarsest_mm);
    let (moving, in_second) = second.detail(grid.moved(second_from_first), coarsest_mm);
    // The outlines of two brains of one size agree, whoever's they are.
    let shared = in_first.zip(&in_second, |a, b| a && b).eroded(1);
    let mut blocks: BTreeMap<[usize; 3], Vec<usize>> = BTreeMap::new();
    for index in (0..grid.len()).filter(|&index| shared.data[index]) {
        blocks.entry(grid.voxel(index).map(|i| i / BLOCK_SIDE)).or_default().push(index);
    }
    let correlation = |block: &[usize], shift: Vec3| {
        let mut sums = [0.0_f32; 3];
        for &index in block {
            let a = fixed.data[index];
            let b = moving.nearest(grid.point(index) + shift).unwrap_or(0.0);
            sums.add_scaled(&[a * a, b * b, a * b], 1.0);
        }
        let shows_anatomy = sums[0].min(sums[1]) > LEAST_DETAIL * block.len() as f32;
        shows_anatomy.then(|| sums[2] / (sums[0] * sums[1]).sqrt())
    };
    let shifts = || Vec3::AXES.into_iter().flat_map(|axis| (-REACH..=REACH).map(move |steps| axis * steps as f32));
    let best = |block: &Vec<usize>| shifts().filter_map(|shift| correlation(block, shift)).reduce(f32::max);
    let scores: Vec<f32> = blocks.values().filter(|block| block.len() > FEWEST_VOXELS).filter_map(best).collect();
    (scores.len() >= FEWEST_BLOCKS).then(|| quantile(scores, 0.5))
}

#[cfg(test)]
mod tests {
    use glam::DVec3;

    use super::*;
    use crate::testing::sample_at_2_mm;
    use crate::volume::MaskIndex;

    /// The sample's brain at 3 mm, with its points moved by `place`.
    fn sample(place: impl Fn(DVec3) -> DVec3 + Sync) -> Brain {
        let head = sample_at_2_mm();
        let white = crate::volume::statistics::robust_maximum(&head.data);
        let grid = Grid::centred([48, 60, 44], 3.0).moved(DAffine3::from_translation(DVec3::new(0.0, -17.0, 15.0)));
        let source = |voxel| place(grid.world(voxel));
        let is_inside =
            |point: DVec3| ((point - DVec3::new(0.0, -17.0, 15.0)) / DVec3::new(62.0, 78.0, 55.0)).length() < 1.0;
        Brain::new(
            Volume::from_fn(grid, |_, voxel| 1.5 * head.sample_clamped(head.grid.voxel_at(source(voxel))) / white),
            Volume::from_fn(grid, |_, voxel| is_inside(source(voxel))),
        )
    }

    #[test]
    fn a_moved_and_distorted_brain_matches_but_its_mirror_image_does_not() {
        let motion = DAffine3::from_translation(DVec3::new(4.0, -3.0, 2.0)) * DAffine3::from_rotation_x(0.15);
        let distorted = sample(|point| motion.transform_point3(point) + DVec3::Y * 3.0 * (point.y / 25.0).sin());
        let found = Match::find(&distorted, &sample(|point| point), &Progress::silent()).unwrap();
        assert!(found.likeness.unwrap() > 0.75, "{found:?}");
        assert!(distorted.displacement_mm(motion.inverse() * found.second_from_first) < 3.0);

        // The two hemispheres are folded as differently as two people's.
        let mirrored = sample(|point| point * DVec3::new(-1.0, 1.0, 1.0));
        let found = Match::find(&distorted, &mirrored, &Progress::silent()).unwrap();
        assert!(found.require_one_person("the other").is_err(), "{found:?}");
    }

    #[test]
    fn a_phantom_is_nobody() {
        let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([30; 3], 3.0), true));
        let phantom =
            Brain::of_tensors(&MaskedVolume::from_fn(mask_index, |_, _| Tensor::prolate(Vec3::X, 2e-3, 1e-3)));
        assert_eq!(likeness(&phantom, &phantom, DAffine3::IDENTITY), None);
    }
}
