//! TRX: a zip archive of a JSON header, every point in world millimetres, and where each streamline starts.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, Write};
use std::path::Path;

use glam::{DAffine3, DMat4, Vec3};
use rawzip::{CompressionMethod, ZipArchive, ZipArchiveWriter};
use serde::{Deserialize, Serialize};

use super::attachments::{Attachment, PER_POINT, PER_STREAMLINE, sample_named};
use super::points::{MAX_POINTS, TractFile, check_limits, unreadable, write_points};
use crate::error::{Error, Result, fail};
use crate::formats::memory;
use crate::formats::names::file_name;
use crate::formats::samples::Encoding;
use crate::volume::Grid;

const MAX_HEADER_BYTES: u64 = 1 << 20;
/// The archive is held whole. This admits the most points as doubles, and as much again of other data.
const MAX_ARCHIVE_BYTES: u64 = 48 * MAX_POINTS as u64;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
struct Header {
    /// Row by row.
    voxel_to_rasmm: [[f64; 4]; 4],
    dimensions: [usize; 3],
    nb_vertices: usize,
    nb_streamlines: usize,
    #[serde(default, skip_serializing_if = "String::is_empty")]
    comment: String,
}

/// The points so far. They wait in a file of their own, since the header that counts them comes first.
pub struct Spool {
    positions: BufWriter<File>,
    /// Where each streamline starts, and where the last ends.
    offsets: Vec<u64>,
    pub attachments: Vec<Attachment>,
}

impl Spool {
    /// The points will wait in `scratch`, which must be empty.
    pub fn new(scratch: File) -> Self {
        Self { positions: BufWriter::with_capacity(1 << 18, scratch), offsets: vec![0], attachments: Vec::new() }
    }

    /// One streamline, in world millimetres.
    pub fn add(&mut self, points: &[Vec3]) -> io::Result<()> {
        self.offsets.push(self.offsets[self.offsets.len() - 1] + points.len() as u64);
        write_points(&mut self.positions, points)
    }

    /// Nothing is compressed, so that readers can map the arrays.
    pub fn write(&mut self, output: &mut impl Write, notice: &str, grid: &Grid) -> io::Result<()> {
        let count = self.offsets.len() - 1;
        let header = serde_json::to_vec(&Header {
            voxel_to_rasmm: DMat4::from(grid.world_from_voxel).transpose().to_cols_array_2d(),
            dimensions: grid.dims,
            nb_vertices: self.offsets[count] as usize,
            nb_streamlines: count,
            comment: notice.to_owned(),
        })?;
        let offsets: Vec<u8> = self.offsets.iter().flat_map(|offset| offset.to_le_bytes()).collect();
        self.positions.rewind()?;
        let mut archive = ZipArchiveWriter::new(output);
        let mut add = |name: &str, contents: &mut dyn Read| -> Result<(), rawzip::Error> {
            let (mut entry, config) = archive.new_file(name).start()?;
            let mut data = config.wrap(&mut entry);
            io::copy(contents, &mut data)?;
            let (_, descriptor) = data.finish()?;
            entry.finish(descriptor)?;
            Ok(())
        };
        add("header.json", &mut &header[..])
            .and_then(|()| add("offsets.uint64", &mut &offsets[..]))
            .and_then(|()| add("positions.3.float32", self.positions.get_mut()))
            .and_then(|()| self.attachments.iter().try_for_each(|member| add(&member.name, &mut &member.bytes[..])))
            .and_then(|()| archive.finish())
            .map_err(io::Error::other)?;
        Ok(())
    }
}

/// Opens a member by its place in the list of names.
type Open<'a> = &'a dyn Fn(usize) -> Result<Box<dyn Read + 'a>>;
/// Makes something of the members with these names.
pub type Reader<T> = for<'a> fn(&[String], Open<'a>) -> Result<T>;

/// Hands a zip archive's names to `read`, with a way to open each. Entries must be stored or deflated.
pub fn read_archive<T>(source: &mut impl Read, read: Reader<T>) -> Result<T> {
    let damaged = |error: rawzip::Error| Error::Failed(format!("the archive is truncated or damaged ({error})"));
    let mut bytes = Vec::new();
    source.take(MAX_ARCHIVE_BYTES).read_to_end(&mut bytes).map_err(unreadable)?;
    let archive = ZipArchive::from_slice(&bytes).map_err(damaged)?;
    let mut entries = archive.entries();
    let mut names = Vec::new();
    let mut places = Vec::new();
    while let Some(entry) = entries.next_entry().map_err(damaged)? {
        // Archives from Windows may have backslashes.
        let name = String::from_utf8_lossy(entry.file_path().as_ref()).replace('\\', "/");
        names.push(name.trim_start_matches("./").to_owned());
        places.push((entry.wayfinder(), entry.compression_method()));
    }
    read(&names, &|index| {
        let (place, method) = places[index];
        let entry = archive.get_entry(place).map_err(damaged)?;
        Ok(match method {
            CompressionMethod::STORE => Box::new(entry.verifying_reader(entry.data())),
            CompressionMethod::DEFLATE => {
                Box::new(entry.verifying_reader(flate2::bufread::DeflateDecoder::new(entry.data())))
            }
            _ => fail!("the archive is compressed with something other than deflate"),
        })
    })
}

