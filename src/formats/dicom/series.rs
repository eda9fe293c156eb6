//! Sorting a folder's DICOM files into series, from their headers.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use dicom_dictionary_std::tags;
use dicom_object::{InMemDicomObject, OpenFileOptions, Tag};
use glam::DVec3;
use rayon::prelude::*;

use super::{guarded, is_dicom};
use crate::error::{Error, InFile, Result, plain_text};

/// How far below the given folder to look, which covers a patient/study/series export.
const MAX_DEPTH: usize = 4;
const MAX_FILES: usize = 100_000;
const MAX_FRAMES: usize = 100_000;

#[derive(Clone, Debug)]
pub struct Series {
    /// The scanner's series number, made unique within the folder.
    pub number: u32,
    pub description: String,
    pub is_diffusion: bool,
    pub(super) frames: Vec<Frame>,
}

/// One slice. Positions and directions are DICOM's own: x left, y back, z up.
#[derive(Clone, Debug)]
pub(super) struct Frame {
    pub file: PathBuf,
    pub index: usize,
    /// Columns, then rows.
    pub size: [usize; 2],
    /// The first pixel's centre, then the steps to the next column and the next row; `None` for an image with no place.
    pub geometry: Option<[DVec3; 3]>,
    pub slope: f64,
    pub intercept: f64,
    pub instance: Option<f64>,
}

impl std::fmt::Display for Series {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let [columns, rows] = self.frames.first().map_or([0; 2], |frame| frame.size);
        let kind = if self.is_diffusion { ", diffusion" } else { "" };
        write!(
            formatter,
            "{}: {} ({} images of {columns}x{rows}{kind})",
            self.number,
            self.description,
            self.frames.len()
        )
    }
}

/// Every series in a folder. For a file, that file's series among its neighbours, or all of theirs if `whole_folder`.
pub fn find_series(path: &Path, whole_folder: bool) -> Result<Vec<Series>> {
    let mut files = Vec::new();
    let mut wanted = None;
    if path.is_dir() {
        list_files(path, MAX_DEPTH, &mut files)?;
    } else {
        let own = read_header(path)?.ok_or_else(|| Error::file(path, "this DICOM file holds no image"))?;
        wanted = (!whole_folder).then_some(own.0);
        list_files(
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new(".")),
            0,
            &mut files,
        )?;
    }
    files.sort();
    let headers: Vec<_> =
        files.par_iter().filter(|file| is_dicom(file)).map(|file| read_header(file)).collect::<Result<_>>()?;
    let mut by_identity: BTreeMap<String, Series> = BTreeMap::new();
    for (identity, part) in
        headers.into_iter().flatten().filter(|header| wanted.as_ref().is_none_or(|wanted| *wanted == header.0))
    {
        let series = by_identity.entry(identity).or_insert_with(|| Series { frames: Vec::new(), ..part.clone() });
        series.is_diffusion |= part.is_diffusion;
        series.frames.extend(part.frames);
    }
    let mut found: Vec<Series> = by_identity.into_values().collect();
    if found.is_empty() {
        return Err(Error::file(path, "this folder holds no DICOM images"));
    }
    found.sort_by_key(|series| series.number);
    for index in 1..found.len() {
        found[index].number = found[index].number.max(found[index - 1].number.saturating_add(1));
    }
    Ok(found)
}

fn list_files(folder: &Path, depth: usize, files: &mut Vec<PathBuf>) -> Result<()> {
    for entry in std::fs::read_dir(folder).in_file(folder)? {
        let path = entry.in_file(folder)?.path();
        if files.len() > MAX_FILES {
            return Err(Error::file(
                folder,
                format!("it holds more than {MAX_FILES} files; choose the folder of one study"),
            ));
        } else if path.is_file() {
            files.push(path);
        } else if depth > 0 && path.is_dir() {
            list_files(&path, depth - 1, files)?;
        }
    }
    Ok(())
}

