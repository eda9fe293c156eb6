//! Finding scans in a BIDS folder.

use std::path::{Path, PathBuf};

use super::DwiFiles;
use super::names::{BidsName, file_name as name};
use crate::error::{Error, InFile, Result};

/// One person's scans, across sessions, in name order.
#[derive(Clone, Debug, PartialEq)]
pub struct Person {
    /// Such as `sub-01`.
    pub name: String,
    /// In a session with no T1w, the uniform images of its MP2RAGE.
    pub t1s: Vec<PathBuf>,
    pub dwis: Vec<DwiFiles>,
    /// Ready tensors, named `dwi/*_tensor`.
    pub tensors: Vec<PathBuf>,
}

pub fn find_people(root: &Path) -> Result<Vec<Person>> {
    let mut people = Vec::new();
    for folder in entries(root)?.into_iter().filter(|path| name(path).starts_with("sub-") && path.is_dir()) {
        let sessions = entries(&folder)?.into_iter().filter(|path| name(path).starts_with("ses-"));
        let sessions: Vec<PathBuf> = std::iter::once(folder.clone()).chain(sessions).collect();
        let mut person = Person { name: name(&folder), t1s: Vec::new(), dwis: Vec::new(), tensors: Vec::new() };
        for session in sessions {
            let (anat, dwi) = (session.join("anat"), session.join("dwi"));
            let t1s = scans(&anat, "T1w")?;
            person.t1s.extend(if t1s.is_empty() { scans(&anat, "UNIT1")? } else { t1s });
            person.dwis.extend(scans(&dwi, "dwi")?.iter().map(|image| DwiFiles::beside(image)));
            person.tensors.extend(scans(&dwi, "tensor")?);
        }
        people.push(person);
    }
    if people.is_empty() {
        return Err(Error::file(root, "not a BIDS dataset: it has no sub-* folders"));
    }
    Ok(people)
}

/// A folder's magnitude images with this suffix. One that is there both packed and plain counts once.
fn scans(folder: &Path, suffix: &str) -> Result<Vec<PathBuf>> {
    let is_wanted = |name: BidsName| {
        name.suffix == suffix
            && matches!(name.extension, "nii" | "nii.gz")
            && !name.entities.is_empty()
            && name.value("part").is_none_or(|part| part == "mag")
    };
    let mut found = if folder.is_dir() { entries(folder)? } else { Vec::new() };
    found.retain(|path| BidsName::of(&name(path)).is_some_and(is_wanted));
    found.dedup_by_key(|path| entities_of(path));
    Ok(found)
}

/// A scan's name less its suffix and extension, such as `sub-01_ses-1`.
pub fn entities_of(scan: &Path) -> String {
    BidsName::of(&name(scan)).map(|name| name.entities.join("_")).unwrap_or_default()
}

/// A scan's session label, without `ses-`.
pub fn session_of(scan: &Path) -> Option<String> {
    Some(BidsName::of(&name(scan))?.value("ses")?.to_owned())
}

/// The mask of a lesion that lies beside a T1w, named as fMRIPrep and QSIPrep expect it.
pub fn lesion_beside(t1: &Path) -> Option<PathBuf> {
    let entities = entities_of(t1);
    let path = |entities: &str, ending| t1.with_file_name(format!("{entities}_label-lesion_roi.{ending}"));
    let paths = [entities.clone(), entities.replace("_part-mag", "")]
        .map(|entities| ["nii.gz", "nii"].map(|ending| path(&entities, ending)));
    paths.into_iter().flatten().find(|path| path.exists())
}

/// Sorted, and without hidden files, such as the `._` companions that macOS leaves.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = InFile::in_file(list as std::io::Result<_>, folder)?;
    paths.retain(|path| !name(path).starts_with('.'));
    paths.sort();
    Ok(paths)
}
