//! What makers keep in private elements: diffusion weighting, the tiles of a mosaic, and scaling.
//!
//! The tags and their axes are those that dcm2niix documents, and `tests/reference` holds us to its results.

use dicom_core::{Tag, VR};
use dicom_dictionary_std::tags;
use glam::{DMat3, DVec3};

use super::data_set::{DataSet, trimmed};

const SIEMENS_MR: &str = "SIEMENS MR HEADER";
const PHILIPS_IMAGING: &str = "Philips Imaging DD 001";
const PHILIPS_MR: &str = "Philips MR Imaging DD 001";
const PHILIPS_MR_5: &str = "Philips MR Imaging DD 005";
const UIH_IMAGE: &str = "Image Private Header";
/// Some GE software adds this to every b-value.
const GE_B_OFFSET: f64 = 1e9;
const MAX_TILES: f64 = 2048.0;

/// Who made the scanner.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Maker {
    Siemens,
    Philips,
    Ge,
    Uih,
    /// Or Toshiba, as it was.
    Canon,
    Other,
}

/// One slice's diffusion weighting.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Weighting {
    pub b: f64,
    /// In the patient's axes. Zero where the file gives none; shorter than 1 where GE's stands for a lower shell.
    pub direction: DVec3,
    /// Philips numbers its b-values and directions, which tells repeats apart where image numbers are shuffled.
    pub numbers: [Option<f64>; 2],
    /// Whether the file calls this a mean over directions.
    pub is_isotropic: bool,
    /// Whether the file leaves the sign of an axis in doubt.
    pub may_be_flipped: bool,
}

/// Slices that are stored side by side as one image.
pub struct Mosaic {
    /// Tiles across and down.
    pub tiles: [usize; 2],
    /// The centre of each slice's first pixel.
    pub positions: Vec<DVec3>,
}

impl Maker {
    /// By the manufacturer's name, or else by the creators of its private elements.
    pub fn of(set: &DataSet) -> Self {
        let creators = [Tag(0x19, 0x10), Tag(0x29, 0x10), Tag(0x2001, 0x10)];
        let named = |tag| {
            let name = set.text(tag).to_uppercase();
            let starts = [
                ("SIEMENS", Self::Siemens),
                ("PHILIPS", Self::Philips),
                ("GE", Self::Ge),
                ("UIH", Self::Uih),
                ("CANON", Self::Canon),
                ("TOSHIBA", Self::Canon),
            ];
            starts.into_iter().find(|(start, _)| name.starts_with(start)).map(|(_, maker)| maker)
        };
        [tags::MANUFACTURER].into_iter().chain(creators).find_map(named).unwrap_or(Self::Other)
    }

    /// The weighting in a classic file's private elements. `axes` are the unit steps along a row and down a column.
    pub fn weighting(self, set: &DataSet, axes: [DVec3; 2]) -> Option<Weighting> {
        match self {
            Self::Siemens => siemens_weighting(set),
            Self::Philips => philips_weighting(set),
            Self::Ge => ge_weighting(set, axes),
            Self::Uih => {
                let numbers = |element| set.numbers_as(set.private(0x65, UIH_IMAGE, element), VR::FD);
                let patient_from_image = DMat3::from_cols(axes[0], axes[1], axes[0].cross(axes[1]));
                let direction = (patient_from_image * vector(&numbers(0x37)).unwrap_or_default()).normalize_or_zero();
                Some(Weighting { b: *numbers(0x09).first()?, direction, ..Weighting::default() })
            }
            Self::Canon => canon_weighting(set, axes),
            Self::Other => None,
        }
    }
}

/// `None` unless there are exactly three numbers.
pub fn vector(numbers: &[f64]) -> Option<DVec3> {
    <[f64; 3]>::try_from(numbers).ok().map(DVec3::from)
}

/// The weighting in the standard elements: of a classic file, or of an enhanced one's MR Diffusion group.
pub fn standard_weighting(set: &DataSet) -> Option<Weighting> {
    let given = |set: &DataSet| vector(&set.numbers(tags::DIFFUSION_GRADIENT_ORIENTATION));
    let from_matrix = |matrix: DataSet| {
        let entries = (0x9602..=0x9607).map(|element| matrix.number(Tag(0x18, element)));
        main_axis(&entries.collect::<Option<Vec<_>>>()?)
    };
    let direction = given(set)
        .or_else(|| set.items(tags::DIFFUSION_GRADIENT_DIRECTION_SEQUENCE).find_map(|item| given(&item)))
        .or_else(|| set.items(tags::DIFFUSION_B_MATRIX_SEQUENCE).find_map(from_matrix));
    Some(Weighting {
        b: set.number(tags::DIFFUSION_B_VALUE)?,
        direction: direction.unwrap_or_default().normalize_or_zero(),
        is_isotropic: set.text(tags::DIFFUSION_DIRECTIONALITY) == "ISOTROPIC",
        ..Weighting::default()
    })
}

