//! Stacking a series' slices into a volume, or a diffusion series' into several.

use std::collections::BTreeSet;
use std::path::Path;

use glam::{DAffine3, DVec3};

use super::choice::is_same_name;
use super::file::damaged;
use super::frames::{Component, Frame, Kind, Place};
use super::pixels;
use super::series::Series;
use super::vendors::Weighting;
use crate::error::{Result, fail};
use crate::formats::header::{Header, MAX_FRAMES};
use crate::volume::Grid;

const RAS_FROM_DICOM: DVec3 = DVec3::new(-1.0, -1.0, 1.0);
/// Positions are written as text with few digits, so those of one slice in two volumes may differ by this much.
const SAME_PLACE_MM: f64 = 0.02;
/// How far a gap may be from the usual one, as a share of it.
const GAP_TOLERANCE: f64 = 0.1;

pub(super) const NO_DIRECTIONS: &str = "its diffusion images do not record their gradient directions. An anonymiser may \
    have removed them with the private elements, so export the raw scan again with those kept";

/// The slices of each volume in turn, lowest first.
pub struct Stack(Vec<Frame>);

type Placed = (Place, Frame);

impl Stack {
    /// Orders a series' slices and checks that they form whole volumes. If `named` is one of its files, that file's
    /// echo or component is taken.
    pub fn arrange(mut series: Series, named: &Path, warn: &mut dyn FnMut(&str)) -> Result<(Self, Header)> {
        refuse_other_modalities(&series)?;
        if let Some(file) = &series.damaged {
            return Err(damaged(file));
        }
        if series.strays > 0 {
            warn(&format!("{} damaged DICOM file(s) beside it were passed over, and may belong to it", series.strays));
        }
        // A mosaic loses its slices' places along with its directions.
        if series.is_diffusion && !series.has_directions() && series.frames.iter().all(|frame| frame.place.is_none()) {
            fail!("{NO_DIRECTIONS}");
        }
        let first_number = series.frames.iter().filter_map(|frame| frame.instance).min();
        keep_one_kind(&mut series, named, warn);
        let placed = in_one_plane(series.frames, warn)?;
        let steps = placed[0].0.steps;
        let size = placed[0].1.size;
        let normal = steps[0].cross(steps[1]).normalize_or_zero();
        let places = by_place(placed, normal);
        if places.len() < 2 {
            fail!("it has only one slice");
        }
        let count = places.iter().map(Vec::len).max().unwrap_or(1);
        if count > 1 && !series.is_diffusion {
            fail!("it holds several volumes of one kind, as a time series does; convert it with dcm2niix");
        }
        if count > MAX_FRAMES {
            fail!("its {count} volumes are past the limit of {MAX_FRAMES}");
        }
        let missing: usize = places.iter().map(|frames| count - frames.len()).sum();
        if missing > 0 {
            fail!("slices are missing: {missing} of {}", count * places.len());
        }
        if series.protocol.slice_count != Some(places.len()) && has_room_for_a_slice_before(first_number, &places) {
            warn("its image numbers do not start at 1, so slices may be missing from one side");
        }
        let mut volumes = by_volume(places)?;
        let first = volumes[0][0].0.origin;
        let last = volumes[0][volumes[0].len() - 1].0.origin;
        let step = (last - first) / (volumes[0].len() - 1) as f64;
        check_spacing(&volumes[0], step, normal)?;
        volumes.sort_by_key(|volume| volume.iter().map(|slice| slice.1.order()).min());
        for volume in &volumes {
            let shift = |(a, b): (&Placed, &Placed)| a.0.origin.distance(b.0.origin);
            if volume.iter().zip(&volumes[0]).any(|pair| shift(pair) > 0.5 * steps[0].length()) {
                fail!("its volumes do not lie in one place");
            }
        }

        let world_from_voxel =
            DAffine3::from_scale(RAS_FROM_DICOM) * DAffine3::from_cols(steps[0], steps[1], step, first);
        let grid = Grid { dims: [size[0], size[1], volumes[0].len()], world_from_voxel };
        let mut header = Header { frames: count, ..Header::volume(grid, "DICOM") };
        if count > 1 {
            header.gradients = gradients(&volumes)?;
            header.gradients_may_be_flipped =
                volumes.iter().filter_map(|volume| volume[0].1.weighting).any(|weighting| weighting.may_be_flipped);
            header.phase_axis = series.protocol.phase_axis;
        }
        Ok((Self(volumes.into_iter().flatten().map(|slice| slice.1).collect()), header))
    }

    /// The voxels of every volume.
    pub fn decode(&self, volumes: usize) -> Result<Vec<Vec<f32>>> {
        let mut slices = pixels::decode(&self.0)?.into_iter();
        Ok((0..volumes).map(|_| slices.by_ref().take(self.0.len() / volumes).flatten().collect()).collect())
    }
}

impl Frame {
    /// Earlier acquisitions are less.
    fn order(&self) -> ([i64; 2], Option<i64>, usize) {
        (self.moment, self.instance, self.index)
    }
}

