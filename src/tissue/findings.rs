//! The one rule for what counts as a lesion, and of which kind. The outline, the maps, the warning and the bundles'
//! statuses all follow from what it gives.

use bytemuck::Zeroable;

use super::patch::Patch;
use super::{ABNORMAL, LesionOdds, SUSPECT};
use crate::diffusion::LesionKind;
use crate::volume::{Grid, MaskIndex, MaskedVolume, Volume};

/// Healthy white matter has faint patches that the network half suspects. One that nowhere reaches this cuts no fibres,
/// and counts only as the brain's largest.
pub const SURE: f32 = 0.9;
/// Even the largest must reach this.
pub const LIKELY: f32 = 0.65;
/// A mass makes the rest of the brain look odd, so a second one must reach this.
const SURE_BESIDE_A_MASS: f32 = 0.98;
/// With less than this in the whole brain, nothing counts.
const LEAST_TOTAL_ML: f64 = 1.5;
/// A smaller patch is not believed to have destroyed any fibres.
const LEAST_TO_CUT_ML: f64 = 0.5;
/// Beside a larger lesion that is no plaque, a patch must have this share of its volume.
const LEAST_SHARE_OF_LARGEST: f64 = 0.05;
/// The mean probability below which the tissue under a user's mask looks normal.
const LOOKS_NORMAL: f32 = 0.15;
/// So many small patches in a user's mask are plaques, even those that do not show.
const LEAST_PLAQUES: usize = 5;
const LARGEST_UNSEEN_PLAQUE_ML: f64 = 3.0;

/// A brain's lesions, on its own grid.
pub struct Lesions {
    /// From 0 to 1. What is no finding stays at or below [`SUSPECT`].
    pub abnormality: Volume<f32>,
    /// Wherever the abnormality is above that.
    pub kinds: Volume<Option<LesionKind>>,
}

impl Lesions {
    /// What counts of all that the network suspects within a brain.
    pub fn found(odds: &Volume<LesionOdds>, brain: &Volume<bool>) -> Self {
        /// Below this the network says nothing, and zeros make a far smaller file.
        const FAINT: f32 = 0.02;
        let odds_from_voxel = odds.grid.voxel_from(&brain.grid);
        let odds_at = |voxel| odds.sample(odds_from_voxel.transform_point3(voxel)).unwrap_or(LesionOdds::zeroed());
        let mut abnormality = Volume::from_fn(brain.grid, |index, voxel| {
            let lesion = if brain.data[index] { odds_at(voxel).lesion } else { 0.0 };
            if lesion > FAINT { lesion } else { 0.0 }
        });
        let mut kinds = Volume::filled(brain.grid, None);
        if let Some(bounds) = abnormality.map(|value| value > SUSPECT).bounds(1) {
            let values = abnormality.resampled_nearest(bounds, 0.0);
            let odds = on_grid(odds, bounds).zip(&values, |odds, lesion| LesionOdds { lesion, ..odds });
            let patch = |voxels| Patch::new(voxels, &odds, |index| values.data[index] >= ABNORMAL);
            let patches = values.map(|value| value > SUSPECT).components().into_iter().map(patch);
            let mut within = Volume::filled(bounds, None);
            for patch in findings(patches.collect()) {
                for &index in &patch.voxels {
                    let kind = patch.kind_where(odds.data[index].kinds);
                    let is_doubtful = kind.cuts_fibres() && (patch.volume_ml < LEAST_TO_CUT_ML || patch.highest < SURE);
                    within.data[index] = Some(if is_doubtful { LesionKind::Oedema } else { kind });
                }
            }
            kinds = within.resampled_nearest(brain.grid, None);
        }
        abnormality = abnormality.zip(&kinds, |value, kind| if kind.is_some() { value } else { value.min(SUSPECT) });
        Self { abnormality, kinds }
    }

    /// The user's mask, as the share of each voxel that it takes. Its own `labels`, on any grid, come before the `odds`.
    pub fn given(
        abnormality: Volume<f32>,
        labels: Option<&Volume<Option<LesionKind>>>,
        odds: Option<&Volume<LesionOdds>>,
    ) -> Self {
        let touched = abnormality.map(|share| share > SUSPECT);
        let Some(bounds) = touched.bounds(1) else { return Self { kinds: touched.map(|_| None), abnormality } };
        let touched = touched.resampled_nearest(bounds, false);
        let mut kinds = touched.map(|touched| touched.then_some(LesionKind::Unclassified));
        if let Some(odds) = odds.map(|odds| on_grid(odds, bounds)) {
            let patch = |voxels| Patch::new(voxels, &odds, |_| true);
            let patches: Vec<Patch> = touched.components().into_iter().map(patch).collect();
            let largest = patches.iter().max_by(|a, b| a.volume_ml.total_cmp(&b.volume_ml));
            let are_plaques = patches.len() >= LEAST_PLAQUES
                && largest.is_some_and(|patch| patch.is_plaque() || patch.volume_ml < LARGEST_UNSEEN_PLAQUE_ML);
            for patch in &patches {
                for &index in &patch.voxels {
                    if are_plaques && patch.volume_ml < LARGEST_UNSEEN_PLAQUE_ML {
                        kinds.data[index] = Some(LesionKind::Plaque);
                    } else if patch.mean >= LOOKS_NORMAL {
                        kinds.data[index] = Some(patch.kind_where(odds.data[index].kinds));
                    }
                }
            }
        }
        if let Some(labels) = labels {
            let labels = MaskedVolume::from_options(labels).map(|kind| kind.one_hot());
            let labels = labels.resampled_onto(MaskIndex::new(&touched)).map(LesionKind::commonest).to_volume(None);
            kinds = kinds.zip(&labels, |kind, label| label.filter(|&label| label != LesionKind::Unclassified).or(kind));
        }
        Self { kinds: kinds.resampled_nearest(abnormality.grid, None), abnormality }
    }
}

