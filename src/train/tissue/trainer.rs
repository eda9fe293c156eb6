//! The training loop for one tissue network.

use std::path::PathBuf;
use std::time::Instant;

use rand::SeedableRng;

use super::batches::{BATCHES_PER_DRAW, TissueBatch};
use crate::error::{Result, fail};
use crate::network::{Compute, Generator};
use crate::progress::Progress;
use crate::simulate::Random;
use crate::tissue::Task;
use crate::train::optimise::adamw::AdamW;
use crate::train::optimise::checkpoint::CHECKPOINT_INTERVAL;
use crate::train::optimise::parts::NetworkRole;
use crate::train::optimise::state::State;

/// The training of one network.
pub struct Trainer {
    task: Task,
    generator: Generator,
    optimiser: AdamW,
    state: State,
    checkpoint: PathBuf,
}

impl Trainer {
    /// The learning rate of a network that is trained anew.
    pub const USUAL_RATE: f32 = 7e-4;

    /// From random weights.
    pub fn new(task: Task, steps: usize, checkpoint: PathBuf) -> Result<Self> {
        let weights = task.generator().plan.initial_values(&mut Random::seed_from_u64(0));
        Self::starting_from(task, weights, Self::USUAL_RATE, steps, checkpoint)
    }

    /// Starts from these weights, or from the checkpoint if that exists.
    pub fn starting_from(
        task: Task,
        weights: Vec<f32>,
        learning_rate: f32,
        steps: usize,
        checkpoint: PathBuf,
    ) -> Result<Self> {
        let generator = task.generator();
        let optimiser = AdamW { weight_decay: 0.02, averaging: 0.998, ..AdamW::new(steps, learning_rate) };
        let mut state = State::new([(NetworkRole::GENERATOR, weights)].into(), task.stored_name().to_owned());
        // Its name covers all that decides the result, so going on from it is always right, and starting over would lose it.
        if checkpoint.exists() {
            state.restore(&checkpoint)?;
        }
        Ok(Self { task, generator, optimiser, state, checkpoint })
    }

    /// Whether it has taken its last step.
    pub fn is_finished(&self) -> bool {
        self.state.record.step >= self.optimiser.steps
    }

    /// The running average of the weights.
    pub fn into_weights(self) -> Vec<f32> {
        self.state.average
    }

