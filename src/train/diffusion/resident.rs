//! A run's state kept on a GPU for a stretch of steps, so that only batches go there and only losses come back.

use burn::tensor::{Device, Tensor};

use super::objective::{Batches, Networks, OnDevice, download_each, upload_each};
use crate::error::Result;
use crate::network::{download, upload};
use crate::train::config::Config;
use crate::train::optimise::adamw::MAX_GRADIENT_NORM;
use crate::train::optimise::parts::NetworkRole;
use crate::train::optimise::state::{RunRecord, State};

/// A run's weights, moments and average, on the device.
pub struct Resident {
    pub record: RunRecord,
    weights: OnDevice,
    moments: [OnDevice; 2],
    average: Tensor<1>,
    limits: OnDevice,
}

impl Resident {
    /// Uploads the state, and the limits on the critics' weights.
    pub fn new(state: &State, networks: &Networks, device: &Device) -> Self {
        Self {
            record: state.record.clone(),
            weights: upload_each(&state.weights, device),
            moments: state.moments.each_ref().map(|moments| upload_each(moments, device)),
            average: upload(state.average.clone(), [state.average.len()], device),
            limits: upload_each(&networks.weight_limits(), device),
        }
    }

    /// What [`State::update`] and [`Networks::clip_critics`] do with these batches' gradients. Gives the loss.
    pub fn step(&mut self, networks: &Networks, batches: &Batches, config: &Config) -> Result<f32> {
        let (loss, gradients) =
            networks.gradients_on_device(&self.weights, batches, config.weights_at(self.record.step));
        let step = self.record.advance(&config.optimiser());
        for (role, gradient) in gradients {
            let length = gradient.clone().square().sum().sqrt();
            let gradient = gradient / (length / MAX_GRADIENT_NORM).clamp_min(1.0);
            let moments = self.moments.each_ref().map(|moments| moments[&role].clone());
            let (mut weights, [mean, square]) = step.update(self.weights[&role].clone(), moments, gradient, 1.0);
            if let Some(limits) = self.limits.get(&role) {
                weights = weights.min_pair(limits.clone()).max_pair(-limits.clone());
            }
            self.weights.insert(role, weights);
            self.moments[0].insert(role, mean);
            self.moments[1].insert(role, square);
        }
        self.average = step.average(self.average.clone(), self.weights[&NetworkRole::GENERATOR].clone());
        Ok(download(loss)?[0])
    }

    /// `before` is the state that it was made from.
    pub fn into_state(self, before: &State) -> Result<State> {
        let [means, squares] = self.moments.map(download_each);
        Ok(State {
            record: self.record,
            weights: download_each(self.weights)?,
            moments: [means?, squares?],
            average: download(self.average)?,
            best: before.best.clone(),
            basis: before.basis.clone(),
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::ChaCha8Rng;

    use super::*;
    use crate::diffusion::Target;
    use crate::network::{Compute, counting_transfers};
    use crate::train::Recipe;
    use crate::train::data::example::Patches;
    use crate::train::diffusion::tests::{example, quick};
    use crate::volume::Spacings;

    #[test]
    fn steps_on_a_gpu_end_where_those_in_memory_do_and_move_no_weights() {
        let config = Config { weight_decay: 0.5, patch: [8; 3], ..quick(Recipe::MaWgan, 3) };
        let networks = Networks::new(&config, config.design(Target::Tensor, true), Spacings::default());
        let random = &mut ChaCha8Rng::seed_from_u64(0);
        let mut patches = Patches::default();
        example(&config, Target::Tensor, false).add_patch(&mut patches, &config, random);
        let batches = Batches { paired: None, t1: Some(patches.clone()), diffusion: Some(patches) };
        let weights = networks.plans().map(|(role, plan)| (role, plan.random_values(random))).collect();
        let start = State::new(weights, String::new());

        let gpu = Compute::unrecorded_gpu();
        let mut expected = start.clone();
        let mut resident = Resident::new(&start, &networks, gpu.device());
        for _ in 0..config.steps {
            let in_memory = || networks.gradients(&expected.weights, &batches, config.loss, gpu.device()).unwrap();
            let ((_, gradients), with_weights) = counting_transfers(in_memory);
            expected.update(&gradients, &config.optimiser());
            networks.clip_critics(&mut expected.weights);
            let (_, transfers) = counting_transfers(|| resident.step(&networks, &batches, &config).unwrap());
            assert_eq!(transfers, with_weights - 2 * start.weights.len());
        }

        let got = resident.into_state(&start).unwrap();
        let distance = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f32>().sqrt();
        let arrays = |state: &State| [state.weights.values().cloned().collect(), vec![state.average.clone()]].concat();
        for ((start, expected), got) in arrays(&start).iter().zip(arrays(&expected)).zip(arrays(&got)) {
            assert!(distance(&got, &expected) < 0.01 * distance(start, &expected));
        }
        assert_eq!(got.record, expected.record);
    }
}