fn refuse_other_modalities(series: &Series) -> Result<()> {
    let name = match series.protocol.modality.as_str() {
        "CT" => "a CT scan",
        "PT" => "a PET scan",
        "NM" => "a nuclear medicine scan",
        "US" => "an ultrasound scan",
        "CR" | "DX" | "MG" | "RF" | "XA" => "an X-ray image",
        _ => return Ok(()),
    };
    fail!("series {} is {name}, and not an MRI", series.number)
}

/// Keeps one echo, component and derivation: the named file's, or else the first original magnitude.
fn keep_one_kind(series: &mut Series, named: &Path, warn: &mut dyn FnMut(&str)) {
    let is_original_weighted =
        |frame: &Frame| !frame.kind.is_derived && frame.weighting.is_some_and(|weighting| weighting.has_direction());
    let has_originals = series.frames.iter().any(is_original_weighted);
    if series.is_diffusion {
        let has_echoes = repeats_a_shell_at_another_echo_time(&series.frames);
        // Shells may differ in echo time, and averaged ones are called derived while their unweighted volume is not.
        for Frame { kind, .. } in &mut series.frames {
            kind.is_derived &= has_originals;
            kind.flavour.clear();
            if !has_echoes {
                kind.echo_time_us = 0;
            }
        }
    }
    let kinds: BTreeSet<Kind> = series.frames.iter().map(|frame| frame.kind.clone()).collect();
    let own = series.frames.iter().filter(|frame| is_same_name(&frame.file, named)).map(|frame| &frame.kind).min();
    // Any file of a diffusion series stands for the scan itself.
    let Some(kept) = own.filter(|_| !series.is_diffusion).or(kinds.first()).cloned() else { return };
    series.frames.retain(|frame| frame.kind == kept);
    if kinds.len() > 1 {
        let others: BTreeSet<String> =
            kinds.iter().filter(|kind| **kind != kept).map(|kind| kind.beside(&kept)).collect();
        let others = others.into_iter().collect::<Vec<_>>().join(", ");
        let advice = if series.is_diffusion { "" } else { "; name one of their files to read those instead" };
        warn(&format!("series {} also holds {others}, which are left out{advice}", series.number));
    }
}

fn repeats_a_shell_at_another_echo_time(frames: &[Frame]) -> bool {
    let shell = |frame: &Frame| {
        let weighting = frame.weighting.filter(|weighting| weighting.has_direction() && !frame.kind.is_computed_map)?;
        Some((weighting.b.round() as i64, frame.kind.echo_time_us))
    };
    let shells = Vec::from_iter(frames.iter().filter_map(shell).collect::<BTreeSet<_>>());
    shells.windows(2).any(|pair| pair[0].0 == pair[1].0)
}

impl Kind {
    /// Names the first thing that sets these images apart from those that are kept.
    fn beside(&self, kept: &Self) -> String {
        match self.component {
            _ if self.is_computed_map && !kept.is_computed_map => "maps that the scanner computed",
            Component::Magnitude if kept.component != Component::Magnitude => "magnitude images",
            Component::Real if kept.component != Component::Real => "real images",
            Component::Imaginary if kept.component != Component::Imaginary => "imaginary images",
            Component::Phase if kept.component != Component::Phase => "phase images",
            _ if self.is_derived && !kept.is_derived => "derived images",
            _ if (self.echo_time_us, self.echo) != (kept.echo_time_us, kept.echo) => "images of another echo",
            _ => "images of another type",
        }
        .to_owned()
    }
}

/// The slices of the series' main plane. A reformatted series often has one more image, which shows how it was cut.
fn in_one_plane(frames: Vec<Frame>, warn: &mut dyn FnMut(&str)) -> Result<Vec<Placed>> {
    const FEWEST_BESIDE_A_KEY_IMAGE: usize = 5;
    let count = frames.len();
    let placed: Vec<Placed> = frames.into_iter().filter_map(|frame| Some((frame.place?, frame))).collect();
    let is_like = |a: &Placed, b: &Placed| {
        a.1.size == b.1.size && (0..2).all(|axis| a.0.steps[axis].abs_diff_eq(b.0.steps[axis], 1e-3))
    };
    let agreeing = |model: &&Placed| placed.iter().filter(|slice| is_like(slice, model)).count();
    let Some(model) = placed.iter().take(2).max_by_key(agreeing).cloned() else {
        fail!("its images do not say where in the patient they lie; try converting them with dcm2niix");
    };
    let kept: Vec<Placed> = placed.into_iter().filter(|slice| is_like(slice, &model)).collect();
    match count - kept.len() {
        0 => {}
        1 if kept.len() >= FEWEST_BESIDE_A_KEY_IMAGE => {
            warn("one image lies in no plane of the others, and is left out")
        }
        _ => fail!("its slices differ in size or direction, as a localiser's do"),
    }
    Ok(kept)
}

