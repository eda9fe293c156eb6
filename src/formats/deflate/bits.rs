//! Deflate's bit stream, and its symbols.

pub const END_OF_BLOCK: usize = 256;
/// The bytes, the end of a block, and the lengths of repeats.
pub const SYMBOLS: usize = 286;
const LONGEST_REPEAT: usize = 258;
const SHORTEST_REPEAT: usize = 3;

/// Bits in the order in which they are written, lowest first, and their number.
#[derive(Clone, Copy, Default)]
pub struct Word(pub u64, pub u32);

impl Word {
    #[inline(always)]
    pub fn then(self, next: Self) -> Self {
        Self(self.0 | next.0 << self.1, self.1 + next.1)
    }
}

/// How a block writes each symbol, and the one distance that is used, which is 1.
pub struct Code {
    pub symbols: [Word; SYMBOLS],
    pub distance: Word,
}

#[derive(Default)]
pub struct Bits {
    /// Room, of which the first `length` are written. It is kept for the next stream, so that it is cleared only once.
    bytes: Vec<u8>,
    length: usize,
    /// What does not fill a byte yet.
    pending: Word,
}

impl Bits {
    #[inline(always)]
    fn make_room(&mut self, more: usize) {
        if self.bytes.len() < self.length + more {
            self.bytes.resize(2 * (self.length + more), 0);
        }
    }

    fn put_bytes(&mut self, bytes: &[u8]) {
        self.make_room(bytes.len());
        self.bytes[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }

    /// Up to 56 bits.
    #[inline(always)]
    pub fn put(&mut self, word: Word) {
        self.put_all(std::iter::once(word));
    }

    #[inline(always)]
    pub fn put_all(&mut self, words: impl ExactSizeIterator<Item = Word>) {
        self.make_room(size_of::<u64>() * words.len());
        let (bytes, mut length, mut pending) = (&mut self.bytes[..], self.length, self.pending);
        for word in words {
            let Word(value, bits) = pending.then(word);
            // Copying all eight bytes, whole or not, needs no loop.
            bytes[length..][..size_of::<u64>()].copy_from_slice(&value.to_le_bytes());
            length += bits as usize / 8;
            pending = Word(value >> (bits & !7), bits % 8);
        }
        (self.length, self.pending) = (length, pending);
    }

    /// At least one block that holds bytes as they are. Only this kind ends on a byte boundary.
    pub fn stored(&mut self, mut plain: &[u8]) {
        loop {
            let length = u16::try_from(plain.len()).unwrap_or(u16::MAX);
            self.put(Word(0b000, 3));
            self.put(Word(0, (8 - self.pending.1) % 8));
            self.put_bytes([length, !length].map(u16::to_le_bytes).as_flattened());
            self.put_bytes(&plain[..length.into()]);
            plain = &plain[length.into()..];
            if plain.is_empty() {
                return;
            }
        }
    }

    /// A zero, and then repeats of the byte before.
    pub fn zeros(&mut self, count: usize, code: &Code) {
        self.put(code.symbols[0]);
        let mut left = count - 1;
        while left >= SHORTEST_REPEAT {
            let length = left.min(LONGEST_REPEAT);
            let (symbol, extra) = repeat_symbol(length);
            self.put(code.symbols[symbol].then(extra).then(code.distance));
            left -= length;
        }
        for _ in 0..left {
            self.put(code.symbols[0]);
        }
    }

    /// Ends with the last of some bytes, as they are, and starts anew.
    pub fn finish(&mut self, plain: &[u8]) -> Vec<u8> {
        self.stored(plain);
        self.bytes[..std::mem::take(&mut self.length)].to_vec()
    }
}

/// With its extra bits.
fn repeat_symbol(length: usize) -> (usize, Word) {
    if length == LONGEST_REPEAT {
        return (SYMBOLS - 1, Word::default());
    }
    // Each doubling of the length has four symbols, and one more extra bit.
    let excess = length - SHORTEST_REPEAT;
    let extra_bits = excess.max(4).ilog2() - 2;
    let symbol = END_OF_BLOCK + 1 + 4 * extra_bits as usize + (excess >> extra_bits);
    (symbol, Word(excess as u64 & ((1 << extra_bits) - 1), extra_bits))
}
