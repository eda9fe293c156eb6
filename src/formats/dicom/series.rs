//! Sorting a folder's DICOM files into series, from their headers.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;
use dicom_encoding::text::{SpecificCharacterSet, TextCodec};
use rayon::prelude::*;

use super::data_set::{DataSet, trimmed};
use super::file::{DicomFile, damaged, is_dicom};
use super::frames::{Frame, Levels, frames_of};
use crate::error::{Error, InFile, Result, plain_text};

/// How far below the given folder to look. The paths of a disc's DICOMDIR have at most eight parts.
const MAX_DEPTH: usize = 8;
const MAX_FILES: usize = 100_000;
/// The start of the class UIDs of MR images, and that of spectra, which have rows and columns but no pixels.
const MR_IMAGE_CLASSES: &str = "1.2.840.10008.5.1.4.1.1.4";
const MR_SPECTRUM_CLASS: &str = "1.2.840.10008.5.1.4.1.1.4.2";

#[derive(Clone, Debug)]
pub struct Series {
    /// The scanner's series number. Two studies in one folder may share one.
    pub number: u32,
    pub description: String,
    pub is_diffusion: bool,
    pub(super) protocol: Protocol,
    /// Never empty.
    pub(super) frames: Vec<Frame>,
    /// A file of this series that cannot be read.
    pub(super) damaged: Option<PathBuf>,
    /// Unreadable files nearby that do not say which series they belong to.
    pub(super) strays: usize,
}

/// How a series was acquired, from its first file.
#[derive(Clone, Debug)]
pub(super) struct Protocol {
    pub modality: String,
    /// The names of the series, protocol and sequence, in lower case.
    pub names: String,
    pub image_type: String,
    pub stated_contrast: String,
    pub has_contrast_agent: bool,
    pub is_3d: bool,
    pub is_spin_echo: bool,
    pub thickness_mm: Option<f64>,
    pub repetition_ms: Option<f64>,
    pub echo_ms: Option<f64>,
    pub inversion_ms: Option<f64>,
    pub flip_degrees: Option<f64>,
    /// 0 along a row, 1 down a column.
    pub phase_axis: Option<usize>,
}

/// Some anonymisers give every series one UID, so the number counts too.
type Identity = (u32, String);

enum Found {
    Images(Identity, Box<Series>),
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
}

impl std::fmt::Display for Series {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let (Self { number, description, .. }, [columns, rows]) = (self, self.frames[0].size);
        let kind = match self.protocol.modality.as_str() {
            "MR" | "" if self.is_diffusion => ", diffusion".to_owned(),
            "MR" | "" => String::new(),
            other => format!(", {other}"),
        };
        write!(formatter, "{number}: {description} ({} images of {columns}x{rows}{kind})", self.frames.len())
    }
}

