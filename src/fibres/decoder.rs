//! From a voxel's features to its two likeliest fibres.
//!
//! As in `synth::network_inputs`, the networks see only what no rotation changes and give gains on local bases, so the fibres turn with
//! the head. The first finds the main fibre. The second is told of that, finds the one that may cross it, and says how
//! likely a crossing is.

use bytemuck::Zeroable;
use glam::Vec3;
use rand::Rng;

use super::chances::Chances;
use super::features::{BASES, Features, QUADRATIC_BASES, along, of_order_2, of_order_4};
use super::perceptron::{Pass, Perceptron};
use crate::diffusion::{LogDomain, LogOdf, Peak, Peaks};
use crate::volume::Channels;

/// Tissue, each basis's size, each quadratic one's likeness to the first, and the first's shape.
const INVARIANTS: usize = 4 + BASES + QUADRATIC_BASES;
/// Those, and each basis's value along the main fibre.
const SECOND_INPUTS: usize = INVARIANTS + BASES;
/// The gains, and then the sum of the peaks' heights.
const FIRST_OUTPUTS: usize = BASES + 1;
/// The gains, two more for the main fibre's own harmonics, and the logits of a crossing and of a single fibre.
const SECOND_OUTPUTS: usize = BASES + 4;
const CROSSING: usize = BASES + 2;
const SINGLE: usize = BASES + 3;

type First<'a> = Perceptron<'a, INVARIANTS, FIRST_OUTPUTS>;
type Second<'a> = Perceptron<'a, SECOND_INPUTS, SECOND_OUTPUTS>;

/// The weights of the two networks that name a voxel's fibres, with their scales and threshold.
#[derive(Clone, Debug, PartialEq)]
pub struct FibreDecoder {
    /// What brings each basis to a usual length of 1.
    pub scales: [f32; BASES],
    /// The [`Guess::evidence`] from which a second fibre is drawn high enough to count as one.
    pub threshold: f32,
    pub weights: Vec<f32>,
}

/// A voxel's main fibre and the one that may cross it, as unit directions.
pub struct Guess {
    pub first: Vec3,
    pub second: Vec3,
    /// The chance that both are right, over the chance that there is only one fibre.
    pub evidence: f32,
    /// The sum of the heights that a measured FOD's peaks would have.
    pub height: f32,
}

/// One network's pass, and the chances that it gives.
struct Step<const I: usize, const O: usize> {
    pass: Pass<I, O>,
    chances: Chances,
}

impl FibreDecoder {
    const WEIGHTS: usize = First::WEIGHTS + Second::WEIGHTS;
    /// How many numbers a model file holds for one.
    pub const NUMBERS: usize = BASES + 1 + Self::WEIGHTS;

