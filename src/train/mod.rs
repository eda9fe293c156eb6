//! Training and fine-tuning: from people's files to a model.

mod cache;
mod config;
mod dataset;
mod example;
mod lesson;
mod library;
mod losses;
mod mixing;
mod objective;
mod partial_volume;
mod population;
mod run;
mod state;
mod subject;
mod tissue;
mod validation;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Serialize;
use serde_json::json;
use sha2::{Digest, Sha256};

use crate::diffusion::{DiffusionMaps, LogOdf, LogTensor, Target};
use crate::error::{Error, Result, fail};
use crate::formats::archive::hexadecimal;
use crate::model::{Model, Predictor, Prior, TrainingRecord};
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;
use crate::synth::Anatomist;
pub use cache::Cache;
use cache::Entry;
pub use config::{Config, Recipe, Size};
pub use dataset::{Dataset, DiffusionSource, Holdout, Source};
use example::Example;
use library::{Library, Roster};
use population::Population;
use run::{Run, Trained};
use state::State;
use subject::InScan;
pub use subject::Subject;
pub use tissue::TissueTraining;
pub use validation::Scores;

pub struct Training {
    pub dataset: Dataset,
    pub holdout: Holdout,
    pub config: Config,
    pub targets: Vec<Target>,
    /// The model to fine-tune. Its template, tissue networks and prior are kept.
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

/// The validation scores of one kind of data; all `None` if nobody was kept back.
#[derive(Clone, Debug, Serialize)]
pub struct Report {
    pub target: Target,
    pub prior: Option<Scores>,
    pub before: Option<Scores>,
    /// Of the weights in the model.
    pub after: Option<Scores>,
    pub kept_step: usize,
    /// Of the last weights that were validated.
    pub last: Option<Scores>,
}

pub struct Outcome {
    pub model: Model,
    pub reports: Vec<Report>,
    /// Why training ended early, if it did. The model is then the best so far.
    pub interruption: Option<Error>,
}

impl Training {
    pub fn run(&self, observer: &Observer, progress: &Progress) -> Result<Outcome> {
        self.config.check()?;
        let roster = self.roster(progress)?;
        let mut compute = Compute::new(self.device)?;
        let share = if self.tissue.is_some() { 0.9 } else { 0.0 };
        let start = self.start(&roster, &mut compute, &progress.part(0.0, share))?;
        let progress = &progress.part(share, 1.0);
        let cache = self.cache(&start);
        let mut entries = Vec::new();
        for (index, source) in self.dataset.sources.iter().enumerate() {
            let progress = progress.part(0.0, 0.1).share(index, self.dataset.sources.len()).prefixed(&source.name);
            entries.push(roster.includes(index).then(|| cache.prepare(source, &progress)).transpose()?);
        }

        let mut model = start.clone();
        // Tensors imply an FA and an MD of their own, so a model gives either those or the direct ones.
        let directional = |target: &Target| matches!(target, Target::Tensor | Target::Odf);
        model.predictors.retain(|target, _| directional(target) == self.targets.iter().all(directional));
        let (mut reports, mut interruption) = (Vec::new(), None);
        for (index, &target) in self.targets.iter().enumerate() {
            let progress = progress.part(0.1, 1.0).share(index, self.targets.len());
            let stage = Stage {
                training: self,
                target,
                start: &start,
                entries: &entries,
                roster: self.roster_for(target, &roster)?,
            };
            let train = if target == Target::Odf { Stage::train::<LogOdf> } else { Stage::train::<LogTensor> };
            let (predictor, report, stopped) = match train(stage, &mut compute, observer, &progress) {
                Err(error) if index > 0 => {
                    interruption = Some(error);
                    break;
                }
                result => result?,
            };
            model.predictors.insert(target, predictor);
            report.warn_if_worse(&progress);
            reports.push(report);
            interruption = stopped;
            if interruption.is_some() {
                break;
            }
        }

        let names = |people: &[usize]| people.iter().map(|&person| self.dataset.sources[person].name.clone()).collect();
        model.name = "a model tuned in this window".to_owned();
        model.provenance.push(TrainingRecord {
            software: format!("dtisynth {}", env!("CARGO_PKG_VERSION")),
            dataset: self.dataset.name.clone(),
            trained_on: names(&[&roster.pairs[..], &roster.t1_only, &roster.diffusion_only].concat()),
            validated_on: names(&roster.validation),
            targets: reports.iter().map(|report| report.target).collect(),
            settings: serde_json::to_value(&self.config).map_err(Error::failed)?,
            validation: serde_json::to_value(&reports).map_err(Error::failed)?,
            tissue: self.tissue.as_ref().map(|tissue| json!({ "heads": tissue.names(), "steps": tissue.steps })),
        });
        Ok(Outcome { model, reports, interruption })
    }

