//! NRRD, as 3D Slicer and ITK write it: images, diffusion scans and segmentations.

use std::collections::BTreeMap;
use std::io::{BufRead, Read};
use std::path::Path;

use glam::{DAffine3, DMat3, DVec3};

use super::AxisCodes;
use super::header::{Header, Packing, StoredImage, Strides};
use super::names::data_file_beside;
use super::samples::{Encoding, SampleType};
use crate::diffusion::SYNTHETIC_NOTICE;
use crate::error::{Error, Result, fail, plain_text};
use crate::volume::Grid;

const MAX_HEADER_BYTES: u64 = 4 << 20;

/// Lines of `field: value` and of `key:=value`, up to an empty one.
struct TextHeader {
    /// By their names in lower case and without spaces, since both spellings are allowed.
    fields: BTreeMap<String, String>,
    keys: BTreeMap<String, String>,
}

impl TextHeader {
    fn read(source: &mut impl BufRead) -> Result<Self> {
        let mut header = Self { fields: BTreeMap::new(), keys: BTreeMap::new() };
        for line in source.take(MAX_HEADER_BYTES).split(b'\n') {
            let line = line.map_err(|_| Error::failed("the file is truncated or damaged"))?;
            let line = String::from_utf8_lossy(line.trim_ascii());
            if line.is_empty() {
                break;
            }
            let Some((name, value)) = line.split_once(':').filter(|_| !line.starts_with('#')) else { continue };
            match value.strip_prefix('=') {
                Some(value) => header.keys.insert(name.to_owned(), value.trim().to_owned()),
                None => header.fields.insert(name.replace(' ', "").to_ascii_lowercase(), value.trim().to_owned()),
            };
        }
        Ok(header)
    }

    /// Empty if the field is absent.
    fn field(&self, name: &str) -> &str {
        self.fields.get(name).map_or("", String::as_str)
    }

    /// A list such as `none (1,0,0) (0, 1, 0)`.
    fn vectors(&self, name: &str) -> Result<Vec<Option<DVec3>>> {
        let text = self.field(name).replace(char::is_whitespace, "").replace("none", "(none)");
        let item = |item: &str| match item.trim_start_matches('(') {
            "none" | "nan,nan,nan" => Some(None),
            numbers => vector(numbers).map(Some),
        };
        let vectors = text.split_terminator(')').map(item).collect::<Option<_>>();
        vectors.ok_or_else(|| Error::failed("its NRRD header has directions or an origin that are not 3D vectors"))
    }

    fn encoding(&self) -> Result<Encoding> {
        let sample = match self.field("type").trim_end_matches("_t") {
            "signed char" | "int8" => SampleType::I8,
            "uchar" | "unsigned char" | "uint8" => SampleType::U8,
            "short" | "short int" | "signed short" | "signed short int" | "int16" => SampleType::I16,
            "ushort" | "unsigned short" | "unsigned short int" | "uint16" => SampleType::U16,
            "int" | "signed int" | "int32" => SampleType::I32,
            "uint" | "unsigned int" | "uint32" => SampleType::U32,
            "longlong" | "long long" | "long long int" | "signed long long" | "signed long long int" | "int64" => {
                SampleType::I64
            }
            "ulonglong" | "unsigned long long" | "unsigned long long int" | "uint64" => SampleType::U64,
            "float" => SampleType::F32,
            "double" => SampleType::F64,
            _ => fail!("its NRRD type is missing or not supported"),
        };
        Ok(Encoding::unscaled(sample, self.field("endian") == "big"))
    }

    /// `None` for a space that is not the patient's, such as the scanner's.
    fn world_from_space(&self) -> Option<DMat3> {
        let space = self.field("space");
        let initials: String = space.split('-').filter_map(|word| word.chars().next()).collect();
        let codes: AxisCodes = space.parse().or_else(|_| initials.parse()).ok()?;
        Some(codes.directions())
    }

    fn mm_per_unit(&self) -> f64 {
        match self.field("spaceunits").split('"').nth(1) {
            Some("m") => 1000.0,
            Some("cm") => 10.0,
            Some("um" | "µm" | "micron" | "microns") => 0.001,
            _ => 1.0,
        }
    }

    /// Rows of x, y and z in world axes, then b. The stated b is the longest vector's, and the rest go by their squares.
    fn gradients(&self, world_from_space: DMat3) -> Result<Vec<[f32; 4]>> {
        let Some(b) = self.keys.get("DWMRI_b-value").and_then(|b| b.parse::<f64>().ok()) else { return Ok(Vec::new()) };
        let stated = self.keys.iter().filter(|(key, _)| key.starts_with("DWMRI_gradient_"));
        let Some(vectors) = stated.map(|(_, numbers)| vector(numbers)).collect::<Option<Vec<_>>>() else {
            fail!("its NRRD header has a gradient that is not three numbers");
        };
        let space_from_gradient = match self.vectors("measurementframe")?[..] {
            [Some(x), Some(y), Some(z)] => DMat3::from_cols(x, y, z),
            _ => DMat3::IDENTITY,
        };
        let longest = vectors.iter().map(|vector| vector.length_squared()).fold(f64::MIN_POSITIVE, f64::max);
        let row = |vector: DVec3| {
            let direction = (world_from_space * space_from_gradient * vector).normalize_or_zero();
            direction.extend(b * (vector.length_squared() / longest)).as_vec4().to_array()
        };
        Ok(vectors.into_iter().map(row).collect())
    }

