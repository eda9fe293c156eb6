//! The settings of the one trainer. A recipe is a set of defaults for them.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::diffusion::{Domain, Target};
use crate::error::{Error, InFile, Result, fail};
use crate::formats::read_text;
use crate::model::Design;
use crate::network::{Architecture, CriticKind};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Size {
    Small,
    /// The published networks, which want a GPU.
    Paper,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Adversary {
    None,
    LeastSquares,
    /// With weight clipping.
    Wasserstein,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Schedule {
    Cosine,
    /// A tenth of the rate after `patience` validations with no gain.
    Plateau,
    /// Constant, then falling to zero over the second half.
    LinearDecay,
}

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
    /// The next three compare at the measurement's own 2 mm, which leaves the 1 mm output free to be sharper.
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
    /// In 1 mm voxels along x, y and z.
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
}

impl Recipe {
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self).map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

impl Config {
    pub fn new(recipe: Recipe, size: Size) -> Self {
        let paired = Self {
            recipe,
            size,
            prior: true,
            manifold: true,
            steps: 1000,
            seed: 0,
            batch: 2,
            patch: [32; 3],
            augment: true,
            learning_rate: if size == Size::Paper { 2e-4 } else { 2e-3 },
            betas: [0.9, 0.99],
            weight_decay: 0.05,
            schedule: Schedule::Cosine,
            patience: 10,
            averaging: 0.99,
            validate_every: 100,
            keep: Keep::Best,
            correct_distortion: true,
            anisotropy_weighting: true,
            learned_downsampler: false,
            adversary: Adversary::None,
            critic: CriticKind::Srgan,
            pretraining: 0.0,
            loss: LossWeights { geodesic: 0.2, direction: 1.0, anisotropy: 8.0, ..LossWeights::default() },
        };
        let adversarial = Self {
            batch: if size == Size::Paper { 8 } else { 2 },
            augment: false,
            learning_rate: 1e-4,
            betas: [0.5, 0.999],
            weight_decay: 0.0,
            schedule: Schedule::Plateau,
            adversary: Adversary::LeastSquares,
            loss: LossWeights { adversarial: 1.0, ..LossWeights::default() },
            ..paired.clone()
        };
        let loss = adversarial.loss;
        match recipe {
            Recipe::MaUnet => paired,
            Recipe::Unet => Self { manifold: false, ..paired },
            Recipe::MaCyclegan => Self {
                learned_downsampler: true,
                loss: LossWeights { paired_x: 10.0, paired_y: 0.5, cycle_x: 5.0, cycle_y: 0.25, ..loss },
                ..adversarial
            },
            Recipe::MaWgan => Self { adversary: Adversary::Wasserstein, anisotropy_weighting: false, ..adversarial },
            Recipe::MaWcyclegan => Self {
                adversary: Adversary::Wasserstein,
                critic: CriticKind::Resnet18,
                anisotropy_weighting: false,
                pretraining: 0.25,
                loss: LossWeights { cycle_x: 3.0, cycle_y: 1.0, ..loss },
                ..adversarial
            },
            Recipe::ScalarCyclegan => Self {
                patch: [64, 64, 4],
                learning_rate: 4e-4,
                schedule: Schedule::LinearDecay,
                critic: CriticKind::Slices,
                anisotropy_weighting: false,
                loss: LossWeights { cycle_x: 10.0, cycle_y: 10.0, ..loss },
                ..adversarial
            },
        }
    }

    /// A recipe's defaults for a run that starts from a trained model, or does not.
    pub fn usual(recipe: Recipe, size: Size, fine_tuning: bool) -> Self {
        let mut config = Self::new(recipe, size);
        // What differs between scanners is mostly anisotropy, and there is now only one scanner to suit.
        if fine_tuning && config.loss.anisotropy > 0.0 {
            (config.augment, config.loss.anisotropy) = (false, 30.0);
        }
        config
    }

    /// A recipe's defaults, changed by a TOML file. `recipe` overrides the file's own.
    pub fn from_file(path: &Path, recipe: Option<Recipe>, fine_tuning: bool) -> Result<Self> {
        Self::from_toml(&read_text(path)?, recipe, fine_tuning).in_file(path)
    }

    fn from_toml(text: &str, recipe: Option<Recipe>, fine_tuning: bool) -> Result<Self> {
        #[derive(Deserialize)]
        struct Choice {
            recipe: Option<Recipe>,
            size: Option<Size>,
        }
        let invalid = |error: toml::de::Error| {
            Error::Failed(format!("not valid settings: {}", error.to_string().trim().replace('\n', " ")))
        };
        let choice: Choice = toml::from_str(text).map_err(invalid)?;
        let defaults =
            Self::usual(recipe.or(choice.recipe).unwrap_or_default(), choice.size.unwrap_or(Size::Small), fine_tuning);
        let mut settings = toml::Table::try_from(&defaults).map_err(Error::failed)?;
        for (key, value) in text.parse::<toml::Table>().map_err(invalid)? {
            match (settings.get_mut(&key), value) {
                (Some(toml::Value::Table(table)), toml::Value::Table(changes)) => table.extend(changes),
                (_, value) => drop(settings.insert(key, value)),
            }
        }
        let config = Self { recipe: defaults.recipe, ..settings.try_into().map_err(invalid)? };
        config.check()?;
        Ok(config)
    }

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
        Ok(())
    }

    pub fn architecture(&self) -> Architecture {
        match (self.recipe, self.size) {
            (Recipe::ScalarCyclegan, Size::Small) => Architecture::Slices { width: 8, blocks: 3 },
            (Recipe::ScalarCyclegan, Size::Paper) => Architecture::Slices { width: 64, blocks: 9 },
            (_, Size::Small) => Architecture::Compact { widths: [16, 32, 32] },
            (_, Size::Paper) => Architecture::Paper { width: 32 },
        }
    }

    pub fn critic_width(&self) -> usize {
        match (self.size, self.critic) {
            (Size::Small, _) => 8,
            (Size::Paper, CriticKind::Srgan) => 32,
            (Size::Paper, _) => 64,
        }
    }

    pub fn design(&self, target: Target, has_tissue: bool) -> Design {
        let domain = Domain::new(target, self.manifold);
        Design { domain, architecture: self.architecture(), uses_prior: self.prior, mixes_tissue: false }
            .with_tissue(has_tissue)
    }

    /// The loss weights in force at a step.
    pub fn weights_at(&self, step: usize) -> LossWeights {
        if (step as f32) < self.pretraining * self.steps as f32 {
            return LossWeights { paired_x: 1.0, paired_y: 1.0, ..LossWeights::default() };
        }
        LossWeights {
            adversarial: if self.adversary == Adversary::None { 0.0 } else { self.loss.adversarial },
            ..self.loss
        }
    }

    /// The learning rate at a step, after `plateaus` plateaus.
    pub fn rate_at(&self, step: usize, plateaus: usize) -> f32 {
        const WARM_UP_STEPS: f32 = 20.0;
        let done = step as f32 / self.steps.max(1) as f32;
        self.learning_rate
            * match self.schedule {
                Schedule::Cosine => {
                    ((step + 1) as f32 / WARM_UP_STEPS).min(1.0) * 0.5 * (1.0 + (std::f32::consts::PI * done).cos())
                }
                Schedule::Plateau => 0.1_f32.powi(plateaus as i32),
                Schedule::LinearDecay => (2.0 - 2.0 * done).min(1.0),
            }
    }
}

