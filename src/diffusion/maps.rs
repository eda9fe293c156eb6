//! A brain's worth of diffusion data, and where it came from.

use std::sync::Arc;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Manifold, Odf, Tensor};
use crate::volume::statistics::quantile;
use crate::volume::{Field, Support, Volume};

/// The words that go wherever synthetic data is shown or stored.
pub const SYNTHETIC_NOTICE: &str = "Synthetic, not for diagnosis";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Measured,
    Synthetic,
}

/// Whatever a job made for one brain, on one support.
#[derive(Clone)]
pub struct DiffusionMaps {
    pub support: Arc<Support>,
    pub origin: Origin,
    pub tensors: Option<Field<Tensor>>,
    pub odfs: Option<Field<Odf>>,
    /// Only from a model that predicts FA directly, and so has no tensors.
    pub fa: Option<Field<f32>>,
    /// Likewise, in mm²/s.
    pub md: Option<Field<f32>>,
    /// The expected error of the principal direction, in degrees.
    pub uncertainty: Option<Field<f32>>,
}

impl DiffusionMaps {
    pub fn empty(support: Arc<Support>, origin: Origin) -> Self {
        Self { support, origin, tensors: None, odfs: None, fa: None, md: None, uncertainty: None }
    }

    pub fn of_tensors(tensors: Field<Tensor>, origin: Origin) -> Self {
        let empty = Self::empty(tensors.support.clone(), origin);
        Self { tensors: Some(tensors), ..empty }
    }

    /// Tensors that are not positive definite, and ODFs whose integral is not 1.
    pub fn invalid_voxels(&self) -> usize {
        fn count<M: Manifold>(field: &Option<Field<M>>) -> usize {
            field.iter().map(|field| field.values.par_iter().filter(|value| !value.is_valid()).count()).sum()
        }
        count(&self.tensors) + count(&self.odfs)
    }
}

/// An image with a T1w's contrast (white matter bright, fluid dark), by which tensors are aligned to anatomy.
pub fn tissue_contrast(tensors: &Field<Tensor>) -> Volume<f32> {
    // Relative to the scan's own tissue, because diffusivity falls as b rises.
    let tissue_md = quantile(tensors.values.iter().map(Tensor::md).collect(), 0.3).max(Tensor::MIN_DIFFUSIVITY);
    let brightness = |tensor: &Tensor| {
        let fluid = ((tensor.md() / tissue_md - 1.0) / 1.5).clamp(0.0, 1.0);
        let white = (tensor.anisotropy() / 0.4).min(1.0);
        0.2 + (1.0 - fluid) * (0.4 + 0.4 * white)
    };
    tensors.map(brightness).to_volume(0.15)
}
