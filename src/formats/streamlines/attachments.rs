//! What a file holds beside its streamlines: groups, and values of points, streamlines or groups.

use crate::formats::samples::{Encoding, SampleType};

/// TRX's folders for the values of points and for those of streamlines.
pub const PER_POINT: &str = "dpv/";
/// The folder of a TRX that holds the values of whole streamlines.
pub const PER_STREAMLINE: &str = "dps/";

/// One array, as a TRX holds it. It stays right for as long as the streamlines and their points keep their order.
pub struct Attachment {
    /// Its path in the archive, such as `dpv/colour.3.uint8`.
    pub name: String,
    pub(super) bytes: Vec<u8>,
}

/// A named value of each point, or of each streamline.
pub struct Column {
    pub name: String,
    /// The numbers in one value.
    pub width: usize,
    pub numbers: Vec<f32>,
}

impl Column {
    /// The value of one point or streamline.
    pub fn row(&self, index: usize) -> &[f32] {
        &self.numbers[index * self.width..][..self.width]
    }

    /// Its path in one of a TRX's folders.
    pub fn path(&self, folder: &str) -> String {
        let name = self.name.replace(['.', '/', '\\'], "_");
        let width = if self.width == 1 { String::new() } else { format!(".{}", self.width) };
        format!("{folder}{name}{width}.float32")
    }

    /// As a TRX holds it in `folder`: little-endian floats.
    pub fn into_attachment(self, folder: &str) -> Attachment {
        Attachment { name: self.path(folder), bytes: self.numbers.into_iter().flat_map(f32::to_le_bytes).collect() }
    }
}

impl Attachment {
    /// `None` unless it lies in this folder, and has so many rows of numbers.
    pub(super) fn column(&self, folder: &str, rows: usize) -> Option<Column> {
        let (stem, kind) = self.name.strip_prefix(folder)?.rsplit_once('.')?;
        let (name, width) = stem.split_once('.').unwrap_or((stem, "1"));
        let width: usize = width.parse::<u16>().ok().filter(|&width| width > 0)?.into();
        let sample = sample_named(kind)?;
        if sample.bytes_for((rows * width) as u64) != self.bytes.len() as u64 {
            return None;
        }
        let numbers = Encoding::unscaled(sample, false).read(&mut &self.bytes[..], rows * width).ok()?;
        Some(Column { name: name.to_owned(), width, numbers })
    }
}

/// The type that ends the name of a TRX's array.
pub fn sample_named(kind: &str) -> Option<SampleType> {
    Some(match kind {
        "int8" => SampleType::I8,
        "uint8" | "bit" => SampleType::U8,
        "int16" => SampleType::I16,
        "uint16" => SampleType::U16,
        "int32" => SampleType::I32,
        "uint32" => SampleType::U32,
        "int64" => SampleType::I64,
        "uint64" => SampleType::U64,
        "float16" => SampleType::F16,
        "float32" => SampleType::F32,
        "float64" => SampleType::F64,
        _ => return None,
    })
}
