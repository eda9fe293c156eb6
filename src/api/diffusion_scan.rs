//! Fitting a real diffusion scan.

use std::path::Path;

use super::{Control, Error, Maps, Synthesis};
use crate::formats::DwiFiles;
use crate::study::{self, DwiSetup};
use crate::synth::Screening;

/// A diffusion-weighted series, corrected for motion and ready to be fitted.
pub struct DiffusionScan {
    scan: study::DiffusionScan,
    with_odfs: bool,
}

impl DiffusionScan {
    /// Reads a scan with the gradients that lie in it or beside it, and prepares it as `dtisynth fit` does.
    pub fn open(path: impl AsRef<Path>, control: &Control) -> Result<Self, Error> {
        let files = DwiFiles::beside(path.as_ref());
        let scan = study::DiffusionScan::open(files, &DwiSetup::default(), &control.0).map_err(Error)?;
        Ok(Self { scan, with_odfs: false })
    }

    /// Whether its fits give ODFs as well as tensors.
    #[must_use]
    pub fn odfs(self, with_odfs: bool) -> Self {
        Self { with_odfs, ..self }
    }

    /// Whether they give FODs, by constrained spherical deconvolution.
    #[must_use]
    pub fn fods(mut self, with_fods: bool) -> Self {
        self.scan.with_fods = with_fods;
        self
    }

    /// Fits it where it lies.
    pub fn fit(&self, control: &Control) -> Result<Maps, Error> {
        self.scan.fit(self.with_odfs, &control.0).map(Maps::new).map_err(Error)
    }

    /// Fits it after correcting its distortion against the same person's synthesis. Its header or sidecar must name the
    /// phase-encoding axis.
    pub fn undistort(&self, synthesis: &Synthesis, control: &Control) -> Result<Maps, Error> {
        let study::Results { maps, provenance, .. } = &synthesis.maps().results;
        self.scan
            .undistort(maps, provenance, self.with_odfs, Screening::Refuse, &control.0)
            .map(Maps::new)
            .map_err(Error)
    }
}