    /// Takes the steps that are left, saving a checkpoint now and then and at the end.
    pub fn run(
        &mut self,
        batches: &(dyn Fn(usize, &mut Random) -> [TissueBatch; BATCHES_PER_DRAW] + Sync),
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<()> {
        const STEPS_PER_NOTE: usize = 500;
        const WARM_UP_STEPS: f32 = 100.0;
        /// The starting range of a layer that learns at the full rate.
        const NARROW_LAYER: f32 = 0.17;
        // With no normalisation, a step moves a layer's output in proportion to its number of inputs. At one rate for
        // all, the wide layers thrash while the narrow ones crawl.
        let limits = self.generator.plan.initial_limits(NARROW_LAYER);
        let paces: Vec<f32> = limits.iter().map(|limit| (limit / NARROW_LAYER).powi(2).min(1.0)).collect();
        let name = format!("{:?}", self.task).to_lowercase();
        let steps = self.optimiser.steps;
        let first = self.state.record.step;
        if first > 0 && !self.is_finished() {
            progress.note(format!("{name}: resuming from step {first}"));
        }
        let seed = self.task as u64;
        let draw = move |draw: usize| {
            let mut random = Random::seed_from_u64(seed);
            random.set_stream(draw as u64 + 1);
            batches(draw, &mut random)
        };
        let remaining = (first / BATCHES_PER_DRAW..).flat_map(draw).skip(first % BATCHES_PER_DRAW);
        std::thread::scope(|scope| {
            // The next patient is drawn while this one is learned from.
            let (sender, batches) = std::sync::mpsc::sync_channel(BATCHES_PER_DRAW);
            scope.spawn(move || {
                remaining.take(steps.saturating_sub(first)).try_for_each(|batch| sender.send(batch).ok())
            });
            let mut saved = Instant::now();
            let mut losses = Vec::new();
            for (step, batch) in (first..steps).zip(batches) {
                let label = format!("Training for the {name}: step {} of {steps}", step + 1);
                if let Err(cancelled) = progress.step(&label, step as f32 / steps as f32) {
                    self.state.save(&self.checkpoint)?;
                    return Err(cancelled);
                }
                let weights = &self.state.weights[&NetworkRole::GENERATOR];
                let (loss, gradient) =
                    compute.run(progress, |device| batch.gradient(self.task, &self.generator, weights, device))?;
                if !loss.is_finite() || !gradient.iter().all(|value| value.is_finite()) {
                    fail!("the loss of the {name} network stopped being a number at step {}", step + 1);
                }
                let warmth = ((step + 1) as f32 / WARM_UP_STEPS.min(0.1 * steps as f32)).min(1.0);
                self.state.update_at_pace(&[(NetworkRole::GENERATOR, gradient)].into(), &self.optimiser, |index| {
                    warmth * paces[index]
                });
                losses.push(loss);
                if (step + 1).is_multiple_of(STEPS_PER_NOTE) {
                    let mean = losses.iter().sum::<f32>() / losses.len() as f32;
                    progress.note(format!("{name} step {}: loss {mean:.4}", step + 1));
                    losses.clear();
                }
                self.state.record.is_finished = step + 1 == steps;
                if step + 1 == steps || saved.elapsed() > CHECKPOINT_INTERVAL {
                    self.state.save(&self.checkpoint)?;
                    saved = Instant::now();
                }
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::error::Error;
    use crate::progress::Event;
    use crate::testing::{BUILTIN, sample_labelled};
    use crate::tissue::Outliner;
    use crate::train::tissue::batches::{outline_batches, shares_batch};

    /// Trains on the sample. With `stop_at`, the user cancels as that step begins.
    fn trained(task: Task, steps: usize, folder: &Path, stop_at: Option<usize>) -> Result<Trainer> {
        let heads = std::slice::from_ref(sample_labelled());
        let outliner = Outliner::new(&BUILTIN.template);
        let batches = |draw, random: &mut Random| match task {
            Task::Outline => outline_batches(heads, &outliner, draw, random),
            _ => [(); BATCHES_PER_DRAW].map(|()| shares_batch(heads, random)),
        };
        let handle = std::sync::Arc::new(std::sync::OnceLock::<Progress>::new());
        let stopper = handle.clone();
        let progress = handle.get_or_init(|| {
            Progress::new(move |event| {
                if matches!(event, Event::Step { done, .. } if Some((done * steps as f32).round() as usize) == stop_at)
                {
                    stopper.get().unwrap().cancel();
                }
            })
        });
        let mut trainer = Trainer::new(task, steps, folder.join("checkpoint"))?;
        trainer.run(&batches, &mut Compute::cpu(), progress).map(|()| trainer)
    }

    #[test]
    fn both_networks_learn() {
        let heads = std::slice::from_ref(sample_labelled());
        let outliner = Outliner::new(&BUILTIN.template);
        let random = &mut Random::seed_from_u64(99);
        let outlines: Vec<_> = (0..3).flat_map(|draw| outline_batches(heads, &outliner, draw, random)).collect();
        let shares: Vec<_> = (0..6).map(|_| shares_batch(heads, random)).collect();
        for (task, steps, unseen) in [(Task::Outline, 60, outlines), (Task::Fractions, 200, shares)] {
            let [before, after] = [0, steps].map(|steps| {
                let trainer = trained(task, steps, tempfile::tempdir().unwrap().path(), None).unwrap();
                let device = Compute::cpu().device().clone();
                let loss =
                    |batch: &TissueBatch| batch.gradient(task, &trainer.generator, &trainer.state.average, &device);
                unseen.iter().map(|batch| loss(batch).unwrap().0).sum::<f32>()
            });
            assert!(after < 0.7 * before, "{task:?}: {before} to {after}");
        }
    }

    #[test]
    fn a_resumed_course_ends_where_an_unbroken_one_does() {
        let [unbroken, broken] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let expected = trained(Task::Outline, 6, unbroken.path(), None).unwrap();
        assert!(matches!(trained(Task::Outline, 6, broken.path(), Some(2)), Err(Error::Cancelled)));
        let saved_step = || Trainer::new(Task::Outline, 6, broken.path().join("checkpoint")).unwrap().state.record.step;
        assert_eq!(saved_step(), 3);
        assert!(trained(Task::Outline, 6, broken.path(), None).unwrap().state == expected.state);
        assert_eq!(saved_step(), 6, "a finished network is kept");
    }
}
