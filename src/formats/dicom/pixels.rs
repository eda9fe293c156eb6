//! From a file's pixel data, compressed or not, to the values of its slices.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;

use dicom_dictionary_std::tags;
use rayon::prelude::*;

use super::codecs::{JPEG_2000_START, JPEG_START, decompress};
use super::data_set::{DataSet, Element, Syntax};
use super::file::{DicomFile, damaged};
use super::frames::Frame;
use crate::error::{InFile, Result, fail};

/// The most that one image may hold, be it a mosaic of many slices.
const MAX_PIXELS: usize = 1 << 26;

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
        let values: Vec<f32> = if pixels.delimited {
            let words = decompress(image, [storage.columns, storage.rows], &file.transfer_syntax)?;
            words.into_iter().map(|word| storage.value(word)).collect()
        } else {
            storage.values(image, pixels.syntax)
        };
        let cut = |&slice: &usize| Some((slice, cut_out(&frames[slice], &values, storage.columns)?));
        slices.iter().map(cut).collect::<Option<Vec<_>>>().ok_or_else(|| damaged(path))
    };
    let by_image = slices.par_chunk_by(|&a, &b| frames[a].index == frames[b].index);
    Ok(by_image.map(of_one_image).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
}

fn cut_out(frame: &Frame, image: &[f32], columns: usize) -> Option<Vec<f32>> {
    let [left, top] = frame.corner;
    let [width, height] = frame.size;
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

    /// Bits outside the stored ones may hold an overlay, or anything at all.
    fn value(&self, word: u32) -> f32 {
        let topmost = word << (31 - self.high_bit);
        let spare = 32 - self.bits_stored;
        match self.number {
            Number::Unsigned => (topmost >> spare) as f32,
            Number::Signed => (topmost.cast_signed() >> spare) as f32,
            Number::Float => f32::from_bits(word),
        }
    }

    fn values(&self, bytes: &[u8], syntax: Syntax) -> Vec<f32> {
        let value = |word| self.value(word);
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
    let continues = |_: &&[u8], next: &&[u8]| {
        count == 1 || ![JPEG_START, JPEG_2000_START].iter().any(|start| next.starts_with(start))
    };
    fragments.chunk_by(continues).map(|pieces| Cow::Owned(pieces.concat())).collect()
}
