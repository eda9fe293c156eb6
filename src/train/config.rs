//! The settings of the one trainer. A recipe is a set of defaults for them.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::recipe::usual_patience;
use crate::diffusion::{Domain, Target};
use crate::error::{Error, InFile, Result, fail};
use crate::formats::read_text;
use crate::model::Design;
use crate::network::{Architecture, CriticKind};
use crate::volume::Spacings;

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
    pub fn name(self) -> String {
        clap::ValueEnum::to_possible_value(&self).map(|value| value.get_name().to_owned()).unwrap_or_default()
    }
}

impl Config {
    /// A recipe's defaults, changed by a TOML file. `recipe` overrides the file's own.
    pub fn from_file(path: &Path, recipe: Option<Recipe>, fine_tuning: bool) -> Result<Self> {
        Self::from_toml(&read_text(path)?, recipe, fine_tuning).in_file(path)
    }

    fn from_toml(text: &str, recipe: Option<Recipe>, fine_tuning: bool) -> Result<Self> {
        #[derive(Deserialize)]
        struct Choice {
            recipe: Option<Recipe>,
            size: Option<Size>,
            patience: Option<toml::Value>,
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
                (_, value) => {
                    settings.insert(key, value);
                }
            }
        }
        let mut config = Self { recipe: defaults.recipe, ..settings.try_into().map_err(invalid)? };
        if choice.patience.is_none() {
            config.patience = usual_patience(config.validate_every);
        }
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
        let last = self.weights_at(self.steps);
        if !last.uses_pairs() && !last.uses_unpaired() {
            fail!("the only loss is adversarial, and adversary is none");
        }
        Ok(())
    }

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

    pub fn pretraining_steps(&self) -> usize {
        ((self.pretraining * self.steps as f32).ceil() as usize).min(self.steps)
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
        if step < self.pretraining_steps() {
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

    pub fn uses_unpaired(&self) -> bool {
        self.uses_cycles() || self.adversarial > 0.0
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
    fn a_plateau_lasts_ten_of_the_papers_epochs_however_often_it_is_looked_for() {
        let steps = |text: &str| {
            let config = Config::from_toml(text, Some(Recipe::MaCyclegan), false).unwrap();
            config.patience * config.validate_every
        };
        assert_eq!(["", "validate_every = 2500", "patience = 3"].map(steps), [62_500, 62_500, 300]);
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
