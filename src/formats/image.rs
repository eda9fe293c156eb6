//! An image file of any supported container, read one volume at a time.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::dicom::{self, Identity, Series, Stack, Wanted};
use super::gzip::Stream;
use super::header::{Content, Header, Packing, Shape, StoredImage, Strides};
use super::samples::Encoding;
use super::{AxisCodes, memory, mgh, mif, nifti, nrrd};
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result, plain_text};
use crate::progress::Progress;
use crate::volume::Volume;
use crate::warning::Remedy;

const UNKNOWN_SIDES: &str = "it records no orientation, such as an sform or a qform, so left and right are unknown";

/// An image whose header has been read, and whose voxels have not.
pub struct ImageFile {
    pub path: PathBuf,
    /// Safe to show and to record. DICOM files and folders are often named after the patient, so theirs is not used.
    pub name: String,
    pub header: Header,
    /// The scanner's number, if this is a DICOM series.
    pub series: Option<u32>,
    /// Whose scan it is, if this is a DICOM series.
    pub identity: Option<Identity>,
    /// Found from a second reading, so only once.
    pub(super) has_peak_values: OnceLock<bool>,
    source: Source,
    frames_read: usize,
}

enum Source {
    /// Volume after volume.
    Stream(Stream, Encoding),
    /// Not read yet, and in some other order.
    Strided(Stream, Encoding, Strides),
    Memory(Vec<f32>, Strides),
    /// With its volumes, once they are decoded.
    Dicom(Stack, Vec<Vec<f32>>),
}

impl ImageFile {
    /// Reads and checks the header. Repairs are reported as warnings. Of a whole DICOM study, the T1w is taken. An image
    /// that does not say which side is which is refused.
    pub fn open(path: &Path, progress: &Progress) -> Result<Self> {
        Self::open_series(path, None, progress)
    }

    /// The same, with the number of the series to take if `path` is DICOM.
    pub fn open_series(path: &Path, number: Option<u32>, progress: &Progress) -> Result<Self> {
        Self::open_oriented(path, number, None, progress)
    }

    /// The same, with the user's word on the orientation of an image that records none.
    pub fn open_oriented(
        path: &Path,
        number: Option<u32>,
        orientation: Option<AxisCodes>,
        progress: &Progress,
    ) -> Result<Self> {
        Self::read_header(path, number, Wanted::T1, progress)?.with_known_sides(orientation)
    }

    /// For describing or copying an image, which can be done without knowing its sides.
    pub fn open_as_stored(path: &Path, number: Option<u32>, progress: &Progress) -> Result<Self> {
        let image = Self::read_header(path, number, Wanted::T1, progress)?;
        if !image.header.is_oriented {
            progress.warn_about(path, UNKNOWN_SIDES);
        }
        Ok(image)
    }

    /// Opens a FLAIR that the user has named. Of a whole DICOM study, the T2-FLAIR is taken.
    pub fn open_flair(path: &Path, progress: &Progress) -> Result<Self> {
        Self::read_header(path, None, Wanted::Flair, progress)?.with_known_sides(None)
    }

    /// The best original T2-FLAIR of the same patient and visit, in the DICOM folder that a T1w came from.
    pub fn open_flair_beside(t1: &Path, visit: &Identity, progress: &Progress) -> Result<Option<Self>> {
        for series in dicom::flairs_of_visit(t1, visit)? {
            let number = series.number;
            let listed = series.to_string();
            match Self::from_series(series, t1, progress) {
                Ok(flair) => {
                    progress.note(format!("Taking as the FLAIR series {listed}"));
                    return Ok(Some(flair));
                }
                // Nobody asked for this series, so its faults must not stop the T1w's job.
                Err(error) => {
                    progress.warn_about(t1, format!("the FLAIR of series {number} is not used: {}", error.cause()));
                }
            }
        }
        Ok(None)
    }

    /// Fails unless the file says how it lies, or the user has `stated` that.
    pub(super) fn with_known_sides(mut self, stated: Option<AxisCodes>) -> Result<Self> {
        if let Some(codes) = stated {
            self.header.orient(codes).in_file(&self.path)?;
        }
        if self.header.is_oriented {
            return Ok(self);
        }
        Err(Error::file(&self.path, UNKNOWN_SIDES).with_remedy(Remedy::StateImageAxes))
    }

    pub(super) fn read_header(path: &Path, number: Option<u32>, wanted: Wanted, progress: &Progress) -> Result<Self> {
        if dicom::is_dicom(path) {
            return Self::from_series(dicom::choose_series(path, number, wanted, progress)?, path, progress);
        }
        let header_file = nifti::header_file(path);
        Self::from_stream(Stream::open(&header_file).in_file(path)?, &header_file, progress)
    }

