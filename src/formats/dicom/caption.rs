//! The patient's tags as a viewer shows them. Nothing that is saved may take them from here unasked.

use std::path::Path;

use dicom_dictionary_std::tags;

use super::file::DicomFile;
use super::{clear_t1, find_series};
use crate::error::plain_text;

/// A line for the patient, unless the tags are blank, and one for the date and the series that `path` opens.
pub fn caption(path: &Path) -> Option<Vec<String>> {
    let found = find_series(path, false).ok()?;
    let series = if let [only] = &found[..] { only } else { clear_t1(&found)? };
    let file = DicomFile::read_header(series.file()).ok()?;
    let set = file.data_set();
    let name = set.decoded_text(tags::PATIENT_NAME);
    let patient = [joined(name.split(['^', '=']), " "), set.decoded_text(tags::PATIENT_ID)];
    let scan = [dashed(&set.text(tags::STUDY_DATE)), format!("series {}: {}", series.number, series.description)];
    let lines = [patient, scan].map(|parts| plain_text(&joined(parts.iter().map(String::as_str), ", ")));
    Some(lines.into_iter().filter(|line| !line.is_empty()).collect())
}

fn joined<'a>(parts: impl Iterator<Item = &'a str>, separator: &str) -> String {
    parts.map(str::trim).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(separator)
}

/// YYYYMMDD as YYYY-MM-DD.
fn dashed(date: &str) -> String {
    let is_date = date.len() == 8 && date.bytes().all(|byte| byte.is_ascii_digit());
    if is_date { [&date[..4], &date[4..6], &date[6..]].join("-") } else { date.to_owned() }
}
