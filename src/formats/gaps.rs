//! Deflate (RFC 1951) for floats with gaps of zeros between them, as a map of the brain is.
//!
//! The digits of such floats are noise, which a general compressor searches at length and cannot shrink. This copies
//! them, and packs only the gaps.

const WORD: usize = 4;
/// A shorter gap would save less than the blocks around it cost.
const LEAST_GAP_WORDS: usize = 8;
const LONGEST_REPEAT: usize = 258;
const SHORTEST_REPEAT: usize = 3;
const END_OF_BLOCK: u32 = 256;

/// Whether a sample of the bytes that are not zero looks like floats with all their digits in use.
pub fn suits(plain: &[u8]) -> bool {
    const SAMPLE_STRIDE: usize = 31;
    /// Too few to judge by.
    const FEW_BYTES: usize = 4096;
    let pairs = plain.as_chunks::<WORD>().0.windows(2).step_by(SAMPLE_STRIDE).filter(|pair| pair[1] != [0; WORD]);
    let (mut words, mut repeated) = (0, 0);
    for pair in pairs {
        words += 1;
        repeated += usize::from(pair[0][0] == pair[1][0]);
    }
    plain.len() >= FEW_BYTES && 10 * repeated <= words
}

/// Blocks that are not the last of their stream, and that end on a byte boundary.
pub fn deflate(plain: &[u8]) -> Vec<u8> {
    let words = plain.as_chunks::<WORD>().0;
    let (mut blocks, mut copied, mut at) = (Blocks::default(), 0, 0);
    while at < words.len() {
        let start = at + words[at..].iter().take_while(|word| **word != [0; WORD]).count();
        at = start + zero_words(&words[start..]);
        if at - start >= LEAST_GAP_WORDS {
            blocks.stored(&plain[copied..WORD * start]);
            blocks.zeros(WORD * (at - start));
            copied = WORD * at;
        }
    }
    blocks.stored(&plain[copied..]);
    blocks.bytes
}

/// How many of the first words are zero.
fn zero_words(words: &[[u8; WORD]]) -> usize {
    const AT_ONCE: usize = 16;
    let is_blank =
        |group: &&[[u8; WORD]; AT_ONCE]| group.iter().fold(0, |all, &word| all | u32::from_ne_bytes(word)) == 0;
    let whole = AT_ONCE * words.as_chunks().0.iter().take_while(is_blank).count();
    whole + words[whole..].iter().take_while(|word| **word == [0; WORD]).count()
}

#[derive(Default)]
struct Blocks {
    bytes: Vec<u8>,
    /// The bits that do not fill a byte yet, and their number.
    pending: u32,
    pending_bits: u32,
}

impl Blocks {
    /// At least one block, since only this kind ends on a byte boundary.
    fn stored(&mut self, mut plain: &[u8]) {
        loop {
            let length = u16::try_from(plain.len()).unwrap_or(u16::MAX);
            self.put(0b000, 3);
            self.put(0, self.pending_bits.next_multiple_of(8) - self.pending_bits);
            self.bytes.extend([length, !length].map(u16::to_le_bytes).as_flattened());
            self.bytes.extend_from_slice(&plain[..length.into()]);
            plain = &plain[length.into()..];
            if plain.is_empty() {
                return;
            }
        }
    }

    /// One block with the fixed codes: a zero, and then repeats of the byte before.
    fn zeros(&mut self, count: usize) {
        self.put(0b010, 3);
        self.symbol(0);
        let mut left = count - 1;
        while left >= SHORTEST_REPEAT {
            let length = left.min(LONGEST_REPEAT);
            self.repeat(length);
            left -= length;
        }
        for _ in 0..left {
            self.symbol(0);
        }
        self.symbol(END_OF_BLOCK);
    }

    fn repeat(&mut self, length: usize) {
        if length == LONGEST_REPEAT {
            self.symbol(285);
        } else {
            // Each doubling of the length has four symbols, and one more extra bit.
            let excess = (length - SHORTEST_REPEAT) as u32;
            let extra_bits = excess.max(4).ilog2() - 2;
            self.symbol(257 + 4 * extra_bits + (excess >> extra_bits));
            self.put(excess & ((1 << extra_bits) - 1), extra_bits);
        }
        // A distance of one.
        self.put(0, 5);
    }

    /// The fixed code of the byte zero, or of a symbol that is no byte.
    fn symbol(&mut self, symbol: u32) {
        let (code, bits): (u32, u32) = match symbol {
            0 => (0b0011_0000, 8),
            END_OF_BLOCK..280 => (symbol - END_OF_BLOCK, 7),
            _ => (0b1100_0000 + symbol - 280, 8),
        };
        self.put(code.reverse_bits() >> (u32::BITS - bits), bits);
    }

    fn put(&mut self, value: u32, bits: u32) {
        self.pending |= value << self.pending_bits;
        self.pending_bits += bits;
        while self.pending_bits >= 8 {
            self.bytes.push(self.pending as u8);
            (self.pending, self.pending_bits) = (self.pending >> 8, self.pending_bits - 8);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    fn noise(count: usize) -> Vec<u8> {
        (1..=count).flat_map(|index| (index as f32 + 0.1).ln().to_le_bytes()).collect()
    }

    #[test]
    fn gaps_of_any_length_come_back_and_take_little_room() {
        let mut plain = [vec![0; 100_000], noise(40_000)].concat();
        for gap in 0..1100 {
            plain.extend([noise(gap % 5), vec![0; gap]].concat());
        }
        for end in [0, 1, 100_000, 100_004, plain.len() - 1, plain.len()] {
            let packed = [deflate(&plain[..end]), crate::formats::gzip::EMPTY_LAST_BLOCK.to_vec()].concat();
            let mut unpacked = Vec::new();
            flate2::read::DeflateDecoder::new(&packed[..]).read_to_end(&mut unpacked).unwrap();
            assert!(unpacked == plain[..end], "{end}");
        }
        assert!(deflate(&plain).len() < 200_000 && plain.len() > 800_000);
    }

    #[test]
    fn masks_and_whole_numbers_are_left_to_a_real_compressor() {
        let whole_numbers: Vec<u8> = (0..4000).flat_map(|value| (value as f32).to_le_bytes()).collect();
        assert_eq!(
            [&noise(4000), &vec![0; 9000], &vec![1; 9000], &whole_numbers].map(|b| suits(b)),
            [true, true, false, false]
        );
    }
}
