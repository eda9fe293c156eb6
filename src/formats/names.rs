//! What a file's name says: its extension, the map that it holds, and its BIDS entities.

use std::path::{Component, Path, PathBuf};

use super::gzip::is_gzip_name;
use crate::error::{Error, Result, plain_text};

/// Whether a file is named as an image is, and is not hidden.
pub fn is_image_name(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let endings = [".nii", ".mgh", ".mgz", ".mif", ".mih", ".nrrd", ".nhdr"];
    !name.starts_with('.') && endings.iter().any(|ending| name.trim_end_matches(".gz").ends_with(ending))
}

/// A path less `.nii.gz`, `.nii`, `.hdr` and the like.
pub fn without_image_extension(path: &Path) -> PathBuf {
    if is_gzip_name(path) { path.with_extension("").with_extension("") } else { path.with_extension("") }
}

/// The word of a file's name that says what it holds: its BIDS `param`, or else the last.
pub fn map_named_by(name: &str) -> String {
    let stem = name.split('.').next().unwrap_or_default().to_ascii_lowercase();
    let parameter = stem.split('_').find_map(|entity| entity.strip_prefix("param-"));
    parameter.or_else(|| stem.rsplit(['_', '-']).next()).unwrap_or_default().to_owned()
}

/// The last part of a path, as text; empty if it has none.
pub fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The file beside `path` that [`file_name`] calls `name`, whose own name need not be UTF-8.
pub fn file_beside(path: &Path, name: &str) -> Option<PathBuf> {
    let mut found = path.with_file_name(name);
    if name.contains(char::REPLACEMENT_CHARACTER) {
        let entries = path.with_file_name(".").read_dir().ok()?.flatten();
        let mut matches = entries.filter(|entry| entry.file_name().to_string_lossy() == name);
        found.set_file_name(matches.next().filter(|_| matches.next().is_none())?.file_name());
    }
    found.is_file().then_some(found)
}

/// The file that a detached header names. A header is not to send us to other folders.
pub(super) fn data_file_beside(header: &Path, name: &str) -> Result<PathBuf> {
    let missing = || format!("this is only a header, and its data file, {}, is not beside it", plain_text(name));
    file_beside(header, &file_name(Path::new(name))).ok_or_else(|| Error::Failed(missing()))
}

/// A name such as `sub-01_part-mag_dwi.nii.gz`, taken apart.
pub struct BidsName<'a> {
    /// Each as `key-value`.
    pub entities: Vec<&'a str>,
    pub suffix: &'a str,
    pub extension: &'a str,
}

impl<'a> BidsName<'a> {
    /// `None` if its last part has no extension.
    pub fn of(name: &'a str) -> Option<Self> {
        let (front, last) = name.rsplit_once('_').unwrap_or(("", name));
        let (suffix, extension) = last.split_once('.')?;
        Some(Self { entities: front.split_terminator('_').collect(), suffix, extension })
    }

    /// The value of the entity with this key, such as `01` for `sub`.
    pub fn value(&self, key: &str) -> Option<&'a str> {
        self.entities.iter().find_map(|entity| entity.strip_prefix(key)?.strip_prefix('-'))
    }
}

/// The files with this extension that apply to an image by the BIDS inheritance principle, nearest first: those in its
/// folder or above, up to the top of its dataset, with its suffix and none but its entities.
pub fn inherited(image: &Path, extension: &str) -> Vec<PathBuf> {
    let name = file_name(image);
    let Some(own) = BidsName::of(&name).filter(|name| name.value("sub").is_some()) else { return Vec::new() };
    let specificity = |path: &Path| {
        let name = file_name(path);
        let other = BidsName::of(&name).filter(|other| (other.suffix, other.extension) == (own.suffix, extension))?;
        other.entities.iter().all(|entity| own.entities.contains(entity)).then_some(other.entities.len())
    };
    let mut found = Vec::new();
    for folder in folders_up_to_dataset(image) {
        let paths = std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        let mut level: Vec<_> = paths.filter_map(|path| Some((specificity(&path)?, path))).collect();
        level.sort();
        found.extend(level.into_iter().rev().map(|(_, path)| path));
    }
    found
}

/// An image's folder, and those above it up to the one that holds its person's. Outside a dataset, only its own.
fn folders_up_to_dataset(image: &Path) -> Vec<PathBuf> {
    /// The data type's folder, the session's and the person's.
    const BELOW_THE_TOP: usize = 3;
    let Some(mut folder) = std::path::absolute(image).ok().and_then(|path| Some(path.parent()?.to_owned())) else {
        return Vec::new();
    };
    // Links are otherwise left as they are: a dataset's files often point into a store elsewhere.
    if folder.components().rev().take(BELOW_THE_TOP).any(|part| part == Component::ParentDir) {
        folder = folder.canonicalize().unwrap_or(folder);
    }
    let person = folder.ancestors().take(BELOW_THE_TOP).position(|folder| file_name(folder).starts_with("sub-"));
    folder.ancestors().take(person.map_or(1, |depth| depth + 2)).map(Path::to_owned).collect()
}
