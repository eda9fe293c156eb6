//! What a run begins with: its settings, its model and its people.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::config::Config;
use super::data::cache::{Cache, Entry};
use super::data::split::{DataSplit, check_targets};
use super::data::subject::Preparation;
use super::diffusion::stage::Setup;
use super::optimise::checkpoint::is_of_run;
use super::optimise::state::{Basis, State};
use super::{Dataset, Training};
use crate::diffusion::Target;
use crate::error::{Error, Result, fail};
use crate::formats::ModelName;
use crate::formats::archive::hexadecimal;
use crate::model::{BUILTIN_FILE, Model};
use crate::network::Compute;
use crate::progress::Progress;
use crate::register::Template;
use crate::synth::Preprocessor;
use crate::warning::Remedy;

impl Training {
    pub(super) fn setup(&self, compute: &mut Compute, progress: &Progress) -> Result<Setup> {
        self.config.check()?;
        check_targets(&self.targets, self.config.recipe)?;
        if self.calibrates && !self.targets.contains(&Target::Tensor) {
            fail!(Remedy::TrainTensors => "only tensors can be calibrated");
        }
        if self.resume
            && let Some(setup) = self.setup_of_first_release()?
        {
            progress.note(
                "This checkpoint is from the first release, so it goes on with that release's model and settings.",
            );
            return Ok(setup);
        }
        if let Some(setup) = self.setup_in_checkpoint(compute, progress)? {
            progress.note(
                "This run began with another release, so it goes on with the model and settings in its checkpoint.",
            );
            return Ok(setup);
        }
        let setup = self.setup_on(self.basis(), compute, progress)?;
        if let Some(earlier) = self.setup_of_second_release(&setup)? {
            progress.note("This checkpoint is from the second release, and the run goes on from it.");
            return Ok(earlier);
        }
        Ok(setup)
    }

    /// What a run that begins today takes from this release.
    pub(super) fn basis(&self) -> Basis {
        let uses_builtin = self.from.as_ref().is_none_or(|model| model.name.is_builtin());
        Basis {
            settings: serde_json::json!(self.config),
            changes: self.config.changes(self.from.is_some()),
            builtin: uses_builtin.then(|| BUILTIN_FILE.into()),
        }
    }

    fn setup_on(&self, basis: Basis, compute: &mut Compute, progress: &Progress) -> Result<Setup> {
        let config: Config = serde_json::from_value(basis.settings.clone()).map_err(Error::failed)?;
        config.check()?;
        let data_split = self.data_split(&self.dataset, &self.dataset.everyone(), &config, progress)?;
        let (start, respaced) = self.start(&basis, &config, compute, progress)?;
        Ok(Setup { dataset: self.dataset.clone(), config, start, data_split, respaced, basis })
    }

    /// That of a checkpoint which the same command wrote when the defaults or the built-in model were others.
    fn setup_in_checkpoint(&self, compute: &mut Compute, progress: &Progress) -> Result<Option<Setup>> {
        let today = self.basis();
        for path in self.checkpoints_of_targets() {
            let is_same_command =
                |basis: &Basis| basis.changes == today.changes && basis.builtin.is_some() == today.builtin.is_some();
            let stored = State::basis_in(&path).ok().flatten();
            let Some(basis) = stored.filter(|basis| is_same_command(basis) && *basis != today) else { continue };
            let setup = self.setup_on(basis, compute, progress)?;
            let entries = self.entries(&setup)?;
            for &target in &self.targets {
                if is_of_run(&path, target, &self.fingerprint(&setup, &entries, target)?) {
                    return Ok(Some(setup));
                }
            }
        }
        Ok(None)
    }

    /// Gives some of the sources their parts, with nobody on both sides of the split under any name.
    pub(super) fn data_split(
        &self,
        dataset: &Dataset,
        among: &BTreeSet<usize>,
        config: &Config,
        progress: &Progress,
    ) -> Result<DataSplit> {
        let split = dataset.without_repeats(dataset.split(among, &self.holdout)?, progress)?;
        let builds_prior = config.prior && (self.from.is_none() || config.update_prior);
        DataSplit::new(split, dataset, config, builds_prior, progress)
    }