    /// Scaled to some examples, and not yet trained.
    pub fn untrained<'a>(examples: impl Iterator<Item = &'a Features>, random: &mut impl Rng) -> Self {
        let mut lengths = [0.0; BASES];
        let mut count = 0.0;
        for features in examples {
            lengths.add_scaled(&features.bases.map(|basis| basis.norm()), 1.0);
            count += 1.0;
        }
        let weights = [First::initial_weights(random), Second::initial_weights(random)].concat();
        Self { scales: lengths.map(|length| count / length.max(1e-5 * count)), threshold: 1.0, weights }
    }

    /// As a model file holds it: the scales, the threshold and the weights.
    pub fn numbers(&self) -> Vec<f32> {
        [&self.scales[..], &[self.threshold], &self.weights].concat()
    }

    /// There must be [`Self::NUMBERS`] of them.
    pub fn from_numbers(numbers: &[f32]) -> Self {
        let scales = std::array::from_fn(|basis| numbers[basis]);
        Self { scales, threshold: numbers[BASES], weights: numbers[BASES + 1..].to_vec() }
    }

    /// The likeliest fibre, and the likeliest that lies well away from it.
    pub fn guess(&self, features: &Features) -> Guess {
        let (bases, invariants) = self.scaled(features);
        let main = self.first_step(&bases, invariants);
        let first = main.chances.likeliest();
        let Step { pass, chances } = self.second_step(&bases, invariants, first);
        let second = chances.away_from(first).likeliest();
        let evidence = chances.near(second) * sigmoid(pass.outputs[CROSSING]) / sigmoid(pass.outputs[SINGLE]).max(1e-3);
        Guess { first, second, evidence, height: main.pass.outputs[BASES] }
    }

    /// Adds the gradient of one measured voxel's loss, which is mostly the log-likelihood of its peaks.
    pub fn add_gradient(&self, features: &Features, peaks: &Peaks, gradient: &mut [f32]) {
        /// The main fibre counts as found this far off, a little wider than it is scored.
        const FOUND_DEGREES: f32 = 30.0;
        let (bases, invariants) = self.scaled(features);
        let (of_first, of_second) = gradient.split_at_mut(First::WEIGHTS);
        let main = self.first_step(&bases, invariants);
        let height: f32 = peaks.iter().map(|peak| peak.amplitude).sum();
        let mut miss = main.chances.mean_harmonics();
        for peak in peaks.iter() {
            miss.add_scaled(&measured_along(peak), -peak.amplitude / height);
        }
        let mut slopes = [main.pass.outputs[BASES] - height; FIRST_OUTPUTS];
        slopes[..BASES].copy_from_slice(&bases.map(|basis| basis.inner(&miss)));
        First::new(&self.weights).backward(&main.pass, &slopes, of_first);

        let first = Peak { direction: main.chances.likeliest(), amplitude: 0.0 };
        let Step { pass, chances } = self.second_step(&bases, invariants, first.direction);
        let other = peaks.crossing().and_then(|[a, b]| {
            let (nearer, other) = if first.degrees_from(a) < first.degrees_from(b) { (a, b) } else { (b, a) };
            (first.degrees_from(nearer) < FOUND_DEGREES).then_some(other)
        });
        let mut slopes = [0.0; SECOND_OUTPUTS];
        if let Some(other) = other {
            let mut miss = chances.mean_harmonics();
            miss.add_scaled(&measured_along(other), -1.0);
            for (slope, basis) in slopes.iter_mut().zip(bases.iter().chain(&own_bases(first.direction))) {
                *slope = basis.inner(&miss);
            }
        }
        slopes[CROSSING] = sigmoid(pass.outputs[CROSSING]) - f32::from(other.is_some());
        slopes[SINGLE] = sigmoid(pass.outputs[SINGLE]) - f32::from(peaks.len() == 1);
        Second::new(&self.weights[First::WEIGHTS..]).backward(&pass, &slopes, of_second);
    }

    fn scaled(&self, features: &Features) -> ([LogOdf; BASES], [f32; INVARIANTS]) {
        let bases: [LogOdf; BASES] = std::array::from_fn(|i| features.bases[i].scaled(self.scales[i]));
        let direction = bases[0].scaled((bases[0].norm() + 0.1).recip());
        let mut invariants = [0.0; INVARIANTS];
        let (tissue, rest) = invariants.split_at_mut(4);
        let (sizes, likeness) = rest.split_at_mut(BASES);
        tissue.copy_from_slice(bytemuck::cast_slice(&features.tissue));
        sizes.copy_from_slice(&bases.map(|basis| basis.norm() - 1.0));
        for (likeness, basis) in likeness.iter_mut().zip(&bases) {
            *likeness = direction.inner(basis);
        }
        // From flat to cigar-shaped.
        likeness[0] = 7.0 * direction.quadratic_part().determinant();
        (bases, invariants)
    }

    fn first_step(&self, bases: &[LogOdf; BASES], invariants: [f32; INVARIANTS]) -> Step<INVARIANTS, FIRST_OUTPUTS> {
        let pass = First::new(&self.weights).forward(invariants);
        Step { chances: Chances::of(&weighted_sum(bases.iter(), &pass.outputs)), pass }
    }

    fn second_step(
        &self,
        bases: &[LogOdf; BASES],
        invariants: [f32; INVARIANTS],
        first: Vec3,
    ) -> Step<SECOND_INPUTS, SECOND_OUTPUTS> {
        let harmonics = along(first);
        let mut inputs = [0.0; SECOND_INPUTS];
        inputs[..INVARIANTS].copy_from_slice(&invariants);
        inputs[INVARIANTS..].copy_from_slice(&bases.map(|basis| basis.inner(&harmonics)));
        let pass = Second::new(&self.weights[First::WEIGHTS..]).forward(inputs);
        Step { chances: Chances::of(&weighted_sum(bases.iter().chain(&own_bases(first)), &pass.outputs)), pass }
    }
}

/// With these, the second fibre can keep its distance from the first.
fn own_bases(first: Vec3) -> [LogOdf; 2] {
    let harmonics = along(first);
    [of_order_2(&harmonics), of_order_4(&harmonics)]
}

/// The harmonics of a peak's direction, blurred by the 11° or so to which it is known.
fn measured_along(peak: &Peak) -> LogOdf {
    let [second, fourth] = own_bases(peak.direction);
    weighted_sum([second, fourth].iter(), &[0.94, 0.81])
}

fn weighted_sum<'a>(bases: impl Iterator<Item = &'a LogOdf>, gains: &[f32]) -> LogOdf {
    let mut sum = LogOdf::zeroed();
    for (basis, &gain) in bases.zip(gains) {
        sum.add_scaled(basis, gain);
    }
    sum
}

fn sigmoid(logit: f32) -> f32 {
    (1.0 + (-logit).exp()).recip()
}