/// The slices at each place along `normal`, earliest first, less copies of one file.
fn by_place(mut placed: Vec<Placed>, normal: DVec3) -> Vec<Vec<Placed>> {
    let height = |slice: &Placed| slice.0.origin.dot(normal);
    placed.sort_by(|a, b| height(a).total_cmp(&height(b)));
    let mut places: Vec<Vec<Placed>> =
        placed.chunk_by(|a, b| height(b) - height(a) < SAME_PLACE_MM).map(<[Placed]>::to_vec).collect();
    for slices in &mut places {
        slices.sort_by_key(|slice| (slice.1.order(), slice.1.identity.clone()));
        slices.dedup_by(|(_, a), (_, b)| {
            a.identity == b.identity && a.order() == b.order() && a.weighting == b.weighting
        });
    }
    places
}

/// Whether the image numbers start later than one step from slice to slice. Philips leaves a gap before every slice, the
/// first included, for images that were not exported.
fn has_room_for_a_slice_before(first_number: Option<i64>, places: &[Vec<Placed>]) -> bool {
    let lowest = |slices: &Vec<Placed>| slices.iter().filter_map(|slice| slice.1.instance).min();
    let numbers = Vec::from_iter(places.iter().filter_map(lowest).collect::<BTreeSet<_>>());
    let step = numbers.windows(2).map(|pair| pair[1].saturating_sub(pair[0])).min();
    first_number.zip(step).is_some_and(|(first, step)| first > step)
}

/// Gathers, for each slice of the first place, the earliest with the same weighting from every other.
fn by_volume(mut places: Vec<Vec<Placed>>) -> Result<Vec<Vec<Placed>>> {
    if places[0].len() == 1 {
        return Ok(vec![places.concat()]);
    }
    let mut volumes = Vec::new();
    for first in places.remove(0) {
        let wanted = first.1.weighting.unwrap_or_default();
        let mut volume = vec![first];
        for slices in &mut places {
            let Some(at) = slices.iter().position(|slice| slice.1.weighting.unwrap_or_default().matches(&wanted))
            else {
                fail!("its slices do not all have the same diffusion directions, so some are missing");
            };
            volume.push(slices.remove(at));
        }
        volumes.push(volume);
    }
    Ok(volumes)
}

impl Weighting {
    /// Imaging gradients add a little to the weighting, and not the same to every slice.
    fn matches(&self, other: &Self) -> bool {
        const B_SHARE: f64 = 0.02;
        const VECTOR_DISTANCE: f64 = 0.02;
        let distance = self.direction.distance(other.direction);
        self.numbers == other.numbers
            && (self.b - other.b).abs() <= 1.0 + B_SHARE * self.b
            && (distance <= VECTOR_DISTANCE || self.b == 0.0)
    }
}

/// Tells lost files from a scan that was planned with uneven gaps: only the first leaves holes in the image numbers.
fn check_spacing(volume: &[Placed], step: DVec3, normal: DVec3) -> Result<()> {
    let mut gaps: Vec<f64> = volume.windows(2).map(|pair| (pair[1].0.origin - pair[0].0.origin).dot(normal)).collect();
    gaps.sort_by(f64::total_cmp);
    let least = gaps[0];
    let most = gaps[gaps.len() - 1];
    let usual = gaps[(gaps.len() - 1) / 2];
    if gaps.iter().any(|gap| (gap / usual - 1.0).abs() > GAP_TOLERANCE) {
        let mut numbers: Vec<i64> = volume.iter().filter_map(|slice| slice.1.instance).collect();
        numbers.sort_unstable();
        let strides: BTreeSet<i64> = numbers.windows(2).map(|pair| pair[1].saturating_sub(pair[0])).collect();
        let is_one_file = volume.iter().all(|slice| slice.1.file == volume[0].1.file);
        let is_complete = is_one_file || (strides.len() == 1 && !strides.contains(&0));
        if !is_complete && gaps.iter().all(|gap| (gap / least - (gap / least).round()).abs() <= GAP_TOLERANCE) {
            let missing: f64 = gaps.iter().map(|gap| (gap / least).round() - 1.0).sum();
            fail!("slices are missing: {missing} of {}", volume.len() as f64 + missing);
        }
        fail!("its slices are unevenly spaced, from {least:.2} to {most:.2} mm apart; dcm2niix can resample them");
    }
    let strays = |(index, slice): (usize, &Placed)| slice.0.origin.distance(volume[0].0.origin + index as f64 * step);
    if volume.iter().enumerate().any(|slice| strays(slice) > 0.5 * usual) {
        fail!("its slices are unevenly spaced, or shifted against each other; dcm2niix may be able to resample them");
    }
    Ok(())
}

/// Rows of x, y and z in world axes, then b.
fn gradients(volumes: &[Vec<Placed>]) -> Result<Vec<[f32; 4]>> {
    let weightings = || volumes.iter().map(|volume| volume[0].1.weighting.unwrap_or_default());
    if !weightings().any(|weighting| weighting.has_direction()) {
        fail!("{NO_DIRECTIONS}");
    }
    let row = |weighting: Weighting| {
        let direction = if weighting.b > 0.0 { RAS_FROM_DICOM * weighting.direction } else { DVec3::ZERO };
        direction.extend(weighting.b).as_vec4().to_array()
    };
    Ok(weightings().map(row).collect())
}
