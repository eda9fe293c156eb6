//! The container for dtisynth's own files: a JSON header and arrays, under one version and one checksum.
//!
//! | Bytes | Content |
//! |---|---|
//! | 16 | the kind, such as `dtisynth model`, padded with zeros |
//! | 4 | the kind's format version |
//! | rest | blocks: an 8-byte length, then zlib data. The first block is the header |
//! | last 32 | SHA-256 of everything before |
//!
//! Numbers are little-endian. An array's bytes are stored in planes, lowest byte first, which compresses far better.

use std::io::{Read, Write};
use std::path::Path;

use bytemuck::Pod;
use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::error::{Error, InFile, Result, fail};

/// A checkpoint of the papers' own networks takes 1.3 GB.
const MAX_BYTES: u64 = 4 << 30;
const MAX_ARRAY_BYTES: u64 = 1 << 30;
const MAX_HEADER_BYTES: u64 = 256 << 20;
const PREFIX: usize = 20;
const CHECKSUM: usize = 32;

/// A type of file in this container: what it is called, and its version.
#[derive(Clone, Copy)]
pub struct Kind {
    pub name: &'static str,
    /// The version written, and the newest that can be read.
    pub version: u32,
}

/// Stands for an array in the header.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Block(usize);

/// The arrays of a file that is being put together.
#[derive(Default)]
pub struct ArchiveWriter {
    arrays: Vec<Vec<u8>>,
}

impl Kind {
    /// Whether a file starts as one of this kind does.
    pub fn describes(&self, path: &Path) -> bool {
        let mut start = [0; 16];
        std::fs::File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == self.magic()
    }

    fn magic(&self) -> [u8; 16] {
        std::array::from_fn(|i| self.name.as_bytes().get(i).copied().unwrap_or(0))
    }
}

impl ArchiveWriter {
    /// Keeps an array, its bytes sorted into planes, and gives the block by which the header names it.
    pub fn add<T: Pod>(&mut self, values: &[T]) -> Block {
        let bytes: &[u8] = bytemuck::cast_slice(values);
        self.arrays.push(
            (0..size_of::<T>()).flat_map(|plane| bytes.iter().skip(plane).step_by(size_of::<T>()).copied()).collect(),
        );
        Block(self.arrays.len())
    }

    /// Refuses to make what could not be read again.
    pub fn finish(mut self, kind: Kind, header: &impl Serialize, effort: flate2::Compression) -> Result<Vec<u8>> {
        self.arrays.insert(0, serde_json::to_vec(header).map_err(Error::failed)?);
        check_sizes(kind, &self.arrays.iter().map(|array| array.len() as u64).collect::<Vec<_>>())?;
        let compress = |plain: Vec<u8>| {
            let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), effort);
            encoder.write_all(&plain).and_then(|()| encoder.finish()).map_err(Error::failed)
        };
        let mut bytes = [&kind.magic()[..], &kind.version.to_le_bytes()].concat();
        for block in self.arrays.into_par_iter().map(compress).collect::<Result<Vec<_>>>()? {
            bytes.extend((block.len() as u64).to_le_bytes());
            bytes.extend(block);
        }
        let checksum = Sha256::digest(&bytes);
        bytes.extend(checksum);
        Ok(bytes)
    }
}

/// `blocks` are lengths before compression, the header's first.
fn check_sizes(kind: Kind, blocks: &[u64]) -> Result<()> {
    // Data that do not compress grow by far less than this.
    let longest_file = blocks.iter().map(|length| length + length / 100 + 128).sum::<u64>();
    if blocks[0] > MAX_HEADER_BYTES || blocks.iter().any(|&length| length > MAX_ARRAY_BYTES) || longest_file > MAX_BYTES
    {
        fail!("this {} would be past the limits of its format, so it could not be read again", kind.name);
    }
    Ok(())
}

/// A file whose checksum holds, with its blocks still packed.
pub struct Archive<'a> {
    /// SHA-256, in hexadecimal.
    pub checksum: String,
    blocks: Vec<&'a [u8]>,
}

/// Reads a whole archive file, unless it is plainly something else.
pub fn read_file(path: &Path, kind: Kind) -> Result<Vec<u8>> {
    let length = path.metadata().in_file(path)?.len();
    if !kind.describes(path) {
        return Err(Error::file(path, format!("not a {} file", kind.name)));
    }
    if length > MAX_BYTES {
        return Err(Error::file(path, format!("larger than the limit of {MAX_BYTES} bytes for a {}", kind.name)));
    }
    std::fs::read(path).in_file(path)
}

