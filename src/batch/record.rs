//! What is kept of a finished person, and whether it still holds.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::{InFile, Result};
use crate::formats::bids::entities_of;
use crate::formats::{Convention, ModelName, read_text, write_atomically};
use crate::study::Space;

const RECORD_VERSION: u32 = 1;

/// What the summary says of one person. `sub-X/sub-X_record.json` holds it once they are finished, and
/// `sub-X/sub-X_failure.json` if any of their scans failed.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PersonRecord {
    pub scans: Vec<ScanRecord>,
    pub error: Option<String>,
}

#[derive(Serialize)]
struct Versioned<'a> {
    version: u32,
    #[serde(flatten)]
    record: &'a PersonRecord,
}

/// What was made of one T1w, and with which settings.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ScanRecord {
    pub t1: String,
    pub brain_ml: f64,
    pub mean_fa: Option<f64>,
    pub template_correlation: f32,
    pub warnings: Vec<String>,
    /// Absent where the model has no tissue networks. Records of the first release end before it.
    pub abnormal_ml: Option<f64>,
    pub recipe: Option<ScanSettings>,
    /// Within the output folder.
    #[serde(default)]
    pub outputs: Vec<PathBuf>,
    /// One line from the scan's report.
    pub finding: Option<String>,
    /// Whether a later run on this scan failed. Its earlier results are still there, but are not tabled.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_outdated: bool,
}

/// Everything that decides a scan's results.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct ScanSettings {
    /// Contents and not times, which copying a dataset changes.
    pub t1_sha256: String,
    pub lesion_sha256: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flair_sha256: Option<String>,
    pub model: ModelName,
    pub odfs: bool,
    pub voxel_size_mm: Option<f64>,
    pub prior_only: bool,
    pub convention: Convention,
    #[serde(default)]
    pub space: Space,
    #[serde(default)]
    pub tables: bool,
    /// Of each diffusion scan that is tabled with it, and of its gradient files, by their names.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub dwi_sha256: BTreeMap<String, String>,
}

impl PersonRecord {
    /// Of both kinds, which only a kill can leave, the failure counts.
    pub fn read(output: &Path, person: &str) -> Option<Self> {
        let read = |path: &PathBuf| serde_json::from_str(&read_text(path).ok()?).ok();
        Self::paths(output, person).iter().rev().find_map(read)
    }

    /// Takes the place of the person's earlier record, of either kind.
    pub fn write(&self, output: &Path, person: &str) -> Result<()> {
        let [finished, failed] = Self::paths(output, person);
        let (path, other) = if self.error.is_none() { (finished, failed) } else { (failed, finished) };
        write_json(&path, &Versioned { version: RECORD_VERSION, record: self })?;
        if other.exists() {
            std::fs::remove_file(&other).in_file(&other)?;
        }
        Ok(())
    }

    /// What was last made of a T1w.
    pub fn scan_of(&mut self, t1: &Path) -> Option<&mut ScanRecord> {
        self.scans.iter_mut().find(|scan| scan.is_of(t1))
    }

    /// Adds a scan, in the place of any earlier entry for it.
    pub fn replace(&mut self, scan: ScanRecord) {
        self.scans.retain(|other| !other.is_of(scan.t1.as_ref()));
        self.scans.push(scan);
        self.scans.sort_by(|a, b| a.t1.cmp(&b.t1));
    }

    /// The scans that are done.
    pub fn finished(&self) -> impl Iterator<Item = &ScanRecord> {
        self.scans.iter().filter(|scan| !scan.is_outdated)
    }

    fn paths(output: &Path, person: &str) -> [PathBuf; 2] {
        ["record", "failure"].map(|kind| output.join(person).join(format!("{person}_{kind}.json")))
    }
}

impl ScanRecord {
    /// Results are named by a scan's entities, so its suffix and extension do not count.
    pub fn is_of(&self, t1: &Path) -> bool {
        entities_of(self.t1.as_ref()) == entities_of(t1)
    }

    /// The outputs that lie in this person's folder. A record is a text file, and anyone may have edited it.
    pub fn outputs_of(&self, person: &str) -> impl Iterator<Item = &PathBuf> {
        let is_plain = |path: &Path| path.components().all(|part| matches!(part, Component::Normal(_)));
        self.outputs.iter().filter(move |path| path.starts_with(person) && is_plain(path))
    }
}

impl ScanSettings {
    /// Why results made by `earlier` are not those that this would make.
    pub fn change_from(&self, earlier: &Self) -> Option<&'static str> {
        if self.inputs() != earlier.inputs() {
            Some("the input changed")
        } else if !self.model.is_same_model(&earlier.model) {
            Some("the model changed")
        } else if self.tables && !earlier.tables {
            Some("it has no tables yet")
        } else if self.tables && self.dwi_sha256 != earlier.dwi_sha256 {
            Some("a diffusion scan changed")
        } else {
            (Self { model: earlier.model.clone(), ..self.clone() } != *earlier).then_some("the options changed")
        }
    }

    fn inputs(&self) -> [Option<&String>; 3] {
        [Some(&self.t1_sha256), self.lesion_sha256.as_ref(), self.flair_sha256.as_ref()]
    }
}

/// Indented, and whole or not at all.
pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_atomically(path, |output| Ok(serde_json::to_writer_pretty(output, value)?))
}
