//! An image file of any supported container, read one volume at a time.

use std::io::Read;
use std::path::{Path, PathBuf};

use super::gzip::Stream;
use super::nifti;
use super::samples::Encoding;
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, InFile, Result, fail, plain_text};
use crate::progress::Progress;
use crate::volume::{Grid, Volume};

const MAX_SIDE: usize = 2048;
const MAX_VOXELS: usize = 1 << 28;
const MAX_FRAMES: usize = 4096;
const MAX_VALUES: u64 = 1 << 33;
const VOXEL_SIZE_MM: std::ops::RangeInclusive<f64> = 0.01..=100.0;

#[derive(Clone, Debug)]
pub struct Header {
    pub grid: Grid,
    /// The number of 3D volumes.
    pub frames: usize,
    /// Whether the file declares each voxel a symmetric matrix, as DIPY and ANTs do.
    pub symmetric_matrix: bool,
    pub description: String,
}

/// A header, and how to find and decode the values that follow it.
pub struct StoredImage {
    pub header: Header,
    pub encoding: Encoding,
    /// Bytes to pass over before the first value.
    pub gap: u64,
    pub separate_data: bool,
}

pub struct ImageFile {
    pub path: PathBuf,
    pub header: Header,
    encoding: Encoding,
    stream: Stream,
    frames_read: usize,
}

impl Header {
    pub fn origin(&self) -> Origin {
        if self.description.contains(SYNTHETIC_NOTICE) { Origin::Synthetic } else { Origin::Measured }
    }

    pub fn shape_text(&self) -> String {
        let [nx, ny, nz] = self.grid.dims;
        if self.frames == 1 { format!("{nx}x{ny}x{nz}") } else { format!("{nx}x{ny}x{nz}x{}", self.frames) }
    }

    /// Refuses what is too large to be a brain scan, before anything is allocated for it.
    pub fn check_limits(&self) -> Result<()> {
        if self.grid.dims.iter().any(|&side| side > MAX_SIDE)
            || self.grid.len() > MAX_VOXELS
            || self.frames > MAX_FRAMES
            || self.grid.len() as u64 * self.frames as u64 > MAX_VALUES
        {
            fail!(
                "its size, {}, is past the limits ({MAX_SIDE} voxels a side, {MAX_VOXELS} a volume, {MAX_FRAMES} volumes, {MAX_VALUES} values)",
                self.shape_text()
            );
        }
        let spacing = self.grid.spacing_mm();
        if !spacing.to_array().iter().all(|size| VOXEL_SIZE_MM.contains(size)) {
            fail!("its voxels measure {spacing:.4} mm, which cannot be right; check the header's units");
        }
        let squareness = self.grid.voxel_volume_mm3() / spacing.element_product();
        if squareness < 0.1 || !self.grid.world_from_voxel.translation.abs().cmplt(glam::DVec3::splat(1e6)).all() {
            fail!("its voxel-to-world transform is degenerate");
        }
        Ok(())
    }
}

impl ImageFile {
    /// Reads and checks the header. Repairs are reported as warnings.
    pub fn open(path: &Path, progress: &Progress) -> Result<Self> {
        if path.is_dir() {
            return Err(Error::file(path, "this is a folder, not an image"));
        }
        let header_file = nifti::header_file(path);
        Self::from_stream(Stream::open(&header_file).in_file(path)?, &header_file, progress)
    }

    /// Opens an image that is part of the program.
    pub fn embedded(name: &str, bytes: &'static [u8], progress: &Progress) -> Result<Self> {
        let path = Path::new(name);
        Self::from_stream(Stream::new(bytes, bytes.len() as u64).in_file(path)?, path, progress)
    }

    fn from_stream(mut stream: Stream, path: &Path, progress: &Progress) -> Result<Self> {
        let mut start = [0; 4];
        if stream.bytes.read_exact(&mut start).is_err() {
            return Err(Error::file(path, if stream.capacity == 0 { "the file is empty" } else { "the file is truncated or damaged" }));
        }
        let mut warn = |problem: &str| progress.warn(Error::file(path, problem).to_string());
        let StoredImage { mut header, encoding, gap, separate_data } =
            nifti::read_header(start, &mut stream.bytes, &mut warn).in_file(path)?;
        header.description = plain_text(&header.description);
        header.check_limits().in_file(path)?;
        if separate_data {
            let data_file = nifti::data_file(path).in_file(path)?;
            stream = Stream::open(&data_file).in_file(&data_file)?;
        }
        let needed = header.grid.len() as u64 * header.frames as u64 * encoding.sample.bytes() as u64;
        if needed.saturating_add(gap) > stream.capacity {
            return Err(Error::file(path, format!("the file is truncated: it cannot hold the {} values of its header", header.shape_text())));
        }
        stream.skip(gap).in_file(path)?;
        Ok(Self { path: path.to_owned(), header, encoding, stream, frames_read: 0 })
    }

    /// The next volume, exactly as stored.
    pub fn next_raw_frame(&mut self) -> Result<Vec<f32>> {
        let mut frame = self.encoding.read(&mut self.stream.bytes, self.header.grid.len());
        self.frames_read += 1;
        if frame.is_ok() && self.frames_read == self.header.frames {
            // Gzip checks its checksum only when read past the end. Padding after the last member is harmless.
            match self.stream.bytes.read(&mut [0]) {
                Err(error) if error.to_string().contains("checksum") => frame = Err(error),
                _ => {}
            }
        }
        frame
            .map_err(|error| match error.kind() {
                std::io::ErrorKind::InvalidInput | std::io::ErrorKind::InvalidData => {
                    std::io::Error::other(format!("the file is damaged ({error})"))
                }
                _ => error,
            })
            .in_file(&self.path)
    }

    /// The next volume, with NaN and infinity as zero.
    pub fn next_frame(&mut self) -> Result<Vec<f32>> {
        let mut frame = self.next_raw_frame()?;
        frame.iter_mut().for_each(|value| *value = if value.is_finite() { *value } else { 0.0 });
        Ok(frame)
    }

    /// The image, which must be a single 3D volume.
    pub fn into_scalar(mut self) -> Result<Volume<f32>> {
        if self.header.frames != 1 {
            let shape = self.header.shape_text();
            return Err(Error::file(&self.path, format!("expected one 3D volume, but this is a series of shape {shape}")));
        }
        Ok(Volume { grid: self.header.grid, data: self.next_frame()? })
    }
}

pub fn read_scalar(path: &Path, progress: &Progress) -> Result<Volume<f32>> {
    ImageFile::open(path, progress)?.into_scalar()
}

/// Reads a mask and puts it on `grid`.
pub fn read_mask(path: &Path, grid: Grid, progress: &Progress) -> Result<Volume<bool>> {
    let mask = read_scalar(path, progress)?.map(|value| value > 0.0).resampled_nearest(grid, false);
    if mask.count() == 0 {
        return Err(Error::file(path, "the mask is empty, or does not overlap the scan"));
    }
    Ok(mask)
}
