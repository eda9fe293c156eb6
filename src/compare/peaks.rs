//! Scoring FODs by their peaks: whether crossings are found, and whether others are made up.

use rayon::prelude::*;
use serde::Serialize;

use super::figure;
use crate::diffusion::{Fod, Peak, Peaks};
use crate::volume::MaskedVolume;

/// Over the voxels where the reference has fibres. A share is `None` where there is nothing to count.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct PeakScores {
    /// The voxels whose two highest peaks are more than 45° apart.
    pub crossings: usize,
    /// The share of those in which each of the two has a peak of its own within 25°.
    pub both_found: Option<f64>,
    /// The voxels with one peak.
    pub single_fibres: usize,
    /// The share of those in which that one has a peak within 25°.
    pub single_found: Option<f64>,
    /// The share of those that are given a second peak.
    pub false_second_peak: Option<f64>,
}

enum Verdict {
    Crossing { found: bool },
    Single { found: bool, extra: bool },
}

impl PeakScores {
    /// Both lie on one grid.
    pub fn new(reference: &MaskedVolume<Fod>, other: &MaskedVolume<Fod>) -> Self {
        let judge = |(&index, truth): (&u32, &Fod)| {
            let guess = other.get(index as usize).filter(|_| truth.is_fibrous())?;
            Verdict::of(&truth.main_peaks(), &guess.main_peaks())
        };
        let verdicts: Vec<_> =
            reference.mask_index.indices().par_iter().zip(&reference.values).filter_map(judge).collect();
        let count = |kind: fn(&&Verdict) -> bool| verdicts.iter().filter(kind).count();
        let crossings = count(|verdict| matches!(verdict, Verdict::Crossing { .. }));
        let single_fibres = verdicts.len() - crossings;
        let share = |part: usize, whole: usize| (whole > 0).then(|| part as f64 / whole as f64);
        Self {
            crossings,
            both_found: share(count(|verdict| matches!(verdict, Verdict::Crossing { found: true })), crossings),
            single_fibres,
            single_found: share(count(|verdict| matches!(verdict, Verdict::Single { found: true, .. })), single_fibres),
            false_second_peak: share(
                count(|verdict| matches!(verdict, Verdict::Single { extra: true, .. })),
                single_fibres,
            ),
        }
    }

    /// As lines of text, in columns.
    pub fn table(&self) -> String {
        let row = |label: &str, voxels: usize, share| format!("{label:<30}{voxels:>9}{:>9}\n", figure(share, 4));
        [
            format!("{:<30}{:>9}{:>9}\n", "FOD peaks", "voxels", "share"),
            row("Crossings: both fibres found", self.crossings, self.both_found),
            row("Single fibres: found", self.single_fibres, self.single_found),
            row("Single fibres: a false second", self.single_fibres, self.false_second_peak),
        ]
        .concat()
    }
}

impl Verdict {
    /// `None` where the truth is neither one fibre nor a clear crossing.
    fn of(truth: &Peaks, guess: &[Peak]) -> Option<Self> {
        let matches = |fibre: &Peak, peak: &Peak| fibre.degrees_from(peak) <= Peak::SAME_FIBRE_DEGREES;
        let match_of = |fibre, taken| (0..guess.len()).find(|&i| Some(i) != taken && matches(fibre, &guess[i]));
        let in_turn = |first, second| match_of(first, None).and_then(|taken| match_of(second, Some(taken))).is_some();
        if let [only] = &truth[..] {
            return Some(Self::Single { found: match_of(only, None).is_some(), extra: guess.len() > 1 });
        }
        let [first, second] = truth.crossing()?;
        Some(Self::Crossing { found: in_turn(first, second) || in_turn(second, first) })
    }
}

#[cfg(test)]
mod tests {
    use glam::{Quat, Vec3};

    use super::*;
    use crate::volume::{Grid, MaskIndex, Volume};

    #[test]
    fn crossings_need_both_fibres_and_single_fibres_no_second() {
        let turned = |degrees: f32| Quat::from_rotation_z(degrees.to_radians()) * Vec3::X;
        let one = |degrees| Fod::of_fibres(&[(turned(degrees), 1.0)]);
        let two = |first, second| Fod::of_fibres(&[(turned(first), 0.55), (turned(second), 0.45)]);
        let (truth, guess): (Vec<_>, Vec<_>) = [
            (two(0.0, 90.0), two(100.0, 20.0)),
            (two(0.0, 90.0), two(0.0, 60.0)),
            (two(0.0, 90.0), one(0.0)),
            (two(0.0, 90.0), Fod::ZERO),
            (one(0.0), one(10.0)),
            (one(0.0), two(30.0, 120.0)),
            (Fod::ZERO, two(0.0, 90.0)),
        ]
        .into_iter()
        .unzip();
        let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([truth.len(), 1, 1], 2.0), true));
        let [truth, guess] = [truth, guess].map(|values| MaskedVolume { mask_index: mask_index.clone(), values });
        let expected = PeakScores {
            crossings: 4,
            both_found: Some(0.25),
            single_fibres: 2,
            single_found: Some(0.5),
            false_second_peak: Some(0.5),
        };
        assert_eq!(PeakScores::new(&truth, &guess), expected);
    }
}
