//! Everything that changes during training, and its checkpoint file.
//!
//! Each step draws its random numbers from the seed and its own number, so the step count is all the random state.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::adamw::{AdamW, Step};
use super::parts::{NetworkRole, PerNetwork};
use super::scores::Scores;
use crate::error::{InFile, Result, fail};
use crate::formats::archive::{self, Archive, ArchiveWriter, Block, Kind};
use crate::formats::write_privately;
use crate::warning::Remedy;

const KIND: Kind = Kind { name: "dtisynth resume", version: 2 };
/// The refusal of another run's checkpoint.
pub const OTHER_RUN: &str = "this checkpoint is from a run with other data or settings";

/// All that a run needs to go on from where it was.
#[derive(Clone, Debug, PartialEq)]
pub struct State {
    pub record: RunRecord,
    pub weights: PerNetwork,
    /// Adam's running means of the gradient and of its square.
    pub moments: [PerNetwork; 2],
    /// The running average of G_Y's weights, which is what is validated and saved.
    pub average: Vec<f32>,
    /// `average` at the best validation.
    pub best: Vec<f32>,
    /// `None` for a tissue network, whose file's name says all that it rests on.
    pub basis: Option<Basis>,
}

/// The part of a run's state that is not arrays.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RunRecord {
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

/// What a run took from the release that began it. With this in its checkpoint, any later release can go on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Basis {
    /// All of them.
    pub settings: serde_json::Value,
    /// Those that the user asked for, by which the same command is known again.
    pub changes: serde_json::Value,
    /// The built-in model's file, if the run owes anything to that.
    #[serde(skip)]
    pub builtin: Option<Arc<[u8]>>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    record: RunRecord,
    /// Weights and both moments.
    networks: Vec<(NetworkRole, [Block; 3])>,
    average: Block,
    best: Block,
    /// From version 2.
    basis: Option<Basis>,
    /// With its length.
    builtin: Option<(Block, usize)>,
}

impl State {
    /// At step 0, with no moments. `weights` must include the generator's.
    pub fn new(weights: PerNetwork, fingerprint: String) -> Self {
        let zeros: PerNetwork = weights.iter().map(|(&role, values)| (role, vec![0.0; values.len()])).collect();
        let average = weights[&NetworkRole::GENERATOR].clone();
        Self {
            record: RunRecord { fingerprint, patches: Some(BTreeMap::new()), ..RunRecord::default() },
            moments: [zeros.clone(), zeros],
            best: average.clone(),
            average,
            weights,
            basis: None,
        }
    }

    /// One step for each network that has a gradient.
    pub fn update(&mut self, gradients: &PerNetwork, optimiser: &AdamW) {
        self.update_at_pace(gradients, optimiser, |_| 1.0);
    }

    /// The same, with the learning rate of each weight times `pace` of its index.
    pub fn update_at_pace(&mut self, gradients: &PerNetwork, optimiser: &AdamW, pace: impl Fn(usize) -> f32) {
        let step = self.record.advance(optimiser);
        let [means, squares] = &mut self.moments;
        let moments = means.values_mut().zip(squares.values_mut());
        for ((role, weights), (means, squares)) in self.weights.iter_mut().zip(moments) {
            if let Some(gradient) = gradients.get(role) {
                step.update_all(weights, [means, squares], gradient, &pace);
            }
        }
        step.average_all(&mut self.average, &self.weights[&NetworkRole::GENERATOR]);
    }

    /// Notes a validation of [`Self::average`].
    pub fn add_validation(&mut self, scores: Scores, patience: usize) {
        let record = &mut self.record;
        if record.best().is_none_or(|(_, best)| scores.error() < best.error()) {
            self.best.clone_from(&self.average);
            record.validations_without_gain = 0;
        } else {
            record.validations_without_gain += 1;
            record.plateaus += usize::from(record.validations_without_gain.is_multiple_of(patience));
        }
        record.validations.push((record.step, scores));
    }

    /// Writes the checkpoint, uncompressed and private to the user.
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
            basis: self.basis.clone(),
            builtin: self
                .basis
                .as_ref()
                .and_then(|basis| basis.builtin.as_ref())
                .map(|file| (writer.add(file), file.len())),
        };
        let bytes = writer.finish(KIND, &header, flate2::Compression::none())?;
        write_privately(path, &bytes)
    }

    /// What a checkpoint says of its run.
    pub fn record_in(path: &Path) -> Result<RunRecord> {
        let bytes = archive::read_file(path, KIND)?;
        Archive::parse(&bytes, KIND).and_then(|archive| Ok(archive.header::<Header>()?.record)).in_file(path)
    }

    /// `None` for a checkpoint of version 1.
    pub fn basis_in(path: &Path) -> Result<Option<Basis>> {
        let bytes = archive::read_file(path, KIND)?;
        let read = || {
            let archive = Archive::parse(&bytes, KIND)?;
            let Header { basis, builtin, .. } = archive.header()?;
            let builtin = builtin.map(|(block, length)| archive.array::<u8>(block, length)).transpose()?;
            Ok::<_, crate::error::Error>(basis.map(|basis| Basis { builtin: builtin.map(Into::into), ..basis }))
        };
        read().in_file(path)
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
            fail!(Remedy::StartAnotherRun => "{OTHER_RUN}");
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

impl RunRecord {
    /// Counts one step.
    pub fn advance(&mut self, optimiser: &AdamW) -> Step {
        self.step += 1;
        optimiser.step(self.step - 1, self.plateaus)
    }

    /// The earliest of the best validations.
    pub fn best(&self) -> Option<(usize, Scores)> {
        self.validations.iter().copied().min_by(|a, b| a.1.error().total_cmp(&b.1.error()))
    }
}
