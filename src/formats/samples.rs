//! Stored numbers of any type, as `f32`.

use std::io::Read;

/// The type of one stored number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SampleType {
    /// Eight to a byte, highest first. Only a whole image can be read.
    Bit,
    U8,
    I8,
    U16,
    I16,
    U32,
    I32,
    U64,
    I64,
    F16,
    F32,
    F64,
}

/// How numbers are stored. A value is `slope` times the stored number, plus `intercept`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Encoding {
    pub sample: SampleType,
    pub big_endian: bool,
    pub slope: f64,
    pub intercept: f64,
}

impl SampleType {
    /// The bytes that hold `count` values.
    pub fn bytes_for(self, count: u64) -> u64 {
        if self == Self::Bit { count.div_ceil(8) } else { count * self.bytes() as u64 }
    }

    /// The size of one. A bit counts as a whole byte.
    pub fn bytes(self) -> usize {
        match self {
            Self::Bit | Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 | Self::F16 => 2,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::U64 | Self::I64 | Self::F64 => 8,
        }
    }
}

impl Encoding {
    /// With a slope of 1 and no intercept.
    pub fn unscaled(sample: SampleType, big_endian: bool) -> Self {
        Self { sample, big_endian, slope: 1.0, intercept: 0.0 }
    }

    /// Reads `count` values. Memory grows only as data arrive, whatever a header claimed.
    pub fn read(&self, source: &mut dyn Read, count: usize) -> std::io::Result<Vec<f32>> {
        const CHUNK: usize = 1 << 16;
        const TRUSTED: usize = 1 << 24;
        let mut values = Vec::with_capacity(count.min(TRUSTED));
        let mut buffer = vec![0; CHUNK.min(count) * self.sample.bytes()];
        while values.len() < count {
            let bytes = &mut buffer[..self.sample.bytes_for(CHUNK.min(count - values.len()) as u64) as usize];
            source.read_exact(bytes)?;
            self.decode(bytes, &mut values);
        }
        values.truncate(count);
        values.shrink_to_fit();
        Ok(values)
    }

    fn decode(&self, bytes: &[u8], values: &mut Vec<f32>) {
        macro_rules! decode_as {
            ($type:ty) => {
                values.extend(bytes.as_chunks().0.iter().map(|&raw| {
                    let stored =
                        if self.big_endian { <$type>::from_be_bytes(raw) } else { <$type>::from_le_bytes(raw) };
                    (stored as f64 * self.slope + self.intercept) as f32
                }))
            };
        }
        match self.sample {
            SampleType::Bit => {
                values.extend(bytes.iter().flat_map(|byte| (0..8).rev().map(move |bit| f32::from(byte >> bit & 1))))
            }
            SampleType::U8 => decode_as!(u8),
            SampleType::I8 => decode_as!(i8),
            SampleType::U16 => decode_as!(u16),
            SampleType::I16 => decode_as!(i16),
            SampleType::U32 => decode_as!(u32),
            SampleType::I32 => decode_as!(i32),
            SampleType::U64 => decode_as!(u64),
            SampleType::I64 => decode_as!(i64),
            SampleType::F16 => values.extend(bytes.as_chunks().0.iter().map(|&raw| {
                let stored =
                    if self.big_endian { half::f16::from_be_bytes(raw) } else { half::f16::from_le_bytes(raw) };
                (stored.to_f64() * self.slope + self.intercept) as f32
            })),
            SampleType::F32 => decode_as!(f32),
            SampleType::F64 => decode_as!(f64),
        }
    }
}
