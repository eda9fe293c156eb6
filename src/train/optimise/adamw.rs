//! The one optimiser: AdamW (Loshchilov 2019), with a running average of the weights.
//!
//! It is written by hand because our weights are flat vectors and no Burn modules, and because its state must pass
//! between memory, a GPU and a checkpoint. The same formula serves one number in memory and a whole vector on a device.

use std::ops::{Add, Div, Mul, Sub};

use burn::tensor::Tensor;
use serde::{Deserialize, Serialize};

/// A longer gradient is scaled down to this.
pub const MAX_GRADIENT_NORM: f32 = 2.0;
/// Keeps Adam from dividing by zero.
const EPSILON: f32 = 1e-8;

/// How the learning rate changes over a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Schedule {
    Cosine,
    /// A tenth of the rate after `patience` validations with no gain.
    Plateau,
    /// Constant, then falling to zero over the second half.
    LinearDecay,
}

/// The optimiser's settings.
#[derive(Clone, Copy, Debug)]
pub struct AdamW {
    pub steps: usize,
    pub learning_rate: f32,
    pub schedule: Schedule,
    pub betas: [f32; 2],
    pub weight_decay: f32,
    /// The decay of the running average of the weights.
    pub averaging: f32,
}

/// What the optimiser does at one step.
pub struct Step {
    settings: AdamW,
    rate: f32,
    /// What each of Adam's running means is divided by, since they start at zero.
    corrections: [f32; 2],
    /// Of the running average of the weights.
    decay: f32,
}

/// One number, or a vector of them on a device.
pub trait Numbers:
    Clone
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Add<f32, Output = Self>
    + Mul<f32, Output = Self>
{
    /// Of each.
    fn square_root(self) -> Self;
}

impl Numbers for f32 {
    fn square_root(self) -> Self {
        self.sqrt()
    }
}

impl Numbers for Tensor<1> {
    fn square_root(self) -> Self {
        self.sqrt()
    }
}

impl AdamW {
    /// The usual settings for a run with a plain loss and no critic.
    pub fn new(steps: usize, learning_rate: f32) -> Self {
        Self {
            steps,
            learning_rate,
            schedule: Schedule::Cosine,
            betas: [0.9, 0.99],
            weight_decay: 0.05,
            averaging: 0.99,
        }
    }

    /// The learning rate after `taken` steps and `plateaus` plateaus.
    pub fn rate_at(&self, taken: usize, plateaus: usize) -> f32 {
        const WARM_UP_STEPS: f32 = 20.0;
        let done = taken as f32 / self.steps.max(1) as f32;
        let share = match self.schedule {
            Schedule::Cosine => {
                ((taken + 1) as f32 / WARM_UP_STEPS).min(1.0) * 0.5 * (1.0 + (std::f32::consts::PI * done).cos())
            }
            Schedule::Plateau => 0.1_f32.powi(plateaus as i32),
            Schedule::LinearDecay => (2.0 - 2.0 * done).min(1.0),
        };
        self.learning_rate * share
    }

    /// The step that follows `taken` others.
    pub fn step(&self, taken: usize, plateaus: usize) -> Step {
        let number = (taken + 1) as f32;
        Step {
            settings: *self,
            rate: self.rate_at(taken, plateaus),
            corrections: self.betas.map(|beta| 1.0 - beta.powf(number)),
            // A short memory at first, so that a brief run is not mostly its starting point.
            decay: self.averaging.min(number / (number + 9.0)),
        }
    }
}

impl Step {
    /// The new weight, and Adam's new running means of the gradient and of its square. `pace` scales the rate.
    #[inline]
    pub fn update<T: Numbers>(&self, weight: T, [mean, square]: [T; 2], gradient: T, pace: f32) -> (T, [T; 2]) {
        let mean = blend(mean, gradient.clone(), self.settings.betas[0]);
        let square = blend(square, gradient.clone() * gradient, self.settings.betas[1]);
        let spread = (square.clone() * self.corrections[1].recip()).square_root() + EPSILON;
        let direction = mean.clone() * self.corrections[0].recip() / spread;
        let change = (direction + weight.clone() * self.settings.weight_decay) * (self.rate * pace);
        (weight - change, [mean, square])
    }

    /// The new running average of a weight.
    #[inline]
    pub fn average<T: Numbers>(&self, average: T, weight: T) -> T {
        blend(average, weight, self.decay)
    }

    /// [`Self::update`] for a whole network in memory, with the pace of each weight by its index.
    pub fn update_all(
        &self,
        weights: &mut [f32],
        [means, squares]: [&mut [f32]; 2],
        gradient: &[f32],
        pace: impl Fn(usize) -> f32,
    ) {
        let length = gradient.iter().map(|slope| slope * slope).sum::<f32>().sqrt();
        let scale = (MAX_GRADIENT_NORM / length).min(1.0);
        for (index, slope) in gradient.iter().enumerate() {
            let moments = [means[index], squares[index]];
            (weights[index], [means[index], squares[index]]) =
                self.update(weights[index], moments, scale * slope, pace(index));
        }
    }

    /// [`Self::average`] for a whole network in memory.
    pub fn average_all(&self, averages: &mut [f32], weights: &[f32]) {
        for (average, &weight) in averages.iter_mut().zip(weights) {
            *average = self.average(*average, weight);
        }
    }
}

#[inline]
fn blend<T: Numbers>(old: T, new: T, kept: f32) -> T {
    old * kept + new * (1.0 - kept)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_step_is_the_rate_against_the_slope_plus_the_decay() {
        let adam = AdamW { schedule: Schedule::Plateau, weight_decay: 0.5, ..AdamW::new(10, 0.1) };
        let (weight, [mean, square]) = adam.step(0, 0).update(2.0_f32, [0.0; 2], 0.3, 1.0);
        assert!((weight - (2.0 - 0.1 * (1.0 + 0.5 * 2.0))).abs() < 1e-5, "{weight}");
        assert!((mean - 0.03).abs() < 1e-6);
        assert!((square - 0.0009).abs() < 1e-7);
    }
}
