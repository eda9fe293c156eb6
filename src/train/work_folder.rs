//! The folder in which training keeps prepared people and checkpoints.

use std::fs;
use std::path::{Path, PathBuf};

use super::data::cache;
use super::optimise::checkpoint::{checkpoints_in, files_in};
use super::optimise::state::State;
use super::tissue::anatomy;
use crate::error::{Error, Result};
use crate::formats::{check_writable, create_private_folder, remove_partial_files};
use crate::lock::Lock;
use crate::progress::Progress;

/// A work folder, in use by a run that will write a model.
pub struct WorkFolder {
    path: PathBuf,
    /// Held where the user did not name the folder, which then belongs to this run alone.
    lock: Option<Lock>,
}

impl WorkFolder {
    /// Where the work goes if the user names no folder.
    pub fn beside(model: &Path) -> PathBuf {
        model.with_added_extension("work")
    }

    /// Takes the folder that the user `named`, or else the one beside the model. Fails if it cannot be written, or if
    /// another run is training that model in it.
    pub fn open(named: Option<&Path>, model: &Path) -> Result<Self> {
        let path = named.map_or_else(|| Self::beside(model), Path::to_owned);
        check_writable(&path)?;
        if named.is_some() {
            return Ok(Self { path, lock: None });
        }
        let taken = || Error::file(model, "another run is training this model; give each run its own output");
        Self::claim(path)?.ok_or_else(taken)
    }

    /// Takes a folder of the program's own choosing. `None` if another run has it.
    pub fn claim(path: PathBuf) -> Result<Option<Self>> {
        create_private_folder(&path)?;
        Ok(Lock::if_free(&path.join("training.lock"))?.map(|lock| Self { path, lock: Some(lock) }))
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// For when the model is saved. A folder that the user did not name holds copies of brains, so it goes; only what a
    /// stopped run needs, and what dtisynth did not write, stays.
    pub fn clean_up(self, progress: &Progress) {
        if self.lock.is_none() {
            return;
        }
        let networks = files_in(&self.path, anatomy::EXTENSION);
        let is_finished = |path: &PathBuf| State::record_in(path).is_ok_and(|record| record.is_finished);
        let has_stopped_run = !checkpoints_in(&self.path).is_empty() || !networks.iter().all(is_finished);
        let mut spent = [files_in(&self.path, cache::EXTENSION), files_in(&self.path, "lock")].concat();
        if has_stopped_run {
            progress.note(format!("{} is kept, for the checkpoint of another run", self.path.display()));
        } else {
            spent.extend(networks);
        }
        spent.retain(|path| !path.ends_with("training.lock"));
        for path in spent {
            if let Err(error) = fs::remove_file(&path) {
                progress.warn_about(&path, format!("it could not be removed: {error}"));
            }
        }
        remove_partial_files(&self.path);
    }
}

impl Drop for WorkFolder {
    fn drop(&mut self) {
        if self.lock.take().is_some() {
            // This removes only an empty folder.
            let _ = fs::remove_dir(&self.path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::file_name;
    use crate::train::optimise::parts::NetworkRole;

    fn save_network(path: &Path, is_finished: bool) {
        let mut state = State::new([(NetworkRole::GENERATOR, vec![1.0])].into(), String::new());
        state.record.is_finished = is_finished;
        state.save(path).unwrap();
    }

    #[test]
    fn an_unnamed_folder_goes_with_its_brains_but_a_stopped_run_stays() {
        let root = tempfile::tempdir().unwrap();
        let model = root.path().join("model");
        let folder = root.path().join("model.work");
        let left_after = |named: Option<&Path>| {
            let work = WorkFolder::open(named, &model).unwrap();
            fs::write(work.path().join("a.person"), "a brain").unwrap();
            save_network(&work.path().join("outline.tissue"), true);
            work.clean_up(&Progress::silent());
            let files = ["person", "tissue", "lock"].map(|extension| files_in(&folder, extension)).concat();
            files.iter().map(|path| file_name(path)).collect::<Vec<_>>()
        };
        left_after(None);
        assert!(!folder.exists());

        save_network(&folder.join("shares.tissue"), false);
        assert_eq!(left_after(None), ["outline.tissue", "shares.tissue"]);
        assert_eq!(left_after(Some(&folder)), ["a.person", "outline.tissue", "shares.tissue"]);
    }

    #[test]
    fn a_second_run_on_one_model_is_refused_before_it_starts() {
        let root = tempfile::tempdir().unwrap();
        let model = root.path().join("model");
        let _first = WorkFolder::open(None, &model).unwrap();
        assert!(WorkFolder::open(None, &model).err().unwrap().to_string().contains("another run"));
    }
}
