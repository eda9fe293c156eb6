//! Sorting a folder's DICOM files into series, from their headers.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;
use rayon::prelude::*;

use super::data_set::DataSet;
use super::file::{DicomFile, damaged, is_dicom};
use super::frames::{Frame, Levels, frames_of};
use super::identity::{Identity, Ordinals};
use super::protocol::Protocol;
use crate::error::{Error, InFile, Result, plain_text};

/// How far below the given folder to look. The paths of a disc's DICOMDIR have at most eight parts.
const MAX_DEPTH: usize = 8;
const MAX_FILES: usize = 100_000;
/// The start of the class UIDs of MR images, and that of spectra, which have rows and columns but no pixels.
const MR_IMAGE_CLASSES: &str = "1.2.840.10008.5.1.4.1.1.4";
const MR_SPECTRUM_CLASS: &str = "1.2.840.10008.5.1.4.1.1.4.2";

/// The slices of one acquisition, known by their headers alone.
#[derive(Clone, Debug)]
pub struct Series {
    /// The scanner's series number. Two studies in one folder may share one.
    pub number: u32,
    pub description: String,
    pub is_diffusion: bool,
    pub identity: Identity,
    pub(super) ordinals: Ordinals,
    /// The time of day of its first image.
    pub(super) started: Option<u32>,
    pub(super) protocol: Protocol,
    /// Never empty.
    pub(super) frames: Vec<Frame>,
    /// A file of this series that cannot be read.
    pub(super) damaged: Option<PathBuf>,
    /// Unreadable files nearby that do not say which series they belong to.
    pub(super) strays: usize,
}

/// Some anonymisers give every series one UID, so its number and its patient count too.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    number: u32,
    uid: String,
    identity: Identity,
}

enum Found {
    Images(Key, Box<Series>),
    /// With the series' UID and number, as far as they could be read.
    Damaged(PathBuf, String, Option<u32>),
    /// A DICOMDIR, a report, or the like.
    NoImage,
}

impl Series {
    /// One of its files. Opening that gives this series, whatever else shares its number.
    pub fn file(&self) -> &Path {
        &self.frames.iter().min_by_key(|frame| &frame.kind).unwrap_or(&self.frames[0]).file
    }

    /// Whether a file is one of its own.
    pub fn holds(&self, file: &Path) -> bool {
        self.frames.iter().any(|frame| super::choice::is_same_name(&frame.file, file))
    }
}

impl std::fmt::Display for Series {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [columns, rows] = self.frames[0].size;
        let corrections = self.protocol.corrections();
        let modality = Some(self.protocol.modality.clone()).filter(|name| !matches!(name.as_str(), "MR" | ""));
        let facts = [
            Some(format!("{} images of {columns}x{rows}", self.frames.len())),
            modality.or_else(|| self.is_diffusion.then(|| "diffusion".to_owned())),
            corrections.is_undistorted.then(|| "distortion-corrected".to_owned()),
            corrections.is_normalised.then(|| "normalised".to_owned()),
            self.ordinals.patient.map(|patient| format!("patient {patient}")),
            self.ordinals.visit.map(|visit| format!("visit {visit}")),
        ];
        let facts: Vec<String> = facts.into_iter().flatten().collect();
        write!(formatter, "{}: {} ({})", self.number, self.description, facts.join(", "))
    }
}

/// Every series in a folder, or on the disc of a DICOMDIR. For an image file, that file's series among its neighbours,
/// or all of that patient's if `whole_folder`.
pub fn find_series(path: &Path, whole_folder: bool) -> Result<Vec<Series>> {
    let parent = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let (folder, depth, named) = if path.is_dir() {
        (path, MAX_DEPTH, None)
    } else if is_directory_file(path)? {
        // Copying a disc often changes the case of its names, so its folders are a better guide than its index.
        (parent, MAX_DEPTH, None)
    } else {
        match examine(path) {
            Found::Images(key, _) => (parent, 0, Some(key)),
            Found::Damaged(..) => return Err(damaged(path)),
            Found::NoImage => return Err(Error::file(path, "this DICOM file holds no image")),
        }
    };
    let mut files = Vec::new();
    list_files(folder, depth, &mut files, &mut 0)?;
    files.sort();
    let found: Vec<Found> = files.par_iter().filter(|file| is_dicom(file)).map(|file| examine(file)).collect();

    let mut all = BTreeMap::<Key, Series>::new();
    let mut unreadable = Vec::new();
    for found in found {
        match found {
            Found::Images(key, part) => match all.get_mut(&key) {
                Some(series) => {
                    series.is_diffusion |= part.is_diffusion;
                    series.started = series.started.min(part.started);
                    series.frames.extend(part.frames);
                }
                None => {
                    all.insert(key, *part);
                }
            },
            Found::Damaged(file, uid, number) => unreadable.push((file, uid, number)),
            Found::NoImage => {}
        }
    }
    if let Some(named) = named {
        all.retain(|key, _| *key == named || (whole_folder && !key.identity.is_another_person(&named.identity)));
    }
    if all.is_empty() {
        return Err(match unreadable.first() {
            Some((file, ..)) => damaged(file),
            None => Error::file(path, "this folder holds no DICOM images"),
        });
    }
    for (key, series) in &mut all {
        for (file, uid, number) in &unreadable {
            if uid.is_empty() {
                series.strays += usize::from(file.parent() == series.frames[0].file.parent());
            } else if *uid == key.uid && number.is_none_or(|number| number == key.number) {
                series.damaged = Some(file.clone());
            }
        }
    }
    let ordinals = Ordinals::of_each(&Vec::from_iter(all.keys().map(|key| &key.identity)));
    let mut all: Vec<Series> =
        all.into_values().zip(ordinals).map(|(series, ordinals)| Series { ordinals, ..series }).collect();
    all.sort_by_key(|series| series.ordinals);
    Ok(all)
}