/// The patches that count.
fn findings(mut patches: Vec<Patch>) -> Vec<Patch> {
    patches.retain(|patch| patch.highest >= if patch.is_plaque() { SURE } else { LIKELY });
    // A large doubtful patch must not hide a sure one.
    patches.sort_by(|a, b| (b.highest >= SURE).cmp(&(a.highest >= SURE)).then(b.volume_ml.total_cmp(&a.volume_ml)));
    if let Some(main) = patches.first() {
        let least_ml =
            if main.is_plaque() { 0.0 } else { (LEAST_SHARE_OF_LARGEST * main.volume_ml).min(LEAST_TOTAL_ML) };
        let least_highest = if main.is_plaque() { SURE } else { SURE_BESIDE_A_MASS };
        let others = patches.split_off(1);
        patches
            .extend(others.into_iter().filter(|patch| patch.volume_ml >= least_ml && patch.highest >= least_highest));
    }
    if patches.iter().map(|patch| patch.volume_ml).sum::<f64>() < LEAST_TOTAL_ML {
        patches.clear();
    }
    patches
}

fn on_grid(odds: &Volume<LesionOdds>, grid: Grid) -> Volume<LesionOdds> {
    let odds_from_voxel = odds.grid.voxel_from(&grid);
    Volume::from_fn(grid, |_, voxel| odds.sample_clamped(odds_from_voxel.transform_point3(voxel)))
}

#[cfg(test)]
mod tests {
    use glam::DVec3;

    use super::*;

    /// Balls along x, each with its centre, radius, probability and kind.
    fn odds_of(balls: &[(f64, f64, f32, LesionKind)]) -> Volume<LesionOdds> {
        let grid = Grid::centred([121, 41, 41], 1.0);
        Volume::from_fn(grid, |_, voxel| {
            let holds = |ball: &&(f64, f64, f32, LesionKind)| grid.world(voxel).distance(DVec3::X * ball.0) < ball.1;
            let odds = |ball: &(f64, f64, f32, LesionKind)| LesionOdds { lesion: ball.2, kinds: ball.3.shares() };
            balls.iter().find(holds).map_or(LesionOdds::zeroed(), odds)
        })
    }

    fn kind_at(lesions: &Lesions, x: f64) -> Option<LesionKind> {
        lesions.kinds.nearest(lesions.kinds.grid.voxel_at(DVec3::X * x)).flatten()
    }

    fn found(balls: &[(f64, f64, f32, LesionKind)]) -> Lesions {
        let odds = odds_of(balls);
        Lesions::found(&odds, &Volume::filled(odds.grid, true))
    }

    #[test]
    fn what_is_doubtful_or_tiny_is_no_finding_in_any_map() {
        for ball in [(0.0, 15.0, 0.6, LesionKind::Tumour), (0.0, 4.0, 1.0, LesionKind::Plaque)] {
            let lesions = found(&[ball]);
            assert!(lesions.kinds.data.iter().all(Option::is_none));
            assert_eq!(lesions.abnormality.data.iter().copied().fold(0.0, f32::max), SUSPECT);
        }
    }

    #[test]
    fn a_likely_lesion_is_a_finding_only_by_itself_and_cuts_nothing() {
        use LesionKind::{Oedema, Tumour};
        assert_eq!(kind_at(&found(&[(0.0, 15.0, 0.8, Tumour)]), 0.0), Some(Oedema));
        let lesions = found(&[(-30.0, 15.0, 0.8, Tumour), (30.0, 10.0, 1.0, Tumour)]);
        assert_eq!([-30.0, 30.0].map(|x| kind_at(&lesions, x)), [None, Some(Tumour)]);
    }

    #[test]
    fn a_tumour_has_a_core_in_its_oedema_and_specks_beside_it_are_dropped() {
        use LesionKind::{Oedema, Plaque, Tumour};
        let lesions = found(&[(0.0, 10.0, 1.0, Tumour), (0.0, 18.0, 0.8, Oedema), (40.0, 4.0, 1.0, Plaque)]);
        assert_eq!([0.0, 14.0, 40.0].map(|x| kind_at(&lesions, x)), [Some(Tumour), Some(Oedema), None]);
        let lesions = found(&[(0.0, 12.0, 1.0, Plaque), (40.0, 3.0, 1.0, Plaque)]);
        assert_eq!(kind_at(&lesions, 40.0), Some(Plaque));
    }

    #[test]
    fn a_users_mask_takes_its_labels_or_else_the_networks_kinds_where_anything_shows() {
        use LesionKind::{Cavity, Necrosis, Unclassified};
        let odds = odds_of(&[(-30.0, 12.0, 0.6, Cavity)]);
        let mask = odds_of(&[(-30.0, 12.0, 1.0, Cavity), (30.0, 12.0, 1.0, Cavity)]).map(|odds| odds.lesion);
        let lesions = Lesions::given(mask.clone(), None, Some(&odds));
        assert_eq!([-30.0, 0.0, 30.0].map(|x| kind_at(&lesions, x)), [Some(Cavity), None, Some(Unclassified)]);
        let labels = mask.map(|share| (share > 0.0).then_some(Necrosis));
        assert_eq!(kind_at(&Lesions::given(mask, Some(&labels), Some(&odds)), -30.0), Some(Necrosis));
    }
}
