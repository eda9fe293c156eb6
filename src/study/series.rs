//! The person's other scans, such as a FLAIR, laid on their T1w.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{Change, Opened, Scan, Study};
use crate::compare::require_one_patient;
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result, fail};
use crate::formats::{ImageFile, dicom};
use crate::model::standard_template;
use crate::progress::Progress;
use crate::register::Placement;
use crate::render::{Data, Layer, Role, Scene};
use crate::volume::Volume;

/// Where an added series is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Arrangement {
    SideBySide,
    UnderDivider,
}

/// The added series that is on show.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShownSeries {
    /// In [`Study::series`].
    pub index: usize,
    pub arrangement: Arrangement,
}

impl Study {
    /// Reads a scan and lays it on the T1w. Fails unless it is of the same person.
    pub fn add_series(&self, path: &Path, progress: &Progress) -> Result<Vec<Change>> {
        let Some(t1) = self.t1.as_ref().filter(|_| self.has_t1_contrast()) else {
            fail!("open a T1w of the whole brain first, to lay other series on");
        };
        let scan = Scan::open(path, None, &progress.part(0.0, 0.2))?;
        for identity in &self.identities {
            require_one_patient(scan.identity.as_ref(), Some(identity), "the T1w").in_file(path)?;
        }
        let Some(layer) = laid_on(t1, &scan, &progress.part(0.2, 1.0))? else {
            let cause = "it does not match the T1w, so it is another person's, or shows too little of the brain";
            return Err(Error::file(path, cause));
        };
        let identities = Vec::from_iter(scan.identity);
        Ok(vec![Change::Open(Opened::of_series(layer, identities).into())])
    }

    /// The added series that is on show in this way, if any.
    pub fn series_shown(&self, arrangement: Arrangement) -> Option<&Layer> {
        self.series.get(self.shown_series.filter(|shown| shown.arrangement == arrangement)?.index)
    }

    /// The series that is shown side by side, under the lines of the active set.
    pub fn series_scene(&self) -> Option<Scene> {
        let series = self.series_shown(Arrangement::SideBySide)?.clone();
        let mut scene = self.scene(self.active);
        scene.layers.retain(|layer| layer.role.is_overlay());
        scene.layers.insert(0, series);
        Some(scene)
    }

    pub(super) fn has_t1_contrast(&self) -> bool {
        self.pose.as_ref().is_some_and(|pose| pose.has_t1_contrast)
    }

    pub(super) fn show_series(&mut self, shown: Option<ShownSeries>) {
        self.shown_series = shown;
        if self.series_shown(Arrangement::SideBySide).is_some() {
            self.versus = None;
        }
    }

    pub(super) fn close_series(&mut self, index: usize) {
        if index < self.series.len() {
            self.series.remove(index);
            self.shown_series = None;
        }
    }
}

impl Opened {
    /// Takes the scans of one person, beyond their first T1w, as added series.
    pub(super) fn with_series(mut self, study: &Study, progress: &Progress) -> Result<Self> {
        if let Some(layer) = self.scan_as_series(study, &progress.part(0.0, 0.5))? {
            progress.note(
                "This is the same person, so it is added beside the T1w. To open it alone, choose Close all first",
            );
            let loose = self.loose;
            self = Self::of_series(layer, self.identities);
            self.loose = loose;
        }
        let has_t1_contrast = self.pose.as_ref().map_or(study.has_t1_contrast(), |pose| pose.has_t1_contrast);
        let Some(t1) = self.t1.as_ref().or(study.t1.as_ref()).filter(|_| has_t1_contrast) else { return Ok(self) };
        for (layer, file) in std::mem::take(&mut self.loose) {
            let laid = match (&layer.data, layer.role) {
                (Data::Image(image), Role::T1) => {
                    laid_on(t1, &Scan::new(&layer.name, &file, image.clone(), Vec::new()), &progress.part(0.5, 1.0))?
                }
                _ => None,
            };
            match laid {
                Some(series) => self.series.push(series),
                None => self.loose.push((layer, file)),
            }
        }
        Ok(self)
    }

    /// Its own scan, if that comes with no results or mask, and is a further one of the study's person.
    fn scan_as_series(&self, study: &Study, progress: &Progress) -> Result<Option<Layer>> {
        let Some((scan, t1)) = self.t1.as_ref().zip(study.t1.as_ref()) else { return Ok(None) };
        let is_bare = self.sets.is_empty() && scan.lesion.is_none() && self.t1_axes.is_none();
        let is_foreign = |own| study.identities.iter().any(|other| other.is_another_person(own));
        // To open the same scan again is to start afresh.
        if !is_bare || !study.has_t1_contrast() || self.identities.iter().any(is_foreign) || scan.image == t1.image {
            return Ok(None);
        }
        laid_on(t1, scan, progress)
    }
}

/// `None` unless both show one brain.
fn laid_on(t1: &Scan, scan: &Scan, progress: &Progress) -> Result<Option<Layer>> {
    const FEWEST_SLICES: usize = 4;
    let image = &scan.image;
    if image.grid.dims.iter().any(|&side| side < FEWEST_SLICES) || image.data.iter().all(|&value| value <= 0.0) {
        return Ok(None);
    }
    let template = standard_template()?;
    let placement = Placement::find(&t1.image, &template, &progress.part(0.0, 0.5))?;
    progress.step("Aligning the series", 0.5)?;
    let Some(motion) = placement.motion_of(image) else { return Ok(None) };
    let moved = Volume { grid: image.grid.moved(motion), data: image.data.clone() };
    // A T1w that the program has made from tensors stays marked as synthetic.
    let is_synthetic = !dicom::is_dicom(&scan.path)
        && ImageFile::open(&scan.path, &Progress::silent()).is_ok_and(|file| file.origin() == Origin::Synthetic);
    let origin = if is_synthetic { Origin::Synthetic } else { Origin::Measured };
    Ok(Some(Layer::new(title_of(scan), Role::T1, Data::Image(moved.into()), origin)))
}

/// A DICOM series' number says little without its description.
fn title_of(scan: &Scan) -> String {
    let found = dicom::is_dicom(&scan.path).then(|| dicom::find_series(&scan.path, false).ok()).flatten();
    match found.as_deref() {
        Some([series]) => format!("Series {}: {}", series.number, series.description),
        _ => scan.name.clone(),
    }
}
