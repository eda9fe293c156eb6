//! Training and fine-tuning: from people's files to a model.

mod batch;
mod cache;
mod cohort;
mod config;
mod dataset;
mod example;
mod fibres;
mod lesson;
mod library;
mod losses;
mod mixing;
mod objective;
mod partial_volume;
mod population;
mod recipe;
mod report;
mod rescale;
mod resident;
mod roster;
mod rota;
mod run;
mod setup;
mod stage;
mod state;
mod steps;
mod subject;
mod tissue;
mod validation;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde_json::json;

use crate::diffusion::{DiffusionMaps, LogOdf, LogTensor, Target};
use crate::error::{Error, Result};
use crate::model::{Model, TrainingRecord};
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;
pub use cache::Cache;
use cache::Entry;
pub use cohort::Cohort;
pub use config::{Config, Recipe, Size};
pub use dataset::{Dataset, DiffusionSource, Holdout, Source};
pub use report::Report;
use setup::Setup;
use stage::{Stage, Staged};
pub use subject::{Preparation, Subject};
pub use tissue::{TissueTraining, healthy_heads};
pub use validation::Scores;

pub struct Training {
    pub dataset: Dataset,
    pub holdout: Holdout,
    pub config: Config,
    pub targets: Vec<Target>,
    /// The model to fine-tune. Its template and tissue networks are kept.
    pub from: Option<Model>,
    /// Trains new tissue networks first. Otherwise a new model takes those of the built-in one.
    pub tissue: Option<TissueTraining>,
    /// Holds the prepared people and the checkpoints.
    pub work_folder: PathBuf,
    pub resume: bool,
    pub device: DeviceChoice,
}

/// What a front may draw while training runs.
pub enum Update {
    Step {
        target: Target,
        step: usize,
        loss: f32,
    },
    /// The maps are of the first person kept back.
    Validation {
        target: Target,
        step: usize,
        scores: Scores,
        predicted: Box<DiffusionMaps>,
        measured: Box<DiffusionMaps>,
    },
}

pub type Observer = dyn Fn(Update) + Send + Sync;

pub struct Outcome {
    pub model: Model,
    pub reports: Vec<Report>,
    /// By name, over all targets. Those who gave none are not listed.
    pub patches_per_person: BTreeMap<String, usize>,
    /// Why training ended early, if it did. The model is then the best so far.
    pub interruption: Option<Error>,
}

/// What the stages of a run made use of, by source.
#[derive(Default)]
struct Usage {
    patches: BTreeMap<usize, usize>,
    in_prior: BTreeSet<usize>,
}

impl Training {
    pub fn run(&self, observer: &Observer, progress: &Progress) -> Result<Outcome> {
        let mut compute = Compute::new(self.device)?;
        let share = if self.tissue.is_some() { 0.9 } else { 0.0 };
        let setup = &self.setup(&mut compute, &progress.part(0.0, share))?;
        let progress = &progress.part(share, 1.0);
        self.warn_of_familiar_people(setup, progress)?;
        let entries = &self.prepared(&setup.start, &setup.roster.everyone(), &progress.part(0.0, 0.1))?;

        let mut model = setup.start.clone();
        // Tensors imply an FA and an MD of their own, so a model gives either those or the direct ones.
        let directional = |target: &Target| matches!(target, Target::Tensor | Target::Odf);
        let stays = |target: &Target| directional(target) == self.targets.iter().all(directional) && !setup.respaced;
        model.predictors.retain(|target, _| stays(target));
        let (mut reports, mut usage, mut interruption) = (Vec::new(), Usage::default(), None);
        for (index, &target) in self.targets.iter().enumerate() {
            let progress = progress.part(0.1, 1.0).share(index, self.targets.len());
            let roster = setup.roster.for_target(target, &self.dataset)?;
            let stage = Stage { training: self, setup, target, entries, roster };
            let train = if target == Target::Odf { Stage::train::<LogOdf> } else { Stage::train::<LogTensor> };
            let Staged { predictor, trained, contributors } = match train(&stage, &mut compute, observer, &progress) {
                Err(error) if index > 0 => {
                    interruption = Some(error);
                    break;
                }
                result => result?,
            };
            model.predictors.insert(target, predictor);
            usage.in_prior.extend(contributors);
            for (person, count) in trained.patches {
                *usage.patches.entry(person).or_default() += count;
            }
            trained.report.warn_if_worse(&progress);
            reports.push(trained.report);
            interruption = trained.interruption;
            if interruption.is_some() {
                break;
            }
        }

        model.provenance.push(self.record(setup, &usage, &reports)?);
        model.name = model.name_with_checksum("a model tuned in this window")?;
        let mut patches_per_person = BTreeMap::new();
        for (&person, count) in &usage.patches {
            *patches_per_person.entry(self.dataset.sources[person].name.clone()).or_default() += count;
        }
        Ok(Outcome { model, reports, patches_per_person, interruption })
    }

