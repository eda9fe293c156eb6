//! Writing colour slices as a Secondary Capture series of a source's patient and study (PS3.3, A.8.1).
//!
//! This is the one output that carries the patient's identity.

use std::io::Write;
use std::path::Path;

use chrono::NaiveDateTime;
use dicom_core::value::DataSetSequence;
use dicom_core::{DataElement, PrimitiveValue, Tag, VR};
use dicom_dictionary_std::{tags, uids};
use dicom_object::mem::InMemElement;
use dicom_object::{FileMetaTableBuilder, InMemDicomObject};
use glam::DVec3;
use image::RgbImage;

use super::file::DicomFile;
use super::{Identity, Wanted, choose_series};
use crate::error::{Error, Result};
use crate::progress::Progress;

/// Those that the standard wants even if they are empty.
const ALWAYS_COPIED: [(Tag, VR); 10] = [
    (tags::PATIENT_NAME, VR::PN),
    (tags::PATIENT_ID, VR::LO),
    (tags::PATIENT_BIRTH_DATE, VR::DA),
    (tags::PATIENT_SEX, VR::CS),
    (tags::STUDY_INSTANCE_UID, VR::UI),
    (tags::STUDY_DATE, VR::DA),
    (tags::STUDY_TIME, VR::TM),
    (tags::STUDY_ID, VR::SH),
    (tags::ACCESSION_NUMBER, VR::SH),
    (tags::REFERRING_PHYSICIAN_NAME, VR::PN),
];
const COPIED_IF_SET: [(Tag, VR); 4] = [
    (tags::SPECIFIC_CHARACTER_SET, VR::CS),
    (tags::ISSUER_OF_PATIENT_ID, VR::LO),
    (tags::STUDY_DESCRIPTION, VR::LO),
    (tags::FRAME_OF_REFERENCE_UID, VR::UI),
];

/// What a derived series takes from the one that it was made from.
pub struct SourceSeries {
    inherited: Vec<InMemElement>,
    number: u32,
}

/// A new series, whose slices are written one by one.
pub struct DerivedSeries {
    shared: InMemDicomObject,
}

/// A picture, and where it lies in the world.
pub struct ColourSlice {
    pub pixels: RgbImage,
    /// The centre of the top left pixel.
    pub origin: DVec3,
    /// From one pixel to the next, across and down.
    pub steps: [DVec3; 2],
    pub thickness_mm: f64,
}

impl SourceSeries {
    /// The T1w that `path` and `number` open. It must still be of the visit that was read from there.
    pub fn read(path: &Path, number: Option<u32>, visit: &Identity) -> Result<Self> {
        let series = choose_series(path, number, Wanted::T1, &Progress::silent())?;
        if series.identity != *visit {
            return Err(Error::file(path, "it holds another patient or visit than when it was opened"));
        }
        let file = DicomFile::read_header(series.file())?;
        let set = file.data_set();
        if set.text(tags::STUDY_INSTANCE_UID).is_empty() {
            return Err(Error::file(path, "it has no Study Instance UID, so no series can be added to its study"));
        }
        // As bytes, so that names come through in any character set.
        let copy = |&(tag, vr): &(Tag, VR)| {
            let mut bytes = set.get(tag).map(|element| element.value.to_vec()).unwrap_or_default();
            bytes.resize(bytes.len().next_multiple_of(2), if vr == VR::UI { 0 } else { b' ' });
            DataElement::new(tag, vr, PrimitiveValue::from(bytes))
        };
        let is_set = |(tag, _): &&(Tag, VR)| !set.text(*tag).is_empty();
        let mut inherited: Vec<_> = ALWAYS_COPIED.iter().chain(COPIED_IF_SET.iter().filter(is_set)).map(copy).collect();
        if !set.text(tags::FRAME_OF_REFERENCE_UID).is_empty() {
            inherited.push(copy(&(tags::POSITION_REFERENCE_INDICATOR, VR::LO)));
        }
        if !set.text(tags::SERIES_INSTANCE_UID).is_empty() {
            let source = InMemDicomObject::from_element_iter([
                copy(&(tags::STUDY_INSTANCE_UID, VR::UI)),
                copy(&(tags::SERIES_INSTANCE_UID, VR::UI)),
                sequence(tags::PURPOSE_OF_REFERENCE_CODE_SEQUENCE, Vec::new()),
            ]);
            inherited.push(sequence(tags::RELATED_SERIES_SEQUENCE, vec![source]));
        }
        Ok(Self { inherited, number: series.number })
    }
}

