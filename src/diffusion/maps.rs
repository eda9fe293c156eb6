//! A brain's worth of diffusion data, and where it came from.

use std::sync::Arc;

use glam::DAffine3;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Density, Fod, Fods, LesionKind, LogDomain, Manifold, Odf, Target, TemplateWarp, Tensor, TissueFractions};
use crate::volume::statistics::quantile;
use crate::volume::{Channels, MaskIndex, MaskedVolume, Volume};

/// The words that go wherever synthetic data is shown or stored.
pub const SYNTHETIC_NOTICE: &str = "Synthetic, not for diagnosis";

/// Whether data were measured or synthesized.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Measured,
    Synthetic,
    /// Read from a file that does not say.
    Unknown,
}

/// Whatever a job made for one brain, in one mask.
#[derive(Clone)]
pub struct DiffusionMaps {
    pub mask_index: Arc<MaskIndex>,
    pub origin: Origin,
    pub tensors: Option<Arc<MaskedVolume<Tensor>>>,
    pub odfs: Option<Arc<MaskedVolume<Odf>>>,
    /// In place of `odfs`, those of a file, which need be neither valid nor of our order.
    pub densities: Option<Arc<MaskedVolume<Density>>>,
    pub fods: Option<Fods>,
    /// Only from a model that predicts FA directly, and so has no tensors.
    pub fa: Option<Arc<MaskedVolume<f32>>>,
    /// Likewise, in mm²/s.
    pub md: Option<Arc<MaskedVolume<f32>>>,
    /// The expected error of the principal direction, in degrees.
    pub uncertainty: Option<Arc<MaskedVolume<f32>>>,
    pub tissue: Option<Arc<MaskedVolume<TissueFractions>>>,
    /// From 0 to 1: how unlike a healthy brain this one is.
    pub abnormality: Option<Arc<MaskedVolume<f32>>>,
    /// The kind of each voxel that is abnormal, in a mask of its own.
    pub lesion: Option<Arc<MaskedVolume<LesionKind>>>,
    /// From the registration that made them, so that nothing has to register them again.
    pub warp: Option<TemplateWarp>,
}

impl DiffusionMaps {
    /// A mask with no maps in it yet.
    pub fn empty(mask_index: Arc<MaskIndex>, origin: Origin) -> Self {
        Self {
            mask_index,
            origin,
            tensors: None,
            odfs: None,
            densities: None,
            fods: None,
            fa: None,
            md: None,
            uncertainty: None,
            tissue: None,
            abnormality: None,
            lesion: None,
            warp: None,
        }
    }

    /// Tensors alone, in their own mask.
    pub fn of_tensors(tensors: MaskedVolume<Tensor>, origin: Origin) -> Self {
        let empty = Self::empty(tensors.mask_index.clone(), origin);
        Self { tensors: Some(tensors.into()), ..empty }
    }

    /// Whether it has ODFs in either form.
    pub fn has_odfs(&self) -> bool {
        self.odfs.is_some() || self.densities.is_some()
    }

    /// The ODFs as square roots. Those of a file take seconds to convert.
    pub fn odf_roots(&self) -> Option<Arc<MaskedVolume<Odf>>> {
        self.odfs.clone().or_else(|| Some(self.densities.as_ref()?.map(Density::root).into()))
    }

    /// The ODFs as series.
    pub fn odf_densities(&self) -> Option<Arc<MaskedVolume<Density>>> {
        self.densities.clone().or_else(|| Some(self.odfs.as_ref()?.map(Odf::density).into()))
    }

    /// With whatever it lacks taken from other maps of the same brain.
    #[must_use]
    pub fn completed_by(self, other: Self) -> Self {
        Self {
            tensors: self.tensors.or(other.tensors),
            odfs: self.odfs.or(other.odfs),
            densities: self.densities.or(other.densities),
            fods: self.fods.or(other.fods),
            fa: self.fa.or(other.fa),
            md: self.md.or(other.md),
            uncertainty: self.uncertainty.or(other.uncertainty),
            tissue: self.tissue.or(other.tissue),
            abnormality: self.abnormality.or(other.abnormality),
            lesion: self.lesion.or(other.lesion),
            warp: self.warp.or(other.warp),
            ..self
        }
    }

