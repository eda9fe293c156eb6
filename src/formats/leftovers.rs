//! The maps of an earlier run that a new one does not overwrite. Left in place, they would pass for part of it.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::{Destination, ImageFile, gzip, read_text};
use crate::progress::Progress;

const MAPS: [&str; 15] = [
    "tensor",
    "fa",
    "md",
    "ad",
    "rd",
    "v1",
    "color_fa",
    "mask",
    "odf",
    "gfa",
    "fod",
    "uncertainty",
    "tissue",
    "abnormality",
    "lesion",
];
/// Scans that a run writes beside its maps, each with what describes it. One that is the next run's input keeps both.
const SCANS: [[&str; 2]; 2] = [["dwi", "displacement"], ["simulated_T1w", "simulated_lesion_mask"]];
/// A packed NIfTI header is shorter than this.
const FIRST_PIECE_BYTES: u64 = 512;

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
        for map in MAPS.into_iter().chain(unused_scans) {
            if written.contains(&name(map, "nii.gz")) || !path(map, "nii.gz").exists() {
                continue;
            }
            // A converted scan has no sidecar of ours: it is the user's data, and no result of a run.
            let has_sidecar = is_our_sidecar(&path(map, "json"));
            let is_result = is_our_image(&path(map, "nii.gz")) && (has_sidecar || MAPS.contains(&map));
            if is_result && destination.replaces() && !is_input(&map) {
                let tables: &[&str] = if map == "dwi" { &["bval", "bvec"] } else { &[] };
                let extensions = ["nii.gz"].iter().chain(has_sidecar.then_some(&"json")).chain(tables);
                let is_free =
                    |extension: &&&str| path(map, extension).is_file() && !destination.is_input(&path(map, extension));
                leftovers.removable.extend(extensions.filter(is_free).map(|extension| name(map, extension)));
            } else if MAPS.contains(&map) {
                leftovers.kept.push(name(map, "nii.gz"));
            }
        }
        leftovers
    }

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

/// Whether dtisynth wrote this `.nii.gz`, and nothing has rewritten it since.
pub fn is_our_image(path: &Path) -> bool {
    let mut start = Vec::new();
    !path.is_symlink()
        && std::fs::File::open(path).and_then(|file| file.take(FIRST_PIECE_BYTES).read_to_end(&mut start)).is_ok()
        && gzip::starts_with_a_piece(&start)
        && ImageFile::open(path, &Progress::silent()).is_ok_and(|image| image.header.layout.is_some())
}

fn is_our_sidecar(path: &Path) -> bool {
    let json = read_text(path).ok().and_then(|text| serde_json::from_str::<serde_json::Value>(&text).ok());
    json.is_some_and(|json| json["Software"] == "dtisynth" && json["SidecarVersion"].is_number())
}
