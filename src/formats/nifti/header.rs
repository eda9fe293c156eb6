//! Reading a NIfTI header of either version.

use std::io::Read;
use std::path::{Path, PathBuf};

use nifti::NiftiHeader;

use super::transform::Transforms;
use super::{DATATYPE_RGB, DATATYPE_RGBA, INTENT_DISPLACEMENT, INTENT_NAMES, INTENT_SYMMETRIC_MATRIX, INTENT_VECTOR};
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::error::{Error, Result, fail};
use crate::formats::convention::Layout;
use crate::formats::header::{Content, Header, Packing, Shape, StoredImage, Strides};
use crate::formats::samples::{Encoding, SampleType};
use crate::volume::Grid;

const NOT_NIFTI: &str = "not a NIfTI image, nor DICOM, NRRD, MIF or MGZ";

/// The fields that the two versions share.
struct Fields {
    dim: [i64; 8],
    datatype: i16,
    intent: i16,
    intent_name: Vec<u8>,
    offset: f64,
    slope: f64,
    intercept: f64,
    description: Vec<u8>,
    single_file: bool,
    transforms: Transforms,
}

/// Reads a header whose first four bytes, `start`, are already taken from `source`.
pub fn read_header(
    start: [u8; 4],
    source: &mut dyn Read,
    path: &Path,
    warn: &mut dyn FnMut(&str),
) -> Result<StoredImage> {
    let (length, big_endian) = match (u32::from_le_bytes(start), u32::from_be_bytes(start)) {
        (length @ (348 | 540), _) => (length as usize, false),
        (_, length @ (348 | 540)) => (length as usize, true),
        _ => fail!("{NOT_NIFTI}"),
    };
    let mut bytes = start.to_vec();
    bytes.resize(length, 0);
    source.read_exact(&mut bytes[4..]).map_err(|_| Error::failed("the file is truncated inside its header"))?;
    let fields = if length == 348 { version_1(&bytes)? } else { version_2(&bytes, big_endian)? };

    let Ok(rank @ 1..=7) = usize::try_from(fields.dim[0]) else {
        fail!("the header gives {} dimensions", fields.dim[0]);
    };
    let mut shape = [1; 7];
    for (axis, &size) in fields.dim[1..=rank].iter().enumerate() {
        shape[axis] = match usize::try_from(size) {
            Ok(0) if axis >= 3 => 1,
            Ok(size @ 1..) => size,
            _ => fail!("the header gives axis {} a length of {size}", axis + 1),
        };
    }
    let dims = [shape[0], shape[1], shape[2]];
    let scaled = fields.slope.is_normal();
    let header_end = if fields.single_file { length as u64 } else { 0 };
    // Some writers leave the offset at zero, meaning "straight after the header".
    let offset = (fields.offset as u64).max(if fields.single_file { header_end + 4 } else { 0 });
    let description = String::from_utf8_lossy(&fields.description);
    let (world_from_voxel, is_oriented) = fields.transforms.world_from_voxel(dims, warn);
    let layout = Layout::named_in(&description);
    let name = fields.intent_name.split(|&byte| byte == 0).next().unwrap_or_default();
    let named = INTENT_NAMES.iter().find(|(_, known)| layout.is_some() && known.as_bytes() == name);
    let along_fifth = if shape[3] == 1 { shape[4] } else { 1 };
    let mut stored = StoredImage {
        header: Header {
            is_oriented,
            frames: shape[3..].iter().fold(1, |product: usize, &size| product.saturating_mul(size)),
            shape: match (fields.intent, along_fifth) {
                (INTENT_SYMMETRIC_MATRIX, _) | (_, 6) => Shape::SymmetricMatrix,
                (INTENT_DISPLACEMENT | INTENT_VECTOR, 3) => Shape::Vector(fields.intent),
                _ => Shape::Volumes,
            },
            declared: match fields.intent {
                INTENT_DISPLACEMENT => Some(Content::Displacement),
                // The intent for RGB vectors is no sign of colours: FSL gives it to its directions.
                _ => named.map(|(content, _)| *content),
            },
            layout,
            synthetic: description.contains(SYNTHETIC_NOTICE),
            ..Header::volume(Grid { dims, world_from_voxel }, if length == 348 { "NIfTI-1" } else { "NIfTI-2" })
        },
        encoding: Encoding {
            sample: sample_type(fields.datatype)?,
            big_endian,
            slope: if scaled { fields.slope } else { 1.0 },
            intercept: if scaled && fields.intercept.is_finite() { fields.intercept } else { 0.0 },
        },
        packing: Packing::AsHeader,
        gap: offset - header_end,
        data_file: if fields.single_file { None } else { Some(data_file(path)?) },
        strides: None,
    };
    match fields.datatype {
        DATATYPE_RGB => split_colours(&mut stored, 3)?,
        DATATYPE_RGBA => split_colours(&mut stored, 4)?,
        _ => {}
    }
    Ok(stored)
}

