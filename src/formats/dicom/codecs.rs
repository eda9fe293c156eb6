//! Compressed pixels. A code stream is held to its file's size first, since the codecs take its word for how much to
//! allocate and to write.

use std::borrow::Cow;

use dicom_dictionary_std::uids;
use dicom_encoding::adapters::{PixelDataObject, RawPixelData};
use dicom_encoding::transfer_syntax::TransferSyntaxIndex;
use dicom_transfer_syntax_registry::TransferSyntaxRegistry;

use crate::error::{Error, Result, panic_message, plain_text};

/// How the code stream of a JPEG or JPEG-LS image starts.
pub const JPEG_START: &[u8] = &[0xff, 0xd8];
/// The first bytes of a JPEG 2000 code stream: its SOC and SIZ markers.
pub const JPEG_2000_START: &[u8] = &[0xff, 0x4f, 0xff, 0x51];

/// The stored word of each pixel of an image with these columns and rows.
pub fn decompress(stream: &[u8], size: [usize; 2], transfer_syntax: &str) -> Result<Vec<u32>> {
    let work = || match transfer_syntax {
        uids::RLE_LOSSLESS => run_lengths(stream, size[0] * size[1]).ok_or("its run lengths are damaged".to_owned()),
        uids::JPEGLS_LOSSLESS | uids::JPEGLS_NEAR_LOSSLESS => {
            let decoded = jpegls::decode(&without_fill(stream), size[0] as u32, size[1] as u32);
            Ok(decoded.map_err(|error| error.to_string())?.0.into_iter().map(u32::from).collect())
        }
        _ => by_registry(stream, size, transfer_syntax),
    };
    // The codecs are large third-party parsers, and a damaged file must not end the program.
    let words = std::panic::catch_unwind(work).unwrap_or_else(|panic| Err(panic_message(&*panic)));
    words.map_err(|cause| {
        Error::Failed(format!("its pixels cannot be decoded ({}); try converting it with dcm2niix", plain_text(&cause)))
    })
}

/// Any marker may follow fill bytes, and DCMTK so evens a stream's length. The JPEG-LS codec expects none.
fn without_fill(stream: &[u8]) -> Vec<u8> {
    const END: [u8; 2] = [0xff, 0xd9];
    let Some(end) = stream.windows(2).rposition(|bytes| bytes == END) else { return stream.to_vec() };
    let length = stream[..end].iter().rposition(|&byte| byte != 0xff).map_or(0, |last| last + 1);
    [&stream[..length], &END].concat()
}

/// PS3.5, annex G: a table of where each plane of bytes starts, the highest first, and then each in PackBits.
fn run_lengths(stream: &[u8], pixels: usize) -> Option<Vec<u32>> {
    let entry = |index: usize| Some(u32::from_le_bytes(*stream.get(4 * index..)?.first_chunk()?) as usize);
    let planes = entry(0).filter(|planes| (1..=4).contains(planes))?;
    let mut words = Vec::new();
    for index in 1..=planes {
        let mut rest = stream.get(entry(index)?..if index < planes { entry(index + 1)? } else { stream.len() })?;
        let mut plane = Vec::new();
        while plane.len() < pixels {
            match usize::from(*rest.split_off_first()?) {
                code @ 0..128 => plane.extend(rest.split_off(..=code)?),
                128 => {}
                code => plane.extend(std::iter::repeat_n(*rest.split_off_first()?, 257 - code)),
            }
        }
        words.resize(pixels, 0);
        for (word, byte) in words.iter_mut().zip(plane) {
            *word = *word << 8 | u32::from(byte);
        }
    }
    Some(words)
}

fn by_registry(stream: &[u8], size: [usize; 2], transfer_syntax: &str) -> Result<Vec<u32>, String> {
    let codec = TransferSyntaxRegistry.get(transfer_syntax).and_then(|syntax| syntax.pixel_data_reader());
    let codec = codec.ok_or_else(|| format!("transfer syntax {transfer_syntax} is not supported"))?;
    let claim = if stream.starts_with(JPEG_START) { jpeg_claim(stream) } else { jpeg_2000_claim(stream) };
    let Some(Claim { bits, .. }) = claim.filter(|claim| (claim.size, claim.components) == (size, 1)) else {
        return Err(format!("they are not one grey image of {}x{}", size[0], size[1]));
    };
    let image = OneImage { stream, size, bits, transfer_syntax };
    let mut plain = Vec::new();
    codec.decode_frame(&image, 0, &mut plain).map_err(|error| error.to_string())?;
    Ok(match bits {
        8 => plain.into_iter().map(u32::from).collect(),
        _ => plain.as_chunks().0.iter().map(|&raw| u16::from_le_bytes(raw).into()).collect(),
    })
}

