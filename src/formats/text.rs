//! Text files as editors and spreadsheets save them.

use std::io::Read;
use std::path::Path;

use encoding_rs_io::DecodeReaderBytes;

use crate::error::{Error, InFile, Result};

const MAX_BYTES: u64 = 16 << 20;

/// Reads UTF-8, or UTF-16 with a byte-order mark, and gives plain `\n` line ends.
pub fn read_text(path: &Path) -> Result<String> {
    let file = std::fs::File::open(path).in_file(path)?;
    let mut bytes = Vec::new();
    DecodeReaderBytes::new(file).take(MAX_BYTES + 1).read_to_end(&mut bytes).in_file(path)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::file(path, "far too large for a text file of this kind"));
    }
    let text = String::from_utf8_lossy(&bytes);
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn editors_encodings_give_the_same_text() {
        let text = "\u{feff}0 \u{2212}1\r\n2\r";
        let little_endian = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big_endian = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        for bytes in [Vec::from(text), little_endian, big_endian] {
            std::fs::write(file.path(), bytes).unwrap();
            assert_eq!(read_text(file.path()).unwrap(), "0 \u{2212}1\n2\n");
        }
    }
}
