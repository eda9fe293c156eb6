//! Training for one kind of data: its prior first, and then its network.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::fibres::{MOST_PEOPLE, Voxels, train_decoder};
use super::observer::Observer;
use super::run::{Run, Trained};
use super::validation::validate;
use crate::diffusion::Target;
use crate::error::{Error, Result, fail};
use crate::fibres::FibreDecoder;
use crate::model::{Design, Model, Predictor, Prior};
use crate::network::Compute;
use crate::progress::Progress;
use crate::synth::{NetworkInputs, SharedFeatures};
use crate::train::config::{Config, Keep};
use crate::train::data::cache::Entry;
use crate::train::data::dataset::Dataset;
use crate::train::data::example::Example;
use crate::train::data::loaded::ExampleCache;
use crate::train::data::population::Population;
use crate::train::data::split::DataSplit;
use crate::train::data::subject::{InScan, Subject};
use crate::train::optimise::checkpoint::Checkpoint;
use crate::train::optimise::parts::{NetworkRole, PerNetwork};
use crate::train::optimise::scores::Scores;
use crate::train::optimise::state::Basis;
use crate::warning::Remedy;

/// What a run begins with.
#[derive(Clone)]
pub struct Setup {
    pub dataset: Dataset,
    pub config: Config,
    /// It has no predictors unless it is being fine-tuned.
    pub start: Model,
    pub data_split: DataSplit,
    /// Whether the start's networks were trained on other grids than this run's.
    pub respaced: bool,
    pub basis: Basis,
}

/// The part of a run that trains for one kind of data.
pub struct TargetRun<'a> {
    pub is_tuning: bool,
    pub setup: &'a Setup,
    pub target: Target,
    /// By source.
    pub entries: &'a BTreeMap<usize, Entry>,
    pub data_split: DataSplit,
    pub checkpoint: &'a Checkpoint,
}

/// The prior and network for one target, and how they were trained.
pub struct TargetOutcome {
    pub predictor: Predictor,
    pub trained: Trained,
    /// Those who were added to the prior.
    pub contributors: Vec<usize>,
}

