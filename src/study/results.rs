//! What a job made of a scan, and saving it.

use std::sync::Arc;

use crate::diffusion::DiffusionMaps;
use crate::error::Result;
use crate::formats::{Convention, Destination, MapWriter, Provenance};
use crate::progress::Progress;
use crate::register::Fit;
use crate::undistort::Correction;

/// Clones share the maps.
#[derive(Clone)]
pub struct Results {
    pub maps: DiffusionMaps,
    pub provenance: Provenance,
    /// For a diffusion scan whose distortion was corrected.
    pub correction: Option<Arc<Correction>>,
    /// For a synthesis: how well the template matched the T1w.
    pub fit: Option<Fit>,
}

impl Results {
    /// The files that [`Self::save`] may write.
    pub fn file_names(&self) -> Vec<String> {
        let mut names = MapWriter::file_names(&self.maps.targets(), self.maps.origin);
        if self.maps.fods.is_some() {
            names.extend(MapWriter::names_of(["fod"]));
        }
        if self.correction.is_some() {
            names.extend(Correction::extra_file_names());
        }
        names
    }

    /// Writes all the files or none.
    pub fn save(&self, destination: &Destination, convention: Convention, progress: &Progress) -> Result<()> {
        if self.correction.is_none() {
            return MapWriter::save(&self.maps, destination, convention, self.provenance.clone(), progress);
        }
        let mut writer = MapWriter::new(destination, convention, self.maps.origin, self.provenance.clone())?;
        self.write(&mut writer, progress)?;
        writer.commit()
    }

    /// For a caller with its own names, or with more to write.
    pub fn write(&self, writer: &mut MapWriter, progress: &Progress) -> Result<()> {
        writer.diffusion_maps(&self.maps, progress)?;
        if let Some(correction) = &self.correction {
            correction.write_extras(writer)?;
        }
        Ok(())
    }
}
