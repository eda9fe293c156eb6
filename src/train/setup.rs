//! What a run begins with: its settings, its model and its people.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::cache::{Cache, Entry};
use super::config::Config;
use super::roster::{Roster, check_targets};
use super::state::State;
use super::subject::Preparation;
use super::{Training, checkpoint_in};
use crate::diffusion::Target;
use crate::error::{Error, Result};
use crate::formats::archive::hexadecimal;
use crate::model::Model;
use crate::network::Compute;
use crate::progress::Progress;
use crate::register::Template;
use crate::synth::Anatomist;

pub struct Setup {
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
        if let Some(setup) = self.setup_of_first_release()? {
            progress.note(
                "This checkpoint is from the first release, so it goes on with that release's model and settings.",
            );
            return Ok(setup);
        }
        let builds_prior = self.config.prior && (self.from.is_none() || self.config.update_prior);
        let roster = Roster::checked(&self.dataset, &self.holdout, &self.config, builds_prior, progress)?;
        let (start, respaced) = self.start(compute, progress)?;
        Ok(Setup { config: self.config.clone(), start, roster, respaced })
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
                let tissue = training.run(&model.template, (&self.work_folder, self.resume), compute, progress)?;
                Model { tissue: Some(tissue.into()), ..model }
            }
        };
        if spacings != earlier {
            model.template = Arc::new(Template { spacings, ..Template::clone(&model.template) });
        }
        Ok((model, spacings != earlier))
    }

    /// What the first release began this run with, if the checkpoint to resume is one that it wrote. It knew no tissue
    /// networks, `builtin` meant another model, and some defaults differed.
    fn setup_of_first_release(&self) -> Result<Option<Setup>> {
        let saved =
            |&target| Some((target, State::first_release_fingerprint(&checkpoint_in(&self.work_folder, target))?));
        let Some((target, fingerprint)) = self.targets.iter().filter(|_| self.resume).find_map(saved) else {
            return Ok(None);
        };
        let start = match &self.from {
            None => Model::blank()?,
            Some(model) if model.tissue.is_some() => Model::first_builtin()?,
            Some(model) => model.clone(),
        };
        let (split, builds_prior) = (self.dataset.split(&self.holdout)?, self.config.prior && self.from.is_none());
        let roster = Roster::new(split, &self.dataset, &self.config, builds_prior, &Progress::silent())?;
        let entry = |person: usize| self.cache(&start).entry(&self.dataset.sources[person]);
        let entries = roster.everyone().into_iter().map(entry).collect::<Result<Vec<_>>>()?;
        let of_target = roster.for_target(target, &self.dataset)?;
        for config in self.config.first_release_readings() {
            if self.fingerprint(&config, &start, &entries, &of_target)? == fingerprint {
                return Ok(Some(Setup { config, start, roster, respaced: false }));
            }
        }
        Ok(None)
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

    /// Identifies the data and settings of a run.
    pub(super) fn fingerprint<'a>(
        &self,
        config: &Config,
        start: &Model,
        entries: impl IntoIterator<Item = &'a Entry>,
        roster: &Roster,
    ) -> Result<String> {
        let keys: Vec<_> = entries.into_iter().map(|entry| &entry.key).collect();
        let identity = (config, keys, &roster.validation, self.from.as_ref().map(|_| &start.provenance));
        Ok(hexadecimal(&Sha256::digest(serde_json::to_string(&identity).map_err(Error::failed)?)))
    }
}