/// The direction of a b-matrix, given as xx, xy, xz, yy, yz, zz. Its sign is lost, and does not matter to a fit.
fn main_axis(entries: &[f64]) -> Option<DVec3> {
    let &[xx, xy, xz, yy, yz, zz] = entries else { return None };
    let matrix = DMat3::from_cols_array(&[xx, xy, xz, xy, yy, yz, xz, yz, zz]);
    // The matrix is nearly of rank one, so a few steps of the power method settle it.
    let start = matrix.col(DVec3::new(xx, yy, zz).max_position());
    (0..8).try_fold(start, |axis, _| (matrix * axis).try_normalize())
}

fn siemens_weighting(set: &DataSet) -> Option<Weighting> {
    let numbers = |element, vr, name| match set.numbers_as(set.private(0x19, SIEMENS_MR, element), vr) {
        found if found.is_empty() => csa_numbers(set, name),
        found => found,
    };
    let b = *numbers(0x0c, VR::IS, "B_value").first()?;
    let direction = vector(&numbers(0x0e, VR::FD, "DiffusionGradientDirection"))
        .or_else(|| main_axis(&numbers(0x27, VR::FD, "B_matrix")))
        // Older software marks "no direction" with components of -1.0001.
        .filter(|direction| direction.max_element() >= -1.0);
    Some(Weighting {
        b,
        direction: direction.unwrap_or_default().normalize_or_zero(),
        is_isotropic: set.text(set.private(0x19, SIEMENS_MR, 0x0d)) == "ISOTROPIC",
        ..Weighting::default()
    })
}

fn philips_weighting(set: &DataSet) -> Option<Weighting> {
    let number =
        |group, creator, element, vr| set.numbers_as(set.private(group, creator, element), vr).first().copied();
    let direction = [0xb0, 0xb1, 0xb2].map(|element| number(0x2005, PHILIPS_MR, element, VR::FL).unwrap_or(0.0));
    let private = number(0x2001, PHILIPS_IMAGING, 0x03, VR::FL).map(|b| Weighting {
        b,
        direction: DVec3::from(direction).normalize_or_zero(),
        ..Weighting::default()
    });
    let weighting = standard_weighting(set).filter(|standard| standard.direction != DVec3::ZERO).or(private)?;
    Some(Weighting { numbers: [0x12, 0x13].map(|element| number(0x2005, PHILIPS_MR_5, element, VR::IS)), ..weighting })
}

/// GE gives directions along its frequency, phase and slice axes, whose signs depend on the plane.
fn ge_weighting(set: &DataSet, [across, down]: [DVec3; 2]) -> Option<Weighting> {
    let component = |element| set.numbers_as(set.private(0x19, "GEMS_ACQU_01", element), VR::DS).first().copied();
    let private_b = set.numbers_as(set.private(0x43, "GEMS_PARM_01", 0x39), VR::IS).first().map(|b| b % GE_B_OFFSET);
    let b = private_b.or_else(|| set.number(tags::DIFFUSION_B_VALUE))?;
    let [frequency, phase, slice] = [0xbb, 0xbc, 0xbd].map(|element| component(element).unwrap_or(0.0));
    let logical = match set.text(tags::IN_PLANE_PHASE_ENCODING_DIRECTION).as_str() {
        "ROW" => DVec3::new(phase, -frequency, slice),
        _ => DVec3::new(frequency, phase, slice),
    };
    let normal = across.cross(down);
    let signs = match normal.abs().max_position() {
        0 => DVec3::new(1.0, 1.0, -1.0),
        1 => DVec3::new(-1.0, 1.0, 1.0),
        _ => DVec3::new(-1.0, -1.0, 1.0),
    };
    Some(Weighting { b, direction: DMat3::from_cols(across, down, normal) * (signs * logical), ..Weighting::default() })
}

/// Some of Canon's classic files have only a comment, such as `b=1500(0.445,0.000,0.895)`, in the image's axes. Its signs
/// also depend on the polarity of phase encoding, which is not recorded, so only the fibres' coherence can confirm them.
fn canon_weighting(set: &DataSet, [across, down]: [DVec3; 2]) -> Option<Weighting> {
    let comment = set.text(tags::IMAGE_COMMENTS);
    let (b, rest) = comment.split_once("b=")?.1.split_once('(')?;
    let number = |word: &str| word.trim().parse().ok().filter(|number: &f64| number.is_finite());
    let stated = vector(&rest.split_once(')')?.0.split(',').map(number).collect::<Option<Vec<_>>>()?)?;
    let direction = stated.y * across + stated.x * down - stated.z * across.cross(down);
    let b = set.number(tags::DIFFUSION_B_VALUE).or_else(|| number(b))?;
    Some(Weighting { b, direction: direction.normalize_or_zero(), may_be_flipped: true, ..Weighting::default() })
}

