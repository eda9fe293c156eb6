//! Small series written byte by byte, whole and damaged. `tests/reference/` holds the makers' forms to dcm2niix.

use std::collections::BTreeMap;
use std::path::Path;

use dicom_core::Tag;
use dicom_dictionary_std::{tags, uids};
use glam::Vec3;
use proptest::prelude::*;

use crate::error::Result;
use crate::formats::tests::{damage, damaged, seeded};
use crate::formats::{DwiFiles, ImageFile};
use crate::progress::Progress;
use crate::study::{Change, Opened, Study};

/// A data set: each element's VR and value.
#[derive(Clone)]
struct Set(BTreeMap<Tag, (&'static str, Vec<u8>)>);

impl Set {
    fn empty() -> Self {
        Self(BTreeMap::new())
    }

    /// An axial slice of 4x4 pixels, which count up from 100 times its number.
    fn slice(number: u16) -> Self {
        let pixels: Vec<u16> = (0..16).map(|pixel| 100 * number + pixel).collect();
        let shorts = [(tags::ROWS, 4), (tags::COLUMNS, 4), (tags::BITS_ALLOCATED, 16), (tags::BITS_STORED, 16)];
        (shorts.into_iter().fold(Self::empty(), |set, (tag, value)| set.short(tag, value)))
            .text(tags::IMAGE_TYPE, "CS", "ORIGINAL\\PRIMARY\\M")
            .text(tags::MODALITY, "CS", "MR")
            .text(tags::SERIES_INSTANCE_UID, "UI", "2.25.1")
            .text(tags::SERIES_NUMBER, "IS", "5")
            .text(tags::INSTANCE_NUMBER, "IS", &number.to_string())
            .text(tags::IMAGE_ORIENTATION_PATIENT, "DS", "1\\0\\0\\0\\1\\0")
            .text(tags::PIXEL_SPACING, "DS", "1\\1")
            .at_height(number.into())
            .pixels(&pixels)
    }

    fn bytes(mut self, tag: Tag, vr: &'static str, mut value: Vec<u8>) -> Self {
        value.resize(value.len().next_multiple_of(2), 0);
        self.0.insert(tag, (vr, value));
        self
    }

    fn text(self, tag: Tag, vr: &'static str, text: &str) -> Self {
        self.bytes(tag, vr, text.into())
    }

    fn short(self, tag: Tag, value: u16) -> Self {
        self.bytes(tag, "US", value.to_le_bytes().into())
    }

    fn doubles(self, tag: Tag, values: &[f64]) -> Self {
        self.bytes(tag, "FD", values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    fn at_height(self, z: f32) -> Self {
        self.text(tags::IMAGE_POSITION_PATIENT, "DS", &format!("0\\0\\{z}"))
    }

    fn pixels(self, values: &[u16]) -> Self {
        self.bytes(tags::PIXEL_DATA, "OW", values.iter().flat_map(|value| value.to_le_bytes()).collect())
    }

    fn items(self, tag: Tag, vr: &'static str, items: &[Vec<u8>]) -> Self {
        let item = |value: &Vec<u8>| [&[0xfe, 0xff, 0, 0xe0], &(value.len() as u32).to_le_bytes(), &value[..]].concat();
        self.bytes(tag, vr, items.iter().flat_map(item).collect())
    }

    fn group(self, tag: Tag, inner: Self) -> Self {
        self.items(tag, "SQ", &[inner.encoded(true)])
    }

    /// Sequences and compressed pixels, whose VR is OB, end with a delimiter.
    fn encoded(&self, explicit: bool) -> Vec<u8> {
        let mut bytes = Vec::new();
        for (tag, (vr, value)) in &self.0 {
            let is_delimited = *vr == "SQ" || (*tag, *vr) == (tags::PIXEL_DATA, "OB");
            let length = if is_delimited { u32::MAX } else { value.len() as u32 }.to_le_bytes();
            bytes.extend([tag.0, tag.1].map(u16::to_le_bytes).as_flattened());
            match *vr {
                _ if !explicit => bytes.extend(length),
                "OB" | "OW" | "SQ" => bytes.extend([vr.as_bytes(), &[0, 0], &length].concat()),
                _ => bytes.extend([vr.as_bytes(), &length[..2]].concat()),
            }
            bytes.extend(value);
            if is_delimited {
                bytes.extend([0xfe, 0xff, 0xdd, 0xe0, 0, 0, 0, 0]);
            }
        }
        bytes
    }

    fn file(&self, transfer_syntax: &str) -> Vec<u8> {
        let meta = Self::empty().text(tags::TRANSFER_SYNTAX_UID, "UI", transfer_syntax);
        [vec![0; 128], b"DICM".into(), meta.encoded(true), self.encoded(true)].concat()
    }

    fn plain_file(&self) -> Vec<u8> {
        self.file(uids::EXPLICIT_VR_LITTLE_ENDIAN)
    }
}

fn folder_of(files: impl IntoIterator<Item = Vec<u8>>) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (index, file) in files.into_iter().enumerate() {
        std::fs::write(folder.path().join(index.to_string()), file).unwrap();
    }
    folder
}

/// The first pixel of each slice of each volume.
fn corners(path: &Path, series: Option<u32>) -> Result<Vec<f32>> {
    let mut image = ImageFile::open_series(path, series, &Progress::silent())?;
    let [columns, rows, _] = image.header.grid.dims;
    Ok(image.raw_frames(&Progress::silent())?.concat().into_iter().step_by(columns * rows).collect())
}

fn read(slices: impl IntoIterator<Item = Set>) -> Result<Vec<f32>> {
    corners(folder_of(slices.into_iter().map(|slice| slice.plain_file())).path(), None)
}

fn three(change: impl Fn(Set) -> Set) -> Vec<Set> {
    (1..=3).map(Set::slice).map(change).collect()
}

fn refusal(slices: impl IntoIterator<Item = Set>) -> String {
    read(slices).unwrap_err().cause()
}

/// Three slices in one file, with an implicit-VR private b-value and a CSA header that turns them downwards.
fn mosaic(b: &str, direction: [f64; 3]) -> Set {
    let item = |text: &[u8; 4]| [[4_u32; 4].map(u32::to_le_bytes).as_flattened(), text].concat();
    let mut csa = [&b"SV10\x04\x03\x02\x01\x01\0\0\0M\0\0\0"[..], b"SliceNormalVector"].concat();
    csa.resize(16 + 76, 0);
    csa.extend([vec![3, 0, 0, 0, 77, 0, 0, 0], item(b"0.0\0"), item(b"0.0\0"), item(b"-1\0\0")].concat());
    (Set::slice(1).text(tags::IMAGE_TYPE, "CS", "ORIGINAL\\PRIMARY\\DIFFUSION\\NONE\\MOSAIC"))
        .text(tags::MANUFACTURER, "LO", "SIEMENS")
        .text(tags::SPACING_BETWEEN_SLICES, "DS", "2")
        .short(Tag(0x19, 0x100a), 3)
        .text(Tag(0x19, 0x100c), "IS", b)
        .doubles(Tag(0x19, 0x100e), &direction)
        .bytes(Tag(0x29, 0x1010), "OB", csa)
}

/// Two volumes of two slices in one file, compressed with JPEG-LS in more fragments than frames.
fn enhanced() -> Vec<u8> {
    let frame = |z: f32, b: f64| {
        let direction = Set::empty().doubles(tags::DIFFUSION_GRADIENT_ORIENTATION, &[0.6, 0.0, 0.8]);
        let weighting = Set::empty().doubles(tags::DIFFUSION_B_VALUE, &[b]);
        (Set::empty().group(tags::PLANE_POSITION_SEQUENCE, Set::empty().at_height(z)))
            .group(tags::MR_DIFFUSION_SEQUENCE, weighting.group(tags::DIFFUSION_GRADIENT_DIRECTION_SEQUENCE, direction))
            .encoded(true)
    };
    let mut fragments = vec![Vec::new()];
    for value in [10, 20, 30, 40] {
        let mut stream = Vec::new();
        jpegls::encode(&[value; 16], 4, 4, &mut stream).unwrap();
        stream.resize(stream.len().next_multiple_of(2), 0);
        fragments.extend([stream[..8].to_vec(), stream[8..].to_vec()]);
    }
    let frames = [frame(0.0, 0.0), frame(0.0, 800.0), frame(2.0, 800.0), frame(2.0, 0.0)];
    (Set::slice(1).text(tags::NUMBER_OF_FRAMES, "IS", "4"))
        .items(tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE, "SQ", &frames)
        .items(tags::PIXEL_DATA, "OB", &fragments)
        .file(uids::JPEGLS_LOSSLESS)
}

#[test]
fn files_with_no_preamble_and_copies_of_files_give_the_volume() {
    for explicit in [false, true] {
        let files = [3, 1, 2, 1].map(|number| Set::slice(number).encoded(explicit));
        assert_eq!(corners(folder_of(files).path(), None).unwrap(), [100.0, 200.0, 300.0]);
    }
}

#[test]
fn only_the_stored_bits_count() {
    for (high_bit, signed, word, value) in [(11, 1, 0xaffe, -2.0), (11, 0, 0xaffe, 4094.0), (15, 1, 0xffe5, -2.0)] {
        let change = |set: Set| {
            let set = set.short(tags::BITS_STORED, 12).short(tags::HIGH_BIT, high_bit);
            set.short(tags::PIXEL_REPRESENTATION, signed).pixels(&[word; 16])
        };
        assert_eq!(read(three(change)).unwrap(), [value; 3]);
    }
}

#[test]
fn other_echoes_phases_and_derived_images_are_left_out_unless_one_of_their_files_is_named() {
    for (tag, vr, text) in [
        (tags::ECHO_TIME, "DS", "9"),
        (tags::ECHO_NUMBERS, "IS", "2"),
        (tags::IMAGE_TYPE, "CS", "ORIGINAL\\PRIMARY\\P"),
        (tags::IMAGE_TYPE, "CS", "DERIVED\\PRIMARY\\M"),
    ] {
        let slices = [three(|set| set.text(tag, vr, text).pixels(&[7; 16])), three(|set| set)].concat();
        let folder = folder_of(slices.iter().map(Set::plain_file));
        assert_eq!(corners(folder.path(), None).unwrap(), [100.0, 200.0, 300.0], "{text}");
        assert_eq!(corners(&folder.path().join("0"), None).unwrap(), [7.0; 3], "{text}");
    }
    let repeat = three(|set| set.text(tags::SOP_INSTANCE_UID, "UI", "2.25.9"));
    assert!(refusal([three(|set| set), repeat].concat()).contains("several volumes"));
}

#[test]
fn lost_slices_uneven_gaps_and_a_ct_are_each_called_by_their_name() {
    assert_eq!(refusal([1, 2, 4, 5].map(Set::slice)), "slices are missing: 1 of 5");
    let planned = [(1, 1.0), (2, 2.0), (3, 4.0), (4, 5.0)].map(|(number, z)| Set::slice(number).at_height(z));
    assert!(refusal(planned).starts_with("its slices are unevenly spaced, from 1.00 to 2.00 mm"));
    assert!(refusal(three(|set| set.text(tags::MODALITY, "CS", "CT"))).contains("is a CT"));
}

#[test]
fn a_damaged_file_stops_its_own_series_only() {
    let cut = |set: Set| set.plain_file().split_last_chunk::<60>().unwrap().0.to_vec();
    let other = cut(Set::slice(4).text(tags::SERIES_NUMBER, "IS", "6"));
    let whole = || three(|set| set).into_iter().map(|set| set.plain_file());
    assert_eq!(corners(folder_of(whole().chain([other])).path(), None).unwrap().len(), 3);
    let error = corners(folder_of(whole().chain([cut(Set::slice(4))])).path(), None).unwrap_err();
    assert!(error.to_string().ends_with("3: the DICOM file is truncated or damaged"), "{error}");
}

#[test]
fn the_t1w_of_a_study_is_taken_only_when_no_other_is_as_good() {
    let study = |names: &[&str]| {
        let series = |(name, number): (&&str, u16)| {
            let named = |set: Set| set.text(tags::SERIES_DESCRIPTION, "LO", name).pixels(&[number; 16]);
            three(|set| named(set).text(tags::SERIES_NUMBER, "IS", &number.to_string()))
        };
        read(names.iter().zip(1..).flat_map(series)).map(|corners| corners[0])
    };
    assert_eq!(study(&["t1_localizer", "t2_flair", "Sag T1 BRAVO +C", "Sag T1 BRAVO", "SWI"]).unwrap(), 4.0);
    assert_eq!(study(&["mp2rage_INV1", "mp2rage_UNI_Images", "mp2rage_T1_Images"]).unwrap(), 2.0);
    assert_eq!(study(&["rfMRI_REST1", "sub-01_T1w", "T1 SUB"]).unwrap(), 2.0);
    for names in [["MPRAGE", "MPRAGE repeat"], ["T2", "FLAIR"]] {
        assert!(study(&names).unwrap_err().cause().contains(&format!("2: {} (3 images of 4x4)", names[1])));
    }
}

#[test]
fn mosaics_and_enhanced_files_give_their_volumes_and_gradients() {
    let volumes = [mosaic("0", [0.0; 3]), mosaic("800", [0.6, 0.0, 0.8]).text(tags::INSTANCE_NUMBER, "IS", "2")];
    let mosaics = folder_of(volumes.map(|volume| volume.encoded(false)));
    for (folder, expected) in
        [(mosaics, &[108, 102, 100, 108, 102, 100][..]), (folder_of([enhanced()]), &[10, 40, 20, 30])]
    {
        assert!(corners(folder.path(), None).unwrap().iter().map(|&value| value as i32).eq(expected.iter().copied()));
        let files = DwiFiles::beside(folder.path());
        let progress = Progress::silent();
        let gradients = files.read_as_stored(files.open(&progress).unwrap(), &progress).unwrap().gradients;
        assert_eq!([gradients[0].b, gradients[1].b], [0.0, 800.0]);
        assert!(gradients[1].direction.abs_diff_eq(Vec3::new(-0.6, 0.0, 0.8), 1e-6));
    }
}

#[test]
fn endless_nesting_and_huge_lengths_are_refused() {
    let nested = b"\x08\0\x40\x11SQ\0\0\xff\xff\xff\xff\xfe\xff\0\xe0\xff\xff\xff\xff".repeat(50_000);
    for tail in [nested, b"\x09\0\x10\x10OB\0\0\xf0\xff\xff\xff".to_vec()] {
        let file = [Set::empty().text(tags::MODALITY, "CS", "MR").plain_file(), tail].concat();
        assert!(corners(folder_of([file]).path(), None).unwrap_err().cause().contains("damaged"));
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_damaged_series_is_read_or_refused_by_name(changes in damage(), kept in 0.9..1.5_f32) {
        let whole = Set::slice(2).plain_file();
        let mosaic = mosaic("800", [0.6, 0.0, 0.8]);
        let slices = [Set::slice(1).plain_file(), Set::slice(1).encoded(false)].map(|file| (file, true));
        for (file, is_one_slice) in slices.into_iter().chain([(mosaic.encoded(true), false), (enhanced(), false)]) {
            let length = (kept.min(1.0) * file.len() as f32) as usize;
            let neighbour = is_one_slice.then(|| whole.clone());
            let folder = folder_of([damaged(file, &changes)[..length].to_vec()].into_iter().chain(neighbour));
            if let Err(error) = corners(folder.path(), None) {
                prop_assert!(error.to_string().starts_with(&*folder.path().to_string_lossy()), "{}", error);
            }
        }
    }
}

/// Three slices whose every pixel is the series' number.
fn series(number: u16, name: &str, texts: &[(Tag, &str)]) -> Vec<Set> {
    three(|set| {
        let set = set.text(tags::SERIES_NUMBER, "IS", &number.to_string()).text(tags::SERIES_DESCRIPTION, "LO", name);
        texts.iter().fold(set.pixels(&[number; 16]), |set, (tag, text)| set.text(*tag, "LO", text))
    })
}

fn folder_of_series(series: &[Vec<Set>]) -> tempfile::TempDir {
    folder_of(series.concat().iter().map(Set::plain_file))
}

fn chosen(series: &[Vec<Set>]) -> Result<f32> {
    read(series.concat()).map(|corners| corners[0])
}

#[test]
fn identifiers_tell_people_and_visits_apart_and_are_never_shown() {
    let identity = |texts: &[(Tag, &str)]| {
        let folder = folder_of_series(&[series(1, "T1", texts)]);
        ImageFile::open(folder.path(), &Progress::silent()).unwrap().identity.unwrap()
    };
    let own = identity(&[
        (tags::PATIENT_ID, "71"),
        (tags::PATIENT_NAME, "Roe^Jane"),
        (tags::PATIENT_BIRTH_DATE, "19500101"),
        (tags::STUDY_INSTANCE_UID, "2.25.7"),
        (tags::STUDY_DATE, "20200101"),
    ]);
    assert_eq!(format!("{own:?}"), "Identity { .. }");
    for (tag, text, is_another_person, is_another_visit) in [
        (tags::PATIENT_ID, "", false, false),
        (tags::PATIENT_ID, "72", true, true),
        (tags::PATIENT_NAME, "ROE^JANE^M^^", false, false),
        (tags::PATIENT_NAME, "Roe^John", true, true),
        (tags::PATIENT_BIRTH_DATE, "19500102", true, true),
        (tags::STUDY_INSTANCE_UID, "2.25.8", false, true),
        (tags::STUDY_DATE, "20210101", false, true),
    ] {
        let other = identity(&[(tag, text)]);
        assert_eq!(own.is_another_person(&other), is_another_person, "{text}");
        assert_eq!(other.is_another_visit(&own), is_another_visit, "{text}");
    }
}

#[test]
fn a_caption_gives_the_patient_the_date_and_the_series() {
    let caption_of =
        |texts: &[(Tag, &str)]| super::caption(folder_of_series(&[series(4, "T1", texts)]).path()).unwrap();
    let tagged = [(tags::PATIENT_ID, "71"), (tags::PATIENT_NAME, "Roe^Jane^^"), (tags::STUDY_DATE, "20200131")];
    assert_eq!(caption_of(&tagged), ["Roe Jane, 71", "2020-01-31, series 4: T1"]);
    assert_eq!(caption_of(&[]), ["series 4: T1"]);
}

#[test]
fn two_patients_series_are_never_opened_together() {
    let progress = Progress::silent();
    let folders = ["71", "71", "72"].map(|id| folder_of_series(&[series(1, "T1", &[(tags::PATIENT_ID, id)])]));
    let [own, again, other] = folders.each_ref().map(|folder| folder.path().to_owned());
    let mut study = Study::default();
    assert!(Opened::read(&[own.clone(), again], &study, &progress).is_ok());
    let refusal = Opened::read(&[own.clone(), other.clone()], &study, &progress).err().unwrap();
    assert!(refusal.to_string().contains("not of the same person"), "{refusal}");

    // With its T1w given up, a study is joined and not replaced.
    study.apply(Change::Open(Opened::read(std::slice::from_ref(&own), &study, &progress).unwrap().into()));
    study.t1 = None;
    assert!(Opened::read(&[own], &study, &progress).unwrap().stranger.is_none());
    assert!(Opened::read(&[other], &study, &progress).unwrap().stranger.is_some());
}

#[test]
fn patients_and_visits_are_never_chosen_among() {
    let of = |number, name, tag, text| series(number, name, &[(tag, text)]);
    for (tag, second, cause) in [
        (tags::PATIENT_ID, "T1 +C", "several patients"),
        (tags::PATIENT_NAME, "T2", "several patients"),
        (tags::STUDY_INSTANCE_UID, "T1 +C", "several visits"),
    ] {
        let folder = folder_of_series(&[of(3, "T1", tag, "7771"), of(5, second, tag, "7772")]);
        let said = corners(folder.path(), None).unwrap_err().cause();
        assert!(said.contains(cause), "{said}");
        assert!(!said.contains("777"), "{said}");
        assert_eq!(corners(folder.path(), Some(5)).unwrap()[0], 5.0);
        assert_eq!(corners(&folder.path().join("0"), None).unwrap()[0], 3.0);
    }
    // Under one series UID and number, two people's slices could make one stack.
    let above =
        three(|set| set.text(tags::PATIENT_ID, "LO", "2")).into_iter().zip(4..).map(|(set, z)| set.at_height(z as f32));
    let halves = [three(|set| set.text(tags::PATIENT_ID, "LO", "1")), above.collect()];
    assert!(chosen(&halves).unwrap_err().cause().contains("several patients"));
    let one_t1 = [of(3, "T1", tags::STUDY_INSTANCE_UID, "1"), of(5, "T2", tags::STUDY_INSTANCE_UID, "2")];
    assert_eq!(chosen(&one_t1).unwrap(), 3.0);
}

#[test]
fn the_corrected_copy_of_one_acquisition_is_taken_and_a_repeat_is_not() {
    let copy = |number, name, flags: &str, time| {
        let image_type = format!("ORIGINAL\\PRIMARY\\M\\{flags}");
        series(number, name, &[(tags::IMAGE_TYPE, &image_type), (tags::ACQUISITION_TIME, time)])
    };
    for time in ["101500.25", ""] {
        assert_eq!(chosen(&[copy(5, "mprage", "ND\\NORM", time), copy(6, "mprage", "ND", time)]).unwrap(), 5.0);
        assert_eq!(chosen(&[copy(5, "mprage", "DIS3D", time), copy(6, "mprage_ND", "ND", time)]).unwrap(), 5.0);
    }
    assert!(chosen(&[copy(5, "mprage", "ND", "101500"), copy(6, "mprage", "ND\\NORM", "102500")]).is_err());
    assert!(chosen(&[copy(5, "mprage", "ND", ""), copy(6, "mprage", "ND", "")]).is_err());
    assert!(chosen(&[copy(5, "t1_dixon_W", "ND", "101500"), copy(6, "t1_dixon_F", "ND", "101500")]).is_err());
}

#[test]
fn a_field_map_is_no_t1w_whatever_its_stated_contrast() {
    let part =
        |name, image_type| series(8, name, &[(tags::ACQUISITION_CONTRAST, "T1"), (tags::IMAGE_TYPE, image_type)]);
    let unnamed = [part("WIP 3", "ORIGINAL\\PRIMARY\\M"), part("WIP 3", "ORIGINAL\\PRIMARY\\P")].concat();
    for map in [part("B0 map", "ORIGINAL\\PRIMARY\\M"), unnamed] {
        assert_eq!(chosen(&[map.clone(), series(3, "T1 +C", &[])]).unwrap(), 3.0);
        assert!(chosen(&[map, series(3, "T2", &[])]).is_err());
    }
}

#[test]
fn the_flair_is_the_finest_original_t2_flair_of_the_same_visit() {
    let silent = &Progress::silent();
    let flair = |number, name, thickness, other: (Tag, &str)| {
        let timing = [(tags::ECHO_TIME, "120"), (tags::INVERSION_TIME, "2500"), (tags::SLICE_THICKNESS, thickness)];
        series(number, name, &[&timing[..], &[other]].concat())
    };
    let flat = (tags::MR_ACQUISITION_TYPE, "2D");
    let mut study = vec![
        series(1, "MPRAGE", &[]),
        flair(2, "T1 FLAIR +C", "3", (tags::ECHO_TIME, "20")),
        flair(3, "FLAIR MPR", "1", (tags::IMAGE_TYPE, "DERIVED\\SECONDARY")),
        flair(4, "tirm", "1", (tags::INVERSION_TIME, "180")),
    ];
    let found = |study: &[Vec<Set>]| {
        let folder = folder_of_series(study);
        let t1 = ImageFile::open_series(folder.path(), Some(1), silent).unwrap();
        ImageFile::open_flair_beside(&t1.path, t1.identity.as_ref().unwrap(), silent)
            .unwrap()
            .map(|mut flair| flair.next_frame().unwrap()[0])
    };
    assert_eq!(found(&study), None);
    study.extend([flair(5, "tirm", "3", flat), flair(6, "Cor FLAIR", "5", flat)]);
    assert_eq!(found(&study), Some(5.0));
    study.push(flair(7, "CUBE", "3", (tags::MR_ACQUISITION_TYPE, "3D")));
    assert_eq!(found(&study), Some(7.0));
    assert_eq!(ImageFile::open_flair(folder_of_series(&study).path(), silent).unwrap().series, Some(7));
    let elsewhere = flair(2, "FLAIR", "1", (tags::STUDY_INSTANCE_UID, "2"));
    assert_eq!(found(&[series(1, "MPRAGE", &[(tags::STUDY_INSTANCE_UID, "1")]), elsewhere]), None);
}

#[test]
fn only_numbers_with_room_for_another_slice_are_warned_of() {
    for (numbers, is_warned_of) in [([1, 2, 3], false), ([2, 3, 4], true), ([2, 4, 6], false), ([3, 5, 7], true)] {
        let numbered = |(set, number): (Set, i32)| set.text(tags::INSTANCE_NUMBER, "IS", &number.to_string());
        let folder = folder_of_series(&[three(|set| set).into_iter().zip(numbers).map(numbered).collect()]);
        let (progress, warnings) = Progress::silent().recording();
        ImageFile::open(folder.path(), &progress).unwrap();
        assert_eq!(warnings.causes().concat().contains("missing"), is_warned_of, "{numbers:?}");
    }
}

#[test]
fn a_scan_that_has_lost_its_directions_is_refused_for_that() {
    let volume = |name, index: u16, b: &str| {
        series(4, name, &[(tags::SOP_INSTANCE_UID, &index.to_string()), (tags::DIFFUSION_B_VALUE, b)])
    };
    for (name, b) in [("Ax 15", "1000"), ("Ax DTI", "")] {
        for others in [Vec::new(), series(2, "T1", &[])] {
            let folder = folder_of_series(&[volume(name, 1, ""), volume(name, 2, b), others]);
            let files = DwiFiles::beside(folder.path());
            let progress = Progress::silent();
            let said = files.open(&progress).and_then(|image| files.read_from(image, &progress)).err().unwrap().cause();
            assert!(said.contains("gradient directions"), "{said}");
        }
    }
}

#[test]
fn gzipped_slices_are_read() {
    let packed = |set: Set| {
        let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        std::io::Write::write_all(&mut packer, &set.plain_file()).unwrap();
        packer.finish().unwrap()
    };
    let folder = folder_of(three(|set| set).into_iter().map(packed));
    for path in [folder.path(), &folder.path().join("1")] {
        assert_eq!(corners(path, None).unwrap(), [100.0, 200.0, 300.0]);
    }
}
