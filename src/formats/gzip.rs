//! Gzip: recognised by content when read, and written in pieces that can be compressed on all cores.

use std::io::{self, BufRead, Read, Write};

use flate2::{Compress, Compression, Crc, FlushCompress};

use super::samples::Encoding;

/// Deflate cannot expand data by more than this.
const MAX_RATIO: u64 = 1032;
const HEADER: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 4, 255];
const EMPTY_LAST_BLOCK: [u8; 2] = [3, 0];

/// A stream of plain bytes, and the most that it can hold.
pub struct Stream {
    pub bytes: Box<dyn Read + Send>,
    pub capacity: u64,
}

impl Stream {
    /// A file's bytes, unpacked if they are gzip, whatever its name.
    pub fn open(path: &std::path::Path) -> io::Result<Self> {
        let file = std::fs::File::open(path)?;
        let length = file.metadata()?.len();
        Self::new(io::BufReader::with_capacity(1 << 18, file), length)
    }

    /// Opens bare values, `length` bytes of them when plain, which may start as gzip does by chance.
    pub fn open_data(path: &std::path::Path, length: u64) -> io::Result<Self> {
        let file = std::fs::File::open(path)?;
        let capacity = file.metadata()?.len();
        if capacity < length || is_gzip_name(path) {
            return Self::open(path);
        }
        Ok(Self { bytes: Box::new(io::BufReader::with_capacity(1 << 18, file)), capacity })
    }

    /// Unpacks `source` if it starts as gzip does. `length` is its size as stored.
    pub fn new(mut source: impl BufRead + Send + 'static, length: u64) -> io::Result<Self> {
        Ok(if source.fill_buf()?.starts_with(&[0x1f, 0x8b]) {
            Self {
                bytes: Box::new(flate2::bufread::MultiGzDecoder::new(source)),
                capacity: length.saturating_mul(MAX_RATIO),
            }
        } else {
            Self { bytes: Box::new(source), capacity: length }
        })
    }

    /// `last` says that nothing is wanted after these values.
    pub fn read_values(&mut self, encoding: &Encoding, count: usize, last: bool) -> io::Result<Vec<f32>> {
        let damaged = |error: io::Error| match error.kind() {
            io::ErrorKind::InvalidInput | io::ErrorKind::InvalidData => {
                io::Error::other(format!("the file is damaged ({error})"))
            }
            _ => error,
        };
        let values = encoding.read(&mut self.bytes, count).map_err(damaged)?;
        // Gzip checks its checksum only when read past the end. Padding after the last member is harmless.
        match last.then(|| self.bytes.read(&mut [0])) {
            Some(Err(error)) if error.to_string().contains("checksum") => Err(damaged(error)),
            _ => Ok(values),
        }
    }

    /// Passes over so many plain bytes, and fails if the stream ends first.
    pub fn skip(&mut self, count: u64) -> io::Result<()> {
        let skipped = io::copy(&mut self.bytes.by_ref().take(count), &mut io::sink())?;
        if skipped < count { Err(io::ErrorKind::UnexpectedEof.into()) } else { Ok(()) }
    }
}

/// Whether the name ends in `.gz`, in either case.
pub fn is_gzip_name(path: &std::path::Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
}

/// Bytes that were deflated alone, and end on a byte boundary, as in pigz.
pub struct Piece {
    packed: Vec<u8>,
    checksum: Crc,
}

/// Makes pieces, on one thread. It is costly to set up.
pub struct Packer(Compress);

impl Default for Packer {
    fn default() -> Self {
        Self(Compress::new(Compression::fast(), false))
    }
}

impl Packer {
    /// The same bytes always give the same piece.
    pub fn pack(&mut self, plain: &[u8]) -> io::Result<Piece> {
        let mut checksum = Crc::new();
        checksum.update(plain);
        // Fixed Huffman codes spend at most nine bits on a byte, so one call always finishes.
        let mut packed = Vec::with_capacity(plain.len() + plain.len() / 4 + 256);
        self.0.reset();
        self.0.compress_vec(plain, &mut packed, FlushCompress::Sync)?;
        if self.0.total_in() != plain.len() as u64 {
            return Err(io::Error::other("compression stopped early"));
        }
        packed.shrink_to_fit();
        Ok(Piece { packed, checksum })
    }
}

/// Joins pieces into one gzip member, which every reader accepts.
pub struct Member<W> {
    output: W,
    checksum: Crc,
}

impl<W: Write> Member<W> {
    /// Writes the gzip header at once.
    pub fn new(mut output: W) -> io::Result<Self> {
        output.write_all(&HEADER)?;
        Ok(Self { output, checksum: Crc::new() })
    }

    /// Writes the next piece.
    pub fn add(&mut self, piece: &Piece) -> io::Result<()> {
        self.checksum.combine(&piece.checksum);
        self.output.write_all(&piece.packed)
    }

    /// Writes the last block, the checksum and the length. It does not flush.
    pub fn finish(mut self) -> io::Result<()> {
        self.output.write_all(&EMPTY_LAST_BLOCK)?;
        self.output.write_all(&self.checksum.sum().to_le_bytes())?;
        self.output.write_all(&self.checksum.amount().to_le_bytes())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn pieces_form_a_single_member() {
        let mut plain = vec![0; 400_000];
        rand::rngs::ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut plain[..200_000]);
        let mut packed = Vec::new();
        let mut packer = Packer::default();
        let mut member = Member::new(&mut packed).unwrap();
        for piece in plain.chunks(66_500) {
            member.add(&packer.pack(piece).unwrap()).unwrap();
        }
        member.finish().unwrap();
        let mut unpacked = Vec::new();
        flate2::read::GzDecoder::new(&packed[..]).read_to_end(&mut unpacked).unwrap();
        assert_eq!(unpacked, plain);
    }
}