    /// The model that the run begins with, which has no predictors unless it is being fine-tuned.
    fn start(&self, roster: &Roster, compute: &mut Compute, progress: &Progress) -> Result<Model> {
        if let Some(model) = self.start_of_first_release(roster, progress)? {
            progress.note("This checkpoint is from before there were tissue networks, so its model will have none.");
            return Ok(model);
        }
        if let Some(model) = &self.from {
            return Ok(model.clone());
        }
        let model = Model::blank(progress)?;
        let tissue = match &self.tissue {
            Some(training) => {
                Some(training.run(&model.template, (&self.work_folder, self.resume), compute, progress)?.into())
            }
            None => Model::builtin()?.tissue,
        };
        Ok(Model { tissue, ..model })
    }

    /// What the first release began this run with, if the checkpoint to resume is one that it wrote. It knew no tissue
    /// networks, and `builtin` meant another model.
    fn start_of_first_release(&self, roster: &Roster, progress: &Progress) -> Result<Option<Model>> {
        let saved =
            |&target: &Target| Some((target, State::fingerprint_in(&checkpoint_in(&self.work_folder, target))?));
        let Some((target, fingerprint)) = self.targets.iter().filter(|_| self.resume).find_map(saved) else {
            return Ok(None);
        };
        let model = match &self.from {
            None => Model::blank(progress)?,
            Some(model) if model.tissue.is_some() => Model::first_builtin()?,
            Some(_) => return Ok(None),
        };
        let (cache, people) = (self.cache(&model), self.dataset.sources.iter().enumerate());
        let entries = people.filter(|(index, _)| roster.includes(*index)).map(|(_, source)| cache.entry(source));
        let entries = entries.collect::<Result<Vec<_>>>()?;
        let expected = self.fingerprint(&model, &entries, &self.roster_for(target, roster)?)?;
        Ok((expected == fingerprint).then_some(model))
    }

    fn cache<'a>(&'a self, start: &'a Model) -> Cache<'a> {
        let correct_distortion = self.config.correct_distortion;
        Cache { folder: &self.work_folder, anatomist: Anatomist::of(start), correct_distortion }
    }

    /// Identifies the data and settings of a run.
    fn fingerprint<'a>(
        &self,
        start: &Model,
        entries: impl IntoIterator<Item = &'a Entry>,
        roster: &Roster,
    ) -> Result<String> {
        let keys: Vec<_> = entries.into_iter().map(|entry| &entry.key).collect();
        let identity = (&self.config, keys, &roster.validation, self.from.as_ref().map(|_| &start.provenance));
        Ok(hexadecimal(&Sha256::digest(serde_json::to_string(&identity).map_err(Error::failed)?)))
    }

    pub fn has_checkpoint(&self) -> bool {
        self.targets.iter().any(|&target| checkpoint_in(&self.work_folder, target).exists())
            || (self.tissue.is_some() && TissueTraining::has_checkpoint_in(&self.work_folder))
    }

    /// For when the model is safe, and holds all that they did.
    pub fn remove_checkpoints(&self) {
        self.targets.iter().for_each(|&target| drop(std::fs::remove_file(checkpoint_in(&self.work_folder, target))));
    }

    fn roster(&self, progress: &Progress) -> Result<Roster> {
        let (sources, loss) = (&self.dataset.sources, self.config.weights_at(self.config.steps));
        let scalar = |target: &Target| matches!(target, Target::Fa | Target::Md);
        if self.targets.is_empty()
            || self.targets.iter().any(|target| scalar(target) != (self.config.recipe == Recipe::ScalarCyclegan))
        {
            fail!("scalar-cyclegan trains for fa or md, and every other recipe for tensor or odf");
        }
        let split = self.dataset.split(&self.holdout)?;
        let (mut t1_only, mut diffusion_only): (Vec<usize>, Vec<usize>) =
            split.unpaired.iter().partition(|&&i| sources[i].t1.is_some());
        if !loss.uses_cycles() && loss.adversarial == 0.0 {
            let builds_prior = self.config.prior && self.from.is_none();
            let unused = t1_only.drain(..).count() + diffusion_only.extract_if(.., |_| !builds_prior).count();
            if unused > 0 {
                let recipe = self.config.recipe.name();
                progress.warn(format!("{recipe} learns from pairs alone, so {unused} unpaired scans are left out"));
            }
        }
        if split.pairs.is_empty() && (t1_only.is_empty() || diffusion_only.is_empty() || self.config.pretraining > 0.0)
        {
            fail!("no person has both a T1w and diffusion data");
        }
        if split.by_region {
            progress.warn("there is only one pair, so validation is on a fifth of that same brain; it cannot show how the model does on other people");
        }
        Ok(Roster {
            pairs: split.pairs,
            t1_only,
            diffusion_only,
            validation: split.validation,
            by_region: split.by_region,
        })
    }

