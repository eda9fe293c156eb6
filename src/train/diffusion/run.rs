//! The training loop for one kind of data.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::objective::Networks;
use super::observer::{Observer, Update};
use super::report::{CurvePoint, Report};
use super::steps::{Steps, count_patches};
use super::validation::validate;
use crate::error::{Error, Result};
use crate::model::Design;
use crate::network::{Compute, Plan};
use crate::progress::Progress;
use crate::train::config::{Config, Keep};
use crate::train::data::loaded::ExampleCache;
use crate::train::data::split::DataSplit;
use crate::train::optimise::checkpoint::CHECKPOINT_INTERVAL;
use crate::train::optimise::parts::{NetworkRole, PerNetwork};
use crate::train::optimise::scores::Scores;
use crate::train::optimise::state::{Basis, State};
use crate::volume::Spacings;

/// Large checkpoints come less often, so that writing them takes no more than one part in this many of the time.
const WORK_PER_SAVE: u32 = 20;

/// What the loop needs to train one network.
pub struct Run<'a> {
    pub config: &'a Config,
    pub design: Design,
    pub spacings: Spacings,
    pub data_split: DataSplit,
    pub examples: ExampleCache<'a>,
    pub checkpoint: PathBuf,
    pub basis: Option<Basis>,
    pub compute: &'a mut Compute,
    pub observer: &'a Observer,
}

/// The weights that a run ended with, and how it went.
pub struct Trained {
    pub weights: Vec<f32>,
    /// G_X's last weights, if the objective has one.
    pub reverse: Option<Vec<f32>>,
    /// How many each source gave.
    pub patches: BTreeMap<usize, usize>,
    pub report: Report,
    /// Why training ended before its last step, if it did.
    pub interruption: Option<Error>,
}

