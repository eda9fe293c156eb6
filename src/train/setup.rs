//! What a run begins with: its settings, its model and its people.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::cache::{Cache, Entry};
use super::config::Config;
use super::roster::{Roster, check_targets};
use super::subject::Preparation;
use super::{Dataset, Training};
use crate::diffusion::Target;
use crate::error::{Error, Result};
use crate::formats::archive::hexadecimal;
use crate::model::Model;
use crate::network::Compute;
use crate::progress::Progress;
use crate::register::Template;
use crate::synth::Anatomist;

#[derive(Clone)]
pub struct Setup {
    pub dataset: Dataset,
    pub config: Config,
    /// It has no predictors unless it is being fine-tuned.
    pub start: Model,
    pub roster: Roster,
    /// Whether the start's networks were trained on other grids than this run's.
    pub respaced: bool,
}

impl Training {
    pub(super) fn setup(&self, compute: &mut Compute, progress: &Progress) -> Result<Setup> {
        self.config.check()?;
        check_targets(&self.targets, self.config.recipe)?;
        if self.resume
            && let Some(setup) = self.setup_of_first_release()?
        {
            progress.note(
                "This checkpoint is from the first release, so it goes on with that release's model and settings.",
            );
            return Ok(setup);
        }
        let roster = self.roster(&self.dataset, &self.dataset.everyone(), progress)?;
        let (start, respaced) = self.start(compute, progress)?;
        let setup = Setup { dataset: self.dataset.clone(), config: self.config.clone(), start, roster, respaced };
        if self.resume
            && let Some(earlier) = self.setup_with_sessions_merged(&setup)?
        {
            progress.note("This run began with one T1w for all of a person's sessions, so it goes on that way.");
            return Ok(earlier);
        }
        Ok(setup)
    }

    /// Gives some of the sources their parts, with nobody on both sides of the split under any name.
    pub(super) fn roster(&self, dataset: &Dataset, among: &BTreeSet<usize>, progress: &Progress) -> Result<Roster> {
        let split = dataset.without_repeats(dataset.split(among, &self.holdout)?, progress)?;
        let builds_prior = self.config.prior && (self.from.is_none() || self.config.update_prior);
        Roster::new(split, dataset, &self.config, builds_prior, progress)
    }

    /// The model to begin with, on this run's grids, and whether it was on others.
    pub(super) fn start(&self, compute: &mut Compute, progress: &Progress) -> Result<(Model, bool)> {
        let earlier = self.from.as_ref().map(|model| model.template.spacings).unwrap_or_default();
        let spacings = self.config.spacings_or(earlier);
        spacings.check()?;
        let mut model = match (&self.from, &self.tissue) {
            (Some(model), _) => model.clone(),
            (None, None) => Model { tissue: Model::builtin()?.tissue, ..Model::blank()? },
            (None, Some(training)) => {
                let model = Model::blank()?;
                let tissue = training.run(&model.template, &self.work_folder, compute, progress)?;
                let mut model = Model { tissue: Some(tissue.into()), ..model };
                model.borrow_lesion_network()?;
                model
            }
        };
        if spacings != earlier {
            model.template = Arc::new(Template { spacings, ..Template::clone(&model.template) });
        }
        Ok((model, spacings != earlier))
    }

    pub(super) fn cache<'a>(&'a self, start: &'a Model) -> Cache<'a> {
        let design = self.config.design(Target::Odf, start.tissue.is_some());
        let earlier = start.predictors.get(&Target::Odf).filter(|predictor| predictor.design == design);
        let has_decoder = earlier.is_some_and(|predictor| predictor.fibres.is_some());
        let preparation = Preparation {
            anatomist: Anatomist::of(start),
            correct_distortion: self.config.correct_distortion,
            deconvolve: self.targets.contains(&Target::Odf) && design.can_give_fods() && !has_decoder,
        };
        Cache { folder: &self.work_folder, preparation }
    }

    /// Where each source of a run is prepared, or would be.
    pub(super) fn entries(&self, setup: &Setup) -> Result<BTreeMap<usize, Entry>> {
        let cache = self.cache(&setup.start);
        let entry = |source: usize| Ok((source, cache.entry(&setup.dataset.sources[source])?));
        setup.roster.everyone().into_iter().map(entry).collect()
    }

    /// Identifies the data and settings of a run.
    pub(super) fn fingerprint(
        &self,
        setup: &Setup,
        entries: &BTreeMap<usize, Entry>,
        target: Target,
    ) -> Result<String> {
        let keys: Vec<_> = entries.values().map(|entry| &entry.key).collect();
        let validation = setup.roster.for_target(target, &setup.dataset)?.validation;
        let identity = (&setup.config, keys, validation, self.from.as_ref().map(|_| &setup.start.provenance));
        Ok(hexadecimal(&Sha256::digest(serde_json::to_string(&identity).map_err(Error::failed)?)))
    }
}
