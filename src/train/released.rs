//! Checkpoints of version 1, which hold only a fingerprint of their settings and data.

use serde_json::{Value, json};

use super::data::split::DataSplit;
use super::diffusion::stage::Setup;
use super::optimise::checkpoint::{checkpoint_in, checkpoints_in, is_of_run};
use super::optimise::state::{Basis, State};
use super::{Config, Training};
use crate::error::{Error, Result};
use crate::formats::read_text;
use crate::model::Model;
use crate::progress::Progress;
use crate::released;

impl Training {
    /// What the first release began this run with, if the checkpoint to resume is one that it wrote. It knew no tissue
    /// networks, `builtin` meant another model, and some defaults differed.
    pub(super) fn setup_of_first_release(&self) -> Result<Option<Setup>> {
        let saved = |&target| {
            let record = State::record_in(&checkpoint_in(&self.work_folder, target)).ok()?;
            record.patches.is_none().then_some((target, record.fingerprint))
        };
        let Some((target, fingerprint)) = self.targets.iter().find_map(saved) else { return Ok(None) };
        let start = match &self.from {
            None => Model { tissue: None, ..Model::first_builtin()?.without_predictors() },
            Some(model) if model.tissue.is_some() => Model::first_builtin()?,
            Some(model) => model.clone(),
        };
        let dataset = self.dataset.with_sessions_merged()?;
        let split = dataset.split(&dataset.everyone(), &self.holdout)?;
        let builds_prior = self.config.prior && self.from.is_none();
        let data_split = DataSplit::new(split, &dataset, &self.config, builds_prior, &Progress::silent())?;
        let named = self.settings_file.as_deref().map(read_text).transpose()?.unwrap_or_default();
        let config = first_release_config(&self.config, &named)?;
        let basis = Basis {
            settings: json!(config),
            builtin: self.basis().builtin.map(|_| released::FIRST_MODEL.into()),
            ..self.basis()
        };
        let setup = Setup { dataset, config, start, data_split, respaced: false, basis };
        Ok((self.fingerprint(&setup, &self.entries(&setup)?, target)? == fingerprint).then_some(setup))
    }

    /// What the second release began this run with, if a checkpoint shows that. `builtin` meant another model, whose
    /// place today's priors can take, and one T1w served for all of a person's sessions.
    pub(super) fn setup_of_second_release(&self, today: &Setup) -> Result<Option<Setup>> {
        let saved = checkpoints_in(&self.work_folder);
        if saved.is_empty() {
            return Ok(None);
        }
        let dataset = self.dataset.with_sessions_merged()?;
        let Ok(data_split) = self.data_split(&dataset, &dataset.everyone(), &today.config, &Progress::silent()) else {
            return Ok(None);
        };
        let mut setup = Setup { dataset, data_split, ..today.clone() };
        if self.from.as_ref().is_some_and(|model| model.name.is_builtin()) {
            setup.start.provenance = serde_json::from_str(released::SECOND_PROVENANCE).map_err(Error::failed)?;
        }
        let entries = self.entries(&setup)?;
        for &target in &self.targets {
            let fingerprint = self.fingerprint(&setup, &entries, target)?;
            let is_saved = saved.iter().any(|path| is_of_run(path, target, &fingerprint));
            // Last, since finding the entries reads every scan.
            if is_saved && fingerprint != self.fingerprint(today, &self.entries(today)?, target)? {
                return Ok(Some(setup));
            }
        }
        Ok(None)
    }
}

/// What the first release made of the command that gives `today`, with a settings file of this text.
fn first_release_config(today: &Config, settings_file: &str) -> Result<Config> {
    let named: Value = toml::from_str(settings_file).map_err(Error::failed)?;
    let settings = released::training_settings(json!(today), |key| named.pointer(key).is_some());
    serde_json::from_value(settings).map_err(Error::failed)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::train::{Recipe, Size};

    #[test]
    fn todays_cyclegan_is_read_as_the_first_releases_but_for_what_the_user_names() {
        let first: Config = serde_json::from_str(include_str!("../../tests/released/ma-cyclegan.json")).unwrap();
        for fine_tuning in [false, true] {
            let today = Config { steps: first.steps, ..Config::usual(Recipe::MaCyclegan, Size::Small, fine_tuning) };
            assert_ne!(today, first);
            assert_eq!(first_release_config(&today, "").unwrap(), first);
            let named = first_release_config(&today, "schedule = 'cosine'").unwrap();
            assert_eq!(named, Config { schedule: today.schedule, ..first.clone() });
        }
    }
}
