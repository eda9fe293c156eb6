//! What a lesion does to diffusion. No patient's diffusion scan taught the model, so this is a rule and not learned.

use std::sync::Arc;

use glam::FloatExt;

use crate::diffusion::WATER_DIFFUSIVITY;
use crate::register::{Anatomy, FLUID, GREY};
use crate::tissue::{ABNORMAL, SUSPECT};
use crate::volume::{Field, Support, ramp};

/// A share of a voxel's value gives way to isotropic diffusion.
#[derive(Clone, Copy)]
pub struct Damage {
    pub share: f32,
    /// In mm²/s.
    pub diffusivity: f32,
}

/// Damage fades in over this span of abnormality.
const ONSET: [f32; 2] = [SUSPECT, 0.6];
/// A small or faint lesion, such as a plaque, keeps about half of its anisotropy.
const MILD: f32 = 0.5;
/// The inside of any other keeps too little for a streamline, even in the corpus callosum.
const SEVERE: f32 = 0.94;
/// From the T1w's level to the mean diffusivity: a cavity, gliosis, oedema, and a plaque or solid tumour.
const DIFFUSIVITIES: [(f32, f32); 4] =
    [(FLUID + 0.05, WATER_DIFFUSIVITY), (0.6, 1.75e-3), (GREY, 1.4e-3), (0.95, 1.15e-3)];

/// On the anatomy's grid, wherever there is any.
pub fn damage(anatomy: &Anatomy) -> Option<Arc<Field<Damage>>> {
    let abnormality = anatomy.abnormality.as_ref()?;
    let touched = abnormality.map(|value| value > SUSPECT + 1e-3);
    let bounds = touched.bounds(6)?;
    // Outside the brain counts as lesion, or one at the surface would seem thin there.
    let lesion = abnormality.zip(&anatomy.mask, |value, inside| [f32::from(value >= ABNORMAL), f32::from(inside)]);
    let nearby = lesion.resampled_nearest(bounds, [0.0; 2]).blurred_mm(2.0);
    let t1 = anatomy.t1.resampled_nearest(bounds, FLUID).blurred_mm(0.7);
    let bounds_from_voxel = bounds.voxel_from(&touched.grid);
    let at = |index: usize, voxel| {
        let (value, place) = (abnormality.data[index], bounds_from_voxel.transform_point3(voxel));
        let ([lesion, brain], level) = (nearby.sample_clamped(place), t1.sample_clamped(place));
        let thick = ramp(lesion / brain.max(1e-3), 0.4, 0.7);
        let plain_to_see = ramp(level, 0.92, 0.8).max(ramp(value, 0.85, 0.97));
        let share = ramp(value, ONSET[0], ONSET[1]) * MILD.lerp(SEVERE, thick * plain_to_see);
        Damage { share, diffusivity: diffusivity_at_level(level) }
    };
    Some(Arc::new(Field::from_fn(Support::new(&touched), at)))
}

fn diffusivity_at_level(level: f32) -> f32 {
    DIFFUSIVITIES
        .windows(2)
        .fold(DIFFUSIVITIES[0].1, |so_far, pair| so_far.lerp(pair[1].1, ramp(level, pair[0].0, pair[1].0)))
}
