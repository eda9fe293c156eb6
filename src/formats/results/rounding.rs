//! Rounding predictions for storage, so that every tensor stays positive definite and every ODF a density.

use std::f32::consts::{FRAC_2_SQRT_PI, PI};
use std::ops::Range;

use crate::diffusion::{Manifold, Odf, Tensor};
use crate::vectors::{nearest_whole, vectorised};

/// An ODF is stored as whole numbers, of which its first term is 8192. That term is 1/√(4π), and no other is twice as large.
pub const ODF_STEPS_PER_UNIT: f32 = 8192.0 * 4.0 / FRAC_2_SQRT_PI;
/// All but the sharpest ODFs take only every sixteenth of those, which packs far smaller.
const COARSE_STEPS_PER_UNIT: f32 = ODF_STEPS_PER_UNIT / 16.0;

/// To the nearest step.
#[inline(always)]
pub fn rounded(value: f32, steps_per_unit: f32) -> f32 {
    nearest_whole(value * steps_per_unit) * steps_per_unit.recip()
}

/// Readies ODFs for [`ODF_STEPS_PER_UNIT`]. `values` are some of their terms, term after term, and `are_blunt` says which
/// ODFs [`is_blunt`] holds for.
pub fn round_odfs(are_blunt: &[bool], terms: Range<usize>, values: &mut [f32]) {
    // A sharp one gives a quarter of a percent to the uniform density, which lifts it clear of the rounding.
    let kept = 1.0 - 4.0 * PI * worst_error(ODF_STEPS_PER_UNIT);
    for (_, values) in terms.zip(values.chunks_mut(are_blunt.len())).filter(|(term, _)| *term > 0) {
        vectorised(
            #[inline(always)]
            move || {
                for (value, &is_blunt) in values.iter_mut().zip(are_blunt) {
                    *value = if is_blunt { rounded(*value, COARSE_STEPS_PER_UNIT) } else { *value * kept };
                }
            },
        );
    }
}

/// To about a thousandth of tissue's diffusivity, unless it is too thin for that.
pub fn rounded_tensor(tensor: &Tensor) -> Tensor {
    const STEPS_PER_UNIT: f32 = (1 << 20) as f32;
    let rounded = Tensor(tensor.0.map(|value| rounded(value, STEPS_PER_UNIT)));
    // With a margin, so that it stays positive definite in any axes.
    let mut thinner = rounded;
    thinner.0[..3].iter_mut().for_each(|diagonal| *diagonal -= STEPS_PER_UNIT.recip());
    if thinner.is_valid() { rounded } else { *tensor }
}

/// Whether an ODF is so far above zero in every direction that the coarse steps cannot reach it.
pub fn is_blunt(odf: &Odf) -> bool {
    let reach = |terms: &[f32]| highest(terms.len()) * terms.iter().map(|term| term * term).sum::<f32>().sqrt();
    let lowest_root = highest(1) * odf.0[0] - reach(&odf.0[1..6]) - reach(&odf.0[6..]);
    lowest_root > worst_error(COARSE_STEPS_PER_UNIT).sqrt()
}

/// The most that rounding its 44 further terms can move a density.
fn worst_error(steps_per_unit: f32) -> f32 {
    highest(44) * 44.0_f32.sqrt() * 0.5 / steps_per_unit
}

/// By the addition theorem, `count` terms of unit norm sum to no more than this anywhere.
fn highest(count: usize) -> f32 {
    (count as f32 / (4.0 * PI)).sqrt()
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Density, LogDomain, LogOdf, sh};
    use crate::volume::Channels;

    #[test]
    fn what_is_rounded_stays_valid_however_sharp_it_is() {
        let mut blunt_odfs = 0;
        let axes = sh::hemisphere(200);
        for (index, &axis) in axes.iter().enumerate() {
            let thin = Tensor::prolate(axis, 2e-3, 1e-8 * 1.05_f32.powi(index as i32));
            assert!(rounded_tensor(&thin).is_valid(), "{thin:?}");

            let shape = Tensor::prolate(axis, 2e-3, 2e-4).log().quadratic_part();
            let odf = LogOdf::from_quadratic(0.003 * index as f32 * shape).exp();
            let exact = odf.density().0;
            let mut terms = exact;
            round_odfs(&[is_blunt(&odf)], 0..45, &mut terms);
            let stored = terms.map(|term| rounded(term, ODF_STEPS_PER_UNIT));
            assert!(Density(stored).is_valid(), "{odf:?}");
            assert!((stored[0] - exact[0]).abs() < 1e-6);
            assert!(stored.distance_to(&exact) < 2e-3);
            blunt_odfs += usize::from(is_blunt(&odf));
        }
        assert!((10..axes.len() - 10).contains(&blunt_odfs), "{blunt_odfs}");
        let usual = Tensor::prolate(Vec3::new(0.6, 0.0, 0.8), 1.7e-3, 3e-4);
        assert_ne!(rounded_tensor(&usual), usual);
    }
}
