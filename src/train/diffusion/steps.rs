//! Taking training steps: one at a time from memory, or a stretch of them on a GPU.

use std::collections::BTreeMap;
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::objective::{Batches, Networks};
use super::observer::{Observer, Update};
use super::resident::Resident;
use crate::diffusion::Target;
use crate::error::{Result, fail};
use crate::network::Compute;
use crate::progress::Progress;
use crate::train::config::Config;
use crate::train::data::example::Patches;
use crate::train::data::loaded::ExampleCache;
use crate::train::data::sampler::Sampler;
use crate::train::data::split::Samplers;
use crate::train::optimise::state::{RunRecord, State};

/// What every step of a run draws on.
pub struct Steps<'a> {
    pub config: &'a Config,
    pub target: Target,
    pub networks: &'a Networks<'a>,
    pub samplers: &'a Samplers,
    pub examples: &'a ExampleCache<'a>,
    pub observer: &'a Observer,
    pub progress: &'a Progress,
}

/// How a stretch of steps on a device ended.
enum Stretch {
    /// At a validation or the deadline.
    Complete(State),
    /// Before a step whose batch could not be had. Those before it stand.
    CutShort(State),
    /// None of its steps can be trusted.
    Spoiled,
}

impl Steps<'_> {
    /// With the optimiser on the CPU. These are the steps of a GPU that are spot-checked.
    pub fn one(&self, state: &mut State, compute: &mut Compute) -> Result<()> {
        let step = state.record.step;
        let terms = self.config.weights_at(step);
        let batches = self.begin(step)?;
        let (loss, gradients) =
            compute.run(self.progress, |device| self.networks.gradients(&state.weights, &batches, terms, device))?;
        if !loss.is_finite() || !gradients.values().flatten().all(|gradient| gradient.is_finite()) {
            fail!("the loss stopped being a number at step {}; lower learning_rate", step + 1);
        }
        state.update(&gradients, &self.config.optimiser());
        self.networks.clip_critics(&mut state.weights);
        self.end(&mut state.record, loss);
        Ok(())
    }

    /// On the device alone, up to the next validation or the deadline. Gives whether all went well. If not, the steps
    /// that are still to take must go through [`Self::one`], which finds out why.
    pub fn stretch(&self, state: &mut State, deadline: Instant, compute: &mut Compute) -> Result<bool> {
        let last = (state.record.step + 1).next_multiple_of(self.config.validate_every).min(self.config.steps);
        let work = |device: &_| {
            let mut resident = Resident::new(state, self.networks, device);
            loop {
                let Ok(batches) = self.begin(resident.record.step) else {
                    return Ok(Stretch::CutShort(resident.into_state(state)?));
                };
                let loss = resident.step(self.networks, &batches, self.config)?;
                // A device that has stopped working gives zeros.
                if !loss.is_normal() {
                    return Ok(Stretch::Spoiled);
                }
                self.end(&mut resident.record, loss);
                if resident.record.step == last || Instant::now() > deadline {
                    return Ok(Stretch::Complete(resident.into_state(state)?));
                }
            }
        };
        // No part of a stretch can be repeated alone. The device is checked by the single steps between stretches.
        let (after, went_well) = match compute.run_checked(self.progress, work, |_| Ok(0.0))? {
            Stretch::Complete(after) => (after, true),
            Stretch::CutShort(after) => (after, false),
            Stretch::Spoiled => return Ok(false),
        };
        if !after.weights.values().flatten().all(|weight| weight.is_finite()) {
            return Ok(false);
        }
        *state = after;
        Ok(went_well)
    }

    fn begin(&self, step: usize) -> Result<Batches> {
        let label = format!("Training for {}: step {} of {}", self.target.name(), step + 1, self.config.steps);
        self.progress.step(&label, step as f32 / self.config.steps as f32)?;
        let mut random = ChaCha8Rng::seed_from_u64(self.config.seed);
        random.set_stream(step as u64 + 1);
        let mut draw = |sampler: &Sampler| -> Result<_> {
            let mut patches = Patches::default();
            for person in people(sampler, step, self.config) {
                self.examples.get(person)?.add_patch(&mut patches, self.config, &mut random);
            }
            Ok((patches.count > 0).then_some(patches))
        };
        let Samplers { paired, t1, diffusion } = self.samplers;
        let batches = Batches { paired: draw(paired)?, t1: draw(t1)?, diffusion: draw(diffusion)? };
        if batches.paired.is_none() && (batches.t1.is_none() || batches.diffusion.is_none()) {
            fail!("there are no scans to train on");
        }
        Ok(batches)
    }

    /// The record has counted the step already.
    fn end(&self, record: &mut RunRecord, loss: f32) {
        if let Some(counts) = &mut record.patches {
            count_patches(self.samplers, record.step - 1, self.config, counts);
        }
        (self.observer)(Update::Step { target: self.target, step: record.step, loss });
    }
}

fn people(sampler: &Sampler, step: usize, config: &Config) -> Vec<usize> {
    (0..config.batch).filter_map(|place| sampler.person(step * config.batch + place)).collect()
}

/// Adds the patches that each person gives to one step.
pub fn count_patches(samplers: &Samplers, step: usize, config: &Config, counts: &mut BTreeMap<usize, usize>) {
    for person in [&samplers.paired, &samplers.t1, &samplers.diffusion]
        .into_iter()
        .flat_map(|sampler| people(sampler, step, config))
    {
        *counts.entry(person).or_default() += 1;
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::train::Recipe;
    use crate::train::data::split::DataSplit;
    use crate::train::diffusion::tests::{example, quick};
    use crate::volume::Spacings;

    #[test]
    fn a_stretch_ends_at_a_validation_and_keeps_its_steps_when_cancelled() {
        let config = &Config { patch: [8; 3], validate_every: 2, ..quick(Recipe::MaUnet, 6) };
        let target = Target::Tensor;
        let progress = &Progress::silent();
        let networks = &Networks::new(config, config.design(target, true), Spacings::default());
        let load = |_| Ok(example(config, target, false));
        let stopper = progress.clone();
        let observer = &move |update| {
            if matches!(update, Update::Step { step: 3, .. }) {
                stopper.cancel();
            }
        };
        let samplers = &DataSplit { pairs: vec![0], ..DataSplit::default() }.samplers(config);
        let examples = &ExampleCache::new(&load);
        let steps = Steps { config, target, networks, samplers, examples, observer, progress };
        let random = &mut ChaCha8Rng::seed_from_u64(0);
        let weights = networks.plans().map(|(role, plan)| (role, plan.initial_values(random))).collect();
        let mut state = State::new(weights, String::new());
        let mut gpu = Compute::unrecorded_gpu();
        let deadline = Instant::now() + Duration::from_secs(3600);
        for (went_well, step) in [(true, 2), (false, 3)] {
            let before = state.average.clone();
            assert_eq!(steps.stretch(&mut state, deadline, &mut gpu).unwrap(), went_well);
            assert_eq!((state.record.step, state.record.patches.as_ref().unwrap()[&0]), (step, step * config.batch));
            assert!(state.average != before);
            assert!(gpu.name() == "GPU");
        }
    }
}
