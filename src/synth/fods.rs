//! Synthetic FODs. A mean of FODs is too round to show a crossing, so the fibres are named first and drawn afterwards.

use std::f32::consts::PI;
use std::sync::Arc;

use super::FeatureMap;
use crate::diffusion::{Fod, Fods, Peaks};
use crate::fibres::{FibreDecoder, Guess};
use crate::volume::{Channels, MaskIndex, MaskedVolume};

/// For the voxels of `output`.
pub fn decoded_fods(features: &FeatureMap, decoder: &FibreDecoder, output: Arc<MaskIndex>) -> Fods {
    let shape = |index, _| {
        let shape = features.at(index).map(|features| drawn(&decoder.guess(&features), decoder.threshold));
        shape.filter(|shape| shape.norm().is_finite()).unwrap_or(Fod::ZERO)
    };
    let shapes = MaskedVolume::from_fn(features.brain(), shape).into();
    Fods::Compact { shapes, amounts: features.network_inputs.fibre_amounts().resampled_onto(output).into() }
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