    /// The same maps after a rigid motion, with their directions turned.
    #[must_use]
    pub fn moved(&self, motion: DAffine3) -> Self {
        fn carried<T: Copy + Send + Sync>(
            map: &Option<Arc<MaskedVolume<T>>>,
            motion: DAffine3,
            turn: impl Fn(&T) -> T + Sync + Send,
        ) -> Option<Arc<MaskedVolume<T>>> {
            map.as_ref().map(|map| map.map(turn).moved(motion).into())
        }
        let rotation = motion.matrix3.as_mat3();
        let fods = self.fods.as_ref().map(Fods::in_full);
        Self {
            mask_index: MaskedVolume::from_fn(self.mask_index.clone(), |_, _| ()).moved(motion).mask_index,
            origin: self.origin,
            tensors: carried(&self.tensors, motion, |tensor| tensor.rotated(rotation)),
            odfs: carried(&self.odfs, motion, |odf| odf.log().rotated(rotation).exp()),
            densities: carried(&self.densities, motion, |density| density.rotated(rotation)),
            fods: carried(&fods, motion, Fod::turner(rotation)).map(Fods::Full),
            fa: carried(&self.fa, motion, Clone::clone),
            md: carried(&self.md, motion, Clone::clone),
            uncertainty: carried(&self.uncertainty, motion, Clone::clone),
            tissue: carried(&self.tissue, motion, Clone::clone),
            abnormality: carried(&self.abnormality, motion, Clone::clone),
            lesion: carried(&self.lesion, motion, Clone::clone),
            warp: self.warp.as_ref().map(|warp| warp.moved(motion)),
        }
    }

    /// The kinds of data that there are.
    pub fn targets(&self) -> Vec<Target> {
        let held = [
            (Target::Tensor, self.tensors.is_some()),
            (Target::Odf, self.has_odfs()),
            (Target::Fa, self.fa.is_some()),
            (Target::Md, self.md.is_some()),
        ];
        held.into_iter().filter_map(|(target, held)| held.then_some(target)).collect()
    }

    /// Tensors that are not positive definite, and ODFs whose integral is not 1.
    pub fn invalid_voxels(&self) -> usize {
        fn count<M: Manifold>(field: &Option<Arc<MaskedVolume<M>>>) -> usize {
            field.iter().map(|field| field.values.par_iter().filter(|value| !value.is_valid()).count()).sum()
        }
        count(&self.tensors) + count(&self.odfs)
    }
}

/// Measured tensors as a network should meet them. Above b = 1000 tissue's apparent diffusivity falls, so a scan of
/// `high_b` is scaled up. Where that is not known, its diffusivities tell.
pub fn at_usual_b(tensors: &MaskedVolume<Tensor>, high_b: Option<bool>) -> MaskedVolume<Tensor> {
    /// The 30th percentile of MD over a brain at b = 1000, and the least that it is there.
    const TISSUE_MD: f32 = 7.5e-4;
    const LEAST_TISSUE_MD: f32 = 6.6e-4;
    let md = quantile(tensors.values.iter().map(Tensor::md).collect(), 0.3).max(Tensor::MIN_DIFFUSIVITY);
    let scale = if high_b.unwrap_or(md < LEAST_TISSUE_MD) { TISSUE_MD / md } else { 1.0 };
    // An eigenvalue that noise has pushed to zero would dominate every average of logarithms.
    tensors.map(|tensor| tensor.scaled(scale).clamped(6e-5, 4e-3))
}

/// An image with a T1w's contrast (white matter bright, fluid dark), by which tensors are aligned to anatomy.
pub fn tissue_contrast(tensors: &MaskedVolume<Tensor>) -> Volume<f32> {
    // Relative to the scan's own tissue, because diffusivity falls as b rises.
    let tissue_md = quantile(tensors.values.iter().map(Tensor::md).collect(), 0.3).max(Tensor::MIN_DIFFUSIVITY);
    let brightness = |tensor: &Tensor| {
        let fluid = ((tensor.md() / tissue_md - 1.0) / 1.5).clamp(0.0, 1.0);
        let white = (tensor.anisotropy() / 0.4).min(1.0);
        0.2 + (1.0 - fluid) * (0.4 + 0.4 * white)
    };
    tensors.map(brightness).to_volume(0.15)
}

/// The like for ODFs, which cannot tell fluid from grey matter.
pub fn odf_contrast(odfs: &MaskedVolume<Odf>) -> Volume<f32> {
    white_matter_contrast(&odfs.map(Manifold::anisotropy))
}

/// The like from any measure of anisotropy.
pub fn white_matter_contrast(anisotropy: &MaskedVolume<f32>) -> Volume<f32> {
    let white_matter = quantile(anisotropy.values.clone(), 0.85).max(f32::MIN_POSITIVE);
    anisotropy.map(|anisotropy| 0.5 + 0.5 * (anisotropy / white_matter).min(1.0)).to_volume(0.15)
}