impl LossWeights {
    pub fn uses_pairs(&self) -> bool {
        self.paired_x + self.paired_y + self.geodesic + self.direction + self.anisotropy > 0.0
    }

    pub fn uses_cycles(&self) -> bool {
        self.cycle_x + self.cycle_y > 0.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn file_changes_only_what_it_names() {
        let config =
            Config::from_toml("recipe = 'ma-cyclegan'\nsteps = 7\n[loss]\ncycle_x = 2\n", None, false).unwrap();
        let defaults = Config::new(Recipe::MaCyclegan, Size::Small);
        assert_eq!(config, Config { steps: 7, loss: LossWeights { cycle_x: 2.0, ..defaults.loss }, ..defaults });
    }

    #[test]
    fn mistakes_are_named() {
        for (text, cause) in [
            ("stpes = 3", "stpes"),
            ("batch = 0", "batch"),
            ("patch = [30, 32, 32]", "multiples"),
            ("steps = 'many'", "steps"),
        ] {
            let error = Config::from_toml(text, None, false).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn schedules_follow_the_papers() {
        let plateau = Config::new(Recipe::MaCyclegan, Size::Paper);
        assert_eq!(plateau.rate_at(900, 0), 1e-4);
        assert!((plateau.rate_at(900, 2) - 1e-6).abs() < 1e-10);
        let linear = Config { steps: 100, ..Config::new(Recipe::ScalarCyclegan, Size::Paper) };
        assert_eq!([10, 50, 75].map(|step| linear.rate_at(step, 0)), [4e-4, 4e-4, 2e-4]);
    }
}
