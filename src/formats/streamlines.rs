//! MRtrix3's TCK and TrackVis's TRK.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use glam::{DAffine3, DMat3, DVec3, Vec3};

use super::samples::{Encoding, SampleType};
use super::staging::Staged;
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::error::{Error, InFile, Result, fail};
use crate::volume::{Grid, enclose};

const TRK_HEADER: usize = 1000;
const MAX_POINTS: usize = 1 << 28;
/// The letters of each world axis's negative and positive end.
const AXIS_LETTERS: [[u8; 2]; 3] = [*b"LR", *b"PA", *b"IS"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TractFormat {
    Tck,
    Trk,
}

pub struct TractFile {
    pub streamlines: Vec<Vec<Vec3>>,
    pub origin: Origin,
}

impl TractFormat {
    pub fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_ascii_lowercase().to_str()? {
            "tck" => Some(Self::Tck),
            "trk" => Some(Self::Trk),
            _ => None,
        }
    }

    pub fn for_writing(path: &Path) -> Result<Self> {
        Self::of(path).ok_or_else(|| Error::file(path, "the name of a streamline file must end in .tck or .trk"))
    }
}

/// `grid` is the image that the streamlines lie in, which TRK records. Without one, any that holds them places them rightly.
pub fn write_streamlines(path: &Path, streamlines: &[Vec<Vec3>], origin: Origin, grid: Option<&Grid>) -> Result<()> {
    let around = || {
        let [low, high] = enclose(streamlines.iter().flatten().map(|point| point.as_dvec3()));
        Grid {
            dims: (high - low + 3.0).to_array().map(|side| (side as usize).min(i16::MAX as usize)),
            world_from_voxel: DAffine3::from_translation(low.floor()),
        }
    };
    let mut writer = StreamlineWriter::new(path, origin, &grid.copied().unwrap_or_else(around))?;
    streamlines.iter().try_for_each(|points| writer.add(points))?;
    writer.finish().map(drop)
}

/// Writes streamlines as they come. The file appears only at [`Self::finish`].
pub struct StreamlineWriter {
    output: BufWriter<File>,
    staged: Staged,
    path: PathBuf,
    format: TractFormat,
    notice: &'static str,
    grid: Grid,
    count: usize,
}

impl StreamlineWriter {
    pub fn new(path: &Path, origin: Origin, grid: &Grid) -> Result<Self> {
        let (format, (mut staged, name)) = (TractFormat::for_writing(path)?, Staged::for_file(path)?);
        let (output, notice) = (staged.create(name)?, if origin == Origin::Synthetic { SYNTHETIC_NOTICE } else { "" });
        let mut writer =
            Self { output, staged, path: path.to_owned(), format, notice, grid: grid.canonical(), count: 0 };
        writer.write_header().in_file(path)?;
        Ok(writer)
    }

    pub fn add(&mut self, points: &[Vec3]) -> Result<()> {
        self.count += 1;
        let (output, grid) = (&mut self.output, &self.grid);
        match self.format {
            TractFormat::Tck => write_points(output, points).and_then(|()| write_points(output, &[Vec3::NAN])),
            TractFormat::Trk => {
                let trk_from_world = (grid.world_from_voxel * voxel_from_trk(grid.spacing_mm())).inverse();
                let stored: Vec<_> =
                    points.iter().map(|point| trk_from_world.transform_point3(point.as_dvec3()).as_vec3()).collect();
                output.write_all(&(points.len() as i32).to_le_bytes()).and_then(|()| write_points(output, &stored))
            }
        }
        .in_file(&self.path)
    }

    /// Gives the number of streamlines.
    pub fn finish(mut self) -> Result<usize> {
        let mut complete = || {
            if matches!(self.format, TractFormat::Tck) {
                write_points(&mut self.output, &[Vec3::INFINITY])?;
            }
            self.output.rewind()?;
            self.write_header()?;
            self.output.flush()
        };
        complete().in_file(&self.path)?;
        drop(self.output);
        self.staged.commit().map(|()| self.count)
    }

