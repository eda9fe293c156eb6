//! Locks that keep jobs apart, within one process or across a cluster.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::error::{InFile, Result};

/// Held until it is dropped, which removes its file. The system lifts it when its process ends, so a killed job never
/// blocks a later one. On a file system without locks it keeps nobody out.
pub struct Lock {
    file: File,
    path: PathBuf,
}

impl Lock {
    /// Waits for whoever holds it.
    pub fn wait(path: &Path) -> Result<Self> {
        loop {
            let file = open(path)?;
            let _ = file.lock();
            if let Some(lock) = Self::unless_removed(file, path)? {
                return Ok(lock);
            }
        }
    }

    /// `None` if another job holds it.
    pub fn if_free(path: &Path) -> Result<Option<Self>> {
        loop {
            let file = open(path)?;
            if matches!(file.try_lock(), Err(TryLockError::WouldBlock)) {
                return Ok(None);
            }
            if let Some(lock) = Self::unless_removed(file, path)? {
                return Ok(Some(lock));
            }
        }
    }

    /// The last holder may have removed the file since it was opened, and a third job may hold a new one.
    fn unless_removed(file: File, path: &Path) -> Result<Option<Self>> {
        let is_removed = file.metadata().in_file(path)?.len() > 0;
        Ok((!is_removed).then(|| Self { file, path: path.to_owned() }))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // A length tells those who have the file open that it is gone. One that stays is used again.
        let _ = fs::remove_file(&self.path).and_then(|()| self.file.set_len(1));
    }
}

fn open(path: &Path) -> Result<File> {
    File::options().write(true).create(true).truncate(false).open(path).in_file(path.parent().unwrap_or(path))
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn only_one_job_holds_a_lock_and_no_file_is_left() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lock");
        let is_held = AtomicBool::new(false);
        let take_turns = || {
            for _ in 0..200 {
                let _lock = Lock::wait(&path).unwrap();
                assert!(!is_held.swap(true, Ordering::SeqCst));
                assert!(Lock::if_free(&path).unwrap().is_none());
                is_held.store(false, Ordering::SeqCst);
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(take_turns);
            }
        });
        assert!(Lock::if_free(&path).unwrap().is_some());
        assert!(!path.exists());
    }
}