/// The number of slices that Philips says a series has.
pub fn philips_slice_count(set: &DataSet) -> Option<usize> {
    set.numbers_as(set.private(0x2001, PHILIPS_IMAGING, 0x18), VR::SL).first().map(|&count| count as usize)
}

/// The factor by which Philips scaled an image's stored values. It may differ between the volumes of one series.
pub fn philips_scale(set: &DataSet) -> Option<f64> {
    let own = |set: &DataSet| set.numbers_as(set.private(0x2005, PHILIPS_MR, 0x0e), VR::FL).first().copied();
    let nested = || set.items(set.private(0x2005, PHILIPS_MR_5, 0x0f)).find_map(|item| own(&item));
    own(set).or_else(nested).filter(|scale| scale.is_normal())
}

impl Mosaic {
    /// `size` is the whole image's, and `across` and `down` are the steps between its pixels.
    pub fn of_siemens(set: &DataSet, size: [usize; 2], [across, down]: [DVec3; 2]) -> Option<Self> {
        let counts = set.numbers_as(set.private(0x19, SIEMENS_MR, 0x0a), VR::US);
        let count = counts.into_iter().chain(csa_numbers(set, "NumberOfImagesInMosaic")).next()?;
        let side = (1.0..=MAX_TILES).contains(&count).then(|| count.sqrt().ceil() as usize)?;
        // The stated position is that of one slice as large as the whole mosaic, with the first slice's centre.
        let [left, top] = size.map(|pixels| (pixels - pixels / side) as f64 / 2.0);
        let first = vector(&set.numbers(tags::IMAGE_POSITION_PATIENT))? + left * across + top * down;
        let normal = across.cross(down).try_normalize()?;
        let is_reversed = vector(&csa_numbers(set, "SliceNormalVector")).is_some_and(|stated| stated.dot(normal) < 0.0);
        let gap = set.number(tags::SPACING_BETWEEN_SLICES).or_else(|| set.number(tags::SLICE_THICKNESS))?.abs();
        let step = normal * if is_reversed { -gap } else { gap };
        Some(Self { tiles: [side; 2], positions: (0..count as usize).map(|i| first + i as f64 * step).collect() })
    }

    /// From UIH's private sequence of slices. `None` if there is none, or a slice has no position.
    pub fn of_uih(set: &DataSet) -> Option<Self> {
        let slices = set.items(set.private(0x65, UIH_IMAGE, 0x51)).take(MAX_TILES as usize);
        let positions: Vec<DVec3> =
            slices.map(|slice| vector(&slice.numbers(tags::IMAGE_POSITION_PATIENT))).collect::<Option<_>>()?;
        let across = (positions.len() as f64).sqrt().ceil() as usize;
        (across > 0).then(|| Self { tiles: [across, positions.len().div_ceil(across)], positions })
    }
}

fn csa_numbers(set: &DataSet, name: &str) -> Vec<f64> {
    let header = set.get(set.private(0x29, "SIEMENS CSA HEADER", 0x10));
    header.and_then(|header| csa_field(header.value, name)).unwrap_or_default()
}

/// One field of Siemens' CSA image header, a list of named fields that each hold some items of text.
fn csa_field(header: &[u8], wanted: &str) -> Option<Vec<f64>> {
    let word = |bytes: &[u8], at: usize| Some(u32::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize);
    let is_second_version = header.starts_with(b"SV10");
    let mut rest = header.get(if is_second_version { 16 } else { 8 }..)?;
    // The first version adds the first field's count of items to every length.
    let excess = if is_second_version { 0 } else { word(rest, 76)? };
    loop {
        let field = rest.split_off(..84)?;
        let is_wanted = field[..64].split(|&byte| byte == 0).next() == Some(wanted.as_bytes());
        let mut numbers = Vec::new();
        for _ in 0..word(field, 76)? {
            let item = rest.split_off(..16)?;
            let length = if is_second_version { word(item, 4)? } else { word(item, 0)?.saturating_sub(excess) };
            let text = rest.split_off(..length)?;
            rest = rest.get(length.next_multiple_of(4) - length..).unwrap_or_default();
            if is_wanted {
                numbers.extend(trimmed(text).parse::<f64>().ok().filter(|number| number.is_finite()));
            }
        }
        if is_wanted {
            return Some(numbers);
        }
    }
}
