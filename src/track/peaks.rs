//! Peaks as something to follow.

use glam::Vec3;

use crate::diffusion::Fod;
use crate::volume::MaskedVolume;
use crate::volume::statistics::quantile;

/// A narrow lobe along each peak, so that peaks are interpolated and chosen among as a FOD's are. Tools scale their
/// peaks differently, so the strongest tenth are taken to be as high as a FOD is in deep white matter.
pub fn lobes_along<const N: usize>(peaks: &MaskedVolume<[Vec3; N]>) -> MaskedVolume<Fod> {
    const DEEP_AMPLITUDE: f32 = 0.8;
    let highest = |peaks: &[Vec3; N]| peaks.iter().map(|peak| peak.length()).fold(0.0, f32::max);
    let deep = quantile(peaks.values.iter().map(highest).collect(), 0.9);
    let share_per_length = DEEP_AMPLITUDE / Fod::LOBE_HEIGHT / deep;
    peaks.map(|peaks| {
        let present = peaks.iter().filter(|peak| peak.length_recip().is_normal());
        Fod::of_fibres(&Vec::from_iter(present.map(|&peak| (peak, share_per_length * peak.length()))))
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::{Grid, MaskIndex, Volume};

    #[test]
    fn lobes_peak_where_the_peaks_were_at_any_scale() {
        let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([2; 3], 2.0), true));
        let directions = [Vec3::new(0.6, 0.0, 0.8), Vec3::new(-0.28, 0.0, 0.96)];
        for scale in [0.01, 300.0] {
            let peaks = [scale * directions[0], Vec3::ZERO, 0.7 * scale * directions[1]];
            let found = lobes_along(&MaskedVolume::from_fn(mask_index.clone(), |_, _| peaks)).values[0].peaks();
            assert_eq!(found.len(), 2);
            for (found, direction) in found.iter().zip(directions) {
                assert!(found.direction.dot(direction).abs() > 3.0_f32.to_radians().cos(), "{found:?}");
            }
        }
    }
}
