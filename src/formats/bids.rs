//! Finding scans in a BIDS folder.

use std::path::{Path, PathBuf};

use super::DwiFiles;
use crate::error::{Error, InFile, Result};

/// One person's scans, across sessions, in name order.
#[derive(Clone, Debug, PartialEq)]
pub struct Person {
    /// Such as `sub-01`.
    pub name: String,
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
        let scans = |kind: &str, suffix: &str| -> Result<Vec<PathBuf>> {
            let mut found = Vec::new();
            for folder in sessions.iter().map(|session| session.join(kind)).filter(|folder| folder.is_dir()) {
                let is_scan = |path: &PathBuf| name(path).trim_end_matches(".gz").ends_with(&format!("_{suffix}.nii"));
                found.extend(entries(&folder)?.into_iter().filter(is_scan));
            }
            Ok(found)
        };
        let dwis =
            scans("dwi", "dwi")?.iter().map(|image| with_inherited_files(DwiFiles::beside(image), root)).collect();
        people.push(Person { name: name(&folder), t1s: scans("anat", "T1w")?, dwis, tensors: scans("dwi", "tensor")? });
    }
    if people.is_empty() {
        return Err(Error::file(root, "not a BIDS dataset: it has no sub-* folders"));
    }
    Ok(people)
}

/// The mask of a lesion that lies beside a T1w, named as fMRIPrep and QSIPrep expect it.
pub fn lesion_beside(t1: &Path) -> Option<PathBuf> {
    let name = name(t1);
    let (entities, _) = name.rsplit_once("_T1w.")?;
    let path = |ending| t1.with_file_name(format!("{entities}_label-lesion_roi.{ending}"));
    ["nii.gz", "nii"].map(path).into_iter().find(|path| path.exists())
}

/// BIDS lets one gradient table or sidecar at the top of a dataset serve every scan.
fn with_inherited_files(files: DwiFiles, root: &Path) -> DwiFiles {
    let shared = DwiFiles::beside(&root.join("dwi.nii"));
    DwiFiles {
        bval: files.bval.or(shared.bval),
        bvec: files.bvec.or(shared.bvec),
        sidecar: files.sidecar.or(shared.sidecar),
        ..files
    }
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Sorted, and without hidden files, such as the `._` companions that macOS leaves.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = InFile::in_file(list as std::io::Result<_>, folder)?;
    paths.retain(|path| !name(path).starts_with('.'));
    paths.sort();
    Ok(paths)
}