    fn write_header(&mut self) -> io::Result<()> {
        match self.format {
            TractFormat::Tck => write_tck_header(&mut self.output, self.count, self.notice),
            TractFormat::Trk => write_trk_header(&mut self.output, self.count, self.notice, &self.grid),
        }
    }
}

pub fn read_streamlines(path: &Path) -> Result<TractFile> {
    let file = std::fs::File::open(path).in_file(path)?;
    if file.metadata().in_file(path)?.len() > 12 * MAX_POINTS as u64 {
        return Err(Error::file(path, format!("it is past the limit of {MAX_POINTS} points")));
    }
    parse_streamlines(&mut BufReader::new(file)).in_file(path)
}

pub(super) fn parse_streamlines(source: &mut impl BufRead) -> Result<TractFile> {
    let start = source.fill_buf().map_err(Error::failed)?;
    let (header, streamlines) = match start {
        _ if start.starts_with(b"mrtrix tracks") => read_tck(source)?,
        _ if start.starts_with(b"TRACK") => read_trk(source)?,
        _ => fail!("not a TCK or TRK file"),
    };
    if !streamlines.iter().flatten().all(|point| point.abs().cmplt(Vec3::splat(1e6)).all()) {
        fail!("some of its points are not positions");
    }
    let synthetic = String::from_utf8_lossy(&header).contains(SYNTHETIC_NOTICE);
    Ok(TractFile { streamlines, origin: if synthetic { Origin::Synthetic } else { Origin::Measured } })
}

fn truncated(_: io::Error) -> Error {
    Error::failed("the file is truncated")
}

fn write_points(output: &mut impl Write, points: &[Vec3]) -> io::Result<()> {
    if cfg!(target_endian = "little") {
        return output.write_all(bytemuck::cast_slice(points));
    }
    bytemuck::cast_slice::<_, f32>(points).iter().try_for_each(|value| output.write_all(&value.to_le_bytes()))
}

fn write_tck_header(output: &mut impl Write, count: usize, notice: &str) -> io::Result<()> {
    const OFFSET: usize = 256;
    let comment = if notice.is_empty() { String::new() } else { format!("comments: {notice}\n") };
    let header = format!(
        "mrtrix tracks\ndatatype: Float32LE\ncount: {count}\nsoftware: dtisynth\n{comment}file: . {OFFSET}\nEND\n"
    );
    write!(output, "{header:\0<OFFSET$}")
}

fn read_tck(source: &mut impl BufRead) -> Result<(Vec<u8>, Vec<Vec<Vec3>>)> {
    let header = super::mif::TextHeader::read(source)?;
    let encoding = header.encoding()?;
    header.skip_to_data(source)?;
    let (mut streamlines, mut points) = (Vec::new(), Vec::new());
    let point_bytes = 3 * encoding.sample.bytes();
    loop {
        let available = source.fill_buf().map_err(truncated)?.len() / point_bytes;
        for point in encoding.read(source, 3 * available.max(1)).map_err(truncated)?.chunks(3).map(Vec3::from_slice) {
            if point.x.is_infinite() {
                streamlines.extend(Some(points).filter(|points: &Vec<Vec3>| !points.is_empty()));
                return Ok((header.text.into_bytes(), streamlines));
            }
            if point.is_nan() { streamlines.push(std::mem::take(&mut points)) } else { points.push(point) }
        }
    }
}

/// TRK points are in millimetres along the voxel axes, from the first voxel's corner.
fn voxel_from_trk(spacing_mm: DVec3) -> DAffine3 {
    DAffine3::from_mat3_translation(DMat3::from_diagonal(spacing_mm.recip()), DVec3::splat(-0.5))
}

