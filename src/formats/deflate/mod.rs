//! Deflate (RFC 1951) for floats with gaps of zeros between them, as a map of the brain is.
//!
//! Such floats do not repeat, so a general compressor searches them at length and finds nothing. This packs the gaps,
//! and copies the floats, or gives their bytes a prefix code if they were rounded.

mod bits;
mod huffman;

use std::ops::Range;

use crate::vectors::vectorised;
pub use bits::Bits;
use bits::{END_OF_BLOCK, SYMBOLS, Word};

type Float = [u8; 4];

const ZERO: Float = [0; 4];
/// A shorter gap would save less than it costs to mark.
const LEAST_GAP: usize = 8;

/// Blocks that are not the last of their stream, and that end on a byte boundary. `None` for what is better left to a
/// general compressor, as masks are.
pub fn floats(plain: &[u8], bits: &mut Bits) -> Option<Vec<u8>> {
    /// Too few to judge by.
    const FEW_BYTES: usize = 4096;
    if plain.len() < FEW_BYTES {
        return None;
    }
    let (floats, rest) = plain.as_chunks();
    let sample = Sample::of(floats);
    if 10 * sample.same_lowest_byte <= sample.floats {
        copy(floats, bits);
    } else if 4 * sample.same_float <= sample.floats {
        encode(floats, &sample, bits);
    } else {
        return None;
    }
    Some(bits.finish(rest))
}

/// Some of the floats that are not zero, and how often each is like the one before it.
struct Sample {
    floats: usize,
    same_float: usize,
    same_lowest_byte: usize,
    symbols: [u32; SYMBOLS],
}

impl Sample {
    const STRIDE: usize = 31;

    fn of(floats: &[Float]) -> Self {
        let mut sample = Self { floats: 0, same_float: 0, same_lowest_byte: 0, symbols: [0; SYMBOLS] };
        for pair in floats.windows(2).step_by(Self::STRIDE).filter(|pair| pair[1] != ZERO) {
            sample.floats += 1;
            sample.same_float += usize::from(pair[0] == pair[1]);
            sample.same_lowest_byte += usize::from(pair[0][0] == pair[1][0]);
            for byte in pair[1] {
                sample.symbols[usize::from(byte)] += 1;
            }
        }
        sample
    }
}

fn copy(floats: &[Float], bits: &mut Bits) {
    let (fixed, mut done) = (&*huffman::FIXED, 0);
    for gap in gaps(floats) {
        bits.stored(floats[done..gap.start].as_flattened());
        bits.put(Word(0b010, 3));
        bits.zeros(size_of::<Float>() * gap.len(), fixed);
        bits.put(fixed.symbols[END_OF_BLOCK]);
        done = gap.end;
    }
    bits.stored(floats[done..].as_flattened());
}

fn encode(floats: &[Float], sample: &Sample, bits: &mut Bits) {
    let (code, mut done) = (huffman::begin_block(&sample.symbols, bits), 0);
    let put_all = |floats: &[Float], bits: &mut Bits| {
        let word = |byte: u8| code.symbols[usize::from(byte)];
        let words = floats.iter().map(|&[a, b, c, d]| word(a).then(word(b)).then(word(c).then(word(d))));
        // For the shifts that come with AVX2, and not for its vectors.
        vectorised(
            #[inline(always)]
            || bits.put_all(words),
        );
    };
    for gap in gaps(floats) {
        put_all(&floats[done..gap.start], bits);
        bits.zeros(size_of::<Float>() * gap.len(), &code);
        done = gap.end;
    }
    put_all(&floats[done..], bits);
    bits.put(code.symbols[END_OF_BLOCK]);
}

/// Runs of zeros. They are looked for a whole group at a time, so one that fills no group is missed.
fn gaps(floats: &[Float]) -> impl Iterator<Item = Range<usize>> {
    let is_blank =
        |group: &[Float; LEAST_GAP]| group.iter().fold(0, |all, &float| all | u32::from_ne_bytes(float)) == 0;
    let (groups, mut next) = (floats.as_chunks().0, 0);
    std::iter::from_fn(move || {
        let first = next + groups[next..].iter().position(is_blank)?;
        next = first + groups[first..].iter().take_while(|group| is_blank(group)).count();
        let (before, after) = (&floats[..first * LEAST_GAP], &floats[next * LEAST_GAP..]);
        let start = before.len() - before.iter().rev().take_while(|float| **float == ZERO).count();
        Some(start..next * LEAST_GAP + after.iter().take_while(|float| **float == ZERO).count())
    })
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn noise(count: usize) -> Vec<u8> {
        (1..=count).flat_map(|index| (index as f32 + 0.1).ln().to_le_bytes()).collect()
    }

    fn rounded(count: usize) -> Vec<u8> {
        (1..=count).flat_map(|index| ((90.0 * (index as f32).sin()).round() / 1024.0).to_le_bytes()).collect()
    }

    #[test]
    fn gaps_of_any_length_come_back_and_take_little_room() {
        for (values, most_bytes) in [(noise as fn(usize) -> Vec<u8>, 200_000), (rounded, 100_000)] {
            let mut plain = [vec![0; 100_000], values(40_000)].concat();
            for gap in 0..1100 {
                plain.extend([values(gap % 5), vec![0; gap]].concat());
            }
            let bits = &mut Bits::default();
            for end in [4096, 4097, 100_000, 100_004, plain.len() - 1, plain.len()] {
                let packed =
                    [floats(&plain[..end], bits).unwrap(), crate::formats::gzip::EMPTY_LAST_BLOCK.to_vec()].concat();
                let mut unpacked = Vec::new();
                flate2::read::DeflateDecoder::new(&packed[..]).read_to_end(&mut unpacked).unwrap();
                assert!(unpacked == plain[..end], "{end}");
            }
            assert!(floats(&plain, bits).unwrap().len() < most_bytes && plain.len() > 800_000);
        }
    }

    #[test]
    fn masks_flat_maps_and_headers_are_left_to_a_general_compressor() {
        let flat: Vec<u8> = (0..4000).flat_map(|index| ((index / 50) as f32).to_le_bytes()).collect();
        assert_eq!(
            [&noise(4000), &vec![0; 9000], &vec![1; 9000], &flat, &noise(88)].map(|plain| floats(
                plain,
                &mut Bits::default()
            )
            .is_some()),
            [true, true, false, false, false]
        );
    }
}
