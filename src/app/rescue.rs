//! The folder for unsaved work that nobody could be asked about.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::JoinHandle;

use super::private::make_private;
use super::viewer::View;
use crate::error::{Error, InFile, Result, panic_message};
use crate::model::Model;
use crate::progress::Progress;
use crate::study::{Change, Study, Workspace};

const WORKSPACE: &str = "unsaved.dtiview";
const MODEL: &str = "tuned.dtisynth";
/// Locked for as long as the window whose draft it is lives.
const LOCK: &str = "in-use";

/// Each rescue has a folder of its own inside `folder`.
pub struct Rescue {
    pub folder: PathBuf,
    draft: Option<Draft>,
}

/// A copy of a painted mask, written after each stroke, since a kill or the loss of the display gives no notice.
struct Draft {
    strokes: Sender<Study>,
    writer: JoinHandle<Result<()>>,
}

impl Default for Rescue {
    fn default() -> Self {
        Self { folder: super::settings::storage_folder().join("rescued"), draft: None }
    }
}

impl Rescue {
    /// Saves the study, if anything in it is unsaved, and any model. Gives the folder that it has made.
    pub fn save(&self, study: &Study, view: &View, model: Option<Arc<Model>>) -> Result<PathBuf> {
        make_private(&self.folder)?;
        let folder = self.claim_number()?;
        if study.has_unsaved() {
            Workspace::rescue(study, view, &folder.join(WORKSPACE), &Progress::silent())?;
        }
        if let Some(model) = model {
            model.save(&folder.join(MODEL))?;
        }
        make_private(&folder)?;
        Ok(folder)
    }

    /// At a logout, several windows come here at once.
    fn claim_number(&self) -> Result<PathBuf> {
        let mut number = 1;
        loop {
            let folder = self.folder.join(number.to_string());
            match fs::create_dir(&folder) {
                Err(error) if error.kind() == std::io::ErrorKind::AlreadyExists => number += 1,
                made => return made.in_file(&folder).map(|()| folder),
            }
        }
    }

    /// Has the draft brought up to date in the background. Fails if an earlier stroke could not be written.
    pub fn draft_mask(&mut self, study: &Study, view: View) -> Result<()> {
        let draft = self.draft.get_or_insert_with(|| {
            let (strokes, inbox) = channel();
            let folder = self.folder.clone();
            Draft { strokes, writer: std::thread::spawn(move || write_draft(&folder, &view, &inbox)) }
        });
        if draft.strokes.send(study.mask_alone()).is_ok() { Ok(()) } else { self.remove_draft() }
    }

    /// For a mask that has been saved, or given up.
    pub fn remove_draft(&mut self) -> Result<()> {
        let Some(Draft { strokes, writer }) = self.draft.take() else { return Ok(()) };
        drop(strokes);
        writer.join().map_err(|panic| Error::Failed(panic_message(&*panic)))?
    }

    /// Lets the draft outlive the program.
    pub fn leave_draft(&mut self) {
        std::mem::forget(self.draft.take());
    }

    /// The workspaces and models that windows have left.
    pub fn files(&self) -> Vec<PathBuf> {
        let paths = self.left_folders().flat_map(|folder| [WORKSPACE, MODEL].map(|name| folder.join(name)));
        let mut files: Vec<PathBuf> = paths.filter(|path| path.is_file()).collect();
        files.sort();
        files
    }

    /// Deletes what windows have left, and not the draft of one that is open.
    pub fn delete(&self) -> Result<()> {
        self.left_folders().try_for_each(|folder| fs::remove_dir_all(&folder).in_file(&folder))
    }

    fn left_folders(&self) -> impl Iterator<Item = PathBuf> {
        let is_in_use = |folder: &Path| {
            let lock = File::open(folder.join(LOCK));
            lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(fs::TryLockError::WouldBlock)))
        };
        let paths = self.folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path());
        paths.filter(move |path| path.is_dir() && !is_in_use(path))
    }
}

impl Drop for Rescue {
    fn drop(&mut self) {
        // A draft that could not be written need not be removed.
        let _ = self.remove_draft();
    }
}

/// Writes a workspace for the first stroke, and only its mask for the later ones. Removes it when no more can come.
fn write_draft(parent: &Path, view: &View, strokes: &Receiver<Study>) -> Result<()> {
    make_private(parent)?;
    let folder = tempfile::Builder::new().prefix("mask-").tempdir_in(parent).in_file(parent)?;
    let lock = File::create(folder.path().join(LOCK)).in_file(folder.path())?;
    // Where a disk has no locks, another window merely offers this draft too soon.
    let _ = lock.lock();
    let mut mask_file: Option<PathBuf> = None;
    for study in strokes {
        let study = strokes.try_iter().last().unwrap_or(study);
        let changes = match &mask_file {
            Some(file) => study.save_mask(file)?,
            None => Workspace::rescue(&study, view, &folder.path().join(WORKSPACE), &Progress::silent())?,
        };
        mask_file =
            changes.into_iter().find_map(|change| if let Change::MaskSaved(file) = change { Some(file) } else { None });
        make_private(folder.path())?;
    }
    Ok(())
}
