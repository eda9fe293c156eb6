//! A person's raw diffusion scan, and the jobs on it.

use std::path::Path;

use super::Results;
use crate::diffusion::{DiffusionMaps, Dwi, Tensor};
use crate::error::{InFile, Result};
use crate::formats::{DwiFiles, ImageFile, Provenance, read_mask};
use crate::progress::{Progress, Warnings};
use crate::volume::{Field, Volume};
use crate::{fit, undistort};

pub struct DiffusionScan {
    /// Safe to show and to record: never a DICOM path.
    pub name: String,
    pub files: DwiFiles,
    pub dwi: Dwi,
    /// Whether every fit is to give FODs too.
    pub with_fods: bool,
    brain_mask: Option<Volume<bool>>,
    /// What was doubtful about the files, which every result passes on.
    warnings: Vec<String>,
}

impl DiffusionScan {
    /// `series` picks among the series of a DICOM folder.
    pub fn open(mut files: DwiFiles, series: Option<u32>, progress: &Progress) -> Result<Self> {
        let (progress, warnings) = progress.recording();
        files.series = series.or(files.series);
        let image = files.open(&progress)?;
        let mut scan = Self::read(files, image, &progress)?;
        scan.warnings.splice(..0, warnings.causes());
        Ok(scan)
    }

    /// From an image that is open already.
    pub fn read(mut files: DwiFiles, image: ImageFile, progress: &Progress) -> Result<Self> {
        let (progress, warnings) = progress.recording();
        let name = image.name.clone();
        files.series = image.series;
        let dwi = files.read_from(image, &progress)?;
        Ok(Self { name, files, dwi, with_fods: false, brain_mask: None, warnings: warnings.causes() })
    }

    pub fn open_mask(&mut self, path: &Path, progress: &Progress) -> Result<()> {
        let (progress, warnings) = progress.recording();
        self.brain_mask = Some(read_mask(path, self.dwi.grid, &progress)?);
        self.warnings.extend(warnings.causes());
        Ok(())
    }

    /// Takes the user's word over the sidecar's. Fails if neither has one.
    pub fn set_phase_axis(&mut self, axis: Option<usize>) -> Result<()> {
        self.dwi.phase_axis = axis.or(self.dwi.phase_axis);
        self.dwi.known_phase_axis().in_file(&self.files.image)?;
        Ok(())
    }

    pub fn fit(&self, with_odfs: bool, progress: &Progress) -> Result<Results> {
        let (progress, warnings) = progress.recording();
        let maps = fit::fit(&self.dwi, self.brain_mask.clone(), with_odfs, &progress).in_file(&self.files.image)?;
        let maps = self.with_any_fods(maps, &self.dwi, &progress)?;
        let provenance = self.provenance(fit::METHOD, None, &warnings);
        Ok(Results { maps, provenance, correction: None, findings: None })
    }

    /// `synthetic` was made from the same person's T1w by the model named.
    pub fn undistort(
        &self,
        synthetic: &Field<Tensor>,
        model: &str,
        with_odfs: bool,
        progress: &Progress,
    ) -> Result<Results> {
        let (progress, warnings) = progress.recording();
        let correction = undistort::undistort(&self.dwi, self.brain_mask.clone(), synthetic, with_odfs, &progress)
            .in_file(&self.files.image)?;
        let maps = self.with_any_fods(correction.after.clone(), &correction.dwi, &progress)?;
        let provenance = self.provenance(undistort::METHOD, Some(model), &warnings);
        Ok(Results { maps, provenance, correction: Some(correction.into()), findings: None })
    }

    fn with_any_fods(&self, mut maps: DiffusionMaps, dwi: &Dwi, progress: &Progress) -> Result<DiffusionMaps> {
        if self.with_fods {
            fit::add_fods(&mut maps, dwi, &progress.part(0.9, 1.0)).in_file(&self.files.image)?;
        }
        Ok(maps)
    }

    fn provenance(&self, method: &str, model: Option<&str>, warnings: &Warnings) -> Provenance {
        let mut provenance = Provenance::new(&self.name, method, model, warnings);
        provenance.warnings.splice(..0, self.warnings.iter().cloned());
        provenance
    }
}