impl<'a> Archive<'a> {
    /// Refuses another kind of file, a wrong checksum and a newer version.
    pub fn parse(bytes: &'a [u8], kind: Kind) -> Result<Self> {
        const DAMAGED: &str = "the file is truncated or damaged: its checksum does not match";
        if !bytes.starts_with(&kind.magic()) {
            fail!("not a {} file", kind.name);
        }
        let Some((body, checksum)) = bytes.split_last_chunk::<CHECKSUM>().filter(|(body, _)| body.len() >= PREFIX)
        else {
            fail!("{DAMAGED}");
        };
        let version = u32::from_le_bytes([body[16], body[17], body[18], body[19]]);
        if Sha256::digest(body)[..] != checksum[..] {
            fail!("{DAMAGED}");
        }
        if version > kind.version {
            fail!("it has format version {version}, and this dtisynth reads up to {}; update dtisynth", kind.version);
        }
        let mut rest = &body[PREFIX..];
        let mut blocks = Vec::new();
        while let Some((length, after)) = rest.split_first_chunk() {
            let Some((block, after)) =
                usize::try_from(u64::from_le_bytes(*length)).ok().and_then(|n| after.split_at_checked(n))
            else {
                fail!("a block runs past the end of the file");
            };
            blocks.push(block);
            rest = after;
        }
        Ok(Self { checksum: hexadecimal(checksum), blocks })
    }

    /// The first block, unpacked and read as JSON.
    pub fn header<T: DeserializeOwned>(&self) -> Result<T> {
        serde_json::from_slice(&self.unpack(Block(0), MAX_HEADER_BYTES)?)
            .map_err(|error| Error::Failed(format!("its header is not valid: {error}")))
    }

    /// An array that must hold exactly `count` values.
    pub fn array<T: Pod>(&self, block: Block, count: usize) -> Result<Vec<T>> {
        let size = size_of::<T>();
        let expected = (count as u64).saturating_mul(size as u64);
        if expected > MAX_ARRAY_BYTES {
            fail!("an array of {count} values is past the limit of {MAX_ARRAY_BYTES} bytes");
        }
        let planes = self.unpack(block, expected + 1)?;
        if planes.len() as u64 != expected {
            fail!("an array does not hold the {count} values that the header gives it");
        }
        let mut values = bytemuck::zeroed_vec::<T>(count);
        for (plane, bytes) in planes.chunks(count.max(1)).enumerate() {
            let slots = bytemuck::cast_slice_mut::<T, u8>(&mut values)[plane..].iter_mut().step_by(size);
            slots.zip(bytes).for_each(|(slot, &byte)| *slot = byte);
        }
        Ok(values)
    }

    fn unpack(&self, block: Block, limit: u64) -> Result<Vec<u8>> {
        let Some(&packed) = self.blocks.get(block.0) else { fail!("block {} is missing", block.0) };
        let mut plain = Vec::new();
        flate2::bufread::ZlibDecoder::new(packed).take(limit).read_to_end(&mut plain).map_err(Error::failed)?;
        Ok(plain)
    }
}

/// Two digits for each byte, in lower case.
pub fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const KIND: Kind = Kind { name: "dtisynth test", version: 1 };

    fn written(kind: Kind) -> Vec<u8> {
        let mut writer = ArchiveWriter::default();
        let block = writer.add(&[1.5_f32, -2.0, 3e9]);
        writer.finish(kind, &block, flate2::Compression::fast()).unwrap()
    }

    #[test]
    fn arrays_come_back_and_must_have_their_stated_length() {
        let bytes = written(KIND);
        let archive = Archive::parse(&bytes, KIND).unwrap();
        let block = archive.header().unwrap();
        assert_eq!(archive.array::<f32>(block, 3).unwrap(), [1.5, -2.0, 3e9]);
        for wrong in [2, 4, usize::MAX] {
            assert!(archive.array::<f32>(block, wrong).is_err());
        }
    }

    #[test]
    fn what_could_not_be_read_is_not_written() {
        assert!(check_sizes(KIND, &[100, 700 << 20, 700 << 20]).is_ok());
        for blocks in [&[MAX_HEADER_BYTES + 1][..], &[100, MAX_ARRAY_BYTES + 1], &[1 << 28; 16]] {
            assert!(check_sizes(KIND, blocks).is_err());
        }
    }

    #[test]
    fn any_damage_and_newer_versions_are_refused() {
        let bytes = written(KIND);
        for at in 0..bytes.len() {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1;
            assert!(Archive::parse(&damaged, KIND).is_err());
            assert!(Archive::parse(&bytes[..at], KIND).is_err());
        }
        let newer = written(Kind { version: 2, ..KIND });
        assert!(Archive::parse(&newer, KIND).err().unwrap().to_string().contains("update dtisynth"));
    }
}
