//! Which of a study's series to read.

use std::cmp::Reverse;
use std::path::Path;

use glam::DVec3;

use super::Identity;
use super::frames::{Component, Frame};
use super::series::{Series, find_series};
use super::stack::NO_DIRECTIONS;
use crate::error::{Error, Result, plain_text};
use crate::progress::Progress;
use crate::warning::Remedy;

/// Slices up to this thick make a volume; clinical 2D stacks start at 3 mm.
const THIN_SLICE_MM: f64 = 2.5;
/// An unweighted volume and six directions.
const FEWEST_DIRECTED_VOLUMES: usize = 6;

/// What to take from a study when the user has named no series.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    T1,
    Flair,
    Diffusion,
}

/// Why no series is clearly the one that is wanted.
enum Doubt {
    Patients,
    Visits,
    Series,
}

impl Wanted {
    fn name(self) -> &'static str {
        match self {
            Self::T1 => "T1w",
            Self::Flair => "FLAIR",
            Self::Diffusion => "diffusion scan",
        }
    }

    fn admits(self, series: &Series) -> bool {
        match self {
            Self::T1 => series.may_be_t1(),
            Self::Flair => series.is_volume() && series.protocol.is_t2_flair(),
            Self::Diffusion => series.can_be_fitted(),
        }
    }

    fn among(self, study: &[Series]) -> Result<&Series, Doubt> {
        // Whatever the other patient had: the user may have come for that one.
        if study.iter().any(|series| series.ordinals.patient.is_some()) {
            return Err(Doubt::Patients);
        }
        let candidates: Vec<&Series> = study.iter().filter(|series| self.admits(series)).collect();
        if candidates.iter().any(|series| series.ordinals != candidates[0].ordinals) {
            return Err(Doubt::Visits);
        }
        let best = match self {
            Self::T1 => best_t1(candidates),
            Self::Flair => candidates.into_iter().min_by_key(|series| series.faults_as_flair()),
            Self::Diffusion => best_copy(&candidates),
        };
        best.ok_or(Doubt::Series)
    }
}

/// The series with this number, or the only one, or the one that is clearly wanted.
pub fn choose_series(path: &Path, number: Option<u32>, wanted: Wanted, progress: &Progress) -> Result<Series> {
    let mut found = find_series(path, number.is_some())?;
    let list = found.iter().map(|series| format!("\n  {series}")).collect::<String>();
    found.retain(|series| number.is_none_or(|number| series.number == number));
    if found.len() == 1 {
        return Ok(found.remove(0));
    }
    let name = wanted.name();
    let own = found.iter().find(|series| series.frames.iter().any(|frame| is_same_name(&frame.file, path)));
    let doubt = match own.map_or_else(|| wanted.among(&found), Ok) {
        Ok(series) => {
            progress.note(format!("Taking as the {name} series {series}"));
            return Ok(series.clone());
        }
        Err(doubt) => doubt,
    };
    let line = |series: &Series| {
        let file = series.file().strip_prefix(path).unwrap_or(series.file());
        format!("\n  {series}: {}", plain_text(&file.to_string_lossy()))
    };
    let files: String = found.iter().map(line).collect();
    let has_lost_directions = wanted == Wanted::Diffusion
        && found.iter().any(|series| series.is_diffusion)
        && !found.iter().any(Series::has_directions);
    let cause = match (number, doubt) {
        (Some(number), _) if found.is_empty() => format!("it has no series {number}, but these:{list}"),
        (Some(number), _) => {
            format!("it holds several series numbered {number}; name a file of the one to read:{files}")
        }
        (None, Doubt::Patients) => {
            format!("it holds scans of several patients; name a file of the {name} to read:{files}")
        }
        (None, Doubt::Visits) => {
            format!("it holds a {name} from each of several visits; name a file of the one to read:{files}")
        }
        (None, Doubt::Series) if has_lost_directions => format!("{NO_DIRECTIONS}:{list}"),
        (None, Doubt::Series) if wanted == Wanted::Flair => {
            format!("none of its series is known for a T2-FLAIR; name a file of the one to read:{files}")
        }
        (None, Doubt::Series) => {
            let cause = format!("it holds several series, and no one is clearly the {name}:{list}");
            return Err(Error::file(path, cause).with_remedy(Remedy::ChooseSeries));
        }
    };
    Err(Error::file(path, cause))
}

/// The original T2-FLAIRs of one visit in a folder, or beside a file, the best first.
pub fn flairs_of_visit(path: &Path, visit: &Identity) -> Result<Vec<Series>> {
    let mut found = find_series(path, true)?;
    found.retain(|series| series.identity == *visit && Wanted::Flair.admits(series) && !series.is_derived());
    found.sort_by_key(Series::faults_as_flair);
    Ok(found)
}

