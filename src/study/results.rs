//! What a job made of a scan, and saving it.

use std::sync::Arc;

use crate::diffusion::DiffusionMaps;
use crate::error::{Result, fail};
use crate::formats::{Convention, Destination, MapKind, MapWriter, Provenance};
use crate::progress::Progress;
use crate::regions::five_tissues;
use crate::register::{Fit, template_grid, to_template};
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

/// Where maps lie.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Space {
    /// The person's own
    #[default]
    #[value(alias = "T1w")]
    Native,
    /// The template's, MNI152NLin2009aSym, with tensors, ODFs and FODs reoriented
    #[value(alias = "MNI152NLin2009aSym")]
    Mni,
}

impl Results {
    /// The same results in a space. In the template's, the voxels are its own unless a size is given.
    pub fn in_space(self, space: Space, voxel_size_mm: Option<f64>, progress: &Progress) -> Result<Self> {
        if space == Space::Native {
            return Ok(self);
        }
        let Some(warp) = &self.maps.warp else { fail!("these results have no warp to the template") };
        Ok(Self { maps: to_template(&self.maps, warp, template_grid(voxel_size_mm), progress)?, ..self })
    }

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
        let mut writer = MapWriter::new(destination, convention, self.maps.origin, self.provenance.clone())?;
        self.write(&mut writer, progress)?;
        writer.commit()
    }

    /// For a caller with its own names, or with more to write.
    pub fn write(&self, writer: &mut MapWriter, progress: &Progress) -> Result<()> {
        let mut tissues = Ok(None);
        rayon::in_place_scope(|scope| {
            // It serves only to track in FODs. Finding it meanwhile fills the time in which files are written out.
            if let Some(warp) = self.maps.warp.as_ref().filter(|_| self.maps.fods.is_some()) {
                scope.spawn(|_| tissues = five_tissues(&self.maps, &warp.remaining()));
            }
            writer.diffusion_maps(&self.maps, progress)
        })?;
        if let Some(tissues) = tissues? {
            writer.five_tissues(MapKind::FiveTissues.name(), &tissues)?;
        }
        if let Some(correction) = &self.correction {
            correction.write_extras(writer)?;
        }
        Ok(())
    }
}
