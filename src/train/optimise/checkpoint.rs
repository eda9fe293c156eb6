//! Which file of a work folder is a run's checkpoint. Each run has its own, so none can destroy another's.

use std::path::{Path, PathBuf};

use super::state::State;
use crate::diffusion::Target;
use crate::error::Result;
use crate::formats::create_private_folder;
use crate::lock::Lock;

/// Of a checkpoint's file, without the dot.
pub const EXTENSION: &str = "checkpoint";
/// The least time between two saves.
pub const CHECKPOINT_INTERVAL: std::time::Duration = std::time::Duration::from_secs(10);

/// The file of one run and target, which no other job will touch while this lives.
pub struct Checkpoint {
    pub path: PathBuf,
    /// Of the run's data and settings.
    pub fingerprint: String,
    _lock: Lock,
}

impl Checkpoint {
    /// The file in which this run was stopped, or else the first name that is free.
    pub fn claim(folder: &Path, target: Target, fingerprint: String) -> Result<Self> {
        create_private_folder(folder)?;
        let lock = |path: &Path| Lock::if_free(&path.with_added_extension("lock"));
        for path in checkpoints_in(folder) {
            if is_of_run(&path, target, &fingerprint)
                && let Some(lock) = lock(&path)?
            {
                return Ok(Self { path, fingerprint, _lock: lock });
            }
        }
        let mut path = checkpoint_in(folder, target);
        let mut number = 1;
        loop {
            if let Some(lock) = lock(&path)?.filter(|_| !path.exists()) {
                return Ok(Self { path, fingerprint, _lock: lock });
            }
            number += 1;
            path = folder.join(format!("{}-{number}.{EXTENSION}", target.name()));
        }
    }
}

/// The name that a target's checkpoint has unless it is taken.
pub fn checkpoint_in(folder: &Path, target: Target) -> PathBuf {
    folder.join(format!("{}.{EXTENSION}", target.name()))
}

/// Those of every run and target.
pub fn checkpoints_in(folder: &Path) -> Vec<PathBuf> {
    files_in(folder, EXTENSION)
}

/// In name order; none if the folder is missing.
pub fn files_in(folder: &Path, extension: &str) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    let mut paths: Vec<PathBuf> = paths.filter(|path| path.extension() == Some(extension.as_ref())).collect();
    paths.sort();
    paths
}

/// Whether the file's name, up to any hyphen, is the target's.
pub fn is_of_target(path: &Path, target: Target) -> bool {
    path.file_stem().and_then(|stem| stem.to_str()?.split('-').next()) == Some(target.name())
}

/// Whether it is the target's, can be read, and has this fingerprint.
pub fn is_of_run(path: &Path, target: Target, fingerprint: &str) -> bool {
    is_of_target(path, target) && State::record_in(path).is_ok_and(|record| record.fingerprint == fingerprint)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::file_name;
    use crate::train::optimise::parts::NetworkRole;

    #[test]
    fn a_run_finds_its_own_checkpoint_and_never_takes_anothers() {
        let folder = tempfile::tempdir().unwrap();
        let claim = |target, run: &str| Checkpoint::claim(folder.path(), target, run.to_owned()).unwrap();
        let first = claim(Target::Tensor, "first");
        let second = claim(Target::Tensor, "second");
        for checkpoint in [first, second] {
            let state = State::new([(NetworkRole::GENERATOR, vec![1.0])].into(), checkpoint.fingerprint.clone());
            state.save(&checkpoint.path).unwrap();
        }
        let name = |target, run| file_name(&claim(target, run).path);
        assert_eq!(name(Target::Tensor, "second"), "tensor-2.checkpoint");
        assert_eq!(name(Target::Tensor, "first"), "tensor.checkpoint");
        assert_eq!(name(Target::Tensor, "third"), "tensor-3.checkpoint");
        assert_eq!(name(Target::Odf, "first"), "odf.checkpoint");
    }
}
