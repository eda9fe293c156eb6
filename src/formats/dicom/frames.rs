//! The slices that one file holds: where each lies, and what kind of image it is part of.

use std::path::Path;
use std::sync::Arc;

use dicom_core::Tag;
use dicom_dictionary_std::tags;
use glam::DVec3;

use super::data_set::DataSet;
use super::vendors::{Maker, Mosaic, Weighting, philips_scale, standard_weighting, vector};

const MAX_FRAMES: usize = 100_000;
/// The words of an image type that mark a map which the scanner computed from a diffusion scan.
const COMPUTED_MAPS: [&str; 10] =
    ["ADC", "EADC", "EXP", "FA", "COLFA", "TRACEW", "ISOTROPIC", "TENSOR_B0", "CALC_BVALUE", "DIFFUSION_ANISO"];

/// One slice. Positions and directions are DICOM's own: x left, y back, z up.
#[derive(Clone, Debug)]
pub struct Frame {
    pub file: Arc<Path>,
    /// The file's SOP instance UID, which a copy of it shares.
    pub identity: Arc<str>,
    /// Which of the file's images it is, or lies in.
    pub index: usize,
    /// Its first column and row there.
    pub corner: [usize; 2],
    /// Columns, then rows.
    pub size: [usize; 2],
    /// `None` for an image with no place.
    pub place: Option<Place>,
    pub slope: f64,
    pub intercept: f64,
    pub instance: Option<i64>,
    /// The acquisition's number, and the position in time.
    pub moment: [i64; 2],
    pub kind: Kind,
    pub weighting: Option<Weighting>,
}

/// Where a slice lies, in millimetres.
#[derive(Clone, Copy, Debug)]
pub struct Place {
    /// The first pixel's centre.
    pub origin: DVec3,
    /// The steps to the next column and to the next row.
    pub steps: [DVec3; 2],
}

/// What sets apart the images that one series may hold of one place. The least is the one that is wanted most.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Kind {
    pub is_computed_map: bool,
    pub component: Component,
    pub is_derived: bool,
    pub echo_time_us: i64,
    pub echo: i64,
    /// The rest of the image type, which tells water from fat, or filtered from plain.
    pub flavour: String,
}

/// Which part of the complex signal an image shows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Component {
    #[default]
    Magnitude,
    Real,
    Imaginary,
    Phase,
}

/// Where a frame's values are looked for: its own functional groups, the shared ones, and the top of the file.
pub struct Levels<'a> {
    own: &'a DataSet<'a>,
    shared: &'a DataSet<'a>,
    top: &'a DataSet<'a>,
}

impl<'a> Levels<'a> {
    /// Calls `look` with the levels of a file's first frame.
    pub fn of_first_frame<T>(top: &DataSet, look: impl FnOnce(&Levels) -> T) -> T {
        let [own, shared] = [tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE, tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE]
            .map(|tag| top.items(tag).next().unwrap_or_default());
        look(&Levels { own: &own, shared: &shared, top })
    }

    fn find<T>(&self, group: Tag, look: impl Fn(&DataSet) -> Option<T>) -> Option<T> {
        // An archive that splits an enhanced file into classic ones may leave a frame's groups at the top of each.
        let mut items = [self.own, self.shared, self.top].into_iter().flat_map(|level| level.items(group));
        items.find_map(|item| look(&item)).or_else(|| look(self.top))
    }

    fn numbers(&self, group: Tag, tag: Tag) -> Vec<f64> {
        self.find(group, |set| Some(set.numbers(tag)).filter(|numbers| !numbers.is_empty())).unwrap_or_default()
    }

    /// From the first level that has it. `group` is the functional group that would hold `tag`.
    pub fn number(&self, group: Tag, tag: Tag) -> Option<f64> {
        self.find(group, |set| set.number(tag))
    }

    /// From the first level where it is not empty; empty if there is none.
    pub fn text(&self, group: Tag, tag: Tag) -> String {
        self.find(group, |set| Some(set.text(tag)).filter(|text| !text.is_empty())).unwrap_or_default()
    }

