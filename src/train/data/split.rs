//! Who takes which part in a training run.

use std::collections::BTreeSet;

use super::dataset::{Dataset, DiffusionSource, HoldoutSplit};
use super::loaded::ExampleCache;
use super::sampler::{Sampler, Turns};
use crate::diffusion::Target;
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::train::config::{Config, Recipe};
use crate::warning::Remedy;

/// A person's turn, in fine voxels: 75 patches of the usual size. Loading them costs about as much as training on fifty.
const VOXELS_PER_TURN: usize = 75 * 32 * 32 * 32;

/// Indices into [`Dataset::sources`].
#[derive(Clone, Debug, Default)]
pub struct DataSplit {
    pub pairs: Vec<usize>,
    pub t1_only: Vec<usize>,
    pub diffusion_only: Vec<usize>,
    pub validation: Vec<usize>,
    pub by_region: bool,
}

/// Who gives each patch of each batch of a step.
pub struct Samplers {
    pub paired: Sampler,
    pub t1: Sampler,
    pub diffusion: Sampler,
}

impl DataSplit {
    /// `builds_prior` says whether diffusion scans with no T1w are of use to a recipe that learns from pairs.
    pub fn new(
        split: HoldoutSplit,
        dataset: &Dataset,
        config: &Config,
        builds_prior: bool,
        progress: &Progress,
    ) -> Result<Self> {
        let loss = config.weights_at(config.steps);
        let (mut t1_only, mut diffusion_only): (Vec<usize>, Vec<usize>) =
            split.unpaired.iter().partition(|&&i| dataset.sources[i].t1.is_some());
        if !loss.uses_unpaired() {
            let unused = t1_only.drain(..).count() + diffusion_only.extract_if(.., |_| !builds_prior).count();
            if unused > 0 {
                let recipe = config.recipe.name();
                progress.warn(format!("{recipe} learns from pairs alone, so {unused} unpaired scans are left out"));
            }
        }
        if split.pairs.is_empty() && (t1_only.is_empty() || diffusion_only.is_empty() || config.pretraining > 0.0) {
            fail!("no person has both a T1w and diffusion data");
        }
        if split.by_region {
            progress.warn("there is only one pair, so validation is on a fifth of that same brain; it cannot show how the model does on other people");
        }
        let HoldoutSplit { pairs, validation, by_region, .. } = split;
        Ok(Self { pairs, t1_only, diffusion_only, validation, by_region })
    }

    /// Every source that has a part, in training or in validation.
    pub fn everyone(&self) -> BTreeSet<usize> {
        [&self.pairs, &self.validation, &self.t1_only, &self.diffusion_only].into_iter().flatten().copied().collect()
    }

    /// Leaves out, for ODFs, those of whom there are only tensors.
    pub fn for_target(&self, target: Target, dataset: &Dataset) -> Result<Self> {
        let mut data_split = self.clone();
        let is_raw = |source: &DiffusionSource| matches!(source, DiffusionSource::Raw(_));
        for group in [&mut data_split.pairs, &mut data_split.diffusion_only, &mut data_split.validation] {
            group.retain(|&person| {
                target != Target::Odf || dataset.sources[person].diffusion.first().is_some_and(is_raw)
            });
        }
        if data_split.pairs.is_empty() && data_split.diffusion_only.is_empty() {
            fail!(Remedy::TrainTensors => "ODFs are learned from raw diffusion scans, and only tensors were given");
        }
        Ok(data_split)
    }

    /// Patches are numbered by their step and their place in the batch.
    pub fn samplers(&self, config: &Config) -> Samplers {
        let terms = config.weights_at(config.steps);
        let [pretrained, end] =
            [config.pretraining_steps(), config.steps].map(|step| step.saturating_mul(config.batch));
        // With one seed, rotas of the same people and draws ask for them together, so each is loaded once. Their patches
        // are still drawn apart.
        let together = self.t1_only.is_empty() && self.diffusion_only.is_empty() && pretrained == 0;
        let streams =
            if together { 1 } else { usize::from(terms.uses_pairs()) + 2 * usize::from(terms.uses_unpaired()) };
        // Half the room would do for one stream, and leaves the rest to those who are validated on.
        let at_once = ExampleCache::CAPACITY / streams.max(2);
        let at_once = if self.everyone().len() <= ExampleCache::CAPACITY { ExampleCache::CAPACITY } else { at_once };
        let turns = Turns { at_once, patches: VOXELS_PER_TURN.div_ceil(config.patch.iter().product()) };
        let sampler = |others: &[usize], draws| Sampler::new([&self.pairs, others].concat(), draws, turns, config.seed);
        let unpaired = if terms.uses_unpaired() { pretrained..end } else { 0..0 };
        Samplers {
            paired: sampler(&[], 0..if terms.uses_pairs() { end } else { pretrained }),
            t1: sampler(&self.t1_only, unpaired.clone()),
            diffusion: sampler(&self.diffusion_only, unpaired),
        }
    }
}

/// Refuses no targets at all, and any that the recipe cannot train for.
pub fn check_targets(targets: &[Target], recipe: Recipe) -> Result<()> {
    let is_scalar = |target: &Target| matches!(target, Target::Fa | Target::Md);
    if targets.is_empty() || targets.iter().any(|target| is_scalar(target) != (recipe == Recipe::ScalarCyclegan)) {
        fail!("scalar-cyclegan trains for fa or md, and every other recipe for tensor or odf");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::train::Size;

    #[test]
    fn the_three_batches_of_a_cyclegan_step_need_no_more_people_than_one() {
        let config = Config::new(Recipe::MaCyclegan, Size::Small);
        let Samplers { paired, t1, diffusion } =
            DataSplit { pairs: (0..100).collect(), ..DataSplit::default() }.samplers(&config);
        for draw in 0..config.steps * config.batch {
            let person = paired.person(draw);
            assert!(person.is_some());
            assert!([t1.person(draw), diffusion.person(draw)] == [person; 2]);
        }
        assert_eq!((0..4).map(|draw| paired.person(draw)).collect::<BTreeSet<_>>().len(), 4);
    }

    #[test]
    fn small_patches_do_not_make_people_load_more_often() {
        let first_turn = |side: usize| {
            let config = Config { patch: [side; 3], steps: 30_000, ..Config::new(Recipe::MaUnet, Size::Small) };
            let sampler = DataSplit { pairs: (0..100).collect(), ..DataSplit::default() }.samplers(&config).paired;
            (0..2400).filter(|&draw| sampler.person(draw) == sampler.person(0)).count()
        };
        assert_eq!([first_turn(32), first_turn(16)], [75, 600]);
    }
}
