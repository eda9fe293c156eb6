//! Whether maps are of the person whose T1w they are to be laid over, and where they lie on it.

use std::cell::OnceCell;
use std::path::Path;

use glam::DAffine3;

use super::{DataSet, Scan, load_all};
use crate::compare::{Brain, Match};
use crate::error::{Error, Result};
use crate::formats::{MapKind, Provenance, ResultFiles};
use crate::model::standard_template;
use crate::progress::Progress;
use crate::render::{Data, Layer, Role};
use crate::synth::{Preprocessor, Screening, check_image};

/// A T1w to hold maps against. Its brain is found when it is first needed.
pub(super) struct Reference<'a> {
    scan: &'a Scan,
    /// A checksum then no longer says where its voxels lie.
    has_stated_axes: bool,
    brain: OnceCell<Option<Brain>>,
}

/// How maps stand to a T1w.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Correspondence {
    /// They lie on it, or have too little anatomy to tell.
    Fitting,
    Displaced(Displacement),
    AnotherPerson,
}

/// Of one person's maps from their T1w.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Displacement {
    t1_from_set: DAffine3,
    mean_mm: f64,
}

impl<'a> Reference<'a> {
    /// `has_stated_axes` is whether the user said how the scan lies. No brain is looked for yet.
    pub fn new(scan: &'a Scan, has_stated_axes: bool) -> Self {
        Self { scan, has_stated_axes, brain: OnceCell::new() }
    }

    /// By a checksum where the set was made from this very file, and otherwise by the folds of the cortex.
    pub fn correspondence(&self, set: &DataSet, progress: &Progress) -> Result<Correspondence> {
        /// Less is within a diffusion scan's own distortion.
        const LEAST_DISPLACEMENT_MM: f64 = 2.0;
        if !self.has_stated_axes && set.provenance.is_of_file(&self.scan.path) {
            return Ok(Correspondence::Fitting);
        }
        let Some(own) = brain_of(set) else { return Ok(Correspondence::Fitting) };
        let Some(t1) = self.brain(&progress.part(0.0, 0.4))? else { return Ok(Correspondence::Fitting) };
        let found = unless_cancelled(Match::find(&own, t1, &progress.part(0.4, 0.9)))?;
        let Some(found) = found.filter(|found| found.likeness.is_some()) else { return Ok(Correspondence::Fitting) };
        if found.is_two_people() {
            return Ok(if self.is_t1w(&progress.part(0.9, 1.0))? {
                Correspondence::AnotherPerson
            } else {
                Correspondence::Fitting
            });
        }
        let t1_from_set = found.second_from_first;
        let mean_mm = own.displacement_mm(t1_from_set);
        let is_displaced = mean_mm > LEAST_DISPLACEMENT_MM;
        Ok(if is_displaced {
            Correspondence::Displaced(Displacement { t1_from_set, mean_mm })
        } else {
            Correspondence::Fitting
        })
    }

    /// For a layer that belongs to no set. Streamlines and other programs' maps give nothing to go by.
    pub fn is_stranger_to(&self, layer: &Layer, file: &Path, progress: &Progress) -> Result<bool> {
        match (&layer.data, layer.role) {
            (Data::Image(image), Role::T1) => {
                self.is_stranger_to_scan(&Scan::new("", file, image.clone(), Vec::new()), progress)
            }
            (Data::Image(_), _) => self.is_stranger_to_map(file, progress),
            _ => Ok(false),
        }
    }

    fn is_stranger_to_scan(&self, scan: &Scan, progress: &Progress) -> Result<bool> {
        let other = Reference::new(scan, false);
        let Some(brains) = other.brain(progress)?.zip(self.brain(progress)?) else { return Ok(false) };
        let found = unless_cancelled(Match::find(brains.0, brains.1, progress))?;
        Ok(found.is_some_and(|found| found.is_two_people()) && other.is_t1w(progress)? && self.is_t1w(progress)?)
    }

    /// One of our own scalar maps is judged by the tensors beside it.
    fn is_stranger_to_map(&self, file: &Path, progress: &Progress) -> Result<bool> {
        let folder = file.with_file_name(".");
        let Ok(ResultFiles { main: tensors, .. }) = ResultFiles::find(&folder, &MapKind::LEADING) else {
            return Ok(false);
        };
        let made_from = |file: &Path| Provenance::of_image(file).map(|provenance| provenance.input);
        if made_from(file).is_none() || made_from(file) != made_from(&tensors) {
            return Ok(false);
        }
        let loaded = unless_cancelled(load_all(&[tensors], None, None, false, &progress.part(0.0, 0.2)))?;
        let Some(loaded) = loaded.and_then(|mut loaded| loaded.pop()) else { return Ok(false) };
        Ok(self.correspondence(&loaded.into_set(), &progress.part(0.2, 1.0))? == Correspondence::AnotherPerson)
    }

    fn brain(&self, progress: &Progress) -> Result<Option<&Brain>> {
        if self.brain.get().is_none() {
            let found = check_image(&self.scan.image, Screening::Refuse, &Progress::silent())
                .and_then(|()| Brain::of_t1(&self.scan.image, &standard_template()?, progress));
            let found = unless_cancelled(found)?;
            self.brain.get_or_init(|| found);
        }
        Ok(self.brain.get().and_then(Option::as_ref))
    }

    /// Any image may be opened as the anatomy, and a FLAIR or a T2w is unlike even its own person's maps.
    fn is_t1w(&self, progress: &Progress) -> Result<bool> {
        progress.step("Checking whose scan it is", 0.0)?;
        let preprocessor = Preprocessor { template: &standard_template()?, tissue: None };
        Ok(preprocessor.find_unaided(&self.scan.image, &Progress::silent()).is_ok())
    }
}

impl Displacement {
    /// The set, moved onto the T1w.
    pub fn mend(self, set: &DataSet, progress: &Progress) -> Result<DataSet> {
        let mut moved = set.moved(self.t1_from_set, progress)?;
        let warning = format!(
            "the maps do not match the T1w's position, so they and their streamlines are moved by {:.0} mm to lie on it",
            self.mean_mm
        );
        progress.warn(warning.clone());
        moved.provenance.warnings.push(warning.into());
        Ok(moved)
    }
}

fn brain_of(set: &DataSet) -> Option<Brain> {
    let maps = set.maps.as_ref()?;
    let of_fods = || Some(Brain::of_fods(&maps.fods.as_ref()?.in_full()));
    let of_odfs = || Some(Brain::of_odfs(&*maps.odf_roots()?));
    maps.tensors.as_deref().map(Brain::of_tensors).or_else(of_fods).or_else(of_odfs)
}

/// Images in which no brain is found are still worth opening.
fn unless_cancelled<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::Cancelled) => Err(Error::Cancelled),
        result => Ok(result.ok()),
    }
}
