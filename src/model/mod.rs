//! A model: the template, the tissue networks, and for each kind of diffusion data a population prior and a network.

mod calibration;
mod file;
mod prior;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::diffusion::{Domain, Mixture, Target};
use crate::error::{InFile, Result};
use crate::fibres::FibreDecoder;
use crate::formats::{ImageFile, ModelName, archive};
use crate::network::{Architecture, Generator};
use crate::progress::Progress;
use crate::register::Template;
use crate::released;
use crate::tissue::TissueModel;
use crate::volume::Channels;
pub use calibration::Calibration;
pub use prior::Prior;

/// The built-in model's file.
pub static BUILTIN_FILE: &[u8] = include_bytes!("../../assets/builtin.dtisynth");
static SAMPLE_HEAD: &[u8] = include_bytes!("../../assets/sample_T1w.nii.gz");

/// All that a synthesis needs beside the T1w, and how it was trained.
#[derive(Clone)]
pub struct Model {
    pub template: Arc<Template>,
    /// Models of the first release have none.
    pub tissue: Option<Arc<TissueModel>>,
    pub predictors: BTreeMap<Target, Predictor>,
    /// Every training run that went into the model, oldest first.
    pub provenance: Vec<TrainingRecord>,
    /// For sidecars: where the model came from, and its checksum.
    pub name: ModelName,
}

/// The prior and the network for one target.
#[derive(Clone)]
pub struct Predictor {
    pub design: Design,
    pub prior: Arc<Prior>,
    pub weights: Vec<f32>,
    /// Those of G_X, which goes back from diffusion to the T1w, if one was trained.
    pub reverse: Option<Vec<f32>>,
    /// Turns predicted ODFs into FODs, in a design that [`Design::can_give_fods`].
    pub fibres: Option<FibreDecoder>,
    /// Only for tensors, and only if the user asked to imitate their scanner.
    pub calibration: Option<Calibration>,
    /// The earlier model that gives the same maps, if fine-tuning left these as they were.
    pub made_by: Option<ModelName>,
}

/// What a network reads and writes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Design {
    pub domain: Domain,
    pub architecture: Architecture,
    /// Whether it corrects the warped prior, or works from the T1w alone as in the papers.
    pub uses_prior: bool,
    /// Whether the prior and the network describe white matter alone, to be mixed by each voxel's own tissue.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub mixes_tissue: bool,
}

/// One training run: who was in it, its settings and its scores.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainingRecord {
    pub software: String,
    /// The user's label for the data.
    pub dataset: String,
    /// Those whose patches the networks saw, by their ordinals.
    pub trained_on: Vec<String>,
    pub validated_on: Vec<String>,
    /// The first release did not list these apart.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub added_to_prior: Vec<String>,
    /// Hashes of their diffusion images, by which a later run knows them again.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub prior_scans: Vec<String>,
    pub targets: Vec<Target>,
    pub settings: serde_json::Value,
    pub validation: serde_json::Value,
    /// The healthy heads whose simulated patients taught the tissue networks, and for how many steps. A run that
    /// fine-tunes leaves this to the earlier record.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tissue: Option<serde_json::Value>,
    /// The scores on people who took no other part, if there were any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub test: Option<serde_json::Value>,
}

impl Design {
    /// Inputs with a prior: see `synth::network_inputs`.
    pub const INPUTS_WITH_PRIOR: usize = 16;
    /// The local bases from which the residual is built: see `synth::network_inputs`.
    pub const BASES: usize = 10;

    /// The network's input channels. With no prior there is only the T1w.
    pub fn inputs(&self) -> usize {
        if self.uses_prior { Self::INPUTS_WITH_PRIOR + usize::from(self.mixes_tissue) * Mixture::COUNT } else { 1 }
    }

    /// The same design in a model that has tissue networks, or has none.
    pub fn with_tissue(self, has_tissue: bool) -> Self {
        Self { mixes_tissue: has_tissue && self.uses_prior, ..self }
    }

    /// Whether the network gives a gain for each local basis, and not the residual's channels themselves.
    pub fn uses_bases(&self) -> bool {
        self.uses_prior && self.domain.has_directions()
    }