    /// Leaves out, for ODFs, those of whom there are only tensors.
    fn roster_for(&self, target: Target, roster: &Roster) -> Result<Roster> {
        let mut roster = roster.clone();
        let is_raw = |source: &DiffusionSource| matches!(source, DiffusionSource::Raw(_));
        for group in [&mut roster.pairs, &mut roster.diffusion_only, &mut roster.validation] {
            group.retain(|&person| {
                target != Target::Odf || self.dataset.sources[person].diffusion.first().is_some_and(is_raw)
            });
        }
        if roster.pairs.is_empty() && roster.diffusion_only.is_empty() {
            fail!("ODFs are learned from raw diffusion scans, and only tensors were given; use --target tensor");
        }
        Ok(roster)
    }
}

pub fn checkpoint_in(work_folder: &Path, target: Target) -> PathBuf {
    work_folder.join(format!("{}.checkpoint", target.name()))
}

/// Training for one kind of data.
struct Stage<'a> {
    training: &'a Training,
    target: Target,
    start: &'a Model,
    /// By source; `None` for those not in use.
    entries: &'a [Option<Entry>],
    roster: Roster,
}

impl Stage<'_> {
    fn train<L: InScan>(
        self,
        compute: &mut Compute,
        observer: &Observer,
        progress: &Progress,
    ) -> Result<(Predictor, Report, Option<Error>)> {
        let Self { training, target, start: model, entries, roster } = self;
        let (config, template) = (&training.config, &*model.template);
        let subject =
            |person: usize| entries[person].as_ref().ok_or_else(|| Error::failed("a person was not prepared"))?.load();
        let earlier = |target| model.predictors.get(&target);
        let inherited = earlier(target).or_else(|| earlier(Target::Tensor).filter(|_| target != Target::Odf));
        let design = config.design(target, model.tissue.is_some());
        let start =
            earlier(target).filter(|predictor| predictor.design == design).map(|predictor| &predictor.weights[..]);
        if training.from.is_some() && start.is_none() {
            progress.warn(format!(
                "the starting model has no {} network of this design, so a new one is trained",
                target.name()
            ));
        }

        let mut population = Population::<L>::new(template);
        let contributors =
            if inherited.is_some() { Vec::new() } else { [&roster.pairs[..], &roster.diffusion_only].concat() };
        if contributors.len() == 1 && design.uses_prior {
            fail!(
                "a prior needs two people besides those kept for validation; add more, or start from a model with --from builtin"
            );
        }
        for &person in &contributors {
            progress.step("Building the prior", 0.0)?;
            population.add(&subject(person)?, 1.0);
        }
        let prior = inherited.map_or_else(|| Arc::new(population.prior()), |predictor| predictor.prior.clone());

        let load = |person: usize| {
            let subject = subject(person)?;
            // A network that is trained with a person inside their own prior learns to trust the prior too much.
            let without_them: Option<Prior> = contributors.contains(&person).then(|| {
                let mut others = population.clone();
                others.add(&subject, -1.0);
                others.prior()
            });
            let hide_region = roster.by_region && roster.validation.contains(&person);
            Ok(Example::new(design, subject, template, without_them.as_ref().unwrap_or(&prior), hide_region))
        };
        let fingerprint = training.fingerprint(model, entries.iter().flatten(), &roster)?;
        let run = Run {
            config,
            design,
            roster: roster.clone(),
            library: Library::new(&load),
            checkpoint: checkpoint_in(&training.work_folder, target),
            compute,
            observer,
        };
        let Trained { weights, report, interruption } = run.train(start, fingerprint, training.resume, progress)?;
        Ok((Predictor { design, prior: prior.clone(), weights }, report, interruption))
    }
}

impl Report {
    fn warn_if_worse(&self, progress: &Progress) {
        let (Some(before), Some(after), Some(last)) = (self.before, self.after, self.last) else { return };
        let name = self.target.name();
        if after.error() > before.error() {
            progress
                .warn(format!("training made validation worse for {name}, and keep = \"last\" saved those weights"));
        } else if self.kept_step == 0 && last.error() > before.error() {
            progress
                .warn(format!("training made validation worse for {name}, so the model keeps its starting weights"));
        }
    }

    /// The rows of a before and after table.
    pub fn rows(&self) -> Vec<(String, Scores)> {
        let rows = [
            ("prior alone".to_owned(), self.prior),
            ("before".to_owned(), self.before),
            (format!("after (step {})", self.kept_step), self.after),
        ];
        rows.into_iter().filter_map(|(label, scores)| Some((label, scores?))).collect()
    }
}

#[cfg(test)]
mod tests;
