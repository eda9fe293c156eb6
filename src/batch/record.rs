//! What is kept of a finished person, and whether it still holds.

use std::path::{Component, Path, PathBuf};

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::error::{InFile, Result};
use crate::formats::{Convention, read_text, write_atomically};

const RECORD_VERSION: u32 = 1;

/// What the summary says of one person. `sub-X/sub-X_record.json` holds it once they are finished, and
/// `sub-X/sub-X_failure.json` if any of their scans failed.
#[derive(Default, Serialize, Deserialize)]
pub struct Record {
    version: u32,
    pub scans: Vec<ScanRecord>,
    pub error: Option<String>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct ScanRecord {
    pub t1: String,
    pub brain_ml: f64,
    pub mean_fa: Option<f64>,
    pub template_correlation: f32,
    pub warnings: Vec<String>,
    /// Absent where the model has no tissue networks. Records of the first release end before it.
    pub abnormal_ml: Option<f64>,
    pub recipe: Option<Recipe>,
    /// Within the output folder.
    #[serde(default)]
    pub outputs: Vec<PathBuf>,
    /// One line from the scan's report.
    pub finding: Option<String>,
}

/// Everything that decides a scan's results.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// Contents and not times, which copying a dataset changes.
    pub t1_sha256: String,
    pub lesion_sha256: Option<String>,
    pub model: String,
    pub odfs: bool,
    pub voxel_size_mm: Option<f64>,
    pub prior_only: bool,
    pub convention: Convention,
}

impl Record {
    pub fn read(output: &Path, person: &str) -> Option<Self> {
        let read = |path: &PathBuf| serde_json::from_str(&read_text(path).ok()?).ok();
        Self::paths(output, person).iter().find_map(read)
    }

    /// Takes the place of the person's earlier record, of either kind.
    pub fn write(output: &Path, person: &str, scans: Vec<ScanRecord>, error: Option<String>) -> Result<()> {
        let [finished, failed] = Self::paths(output, person);
        let (path, other) = if error.is_none() { (finished, failed) } else { (failed, finished) };
        if other.exists() {
            std::fs::remove_file(&other).in_file(&other)?;
        }
        write_json(&path, &Self { version: RECORD_VERSION, scans, error })
    }

    fn paths(output: &Path, person: &str) -> [PathBuf; 2] {
        ["record", "failure"].map(|kind| output.join(person).join(format!("{person}_{kind}.json")))
    }
}

impl ScanRecord {
    /// The outputs that lie in this person's folder. A record is a text file, and anyone may have edited it.
    pub fn outputs_of(&self, person: &str) -> impl Iterator<Item = &PathBuf> {
        let is_plain = |path: &Path| path.components().all(|part| matches!(part, Component::Normal(_)));
        self.outputs.iter().filter(move |path| path.starts_with(person) && is_plain(path))
    }
}

impl Recipe {
    /// Why results made by `earlier` are not those that this would make.
    pub fn change_from(&self, earlier: &Self) -> Option<&'static str> {
        if (&self.t1_sha256, &self.lesion_sha256) != (&earlier.t1_sha256, &earlier.lesion_sha256) {
            Some("the input changed")
        } else if model_checksum(&self.model) != model_checksum(&earlier.model) {
            Some("the model changed")
        } else {
            (Self { model: earlier.model.clone(), ..self.clone() } != *earlier).then_some("the options changed")
        }
    }
}

/// A model's name less its file's, since a renamed model is the same model.
pub fn model_checksum(name: &str) -> &str {
    name.rsplit("(sha256").next().unwrap_or(name)
}

pub fn sha256_of(path: &Path) -> Result<String> {
    let mut hash = Sha256::new();
    std::fs::File::open(path).and_then(|mut file| std::io::copy(&mut file, &mut hash)).in_file(path)?;
    Ok(format!("{:x}", hash.finalize()))
}

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    write_atomically(path, |output| Ok(serde_json::to_writer_pretty(output, value)?))
}