/// Whether a listed file is the one that the user named. Its neighbours are listed from its own folder only.
pub(super) fn is_same_name(listed: &Path, named: &Path) -> bool {
    listed == named || listed.strip_prefix(".").is_ok_and(|listed| listed == named)
}

/// The best T1w of a study, unless another is as good, or there are several patients or visits to choose among.
pub fn clear_t1(study: &[Series]) -> Option<&Series> {
    Wanted::T1.among(study).ok()
}

/// Thin slices first, then no contrast agent, then not reformatted, then called a T1w.
fn best_t1(mut candidates: Vec<&Series>) -> Option<&Series> {
    let faults = |series: &Series| {
        let protocol = &series.protocol;
        let is_thick = protocol.thickness_mm.is_some_and(|size| size > THIN_SLICE_MM);
        let is_stack = is_thick && !protocol.is_3d;
        [is_thick, is_stack, protocol.is_enhanced_by_agent(), series.is_derived(), !protocol.is_named_t1()]
    };
    let fewest = candidates.iter().copied().map(faults).min()?;
    candidates.retain(|series| faults(series) == fewest);
    best_copy(&candidates)
}

/// The most corrected, if all are copies of one acquisition. Scanners store a copy after the one that it was made from.
fn best_copy<'a>(copies: &[&'a Series]) -> Option<&'a Series> {
    let are_copies = |(index, copy): (usize, &&Series)| copies[..index].iter().all(|other| other.is_copy_of(copy));
    let best = copies.iter().copied().max_by_key(|series| (series.protocol.corrections(), series.number));
    best.filter(|_| copies.iter().enumerate().all(are_copies))
}

impl Series {
    fn is_volume(&self) -> bool {
        let is_slice = |frame: &&Frame| frame.place.is_some() && frame.kind.component != Component::Phase;
        !self.is_diffusion && self.frames.iter().filter(is_slice).nth(1).is_some()
    }

    fn is_derived(&self) -> bool {
        self.frames.iter().all(|frame| frame.kind.is_derived)
    }

    fn may_be_t1(&self) -> bool {
        // A field map has a spoiled gradient echo's timing, and Philips states its contrast as T1.
        let first_echo = self.frames[0].kind.echo_time_us;
        let maps_a_field =
            |frame: &Frame| frame.kind.component != Component::Magnitude || frame.kind.echo_time_us != first_echo;
        let is_surely_t1 = self.protocol.is_named_t1() || self.protocol.has_inversion();
        self.is_volume() && self.protocol.is_t1_weighted() && (is_surely_t1 || !self.frames.iter().any(maps_a_field))
    }

    /// Originals first, then 3D, then thin slices, then small pixels. A repeat is usually the better scan.
    fn faults_as_flair(&self) -> impl Ord + use<> {
        let protocol = &self.protocol;
        let tenths = |mm: Option<f64>| mm.map_or(i64::MAX, |mm| (10.0 * mm).round() as i64);
        let pixel_mm = self.frames.iter().find_map(|frame| frame.place).map(|place| place.steps[0].length());
        let sizes = [protocol.thickness_mm, pixel_mm].map(tenths);
        let copy = Reverse((protocol.corrections(), self.number));
        (self.is_derived(), !protocol.is_3d, sizes, protocol.is_enhanced_by_agent(), copy)
    }

    /// With no times to go by, only a difference in their corrections tells two copies from two scans.
    fn is_copy_of(&self, other: &Self) -> bool {
        const SAME_PLACE_MM: f64 = 0.1;
        let middle = |series: &Self| {
            let origins = series.frames.iter().filter_map(|frame| Some(frame.place?.origin));
            origins.sum::<DVec3>() / series.frames.len() as f64
        };
        let is_same_moment = match self.started.zip(other.started) {
            Some((own, others)) => own == others,
            None => self.protocol.corrections() != other.protocol.corrections(),
        };
        is_same_moment
            && self.protocol.is_same_as(&other.protocol)
            && self.frames.len() == other.frames.len()
            && middle(self).distance(middle(other)) < SAME_PLACE_MM
    }

    pub(super) fn has_directions(&self) -> bool {
        self.frames.iter().filter_map(|frame| frame.weighting).any(|weighting| weighting.has_direction())
    }

    /// Unlike the scanner's own maps, a three-direction stroke scan, or a few volumes for a field map.
    fn can_be_fitted(&self) -> bool {
        let mut directions = Vec::new();
        for frame in
            self.frames.iter().filter(|frame| !frame.kind.is_computed_map && frame.kind.component != Component::Phase)
        {
            if let Some(weighting) = frame.weighting.filter(|weighting| weighting.has_direction())
                && directions.len() < FEWEST_DIRECTED_VOLUMES
                && !directions.contains(&weighting.direction)
            {
                directions.push(weighting.direction);
            }
        }
        directions.len() == FEWEST_DIRECTED_VOLUMES
    }
}