fn write_trk_header(output: &mut impl Write, count: usize, notice: &str, grid: &Grid) -> io::Result<()> {
    let mut header = [0; TRK_HEADER];
    let mut put = |at: usize, bytes: &[u8]| header[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, b"TRACK");
    put(6, grid.dims.map(|size| (size as i16).to_le_bytes()).as_flattened());
    put(12, grid.spacing_mm().as_vec3().to_array().map(f32::to_le_bytes).as_flattened());
    put(
        440,
        glam::DMat4::from(grid.world_from_voxel)
            .transpose()
            .as_mat4()
            .to_cols_array()
            .map(f32::to_le_bytes)
            .as_flattened(),
    );
    // The format has no field for comments, so this goes in its reserved bytes.
    put(504, notice.as_bytes());
    put(948, b"RAS");
    put(988, [count as i32, 2, TRK_HEADER as i32].map(i32::to_le_bytes).as_flattened());
    output.write_all(&header)
}

fn read_trk(source: &mut impl BufRead) -> Result<(Vec<u8>, Vec<Vec<Vec3>>)> {
    let mut header = vec![0; TRK_HEADER];
    source.read_exact(&mut header).map_err(truncated)?;
    let big_endian = header[996..] == (TRK_HEADER as i32).to_be_bytes();
    let read = |source: &mut dyn Read, sample, count| {
        Encoding::unscaled(sample, big_endian).read(source, count).map_err(truncated)
    };
    let field = |at: usize, sample, count| {
        read(&mut &header[at..], sample, count).map(|values| values.into_iter().map(f64::from).collect::<Vec<_>>())
    };
    let (dims, spacing) = (field(6, SampleType::I16, 3)?, DVec3::from_slice(&field(12, SampleType::F32, 3)?));
    let (scalars, properties) =
        (field(36, SampleType::U16, 1)?[0] as usize, field(238, SampleType::U16, 1)?[0] as usize);
    let matrix = glam::DMat4::from_cols_slice(&field(440, SampleType::F32, 16)?).transpose();
    if matrix.w_axis.w == 0.0 || !matrix.determinant().is_normal() {
        fail!("its header has no voxel-to-world transform, so its streamlines cannot be placed");
    }
    let grid = Grid { dims: [1; 3], world_from_voxel: DAffine3::from_mat4(matrix) };

    // The header's voxel order may differ from its transform's. This follows nibabel, and so TrackVis.
    let order = if header[948] == 0 { b"LPS" } else { &header[948..951] };
    let canonical_from_voxel = grid.canonical().voxel_from(&grid).matrix3;
    let mut reordering = DAffine3::ZERO;
    for (stored, letter) in order.iter().map(u8::to_ascii_uppercase).enumerate() {
        let Some(world_axis) = AXIS_LETTERS.iter().position(|ends| ends.contains(&letter)) else {
            fail!("its voxel order is not valid")
        };
        let along = canonical_from_voxel.row(world_axis);
        let axis = along.abs().max_position();
        let flipped = (along[axis] > 0.0) != (letter == AXIS_LETTERS[world_axis][1]);
        reordering.matrix3.col_mut(axis)[stored] = if flipped { -1.0 } else { 1.0 };
        reordering.translation[stored] = if flipped { dims[stored] - 1.0 } else { 0.0 };
    }
    let world_from_trk = grid.world_from_voxel * reordering * voxel_from_trk(spacing);

    let mut streamlines = Vec::new();
    while !source.fill_buf().map_err(truncated)?.is_empty() {
        let count = read(source, SampleType::U32, 1)?[0] as usize;
        let values = read(source, SampleType::F32, count * (3 + scalars) + properties)?;
        let points = values.chunks(3 + scalars).take(count).map(|point| Vec3::from_slice(point).as_dvec3());
        streamlines.push(points.map(|point| world_from_trk.transform_point3(point).as_vec3()).collect());
    }
    if (streamlines.len() as f64) < field(988, SampleType::I32, 1)?[0] {
        fail!("the file is truncated");
    }
    Ok((header, streamlines))
}
