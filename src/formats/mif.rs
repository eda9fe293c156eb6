//! MRtrix3's `.mif`, and the text header that it shares with `.tck`.

use std::io::{BufRead, Read};

use glam::{DAffine3, DMat3, DVec3};

use super::image::{Header, StoredImage};
use super::samples::{Encoding, SampleType};
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::error::{Error, Result, fail};
use crate::volume::Grid;

const MAX_HEADER_BYTES: u64 = 4 << 20;

/// Lines of `key: value`, up to `END`.
pub struct TextHeader {
    pub text: String,
    length: u64,
}

impl TextHeader {
    pub fn read(source: &mut impl BufRead) -> Result<Self> {
        let (mut bytes, mut source) = (Vec::new(), source.take(MAX_HEADER_BYTES));
        loop {
            let start = bytes.len();
            if !matches!(source.read_until(b'\n', &mut bytes), Ok(1..)) {
                fail!("the file is truncated: its header has no END");
            }
            if bytes[start..].trim_ascii() == b"END" {
                return Ok(Self { text: String::from_utf8_lossy(&bytes).into_owned(), length: bytes.len() as u64 });
            }
        }
    }

    fn values(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.text
            .lines()
            .filter_map(|line| line.split_once(':'))
            .filter(move |pair| pair.0.trim() == key)
            .map(|pair| pair.1.trim())
    }

    /// The comma-separated numbers of every line with this key.
    fn numbers(&self, key: &'static str) -> Result<Vec<f64>> {
        let words = self.values(key).flat_map(|value| value.split(','));
        words
            .map(|word| {
                word.trim()
                    .parse()
                    .map_err(|_| Error::Failed(format!("the header's \"{key}\" is not a list of numbers")))
            })
            .collect()
    }

    pub fn encoding(&self) -> Result<Encoding> {
        let name = self.values("datatype").next().unwrap_or_default().to_ascii_lowercase();
        let sample = match name.trim_end_matches("le").trim_end_matches("be") {
            "bit" => SampleType::Bit,
            "uint8" => SampleType::U8,
            "int8" => SampleType::I8,
            "uint16" => SampleType::U16,
            "int16" => SampleType::I16,
            "uint32" => SampleType::U32,
            "int32" => SampleType::I32,
            "uint64" => SampleType::U64,
            "int64" => SampleType::I64,
            "float32" => SampleType::F32,
            "float64" => SampleType::F64,
            _ => fail!("its data type is missing or not supported"),
        };
        let unscaled = Encoding::unscaled(sample, name.ends_with("be"));
        Ok(if let [intercept, slope] = self.numbers("scaling")?[..] {
            Encoding { slope, intercept, ..unscaled }
        } else {
            unscaled
        })
    }

    /// The bytes between the end of the header and the data.
    fn gap(&self) -> Result<u64> {
        let offset = self.values("file").next().and_then(|value| value.strip_prefix('.')?.trim().parse::<u64>().ok());
        offset
            .and_then(|offset| offset.checked_sub(self.length))
            .ok_or_else(|| Error::failed("its data are not in the same file as its header"))
    }

    pub fn skip_to_data(&self, source: &mut impl Read) -> Result<()> {
        std::io::copy(&mut source.take(self.gap()?), &mut std::io::sink()).map(drop).map_err(Error::failed)
    }
}

pub fn read_header(source: &mut impl BufRead) -> Result<StoredImage> {
    let header = TextHeader::read(source)?;
    let (dims, voxel, transform) = (header.numbers("dim")?, header.numbers("vox")?, header.numbers("transform")?);
    let layout: Vec<&str> = header.values("layout").flat_map(|value| value.split(',')).map(str::trim).collect();
    if !(3..=4).contains(&dims.len())
        || layout.len() != dims.len()
        || voxel.len() < 3
        || transform.len() < 12
        || !dims.iter().all(|&size| size >= 1.0)
    {
        fail!("its header needs three or four axes, with dim, vox, layout and transform");
    }
    let dims: Vec<usize> = dims.iter().map(|&size| size as usize).collect();
    let rank = |axis: &usize| layout[*axis].trim_start_matches(['+', '-']).parse::<usize>().unwrap_or(*axis);
    let mut order: Vec<usize> = (0..dims.len()).collect();
    order.sort_by_key(rank);
    let (mut strides, mut stride) = ([0; 4], 1_isize);
    for axis in order {
        strides[axis] = if layout[axis].starts_with('-') { -stride } else { stride };
        stride = stride.saturating_mul(dims[axis].min(isize::MAX as usize) as isize);
    }
    let column = |i: usize| DVec3::new(transform[i], transform[4 + i], transform[8 + i]);
    let axes = DMat3::from_cols(column(0) * voxel[0], column(1) * voxel[1], column(2) * voxel[2]);
    Ok(StoredImage {
        header: Header {
            grid: Grid {
                dims: [dims[0], dims[1], dims[2]],
                world_from_voxel: DAffine3::from_mat3_translation(axes, column(3)),
            },
            frames: dims.get(3).copied().unwrap_or(1),
            format: "MRtrix3 image",
            symmetric_matrix: false,
            synthetic: header.text.contains(SYNTHETIC_NOTICE),
            convention: None,
            gradients: header
                .numbers("dw_scheme")?
                .as_chunks()
                .0
                .iter()
                .map(|row: &[f64; 4]| row.map(|value| value as f32))
                .collect(),
        },
        encoding: header.encoding()?,
        gap: header.gap()?,
        separate_data: false,
        strides: Some(strides),
    })
}