    fn from_series(series: Series, path: &Path, progress: &Progress) -> Result<Self> {
        let number = series.number;
        let identity = series.identity.clone();
        let (stack, header) =
            Stack::arrange(series, path, &mut |problem| progress.warn_about(path, problem)).in_file(path)?;
        header.check_limits().in_file(path)?;
        Ok(Self {
            path: path.to_owned(),
            name: format!("DICOM series {number}"),
            header,
            series: Some(number),
            identity: Some(identity),
            has_peak_values: OnceLock::new(),
            source: Source::Dicom(stack, Vec::new()),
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
            b"mrtr" => mif::read_header(&mut BufReader::with_capacity(1, start.chain(&mut stream.bytes)), path),
            b"NRRD" => nrrd::read_header(&mut BufReader::with_capacity(1, start.chain(&mut stream.bytes)), path, warn),
            _ if mgh::is_version(start) => mgh::read_header(&mut start.chain(&mut stream.bytes)),
            _ => nifti::read_header(start, &mut stream.bytes, path, warn),
        };
        let StoredImage { header, encoding, packing, gap, data_file, strides } = stored.in_file(path)?;
        header.check_limits().in_file(path)?;
        let count = header.grid.len() as u64 * strides.map_or(header.frames, |strides| strides.per_voxel) as u64;
        let length = encoding.sample.bytes_for(count).saturating_add(gap);
        stream = match (&data_file, packing) {
            (Some(file), Packing::AsHeader) => Stream::open_data(file, length).in_file(file)?,
            (Some(file), Packing::Gzip) => Stream::open(file).in_file(file)?,
            (None, Packing::AsHeader) => stream,
            (None, Packing::Gzip) => Stream::new(BufReader::new(stream.bytes), stream.capacity).in_file(path)?,
        };
        if length > stream.capacity {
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
        Ok(Self {
            path: path.to_owned(),
            name,
            header,
            series: None,
            identity: None,
            has_peak_values: OnceLock::new(),
            source,
            frames_read: 0,
        })
    }

    /// Fails unless there is memory to read the image and to keep so many bytes for each of its voxels.
    pub fn check_memory(&self, kept_per_voxel: usize) -> Result<()> {
        let held_to_read = match &self.source {
            // A buffer that grows as data arrive is copied when it is half full.
            Source::Strided(.., strides) => 2 * strides.per_voxel,
            Source::Dicom(_, volumes) if volumes.is_empty() => self.header.frames,
            _ => 2,
        };
        let per_voxel = held_to_read * size_of::<f32>() + kept_per_voxel;
        memory::check_room(self.header.grid.len() as u64 * per_voxel as u64).in_file(&self.path)
    }

    /// Whether its values were measured or synthesized, as far as anything says so. Our header does not tell a fit from
    /// a converted copy of another tool's file, so only the sidecar can vouch for one.
    pub fn origin(&self) -> Origin {
        let is_our_fit = || super::Sidecar::beside(&self.path).is_some_and(|sidecar| !sidecar.synthetic);
        if self.header.synthetic {
            Origin::Synthetic
        } else if self.series.is_some()
            || (self.header.layout.is_some() && is_our_fit())
            || self.content() == Content::Dwi
        {
            Origin::Measured
        } else {
            Origin::Unknown
        }
    }

    /// The next volume, exactly as stored.
    pub(super) fn next_raw_frame(&mut self) -> Result<Vec<f32>> {
        let Header { grid, frames, .. } = self.header;
        if self.frames_read == 0 {
            self.check_memory(size_of::<f32>())?;
        }
        if let Source::Strided(stream, encoding, strides) = &mut self.source {
            let values = stream.read_values(encoding, grid.len() * strides.per_voxel, true).in_file(&self.path)?;
            self.source = Source::Memory(values, *strides);
        }
        let frame = self.frames_read;
        self.frames_read += 1;
        match &mut self.source {
            Source::Stream(stream, encoding) | Source::Strided(stream, encoding, _) => {
                stream.read_values(encoding, grid.len(), self.frames_read == frames).in_file(&self.path)
            }
            Source::Dicom(stack, volumes) => {
                if volumes.is_empty() {
                    *volumes = stack.decode(frames)?;
                }
                Ok(std::mem::take(&mut volumes[frame]))
            }
            Source::Memory(values, Strides { steps, per_voxel, merges_layers }) => {
                let sizes = [grid.dims[0], grid.dims[1], grid.dims[2], frames];
                let offset = |axis: usize, at: usize| {
                    steps[axis].unsigned_abs() * if steps[axis] < 0 { sizes[axis] - 1 - at } else { at }
                };
                Ok(Volume::from_fn(grid, |_, voxel| {
                    let first = (0..3).map(|a| offset(a, voxel[a] as usize)).sum::<usize>();
                    let value = |frame| values[first + offset(3, frame)];
                    if *merges_layers { (0..*per_voxel).map(value).fold(0.0, f32::max) } else { value(frame) }
                })
                .data)
            }
        }
    }

    /// Every volume, exactly as stored.
    pub fn raw_frames(&mut self, progress: &Progress) -> Result<Vec<Vec<f32>>> {
        let count = self.header.frames;
        self.check_memory(count * size_of::<f32>())?;
        let read = |frame| {
            progress.step("Reading the volumes", frame as f32 / count as f32)?;
            self.next_raw_frame()
        };
        (0..count).map(read).collect()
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
            let found = match self.header.shape {
                Shape::Rgb => "holds RGB colours, not intensities".to_owned(),
                _ if self.header.gradients.is_empty() => format!("is a series of shape {shape}"),
                _ => format!("is a diffusion scan of shape {shape}"),
            };
            let error = Error::file(&self.path, format!("expected one 3D volume, but this {found}"));
            return Err(if self.header.gradients.is_empty() { error } else { error.with_remedy(Remedy::FitFirst) });
        }
        Ok(Volume { grid: self.header.grid, data: self.next_frame()? })
    }
}

/// Opens an image that must be one 3D volume. A series or colours are refused.
pub fn read_scalar(path: &Path, progress: &Progress) -> Result<Volume<f32>> {
    ImageFile::open(path, progress)?.into_scalar()
}