    /// The frame's effective echo time, or else the file's.
    pub fn echo_time_ms(&self) -> Option<f64> {
        self.number(tags::MR_ECHO_SEQUENCE, tags::EFFECTIVE_ECHO_TIME).or_else(|| self.top.number(tags::ECHO_TIME))
    }

    /// The steps to the next column and row.
    fn steps(&self) -> Option<[DVec3; 2]> {
        let orientation = self.numbers(tags::PLANE_ORIENTATION_SEQUENCE, tags::IMAGE_ORIENTATION_PATIENT);
        let (across, down) = orientation.split_at_checked(3)?;
        let [between_rows, between_columns] = self.numbers(tags::PIXEL_MEASURES_SEQUENCE, tags::PIXEL_SPACING)[..]
        else {
            return None;
        };
        Some([vector(across)? * between_columns, vector(down)? * between_rows])
    }

    fn kind(&self, maker: Maker) -> Kind {
        let group = tags::MR_IMAGE_FRAME_TYPE_SEQUENCE;
        let mut image_type = self.text(group, tags::FRAME_TYPE);
        if image_type.is_empty() {
            image_type = self.top.text(tags::IMAGE_TYPE);
        }
        let stated = self.text(group, tags::COMPLEX_IMAGE_COMPONENT);
        let words: Vec<&str> = image_type.split('\\').map(str::trim).collect();
        let has = |names: &[&str]| words.iter().chain([&stated.as_str()]).any(|word| names.contains(word));
        let ge_code = self.top.numbers_as(self.top.private(0x43, "GEMS_PARM_01", 0x2f), dicom_core::VR::SS);
        let ge_code = ge_code.first().filter(|_| maker == Maker::Ge).map(|&code| code as i32);
        let component = match ge_code {
            _ if has(&["P", "PHASE", "PHASE MAP"]) => Component::Phase,
            _ if has(&["R", "REAL"]) => Component::Real,
            _ if has(&["I", "IMAGINARY"]) => Component::Imaginary,
            Some(1) => Component::Phase,
            Some(2) => Component::Real,
            Some(3) => Component::Imaginary,
            _ => Component::Magnitude,
        };
        Kind {
            is_computed_map: has(&COMPUTED_MAPS),
            component,
            is_derived: words[0] == "DERIVED",
            echo_time_us: (1000.0 * self.echo_time_ms().unwrap_or(0.0)).round() as i64,
            echo: self.top.number(tags::ECHO_NUMBERS).unwrap_or(0.0) as i64,
            flavour: words[1..].join(" "),
        }
    }

    fn weighting(&self, maker: Maker, steps: Option<[DVec3; 2]>) -> Option<Weighting> {
        let private = maker.weighting(self.top, steps?.map(DVec3::normalize_or_zero));
        let standard = self.find(tags::MR_DIFFUSION_SEQUENCE, standard_weighting);
        // An enhanced file's private elements speak for no one frame.
        let is_enhanced = self.own.tags().next().is_some();
        let choices = match maker {
            _ if is_enhanced => [standard, None],
            Maker::Canon => [standard, private],
            _ => [private, standard],
        };
        choices.into_iter().flatten().find(Weighting::has_direction).or(choices[0]).or(choices[1])
    }

