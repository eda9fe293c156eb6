//! An image to write as NIfTI-1, and its header.

use std::ops::Range;

use glam::{Mat3, Quat, Vec3};

use super::{DATATYPE_RGB, INTENT_NAMES, INTENT_SYMMETRIC_MATRIX};
use crate::formats::header::{Content, Shape};
use crate::volume::{Grid, MaskIndex};

/// How voxels are stored in the file.
#[derive(Clone, Copy, PartialEq)]
pub enum Storage {
    /// Floats, unless the shape is RGB.
    Shaped(Shape),
    Byte,
    /// Signed 8-bit counts of a step, which the header gives as its slope.
    Int8 {
        steps_per_unit: f32,
    },
    /// The same in 16 bits.
    Int16 {
        steps_per_unit: f32,
    },
}

impl Storage {
    /// Plain volumes of 32-bit floats.
    pub const FLOAT: Self = Self::Shaped(Shape::Volumes);
    pub(super) const RGB: Self = Self::Shaped(Shape::Rgb);

    /// The data type's code, and the bytes of one voxel in one volume.
    pub(super) fn datatype(self) -> (i16, usize) {
        match self {
            Self::Byte => (2, 1),
            Self::Int8 { .. } => (256, 1),
            Self::Int16 { .. } => (4, 2),
            Self::RGB => (DATATYPE_RGB, 3),
            Self::Shaped(_) => (16, 4),
        }
    }
}

/// Fills in the values of some slots in some frames, frame after frame.
pub type FillRuns<'a> = &'a (dyn Fn(Range<usize>, Range<usize>, &mut [f32]) + Sync);

/// An image to write, whose values are asked for a run at a time.
pub struct NiftiImage<'a> {
    pub mask_index: &'a MaskIndex,
    /// Whether the grid is known to lie as it says.
    pub is_oriented: bool,
    pub frames: usize,
    /// For `values` that gives so many frames for the price of one.
    pub frames_at_once: Option<usize>,
    pub storage: Storage,
    pub content: Content,
    pub description: &'a str,
    /// Voxels outside the mask are zero.
    pub values: FillRuns<'a>,
}

impl NiftiImage<'_> {
    pub(super) fn header(&self) -> [u8; 352] {
        const SCANNER_SPACE: i16 = 1;
        const MILLIMETRES: u8 = 2;
        let grid = &self.mask_index.grid;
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
        let slope = match self.storage {
            Storage::Int8 { steps_per_unit } | Storage::Int16 { steps_per_unit } => steps_per_unit.recip(),
            Storage::Byte | Storage::Shaped(_) => 1.0,
        };
        put(108, &floats(&[352.0, slope, 0.0]));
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