    /// The model to begin with, on this run's grids, and whether it was on others.
    pub(super) fn start(
        &self,
        basis: &Basis,
        config: &Config,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<(Model, bool)> {
        let mut model = match (&basis.builtin, &self.from) {
            (None, Some(model)) => model.clone(),
            (file, _) => Model::from_bytes(file.as_deref().unwrap_or(BUILTIN_FILE), ModelName::BUILTIN)?,
        };
        if self.from.is_none() {
            model = model.without_predictors();
        }
        let earlier = model.template.spacings;
        let spacings = config.spacings_or(earlier);
        spacings.check()?;
        if let Some(training) = self.tissue.as_ref().filter(|_| self.from.is_none()) {
            let mut tissue = training.run(&model.template, &self.work_folder, compute, progress)?;
            tissue.lesions = model.tissue.and_then(|builtin| builtin.lesions.clone());
            model.tissue = Some(tissue.into());
        }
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
            preprocessor: Preprocessor::of(start),
            correct_distortion: self.config.correct_distortion,
            deconvolve: self.targets.contains(&Target::Odf) && design.can_give_fods() && !has_decoder,
        };
        Cache { folder: &self.work_folder, preparation }
    }

    /// Where each source of a run is prepared, or would be.
    pub(super) fn entries(&self, setup: &Setup) -> Result<BTreeMap<usize, Entry>> {
        let cache = self.cache(&setup.start);
        let entry = |source: usize| Ok((source, cache.entry(&setup.dataset.sources[source])?));
        setup.data_split.everyone().into_iter().map(entry).collect()
    }

    /// Identifies the data and settings of a run.
    pub(super) fn fingerprint(
        &self,
        setup: &Setup,
        entries: &BTreeMap<usize, Entry>,
        target: Target,
    ) -> Result<String> {
        let keys: Vec<_> = entries.values().map(|entry| &entry.key).collect();
        let validation = setup.data_split.for_target(target, &setup.dataset)?.validation;
        let identity = (&setup.config, keys, validation, self.from.as_ref().map(|_| &setup.start.provenance));
        Ok(hexadecimal(&Sha256::digest(serde_json::to_string(&identity).map_err(Error::failed)?)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::DeviceChoice;
    use crate::released::FIRST_MODEL;
    use crate::train::optimise::checkpoint::checkpoint_in;
    use crate::train::optimise::parts::NetworkRole;
    use crate::train::{DiffusionSource, Holdout, Recipe, Size, Source};

    #[test]
    fn a_checkpoint_brings_back_the_defaults_and_the_built_in_model_that_it_began_with() {
        let folder = tempfile::tempdir().unwrap();
        let tensors = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/tensors.nii.gz");
        let pair =
            Source { name: "a".to_owned(), t1: Some(tensors.clone()), diffusion: vec![DiffusionSource::at(&tensors)] };
        let training = |steps| Training {
            dataset: Dataset { sources: vec![pair.clone()], ..Dataset::default() },
            holdout: Holdout::Nobody,
            config: Config { steps, ..Config::usual(Recipe::MaUnet, Size::Small, true) },
            settings_file: None,
            targets: vec![Target::Tensor],
            from: Some(Model::builtin().unwrap()),
            tissue: None,
            work_folder: folder.path().to_owned(),
            resume: false,
            calibrates: false,
            device: DeviceChoice::Cpu,
        };
        let compute = &mut Compute::cpu();
        let progress = &Progress::silent();
        let today = training(30);
        let mut basis = Basis { builtin: Some(FIRST_MODEL.into()), ..today.basis() };
        basis.settings["batch"] = 5.into();
        let then = today.setup_on(basis.clone(), compute, progress).unwrap();
        let fingerprint = today.fingerprint(&then, &today.entries(&then).unwrap(), Target::Tensor).unwrap();
        let state =
            State { basis: Some(basis), ..State::new([(NetworkRole::GENERATOR, vec![1.0])].into(), fingerprint) };
        state.save(&checkpoint_in(folder.path(), Target::Tensor)).unwrap();

        let resumed = today.setup(compute, progress).unwrap();
        assert_eq!(resumed.config.batch, 5);
        assert_eq!(resumed.start.provenance, Model::first_builtin().unwrap().provenance);
        assert_eq!(training(31).setup(compute, progress).unwrap().config, training(31).config);
    }
}
