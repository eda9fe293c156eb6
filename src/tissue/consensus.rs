//! Weighing what two networks say of lesions.
//!
//! The lesion network has met real patients, and is seldom wrong, but it doubts faint plaques and a tumour's pale margin.
//! The outline network follows whatever is dark closely, healthy tracts too.

use glam::FloatExt;

use super::findings::{LIKELY, SURE};
use super::patch::Patch;
use super::{ABNORMAL, LesionOdds, SUSPECT};
use crate::diffusion::LesionKind;
use crate::volume::{Channels, Volume, ramp};

/// Added to the logit, since the network is less sure of people whom it has not met.
const SHIFT_WITH_FLAIR: f32 = 1.1;
/// Neither network may be surer than this, so that it cannot overrule the other by itself.
const LESION_RANGE: [f32; 2] = [1e-4, 0.999];
const OUTLINE_RANGE: [f32; 2] = [0.02, 0.999];

/// The lesion network alone, which knows far more than the other where it has seen a FLAIR.
pub fn with_flair(odds: &Volume<LesionOdds>) -> Volume<LesionOdds> {
    odds.map(|odds| LesionOdds { lesion: probability(logit(odds.lesion, LESION_RANGE) + SHIFT_WITH_FLAIR), ..odds })
}

/// `outlined` is the outline network's probability, on the same grid.
pub fn from_t1(odds: &Volume<LesionOdds>, outlined: &Volume<f32>) -> Volume<LesionOdds> {
    let sure = Patch::of_likely(0..odds.data.len(), odds, SURE);
    // The outline network's share of the mean logit, and what is added to that.
    let (weight, shift) = match (!sure.voxels.is_empty()).then(|| sure.kind()) {
        Some(LesionKind::Tumour) => return around_tumour(odds),
        // The real strokes that taught the lesion network have rough masks, which are too wide.
        Some(LesionKind::Cavity) => (0.5, -0.4),
        _ => (1.0 / 3.0, 0.35),
    };
    let mut agreed = odds.zip(outlined, |odds, outlined| {
        let mean = logit(odds.lesion, LESION_RANGE).lerp(logit(outlined, OUTLINE_RANGE), weight);
        LesionOdds { lesion: probability(mean + shift), ..odds }
    });
    let dark = outlined.map(|outlined| outlined > SUSPECT).components();
    let cores: Vec<Patch> =
        dark.iter().map(|voxels| Patch::of_likely(voxels.iter().copied(), &agreed, ABNORMAL)).collect();
    // Plaques come in numbers, so one that is sure vouches for those that are likely.
    let has_plaques = cores.iter().any(|core| core.is_plaque() && core.highest >= SURE);
    // Of a plaque or a cavity, which are dark, the outline network knows best how far it reaches.
    for (voxels, core) in dark.into_iter().zip(cores) {
        let kind = core.kind();
        let is_plaque = core.is_plaque();
        let least = if is_plaque && has_plaques { LIKELY } else { SURE };
        if core.highest < least || kind == LesionKind::Tumour {
            continue;
        }
        for index in voxels {
            let outlined = outlined.data[index];
            // The paler rim of a cavity may be gliosis.
            let share = if is_plaque { 1.0 } else { ramp(outlined, ABNORMAL, 1.0) };
            let odds = &mut agreed.data[index];
            odds.lesion = odds.lesion.max(outlined);
            odds.kinds = odds.kinds.scaled(1.0 - share);
            odds.kinds.add_scaled(&kind.shares(), share);
        }
    }
    agreed
}

/// The outline network misses what is pale in a tumour, and marks the healthy tracts that it has pushed aside, so it has
/// no say. What is doubtful counts beside the sure part, and not further off, where the brain is only deformed.
fn around_tumour(odds: &Volume<LesionOdds>) -> Volume<LesionOdds> {
    const REACH_MM: f32 = 14.0;
    /// Added to the logit, in the sure part and from that distance on.
    const SHIFTS: [f32; 2] = [1.6, -1.2];
    let distances = odds.map(|odds| odds.lesion >= SURE).distance_mm(REACH_MM);
    odds.zip(&distances, |odds, distance_mm| {
        let shift = SHIFTS[0].lerp(SHIFTS[1], (distance_mm / REACH_MM).min(1.0).powi(2));
        LesionOdds { lesion: probability(logit(odds.lesion, LESION_RANGE) + shift), ..odds }
    })
}

fn logit(probability: f32, [least, most]: [f32; 2]) -> f32 {
    let probability = probability.clamp(least, most);
    (probability / (1.0 - probability)).ln()
}

fn probability(logit: f32) -> f32 {
    (1.0 + (-logit).exp()).recip()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::Grid;

    #[test]
    fn only_a_sure_plaque_or_cavity_grows_to_what_the_outline_network_marks() {
        let grid = Grid::centred([21; 3], 2.0);
        let within = |radius_mm: f64, voxel| grid.world(voxel).length() < radius_mm;
        let outlined = Volume::from_fn(grid, |_, voxel| if within(12.0, voxel) { 0.95 } else { 0.0 });
        let count = |core: f32, kind: LesionKind| {
            let odds =
                |_, voxel| LesionOdds { lesion: if within(5.0, voxel) { core } else { 1e-3 }, kinds: kind.shares() };
            from_t1(&Volume::from_fn(grid, odds), &outlined).map(|odds| odds.lesion >= ABNORMAL).count()
        };
        let ball = |radius_mm| Volume::from_fn(grid, |_, voxel| within(radius_mm, voxel)).count();
        assert_eq!(count(0.95, LesionKind::Plaque), ball(12.0));
        assert_eq!(count(0.95, LesionKind::Cavity), ball(12.0));
        assert_eq!(count(0.95, LesionKind::Tumour), ball(5.0));
        assert_eq!(count(0.01, LesionKind::Plaque), 0);
    }

    #[test]
    fn what_is_doubtful_joins_a_sure_tumour_only_nearby_whatever_the_outline_network_says() {
        let grid = Grid::centred([41, 5, 5], 2.0);
        let odds = Volume::from_fn(grid, |_, voxel| {
            let lesion = if voxel.x < 10.0 { 0.99 } else { 0.3 };
            LesionOdds { lesion, kinds: LesionKind::Tumour.shares() }
        });
        for outlined in [0.0, 0.95] {
            let agreed = from_t1(&odds, &Volume::filled(grid, outlined));
            assert_eq!([11, 30].map(|x| agreed.data[x].lesion >= ABNORMAL), [true, false]);
        }
    }

    #[test]
    fn a_sure_plaque_vouches_for_a_likely_one() {
        let grid = Grid::centred([21, 5, 5], 2.0);
        let x_of = |voxel| grid.world(voxel).x;
        let outlined = Volume::from_fn(grid, |_, voxel| if x_of(voxel).abs() > 5.0 { 0.95 } else { 0.0 });
        let on_the_right = |left: f32| {
            let odds = |_, voxel| {
                let lesion = if x_of(voxel) < 0.0 { left } else { 0.4 };
                LesionOdds { lesion, kinds: LesionKind::Plaque.shares() }
            };
            from_t1(&Volume::from_fn(grid, odds), &outlined).data[20].lesion
        };
        assert_eq!(on_the_right(0.95), 0.95);
        assert!((LIKELY..SURE).contains(&on_the_right(0.4)));
    }
}
