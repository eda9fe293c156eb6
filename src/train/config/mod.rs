//! The settings of the one trainer. A recipe is a set of defaults for them.

mod file;
mod recipe;

use serde::{Deserialize, Serialize};

use crate::diffusion::{Domain, Target};
use crate::error::{Result, fail};
use crate::model::Design;
use crate::network::{Architecture, CriticKind};
use crate::train::optimise::adamw::{AdamW, Schedule};
use crate::volume::Spacings;

/// A named set of defaults, most of them after a paper.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Recipe {
    /// Paired loss in the log domain; the built-in model's recipe
    #[default]
    MaUnet,
    /// The manifold-aware CycleGAN of 2022
    MaCyclegan,
    /// Paired loss with no manifold; its output may be invalid
    Unet,
    /// Wasserstein loss alone
    MaWgan,
    /// The manifold-aware Wasserstein CycleGAN of 2020
    MaWcyclegan,
    /// The 2D CycleGAN of 2019, from T1w to FA or MD
    ScalarCyclegan,
}

/// How large the networks are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Size {
    Small,
    /// The published networks, which want a GPU.
    Paper,
}

/// The adversarial loss, if there is one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Adversary {
    None,
    LeastSquares,
    /// With weight clipping.
    Wasserstein,
}

/// Which weights go into the model.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Keep {
    /// The weights that validated best.
    Best,
    /// The last weights, so that validation chooses nothing and its figures are unbiased.
    Last,
}

/// The weight of each loss term. X is the T1w and Y the diffusion data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LossWeights {
    pub paired_x: f32,
    /// L1 against the upsampled measurement, as in the papers.
    pub paired_y: f32,
    pub cycle_x: f32,
    pub cycle_y: f32,
    pub adversarial: f32,
    /// The next three compare at the measurement's own grid, which leaves the fine output free to be sharper.
    pub geodesic: f32,
    pub direction: f32,
    pub anisotropy: f32,
}

/// `docs/training.md` explains each.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    pub recipe: Recipe,
    pub size: Size,
    pub prior: bool,
    pub manifold: bool,
    pub steps: usize,
    pub seed: u64,
    pub batch: usize,
    /// In fine voxels along x, y and z.
    pub patch: [usize; 3],
    pub augment: bool,
    pub learning_rate: f32,
    pub betas: [f32; 2],
    pub weight_decay: f32,
    pub schedule: Schedule,
    pub patience: usize,
    /// The decay of the running average of the weights; 0 for none.
    pub averaging: f32,
    pub validate_every: usize,
    pub keep: Keep,
    pub correct_distortion: bool,
    pub anisotropy_weighting: bool,
    pub learned_downsampler: bool,
    pub adversary: Adversary,
    pub critic: CriticKind,
    /// The share of the steps, at the start, that use only paired losses.
    pub pretraining: f32,
    pub loss: LossWeights,
    // The first release knew none of the rest. Each is left out where it is as that release behaved, because the text
    // of these settings is part of a checkpoint's fingerprint.
    /// Whether fine-tuning adds its people to the prior.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub update_prior: bool,
    /// Whether to train G_X for tensors, in a recipe that has no need of it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub reverse: bool,
    /// By default, those of the model that the run starts from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub t1_spacing_mm: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub diffusion_spacing_mm: Option<f64>,
}

impl Recipe {
    /// As the command line spells it.
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self).map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

impl Config {
    /// Refuses settings that are out of range, or that leave no loss to learn from.
    pub fn check(&self) -> Result<()> {
        let LossWeights { paired_x, paired_y, cycle_x, cycle_y, adversarial, geodesic, direction, anisotropy } =
            self.loss;
        let weights = [paired_x, paired_y, cycle_x, cycle_y, adversarial, geodesic, direction, anisotropy];
        let multiples = self.architecture().side_multiples();
        let shares = [self.betas[0], self.betas[1], self.averaging, self.pretraining, self.weight_decay];
        if !(1..=64).contains(&self.batch) || self.validate_every == 0 || self.patience == 0 {
            fail!("batch must be from 1 to 64, and validate_every and patience at least 1");
        }
        if (0..3).any(|a| !(1..=256).contains(&self.patch[a]) || !self.patch[a].is_multiple_of(multiples[a])) {
            fail!("the sides of patch must be multiples of {multiples:?}, up to 256");
        }
        if self.batch * self.patch.iter().product::<usize>() > 1 << 23 {
            fail!("batch times patch must not pass {} voxels", 1 << 23);
        }
        let has_rate = self.learning_rate > 0.0 && self.learning_rate.is_finite();
        if !has_rate || shares.iter().any(|share| !(0.0..1.0).contains(share)) {
            fail!(
                "learning_rate must be positive, and betas, averaging, pretraining and weight_decay from 0 to below 1"
            );
        }
        if !weights.iter().all(|weight| (0.0..f32::INFINITY).contains(weight))
            || weights.iter().all(|&weight| weight == 0.0)
        {
            fail!("loss weights must not be negative, and one must be above zero");
        }
        let last = self.weights_at(self.steps);
        if !last.uses_pairs() && !last.uses_unpaired() {
            fail!("the only loss is adversarial, and adversary is none");
        }
        Ok(())
    }

