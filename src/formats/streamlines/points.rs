//! What the streamline formats have in common.

use std::io::{self, Write};

use glam::Vec3;

use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, Result, fail};
use crate::formats::AxisCodes;
use crate::volume::Grid;
use crate::warning::Remedy;

/// The most points that are read from one file.
pub const MAX_POINTS: usize = 1 << 28;
/// The most streamlines that are read from one file.
pub const MAX_STREAMLINES: usize = 1 << 26;
const FARTHEST_MM: f32 = 1e6;

/// A file's streamlines, and what else it says of them.
pub struct TractFile {
    pub streamlines: Vec<Vec<Vec3>>,
    pub origin: Origin,
    /// The image that they were traced in, where the file records it.
    pub grid: Option<Grid>,
    /// The names of the groups and values that the file also holds.
    pub unread: Vec<String>,
    /// The axes of its points as they are stored, if it says.
    pub(super) space: Option<AxisCodes>,
}

impl TractFile {
    pub(super) fn new(streamlines: Vec<Vec<Vec3>>, header: &[u8], grid: Option<Grid>) -> Self {
        let is_synthetic = String::from_utf8_lossy(header).contains(SYNTHETIC_NOTICE);
        let is_usable = |grid: &Grid| {
            grid.dims.iter().all(|&side| (1..=i16::MAX as usize).contains(&side))
                && grid.world_from_voxel.is_finite()
                && grid.voxel_volume_mm3().is_normal()
        };
        let origin = if is_synthetic { Origin::Synthetic } else { Origin::Unknown };
        Self { streamlines, origin, grid: grid.filter(is_usable), unread: Vec::new(), space: Some(AxisCodes::RAS) }
    }

    /// Turns the points into world axes. `stated` is the user's word, for a file that has none of its own.
    pub(super) fn in_world_axes(mut self, stated: Option<AxisCodes>) -> Result<Self> {
        let space = match (self.space, stated) {
            (Some(own), Some(stated)) if own != stated => {
                fail!(Remedy::LeaveOutAxes => "it records its own orientation, which is {own} and not {stated}")
            }
            (Some(space), _) | (None, Some(space)) => space,
            (None, None) => fail!(
                Remedy::StateStreamlineAxes => "this VTK file does not name its space, so left and right are unknown"
            ),
        };
        if space != AxisCodes::RAS {
            let turn = space.directions().as_mat3();
            self.streamlines.iter_mut().flatten().for_each(|point| *point = turn * *point);
        }
        Ok(self)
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

/// A failure to read, told as a file that is truncated or damaged.
pub fn unreadable(error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::UnexpectedEof => Error::failed("the file is truncated"),
        _ => Error::Failed(format!("the file is damaged ({error})")),
    }
}

/// Three little-endian floats for each.
pub fn write_points(output: &mut impl Write, points: &[Vec3]) -> io::Result<()> {
    write_floats(output, bytemuck::cast_slice(points))
}

/// Little-endian, on any machine.
pub fn write_floats(output: &mut impl Write, values: &[f32]) -> io::Result<()> {
    if cfg!(target_endian = "little") {
        return output.write_all(bytemuck::cast_slice(values));
    }
    values.iter().try_for_each(|value| output.write_all(&value.to_le_bytes()))
}
