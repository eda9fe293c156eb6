//! A DICOM file's wrapping (PS3.10): the preamble and the meta group, either of which may be absent, and any gzip.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use dicom_dictionary_std::{tags, uids};

use super::data_set::{DataSet, Element, Syntax, trimmed};
use crate::error::{Error, InFile, Result};
use crate::formats::gzip::Stream;

const PREAMBLE: usize = 128;
const MAGIC: &[u8] = b"DICM";
/// Holds the header of nearly every classic file.
const FIRST_READ: u64 = 1 << 18;
/// Plain pixels cannot be longer, as their length has 32 bits.
const MAX_BYTES: u64 = 1 << 32;

/// The data set's bytes, or the first of them.
pub struct DicomFile {
    bytes: Vec<u8>,
    start: usize,
    pub transfer_syntax: String,
}

/// Whether a path is a DICOM file, or a folder, which can be nothing else.
pub fn is_dicom(path: &Path) -> bool {
    let opens_as_dicom = |start: Vec<u8>| after_magic(&start).is_some() || is_bare_data_set(&start);
    path.is_dir() || (path.is_file() && first_bytes(path, 1024).is_ok_and(opens_as_dicom))
}

/// Unpacked, if the file is gzipped. One that is cut short gives what it has, as a plain one does.
fn first_bytes(path: &Path, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let stream = Stream::new(BufReader::new(File::open(path)?), limit)?;
    match stream.bytes.take(limit).read_to_end(&mut bytes) {
        Err(error) if error.kind() != io::ErrorKind::UnexpectedEof => Err(error),
        _ => Ok(bytes),
    }
}

fn after_magic(bytes: &[u8]) -> Option<&[u8]> {
    [PREAMBLE, 0].into_iter().find_map(|at| bytes.get(at..)?.strip_prefix(MAGIC))
}

/// Every image's data set opens with several elements of the meta or the identifying group, in order.
fn is_bare_data_set(start: &[u8]) -> bool {
    let first: Vec<_> = DataSet::parse(start, Syntax::of(start)).tags().take(2).collect();
    matches!(first[..], [a, b] if a < b && [a, b].iter().all(|tag| matches!(tag.group(), 0x2 | 0x8)))
}

impl DicomFile {
    /// The whole file. One past 4 GiB is refused.
    pub fn read(path: &Path) -> Result<Self> {
        match Self::read_up_to(path, MAX_BYTES)? {
            (file, true) => Ok(file),
            _ => Err(Error::file(path, "the DICOM file is past the limit of 4 GiB")),
        }
    }

    /// Reads no more than it takes to reach the pixels.
    pub fn read_header(path: &Path) -> Result<Self> {
        let mut limit = FIRST_READ;
        loop {
            let (file, is_whole) = Self::read_up_to(path, limit)?;
            if is_whole || limit >= MAX_BYTES || file.data_set().reaches_pixels {
                return Ok(file);
            }
            limit = (8 * limit).min(MAX_BYTES);
        }
    }

    /// Also says whether that is all of it.
    fn read_up_to(path: &Path, limit: u64) -> Result<(Self, bool)> {
        let mut bytes = first_bytes(path, limit).in_file(path)?;
        let mut is_whole = (bytes.len() as u64) < limit;
        let mut rest = after_magic(&bytes).unwrap_or(&bytes);
        let syntax = Syntax::of(rest);
        let mut transfer_syntax = String::new();
        while rest.starts_with(&[2, 0])
            && let Some(element) = Element::take(&mut rest, syntax)
        {
            if element.tag == tags::TRANSFER_SYNTAX_UID {
                transfer_syntax = trimmed(element.value);
            }
        }
        let mut start = bytes.len() - rest.len();
        if transfer_syntax == uids::DEFLATED_EXPLICIT_VR_LITTLE_ENDIAN {
            let mut plain = Vec::new();
            // What comes before a fault is kept, and the parser then finds it cut short.
            let _ = flate2::bufread::DeflateDecoder::new(rest).take(limit).read_to_end(&mut plain);
            is_whole &= (plain.len() as u64) < limit;
            bytes = plain;
            start = 0;
        }
        Ok((Self { bytes, start, transfer_syntax }, is_whole))
    }

    /// Parses it at each call, in the syntax that the bytes themselves show.
    pub fn data_set(&self) -> DataSet<'_> {
        let bytes = &self.bytes[self.start..];
        DataSet::parse(bytes, Syntax::of(bytes))
    }
}

/// The error for a file that is cut short or makes no sense.
pub fn damaged(path: &Path) -> Error {
    Error::file(path, "the DICOM file is truncated or damaged")
}