    /// Fills the work folder with everyone in the dataset, for a later run with the same settings. Any number of these
    /// may share that folder at once.
    pub fn prepare(&self, progress: &Progress) -> Result<()> {
        self.config.check()?;
        let share = if self.tissue.is_some() { 0.9 } else { 0.0 };
        let (start, _) = self.start(&mut Compute::new(self.device)?, &progress.part(0.0, share))?;
        self.prepared(&start, &(0..self.dataset.sources.len()).collect(), &progress.part(share, 1.0))?;
        Ok(())
    }

    /// Those whom another process is preparing are passed over at first, and waited for at the end.
    fn prepared(&self, start: &Model, people: &BTreeSet<usize>, progress: &Progress) -> Result<BTreeMap<usize, Entry>> {
        let (cache, mut entries) = (self.cache(start), BTreeMap::new());
        for patient in [false, true] {
            for &person in people {
                let source = &self.dataset.sources[person];
                if entries.contains_key(&person) {
                    continue;
                }
                let progress = progress.share(entries.len(), people.len()).prefixed(&source.name);
                let entry = if patient {
                    Some(cache.prepare(source, &progress)?)
                } else {
                    cache.prepare_if_free(source, &progress)?
                };
                entries.extend(entry.map(|entry| (person, entry)));
            }
        }
        Ok(entries)
    }

    fn warn_of_familiar_people(&self, setup: &Setup, progress: &Progress) -> Result<()> {
        for &person in &setup.roster.validation {
            let source = &self.dataset.sources[person];
            if self.from.is_some() && setup.start.has_in_prior(&source.scan_digests()?, self.targets[0]) {
                progress.warn(format!(
                    "the starting model has learned from {}, whose scores therefore flatter it",
                    source.name
                ));
            }
        }
        Ok(())
    }

    fn record(&self, setup: &Setup, usage: &Usage, reports: &[Report]) -> Result<TrainingRecord> {
        let sources = &self.dataset.sources;
        let name = |&person: &usize| sources[person].name.clone();
        let mut prior_scans = Vec::new();
        for &person in &usage.in_prior {
            prior_scans.extend(sources[person].scan_digests()?);
        }
        Ok(TrainingRecord {
            software: format!("dtisynth {}", env!("CARGO_PKG_VERSION")),
            dataset: self.dataset.name.clone(),
            trained_on: usage.patches.keys().map(name).collect(),
            validated_on: setup.roster.validation.iter().map(name).collect(),
            added_to_prior: usage.in_prior.iter().map(name).collect(),
            prior_scans,
            targets: reports.iter().map(|report| report.target).collect(),
            settings: serde_json::to_value(setup.config.at(setup.start.template.spacings)).map_err(Error::failed)?,
            validation: serde_json::to_value(reports).map_err(Error::failed)?,
            tissue: match (&self.tissue, &self.from) {
                (Some(tissue), _) => Some(json!({ "heads": tissue.names(), "steps": tissue.steps })),
                (None, None) if setup.start.tissue.is_some() => {
                    Model::builtin()?.provenance.into_iter().find_map(|record| record.tissue)
                }
                (None, _) => None,
            },
        })
    }

    pub fn has_checkpoint(&self) -> bool {
        self.targets.iter().any(|&target| checkpoint_in(&self.work_folder, target).exists())
            || (self.tissue.is_some() && TissueTraining::has_checkpoint_in(&self.work_folder))
    }

    /// For when the model is safe, and holds all that they did.
    pub fn remove_checkpoints(&self) {
        for &target in &self.targets {
            // One that stays does no harm.
            let _ = std::fs::remove_file(checkpoint_in(&self.work_folder, target));
        }
    }
}

pub fn checkpoint_in(work_folder: &Path, target: Target) -> PathBuf {
    work_folder.join(format!("{}.checkpoint", target.name()))
}

#[cfg(test)]
mod objective_tests;
#[cfg(test)]
mod tests;
