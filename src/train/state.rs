//! Everything that changes during training, and its checkpoint file.
//!
//! Each step draws its random numbers from the seed and its own number, so the step count is all the random state.

use std::collections::BTreeMap;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::config::Config;
use super::objective::{PerNetwork, Role};
use super::validation::Scores;
use crate::error::{InFile, Result, fail};
use crate::formats::archive::{self, Archive, ArchiveWriter, Block, Kind};
use crate::formats::write_privately;

const KIND: Kind = Kind { name: "dtisynth resume", version: 1 };
pub const OTHER_RUN: &str = "this checkpoint is from a run with other data or settings; repeat them, or leave out --resume to start another run";
pub const MAX_GRADIENT_NORM: f32 = 2.0;
/// Keeps Adam from dividing by zero.
pub const EPSILON: f32 = 1e-8;

#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub record: Record,
    pub weights: PerNetwork,
    /// Adam's running means of the gradient and of its square.
    pub moments: [PerNetwork; 2],
    /// The running average of G_Y's weights, which is what is validated and saved.
    pub average: Vec<f32>,
    /// `average` at the best validation.
    pub best: Vec<f32>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Record {
    /// Identifies the data and settings, so that a different run cannot resume from this one.
    pub fingerprint: String,
    pub step: usize,
    pub plateaus: usize,
    pub validations_without_gain: usize,
    pub validations: Vec<(usize, Scores)>,
    /// How many patches each source has given. The first release did not count them.
    #[serde(default)]
    pub patches: Option<BTreeMap<usize, usize>>,
    /// Set on a tissue network that has taken its last step.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_finished: bool,
}

/// What the optimiser does differently at each step.
pub struct Stride {
    pub rate: f32,
    /// What each of Adam's running means is divided by, since they start at zero.
    pub corrections: [f32; 2],
    /// Of the running average of the weights.
    pub decay: f32,
}

#[derive(Serialize, Deserialize)]
struct Header {
    record: Record,
    /// Weights and both moments.
    networks: Vec<(Role, [Block; 3])>,
    average: Block,
    best: Block,
}

impl State {
    pub fn new(weights: PerNetwork, fingerprint: String) -> Self {
        let zeros: PerNetwork = weights.iter().map(|(&role, values)| (role, vec![0.0; values.len()])).collect();
        let average = weights[&Role::KEPT].clone();
        Self {
            record: Record { fingerprint, patches: Some(BTreeMap::new()), ..Record::default() },
            moments: [zeros.clone(), zeros],
            best: average.clone(),
            average,
            weights,
        }
    }

    /// One step of AdamW (Loshchilov 2019) for each network that has a gradient.
    pub fn update(&mut self, gradients: &PerNetwork, config: &Config) {
        self.update_at_pace(gradients, config, |_| 1.0);
    }

    /// The same, with the learning rate of each weight times `pace` of its index.
    pub fn update_at_pace(&mut self, gradients: &PerNetwork, config: &Config, pace: impl Fn(usize) -> f32) {
        let Stride { rate, corrections: [corrected, square_corrected], decay } = self.record.advance(config);
        let [beta, square_beta] = config.betas;
        let [means, squares] = &mut self.moments;
        for (((role, weights), means), squares) in
            self.weights.iter_mut().zip(means.values_mut()).zip(squares.values_mut())
        {
            let Some(gradient) = gradients.get(role) else { continue };
            let scale = (MAX_GRADIENT_NORM / gradient.iter().map(|g| g * g).sum::<f32>().sqrt()).min(1.0);
            let each = weights.iter_mut().zip(means).zip(squares).zip(gradient).enumerate();
            for (index, (((weight, mean), square), gradient)) in each {
                *mean = beta * *mean + (1.0 - beta) * scale * gradient;
                *square = square_beta * *square + (1.0 - square_beta) * (scale * gradient).powi(2);
                let direction = *mean / corrected / ((*square / square_corrected).sqrt() + EPSILON);
                *weight -= rate * pace(index) * (direction + config.weight_decay * *weight);
            }
        }
        for (average, weight) in self.average.iter_mut().zip(&self.weights[&Role::KEPT]) {
            *average = decay * *average + (1.0 - decay) * weight;
        }
    }

    /// Notes a validation of [`Self::average`].
    pub fn add_validation(&mut self, scores: Scores, config: &Config) {
        let record = &mut self.record;
        if record.best().is_none_or(|(_, best)| scores.error() < best.error()) {
            self.best.clone_from(&self.average);
            record.validations_without_gain = 0;
        } else {
            record.validations_without_gain += 1;
            record.plateaus += usize::from(record.validations_without_gain.is_multiple_of(config.patience));
        }
        record.validations.push((record.step, scores));
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        let mut writer = ArchiveWriter::default();
        let arrays = [&self.weights, &self.moments[0], &self.moments[1]];
        let networks =
            self.weights.keys().map(|role| (*role, arrays.map(|arrays| writer.add(&arrays[role])))).collect();
        let header = Header {
            record: self.record.clone(),
            networks,
            average: writer.add(&self.average),
            best: writer.add(&self.best),
        };
        let bytes = writer.finish(KIND, &header, flate2::Compression::none())?;
        write_privately(path, &bytes)
    }

    /// What a checkpoint says of its run.
    pub fn record_in(path: &Path) -> Result<Record> {
        let bytes = archive::read_file(path, KIND)?;
        Archive::parse(&bytes, KIND).and_then(|archive| Ok(archive.header::<Header>()?.record)).in_file(path)
    }

    /// Replaces a fresh state with a checkpoint of the same run.
    pub fn restore(&mut self, path: &Path) -> Result<()> {
        let bytes = archive::read_file(path, KIND)?;
        self.restore_from(&bytes).in_file(path)
    }

    fn restore_from(&mut self, bytes: &[u8]) -> Result<()> {
        let archive = Archive::parse(bytes, KIND)?;
        let header: Header = archive.header()?;
        if header.record.fingerprint != self.record.fingerprint {
            fail!("{OTHER_RUN}");
        }
        let [means, squares] = &mut self.moments;
        for (index, arrays) in [&mut self.weights, means, squares].into_iter().enumerate() {
            for (values, (_, blocks)) in arrays.values_mut().zip(&header.networks) {
                *values = archive.array(blocks[index], values.len())?;
            }
        }
        self.average = archive.array(header.average, self.average.len())?;
        self.best = archive.array(header.best, self.best.len())?;
        self.record = header.record;
        Ok(())
    }
}

impl Record {
    /// Counts one step.
    pub fn advance(&mut self, config: &Config) -> Stride {
        let rate = config.rate_at(self.step, self.plateaus);
        self.step += 1;
        let step = self.step as f32;
        // A short memory at first, so that a brief run is not mostly its starting point.
        let decay = config.averaging.min(step / (step + 9.0));
        Stride { rate, corrections: config.betas.map(|beta| 1.0 - beta.powf(step)), decay }
    }

    /// The earliest of the best validations.
    pub fn best(&self) -> Option<(usize, Scores)> {
        self.validations.iter().copied().min_by(|a, b| a.1.error().total_cmp(&b.1.error()))
    }
}