    fn frame(&self, file: &Arc<Path>, identity: &Arc<str>, maker: Maker, index: usize, size: [usize; 2]) -> Frame {
        let top = self.top;
        let steps = self.steps();
        let origin = vector(&self.numbers(tags::PLANE_POSITION_SEQUENCE, tags::IMAGE_POSITION_PATIENT));
        let rescale = |tag| self.number(tags::PIXEL_VALUE_TRANSFORMATION_SEQUENCE, tag);
        let slope = rescale(tags::RESCALE_SLOPE).filter(|slope| slope.is_normal()).unwrap_or(1.0);
        let scale = (maker == Maker::Philips).then(|| philips_scale(self.own).or_else(|| philips_scale(top))).flatten();
        let divisor = scale.map_or(1.0, |scale| scale * slope);
        let time = self.number(tags::FRAME_CONTENT_SEQUENCE, tags::TEMPORAL_POSITION_INDEX);
        let moment = [top.number(tags::ACQUISITION_NUMBER), time.or(top.number(tags::TEMPORAL_POSITION_IDENTIFIER))];
        let mut kind = self.kind(maker);
        let weighting = self.weighting(maker, steps);
        kind.is_computed_map |= weighting.is_some_and(|weighting| weighting.is_isotropic && weighting.b > 0.0);
        Frame {
            file: file.clone(),
            identity: identity.clone(),
            index,
            corner: [0; 2],
            size,
            place: origin.zip(steps).map(|(origin, steps)| Place { origin, steps }),
            slope: slope / divisor,
            intercept: rescale(tags::RESCALE_INTERCEPT).unwrap_or(0.0) / divisor,
            instance: top.number(tags::INSTANCE_NUMBER).map(|number| number as i64),
            moment: moment.map(|number| number.unwrap_or(0.0) as i64),
            kind,
            weighting,
        }
    }
}

impl Weighting {
    /// Whether both its b-value and its direction are other than zero.
    pub fn has_direction(&self) -> bool {
        self.b > 0.0 && self.direction != DVec3::ZERO
    }
}

/// The slices of a file; none if it holds no image.
pub fn frames_of(path: &Path, top: &DataSet) -> Vec<Frame> {
    let side = |tag| top.number(tag).filter(|side| (1.0..=65535.0).contains(side)).map(|side| side as usize);
    let (Some(columns), Some(rows), true) = (side(tags::COLUMNS), side(tags::ROWS), top.reaches_pixels) else {
        return Vec::new();
    };
    let file = Arc::from(path);
    let identity = Arc::from(top.text(tags::SOP_INSTANCE_UID));
    let maker = Maker::of(top);
    let shared = top.items(tags::SHARED_FUNCTIONAL_GROUPS_SEQUENCE).next().unwrap_or_default();
    let levels_frame = |index, own: &DataSet| {
        Levels { own, shared: &shared, top }.frame(&file, &identity, maker, index, [columns, rows])
    };
    let count = top.number(tags::NUMBER_OF_FRAMES).map_or(1, |count| count.max(1.0) as usize);
    let per_frame = top.items(tags::PER_FRAME_FUNCTIONAL_GROUPS_SEQUENCE).take(count.min(MAX_FRAMES));
    let frames: Vec<Frame> = per_frame.enumerate().map(|(index, own)| levels_frame(index, &own)).collect();
    if frames.len() == count {
        return frames;
    }
    let whole = levels_frame(0, &DataSet::default());
    let image_type = top.text(tags::IMAGE_TYPE);
    let steps = Levels::of_first_frame(top, |levels| levels.steps());
    let mosaic = match steps {
        _ if count > 1 => None,
        Some(steps) if image_type.contains("MOSAIC") => Mosaic::of_siemens(top, whole.size, steps),
        Some(_) if image_type.contains("VFRAME") => Mosaic::of_uih(top),
        _ => return vec![whole],
    };
    match mosaic.zip(steps) {
        Some((mosaic, steps)) if columns >= mosaic.tiles[0] && rows >= mosaic.tiles[1] => tiles(&whole, &mosaic, steps),
        _ => vec![Frame { place: None, ..whole }],
    }
}

fn tiles(whole: &Frame, mosaic: &Mosaic, steps: [DVec3; 2]) -> Vec<Frame> {
    let size = [0, 1].map(|axis| whole.size[axis] / mosaic.tiles[axis]);
    let tile = |(index, &origin): (usize, &DVec3)| Frame {
        corner: [index % mosaic.tiles[0] * size[0], index / mosaic.tiles[0] * size[1]],
        size,
        place: Some(Place { origin, steps }),
        ..whole.clone()
    };
    mosaic.positions.iter().enumerate().map(tile).collect()
}
