//! The maps of an earlier run that a new one does not overwrite. Left in place, they would pass for part of it.

use std::path::{Path, PathBuf};

use super::{MapKind, is_our_image};
use crate::formats::{Destination, gzip};
use crate::progress::Progress;

/// Scans that a run writes beside its maps, each with what describes it. One that is the next run's input keeps both.
const SCANS: [[&str; 2]; 2] = [["dwi", "displacement"], ["simulated_T1w", "simulated_lesion_mask"]];

/// An earlier run's files that the new maps do not replace.
#[derive(Default)]
pub struct Leftovers {
    /// Names within the folder.
    pub removable: Vec<PathBuf>,
    /// Maps that are not ours to remove.
    kept: Vec<PathBuf>,
}

impl Leftovers {
    /// `written` are the new files, and `stem` gives the name of a map's files.
    pub fn find(destination: &Destination, written: &[PathBuf], stem: &dyn Fn(&str) -> String) -> Self {
        let name = |map: &str, extension: &str| PathBuf::from(format!("{}.{extension}", stem(map)));
        let path = |map: &str, extension: &str| destination.folder().join(name(map, extension));
        let is_input = |map: &&str| destination.is_input(&path(map, "nii.gz"));
        let unused_scans = SCANS.into_iter().filter(|pair| !pair.iter().any(is_input)).flatten();
        let mut leftovers = Self::default();
        for map in MapKind::all().map(MapKind::name).chain(unused_scans) {
            let image = path(map, "nii.gz");
            if written.contains(&name(map, "nii.gz")) || !image.exists() {
                continue;
            }
            if is_our_image(&image) && destination.replaces() && !is_input(&map) {
                let tables: &[&str] = if map == "dwi" { &["bval", "bvec"] } else { &[] };
                let is_free =
                    |extension: &&&str| path(map, extension).is_file() && !destination.is_input(&path(map, extension));
                let extensions = ["nii.gz", "json"].iter().chain(tables);
                leftovers.removable.extend(extensions.filter(is_free).map(|extension| name(map, extension)));
            } else if MapKind::named(map).is_some() {
                leftovers.kept.push(name(map, "nii.gz"));
            }
        }
        leftovers
    }

    /// Warns of each map that stays, and notes the images that were removed.
    pub fn report(&self, folder: &Path, progress: &Progress) {
        for name in &self.kept {
            progress.warn_about(
                &folder.join(name),
                "this is left from an earlier run, and does not belong with the new maps",
            );
        }
        let images: Vec<_> =
            self.removable.iter().filter(|name| gzip::is_gzip_name(name)).map(|name| name.to_string_lossy()).collect();
        if !images.is_empty() {
            progress.note(format!("Removed what was left of an earlier run: {}", images.join(", ")));
        }
    }
}

impl Destination {
    /// [`Leftovers::find`] in this folder.
    pub fn leftovers(&self, written: &[PathBuf], stem: &dyn Fn(&str) -> String) -> Leftovers {
        Leftovers::find(self, written, stem)
    }
}
