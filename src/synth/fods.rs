//! Synthetic FODs. A mean of FODs is too round to show a crossing, so the fibres are named first and drawn afterwards.

use std::f32::consts::PI;

use rayon::prelude::*;

use super::{CueMap, Guide};
use crate::diffusion::{Fod, Odf, Peaks};
use crate::fibres::{FibreDecoder, Guess};
use crate::volume::{Channels, Field};

/// On the support of `odfs`, which the guide's network predicted.
pub fn fods(guide: Guide, odfs: &Field<Odf>, decoder: &FibreDecoder) -> Field<Fod> {
    let amounts = guide.fibre_amounts().resampled_onto(odfs.support.clone());
    let shapes = {
        let cues = CueMap::new(&guide, odfs);
        let shape = |index, _| cues.at(index).map_or(Fod::ZERO, |cues| drawn(&decoder.guess(&cues), decoder.threshold));
        Field::from_fn(guide.support.clone(), shape)
    };
    // The FODs are the largest thing that a synthesis holds, and need the guide's room.
    drop(guide);
    let mut fods = shapes.resampled_onto(odfs.support.clone());
    fods.values.par_iter_mut().zip(amounts.values).for_each(|(fod, amount)| {
        let scaled = fod.scaled(amount);
        *fod = if scaled.norm().is_normal() { scaled.rounded() } else { Fod::ZERO };
    });
    fods
}

/// With an integral of 1, as in white matter. What the lobes do not hold is spread evenly, as fibres fan out.
fn drawn(guess: &Guess, threshold: f32) -> Fod {
    const HIGHEST_SECOND: f32 = 0.9;
    const LEAST_IN_LOBES: f32 = 0.4;
    let second = (Peaks::MAIN_SHARE * guess.evidence / threshold).min(HIGHEST_SECOND);
    let in_lobes = (guess.height / Fod::LOBE_HEIGHT).clamp(LEAST_IN_LOBES, 1.0);
    let even = (1.0 - in_lobes) / (4.0 * PI);
    // The even part lifts both peaks, and must not lift the second past its share.
    let lift = even / Fod::LOBE_HEIGHT;
    let first_share = ((in_lobes + (1.0 - second) * lift) / (1.0 + second)).min(in_lobes);
    let mut fod = Fod::of_fibres(&[(guess.first, first_share), (guess.second, in_lobes - first_share)]);
    fod.0[0] = (4.0 * PI).sqrt().recip();
    fod
}