    /// Whether it predicts log-ODFs that are mixed by tissue, as FODs need.
    pub fn can_give_fods(&self) -> bool {
        self.domain == Domain::LogOdf && self.mixes_tissue
    }

    /// The outputs that make the residual.
    pub fn gains(&self) -> usize {
        if self.uses_bases() { Self::BASES } else { self.domain.channels() }
    }

    /// Where there are directions, one last output is the logit of the expected sin² of their error.
    pub fn outputs(&self) -> usize {
        self.gains() + usize::from(self.domain.has_directions())
    }

    /// The network's layers, with no weights.
    pub fn generator(&self) -> Generator {
        Generator::new(self.architecture, self.inputs(), self.outputs())
    }

    /// G_X: from this domain's channels to the logit of the T1w.
    pub fn reverse_generator(&self) -> Generator {
        Generator::new(self.architecture, self.domain.channels(), 1)
    }
}

impl Model {
    /// The model inside the program, unpacked at each call.
    pub fn builtin() -> Result<Self> {
        Self::from_bytes(BUILTIN_FILE, ModelName::BUILTIN).in_file(Path::new("the built-in model"))
    }

    /// The built-in model of the first release.
    pub fn first_builtin() -> Result<Self> {
        Self::from_bytes(released::FIRST_MODEL, "first builtin").in_file(Path::new("the first built-in model"))
    }

    /// Its template and tissue networks, from which a new model starts.
    #[must_use]
    pub fn without_predictors(self) -> Self {
        Self { predictors: BTreeMap::new(), provenance: Vec::new(), name: ModelName::default(), ..self }
    }

    /// Whether the prior of a target holds any of the scans with these hashes.
    pub fn has_in_prior(&self, scans: &[String], target: Target) -> bool {
        let shares_prior = |other: &Target| (*other == Target::Odf) == (target == Target::Odf);
        let mut records = self.provenance.iter().filter(|record| record.targets.iter().any(shares_prior));
        records.any(|record| record.prior_scans.iter().any(|scan| scans.contains(scan)))
    }

    /// Each [`Predictor::made_by`].
    pub fn makers(&self) -> BTreeMap<Target, ModelName> {
        self.predictors.iter().filter_map(|(&target, predictor)| Some((target, predictor.made_by.clone()?))).collect()
    }

    /// For a prior that does not hold its own weights. The first release built one only in a model's first run.
    pub fn people_in_first_prior(&self) -> f32 {
        released::people_in_prior(self.provenance.first().map_or(&[], |record| &record.trained_on))
    }

    /// Whether [`Self::open`] would take this path for a model.
    pub fn is_model(path: &Path) -> bool {
        path == Path::new("builtin") || file::KIND.describes(path)
    }

    /// Opens a model file, or the built-in model for `None` or the word `builtin`.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("builtin")) else { return Self::builtin() };
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let mut model = Self::from_bytes(&archive::read_file(path, file::KIND)?, &name).in_file(path)?;
        model.borrow_lesion_network()?;
        Ok(model)
    }

    /// Tissue networks that know only painted lesions miss real ones, so they get the built-in model's help.
    pub fn borrow_lesion_network(&mut self) -> Result<()> {
        if let Some(tissue) = self.tissue.as_mut().filter(|tissue| tissue.lesions.is_none()) {
            Arc::make_mut(tissue).lesions = Self::builtin()?.tissue.and_then(|builtin| builtin.lesions.clone());
        }
        Ok(())
    }
}

/// ICBM 2009a, from which a model that is trained from nothing starts.
pub fn standard_template() -> Result<Template> {
    file::template_in(BUILTIN_FILE).in_file(Path::new("the built-in template"))
}

/// The Colin27 head.
pub fn sample_head(progress: &Progress) -> Result<ImageFile> {
    ImageFile::embedded(crate::formats::Provenance::SAMPLE_NAME, SAMPLE_HEAD, progress)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_standard_template_is_the_published_image_in_bytes() {
        let path = Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/template.nii.gz"));
        let values = crate::formats::read_scalar(path, &Progress::silent()).unwrap();
        let brightest = values.data.iter().copied().fold(0.0, f32::max);
        let published = Template::new(values.map(|value| (255.0 * value / brightest).round() as u8)).unwrap();
        assert!(standard_template().unwrap().stored == published.stored);
    }
}
