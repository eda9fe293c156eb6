//! A person's T1w, and the synthesis from it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Results;
use crate::compare::require_one_patient;
use crate::error::{Error, InFile, Result};
use crate::formats::{AxisCodes, Identity, ImageFile, Provenance, bids, read_mask};
use crate::model::{Model, sample_head};
use crate::progress::Progress;
use crate::synth::{Lesion, Options, synthesize};
use crate::tissue::Flair;
use crate::volume::Volume;
use crate::warning::Warning;

/// A T1w with the user's own masks of it. Clones share the voxels.
#[derive(Clone)]
pub struct Scan {
    /// Safe to show and to record: never a DICOM path.
    pub name: String,
    /// To name in errors.
    pub path: PathBuf,
    pub image: Arc<Volume<f32>>,
    /// Whose scan it is, if it was opened as a DICOM series.
    pub identity: Option<Identity>,
    /// Takes the place of the lesion that the model would find.
    pub lesion: Option<Lesion>,
    /// The one that the user named.
    pub flair: Option<Flair>,
    brain_mask: Option<Arc<Volume<bool>>>,
    /// What was doubtful about the scan and the brain mask, which every result passes on.
    pub(super) warnings: Vec<Warning>,
    /// The same for the lesion mask, which may be replaced.
    lesion_warnings: Vec<Warning>,
}

impl Scan {
    /// From an image in memory, with no masks and no FLAIR.
    pub fn new(name: &str, path: &Path, image: Arc<Volume<f32>>, warnings: Vec<Warning>) -> Self {
        let name = name.to_owned();
        let path = path.to_owned();
        Self {
            name,
            path,
            image,
            identity: None,
            lesion: None,
            flair: None,
            brain_mask: None,
            warnings,
            lesion_warnings: Vec::new(),
        }
    }

    /// `series` picks among the series of a DICOM folder.
    pub fn open(path: &Path, series: Option<u32>, progress: &Progress) -> Result<Self> {
        Self::open_oriented(path, series, None, progress)
    }

    /// The same, with the user's word on the axes of an image that records none.
    pub fn open_oriented(
        path: &Path,
        series: Option<u32>,
        axes: Option<AxisCodes>,
        progress: &Progress,
    ) -> Result<Self> {
        Self::read(progress, |progress| ImageFile::open_oriented(path, series, axes, progress))
    }

    /// The head that is bundled with the program.
    pub fn sample(progress: &Progress) -> Result<Self> {
        Self::read(progress, sample_head)
    }

    pub(super) fn read(progress: &Progress, open: impl FnOnce(&Progress) -> Result<ImageFile>) -> Result<Self> {
        let (progress, warnings) = progress.recording();
        let file = open(&progress)?;
        let name = file.name.clone();
        let path = file.path.clone();
        let identity = file.identity.clone();
        let image = file.into_scalar()?;
        Ok(Self { identity, ..Self::new(&name, &path, image.into(), warnings.all()) })
    }

    /// Says something of the scan now, and again with every result.
    pub fn warn(&mut self, warning: &str, progress: &Progress) {
        progress.warn(warning);
        self.warnings.push(warning.into());
    }

    /// Takes a brain mask, put on the scan's grid. One that is empty there is refused.
    pub fn open_mask(&mut self, path: &Path, progress: &Progress) -> Result<()> {
        let (progress, warnings) = progress.recording();
        self.brain_mask = Some(read_mask(path, self.image.grid, &progress)?.into());
        self.warnings.extend(warnings.all());
        Ok(())
    }

    /// Takes a lesion mask in place of any earlier one, and of its warnings.
    pub fn open_lesion(&mut self, path: &Path, progress: &Progress) -> Result<()> {
        let (progress, warnings) = progress.recording();
        self.lesion = Some(Lesion::open(path, &self.image.grid, &progress)?);
        self.lesion_warnings = warnings.all();
        Ok(())
    }

    /// Takes a FLAIR. One that DICOM says is another patient's is refused.
    pub fn open_flair(&mut self, path: &Path, progress: &Progress) -> Result<()> {
        let file = ImageFile::open_flair(path, progress)?;
        require_one_patient(file.identity.as_ref(), self.identity.as_ref(), "the T1w").in_file(path)?;
        self.flair = Some(Flair { image: file.into_scalar()?.into(), path: path.to_owned(), is_asked_for: true });
        Ok(())
    }

    /// That of the same DICOM study or BIDS session. Nobody asked for it, so its faults stop nothing.
    fn flair_beside(&self, progress: &Progress) -> Option<Flair> {
        let file = match &self.identity {
            Some(visit) => ImageFile::open_flair_beside(&self.path, visit, progress).transpose()?,
            None => ImageFile::open(&bids::flair_beside(&self.path)?, progress),
        };
        let read = |file: ImageFile| {
            let path = file.path.clone();
            Ok(Flair { image: file.into_scalar()?.into(), path, is_asked_for: false })
        };
        let warn = |error: &Error| progress.warn(format!("the FLAIR is not used, because {}", error.cause()));
        file.and_then(read).inspect_err(warn).ok()
    }

    /// Replaces or removes the lesion mask, and drops the warnings about the old one.
    pub fn set_lesion(&mut self, lesion: Option<Lesion>) {
        self.lesion = lesion;
        self.lesion_warnings = Vec::new();
    }

    /// What the maps of a small brain would take on disk.
    pub fn least_output_bytes(&self, options: &Options) -> u64 {
        const SMALL_BRAIN_MM3: f64 = 1.1e6;
        let voxel_mm3 = options.voxel_size_mm.map_or(self.image.grid.voxel_volume_mm3(), |size| size.powi(3));
        let bytes_per_voxel = if options.odfs { 90.0 } else { 55.0 };
        (SMALL_BRAIN_MM3 / voxel_mm3 * bytes_per_voxel) as u64
    }

    /// The masks and the FLAIR are this scan's own, whatever `options` holds.
    pub fn synthesize(&self, model: &Model, options: &Options, progress: &Progress) -> Result<Results> {
        self.try_to_synthesize(model, options, progress).in_file(&self.path)
    }

    /// Leaves [`crate::error::Error::Implausible`] as it is, for a front that can ask whether to go on.
    pub fn try_to_synthesize(&self, model: &Model, options: &Options, progress: &Progress) -> Result<Results> {
        let (progress, warnings) = progress.recording();
        let mask = self.brain_mask.as_deref().cloned();
        let looks_for_flair = !options.no_flair && model.tissue.is_some();
        let flair = self.flair.clone().or_else(|| looks_for_flair.then(|| self.flair_beside(&progress))?);
        let options = Options { mask, lesion: self.lesion.clone(), flair, ..options.clone() };
        let synthesis = synthesize(&self.image, model, &options, &progress)?;
        let mut provenance = Provenance::new(&self.path, &self.name, options.method(), Some(&model.name), &warnings);
        provenance.has_seen_flair = synthesis.anatomy.has_seen_flair;
        provenance.made_by = model.makers();
        provenance.warnings.splice(..0, self.warnings.iter().chain(&self.lesion_warnings).cloned());
        provenance.knows_lesions = synthesis.anatomy.abnormality.is_some();
        Ok(Results { maps: synthesis.maps, provenance, correction: None, fit: Some(synthesis.anatomy.fit) })
    }
}
