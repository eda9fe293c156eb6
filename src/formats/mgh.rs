//! FreeSurfer's `.mgh` and `.mgz`.

use std::io::Read;

use glam::{DAffine3, DMat3, DVec3};

use super::header::{Header, Packing, StoredImage};
use super::samples::{Encoding, SampleType};
use crate::error::{Error, Result, fail};
use crate::volume::Grid;

/// Whether a file starts with the format's version, 1. FreeSurfer 8 keeps an intent code in the two bytes above it,
/// which makes a label image's 257.
pub fn is_version(start: [u8; 4]) -> bool {
    matches!(start, [0, 0, _, 1] | [0, 0xff, 0xff, 1] | [0xff, 0xff, 0xff, 1])
}

/// Reads the 284 bytes before the voxels. A file with no valid orientation is given FreeSurfer's default.
pub fn read_header(source: &mut impl Read) -> Result<StoredImage> {
    let mut bytes = [0; 284];
    source.read_exact(&mut bytes).map_err(|_| Error::failed("the file is truncated inside its header"))?;
    let word = |at: usize| [bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]];
    let vector = |at: usize| DVec3::from([0, 4, 8].map(|offset| f64::from(f32::from_be_bytes(word(at + offset)))));
    let [nx, ny, nz, frames, kind] = [4, 8, 12, 16, 20].map(|at| u32::from_be_bytes(word(at)) as usize);
    let sample = match kind {
        0 => SampleType::U8,
        1 => SampleType::I32,
        3 => SampleType::F32,
        4 => SampleType::I16,
        10 => SampleType::U16,
        _ => fail!("MGH data type {kind} is not supported"),
    };
    if [nx, ny, nz, frames].contains(&0) {
        fail!("the header gives an axis a length of 0");
    }
    let is_oriented = i16::from_be_bytes([bytes[28], bytes[29]]) > 0;
    let (axes, centre) = if is_oriented {
        (DMat3::from_cols(vector(42), vector(54), vector(66)) * DMat3::from_diagonal(vector(30)), vector(78))
    } else {
        (DMat3::from_cols(-DVec3::X, -DVec3::Z, DVec3::Y), DVec3::ZERO)
    };
    let middle = DVec3::new(nx as f64, ny as f64, nz as f64) / 2.0;
    let grid =
        Grid { dims: [nx, ny, nz], world_from_voxel: DAffine3::from_mat3_translation(axes, centre - axes * middle) };
    Ok(StoredImage {
        header: Header { frames, is_oriented, ..Header::volume(grid, "FreeSurfer image") },
        encoding: Encoding::unscaled(sample, true),
        packing: Packing::AsHeader,
        gap: 0,
        data_file: None,
        strides: None,
    })
}
