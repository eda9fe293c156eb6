//! Writing NIfTI-1.

use std::io::{self, Write};

use glam::{Mat3, Quat, Vec3};

use crate::formats::gzip;
use crate::volume::{Grid, Support};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    Float,
    Byte,
    /// Floats along the fifth axis, with the intent that DIPY and ANTs expect of a tensor.
    SymmetricMatrix,
}

pub struct NiftiImage<'a> {
    pub support: &'a Support,
    pub frames: usize,
    pub storage: Storage,
    pub description: &'a str,
    /// The value at a slot and frame. Voxels outside the support are zero.
    pub value: &'a (dyn Fn(usize, usize) -> f32 + Sync),
}

const VOXELS_PER_PIECE: usize = 1 << 16;

impl NiftiImage<'_> {
    pub fn write(&self, output: &mut impl Write, compressed: bool) -> io::Result<()> {
        let pieces_per_frame = self.support.grid.len().div_ceil(VOXELS_PER_PIECE);
        let count = 1 + self.frames * pieces_per_frame;
        let fill = |piece: usize, bytes: &mut Vec<u8>| match piece.checked_sub(1) {
            None => bytes.extend(self.header()),
            Some(piece) => {
                self.fill_voxels(piece / pieces_per_frame, piece % pieces_per_frame * VOXELS_PER_PIECE, bytes)
            }
        };
        if compressed {
            return gzip::write_pieces(output, count, fill);
        }
        (0..count).try_for_each(|piece| {
            let mut bytes = Vec::new();
            fill(piece, &mut bytes);
            output.write_all(&bytes)
        })
    }

    fn fill_voxels(&self, frame: usize, start: usize, bytes: &mut Vec<u8>) {
        let end = (start + VOXELS_PER_PIECE).min(self.support.grid.len());
        let indices = self.support.indices();
        let first_slot = |index: usize| indices.partition_point(|&i| (i as usize) < index);
        bytes.resize((end - start) * if self.storage == Storage::Byte { 1 } else { 4 }, 0);
        for (slot, &index) in indices.iter().enumerate().take(first_slot(end)).skip(first_slot(start)) {
            let (at, value) = (index as usize - start, (self.value)(slot, frame));
            match self.storage {
                Storage::Byte => bytes[at] = value as u8,
                _ => bytes[4 * at..4 * at + 4].copy_from_slice(&value.to_le_bytes()),
            }
        }
    }

    fn header(&self) -> [u8; 352] {
        const SCANNER_SPACE: i16 = 1;
        const MILLIMETRES: u8 = 2;
        let grid = &self.support.grid;
        let [nx, ny, nz] = grid.dims.map(|size| size as i16);
        let (dim, intent) = match (self.storage, self.frames as i16) {
            (Storage::SymmetricMatrix, frames) => {
                ([5, nx, ny, nz, 1, frames, 1, 1], super::INTENT_SYMMETRIC_MATRIX as i16)
            }
            (_, 1) => ([3, nx, ny, nz, 1, 1, 1, 1], 0),
            (_, frames) => ([4, nx, ny, nz, frames, 1, 1, 1], 0),
        };
        let [datatype, bits] = if self.storage == Storage::Byte { [2, 8] } else { [16, 32] };
        let (handedness, quaternion, exact) = qform(grid);
        let [dx, dy, dz] = grid.spacing_mm().as_vec3().to_array();
        let columns = grid.world_from_voxel.to_cols_array_2d();
        let shorts = |values: &[i16]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>();
        let floats = |values: &[f32]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>();

        let mut header = [0; 352];
        let mut put = |at: usize, bytes: &[u8]| header[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, &348_i32.to_le_bytes());
        put(40, &shorts(&dim));
        put(56, &floats(&[if intent == 0 { 0.0 } else { 3.0 }]));
        put(68, &shorts(&[intent, datatype, bits]));
        put(76, &floats(&[handedness, dx, dy, dz, 1.0, 1.0, 1.0, 1.0]));
        put(108, &floats(&[352.0, 1.0, 0.0]));
        put(123, &[MILLIMETRES]);
        put(148, &self.description.as_bytes()[..self.description.floor_char_boundary(79)]);
        put(252, &shorts(&[if exact { SCANNER_SPACE } else { 0 }, SCANNER_SPACE]));
        put(256, &floats(&quaternion.xyz().to_array()));
        put(268, &floats(&columns[3].map(|value| value as f32)));
        for row in 0..3 {
            put(280 + 16 * row, &floats(&columns.map(|column| column[row] as f32)));
        }
        put(344, b"n+1\0");
        header
    }
}

/// qfac, the rotation, and whether they describe the grid: a qform cannot hold shear.
fn qform(grid: &Grid) -> (f32, Quat, bool) {
    let directions = grid.directions();
    let handedness = directions.determinant().signum();
    let rotation = Quat::from_mat3(&(directions * Mat3::from_diagonal(Vec3::new(1.0, 1.0, handedness)))).normalize();
    let axes = directions * Mat3::from_diagonal(grid.spacing_mm().as_vec3());
    let exact = axes.abs_diff_eq(grid.world_from_voxel.matrix3.as_mat3(), 1e-3);
    (handedness, if rotation.w < 0.0 { -rotation } else { rotation }, exact)
}