impl TargetRun<'_> {
    /// Builds the target's prior and trains its network, from the starting model's if that has the same design.
    pub fn train<L: InScan>(
        &self,
        compute: &mut Compute,
        observer: &Observer,
        progress: &Progress,
    ) -> Result<TargetOutcome> {
        let Self { setup, target, data_split, checkpoint, .. } = self;
        let config = &setup.config.for_target(*target);
        let model = &setup.start;
        let template = &*setup.start.template;
        let earlier = |target| model.predictors.get(&target);
        let inherited = earlier(*target).or_else(|| earlier(Target::Tensor).filter(|_| *target != Target::Odf));
        let design = config.design(*target, model.tissue.is_some());
        let start = earlier(*target).filter(|predictor| predictor.design == design);
        if self.is_tuning && start.is_none() {
            let name = target.name();
            progress.warn(format!("the starting model has no {name} network of this design, so a new one is trained"));
        }

        let mut contributors = self.contributors(design, inherited.is_some(), progress)?;
        let mut population = Population::<L>::new(template);
        if let Some(predictor) = inherited.filter(|_| !contributors.is_empty()) {
            population.add_prior(&predictor.prior, model.people_in_first_prior());
        }
        for &person in &contributors {
            progress.step("Building the prior", 0.0)?;
            let sessions = setup.dataset.sessions_of(person, &contributors);
            population.add(&self.subject(person)?, (sessions.len() as f32).recip());
        }
        let mut prior = match inherited {
            Some(predictor) if contributors.is_empty() => predictor.prior.clone(),
            _ => Arc::new(population.prior()),
        };

        // The run's own first validation has whichever prior is chosen here, so what it keeps is never worse than that.
        let mut before = None;
        if let Some(start) = start.filter(|_| !contributors.is_empty()) {
            let mut scores_with = |prior: &Prior| self.scores_of(start, prior, compute, &progress.part(0.0, 0.0));
            before = scores_with(&start.prior)?;
            if let Some(before) = before.filter(|_| config.keep == Keep::Best)
                && scores_with(&prior)?.is_some_and(|scores| scores.error() > before.error())
            {
                let name = target.name();
                progress
                    .warn(format!("the new people make the {name} prior validate worse, so they are not added to it"));
                contributors.clear();
                prior = start.prior.clone();
            }
        }

        // A network that is trained with a person inside their own prior learns to trust the prior too much.
        let prior_without = |person: usize, subject: &Subject| {
            let sessions = setup.dataset.sessions_of(person, &contributors);
            if !design.uses_prior || sessions.is_empty() {
                return Ok(prior.clone());
            }
            let mut others = population.clone();
            for &session in &sessions {
                let other = (session != person).then(|| self.subject(session)).transpose()?;
                others.add(other.as_ref().unwrap_or(subject), -(sessions.len() as f32).recip());
            }
            Ok(Arc::new(others.prior()))
        };
        let load = |person: usize| {
            let subject = self.subject(person)?;
            let prior = prior_without(person, &subject)?;
            let hide_region = data_split.by_region && data_split.validation.contains(&person);
            Ok(Example::new(design, subject, template, &prior, hide_region))
        };
        let run = Run {
            config,
            design,
            spacings: template.spacings,
            data_split: data_split.clone(),
            examples: ExampleCache::new(&load),
            checkpoint: checkpoint.path.clone(),
            basis: Some(setup.basis.clone()),
            compute: &mut *compute,
            observer,
        };
        let reverse = start.and_then(|predictor| predictor.reverse.clone());
        let mut weights = PerNetwork::new();
        weights.extend(start.map(|predictor| (NetworkRole::ToDiffusion, predictor.weights.clone())));
        weights.extend(reverse.clone().map(|reverse| (NetworkRole::ToT1, reverse)));
        let mut trained = run.train(weights, checkpoint.fingerprint.clone(), progress)?;
        trained.report.has_new_prior = !contributors.is_empty();
        trained.report.before = before.or(trained.report.before);

        let reverse = trained.reverse.take().or(reverse);
        let mut fibres = start.and_then(|predictor| predictor.fibres.clone());
        if fibres.is_none() && design.can_give_fods() && trained.interruption.is_none() {
            match self.decoder(design, &trained.weights, &prior_without, compute, &progress.part(1.0, 1.0)) {
                Ok(decoder) => fibres = decoder,
                Err(error) => trained.interruption = Some(error),
            }
        }
        let weights = trained.weights.clone();
        let predictor =
            Predictor { design, prior: prior.clone(), weights, reverse, fibres, calibration: None, made_by: None };
        Ok(TargetOutcome { predictor, trained, contributors })
    }

    /// For the ODFs that a network with these weights predicts.
    fn decoder(
        &self,
        design: Design,
        weights: &[f32],
        prior_without: &dyn Fn(usize, &Subject) -> Result<Arc<Prior>>,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Option<FibreDecoder>> {
        let pairs = &self.data_split.pairs;
        let mut people = Vec::new();
        for &person in pairs.iter().step_by(pairs.len().div_ceil(MOST_PEOPLE).max(1)) {
            let subject = self.subject(person)?;
            let prior = prior_without(person, &subject)?;
            let shared_features = SharedFeatures::new(&subject.anatomy, &self.setup.start.template);
            let network_inputs = NetworkInputs::new(design, &shared_features, &prior);
            people.push(Voxels::of(&network_inputs, &shared_features, weights, &subject.scans, compute, progress)?);
        }
        train_decoder(&people, self.setup.config.seed, progress)
    }

    /// Those who join the prior.
    fn contributors(&self, design: Design, has_prior: bool, progress: &Progress) -> Result<Vec<usize>> {
        let dataset = &self.setup.dataset;
        let people = [&self.data_split.pairs[..], &self.data_split.diffusion_only].concat();
        if !has_prior {
            let is_one_person = people.first().is_some_and(|&first| dataset.sessions_of(first, &people) == people);
            if is_one_person && design.uses_prior {
                fail!(
                    Remedy::StartFromBuiltin => "a prior needs two people besides those kept for validation"
                );
            }
            return Ok(people);
        }
        if !(self.setup.config.update_prior && design.uses_prior) {
            return Ok(Vec::new());
        }
        if self.data_split.by_region {
            progress.note(format!(
                "The {} prior stays as it is, since a new one can be validated only on another person",
                self.target.name()
            ));
            return Ok(Vec::new());
        }
        let mut newcomers = Vec::new();
        for person in people {
            let source = &dataset.sources[person];
            if self.setup.start.has_in_prior(&source.scan_digests()?, self.target) {
                progress.note(format!("{} is in the {} prior already", source.name, self.target.name()));
            } else {
                newcomers.push(person);
            }
        }
        Ok(newcomers)
    }

    fn subject(&self, person: usize) -> Result<Subject> {
        self.entries.get(&person).ok_or_else(|| Error::failed("a person was not prepared"))?.load()
    }

    /// Of a predictor's network on some prior; `None` if nobody is kept back.
    fn scores_of(
        &self,
        predictor: &Predictor,
        prior: &Prior,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<Option<Scores>> {
        let mut people = Vec::new();
        for &person in &self.data_split.validation {
            progress.step("Validating", 0.0)?;
            let template = &self.setup.start.template;
            let example = Example::new(predictor.design, self.subject(person)?, template, prior, false);
            people.push(validate(&example, Some(&predictor.weights), false, compute, progress)?.0);
        }
        Ok((!people.is_empty()).then(|| Scores::mean(&people)))
    }
}