/// A file's series identity and frames; `None` for one with no image, such as a DICOMDIR.
fn read_header(path: &Path) -> Result<Option<(String, Series)>> {
    let open = || {
        OpenFileOptions::new()
            .read_until(tags::PIXEL_DATA)
            .open_file(path)
            .map_err(|_| Error::file(path, "the DICOM file is truncated or damaged"))
    };
    let object = guarded(path, open)?;
    let text = |tag| {
        object.get(tag).and_then(|element| element.to_str().ok()).map(|text| text.trim().to_owned()).unwrap_or_default()
    };
    let count = |tag| numbers(&object, tag).first().map(|&value| value as usize);
    let (Some(columns), Some(rows)) = (count(tags::COLUMNS), count(tags::ROWS)) else { return Ok(None) };

    let (shared, per_frame) = (
        items(&object, tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE),
        items(&object, tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE),
    );
    // An enhanced file keeps a value in the frame's own group or in the shared one; a classic file at the top.
    let value = |index: usize, group: Tag, tag: Tag| {
        let places =
            per_frame.get(index).into_iter().chain(shared).flat_map(|groups| items(groups, group)).chain([&*object]);
        places.map(|place| numbers(place, tag)).find(|values| !values.is_empty()).unwrap_or_default()
    };
    let frame = |index: usize| {
        let position = value(index, tags::PLANE_POSITION_SEQUENCE, tags::IMAGE_POSITION_PATIENT);
        let orientation = value(index, tags::PLANE_ORIENTATION_SEQUENCE, tags::IMAGE_ORIENTATION_PATIENT);
        let spacing = value(index, tags::PIXEL_MEASURES_SEQUENCE, tags::PIXEL_SPACING);
        let rescale = |tag| value(index, tags::PIXEL_VALUE_TRANSFORMATION_SEQUENCE, tag).first().copied();
        // The spacing between rows comes first.
        let geometry = (position.len() == 3 && orientation.len() == 6 && spacing.len() == 2).then(|| {
            [
                DVec3::from_slice(&position),
                DVec3::from_slice(&orientation) * spacing[1],
                DVec3::from_slice(&orientation[3..]) * spacing[0],
            ]
        });
        Frame {
            file: path.to_owned(),
            index,
            size: [columns, rows],
            geometry,
            slope: rescale(tags::RESCALE_SLOPE).filter(|slope| slope.is_normal()).unwrap_or(1.0),
            intercept: rescale(tags::RESCALE_INTERCEPT).unwrap_or(0.0),
            instance: numbers(&object, tags::INSTANCE_NUMBER).first().copied().filter(|_| per_frame.is_empty()),
        }
    };
    let frames = count(tags::NUMBER_OF_FRAMES).unwrap_or(1).clamp(1, MAX_FRAMES);
    let weighted =
        |index| value(index, tags::MR_DIFFUSION_SEQUENCE, tags::DIFFUSION_B_VALUE).first().is_some_and(|&b| b > 50.0);
    // Some makers keep b-values in private tags, and only the sequence's name gives the scan away.
    let sequence = text(tags::SEQUENCE_NAME).to_lowercase();
    let series = Series {
        number: count(tags::SERIES_NUMBER).unwrap_or(0) as u32,
        description: plain_text(
            &Some(text(tags::SERIES_DESCRIPTION))
                .filter(|text| !text.is_empty())
                .unwrap_or_else(|| "unnamed".to_owned()),
        ),
        is_diffusion: text(tags::IMAGE_TYPE).contains("DIFFUSION")
            || ["dti", "dwi", "diff", "ep_b"].iter().any(|word| sequence.contains(word))
            || (0..frames).any(weighted),
        frames: (0..frames).map(frame).collect(),
    };
    // Some anonymisers give every series one identifier, so the number counts too.
    Ok(Some((format!("{} {}", text(tags::SERIES_INSTANCE_UID), series.number), series)))
}

fn numbers(object: &InMemDicomObject, tag: Tag) -> Vec<f64> {
    object
        .get(tag)
        .and_then(|element| element.to_multi_float64().ok())
        .filter(|values| values.iter().all(|value| value.is_finite()))
        .unwrap_or_default()
}

fn items(object: &InMemDicomObject, tag: Tag) -> &[InMemDicomObject] {
    object.get(tag).and_then(|element| element.items()).unwrap_or_default()
}
