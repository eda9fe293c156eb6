//! Text files as editors and spreadsheets save them.

use std::io::Read;
use std::path::Path;

use crate::error::{Error, InFile, Result};

const MAX_BYTES: u64 = 16 << 20;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark, and gives plain `\n` line ends.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes)).in_file(path)?;
    if bytes.len() as u64 > MAX_BYTES {
        return Err(Error::file(path, "far too large for a text file of this kind"));
    }
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(&bytes).into_owned(),
    };
    Ok(text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}').replace("\r\n", "\n").replace('\r', "\n"))
}
