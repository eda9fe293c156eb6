//! Finding scans in a BIDS folder.

mod lesion;

use std::path::{Path, PathBuf};

use super::DwiFiles;
use super::names::{BidsName, file_name as name};
use super::staging::or_current;
use crate::error::{Error, InFile, Result};
pub use lesion::{LesionMasks, lesion_masks_beside};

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

impl Person {
    /// The scans in a person's folder.
    pub fn in_folder(folder: &Path) -> Result<Self> {
        let sessions = entries(folder)?.into_iter().filter(|path| name(path).starts_with("ses-"));
        let mut person = Self { name: name(folder), t1s: Vec::new(), dwis: Vec::new(), tensors: Vec::new() };
        for session in std::iter::once(folder.to_owned()).chain(sessions) {
            let anat = session.join("anat");
            let dwi = session.join("dwi");
            let t1s = scans(&anat, "T1w")?;
            person.t1s.extend(if t1s.is_empty() { scans(&anat, "UNIT1")? } else { t1s });
            person.dwis.extend(scans(&dwi, "dwi")?.iter().map(|image| DwiFiles::beside(image)));
            person.tensors.extend(scans(&dwi, "tensor")?);
        }
        Ok(person)
    }

    /// The T1w of a diffusion scan's own session. Failing that, of the last session before it, or else the first.
    pub fn t1_for(&self, scan: &Path) -> Option<&PathBuf> {
        let sessions = self.t1s.iter().map(|t1| session_folder(t1));
        let session = sessions.filter(|&session| session <= session_folder(scan)).max();
        self.t1s.iter().find(|t1| Some(session_folder(t1)) == session).or(self.t1s.first())
    }
}

/// The folder above a scan's `anat` or `dwi`.
pub fn session_folder(scan: &Path) -> &Path {
    scan.ancestors().nth(2).unwrap_or(Path::new(""))
}

/// Everyone in a dataset, in name order.
pub fn find_people(root: &Path) -> Result<Vec<Person>> {
    let folders = entries(root)?.into_iter().filter(|path| name(path).starts_with("sub-") && path.is_dir());
    let people = folders.map(|folder| Person::in_folder(&folder)).collect::<Result<Vec<_>>>()?;
    if people.is_empty() {
        return Err(Error::file(root, "not a BIDS dataset: it has no sub-* folders"));
    }
    Ok(people)
}

/// A folder's magnitude images with this suffix. One that is there both packed and plain counts once.
fn scans(folder: &Path, suffix: &str) -> Result<Vec<PathBuf>> {
    let is_wanted = |name: BidsName| {
        name.suffix == suffix
            && is_nifti(&name)
            && !name.entities.is_empty()
            && name.value("part").is_none_or(|part| part == "mag")
    };
    let mut found = if folder.is_dir() { entries(folder)? } else { Vec::new() };
    found.retain(|path| BidsName::of(&name(path)).is_some_and(is_wanted));
    found.dedup_by_key(|path| entities_of(path));
    Ok(found)
}

fn is_nifti(name: &BidsName) -> bool {
    ["nii", "nii.gz"].iter().any(|extension| name.extension.eq_ignore_ascii_case(extension))
}

/// A scan's name less its suffix and extension, such as `sub-01_ses-1`.
pub fn entities_of(scan: &Path) -> String {
    BidsName::of(&name(scan)).map(|name| name.entities.join("_")).unwrap_or_default()
}

/// A scan's session label, without `ses-`.
pub fn session_of(scan: &Path) -> Option<String> {
    Some(BidsName::of(&name(scan))?.value("ses")?.to_owned())
}

/// The FLAIR of a T1w's own person and session, in its folder. Of several, the one whose name is most like the T1w's.
pub fn flair_beside(t1: &Path) -> Option<PathBuf> {
    let t1_name = name(t1);
    let own = BidsName::of(&t1_name).filter(|name| name.value("sub").is_some())?;
    let differences = |path: &Path| {
        let flair_name = name(path);
        let flair = BidsName::of(&flair_name)?;
        let shared = flair.entities.iter().filter(|entity| own.entities.contains(entity)).count();
        let is_of_session = ["sub", "ses", "space"].iter().all(|key| flair.value(key) == own.value(key));
        is_of_session.then_some(flair.entities.len() + own.entities.len() - 2 * shared)
    };
    let flairs = scans(or_current(t1.parent()?), "FLAIR").ok()?;
    let (_, closest) = flairs.into_iter().filter_map(|path| Some((differences(&path)?, path))).min()?;
    Some(t1.with_file_name(closest.file_name()?))
}

/// Sorted, and without hidden files, such as the `._` companions that macOS leaves.
fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let list = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = InFile::in_file(list as std::io::Result<_>, folder)?;
    paths.retain(|path| !name(path).starts_with('.'));
    paths.sort();
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A dataset whose `sub-1/anat` holds empty files of these names, and that folder.
    pub fn anat_with(names: &[&str]) -> (tempfile::TempDir, PathBuf) {
        let dataset = tempfile::tempdir().unwrap();
        let anat = dataset.path().join("sub-1/anat");
        std::fs::create_dir_all(&anat).unwrap();
        for name in names {
            std::fs::write(anat.join(name), "").unwrap();
        }
        (dataset, anat)
    }

    #[test]
    fn extensions_may_be_in_capitals() {
        let (dataset, anat) = anat_with(&["sub-1_T1w.NII.GZ", "sub-1_T1w.json"]);
        assert_eq!(find_people(dataset.path()).unwrap()[0].t1s, [anat.join("sub-1_T1w.NII.GZ")]);
    }

    #[test]
    fn a_flair_is_of_the_same_person_and_session_and_most_like_in_name() {
        let (_dataset, anat) = anat_with(&[
            "sub-1_ses-a_run-1_FLAIR.nii",
            "sub-1_ses-a_run-2_FLAIR.NII.GZ",
            "sub-1_ses-b_part-phase_FLAIR.nii",
            "sub-1_ses-b_space-MNI305_FLAIR.nii",
            "sub-1_ses-b_FLAIR.json",
            "sub-2_ses-b_FLAIR.nii",
            "other_FLAIR.nii",
        ]);
        let flair_of = |t1: &str| flair_beside(&anat.join(t1)).map(|path| name(&path));
        assert_eq!(flair_of("sub-1_ses-a_run-2_T1w.nii").unwrap(), "sub-1_ses-a_run-2_FLAIR.NII.GZ");
        assert_eq!(flair_of("sub-1_ses-a_acq-fast_T1w.nii").unwrap(), "sub-1_ses-a_run-1_FLAIR.nii");
        assert_eq!(flair_of("sub-1_ses-b_T1w.nii"), None);
        assert_eq!(flair_of("patient_T1w.nii"), None);
    }
}
