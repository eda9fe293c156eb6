//! Taking up a run that an earlier release began, which read the same command otherwise.

use super::Training;
use super::checkpoint::{checkpoint_in, checkpoints_in, is_of_run};
use super::roster::Roster;
use super::setup::Setup;
use super::state::State;
use crate::error::Result;
use crate::model::Model;
use crate::progress::Progress;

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
            None => Model::blank()?,
            Some(model) if model.tissue.is_some() => Model::first_builtin()?,
            Some(model) => model.clone(),
        };
        let dataset = self.dataset.with_sessions_merged()?;
        let split = dataset.split(&dataset.everyone(), &self.holdout)?;
        let builds_prior = self.config.prior && self.from.is_none();
        let roster = Roster::new(split, &dataset, &self.config, builds_prior, &Progress::silent())?;
        let mut setup = Setup { dataset, config: self.config.clone(), start, roster, respaced: false };
        let entries = self.entries(&setup)?;
        for config in self.config.first_release_readings() {
            setup.config = config;
            if self.fingerprint(&setup, &entries, target)? == fingerprint {
                return Ok(Some(setup));
            }
        }
        Ok(None)
    }

    /// `today`, with one T1w for all of a person's sessions, if a checkpoint shows that the run began so.
    pub(super) fn setup_with_sessions_merged(&self, today: &Setup) -> Result<Option<Setup>> {
        let saved = checkpoints_in(&self.work_folder);
        let dataset = self.dataset.with_sessions_merged()?;
        if saved.is_empty() || dataset.sources == self.dataset.sources {
            return Ok(None);
        }
        let Ok(roster) = self.roster(&dataset, &dataset.everyone(), &Progress::silent()) else { return Ok(None) };
        let setup = Setup { dataset, roster, ..today.clone() };
        let entries = self.entries(&setup)?;
        for &target in &self.targets {
            let fingerprint = self.fingerprint(&setup, &entries, target)?;
            if saved.iter().any(|path| is_of_run(path, target, &fingerprint)) {
                return Ok(Some(setup));
            }
        }
        Ok(None)
    }
}
