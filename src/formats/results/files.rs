//! Finding the files of one result, under plain names or a BIDS derivative's.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::MapKind;
use crate::error::{Error, Result, plain_text};
use crate::formats::{file_beside, file_name, map_named_by};

const BIDS_ENDING: &str = "_dwimap.nii.gz";

/// The file that stands for a result, and the maps that go with it.
#[derive(Clone, Debug)]
pub struct ResultFiles {
    pub main: PathBuf,
    /// `None` for a file that the user named, whose values alone tell what it is.
    pub main_kind: Option<MapKind>,
    pub others: BTreeMap<MapKind, PathBuf>,
}

impl ResultFiles {
    /// `path` is a file, or a folder with one result, for which the first of `leading` that is there will stand.
    pub fn find(path: &Path, leading: &[MapKind]) -> Result<Self> {
        if !path.is_dir() {
            return Ok(Self::around(path.to_owned(), None));
        }
        let Some((kind, found)) =
            leading.iter().map(|&kind| (kind, maps_in(path, kind))).find(|maps| !maps.1.is_empty())
        else {
            let names: Vec<String> = leading.iter().map(|kind| format!("{}.nii.gz", kind.name())).collect();
            return Err(Error::file(path, format!("this folder has no {}", names.join(" or "))));
        };
        match &found[..] {
            [only] => Ok(Self::around(only.clone(), Some(kind))),
            several => {
                let example = plain_text(&several[0].to_string_lossy());
                let cause = format!(
                    "it holds the results of {} scans; name one scan's folder, or a file such as {example}",
                    several.len()
                );
                Err(Error::file(path, cause))
            }
        }
    }

    /// Whether a path is a folder with the results of one scan or more.
    pub fn is_folder(path: &Path) -> bool {
        path.is_dir() && MapKind::LEADING.iter().any(|&kind| !maps_in(path, kind).is_empty())
    }

    fn around(main: PathBuf, main_kind: Option<MapKind>) -> Self {
        let others = MapKind::all().filter_map(|kind| Some((kind, beside(&main, kind)?))).collect();
        Self { main, main_kind, others }
    }

    /// Less the other maps that are not wanted: a 1 mm result holds gigabytes.
    #[must_use]
    pub fn keeping(mut self, is_wanted: impl Fn(MapKind) -> bool) -> Self {
        self.others.retain(|&kind, _| is_wanted(kind));
        self
    }

    /// The kinds that are known to be there.
    pub fn kinds(&self) -> BTreeSet<MapKind> {
        self.others.keys().copied().chain(self.main_kind).collect()
    }

    /// Every image.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.others.values().chain([&self.main]).map(PathBuf::as_path)
    }
}

/// Under its plain name, or else under a BIDS name for each scan in this part of a derivative.
fn maps_in(folder: &Path, kind: MapKind) -> Vec<PathBuf> {
    /// The person's folder, the session's and `dwi`.
    const DEEPEST: usize = 3;
    let plain = folder.join(format!("{}.nii.gz", kind.name()));
    if plain.is_file() {
        return vec![plain];
    }
    let mut found = Vec::new();
    let mut folders = vec![(folder.to_owned(), 0)];
    while let Some((folder, depth)) = folders.pop() {
        for path in folder.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()) {
            let name = file_name(&path);
            if name.ends_with(BIDS_ENDING) && map_named_by(&name) == kind.name() {
                found.push(path);
            } else if depth < DEEPEST && (name == "dwi" || name.starts_with("sub-") || name.starts_with("ses-")) {
                folders.push((path, depth + 1));
            }
        }
    }
    found.sort();
    found
}

/// Another map of the same result: named like the main one with the map's word changed, or else plainly.
fn beside(main: &Path, kind: MapKind) -> Option<PathBuf> {
    let name = file_name(main);
    let in_derivative = name.split_once("_model-").map(|(entities, _)| format!("{}.nii.gz", kind.bids_stem(entities)));
    let in_own_model = ["tensor", "csa", "csd"].iter().fold(name.clone(), |name, model| {
        name.replace(&format!("_model-{model}_"), &format!("_model-{}_", kind.bids_model()))
    });
    let renamed =
        in_own_model.rsplit_once(&map_named_by(&name)).map(|(before, after)| format!("{before}{}{after}", kind.name()));
    let names = renamed.into_iter().chain(in_derivative).chain([format!("{}.nii.gz", kind.name())]);
    names.filter_map(|name| file_beside(main, &name)).next().filter(|path| path != main)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bids(entities: &str, kind: MapKind) -> String {
        format!("{}.nii.gz", kind.bids_stem(entities))
    }

    #[test]
    fn a_file_finds_the_maps_of_its_own_result() {
        let folder = tempfile::tempdir().unwrap();
        let pairs = [
            ("fod.nii.gz".to_owned(), "tissue.nii.gz".to_owned()),
            ("mine.mif".to_owned(), "tissue.nii.gz".to_owned()),
            ("anna_tensor.nii".to_owned(), "anna_tissue.nii".to_owned()),
            (bids("sub-1", MapKind::Fod), bids("sub-1", MapKind::Tissue)),
            (bids("sub-1", MapKind::Tensor), bids("sub-1", MapKind::Tissue)),
        ];
        for (_, tissue) in &pairs {
            std::fs::write(folder.path().join(tissue), "").unwrap();
        }
        for (main, tissue) in pairs {
            let files = ResultFiles::find(&folder.path().join(main), &[]).unwrap();
            assert_eq!(files.others[&MapKind::Tissue], folder.path().join(tissue));
        }
    }

    #[test]
    fn any_folder_of_a_derivative_stands_for_its_only_scan() {
        let root = tempfile::tempdir().unwrap();
        let add_session = |session: &str| {
            let folder = root.path().join("sub-1").join(session).join("dwi");
            std::fs::create_dir_all(&folder).unwrap();
            for kind in [MapKind::Tensor, MapKind::Odf, MapKind::Mask] {
                std::fs::write(folder.join(bids(&format!("sub-1_{session}"), kind)), "").unwrap();
            }
        };
        let find = |folder: &str| ResultFiles::find(&root.path().join(folder), &MapKind::LEADING);
        add_session("ses-1");
        for folder in ["", "sub-1", "sub-1/ses-1", "sub-1/ses-1/dwi"] {
            assert_eq!(find(folder).unwrap().kinds(), [MapKind::Tensor, MapKind::Odf, MapKind::Mask].into());
        }
        add_session("ses-2");
        assert!(find("sub-1").unwrap_err().to_string().contains("the results of 2 scans"));
        assert!(file_name(&find("sub-1/ses-2").unwrap().main).starts_with("sub-1_ses-2_"));
    }
}
