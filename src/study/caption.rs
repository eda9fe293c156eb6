//! Saying on screen whose scan is open.

use std::path::{Path, PathBuf};

use crate::error::plain_text;
use crate::formats::ResultFiles;
use crate::formats::dicom;

/// The patient, date and series of DICOM, and otherwise the name of the file and of its folder.
pub(super) fn caption_of(path: &Path) -> Vec<String> {
    let is_dicom = dicom::is_dicom(path) && !ResultFiles::is_folder(path);
    is_dicom.then(|| dicom::caption(path)).flatten().unwrap_or_else(|| {
        let whole = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        let end: PathBuf = whole.iter().skip(whole.iter().count().saturating_sub(2)).collect();
        vec![plain_text(&end.to_string_lossy())]
    })
}
