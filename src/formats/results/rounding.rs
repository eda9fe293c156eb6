//! Rounding predictions for storage, so that every tensor stays positive definite and every ODF a density.

use std::f32::consts::PI;
use std::ops::Range;

use crate::diffusion::{Manifold, Odf, Tensor};
use crate::vectors::nearest_whole;

/// How one image is rounded.
#[derive(Clone, Copy)]
pub struct Rounding<'a> {
    pub steps_per_unit: f32,
    /// For ODFs: whether each slot may be rounded. Their first term, which is the integral, never is.
    pub allowed: Option<&'a [bool]>,
}

impl Rounding<'_> {
    /// Rounds the values of some slots in some frames, which lie frame after frame.
    pub fn apply(&self, slots: Range<usize>, frames: Range<usize>, values: &mut [f32]) {
        let rounded = |value: f32| nearest_whole(value * self.steps_per_unit) / self.steps_per_unit;
        for (frame, values) in frames.zip(values.chunks_mut(slots.len())) {
            match self.allowed {
                None => values.iter_mut().for_each(|value| *value = rounded(*value)),
                Some(_) if frame == 0 => {}
                Some(allowed) => {
                    for (value, &is_allowed) in values.iter_mut().zip(&allowed[slots.clone()]) {
                        *value = if is_allowed { rounded(*value) } else { *value };
                    }
                }
            }
        }
    }
}

/// To about a thousandth of tissue's diffusivity, unless it is too thin for that.
pub fn rounded_tensor(tensor: &Tensor) -> Tensor {
    const STEPS_PER_UNIT: f32 = (1 << 20) as f32;
    let rounded = Tensor(tensor.0.map(|value| nearest_whole(value * STEPS_PER_UNIT) / STEPS_PER_UNIT));
    // With a margin, so that it stays positive definite in any axes.
    let mut thinner = rounded;
    thinner.0[..3].iter_mut().for_each(|diagonal| *diagonal -= STEPS_PER_UNIT.recip());
    if thinner.is_valid() { rounded } else { *tensor }
}

/// Whether an ODF is so far above zero in every direction that no rounding of its 44 further terms can reach it.
pub fn can_be_rounded(odf: &Odf, steps_per_unit: f32) -> bool {
    // By the addition theorem, `count` terms of unit norm sum to no more than this anywhere.
    let highest = |count: usize| (count as f32 / (4.0 * PI)).sqrt();
    let reach = |terms: &[f32]| highest(terms.len()) * terms.iter().map(|term| term * term).sum::<f32>().sqrt();
    let lowest_root = highest(1) * odf.0[0] - reach(&odf.0[1..6]) - reach(&odf.0[6..]);
    let worst_error = highest(44) * 44.0_f32.sqrt() * 0.5 / steps_per_unit;
    lowest_root > worst_error.sqrt()
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Density, LogDomain, LogOdf, sh};

    #[test]
    fn what_is_rounded_stays_valid_however_sharp_it_is() {
        const STEPS: f32 = 2048.0;
        let mut rounded_odfs = 0;
        let axes = sh::hemisphere(200);
        for (index, &axis) in axes.iter().enumerate() {
            let thin = Tensor::prolate(axis, 2e-3, 1e-8 * 1.05_f32.powi(index as i32));
            assert!(rounded_tensor(&thin).is_valid(), "{thin:?}");

            let shape = Tensor::prolate(axis, 2e-3, 2e-4).log().quadratic_part();
            let odf = LogOdf::from_quadratic(0.003 * index as f32 * shape).exp();
            let allowed = [can_be_rounded(&odf, STEPS)];
            let mut terms = odf.density().0;
            Rounding { steps_per_unit: STEPS, allowed: Some(&allowed) }.apply(0..1, 0..45, &mut terms);
            assert!(Density(terms).is_valid(), "{odf:?}");
            assert_eq!(terms[0], odf.density().0[0]);
            rounded_odfs += usize::from(terms != odf.density().0);
        }
        assert!((10..axes.len() - 10).contains(&rounded_odfs), "{rounded_odfs}");
        let usual = Tensor::prolate(Vec3::new(0.6, 0.0, 0.8), 1.7e-3, 3e-4);
        assert_ne!(rounded_tensor(&usual), usual);
    }
}