/// Hands the names in an unpacked TRX to `read`, with a way to open each.
pub fn read_folder<T>(folder: &Path, read: Reader<T>) -> Result<T> {
    /// As in `dpg/GROUP/colour.3.uint8`.
    const DEPTH: usize = 2;
    let names = files_in(folder, DEPTH).map_err(Error::failed)?;
    read(&names, &|index| Ok(Box::new(File::open(folder.join(&names[index])).map_err(Error::failed)?)))
}

/// Their paths within the folder.
fn files_in(folder: &Path, depth: usize) -> io::Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        let name = file_name(&path);
        if path.is_file() {
            names.push(name);
        } else if path.is_dir() && depth > 0 {
            names.extend(files_in(&path, depth - 1)?.into_iter().map(|inner| format!("{name}/{inner}")));
        }
    }
    Ok(names)
}

fn is_attachment(name: &str) -> bool {
    let is_file = name.rsplit('/').next().is_some_and(|last| !last.is_empty() && !last.starts_with('.'));
    is_file && ["groups/", PER_POINT, PER_STREAMLINE, "dpg/"].iter().any(|folder| name.starts_with(folder))
}

/// The groups and values.
pub fn attachments(names: &[String], open: Open) -> Result<Vec<Attachment>> {
    let read = |(index, name): (usize, &String)| {
        Ok(Attachment { name: name.clone(), bytes: memory::read_whole(&mut open(index)?, 1)? })
    };
    names.iter().enumerate().filter(|(_, name)| is_attachment(name)).map(read).collect()
}

/// Attachments are only listed.
pub fn streamlines<'a>(names: &[String], open: Open<'a>) -> Result<TractFile> {
    let unread = names.iter().filter(|name| is_attachment(name)).cloned().collect();
    // An array's name ends in its number type.
    let member = |start: &str| {
        let index = names.iter().position(|name| name.starts_with(start) && !name.contains('/'));
        let index = index.ok_or_else(|| Error::Failed(format!("not a TRX file: it holds no {start}*")))?;
        Ok::<_, Error>((open(index)?, names[index].rsplit('.').next().unwrap_or_default()))
    };
    let bytes_of = |member: Box<dyn Read + 'a>, limit: u64| {
        let mut bytes = Vec::new();
        member.take(limit).read_to_end(&mut bytes).map_err(unreadable)?;
        Ok::<_, Error>(bytes)
    };
    let text = bytes_of(member("header.json")?.0, MAX_HEADER_BYTES)?;
    let header: Header = serde_json::from_slice(&text)
        .map_err(|error| Error::Failed(format!("its header.json is not valid ({error})")))?;
    let total = header.nb_vertices;
    let count = header.nb_streamlines;
    check_limits(total, count)?;
    let world_from_voxel = DAffine3::from_cols_array_2d(&std::array::from_fn(|column| {
        [0, 1, 2].map(|row| header.voxel_to_rasmm[row][column])
    }));
    let grid = Some(Grid { dims: header.dimensions, world_from_voxel });
    if total == 0 || count == 0 {
        return Ok(TractFile { unread, ..TractFile::new(Vec::new(), &text, grid) });
    }

    let (offsets, kind) = member("offsets.")?;
    let stored = bytes_of(offsets, 8 * (count as u64 + 2))?;
    let mut offsets: Vec<usize> = match kind {
        "uint32" | "int32" => stored.as_chunks().0.iter().map(|&raw| u32::from_le_bytes(raw) as usize).collect(),
        "uint64" | "int64" => stored.as_chunks().0.iter().map(|&raw| u64::from_le_bytes(raw) as usize).collect(),
        _ => fail!("its offsets are not whole numbers of 32 or 64 bits"),
    };
    // Early writers left out the end of the last streamline.
    if offsets.len() == count {
        offsets.push(total);
    }
    if offsets.len() != count + 1 || offsets[0] != 0 || offsets[count] != total || !offsets.is_sorted() {
        fail!("its offsets do not divide {total} points into {count} streamlines");
    }
    let (positions, kind) = member("positions.")?;
    let Some(sample) = sample_named(kind).filter(|_| kind.starts_with("float")) else {
        fail!("its positions are not floating-point numbers");
    };
    let mut positions = io::BufReader::with_capacity(1 << 16, positions);
    let mut streamlines = Vec::new();
    for ends in offsets.windows(2) {
        let values =
            Encoding::unscaled(sample, false).read(&mut positions, 3 * (ends[1] - ends[0])).map_err(unreadable)?;
        streamlines.push(values.chunks(3).map(Vec3::from_slice).collect());
    }
    // Reading past the end is also what has the checksum checked.
    if positions.read(&mut [0]).map_err(unreadable)? > 0 {
        fail!("it holds more than the {total} points of its header");
    }
    Ok(TractFile { unread, ..TractFile::new(streamlines, &text, grid) })
}
