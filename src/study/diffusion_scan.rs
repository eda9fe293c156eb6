//! A person's raw diffusion scan, and the jobs on it.

use std::path::Path;

use super::Results;
use crate::diffusion::{DiffusionMaps, Dwi, Origin};
use crate::error::{InFile, Result, fail};
use crate::fit::Preprocessing;
use crate::formats::{DwiFiles, Identity, ImageFile, ModelName, Provenance, read_mask};
use crate::progress::{Progress, Warnings};
use crate::synth::Screening;
use crate::warning::Warning;
use crate::{fit, undistort};

/// A diffusion scan, corrected for motion and ready to be fitted.
pub struct DiffusionScan {
    /// Safe to show: never a DICOM path.
    pub name: String,
    pub files: DwiFiles,
    pub dwi: Dwi,
    /// Whose scan it is, if it is a DICOM series.
    pub identity: Option<Identity>,
    /// Whether every fit is to give FODs too.
    pub with_fods: bool,
    /// What is fitted to a simulated scan is no measurement either.
    origin: Origin,
    preprocessing: Preprocessing,
    /// What was doubtful about the files, which every result passes on.
    warnings: Vec<Warning>,
}

/// How to make a diffusion scan ready.
#[derive(Default)]
pub struct DwiSetup<'a> {
    /// The user's brain mask.
    pub mask: Option<&'a Path>,
    pub purpose: Purpose,
    pub options: fit::Options,
}

/// What a diffusion scan is opened for.
#[derive(Clone, Copy, Default)]
pub enum Purpose {
    #[default]
    Fitting,
    /// This needs the phase-encoding axis, on which the user's word outranks the sidecar's.
    Undistorting { phase_axis: Option<usize> },
}

impl DiffusionScan {
    /// Reads a scan, corrects its motion and checks its gradient table.
    pub fn open(files: DwiFiles, setup: &DwiSetup, progress: &Progress) -> Result<Self> {
        let (progress, warnings) = progress.recording();
        let image = files.open(&progress)?;
        let mut scan = Self::prepare(files, image, setup, &progress)?;
        scan.warnings.splice(..0, warnings.all());
        Ok(scan)
    }

    /// The same with the usual setup, from an image that is open already.
    pub fn read(files: DwiFiles, image: ImageFile, progress: &Progress) -> Result<Self> {
        Self::prepare(files, image, &DwiSetup::default(), progress)
    }

    fn prepare(mut files: DwiFiles, image: ImageFile, setup: &DwiSetup, progress: &Progress) -> Result<Self> {
        let (progress, warnings) = progress.recording();
        let name = image.name.clone();
        let identity = image.identity.clone();
        let origin = image.header.origin();
        files.series = image.series;
        let mut dwi = files.read_from(image, &progress.part(0.0, 0.2))?;
        if let Purpose::Undistorting { phase_axis } = setup.purpose {
            dwi.phase_axis = phase_axis.or(dwi.phase_axis);
            dwi.known_phase_axis().in_file(&files.image)?;
        }
        let mask = setup.mask.map(|path| read_mask(path, dwi.grid, &progress)).transpose()?;
        let preprocessing =
            fit::preprocess(&mut dwi, mask, setup.options, &progress.part(0.2, 1.0)).in_file(&files.image)?;
        Ok(Self { name, files, dwi, identity, with_fods: false, origin, preprocessing, warnings: warnings.all() })
    }

    /// Fits tensors, and ODFs and FODs where they are wanted, on the scan's own grid.
    pub fn fit(&self, with_odfs: bool, progress: &Progress) -> Result<Results> {
        let (progress, warnings) = progress.recording();
        let maps = fit::fit(&self.dwi, &self.preprocessing, with_odfs, &progress).in_file(&self.files.image)?;
        let maps = self.finished(maps, &self.dwi, &progress)?;
        Ok(Results { maps, provenance: self.provenance(None, &warnings), correction: None, fit: None })
    }

    /// Corrects it against the maps that were synthesized from a T1w, whose warnings the result repeats. `screening`
    /// says what to do if that is another person's.
    pub fn undistort(
        &self,
        synthetic: &DiffusionMaps,
        of_synthetic: &Provenance,
        with_odfs: bool,
        screening: Screening,
        progress: &Progress,
    ) -> Result<Results> {
        let (progress, warnings) = progress.recording();
        let Some(synthetic) = &synthetic.tensors else { fail!("correcting needs a model that gives tensors") };
        let correction =
            undistort::undistort(&self.dwi, &self.preprocessing, synthetic, with_odfs, screening, &progress)
                .in_file(&self.files.image)?;
        let maps = self.finished(correction.after.clone(), &correction.dwi, &progress)?;
        let mut provenance = self.provenance(of_synthetic.model.as_ref(), &warnings);
        provenance.registered_to_synthetic = true;
        provenance.warnings.extend(of_synthetic.warnings.iter().cloned());
        Ok(Results { maps, provenance, correction: Some(correction.into()), fit: None })
    }

    fn finished(&self, mut maps: DiffusionMaps, dwi: &Dwi, progress: &Progress) -> Result<DiffusionMaps> {
        if self.with_fods {
            fit::add_fods(&mut maps, dwi, &progress.part(0.9, 1.0)).in_file(&self.files.image)?;
        }
        Ok(DiffusionMaps { origin: self.origin, ..maps })
    }

    fn provenance(&self, model: Option<&ModelName>, warnings: &Warnings) -> Provenance {
        let mut provenance = Provenance::new(&self.files.image, &self.name, fit::METHOD, model, warnings);
        provenance.warnings.splice(..0, self.warnings.iter().cloned());
        provenance.fit = Some(self.preprocessing.record.clone());
        // The scan may be one that `undistort` wrote.
        provenance.registered_to_synthetic =
            Provenance::of_image(&self.files.image).is_some_and(|earlier| earlier.registered_to_synthetic);
        provenance
    }
}