    /// The spacings that are set, with `usual` for either that is not.
    pub fn spacings_or(&self, usual: Spacings) -> Spacings {
        Spacings {
            t1_mm: self.t1_spacing_mm.unwrap_or(usual.t1_mm),
            diffusion_mm: self.diffusion_spacing_mm.unwrap_or(usual.diffusion_mm),
        }
    }

    /// With both spacings named.
    pub fn at(&self, spacings: Spacings) -> Self {
        Self { t1_spacing_mm: Some(spacings.t1_mm), diffusion_spacing_mm: Some(spacings.diffusion_mm), ..self.clone() }
    }

    /// With the loss that `reverse` asks for.
    pub fn for_target(&self, target: Target) -> Self {
        let mut config = self.clone();
        if self.reverse && target == Target::Tensor && self.loss.paired_x == 0.0 {
            config.loss.paired_x = 1.0;
        }
        config
    }

    /// `pretraining` as a count of steps, rounded up.
    pub fn pretraining_steps(&self) -> usize {
        ((self.pretraining * self.steps as f32).ceil() as usize).min(self.steps)
    }

    /// The generator that the recipe and size call for.
    pub fn architecture(&self) -> Architecture {
        match (self.recipe, self.size) {
            (Recipe::ScalarCyclegan, Size::Small) => Architecture::Slices { width: 8, blocks: 3 },
            (Recipe::ScalarCyclegan, Size::Paper) => Architecture::Slices { width: 64, blocks: 9 },
            (_, Size::Small) => Architecture::Compact { widths: [16, 32, 32] },
            (_, Size::Paper) => Architecture::Paper { width: 32 },
        }
    }

    /// The channels of a critic's first layer.
    pub fn critic_width(&self) -> usize {
        match (self.size, self.critic) {
            (Size::Small, _) => 8,
            (Size::Paper, CriticKind::Srgan) => 32,
            (Size::Paper, _) => 64,
        }
    }

    /// The design of a target's network. `has_tissue` is whether the model has tissue networks.
    pub fn design(&self, target: Target, has_tissue: bool) -> Design {
        let domain = Domain::new(target, self.manifold);
        Design { domain, architecture: self.architecture(), uses_prior: self.prior, mixes_tissue: false }
            .with_tissue(has_tissue)
    }

    /// The loss weights in force at a step.
    pub fn weights_at(&self, step: usize) -> LossWeights {
        if step < self.pretraining_steps() {
            return LossWeights { paired_x: 1.0, paired_y: 1.0, ..LossWeights::default() };
        }
        LossWeights {
            adversarial: if self.adversary == Adversary::None { 0.0 } else { self.loss.adversarial },
            ..self.loss
        }
    }

    /// The settings that are the optimiser's.
    pub fn optimiser(&self) -> AdamW {
        let Self { steps, learning_rate, schedule, betas, weight_decay, averaging, .. } = *self;
        AdamW { steps, learning_rate, schedule, betas, weight_decay, averaging }
    }
}

impl LossWeights {
    /// Whether any loss compares a person's T1w with their own diffusion scan.
    pub fn uses_pairs(&self) -> bool {
        self.paired_x + self.paired_y + self.geodesic + self.direction + self.anisotropy > 0.0
    }

    /// Whether any loss can learn from scans that have no partner.
    pub fn uses_unpaired(&self) -> bool {
        self.uses_cycles() || self.adversarial > 0.0
    }

    /// Whether either cycle's loss counts.
    pub fn uses_cycles(&self) -> bool {
        self.cycle_x + self.cycle_y > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn schedules_follow_the_papers() {
        let plateau = Config::new(Recipe::MaCyclegan, Size::Paper).optimiser();
        assert_eq!(plateau.rate_at(900, 0), 1e-4);
        assert!((plateau.rate_at(900, 2) - 1e-6).abs() < 1e-10);
        let linear = Config { steps: 100, ..Config::new(Recipe::ScalarCyclegan, Size::Paper) }.optimiser();
        assert_eq!([10, 50, 75].map(|step| linear.rate_at(step, 0)), [4e-4, 4e-4, 2e-4]);
    }
}