impl Run<'_> {
    /// Goes on from the checkpoint, if it exists. Networks that are not in `start` begin at random. An error means that
    /// there is nothing worth keeping.
    pub fn train(mut self, mut start: PerNetwork, fingerprint: String, progress: &Progress) -> Result<Trained> {
        let config = self.config;
        let target = self.design.domain.target();
        let aside = &progress.part(0.0, 0.0);
        let networks = Networks::new(config, self.design, self.spacings);
        let mut random = ChaCha8Rng::seed_from_u64(config.seed);
        let initial = |(role, plan): (NetworkRole, &Plan)| {
            (role, start.remove(&role).unwrap_or(plan.initial_values(&mut random)))
        };
        let mut state = State::new(networks.plans().map(initial).collect(), fingerprint);
        state.basis = self.basis.take();
        if self.checkpoint.exists() {
            self.resume(&mut state, aside)?;
        }

        let prior = if self.design.uses_prior { self.validate(None, 0, aside)? } else { None };
        let interruption = self.run_steps(&networks, &mut state, progress).err();
        if matches!(interruption, Some(Error::Cancelled)) {
            state.save(&self.checkpoint)?;
        }
        let record = &state.record;
        let kept = if config.keep == Keep::Best { record.best() } else { record.validations.last().copied() };
        let report = Report {
            target,
            has_new_prior: false,
            prior,
            before: record.validations.first().map(|validation| validation.1),
            after: kept.map(|validation| validation.1),
            kept_step: kept.filter(|_| config.keep == Keep::Best).map_or(record.step, |validation| validation.0),
            last: record.validations.last().map(|validation| validation.1),
            curve: record.validations.iter().map(|&(step, scores)| CurvePoint { step, scores }).collect(),
        };
        let patches = record.patches.clone().unwrap_or_else(|| self.planned_patches(record.step));
        let is_sound = |weights: &Vec<f32>| record.step > 0 && weights.iter().all(|weight| weight.is_finite());
        let reverse = state.weights.remove(&NetworkRole::ToT1).filter(is_sound);
        let weights = if kept.is_some() && config.keep == Keep::Best { state.best } else { state.average };
        Ok(Trained { weights, reverse, patches, report, interruption })
    }

    /// Replaces a fresh state with the checkpoint's.
    fn resume(&mut self, state: &mut State, progress: &Progress) -> Result<()> {
        /// More than rounding on another machine can explain.
        const LEAST_CHANGE: f64 = 1e-4;
        let initial = state.average.clone();
        state.restore(&self.checkpoint)?;
        progress.note(format!("{}: resuming from step {}", self.design.domain.target().name(), state.record.step));
        // The observer has seen neither what the run began with nor its best.
        let Some(first) = self.validate(Some(&initial), 0, progress)? else { return Ok(()) };
        let mut again = vec![(0, first)];
        if let Some((step, _)) = state.record.best().filter(|best| best.0 > 0) {
            again.extend(self.validate(Some(&state.best), step, progress)?.map(|scores| (step, scores)));
        }
        // Scores that an earlier release took with another prior, or on other data, cannot be ranked with new ones.
        let record = &mut state.record;
        if record.validations.first().is_some_and(|then| (then.1.error() - first.error()).abs() > LEAST_CHANGE) {
            record.validations = again;
            if record.best().is_some_and(|(step, _)| step == 0) {
                state.best = initial;
            }
        }
        Ok(())
    }

    fn run_steps(&mut self, networks: &Networks, state: &mut State, progress: &Progress) -> Result<()> {
        let config = self.config;
        let target = self.design.domain.target();
        let samplers = self.data_split.samplers(config);
        let mut next_save = Instant::now() + CHECKPOINT_INTERVAL;
        let mut stretches_work = true;
        loop {
            let step = state.record.step;
            let done = step as f32 / config.steps.max(1) as f32;
            let due = step.is_multiple_of(config.validate_every) || step == config.steps;
            if due
                && state.record.validations.last().is_none_or(|last| last.0 < step)
                && let Some(scores) = self.validate(Some(&state.average), step, &progress.part(done, done))?
            {
                state.add_validation(scores, config.patience);
            }
            let now = Instant::now();
            if step > 0 && (due || now > next_save) {
                state.save(&self.checkpoint)?;
                next_save = Instant::now() + CHECKPOINT_INTERVAL.max(WORK_PER_SAVE * now.elapsed());
            }
            if step == config.steps {
                return Ok(());
            }

            let examples = &self.examples;
            let observer = self.observer;
            let steps = Steps { config, target, networks, samplers: &samplers, examples, observer, progress };
            if stretches_work && self.compute.is_trusted_gpu() {
                stretches_work = steps.stretch(state, next_save, self.compute)?;
            } else {
                steps.one(state, self.compute)?;
            }
        }
    }

    /// For a run whose first steps were not counted.
    fn planned_patches(&self, steps: usize) -> BTreeMap<usize, usize> {
        let samplers = self.data_split.samplers(self.config);
        let mut counts = BTreeMap::new();
        for step in 0..steps {
            count_patches(&samplers, step, self.config, &mut counts);
        }
        counts
    }

    /// The mean over the people kept back, if there are any.
    fn validate(&mut self, weights: Option<&[f32]>, step: usize, progress: &Progress) -> Result<Option<Scores>> {
        let mut people = Vec::new();
        let mut preview = None;
        for &person in &self.data_split.validation {
            progress.step("Validating", 0.0)?;
            let (scores, maps) =
                validate(&*self.examples.get(person)?, weights, self.data_split.by_region, self.compute, progress)?;
            people.push(scores);
            preview.get_or_insert(maps);
        }
        let Some([predicted, measured]) = preview else { return Ok(None) };
        let scores = Scores::mean(&people);
        if weights.is_some() {
            (self.observer)(Update::Validation {
                target: self.design.domain.target(),
                step,
                scores,
                predicted: predicted.into(),
                measured: measured.into(),
            });
        }
        Ok(Some(scores))
    }
}