/// What a code stream says of its image.
struct Claim {
    size: [usize; 2],
    components: usize,
    /// Those in which the codec gives each sample.
    bits: u16,
}

fn number_at(bytes: &[u8], at: usize, length: usize) -> Option<usize> {
    Some(bytes.get(at..at + length)?.iter().fold(0, |number, &byte| number << 8 | usize::from(byte)))
}

/// From the start-of-frame segment.
fn jpeg_claim(stream: &[u8]) -> Option<Claim> {
    let mut rest = stream.strip_prefix(JPEG_START)?;
    loop {
        match *rest {
            [0xff, 0xff, ..] => rest = &rest[1..],
            [0xff, 0xc0..=0xc3, _, _, precision, ..] => {
                let size = [number_at(rest, 7, 2)?, number_at(rest, 5, 2)?];
                let components = number_at(rest, 9, 1)?;
                return Some(Claim { size, components, bits: if precision == 8 { 8 } else { 16 } });
            }
            [0xff, ..] => rest = rest.get(2 + number_at(rest, 2, 2)?..)?,
            _ => return None,
        }
    }
}

/// From the size segment, which some writers wrap in the boxes of a JP2 file.
fn jpeg_2000_claim(stream: &[u8]) -> Option<Claim> {
    let segment = &stream[stream.windows(4).position(|bytes| bytes == JPEG_2000_START)?..];
    let side = |at: usize| number_at(segment, at, 4)?.checked_sub(number_at(segment, at + 8, 4)?);
    Some(Claim { size: [side(8)?, side(12)?], components: number_at(segment, 40, 2)?, bits: 16 })
}

/// One compressed image, as the codecs want it.
struct OneImage<'a> {
    stream: &'a [u8],
    size: [usize; 2],
    bits: u16,
    transfer_syntax: &'a str,
}

impl PixelDataObject for OneImage<'_> {
    fn transfer_syntax_uid(&self) -> &str {
        self.transfer_syntax
    }

    fn rows(&self) -> Option<u16> {
        self.size[1].try_into().ok()
    }

    fn cols(&self) -> Option<u16> {
        self.size[0].try_into().ok()
    }

    fn samples_per_pixel(&self) -> Option<u16> {
        Some(1)
    }

    fn bits_allocated(&self) -> Option<u16> {
        Some(self.bits)
    }

    fn bits_stored(&self) -> Option<u16> {
        Some(self.bits)
    }

    fn photometric_interpretation(&self) -> Option<&str> {
        Some("MONOCHROME2")
    }

    fn number_of_frames(&self) -> Option<u32> {
        Some(1)
    }

    fn number_of_fragments(&self) -> Option<u32> {
        Some(1)
    }

    fn fragment(&self, fragment: usize) -> Option<Cow<'_, [u8]>> {
        (fragment == 0).then_some(Cow::Borrowed(self.stream))
    }

    fn offset_table(&self) -> Option<Cow<'_, [u32]>> {
        None
    }

    fn raw_pixel_data(&self) -> Option<RawPixelData> {
        Some(RawPixelData { fragments: vec![self.stream.to_vec()].into(), offset_table: Default::default() })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::formats::tests::{damage, damaged, seeded};

    /// Four pixels: a run of high bytes, and then the low ones as they are.
    fn packed() -> Vec<u8> {
        let mut stream = [2_u32, 64, 67].map(u32::to_le_bytes).concat();
        stream.resize(64, 0);
        [stream, vec![128, 253, 1, 3, 5, 6, 7, 8]].concat()
    }

    #[test]
    fn a_code_stream_of_another_size_is_refused_before_it_is_decoded() {
        let huge = b"\xff\xd8\xff\xfe\0\x03x\xff\xc3\0\x0b\x10\xff\xff\xff\xf0\x01";
        assert_eq!(jpeg_claim(huge).unwrap().size, [0xfff0, 0xffff]);
        let error = decompress(huge, [4, 4], uids::JPEG_LOSSLESS_SV1).unwrap_err();
        assert!(error.to_string().contains("not one grey image of 4x4"), "{error}");
    }

    proptest! {
        #![proptest_config(seeded(4000))]

        #[test]
        fn damaged_run_lengths_give_every_pixel_or_none(changes in damage()) {
            prop_assert_eq!(run_lengths(&packed(), 4), Some(vec![0x105, 0x106, 0x107, 0x108]));
            prop_assert!(run_lengths(&damaged(packed(), &changes), 4).is_none_or(|words| words.len() == 4));
        }
    }
}