/// Has a colour image read as three volumes, from 0 to 1.
fn split_colours(stored: &mut StoredImage, per_voxel: usize) -> Result<()> {
    let header = &mut stored.header;
    if header.frames != 1 {
        fail!("it holds a series of colour images, and only a single one can be read");
    }
    header.frames = 3;
    header.shape = Shape::Rgb;
    header.declared = Some(Content::Colours);
    header.check_limits()?;
    let [nx, ny, _] = header.grid.dims;
    let steps = [per_voxel, per_voxel * nx, per_voxel * nx * ny, 1].map(|step| step as isize);
    stored.strides = Some(Strides { steps, per_voxel, merges_layers: false });
    stored.encoding = Encoding { slope: 1.0 / 255.0, intercept: 0.0, ..stored.encoding };
    Ok(())
}

fn version_1(bytes: &[u8]) -> Result<Fields> {
    let Ok(header) = NiftiHeader::from_reader(bytes) else {
        fail!("{NOT_NIFTI}; Analyze files are refused because they do not say which side is left");
    };
    Ok(Fields {
        dim: header.dim.map(|size| i64::from(size as i16)),
        datatype: header.datatype,
        intent: header.intent_code,
        intent_name: header.intent_name.to_vec(),
        offset: header.vox_offset.into(),
        slope: header.scl_slope.into(),
        intercept: header.scl_inter.into(),
        single_file: header.magic[1] == b'+',
        transforms: Transforms {
            pixdim: std::array::from_fn(|i| header.pixdim[i].into()),
            units: header.xyzt_units.into(),
            qform_code: header.qform_code.into(),
            sform_code: header.sform_code.into(),
            quaternion: [header.quatern_b, header.quatern_c, header.quatern_d].map(f64::from),
            qform_offset: [header.quatern_x, header.quatern_y, header.quatern_z].map(f64::from),
            sform_rows: [header.srow_x, header.srow_y, header.srow_z].map(|row| row.map(f64::from)),
        },
        description: header.descrip,
    })
}

fn version_2(bytes: &[u8], big_endian: bool) -> Result<Fields> {
    if !matches!(&bytes[4..8], b"n+2\0" | b"ni2\0") {
        fail!("{NOT_NIFTI}");
    }
    let unsigned = |at: usize, size: usize| {
        let ordered = (0..size).map(|i| bytes[at + if big_endian { i } else { size - 1 - i }]);
        ordered.fold(0_u64, |value, byte| value << 8 | u64::from(byte))
    };
    let float = |at: usize| f64::from_bits(unsigned(at, 8));
    Ok(Fields {
        dim: std::array::from_fn(|i| unsigned(16 + 8 * i, 8) as i64),
        datatype: unsigned(12, 2) as i16,
        intent: unsigned(504, 4) as i16,
        intent_name: bytes[508..524].to_vec(),
        offset: unsigned(168, 8) as f64,
        slope: float(176),
        intercept: float(184),
        description: bytes[240..320].to_vec(),
        single_file: bytes[5] == b'+',
        transforms: Transforms {
            pixdim: std::array::from_fn(|i| float(104 + 8 * i)),
            units: unsigned(500, 4) as i32,
            qform_code: unsigned(344, 4) as i32,
            sform_code: unsigned(348, 4) as i32,
            quaternion: std::array::from_fn(|i| float(352 + 8 * i)),
            qform_offset: std::array::from_fn(|i| float(376 + 8 * i)),
            sform_rows: std::array::from_fn(|row| std::array::from_fn(|i| float(400 + 32 * row + 8 * i))),
        },
    })
}

fn sample_type(code: i16) -> Result<SampleType> {
    Ok(match code {
        2 | DATATYPE_RGB | DATATYPE_RGBA => SampleType::U8,
        4 => SampleType::I16,
        8 => SampleType::I32,
        16 => SampleType::F32,
        64 => SampleType::F64,
        256 => SampleType::I8,
        512 => SampleType::U16,
        768 => SampleType::U32,
        1024 => SampleType::I64,
        1280 => SampleType::U64,
        32 | 1792 | 2048 => fail!("the image holds complex numbers; save its magnitude"),
        _ => fail!("NIfTI data type {code} is not supported"),
    })
}

/// The `.hdr` beside an `.img`; any other path as it is.
pub fn header_file(path: &Path) -> PathBuf {
    partner(path, "img", "hdr").unwrap_or_else(|| path.to_owned())
}

/// The `.img` beside a `.hdr`.
fn data_file(path: &Path) -> Result<PathBuf> {
    partner(path, "hdr", "img")
        .ok_or_else(|| Error::failed("this is only a header, and the .img file beside it is missing"))
}

fn partner(path: &Path, own: &str, other: &str) -> Option<PathBuf> {
    let has =
        |path: &Path, extension: &str| path.extension().is_some_and(|found| found.eq_ignore_ascii_case(extension));
    let plain = if has(path, "gz") { path.with_extension("") } else { path.to_owned() };
    let endings = [other.to_owned(), format!("{other}.gz")].map(|ending| [ending.to_uppercase(), ending]);
    endings
        .iter()
        .flatten()
        .map(|ending| plain.with_extension(ending))
        .find(|found| has(&plain, own) && found.is_file())
}
