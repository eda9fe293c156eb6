//! MRtrix3's `.mif` and `.mih`, and the text header that they share with `.tck`.

use std::io::{BufRead, Read};
use std::path::{Path, PathBuf};

use glam::{DAffine3, DVec3};

use super::header::{Header, Packing, StoredImage, Strides, phase_axis_named};
use super::names::data_file_beside;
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
    /// Reads through `END`, which may be missing only if the data are in another file.
    pub fn read(source: &mut impl BufRead) -> Result<Self> {
        let mut bytes = Vec::new();
        let mut source = source.take(MAX_HEADER_BYTES);
        loop {
            let start = bytes.len();
            let has_more = matches!(source.read_until(b'\n', &mut bytes), Ok(1..));
            if has_more && bytes[start..].trim_ascii() != b"END" {
                continue;
            }
            let header = Self { text: String::from_utf8_lossy(&bytes).into_owned(), length: bytes.len() as u64 };
            // A header with no data after it needs no END.
            if !has_more && header.data_place().is_none_or(|(name, _)| name == ".") {
                fail!("the file is truncated: its header has no END");
            }
            return Ok(header);
        }
    }

    fn values(&self, key: &'static str) -> impl Iterator<Item = &str> {
        self.text
            .lines()
            .filter_map(|line| line.split_once(':'))
            .filter(move |pair| pair.0.trim() == key)
            .map(|pair| pair.1.trim())
    }

    /// The comma-separated numbers of each line with this key.
    fn rows(&self, key: &'static str) -> Result<Vec<Vec<f64>>> {
        let row = |line: &str| line.split(',').map(|word| word.trim().parse().ok()).collect::<Option<Vec<f64>>>();
        let rows = self.values(key).map(row).collect::<Option<_>>();
        rows.ok_or_else(|| Error::Failed(format!("the header's \"{key}\" is not a list of numbers")))
    }

    fn numbers(&self, key: &'static str) -> Result<Vec<f64>> {
        Ok(self.rows(key)?.concat())
    }

    /// From `datatype` and `scaling`. Complex types are refused.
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

    /// The name of the file with the data, which is "." for the header's own, and where in it they start.
    fn data_place(&self) -> Option<(&str, u64)> {
        let value = self.values("file").next()?;
        let with_offset = value.rsplit_once(' ').and_then(|(name, offset)| Some((name.trim(), offset.parse().ok()?)));
        Some(with_offset.unwrap_or((value, 0)))
    }

    /// The bytes between the end of the header and the data.
    fn gap(&self) -> Result<u64> {
        let offset = self.data_place().filter(|(name, _)| *name == ".").map(|(_, offset)| offset);
        offset
            .and_then(|offset| offset.checked_sub(self.length))
            .ok_or_else(|| Error::failed("its data are not in the same file as its header"))
    }

    /// Passes over the bytes between the header and the data.
    pub fn skip_to_data(&self, source: &mut impl Read) -> Result<()> {
        std::io::copy(&mut source.take(self.gap()?), &mut std::io::sink()).map_err(Error::failed)?;
        Ok(())
    }

    /// The file beside `path` that holds the data, unless `path` does; and the bytes to pass over before them.
    fn data_file(&self, path: &Path) -> Result<(Option<PathBuf>, u64)> {
        match self.data_place() {
            Some((".", _)) | None => Ok((None, self.gap()?)),
            Some(_) if self.values("file").count() > 1 => {
                fail!("its data are spread over several files; join them with mrconvert")
            }
            Some((name, offset)) => Ok((Some(data_file_beside(path, name)?), offset)),
        }
    }

    /// The one axis along which the phase of every volume was encoded.
    fn phase_axis(&self) -> Option<usize> {
        let rows = self.rows("pe_scheme").unwrap_or_default();
        let mut axes = rows.iter().map(|row| row.iter().take(3).position(|&sign| sign != 0.0));
        let of_scheme = axes.next().flatten().filter(|&first| axes.all(|axis| axis == Some(first)));
        of_scheme.or_else(|| self.values("PhaseEncodingDirection").find_map(phase_axis_named))
    }
}

/// An image's header, with its strides. More than one long axis past the third is refused.
pub fn read_header(source: &mut impl BufRead, path: &Path) -> Result<StoredImage> {
    let text = TextHeader::read(source)?;
    let dims = text.numbers("dim")?;
    let voxel = text.numbers("vox")?;
    let transform = text.numbers("transform")?;
    let layout: Vec<&str> = text.values("layout").flat_map(|value| value.split(',')).map(str::trim).collect();
    if dims.len() < 3
        || dims[3..].iter().filter(|&&size| size > 1.0).count() > 1
        || layout.len() != dims.len()
        || voxel.len() < 3
        || (1..12).contains(&transform.len())
        || !dims.iter().all(|&size| size >= 1.0)
    {
        fail!("its header needs three or four axes, with dim, vox, layout and transform");
    }
    let dims: Vec<usize> = dims.iter().map(|&size| size as usize).collect();
    let frames = dims[3..].iter().copied().max().unwrap_or(1);
    let rank = |axis: &usize| layout[*axis].trim_start_matches(['+', '-']).parse::<usize>().unwrap_or(*axis);
    let mut order: Vec<usize> = (0..dims.len()).filter(|&axis| axis < 3 || dims[axis] > 1).collect();
    order.sort_by_key(rank);
    let mut steps = [0; 4];
    let mut step = 1_isize;
    for &axis in &order {
        steps[axis.min(3)] = if layout[axis].starts_with('-') { -step } else { step };
        step = step.saturating_mul(dims[axis].min(isize::MAX as usize) as isize);
    }
    order.retain(|&axis| axis < 3);

    let is_oriented = !transform.is_empty();
    let placement = if is_oriented {
        DAffine3::from_cols_array_2d(&std::array::from_fn(|column| [0, 4, 8].map(|row| transform[row + column])))
    } else {
        DAffine3::IDENTITY
    };
    let world_from_voxel = placement * DAffine3::from_scale(DVec3::from_slice(&voxel));
    let gradient = |row: &Vec<f64>| row.first_chunk::<4>().map(|row| row.map(|value| value as f32));
    let (data_file, gap) = text.data_file(path)?;
    Ok(StoredImage {
        header: Header {
            is_oriented,
            frames,
            synthetic: text.text.contains(SYNTHETIC_NOTICE),
            gradients: text.rows("dw_scheme")?.iter().filter_map(gradient).collect(),
            phase_axis: text.phase_axis(),
            stored_axes: [0, 1, 2].map(|stored| (order[stored], steps[order[stored]] < 0)),
            ..Header::volume(Grid { dims: [dims[0], dims[1], dims[2]], world_from_voxel }, "MRtrix3 image")
        },
        encoding: text.encoding()?,
        packing: Packing::AsHeader,
        gap,
        data_file,
        strides: Some(Strides { steps, per_voxel: frames, merges_layers: false }),
    })
}
