//! The chance of a fibre along each direction, where its logarithm is a series of order 4.

use std::array::from_fn;
use std::sync::LazyLock;

use glam::Vec3;

use super::features::along;
use crate::diffusion::{Fan, LogOdf, Peak, sh};
use crate::vectors::{LANES, Lanes, decay, vectorised};
use crate::volume::{Channels, ramp};

const GROUPS: usize = 6;

/// A value for each direction of the [`Sphere`].
type Samples = [Lanes; GROUPS];

struct Sphere {
    directions: [Fan; GROUPS],
    /// Each term at every direction.
    terms: [Samples; LogOdf::COUNT],
}

static SPHERE: LazyLock<Sphere> = LazyLock::new(|| {
    let directions = sh::hemisphere(GROUPS * LANES);
    let direction = |group: usize, lane: usize| directions[group * LANES + lane];
    let samples = |term: usize| from_fn(|group| Lanes(from_fn(|lane| along(direction(group, lane)).0[term])));
    Sphere { directions: from_fn(|group| Fan::from_fn(|lane| direction(group, lane).into())), terms: from_fn(samples) }
});

/// They sum to 1.
pub struct Chances(Samples);

impl Chances {
    /// The softmax of the series over a fixed set of directions.
    pub fn of(logarithm: &LogOdf) -> Self {
        vectorised(
            #[inline(always)]
            || {
                let mut odds = [Lanes::splat(0.0); GROUPS];
                for (term, &weight) in SPHERE.terms.iter().zip(&logarithm.0) {
                    for (log, &term) in odds.iter_mut().zip(term) {
                        *log = *log + term * weight;
                    }
                }
                let highest = highest(&odds);
                let mut total = Lanes::splat(0.0);
                for odds in &mut odds {
                    *odds = (*odds - highest).map(decay);
                    total = total + *odds;
                }
                let scale = total.sum().recip();
                for odds in &mut odds {
                    *odds = *odds * scale;
                }
                Self(odds)
            },
        )
    }

    /// The expected harmonics of a fibre's direction, which is the slope of the normaliser's logarithm.
    pub fn mean_harmonics(&self) -> LogOdf {
        let mean = |term: &Samples| term.iter().zip(&self.0).map(|(&term, &chances)| (term * chances).sum()).sum();
        LogOdf(SPHERE.terms.each_ref().map(mean))
    }

    /// With none left near an axis.
    pub fn away_from(&self, axis: Vec3) -> Self {
        /// cos 50°.
        const NEAREST: f32 = 0.64;
        self.weighted(axis, |cosine| f32::from(cosine.abs() < NEAREST))
    }

    /// The best guess, between the samples, by mean shift from the likeliest.
    pub fn likeliest(&self) -> Vec3 {
        vectorised(
            #[inline(always)]
            || {
                let mut axis = Vec3::Z;
                let highest = highest(&self.0);
                for (fan, chances) in SPHERE.directions.iter().zip(&self.0) {
                    if let Some(lane) = chances.position_of(highest) {
                        axis = fan.get(lane).into();
                    }
                }
                for _ in 0..3 {
                    let [mut x, mut y, mut z] = [Lanes::splat(0.0); 3];
                    for (fan, &chances) in SPHERE.directions.iter().zip(&self.0) {
                        // An odd power, the eleventh, turns each sample to the axis's own side.
                        let cosines = fan.cosines(axis);
                        let squares = cosines * cosines;
                        let fourths = squares * squares;
                        let pulls = chances * (fourths * fourths) * (squares * cosines);
                        x = x + fan.x * pulls;
                        y = y + fan.y * pulls;
                        z = z + fan.z * pulls;
                    }
                    axis = Vec3::new(x.sum(), y.sum(), z.sum()).normalize_or(axis);
                }
                axis
            },
        )
    }

    /// The chance that the fibre is close enough to an axis to count as found.
    pub fn near(&self, axis: Vec3) -> f32 {
        /// Of the cosine: a soft edge hides where the samples lie.
        const EDGE: f32 = 0.06;
        let least = Peak::SAME_FIBRE_DEGREES.to_radians().cos();
        let inside = self.weighted(axis, |cosine| ramp(cosine.abs(), least - EDGE, least + EDGE));
        inside.0.into_iter().map(Lanes::sum).sum()
    }

    /// Each times a weight, by its direction's cosine with an axis.
    fn weighted(&self, axis: Vec3, weight: impl Fn(f32) -> f32 + Copy) -> Self {
        vectorised(
            #[inline(always)]
            || {
                let mut chances = self.0;
                for (chances, fan) in chances.iter_mut().zip(&SPHERE.directions) {
                    *chances = *chances * fan.cosines(axis).map(weight);
                }
                Self(chances)
            },
        )
    }
}

#[inline(always)]
fn highest(samples: &Samples) -> f32 {
    let mut highest = samples[0];
    for &lanes in &samples[1..] {
        highest = highest.max(lanes);
    }
    highest.highest()
}
