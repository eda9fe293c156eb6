//! Prefix codes: deflate's fixed one, and one made to measure.

use std::sync::LazyLock;

use super::bits::{Bits, Code, END_OF_BLOCK, SYMBOLS, Word};

/// So that the four bytes of a float are written in one go.
const LONGEST_CODE: u32 = 14;

pub static FIXED: LazyLock<Code> = LazyLock::new(|| {
    // Two symbols that are never used take part in it.
    let lengths: [u32; SYMBOLS + 2] = std::array::from_fn(|symbol| match symbol {
        144..END_OF_BLOCK => 9,
        END_OF_BLOCK..280 => 7,
        _ => 8,
    });
    Code { symbols: canonical(&lengths), distance: Word(0, 5) }
});

/// Starts a block whose code suits these counts. A symbol that was not counted can still be written.
pub fn begin_block(counts: &[u32; SYMBOLS], bits: &mut Bits) -> Code {
    /// Symbols 16 to 18, which come first, stand for runs of lengths. All the others get four bits.
    const LENGTH_SYMBOLS: u64 = 19;
    const DISTANCE_LENGTHS: [u32; 2] = [1, 1];
    let lengths = limited_lengths(counts);
    bits.put(Word(0b100, 3).then(Word(SYMBOLS as u64 - 257, 5)).then(Word(1, 5)).then(Word(LENGTH_SYMBOLS - 4, 4)));
    for place in 0..LENGTH_SYMBOLS {
        bits.put(Word(if place < 3 { 0 } else { 4 }, 3));
    }
    for &length in lengths.iter().chain(&DISTANCE_LENGTHS) {
        bits.put(highest_first(length, 4));
    }
    Code { symbols: canonical(&lengths), distance: Word(0, 1) }
}

fn limited_lengths(counts: &[u32; SYMBOLS]) -> [u32; SYMBOLS] {
    // Raising the rarest evens the tree out.
    let mut least = 1;
    loop {
        let lengths = lengths(&counts.map(|count| (4 * count).max(least)));
        if lengths.iter().all(|&length| length <= LONGEST_CODE) {
            return lengths;
        }
        least *= 4;
    }
}

/// Huffman's method with two queues: the leaves in order of weight, and the joins, which arise in that order.
fn lengths(weights: &[u32; SYMBOLS]) -> [u32; SYMBOLS] {
    const NODES: usize = 2 * SYMBOLS - 1;
    let mut leaves: [(u32, u16); SYMBOLS] = std::array::from_fn(|symbol| (weights[symbol], symbol as u16));
    leaves.sort_unstable_by_key(|leaf| leaf.0);
    let mut weights: [u32; NODES] = std::array::from_fn(|node| leaves.get(node).map_or(0, |leaf| leaf.0));
    let (mut parents, mut leaf, mut join) = ([0; NODES], 0, SYMBOLS);
    for parent in SYMBOLS..NODES {
        for _ in 0..2 {
            let takes_leaf = leaf < SYMBOLS && (join == parent || weights[leaf] <= weights[join]);
            let next = if takes_leaf { &mut leaf } else { &mut join };
            weights[parent] += weights[*next];
            parents[*next] = parent;
            *next += 1;
        }
    }
    let mut depths = [0; NODES];
    for node in (0..NODES - 1).rev() {
        depths[node] = depths[parents[node]] + 1;
    }
    let mut lengths = [0; SYMBOLS];
    for ((_, symbol), depth) in leaves.into_iter().zip(depths) {
        lengths[usize::from(symbol)] = depth;
    }
    lengths
}

/// Codes count up by length, and within a length by symbol. No length is zero.
fn canonical(lengths: &[u32]) -> [Word; SYMBOLS] {
    let mut counts = [0; LONGEST_CODE as usize + 1];
    for &length in lengths {
        counts[length as usize] += 1;
    }
    let mut next = [0; LONGEST_CODE as usize + 1];
    for length in 1..next.len() {
        next[length] = 2 * (next[length - 1] + counts[length - 1]);
    }
    std::array::from_fn(|symbol| {
        let code = &mut next[lengths[symbol] as usize];
        *code += 1;
        highest_first(*code - 1, lengths[symbol])
    })
}

fn highest_first(code: u32, length: u32) -> Word {
    Word((code.reverse_bits() >> (u32::BITS - length)).into(), length)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_code_is_complete_and_short_however_uneven_the_counts() {
        let doubling = std::array::from_fn(|symbol| if symbol < 26 { 1 << symbol } else { 0 });
        for counts in [[0; SYMBOLS], doubling] {
            let lengths = limited_lengths(&counts);
            assert_eq!(lengths.iter().map(|length| 1 << (LONGEST_CODE - length)).sum::<u32>(), 1 << LONGEST_CODE);
        }
        assert!(limited_lengths(&doubling)[25] <= 2);
    }
}
