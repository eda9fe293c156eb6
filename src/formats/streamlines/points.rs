//! What the streamline formats have in common.

use std::io::{self, Write};

use glam::Vec3;

use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, Result, fail};
use crate::volume::Grid;

pub const MAX_POINTS: usize = 1 << 28;
pub const MAX_STREAMLINES: usize = 1 << 26;
const FARTHEST_MM: f32 = 1e6;

pub struct TractFile {
    pub streamlines: Vec<Vec<Vec3>>,
    pub origin: Origin,
    /// The image that they were traced in, where the file records it.
    pub grid: Option<Grid>,
}

impl TractFile {
    pub(super) fn new(streamlines: Vec<Vec<Vec3>>, header: &[u8], grid: Option<Grid>) -> Self {
        let is_synthetic = String::from_utf8_lossy(header).contains(SYNTHETIC_NOTICE);
        let is_usable = |grid: &Grid| {
            grid.dims.iter().all(|&side| (1..=i16::MAX as usize).contains(&side))
                && grid.world_from_voxel.is_finite()
                && grid.voxel_volume_mm3().is_normal()
        };
        let origin = if is_synthetic { Origin::Synthetic } else { Origin::Measured };
        Self { streamlines, origin, grid: grid.filter(is_usable) }
    }

    pub(super) fn checked(self) -> Result<Self> {
        if !self.streamlines.iter().flatten().all(|point| point.abs().cmplt(Vec3::splat(FARTHEST_MM)).all()) {
            fail!("some of its points are not positions");
        }
        Ok(self)
    }
}

/// Readers call this as they go, since a packed file's size says little about what it holds.
pub fn check_limits(points: usize, streamlines: usize) -> Result<()> {
    if points > MAX_POINTS || streamlines > MAX_STREAMLINES {
        fail!("it is past the limit of {MAX_POINTS} points and {MAX_STREAMLINES} streamlines");
    }
    Ok(())
}

pub fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Error::failed("the file is truncated"),
        _ => Error::Failed(format!("the file is damaged ({error})")),
    }
}

pub fn write_points(output: &mut impl Write, points: &[Vec3]) -> io::Result<()> {
    if cfg!(target_endian = "little") {
        return output.write_all(bytemuck::cast_slice(points));
    }
    bytemuck::cast_slice::<_, f32>(points).iter().try_for_each(|value| output.write_all(&value.to_le_bytes()))
}