impl DerivedSeries {
    /// `description` is what an archive lists it by. `comments` go with each slice.
    pub fn new(source: &SourceSeries, description: &str, comments: &str, now: NaiveDateTime) -> Self {
        /// Above a scanner's own numbers.
        const FIRST_NUMBER: u32 = 9000;
        const LONGEST_COMMENTS: usize = 10_240;
        // The character set is the source's, and all of them hold ASCII.
        let ascii = |character: char| if character.is_ascii() { character } else { '?' };
        let comments: String = comments.chars().map(ascii).take(LONGEST_COMMENTS).collect();
        let date = now.format("%Y%m%d").to_string();
        let time = now.format("%H%M%S").to_string();
        let number = |tag, value: u16| DataElement::new(tag, VR::US, PrimitiveValue::from(value));
        let own = [
            text(tags::SOP_CLASS_UID, VR::UI, uids::SECONDARY_CAPTURE_IMAGE_STORAGE),
            text(tags::SERIES_INSTANCE_UID, VR::UI, new_uid()),
            text(tags::SERIES_NUMBER, VR::IS, (FIRST_NUMBER + source.number % 1000).to_string()),
            text(tags::SERIES_DESCRIPTION, VR::LO, description),
            text(tags::SERIES_DATE, VR::DA, &date),
            text(tags::SERIES_TIME, VR::TM, &time),
            text(tags::CONTENT_DATE, VR::DA, &date),
            text(tags::CONTENT_TIME, VR::TM, &time),
            // No scanner made it, and nothing should take it for an MR image.
            text(tags::MODALITY, VR::CS, "OT"),
            text(tags::CONVERSION_TYPE, VR::CS, "WSD"),
            text(tags::IMAGE_TYPE, VR::CS, r"DERIVED\SECONDARY"),
            text(tags::BODY_PART_EXAMINED, VR::CS, "BRAIN"),
            text(tags::MANUFACTURER, VR::LO, "dtisynth"),
            text(tags::SOFTWARE_VERSIONS, VR::LO, env!("CARGO_PKG_VERSION")),
            text(tags::IMAGE_COMMENTS, VR::LT, comments),
            // This asks only whether the pixels name the patient.
            text(tags::BURNED_IN_ANNOTATION, VR::CS, "NO"),
            text(tags::PHOTOMETRIC_INTERPRETATION, VR::CS, "RGB"),
            number(tags::SAMPLES_PER_PIXEL, 3),
            number(tags::PLANAR_CONFIGURATION, 0),
            number(tags::BITS_ALLOCATED, 8),
            number(tags::BITS_STORED, 8),
            number(tags::HIGH_BIT, 7),
            number(tags::PIXEL_REPRESENTATION, 0),
        ];
        Self { shared: InMemDicomObject::from_element_iter(source.inherited.iter().cloned().chain(own)) }
    }

    /// Writes one file. Slices are numbered from 1.
    pub fn write(&self, number: usize, slice: ColourSlice, output: impl Write) -> std::io::Result<()> {
        let patient_from_world = DVec3::new(-1.0, -1.0, 1.0);
        let directions = slice.steps.map(|step| patient_from_world * step.normalize());
        let letter = |direction: DVec3| {
            let axis = direction.abs().max_position();
            [["R", "L"], ["A", "P"], ["F", "H"]][axis][usize::from(direction[axis] > 0.0)]
        };
        let side = |tag, pixels: u32| DataElement::new(tag, VR::US, PrimitiveValue::from(pixels as u16));
        let mut object = self.shared.clone();
        object.extend([
            text(tags::SOP_INSTANCE_UID, VR::UI, new_uid()),
            text(tags::INSTANCE_NUMBER, VR::IS, number.to_string()),
            text(tags::PATIENT_ORIENTATION, VR::CS, directions.map(letter).join(r"\")),
            decimals(tags::IMAGE_POSITION_PATIENT, &(patient_from_world * slice.origin).to_array()),
            decimals(tags::IMAGE_ORIENTATION_PATIENT, directions.map(|direction| direction.to_array()).as_flattened()),
            decimals(tags::PIXEL_SPACING, &[slice.steps[1].length(), slice.steps[0].length()]),
            decimals(tags::SLICE_THICKNESS, &[slice.thickness_mm]),
            side(tags::ROWS, slice.pixels.height()),
            side(tags::COLUMNS, slice.pixels.width()),
            DataElement::new(tags::PIXEL_DATA, VR::OB, PrimitiveValue::from(slice.pixels.into_raw())),
        ]);
        let meta = FileMetaTableBuilder::new().transfer_syntax(uids::EXPLICIT_VR_LITTLE_ENDIAN);
        object.with_meta(meta).map_err(std::io::Error::other)?.write_all(output).map_err(std::io::Error::other)
    }
}

fn text(tag: Tag, vr: VR, value: impl Into<String>) -> InMemElement {
    DataElement::new(tag, vr, PrimitiveValue::from(value.into()))
}

fn decimals(tag: Tag, values: &[f64]) -> InMemElement {
    text(tag, VR::DS, Vec::from_iter(values.iter().map(|value| format!("{value:.7}"))).join(r"\"))
}

fn sequence(tag: Tag, items: Vec<InMemDicomObject>) -> InMemElement {
    DataElement::new(tag, VR::SQ, DataSetSequence::from(items))
}

/// From a random UUID (PS3.5, B.2).
fn new_uid() -> String {
    format!("2.25.{}", uuid::Builder::from_random_bytes(rand::random()).into_uuid().as_u128())
}