    fn segments(&self) -> usize {
        let numbers = self.keys.keys().filter_map(|key| key.strip_prefix("Segment")?.split_once('_')?.0.parse().ok());
        numbers.max().map_or(0, |last: usize| last.saturating_add(1))
    }
}

fn vector(text: &str) -> Option<DVec3> {
    let words = text.split([',', ' ', '\t']).filter(|word| !word.is_empty());
    let numbers = words.map(|word| word.parse().ok()).collect::<Option<Vec<f64>>>()?;
    <[f64; 3]>::try_from(numbers).ok().map(DVec3::from).filter(|vector| vector.is_finite())
}

/// Reads a header, which leaves `source` at any data that are attached to it.
pub fn read_header(source: &mut impl BufRead, path: &Path, warn: &mut dyn FnMut(&str)) -> Result<StoredImage> {
    let text = TextHeader::read(source)?;
    let size = |word: &str| word.parse().ok().filter(|&size| size > 0);
    let sizes: Vec<usize> = text.field("sizes").split_whitespace().map(size).collect::<Option<_>>().unwrap_or_default();
    let directions = text.vectors("spacedirections")?;
    let kinds: Vec<&str> = text.field("kinds").split_whitespace().collect();
    let is_spatial = |axis: &usize| match (directions.get(*axis), kinds.get(*axis)) {
        (Some(direction), _) => direction.is_some(),
        (None, Some(kind)) if sizes.len() > 3 => matches!(*kind, "domain" | "space"),
        _ => *axis < 3,
    };
    let (spatial, others): (Vec<usize>, Vec<usize>) = (0..sizes.len()).partition(is_spatial);
    let (Ok(spatial), ..=1) = (<[usize; 3]>::try_from(spatial), others.len()) else {
        fail!("its NRRD header needs the sizes of three axes in space, and of at most one other");
    };
    let listing = others.first().copied();
    let per_voxel = listing.map_or(1, |axis| sizes[axis]);

    let world_from_space = text.world_from_space().filter(|_| directions.len() == sizes.len());
    let spacings: Vec<f64> =
        text.field("spacings").split_whitespace().map(|word| word.parse().unwrap_or(1.0)).collect();
    let [x, y, z] = [0, 1, 2].map(|own| {
        let unturned = || DVec3::AXES[own] * spacings.get(spatial[own]).map_or(1.0, |spacing| spacing.abs());
        directions.get(spatial[own]).copied().flatten().unwrap_or_else(unturned)
    });
    let origin = text.vectors("spaceorigin")?.first().copied().flatten().unwrap_or_default();
    let turn = world_from_space.unwrap_or(DMat3::IDENTITY);
    let world_from_voxel = DAffine3::from_mat3(turn * text.mm_per_unit()) * DAffine3::from_cols(x, y, z, origin);

    let gradients = text.gradients(turn)?;
    let segments = text.segments();
    let kind = listing.and_then(|axis| kinds.get(axis)).copied().unwrap_or_default();
    // These lie in a frame of their own, which none of the conventions describes.
    let has_axes = kind.contains("matrix") || (per_voxel == 3 && kind != "list");
    if has_axes && gradients.is_empty() && segments == 0 {
        fail!("tensors, vectors and colours are not read from NRRD; save them as NIfTI");
    }
    if segments > 1 {
        warn(&format!("as a mask, it is all of its {segments} segments together"));
    }
    let frames = if segments > 0 { 1 } else { per_voxel };
    let step = |axis: usize| sizes[..axis].iter().fold(1_isize, |step, &size| step.saturating_mul(size as isize));
    let steps = [step(spatial[0]), step(spatial[1]), step(spatial[2]), listing.map_or(0, step)];
    let is_volume_after_volume = frames == per_voxel && (frames == 1 || listing == Some(3));
    let grid = Grid { dims: spatial.map(|axis| sizes[axis]), world_from_voxel };
    Header { frames: per_voxel, ..Header::volume(grid, "NRRD") }.check_limits()?;

    let packing = match text.field("encoding") {
        "raw" => Packing::AsHeader,
        "gz" | "gzip" => Packing::Gzip,
        other => fail!("its NRRD encoding, \"{}\", is not supported; save it as raw or gzip", plain_text(other)),
    };
    let data_file = match text.field("datafile") {
        "" => None,
        name if name.starts_with("LIST") || name.contains("%") && name.contains(' ') => {
            fail!("its data are spread over several files; save it as one NRRD")
        }
        name => Some(data_file_beside(path, name)?),
    };
    let encoding = text.encoding()?;
    let data_bytes = encoding.sample.bytes_for(grid.len() as u64 * per_voxel as u64);
    let gap = match (text.field("lineskip"), text.field("byteskip"), &data_file) {
        ("" | "0", "", _) => Some(0),
        // The data are the end of their file.
        ("" | "0", "-1", Some(file)) if packing == Packing::AsHeader => {
            file.metadata().ok().map(|found| found.len().saturating_sub(data_bytes))
        }
        ("" | "0", bytes, _) => bytes.parse().ok(),
        _ => None,
    };
    Ok(StoredImage {
        header: Header {
            is_oriented: world_from_space.is_some(),
            frames,
            synthetic: text.keys.values().chain(text.fields.values()).any(|value| value.contains(SYNTHETIC_NOTICE)),
            gradients,
            ..Header::volume(grid, "NRRD")
        },
        encoding,
        packing,
        gap: gap.ok_or_else(|| Error::failed("its NRRD line skip or byte skip is not supported"))?,
        data_file,
        strides: (!is_volume_after_volume).then_some(Strides { steps, per_voxel, merges_layers: segments > 0 }),
    })
}
