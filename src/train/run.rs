//! The training loop for one kind of data.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::config::{Config, Keep};
use super::library::{Library, Roster};
use super::objective::{Batches, Networks, PerNetwork, Role};
use super::state::State;
use super::validation::{Scores, validate};
use super::{Observer, Report, Update};
use crate::error::{Error, Result, fail};
use crate::model::Design;
use crate::network::Compute;
use crate::progress::Progress;

pub const CHECKPOINT_INTERVAL: Duration = Duration::from_secs(10);

pub struct Run<'a> {
    pub config: &'a Config,
    pub design: Design,
    pub roster: Roster,
    pub library: Library<'a>,
    pub checkpoint: PathBuf,
    pub compute: &'a mut Compute,
    pub observer: &'a Observer,
}

pub struct Trained {
    pub weights: Vec<f32>,
    pub report: Report,
    /// Why training ended before its last step, if it did.
    pub interruption: Option<Error>,
}

impl Run<'_> {
    /// `start` is G_Y's weights to begin from. An error means that there is nothing worth keeping.
    pub fn train(
        mut self,
        start: Option<&[f32]>,
        fingerprint: String,
        resume: bool,
        progress: &Progress,
    ) -> Result<Trained> {
        let (config, target) = (self.config, self.design.domain.target());
        let networks = Networks::new(config, self.design);
        let mut random = ChaCha8Rng::seed_from_u64(config.seed);
        let mut weights: PerNetwork =
            networks.plans().map(|(role, plan)| (role, plan.initial_values(&mut random))).collect();
        weights.extend(start.map(|start| (Role::ToDiffusion, start.to_vec())));
        let mut state = State::new(weights, fingerprint);
        if resume && self.checkpoint.exists() {
            let initial = state.average.clone();
            state.restore(&self.checkpoint)?;
            progress.note(format!("{}: resuming from step {}", target.name(), state.record.step));
            // The observer has not seen what the run began with.
            self.validate(Some(&initial), 0, &progress.part(0.0, 0.0))?;
        }

        let prior = if self.design.uses_prior { self.validate(None, 0, &progress.part(0.0, 0.0))? } else { None };
        let interruption = self.run_steps(&networks, &mut state, progress).err();
        if matches!(interruption, Some(Error::Cancelled)) {
            state.save(&self.checkpoint)?;
        }
        let record = &state.record;
        let kept = if config.keep == Keep::Best { record.best() } else { record.validations.last().copied() };
        let report = Report {
            target,
            prior,
            before: record.validations.first().map(|validation| validation.1),
            after: kept.map(|validation| validation.1),
            kept_step: kept.filter(|_| config.keep == Keep::Best).map_or(record.step, |validation| validation.0),
            last: record.validations.last().map(|validation| validation.1),
        };
        let weights = if kept.is_some() && config.keep == Keep::Best { state.best } else { state.average };
        Ok(Trained { weights, report, interruption })
    }

    fn run_steps(&mut self, networks: &Networks, state: &mut State, progress: &Progress) -> Result<()> {
        let (config, target) = (self.config, self.design.domain.target());
        let mut saved = Instant::now();
        loop {
            let step = state.record.step;
            let done = step as f32 / config.steps.max(1) as f32;
            let due = step.is_multiple_of(config.validate_every) || step == config.steps;
            if due
                && state.record.validations.last().is_none_or(|last| last.0 < step)
                && let Some(scores) = self.validate(Some(&state.average), step, &progress.part(done, done))?
            {
                state.add_validation(scores, config);
            }
            if step > 0 && (due || saved.elapsed() > CHECKPOINT_INTERVAL) {
                state.save(&self.checkpoint)?;
                saved = Instant::now();
            }
            if step == config.steps {
                return Ok(());
            }

            progress.step(&format!("Training for {}: step {} of {}", target.name(), step + 1, config.steps), done)?;
            let (terms, batches) = (config.weights_at(step), self.draw(step)?);
            let (loss, gradients) =
                self.compute.run(progress, |device| networks.gradients(&state.weights, &batches, terms, device))?;
            if !loss.is_finite() || !gradients.values().flatten().all(|gradient| gradient.is_finite()) {
                fail!("the loss stopped being a number at step {}; lower learning_rate", step + 1);
            }
            state.update(&gradients, config);
            networks.clip_critics(&mut state.weights);
            (self.observer)(Update::Step { target, step: step + 1, loss });
        }
    }

    fn draw(&mut self, step: usize) -> Result<Batches> {
        let (config, terms) = (self.config, self.config.weights_at(step));
        let mut random = ChaCha8Rng::seed_from_u64(config.seed);
        random.set_stream(step as u64 + 1);
        let [pairs, t1s, diffusions] = Library::groups(&self.roster, config, step);
        let unpaired = terms.uses_cycles() || terms.adversarial > 0.0;
        let mut draw =
            |wanted: bool, people: &[usize]| wanted.then(|| self.library.draw(people, config, &mut random)).transpose();
        Ok(Batches {
            paired: draw(terms.uses_pairs() && !pairs.is_empty(), &pairs)?,
            t1: draw(unpaired, &t1s)?,
            diffusion: draw(unpaired, &diffusions)?,
        })
    }

    /// The mean over the people kept back, if there are any.
    fn validate(&mut self, weights: Option<&[f32]>, step: usize, progress: &Progress) -> Result<Option<Scores>> {
        let (mut people, mut preview) = (Vec::new(), None);
        for &person in &self.roster.validation {
            progress.step("Validating", 0.0)?;
            let (scores, maps) =
                validate(&*self.library.get(person)?, weights, self.roster.by_region, self.compute, progress)?;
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