/// Every series in a folder, or on the disc of a DICOMDIR. For an image file, that file's series among its neighbours,
/// or all of theirs if `whole_folder`.
pub fn find_series(path: &Path, whole_folder: bool) -> Result<Vec<Series>> {
    let parent = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let (folder, depth, wanted) = if path.is_dir() {
        (path, MAX_DEPTH, None)
    } else if is_directory_file(path)? {
        // Copying a disc often changes the case of its names, so its folders are a better guide than its index.
        (parent, MAX_DEPTH, None)
    } else {
        match examine(path) {
            Found::Images(identity, _) => (parent, 0, (!whole_folder).then_some(identity)),
            Found::Damaged(..) => return Err(damaged(path)),
            Found::NoImage => return Err(Error::file(path, "this DICOM file holds no image")),
        }
    };
    let mut files = Vec::new();
    list_files(folder, depth, &mut files, &mut 0)?;
    files.sort();
    let found: Vec<Found> = files.par_iter().filter(|file| is_dicom(file)).map(|file| examine(file)).collect();

    let (mut all, mut unreadable) = (BTreeMap::<Identity, Series>::new(), Vec::new());
    for found in found {
        match found {
            Found::Images(identity, part) => match all.get_mut(&identity) {
                Some(series) => {
                    series.is_diffusion |= part.is_diffusion;
                    series.frames.extend(part.frames);
                }
                None => {
                    all.insert(identity, *part);
                }
            },
            Found::Damaged(file, uid, number) => unreadable.push((file, uid, number)),
            Found::NoImage => {}
        }
    }
    all.retain(|identity, _| wanted.as_ref().is_none_or(|wanted| wanted == identity));
    if all.is_empty() {
        return Err(match unreadable.first() {
            Some((file, ..)) => damaged(file),
            None => Error::file(path, "this folder holds no DICOM images"),
        });
    }
    for ((own_number, own_uid), series) in &mut all {
        for (file, uid, number) in &unreadable {
            if uid.is_empty() {
                series.strays += usize::from(file.parent() == series.frames[0].file.parent());
            } else if uid == own_uid && number.is_none_or(|number| number == *own_number) {
                series.damaged = Some(file.clone());
            }
        }
    }
    Ok(all.into_values().collect())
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
    let (uid, number) = (set.text(tags::SERIES_INSTANCE_UID), set.number(tags::SERIES_NUMBER).map(|n| n as u32));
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
    // Where the b-values are in no element that we know, the sequence's name still gives the scan away.
    let sequence = set.text(tags::SEQUENCE_NAME).to_lowercase();
    let is_diffusion = protocol.image_type.contains("DIFFUSION")
        || ["dti", "dwi", "diff", "ep_b"].iter().any(|word| sequence.contains(word))
        || frames.iter().filter_map(|frame| frame.weighting).any(|weighting| weighting.has_direction());
    let description = description(&set).filter(|text| !text.is_empty()).unwrap_or_else(|| "unnamed".to_owned());
    let number = number.unwrap_or(0);
    let series = Series { number, description, is_diffusion, protocol, frames, damaged: None, strays: 0 };
    Found::Images((number, uid), Box::new(series))
}

fn description(set: &DataSet) -> Option<String> {
    let bytes = set.get(tags::SERIES_DESCRIPTION).or_else(|| set.get(tags::PROTOCOL_NAME))?.value;
    let characters = SpecificCharacterSet::from_code(&set.text(tags::SPECIFIC_CHARACTER_SET)).unwrap_or_default();
    let text = characters.decode(bytes).unwrap_or_else(|_| trimmed(bytes));
    Some(plain_text(&trimmed(text.as_bytes())))
}

impl Protocol {
    fn read(set: &DataSet, levels: &Levels) -> Self {
        let names = [tags::SERIES_DESCRIPTION, tags::PROTOCOL_NAME, tags::SEQUENCE_NAME, tags::PULSE_SEQUENCE_NAME];
        let timing = |tag| levels.number(tags::MR_TIMING_AND_RELATED_PARAMETERS_SEQUENCE, tag);
        let inversion = set.number(tags::INVERSION_TIME);
        let agent = set.text(tags::CONTRAST_BOLUS_AGENT).to_lowercase();
        Self {
            modality: plain_text(&set.text(tags::MODALITY)),
            // A BIDS label is not the word for a subtraction.
            names: names.map(|tag| set.text(tag)).join(" ").to_lowercase().replace("sub-", ""),
            image_type: set.text(tags::IMAGE_TYPE),
            stated_contrast: set.text(tags::ACQUISITION_CONTRAST),
            has_contrast_agent: !matches!(agent.as_str(), "" | "no" | "none")
                || set.items(tags::CONTRAST_BOLUS_AGENT_SEQUENCE).next().is_some(),
            is_3d: set.text(tags::MR_ACQUISITION_TYPE) == "3D",
            is_spin_echo: set.text(tags::SCANNING_SEQUENCE).contains("SE")
                || set.text(tags::ECHO_PULSE_SEQUENCE) == "SPIN",
            thickness_mm: levels.number(tags::PIXEL_MEASURES_SEQUENCE, tags::SLICE_THICKNESS),
            repetition_ms: timing(tags::REPETITION_TIME),
            echo_ms: levels.echo_time_ms(),
            inversion_ms: inversion
                .or_else(|| levels.number(tags::MR_MODIFIER_SEQUENCE, tags::INVERSION_TIMES))
                .filter(|&time| time > 0.0),
            flip_degrees: timing(tags::FLIP_ANGLE),
            phase_axis: match &*levels.text(tags::MRFOV_GEOMETRY_SEQUENCE, tags::IN_PLANE_PHASE_ENCODING_DIRECTION) {
                "ROW" => Some(0),
                "COL" | "COLUMN" => Some(1),
                _ => None,
            },
        }
    }
}
