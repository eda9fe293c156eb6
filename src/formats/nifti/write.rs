//! Writing NIfTI-1.

use std::io::{self, Write};
use std::ops::Range;

use glam::{Mat3, Quat, Vec3};

use super::{DATATYPE_RGB, INTENT_NAMES, INTENT_SYMMETRIC_MATRIX};
use crate::formats::gzip;
use crate::formats::header::{Content, Shape};
use crate::volume::{Grid, Support};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// Floats, unless the shape is RGB.
    Shaped(Shape),
    Byte,
}

impl Storage {
    pub const FLOAT: Self = Self::Shaped(Shape::Volumes);
    const RGB: Self = Self::Shaped(Shape::Rgb);

    /// The data type's code, and the bytes of one voxel in one volume.
    fn datatype(self) -> (i16, usize) {
        match self {
            Self::Byte => (2, 1),
            Self::RGB => (DATATYPE_RGB, 3),
            Self::Shaped(_) => (16, 4),
        }
    }
}

pub struct NiftiImage<'a> {
    pub support: &'a Support,
    /// Whether the grid is known to lie as it says.
    pub is_oriented: bool,
    pub frames: usize,
    pub storage: Storage,
    pub content: Content,
    pub description: &'a str,
    /// The value at a slot and frame. Voxels outside the support are zero.
    pub value: &'a (dyn Fn(usize, usize) -> f32 + Sync),
}

const VOXELS_PER_PIECE: usize = 1 << 16;

impl NiftiImage<'_> {
    pub fn write(&self, output: &mut impl Write, compressed: bool) -> io::Result<()> {
        let pieces_per_frame = self.support.grid.len().div_ceil(VOXELS_PER_PIECE);
        let count = 1 + pieces_per_frame * if self.storage == Storage::RGB { 1 } else { self.frames };
        // The frame and the first voxel of each piece but the header.
        let place = |piece: usize| {
            piece.checked_sub(1).map(|piece| (piece / pieces_per_frame, piece % pieces_per_frame * VOXELS_PER_PIECE))
        };
        let fill = |piece: usize, bytes: &mut Vec<u8>| match place(piece) {
            None => bytes.extend(self.header()),
            Some((frame, start)) => self.fill_voxels(frame, start, bytes),
        };
        if compressed {
            let is_blank = |piece: usize| {
                let Some((_, start)) = place(piece) else { return false };
                let end = start + VOXELS_PER_PIECE;
                end <= self.support.grid.len() && self.slots(start..end).is_empty()
            };
            return gzip::write_pieces(output, count, fill, is_blank);
        }
        (0..count).try_for_each(|piece| {
            let mut bytes = Vec::new();
            fill(piece, &mut bytes);
            output.write_all(&bytes)
        })
    }

    fn slots(&self, voxels: Range<usize>) -> Range<usize> {
        let first_slot = |index: usize| self.support.indices().partition_point(|&i| (i as usize) < index);
        first_slot(voxels.start)..first_slot(voxels.end)
    }

    fn fill_voxels(&self, frame: usize, start: usize, bytes: &mut Vec<u8>) {
        let end = (start + VOXELS_PER_PIECE).min(self.support.grid.len());
        bytes.resize((end - start) * self.storage.datatype().1, 0);
        for slot in self.slots(start..end) {
            let (at, value) = (self.support.indices()[slot] as usize - start, (self.value)(slot, frame));
            match self.storage {
                Storage::Byte => bytes[at] = value as u8,
                Storage::RGB => {
                    let colour = [0, 1, 2].map(|channel| (255.0 * (self.value)(slot, channel)).round() as u8);
                    bytes[3 * at..3 * at + 3].copy_from_slice(&colour);
                }
                Storage::Shaped(_) => bytes[4 * at..4 * at + 4].copy_from_slice(&value.to_le_bytes()),
            }
        }
    }

    fn header(&self) -> [u8; 352] {
        const SCANNER_SPACE: i16 = 1;
        const MILLIMETRES: u8 = 2;
        let grid = &self.support.grid;
        let [nx, ny, nz] = grid.dims.map(|size| size as i16);
        let (dim, intent) = match (self.storage, self.frames as i16) {
            (Storage::Shaped(Shape::SymmetricMatrix), frames) => {
                ([5, nx, ny, nz, 1, frames, 1, 1], INTENT_SYMMETRIC_MATRIX)
            }
            (Storage::Shaped(Shape::Vector(intent)), frames) => ([5, nx, ny, nz, 1, frames, 1, 1], intent),
            (Storage::RGB, _) | (_, 1) => ([3, nx, ny, nz, 1, 1, 1, 1], 0),
            (_, frames) => ([4, nx, ny, nz, frames, 1, 1, 1], 0),
        };
        let (datatype, bytes) = self.storage.datatype();
        let space = if self.is_oriented { SCANNER_SPACE } else { 0 };
        let (handedness, quaternion, exact) = qform(grid);
        let [dx, dy, dz] = grid.spacing_mm().as_vec3().to_array();
        let columns = grid.world_from_voxel.to_cols_array_2d();
        let shorts = |values: &[i16]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>();
        let floats = |values: &[f32]| values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>();

        let mut header = [0; 352];
        let mut put = |at: usize, bytes: &[u8]| header[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, &348_i32.to_le_bytes());
        put(40, &shorts(&dim));
        put(56, &floats(&[if intent == INTENT_SYMMETRIC_MATRIX { 3.0 } else { 0.0 }]));
        put(68, &shorts(&[intent, datatype, 8 * bytes as i16]));
        put(76, &floats(&[handedness, dx, dy, dz, 1.0, 1.0, 1.0, 1.0]));
        put(108, &floats(&[352.0, 1.0, 0.0]));
        put(123, &[MILLIMETRES]);
        put(148, &self.description.as_bytes()[..self.description.floor_char_boundary(79)]);
        put(252, &shorts(&[if exact { space } else { 0 }, space]));
        put(256, &floats(&quaternion.xyz().to_array()));
        put(268, &floats(&columns[3].map(|value| value as f32)));
        for row in 0..3 {
            put(280 + 16 * row, &floats(&columns.map(|column| column[row] as f32)));
        }
        if let Some((_, name)) = INTENT_NAMES.iter().find(|(content, _)| *content == self.content) {
            put(328, name.as_bytes());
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
