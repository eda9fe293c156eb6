//! Tensors and ODFs in world axes: their geometry, fitting and comparison.

mod coherence;
mod csa;
mod csd;
mod domain;
mod dwi;
mod eigen;
mod fan;
mod fod;
mod fod_field;
mod gaps;
mod lesion;
mod manifold;
mod maps;
pub mod metrics;
mod odf;
mod record;
mod response;
pub mod sh;
mod shells;
mod template_warp;
mod tensor;
mod tissue;
mod wls;

pub use coherence::{AxisCheck, Fibres};
pub use csa::fit_odfs;
pub use csd::{Deconvolver, Response};
pub use domain::Domain;
pub use dwi::{Dwi, Gradient};
pub use eigen::Eigen;
pub use fan::{Fan, Recurrence};
pub use fod::{Fod, Peak, Peaks};
pub use fod_field::Fods;
pub use lesion::{KindFractions, LesionKind};
pub use manifold::{Deformation, LogDomain, Manifold, Target};
pub use maps::{
    DiffusionMaps, Origin, SYNTHETIC_NOTICE, at_usual_b, odf_contrast, tissue_contrast, white_matter_contrast,
};
pub use odf::{Density, GFA_PER_FA, LogOdf, Odf};
pub use record::{FitRecord, Motion};
pub use response::fit_fods;
pub use template_warp::{TEMPLATE_SPACE, TemplateWarp};
pub use tensor::{LogTensor, REFERENCE_DIFFUSIVITY, Tensor};
pub use tissue::{Mixture, TissueFractions, WATER_DIFFUSIVITY, isotropic, size_of_diffusivity};
pub use wls::{fit_tensors, fit_tensors_to};
