//! From a file's pixel data, compressed or not, to the values of its slices.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

use dicom_dictionary_std::{tags, uids};
use dicom_encoding::adapters::{PixelDataObject, RawPixelData};
use dicom_encoding::transfer_syntax::TransferSyntaxIndex;
use dicom_transfer_syntax_registry::TransferSyntaxRegistry;
use rayon::prelude::*;

use super::data_set::{DataSet, Element, Syntax};
use super::file::{DicomFile, damaged};
use super::frames::Frame;
use crate::error::{Error, InFile, Result, fail, panic_message, plain_text};

/// The most that one image may hold, be it a mosaic of many slices.
const MAX_PIXELS: usize = 1 << 26;
/// How the code stream of one JPEG or JPEG-LS image, and of one JPEG 2000 image, starts.
const IMAGE_STARTS: [&[u8]; 2] = [&[0xff, 0xd8], &[0xff, 0x4f]];

/// How a file stores each of its images.
#[derive(Clone, Copy)]
struct Storage {
    columns: usize,
    rows: usize,
    bits_allocated: u32,
    bits_stored: u32,
    high_bit: u32,
    number: Number,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Number {
    Unsigned,
    Signed,
    Float,
}

/// The values of each slice. Every file is read once.
pub fn decode(frames: &[Frame]) -> Result<Vec<Vec<f32>>> {
    let mut by_file: BTreeMap<&Path, Vec<usize>> = BTreeMap::new();
    for (slice, frame) in frames.iter().enumerate() {
        by_file.entry(&frame.file).or_default().push(slice);
    }
    let decode = |(path, slices): (&Path, Vec<usize>)| decode_file(path, frames, slices).in_file(path);
    let decoded: Vec<Vec<_>> = by_file.into_par_iter().map(decode).collect::<Result<_>>()?;
    let mut slices: Vec<(usize, Vec<f32>)> = decoded.into_iter().flatten().collect();
    slices.sort_by_key(|slice| slice.0);
    Ok(slices.into_iter().map(|slice| slice.1).collect())
}

fn decode_file(path: &Path, frames: &[Frame], mut slices: Vec<usize>) -> Result<Vec<(usize, Vec<f32>)>> {
    let file = DicomFile::read(path)?;
    let set = file.data_set();
    let pixels = set.get(tags::PIXEL_DATA).or_else(|| set.get(tags::FLOAT_PIXEL_DATA)).ok_or_else(|| damaged(path))?;
    let storage = Storage::of(&set, pixels.tag == tags::FLOAT_PIXEL_DATA)?;
    let count = set.number(tags::NUMBER_OF_FRAMES).map_or(1, |count| count.max(1.0) as usize);
    let images = if pixels.delimited {
        compressed_images(pixels, count)
    } else {
        pixels.value.chunks_exact(storage.image_bytes()).map(Cow::Borrowed).collect()
    };
    slices.sort_by_key(|&slice| frames[slice].index);
    let of_one_image = |slices: &[usize]| {
        let image = images.get(frames[slices[0]].index).ok_or_else(|| damaged(path))?;
        let values = match pixels.delimited {
            true => storage.values(&decompress(image, storage, &file.transfer_syntax)?, Syntax::default()),
            false => storage.values(image, pixels.syntax),
        };
        let cut = |&slice: &usize| Some((slice, cut_out(&frames[slice], &values, storage.columns)?));
        slices.iter().map(cut).collect::<Option<Vec<_>>>().ok_or_else(|| damaged(path))
    };
    let by_image = slices.par_chunk_by(|&a, &b| frames[a].index == frames[b].index);
    Ok(by_image.map(of_one_image).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

fn cut_out(frame: &Frame, image: &[f32], columns: usize) -> Option<Vec<f32>> {
    let ([left, top], [width, height]) = (frame.corner, frame.size);
    let mut values = Vec::with_capacity(width * height);
    for row in top..top + height {
        let stored = image.get(row * columns + left..)?.get(..width)?;
        values.extend(stored.iter().map(|&value| (f64::from(value) * frame.slope + frame.intercept) as f32));
    }
    Some(values)
}

impl Storage {
    fn of(set: &DataSet, is_float: bool) -> Result<Self> {
        let number = |tag| set.number(tag).map(|value| value as u32);
        if number(tags::SAMPLES_PER_PIXEL).unwrap_or(1) != 1
            || set.text(tags::PHOTOMETRIC_INTERPRETATION).contains("COLOR")
        {
            fail!("it is not a greyscale image");
        }
        let [columns, rows] = [tags::COLUMNS, tags::ROWS].map(|tag| number(tag).unwrap_or(0) as usize);
        if !(1..=MAX_PIXELS).contains(&columns.saturating_mul(rows)) {
            fail!("its image of {columns}x{rows} pixels is past the limit of {MAX_PIXELS}");
        }
        let bits_allocated = if is_float { 32 } else { number(tags::BITS_ALLOCATED).unwrap_or(0) };
        if ![8, 16, 32].contains(&bits_allocated) {
            fail!("pixels of {bits_allocated} bits are not supported");
        }
        let bits_stored = number(tags::BITS_STORED).filter(|bits| (1..=bits_allocated).contains(bits));
        let bits_stored = bits_stored.unwrap_or(bits_allocated);
        let high_bit = number(tags::HIGH_BIT).filter(|bit| (bits_stored - 1..bits_allocated).contains(bit));
        let number = match number(tags::PIXEL_REPRESENTATION) {
            _ if is_float => Number::Float,
            Some(1) => Number::Signed,
            _ => Number::Unsigned,
        };
        Ok(Self { columns, rows, bits_allocated, bits_stored, high_bit: high_bit.unwrap_or(bits_stored - 1), number })
    }

    fn image_bytes(&self) -> usize {
        self.columns * self.rows * self.bits_allocated as usize / 8
    }

    fn values(&self, bytes: &[u8], syntax: Syntax) -> Vec<f32> {
        // Bits outside the stored ones may hold an overlay, or anything at all.
        let value = |word: u32| {
            let (topmost, spare) = (word << (31 - self.high_bit), 32 - self.bits_stored);
            match self.number {
                Number::Unsigned => (topmost >> spare) as f32,
                Number::Signed => (topmost.cast_signed() >> spare) as f32,
                Number::Float => f32::from_bits(word),
            }
        };
        match self.bits_allocated {
            8 => bytes.iter().map(|&byte| value(byte.into())).collect(),
            16 => {
                bytes.as_chunks().0.iter().map(|&raw| value(u16::from_le_bytes(syntax.ordered(raw)).into())).collect()
            }
            _ => bytes.as_chunks().0.iter().map(|&raw| value(u32::from_le_bytes(syntax.ordered(raw)))).collect(),
        }
    }
}

/// The code stream of each image. One may be split into fragments, and the table that says where is optional.
fn compressed_images(pixels: Element<'_>, count: usize) -> Vec<Cow<'_, [u8]>> {
    let fragments: Vec<&[u8]> = pixels.items().skip(1).collect();
    if fragments.len() == count {
        return fragments.into_iter().map(Cow::Borrowed).collect();
    }
    let continues = |_: &&[u8], next: &&[u8]| count == 1 || !IMAGE_STARTS.iter().any(|start| next.starts_with(start));
    fragments.chunk_by(continues).map(|pieces| Cow::Owned(pieces.concat())).collect()
}

/// One image's pixels, lowest byte first.
fn decompress(stream: &[u8], storage: Storage, transfer_syntax: &str) -> Result<Vec<u8>> {
    let undecodable = |cause: &dyn std::fmt::Display| {
        let cause = plain_text(&cause.to_string());
        Error::Failed(format!("its pixels cannot be decoded ({cause}); try converting it with dcm2niix"))
    };
    let work = || {
        if [uids::JPEGLS_LOSSLESS, uids::JPEGLS_NEAR_LOSSLESS].contains(&transfer_syntax) {
            let decoded = jpegls::decode(stream, storage.columns as u32, storage.rows as u32);
            let (samples, width) =
                (decoded.map_err(|error| undecodable(&error))?.0, storage.bits_allocated as usize / 8);
            return Ok(samples
                .into_iter()
                .flat_map(|sample| u32::from(sample).to_le_bytes().into_iter().take(width))
                .collect());
        }
        let codec = TransferSyntaxRegistry.get(transfer_syntax).and_then(|syntax| syntax.pixel_data_reader());
        let codec = codec.ok_or_else(|| undecodable(&format!("transfer syntax {transfer_syntax} is not supported")))?;
        // The codec makes room for as many segments as the stream claims, and a header can list only 15.
        if transfer_syntax == uids::RLE_LOSSLESS && !matches!(stream, [1..=15, 0, 0, 0, ..]) {
            return Err(undecodable(&"the run-length header is damaged"));
        }
        let mut plain = Vec::new();
        codec
            .decode_frame(&OneImage { stream, storage, transfer_syntax }, 0, &mut plain)
            .map_err(|error| undecodable(&error))?;
        Ok(plain)
    };
    // The codecs are large third-party parsers, and a damaged file must not end the program.
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(work))
        .unwrap_or_else(|panic| fail!("the DICOM file is damaged ({})", panic_message(&*panic)))
}

/// One compressed image, as the codecs want it.
struct OneImage<'a> {
    stream: &'a [u8],
    storage: Storage,
    transfer_syntax: &'a str,
}

impl PixelDataObject for OneImage<'_> {
    fn transfer_syntax_uid(&self) -> &str {
        self.transfer_syntax
    }

    fn rows(&self) -> Option<u16> {
        self.storage.rows.try_into().ok()
    }

    fn cols(&self) -> Option<u16> {
        self.storage.columns.try_into().ok()
    }

    fn samples_per_pixel(&self) -> Option<u16> {
        Some(1)
    }

    fn bits_allocated(&self) -> Option<u16> {
        self.storage.bits_allocated.try_into().ok()
    }

    fn bits_stored(&self) -> Option<u16> {
        self.storage.bits_stored.try_into().ok()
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
