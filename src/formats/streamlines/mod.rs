//! Streamline files: MRtrix3's TCK, TrackVis's TRK, and TRX; and VTK's, which are only read.

mod attachments;
mod points;
mod tck;
mod trk;
mod trk_values;
mod trx;
mod vtk;
mod vtp;

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Seek, Write};
use std::path::{Path, PathBuf};

use glam::{DAffine3, Vec3};

use super::AxisCodes;
use super::gzip::{Stream, is_gzip_name};
use super::staging::Staged;
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, InFile, Result, fail};
use crate::volume::{Grid, enclose};
pub use attachments::Attachment;
pub use points::TractFile;
use points::{write_floats, write_points};
use trk_values::TrkValues;

/// A format of streamline files. VTK's are only read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TractFormat {
    Tck,
    Trk,
    Trx,
    Vtk,
}

impl TractFormat {
    /// By the name, which may also end in `.gz`.
    pub fn of(path: &Path) -> Option<Self> {
        let plain = if is_gzip_name(path) { path.with_extension("") } else { path.to_owned() };
        match plain.extension()?.to_ascii_lowercase().to_str()? {
            "tck" => Some(Self::Tck),
            "trk" => Some(Self::Trk),
            "trx" => Some(Self::Trx),
            "vtk" | "vtp" => Some(Self::Vtk),
            _ => None,
        }
    }

    /// By the name's ending. VTK and `.gz` are refused.
    pub fn for_writing(path: &Path) -> Result<Self> {
        let format = Self::of(path).filter(|&format| format != Self::Vtk && !is_gzip_name(path));
        format.ok_or_else(|| Error::file(path, "the name of a streamline file must end in .tck, .trk or .trx"))
    }
}

/// `grid` is the image that the streamlines lie in, which TRK and TRX record, and DIPY compares with its reference.
/// Without one, any that holds them places them rightly.
pub fn write_streamlines(path: &Path, streamlines: &[Vec<Vec3>], origin: Origin, grid: Option<&Grid>) -> Result<()> {
    write_streamlines_with(path, streamlines, origin, grid, Vec::new()).map(drop)
}

/// The same, with the groups and values of a file that had the same streamlines. Gives the names of those that this
/// format has a place for.
pub fn write_streamlines_with(
    path: &Path,
    streamlines: &[Vec<Vec3>],
    origin: Origin,
    grid: Option<&Grid>,
    attachments: Vec<Attachment>,
) -> Result<Vec<String>> {
    let around = || {
        let [low, high] = enclose(streamlines.iter().flatten().map(|point| point.as_dvec3()));
        Grid {
            dims: (high - low + 3.0).to_array().map(|side| (side as usize).min(i16::MAX as usize)),
            world_from_voxel: DAffine3::from_translation(low.floor()),
        }
    };
    let mut writer = StreamlineWriter::new(path, origin, &grid.copied().unwrap_or_else(around))?;
    let mut kept: Vec<String> = attachments.iter().map(|attachment| attachment.name.clone()).collect();
    match &mut writer.pending {
        Pending::Tck => kept.clear(),
        Pending::Trk { values, .. } => {
            let rest;
            (*values, rest) = TrkValues::take(attachments, streamlines.iter().map(Vec::len).sum(), streamlines.len());
            kept.retain(|name| rest.iter().all(|attachment| attachment.name != *name));
        }
        Pending::Trx(spool) => spool.attachments = attachments,
    }
    streamlines.iter().try_for_each(|points| writer.add(points))?;
    writer.finish()?;
    Ok(kept)
}

/// Writes streamlines as they come. The file appears only at [`Self::finish`].
pub struct StreamlineWriter {
    output: BufWriter<File>,
    staged: Staged,
    path: PathBuf,
    pending: Pending,
    notice: &'static str,
    grid: Grid,
    count: usize,
}

/// What each format keeps until the end.
enum Pending {
    Tck,
    Trk { trk_from_world: DAffine3, values: TrkValues },
    Trx(trx::Spool),
}

impl StreamlineWriter {
    /// In the format that the name ends in. `grid` is the image that they are traced in.
    pub fn new(path: &Path, origin: Origin, grid: &Grid) -> Result<Self> {
        let format = TractFormat::for_writing(path)?;
        let (mut staged, name) = Staged::for_file(path)?;
        let output = staged.create(name)?;
        let notice = if origin == Origin::Synthetic { SYNTHETIC_NOTICE } else { "" };
        let pending = match format {
            TractFormat::Tck => Pending::Tck,
            TractFormat::Trk => {
                Pending::Trk { trk_from_world: trk::trk_from_world(grid), values: TrkValues::default() }
            }
            TractFormat::Trx => Pending::Trx(trx::Spool::new(staged.scratch_file().in_file(path)?)),
            TractFormat::Vtk => unreachable!("no name to be written gives this format"),
        };
        let mut writer = Self { output, staged, path: path.to_owned(), pending, notice, grid: *grid, count: 0 };
        writer.write_header().in_file(path)?;
        Ok(writer)
    }

