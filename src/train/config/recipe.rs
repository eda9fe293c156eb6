//! The defaults of each recipe. `docs/papers.md` sets them beside the papers'.

use super::{Adversary, Config, Keep, LossWeights, Recipe, Size};
use crate::network::CriticKind;
use crate::train::optimise::adamw::Schedule;

/// The 2022 paper waits ten epochs, each of 50,000 patches in batches of eight, before it lowers the rate.
const PLATEAU_STEPS: usize = 62_500;
const VALIDATE_EVERY: usize = 100;

/// The number of validations in [`PLATEAU_STEPS`].
pub fn usual_patience(validate_every: usize) -> usize {
    PLATEAU_STEPS.div_ceil(validate_every.max(1))
}

impl Config {
    /// A recipe's defaults, for networks of this size.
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
            patience: usual_patience(VALIDATE_EVERY),
            averaging: 0.99,
            validate_every: VALIDATE_EVERY,
            keep: Keep::Best,
            correct_distortion: true,
            anisotropy_weighting: true,
            learned_downsampler: false,
            adversary: Adversary::None,
            critic: CriticKind::Srgan,
            pretraining: 0.0,
            loss: LossWeights { geodesic: 0.2, direction: 1.0, anisotropy: 8.0, ..LossWeights::default() },
            update_prior: true,
            reverse: false,
            t1_spacing_mm: None,
            diffusion_spacing_mm: None,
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
            Recipe::MaCyclegan => {
                let loss = LossWeights { paired_x: 10.0, paired_y: 0.5, cycle_x: 5.0, cycle_y: 0.25, ..loss };
                let published = Self { learned_downsampler: true, loss, ..adversarial };
                if size == Size::Paper { published } else { published.steadied_by(&paired) }
            }
            Recipe::MaWgan => Self { adversary: Adversary::Wasserstein, anisotropy_weighting: false, ..adversarial },
            Recipe::MaWcyclegan => Self {
                adversary: Adversary::Wasserstein,
                critic: CriticKind::Resnet18,
                anisotropy_weighting: false,
                // Ten epochs of 25,000 patches, before thirty of 50,000.
                pretraining: 1.0 / 7.0,
                loss: LossWeights { cycle_x: 3.0, cycle_y: 1.0, ..loss },
                ..adversarial
            },
            Recipe::ScalarCyclegan => Self {
                patch: [64, 64, 4],
                learning_rate: 4e-4,
                schedule: Schedule::LinearDecay,
                critic: CriticKind::Slices,
                anisotropy_weighting: false,
                // This paper's squares are not halved.
                loss: LossWeights { cycle_x: 10.0, cycle_y: 10.0, adversarial: 2.0, ..loss },
                ..adversarial
            },
        }
    }

    /// With the losses and the pace of a paired recipe. The paper's own paired term is too weak to hold directions
    /// against the critics in a short run, and it makes a tensor round where its direction is in doubt.
    fn steadied_by(self, paired: &Self) -> Self {
        let LossWeights { geodesic, direction, anisotropy, .. } = paired.loss;
        let loss = LossWeights { geodesic, direction, anisotropy, ..self.loss };
        Self { learning_rate: paired.learning_rate, schedule: paired.schedule, loss, ..self }
    }

    /// A recipe's defaults for a run that starts from a trained model, or does not.
    pub fn usual(recipe: Recipe, size: Size, fine_tuning: bool) -> Self {
        let mut config = Self::new(recipe, size);
        // What differs between scanners is mostly anisotropy, and there is now only one scanner to suit.
        if fine_tuning && config.loss.anisotropy > 0.0 {
            config.augment = false;
            config.loss.anisotropy = 30.0;
        }
        config
    }
}