fn is_directory_file(path: &Path) -> Result<bool> {
    let is_named_so = path.file_name().is_some_and(|name| name.eq_ignore_ascii_case("DICOMDIR"));
    Ok(is_named_so || DicomFile::read_header(path)?.data_set().tags().next().is_some_and(|tag| tag.group() == 0x4))
}

/// `seen` counts folders too, which ends a walk through links that loop.
fn list_files(folder: &Path, depth: usize, files: &mut Vec<PathBuf>, seen: &mut usize) -> Result<()> {
    let entries = match std::fs::read_dir(folder) {
        // A disc or stick may hold a system folder that is closed to the user.
        Err(_) if *seen > 0 => return Ok(()),
        entries => entries.in_file(folder)?,
    };
    for entry in entries {
        let path = entry.in_file(folder)?.path();
        *seen += 1;
        if *seen > MAX_FILES {
            let cause = format!("it holds more than {MAX_FILES} files; choose the folder of one study");
            return Err(Error::file(folder, cause));
        } else if path.is_file() {
            files.push(path);
        } else if depth > 0 && path.is_dir() {
            list_files(&path, depth - 1, files, seen)?;
        }
    }
    Ok(())
}

fn examine(path: &Path) -> Found {
    let Ok(file) = DicomFile::read_header(path) else { return Found::Damaged(path.to_owned(), String::new(), None) };
    let set = file.data_set();
    let uid = set.text(tags::SERIES_INSTANCE_UID);
    let number = set.number(tags::SERIES_NUMBER).map(|n| n as u32);
    let frames = frames_of(path, &set);
    if frames.is_empty() {
        let class = set.text(tags::SOP_CLASS_UID);
        let lacks_pixels =
            class.split(MR_IMAGE_CLASSES).nth(1).is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
                && class != MR_SPECTRUM_CLASS;
        let is_damaged = set.is_cut || lacks_pixels || set.tags().next().is_none();
        return if is_damaged { Found::Damaged(path.to_owned(), uid, number) } else { Found::NoImage };
    }
    let protocol = Levels::of_first_frame(&set, |levels| Protocol::read(&set, levels));
    let names = [tags::SERIES_DESCRIPTION, tags::PROTOCOL_NAME].map(|tag| plain_text(&set.decoded_text(tag)));
    // An anonymiser may have left only the b-values, or only a name, to give the scan away.
    let is_diffusion = frames.iter().filter_map(|frame| frame.weighting).any(|weighting| weighting.has_direction())
        || (set.number(tags::DIFFUSION_B_VALUE).is_some_and(|b| b > 0.0) && !protocol.is_t1_weighted())
        || protocol.is_called_diffusion(&set.text(tags::SEQUENCE_NAME), &names[0]);
    let series = Series {
        number: number.unwrap_or(0),
        description: names.into_iter().find(|name| !name.is_empty()).unwrap_or_else(|| "unnamed".to_owned()),
        is_diffusion,
        identity: Identity::read(&set),
        ordinals: Ordinals::default(),
        started: acquisition_time(&set),
        protocol,
        frames,
        damaged: None,
        strays: 0,
    };
    Found::Images(Key { number: series.number, uid, identity: series.identity.clone() }, Box::new(series))
}

/// As the number HHMMSS. Anonymisers set it to midnight.
fn acquisition_time(set: &DataSet) -> Option<u32> {
    const DATE_DIGITS: usize = 8;
    let with_date = set.text(tags::ACQUISITION_DATE_TIME);
    let times = [&set.text(tags::ACQUISITION_TIME), with_date.get(DATE_DIGITS..).unwrap_or_default()];
    times.into_iter().find_map(|time| time.get(..6)?.parse().ok()).filter(|&time| time > 0)
}
