//! What a lesion does to diffusion. No patient's diffusion scan taught the model, so this is a rule and not learned.
//!
//! The networks predict the white matter that would be there without the lesion. Each kind then keeps its own part of that.

use std::sync::Arc;

use glam::FloatExt;

use crate::diffusion::{Domain, LesionKind, TissueFractions, WATER_DIFFUSIVITY};
use crate::register::{Anatomy, FLUID, GREY};
use crate::tissue::SUSPECT;
use crate::volume::{Channels, MaskIndex, MaskedVolume, Volume, ramp};

/// The lesion in one voxel.
#[derive(Clone, Copy)]
pub struct Damage {
    /// How much of the voxel it takes.
    pub share: f32,
    pub kind: LesionKind,
    /// The T1w, on the template's scale.
    level: f32,
}

/// Damage fades in over this span of abnormality.
const ONSET: [f32; 2] = [SUSPECT, 0.6];

impl Damage {
    /// On the anatomy's grid, wherever there is any.
    pub fn of(anatomy: &Anatomy) -> Option<Arc<MaskedVolume<Self>>> {
        let abnormality = anatomy.abnormality.as_ref()?;
        let touched = abnormality.map(|value| value > SUSPECT + 1e-3);
        let bounds = touched.bounds(3)?;
        let t1 = anatomy.t1.resampled_nearest(bounds, FLUID).blurred_mm(0.7);
        let bounds_from_voxel = bounds.voxel_from(&touched.grid);
        let at = |index: usize, voxel| Self {
            share: ramp(abnormality.data[index], ONSET[0], ONSET[1]),
            kind: anatomy.kinds.as_ref().and_then(|kinds| kinds.data[index]).unwrap_or(LesionKind::Unclassified),
            level: t1.sample_clamped(bounds_from_voxel.transform_point3(voxel)),
        };
        Some(Arc::new(MaskedVolume::from_fn(MaskIndex::new(&touched), at)))
    }

    /// How far the voxel is to be read as white matter, whatever its T1w shows. What is as dark as fluid is not.
    pub fn healing(&self) -> f32 {
        let has_directions = !matches!(self.kind, LesionKind::Cavity | LesionKind::Unclassified);
        f32::from(has_directions) * self.share * ramp(self.level, 0.38, 0.52)
    }

    /// Changes a healthy value into the lesion's.
    pub fn apply<V: Channels>(&self, domain: Domain, healthy: V) -> V {
        let mut lesion = healthy;
        domain.reshape(lesion.channels_mut(), |fa| self.fa(fa), self.diffusivity());
        let mut value = healthy.scaled(1.0 - self.share);
        value.add_scaled(&lesion, self.share);
        value
    }

    /// The share of the fibres that are left for a streamline to follow.
    pub fn spared(&self) -> f32 {
        let inside = match self.kind {
            LesionKind::Oedema => 0.7,
            LesionKind::Plaque => 0.8,
            _ => 0.0,
        };
        1.0.lerp(inside, self.share)
    }

    /// From 0 to 1: how little is known of its direction.
    pub fn doubt(&self) -> f32 {
        self.share * if self.kind.cuts_fibres() { 1.0 } else { 0.4 }
    }

    /// From the healthy FA.
    fn fa(&self, healthy: f32) -> f32 {
        match self.kind {
            LesionKind::Plaque => 0.62 * healthy,
            LesionKind::Oedema => 0.08 + 0.3 * healthy,
            LesionKind::Tumour => 0.1 + 0.12 * healthy,
            LesionKind::Necrosis => 0.07 + 0.08 * healthy,
            // Too little for a streamline, even in the corpus callosum.
            LesionKind::Cavity | LesionKind::Unclassified => 0.05 * healthy,
        }
    }

    /// In mm²/s: the darker the T1w, the more water. `None` where nothing shows, since a fresh stroke lowers it.
    fn diffusivity(&self) -> Option<f32> {
        let when_bright = match self.kind {
            LesionKind::Unclassified => return None,
            LesionKind::Plaque => 0.8e-3,
            LesionKind::Oedema => 0.95e-3,
            LesionKind::Tumour | LesionKind::Cavity => 1.15e-3,
            LesionKind::Necrosis => 1.35e-3,
        };
        let steps = [(FLUID + 0.05, WATER_DIFFUSIVITY), (0.6, 1.75e-3), (GREY, 1.4e-3), (0.97, when_bright)];
        let next = |so_far: f32, pair: &[(f32, f32)]| so_far.lerp(pair[1].1, ramp(self.level, pair[0].0, pair[1].0));
        Some(steps.windows(2).fold(WATER_DIFFUSIVITY, next))
    }
}

/// A map of the anatomy, with `white` wherever a lesion that passes the test hides white matter.
pub fn healed<T: Channels>(
    map: &Volume<T>,
    white: T,
    damage: &MaskedVolume<Damage>,
    test: fn(LesionKind) -> bool,
) -> Volume<T> {
    Volume::from_fn(map.grid, |index, _| {
        let healing = damage.get(index).filter(|damage| test(damage.kind)).map_or(0.0, Damage::healing);
        let mut value = map.data[index].scaled(1.0 - healing);
        value.add_scaled(&white, healing);
        value
    })
}

/// Nothing but white matter, as a lesion is first read.
pub const WHITE_MATTER: TissueFractions = TissueFractions { fluid: 0.0, grey: 0.0, white: 1.0 };
