//! A whole BIDS dataset, person by person. Any number of copies may share one output folder.

mod derivative;
mod dictionary;
mod gather;
mod inputs;
mod outputs;
mod plan;
mod record;
mod released;
mod tables;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use crate::error::{Error, InFile, Result};
use crate::formats::bids::{Person, session_folder};
use crate::formats::{Convention, file_name};
use crate::lock::Lock;
use crate::model::Model;
use crate::progress::Progress;
use crate::study::Space;
use crate::synth::Options;
use inputs::check_content;
use plan::Plan;
use record::PersonRecord;

/// A dataset, and what to make of it.
pub struct Batch<'a> {
    pub dataset: &'a Path,
    pub output: &'a Path,
    pub model: &'a Model,
    pub options: Options,
    pub convention: Convention,
    pub space: Space,
    /// Whether to table bundles, profiles and regions, and to fit diffusion scans for that.
    pub tables: bool,
    /// Only the scans of these sessions, without `ses-`; all if there are none.
    pub sessions: Vec<String>,
    /// Redo people who are finished.
    pub force: bool,
}

/// What became of a person who did not fail.
#[derive(Debug, PartialEq, Eq)]
pub enum Status {
    Done,
    DoneBefore,
    /// Another copy is working on this person.
    Busy,
}

impl Batch<'_> {
    /// Makes the output folder a BIDS derivative, unless it belongs to another dataset.
    pub fn describe_dataset(&self) -> Result<()> {
        derivative::check_folder(self.dataset, self.output)?;
        derivative::describe(self.output, &self.model.name)
    }

    /// Why [`Self::process`] would work on this person. Nothing is written.
    pub fn reason_to_process(&self, person: &Person) -> Option<&'static str> {
        self.plan(person).reason()
    }

    /// Does what is left for a person, and gives the first failure among their scans.
    pub fn process(&self, person: &Person, progress: &Progress) -> Result<Status> {
        let Some(_lock) = Lock::if_free(&self.lock_path(&person.name)?)? else { return Ok(Status::Busy) };
        let plan = self.plan(person);
        if plan.reason().is_none() {
            return Ok(Status::DoneBefore);
        }
        let Plan { wanted, mut stored, mut record } = plan;
        let mut failures = Vec::new();
        if person.t1s.is_empty() && record.scans.is_empty() {
            let error = Error::file(&self.dataset.join(&person.name), "there is no anat/*_T1w or *_UNIT1 image");
            self.note_failure(&mut record, &error);
            failures.push(error);
        }
        for (index, &(t1, reason)) in wanted.iter().enumerate() {
            if let Some(earlier) = record.scan_of(t1) {
                // Nothing says that its results are wrong, so they and their record stand.
                if let (Err(error), false) = (check_content(t1), earlier.is_outdated) {
                    failures.push(Error::file(t1, format!("it cannot be redone, though {reason}: {}", error.cause())));
                    continue;
                }
                progress.note(format!("Redoing {}: {reason}", file_name(t1)));
            }
            match self.process_scan(t1, person, &mut record, &progress.share(index, wanted.len())) {
                Ok(()) => derivative::name_model(self.output, &self.model.name)?,
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                Err(error) => {
                    self.note_failure(&mut record, &error);
                    failures.push(error);
                }
            }
            self.save(&person.name, &record)?;
            stored.clone_from(&record);
        }
        if record != stored {
            self.save(&person.name, &record)?;
        }
        failures.into_iter().next().map_or(Ok(Status::Done), Err)
    }

    /// Replaces a scan's results, and its entry in `record`.
    fn process_scan(&self, t1: &Path, person: &Person, record: &mut PersonRecord, progress: &Progress) -> Result<()> {
        let earlier = record.scan_of(t1).map(|scan| scan.outputs_of(&person.name).cloned().collect::<Vec<_>>());
        // Were this run killed, the earlier record must not vouch for the files that it had replaced by then.
        let disown = || {
            let mut others = PersonRecord { error: Some("the run was interrupted".to_owned()), ..record.clone() };
            others.scans.retain(|scan| !scan.is_of(t1));
            if earlier.is_some() { self.save(&person.name, &others) } else { Ok(()) }
        };
        let outcome = self.write_outputs(t1, person, earlier.as_deref().unwrap_or_default(), disown, progress);
        if let Some(scan) = record.scan_of(t1) {
            scan.is_outdated = true;
        }
        record.replace(outcome?);
        Ok(())
    }

    fn note_failure(&self, record: &mut PersonRecord, error: &Error) {
        let dataset = self.dataset.join("");
        record.error.get_or_insert_with(|| error.to_string().replace(&*dataset.to_string_lossy(), ""));
    }

    /// The table follows every record at once, since a run may be killed at any time.
    fn save(&self, person: &str, record: &PersonRecord) -> Result<()> {
        record.write(self.output, person)?;
        self.write_summary().map(drop)
    }

    /// Such as `sub-01/ses-1`, in the dataset and in the output alike.
    fn session_folder<'a>(&self, t1: &'a Path) -> &'a Path {
        session_folder(t1.strip_prefix(self.dataset).unwrap_or(t1))
    }

    /// Rewrites the table and the index, and gives the table's path.
    pub fn write_summary(&self) -> Result<PathBuf> {
        let _lock = Lock::wait(&self.lock_path("summary")?)?;
        derivative::write_summary(self.output)
    }

    /// Rewrites the cohort's tables, and gives their paths.
    pub fn gather_tables(&self, progress: &Progress) -> Result<Vec<PathBuf>> {
        let _lock = Lock::wait(&self.lock_path("tables")?)?;
        gather::gather(self.output, progress)
    }

    fn lock_path(&self, name: &str) -> Result<PathBuf> {
        let folder = self.output.join(".locks");
        std::fs::create_dir_all(&folder).in_file(&folder)?;
        Ok(folder.join(name))
    }
}
