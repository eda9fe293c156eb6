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
        let (files, progress) = (DwiFiles::beside(folder.path()), Progress::silent());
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