    /// One streamline, in world millimetres.
    pub fn add(&mut self, points: &[Vec3]) -> Result<()> {
        self.count += 1;
        let output = &mut self.output;
        match &mut self.pending {
            Pending::Tck => write_points(output, points).and_then(|()| write_points(output, &[Vec3::NAN])),
            Pending::Trk { trk_from_world, values } => {
                let stored = |point: &Vec3| trk_from_world.transform_point3(point.as_dvec3()).as_vec3().to_array();
                let record = values.next_record(points.iter().map(stored));
                output.write_all(&(points.len() as i32).to_le_bytes()).and_then(|()| write_floats(output, &record))
            }
            Pending::Trx(spool) => spool.add(points),
        }
        .in_file(&self.path)
    }

    /// Gives the number of streamlines.
    pub fn finish(mut self) -> Result<usize> {
        self.complete().in_file(&self.path)?;
        // Windows renames no file that is open.
        let Self { output, pending, staged, count, .. } = self;
        drop((output, pending));
        staged.commit()?;
        Ok(count)
    }

    fn complete(&mut self) -> io::Result<()> {
        match &mut self.pending {
            Pending::Tck => write_points(&mut self.output, &[Vec3::INFINITY])?,
            Pending::Trk { .. } => {}
            Pending::Trx(spool) => spool.write(&mut self.output, self.notice, &self.grid)?,
        }
        self.output.rewind()?;
        self.write_header()?;
        self.output.flush()
    }

    fn write_header(&mut self) -> io::Result<()> {
        match &self.pending {
            Pending::Tck => tck::write_header(&mut self.output, self.count, self.notice),
            Pending::Trk { values, .. } => {
                trk::write_header(&mut self.output, self.count, self.notice, &self.grid, values)
            }
            Pending::Trx(_) => Ok(()),
        }
    }
}

/// Content decides the format, and whether it is gzipped. A TRX may also be an unpacked folder.
pub fn read_streamlines(path: &Path) -> Result<TractFile> {
    read_oriented_streamlines(path, None)
}

/// The same, with the user's word on the axes of a VTK file that does not name them.
pub fn read_oriented_streamlines(path: &Path, orientation: Option<AxisCodes>) -> Result<TractFile> {
    let file = if path.is_dir() {
        trx::read_folder(path, trx::streamlines).and_then(TractFile::checked)
    } else {
        parse_streamlines(&mut BufReader::with_capacity(1 << 16, Stream::open(path).in_file(path)?.bytes))
    };
    file.and_then(|file| file.in_world_axes(orientation)).in_file(path)
}

/// The groups and values of a TRX or a TRK.
pub fn read_attachments(path: &Path) -> Result<Vec<Attachment>> {
    if path.is_dir() {
        return trx::read_folder(path, trx::attachments).in_file(path);
    }
    let source = &mut BufReader::new(Stream::open(path).in_file(path)?.bytes);
    match source.fill_buf().in_file(path)? {
        start if start.starts_with(b"TRACK") => trk::attachments(source).in_file(path),
        start if start.starts_with(b"PK") => trx::read_archive(source, trx::attachments).in_file(path),
        _ => Ok(Vec::new()),
    }
}

pub(super) fn parse_streamlines(source: &mut impl BufRead) -> Result<TractFile> {
    let file = match source.fill_buf().map_err(points::unreadable)? {
        start if start.starts_with(b"mrtrix tracks") => tck::read(source)?,
        start if start.starts_with(b"TRACK") => trk::read(source)?,
        start if start.starts_with(b"PK") => trx::read_archive(source, trx::streamlines)?,
        start if start.starts_with(b"# vtk") => vtk::read(source)?,
        start if start.trim_ascii_start().starts_with(b"<") => vtp::read(source)?,
        _ => fail!("not a TCK, TRK, TRX or VTK file"),
    };
    // Gzip checks its checksum only when read past the end. Padding after the last member is harmless.
    match source.fill_buf() {
        Err(error) if error.to_string().contains("checksum") => Err(points::unreadable(error)),
        _ => file.checked(),
    }
}
