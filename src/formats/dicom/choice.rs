//! Which of a study's series to read.

use std::path::Path;

use super::frames::Component;
use super::series::{Protocol, Series, find_series};
use crate::error::{Error, Result, plain_text};
use crate::progress::Progress;

/// Makers' names for T1-weighted sequences, besides "T1" itself.
const T1_NAMES: [&str; 8] = ["mprage", "mp-rage", "mp_rage", "mp2rage", "spgr", "bravo", "tfl3d", "3dt1"];
/// Parts of the names of scans that may have a T1w's name or timing, and are not the anatomical image.
const NOT_ANATOMY: [&str; 14] = [
    "localiz",
    "localis",
    "scout",
    "survey",
    "calib",
    "angio",
    "t1rho",
    "t1map",
    "t1_map",
    "t1 map",
    "t1_images",
    "inv1",
    "inv2",
    "setter",
];
/// Likewise, as whole words.
const NOT_ANATOMY_WORDS: [&str; 16] = [
    "t2", "t2w", "pd", "loc", "tof", "mra", "mrv", "mip", "swi", "swan", "asl", "dce", "spine", "cspine", "neck", "sub",
];
/// What may run into "T1" from the front. Philips puts a letter before the names of processed series, as in "sT1W_3D".
const BEFORE_T1: [&str; 10] = ["", "s", "d", "e", "3d", "sag", "ax", "tra", "cor", "anat"];
const CONTRAST_AGENT_WORDS: [&str; 9] = ["gd", "gad", "gado", "gadolinium", "post", "postcontrast", "km", "ce", "t1c"];
/// Slices up to this thick make a volume; clinical 2D stacks start at 3 mm.
const THIN_SLICE_MM: f64 = 2.5;
/// An unweighted volume and six directions.
const FEWEST_DIRECTED_VOLUMES: usize = 6;

/// What to take from a study when the user has named no series.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Wanted {
    T1,
    Diffusion,
}

/// The series with this number, or the only one, or the one that is clearly wanted.
pub fn choose_series(path: &Path, number: Option<u32>, wanted: Wanted, progress: &Progress) -> Result<Series> {
    let mut found = find_series(path, number.is_some())?;
    let list = found.iter().map(|series| format!("\n  {series}")).collect::<String>();
    found.retain(|series| number.is_none_or(|number| series.number == number));
    if found.len() == 1 {
        return Ok(found.remove(0));
    }
    let own = found.iter().find(|series| series.frames.iter().any(|frame| is_same_name(&frame.file, path)));
    let (name, clear) = match wanted {
        Wanted::T1 => ("T1w", own.or_else(|| clear_t1(&found))),
        Wanted::Diffusion => {
            ("diffusion scan", own.or_else(|| only(found.iter().filter(|series| series.can_be_fitted()))))
        }
    };
    if let Some(series) = clear {
        progress.note(format!("Taking as the {name} series {series}"));
        return Ok(series.clone());
    }
    let cause = match number {
        Some(number) if found.is_empty() => format!("it has no series {number}, but these:{list}"),
        Some(number) => {
            let line = |series: &Series| {
                let file = series.file().strip_prefix(path).unwrap_or(series.file());
                format!("\n  {series}: {}", plain_text(&file.to_string_lossy()))
            };
            let lines: String = found.iter().map(line).collect();
            format!("it holds several series numbered {number}; name a file of the one to read:{lines}")
        }
        None => {
            format!("it holds several series, and no one is clearly the {name}; choose with --series NUMBER:{list}")
        }
    };
    Err(Error::file(path, cause))
}

/// Whether a listed file is the one that the user named. Its neighbours are listed from its own folder only.
pub(super) fn is_same_name(listed: &Path, named: &Path) -> bool {
    listed == named || listed.strip_prefix(".").is_ok_and(|listed| listed == named)
}

/// The best T1w of a study, unless another is as good: thin slices first, then no contrast agent, then not reformatted.
pub fn clear_t1(study: &[Series]) -> Option<&Series> {
    let faults = |series: &Series| {
        let protocol = &series.protocol;
        let is_thick = !protocol.is_3d && protocol.thickness_mm.is_some_and(|size| size > THIN_SLICE_MM);
        let is_derived = series.frames.iter().all(|frame| frame.kind.is_derived);
        (is_thick, protocol.is_enhanced_by_agent(), is_derived)
    };
    let candidates = || study.iter().filter(|series| series.may_be_t1());
    let fewest = candidates().map(faults).min()?;
    only(candidates().filter(|series| faults(series) == fewest))
}

fn only<T>(mut items: impl Iterator<Item = T>) -> Option<T> {
    items.next().filter(|_| items.next().is_none())
}

impl Series {
    fn may_be_t1(&self) -> bool {
        let mut placed =
            self.frames.iter().filter(|frame| frame.place.is_some() && frame.kind.component != Component::Phase);
        !self.is_diffusion && self.protocol.is_t1_weighted() && placed.nth(1).is_some()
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

impl Protocol {
    fn words(&self) -> impl Iterator<Item = &str> {
        self.names.split(|c: char| !c.is_ascii_alphanumeric())
    }

    fn is_enhanced_by_agent(&self) -> bool {
        self.has_contrast_agent
            || self.names.contains("+c")
            || self.words().any(|word| CONTRAST_AGENT_WORDS.contains(&word))
    }

    fn is_t1_weighted(&self) -> bool {
        /// Beyond this echo time T2 decides the contrast, whatever the name says.
        const LONGEST_ECHO_MS: f64 = 50.0;
        let is_other = !matches!(self.modality.as_str(), "MR" | "")
            || ["LOCALIZER", "PROJECTION", "MIP", "T1 MAP"].iter().any(|word| self.image_type.contains(word))
            || NOT_ANATOMY.iter().any(|name| self.names.contains(name))
            || self.words().any(|word| NOT_ANATOMY_WORDS.contains(&word))
            || self.echo_ms.is_some_and(|echo| echo > LONGEST_ECHO_MS);
        let is_named = self.words().filter_map(|word| word.split_once("t1")).any(|parts| BEFORE_T1.contains(&parts.0))
            || T1_NAMES.iter().any(|name| self.names.contains(name));
        !is_other && (is_named || self.stated_contrast == "T1" || self.has_t1_timing())
    }

    /// The usual ranges of MPRAGE, of spoiled gradient echoes, and of spin echoes.
    fn has_t1_timing(&self) -> bool {
        let (Some(repetition), Some(echo)) = (self.repetition_ms, self.echo_ms) else { return false };
        match self.inversion_ms {
            Some(inversion) => (400.0..=1400.0).contains(&inversion) && echo < 30.0,
            None if self.is_spin_echo => (300.0..=900.0).contains(&repetition) && echo < 30.0,
            None => {
                let is_tipped = self.flip_degrees.is_some_and(|angle| (7.0..=45.0).contains(&angle));
                self.is_3d && repetition < 40.0 && echo < 10.0 && is_tipped
            }
        }
    }
}
