//! What age does to a brain without making it abnormal: larger ventricles, wider sulci, and more fluid around it.

use glam::{Vec3, Vec4};
use rand::RngExt;

use super::head::{REACH_MM, Surroundings};
use super::noise::{Random, sometimes};
use crate::volume::ramp;

/// How far one brain has aged. The default is not at all.
#[derive(Clone, Copy, Default)]
pub struct Ageing {
    /// How far the ventricles' walls have moved. 8 mm makes about 150 mL.
    ventricles_mm: f32,
    /// The share by which that is larger on the right.
    asymmetry: f32,
    sulci_mm: f32,
    /// How far the cortex has drawn back from the skull.
    shrinkage_mm: f32,
}

/// What has become of one point.
pub struct Aged {
    /// From the point to where its tissue was in youth.
    pub offset: Vec3,
    pub to_ventricle_mm: f32,
    /// The share that is new ventricle.
    pub ventricle: f32,
    /// The share that is new fluid of any kind.
    pub fluid: f32,
    /// Multiplies the fluid that was there, since stretching a thin sulcus would leave it grey.
    pub fluid_gain: f32,
}

impl Ageing {
    /// A little under half are not aged at all.
    pub fn random(random: &mut Random) -> Self {
        let age: f32 = if random.random_bool(0.55) { random.random() } else { 0.0 };
        Self {
            ventricles_mm: 9.0 * age * random.random::<f32>(),
            asymmetry: random.random_range(-0.3..0.3),
            sulci_mm: age * random.random_range(0.0..3.0),
            shrinkage_mm: age * sometimes(0.7, 5.0, random),
        }
    }

    /// `unevenness` is smooth noise, and `loss_mm` is what lesions nearby add to the ventricles' growth.
    pub fn at(&self, point: Vec3, place: &Surroundings, unevenness: Vec4, loss_mm: f32) -> Aged {
        const SHRINKAGE_REACH_MM: f32 = 18.0;
        const SEPTUM_MM: f32 = 1.5;
        let uneven = |noise: f32| (1.0 + 0.35 * noise).max(0.0);
        let side = 1.0 + self.asymmetry * (point.x / 8.0).clamp(-1.0, 1.0);
        let growth = (self.ventricles_mm * side + loss_mm) * uneven(0.6 * unevenness.x);
        let growth = growth.min(0.4 * REACH_MM) * ramp(place.depth_mm, 2.0, 16.0);
        // Fluid gathers over the top of the brain, far more than under it.
        let shrinkage = self.shrinkage_mm * uneven(unevenness.y) * (0.3 + 0.7 * ramp(point.z, -20.0, 30.0));
        let inside = ramp(place.depth_mm, -0.5, 0.5);
        let widening = self.sulci_mm * uneven(unevenness.z) * ramp(place.depth_mm, shrinkage, shrinkage + 4.0);

        let ventricle = new_space(place.to_ventricle_mm, growth) * ramp(point.x.abs(), 0.0, 2.0 * SEPTUM_MM);
        Aged {
            offset: place.towards_ventricle * pushed(place.to_ventricle_mm, growth, REACH_MM)
                + place.outwards * pushed(place.depth_mm.max(0.0), shrinkage, SHRINKAGE_REACH_MM)
                + place.towards_sulcus * widening,
            to_ventricle_mm: (place.to_ventricle_mm - growth).max(0.0),
            ventricle,
            fluid: ventricle.max(inside * new_space(place.depth_mm, shrinkage)),
            fluid_gain: 1.0 + 0.5 * widening,
        }
    }
}

/// 1 where a surface that has moved by `growth_mm` has passed a point that was `distance_mm` from it.
fn new_space(distance_mm: f32, growth_mm: f32) -> f32 {
    ramp(growth_mm - distance_mm, -0.6, 0.6) * ramp(growth_mm, 0.0, 1.0)
}

/// How far tissue was pushed by that surface. It is squeezed evenly, and not moved at all beyond `reach_mm`.
fn pushed(distance_mm: f32, growth_mm: f32, reach_mm: f32) -> f32 {
    distance_mm.min(growth_mm * ramp(distance_mm, reach_mm, growth_mm))
}
