//! An image file of any supported container, read one volume at a time.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use super::gzip::Stream;
use super::samples::Encoding;
use super::{Convention, dicom, mgh, mif, nifti};
use crate::diffusion::Origin;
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
    pub synthetic: bool,
    /// The layout of its tensors, vectors or harmonics: as the file names it, or as found once they are read.
    pub convention: Option<Convention>,
    /// A gradient table inside the file: x, y and z in world axes, then b.
    pub gradients: Vec<[f32; 4]>,
    pub format: &'static str,
}

/// A header, and how to find and decode the values that follow it.
pub struct StoredImage {
    pub header: Header,
    pub encoding: Encoding,
    /// Bytes to pass over before the first value.
    pub gap: u64,
    pub separate_data: bool,
    /// The signed distance between neighbours along each axis, where a format lets the axes be stored in any order.
    pub strides: Option<[isize; 4]>,
}

pub struct ImageFile {
    pub path: PathBuf,
    /// Safe to show and to record. DICOM files and folders are often named after the patient, so theirs is not used.
    pub name: String,
    pub header: Header,
    source: Source,
    frames_read: usize,
}

enum Source {
    /// Volume after volume.
    Stream(Stream, Encoding),
    /// Not read yet, and in some other order.
    Strided(Stream, Encoding, [isize; 4]),
    Memory(Vec<f32>, [isize; 4]),
    Dicom(dicom::Series),
}

impl Header {
    /// A single scalar volume.
    pub(super) fn volume(grid: Grid, format: &'static str) -> Self {
        Self {
            grid,
            frames: 1,
            symmetric_matrix: false,
            synthetic: false,
            convention: None,
            gradients: Vec::new(),
            format,
        }
    }

    pub fn origin(&self) -> Origin {
        if self.synthetic { Origin::Synthetic } else { Origin::Measured }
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
        Self::open_series(path, None, progress)
    }

    /// The same, with the number of the series to take if `path` is DICOM.
    pub fn open_series(path: &Path, number: Option<u32>, progress: &Progress) -> Result<Self> {
        if !dicom::is_dicom(path) {
            let header_file = nifti::header_file(path);
            return Self::from_stream(Stream::open(&header_file).in_file(path)?, &header_file, progress);
        }
        let mut series = dicom::choose_series(path, number)?;
        let header = series.arrange(&mut |problem| progress.warn_about(path, problem)).in_file(path)?;
        header.check_limits().in_file(path)?;
        Ok(Self {
            path: path.to_owned(),
            name: format!("DICOM series {}", series.number),
            header,
            source: Source::Dicom(series),
            frames_read: 0,
        })
    }

    /// Opens an image that is part of the program.
    pub fn embedded(name: &str, bytes: &'static [u8], progress: &Progress) -> Result<Self> {
        let path = Path::new(name);
        Self::from_stream(Stream::new(bytes, bytes.len() as u64).in_file(path)?, path, progress)
    }

    pub(super) fn from_stream(mut stream: Stream, path: &Path, progress: &Progress) -> Result<Self> {
        let mut start = [0; 4];
        if stream.bytes.read_exact(&mut start).is_err() {
            return Err(Error::file(
                path,
                if stream.capacity == 0 { "the file is empty" } else { "the file is truncated or damaged" },
            ));
        }
        let warn = &mut |problem: &str| progress.warn_about(path, problem);
        let stored = match &start {
            // Reading lines a byte at a time takes nothing that belongs to the data.
            b"mrtr" => mif::read_header(&mut BufReader::with_capacity(1, start.chain(&mut stream.bytes))),
            &mgh::MAGIC => mgh::read_header(&mut start.chain(&mut stream.bytes), warn),
            _ => nifti::read_header(start, &mut stream.bytes, warn),
        };
        let StoredImage { header, encoding, gap, separate_data, strides } = stored.in_file(path)?;
        header.check_limits().in_file(path)?;
        if separate_data {
            let data_file = nifti::data_file(path).in_file(path)?;
            stream = Stream::open(&data_file).in_file(&data_file)?;
        }
        if encoding.sample.bytes_for(header.grid.len() as u64 * header.frames as u64).saturating_add(gap)
            > stream.capacity
        {
            return Err(Error::file(
                path,
                format!("the file is truncated: it cannot hold the {} values of its header", header.shape_text()),
            ));
        }
        stream.skip(gap).in_file(path)?;
        let source = match strides {
            Some(strides) => Source::Strided(stream, encoding, strides),
            None => Source::Stream(stream, encoding),
        };
        let name = plain_text(&path.file_name().unwrap_or_default().to_string_lossy());
        Ok(Self { path: path.to_owned(), name, header, source, frames_read: 0 })
    }

    /// The next volume, exactly as stored.
    fn next_raw_frame(&mut self) -> Result<Vec<f32>> {
        let Header { grid, frames, .. } = self.header;
        if let Source::Strided(stream, encoding, strides) = &mut self.source {
            self.source =
                Source::Memory(stream.read_values(encoding, grid.len() * frames, true).in_file(&self.path)?, *strides);
        }
        let frame = self.frames_read;
        self.frames_read += 1;
        match &mut self.source {
            Source::Stream(stream, encoding) | Source::Strided(stream, encoding, _) => {
                stream.read_values(encoding, grid.len(), self.frames_read == frames).in_file(&self.path)
            }
            Source::Dicom(series) => series.decode(),
            Source::Memory(values, strides) => {
                let sizes = [grid.dims[0], grid.dims[1], grid.dims[2], frames];
                let offset = |axis: usize, at: usize| {
                    strides[axis].unsigned_abs() * if strides[axis] < 0 { sizes[axis] - 1 - at } else { at }
                };
                Ok(Volume::from_fn(grid, |_, voxel| {
                    values[(0..3).map(|a| offset(a, voxel[a] as usize)).sum::<usize>() + offset(3, frame)]
                })
                .data)
            }
        }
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
            return Err(Error::file(
                &self.path,
                format!("expected one 3D volume, but this is a series of shape {shape}"),
            ));
        }
        Ok(Volume { grid: self.header.grid, data: self.next_frame()? })
    }
}

pub fn read_scalar(path: &Path, progress: &Progress) -> Result<Volume<f32>> {
    ImageFile::open(path, progress)?.into_scalar()
}

/// Reads a mask of a lesion, on its own grid: labels, or probabilities such as our own `abnormality`.
pub fn read_lesion(path: &Path, progress: &Progress) -> Result<Volume<bool>> {
    let lesion = read_scalar(path, progress)?.map(|value| value >= 0.5);
    if lesion.count() == 0 {
        progress.warn_about(path, "the lesion mask is empty, so the whole brain is taken as healthy");
    }
    Ok(lesion)
}

/// Reads a mask and puts it on `grid`.
pub fn read_mask(path: &Path, grid: Grid, progress: &Progress) -> Result<Volume<bool>> {
    let mask = read_scalar(path, progress)?.map(|value| value > 0.0).resampled_nearest(grid, false);
    if mask.count() == 0 {
        return Err(Error::file(path, "the mask is empty, or does not overlap the scan"));
    }
    Ok(mask)
}
