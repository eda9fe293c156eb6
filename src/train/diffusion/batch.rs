//! Patches on a device.

use burn::tensor::Device;

use super::mixing::Mixing;
use super::rescale::Rescaler;
use crate::diffusion::Target;
use crate::model::Design;
use crate::network::{Images, upload};
use crate::train::config::Config;
use crate::train::data::example::Patches;

/// Directions in grey matter are mostly noise, but must not be left wholly free.
const GREY_MATTER_WEIGHT: f32 = 0.05;
/// A fine voxel counts as measured where this much of what it is interpolated from was.
const LEAST_COVERAGE: f32 = 0.4;

/// All but the first two are on the coarse grid.
pub struct Batch {
    pub inputs: Images,
    pub mask: Images,
    pub prior: Images,
    /// Channels hold basis after basis.
    pub bases: Option<Images>,
    pub measured: Images,
    pub known: Images,
    /// `known`, times the measurement's anisotropy if errors are weighted so.
    pub importance: Images,
    /// `known`, times a ramp from grey matter's anisotropy to white matter's.
    pub fibrous: Images,
    /// For a design that mixes tissue.
    pub mixing: Option<Mixing>,
    pub rescaler: Rescaler,
}

impl Batch {
    /// Uploads the patches, with the weight that each loss gives each voxel.
    pub fn new(patches: &Patches, design: Design, config: &Config, device: &Device) -> Self {
        let on = |[x, y, z]: [usize; 3], values: Vec<f32>| {
            let channels = values.len() / (patches.count * x * y * z);
            upload(values, [patches.count, z, y, x, channels], device)
        };
        let coarse = |values| on(patches.coarse_dims(), values);
        let channels = design.domain.channels();
        let terms = || patches.terms.chunks(patches.terms.len() / patches.known.len());
        let weights = |weight: &dyn Fn(f32) -> f32| {
            coarse(patches.known.iter().zip(&patches.anisotropy).map(|(known, &a)| known * weight(a)).collect())
        };
        let white_matter = if design.domain.target() == Target::Odf { 0.07 } else { 0.2 };
        Self {
            mixing: design.mixes_tissue.then(|| Mixing::new(patches, design, device)),
            inputs: on(patches.dims, patches.inputs.clone()),
            mask: on(patches.dims, patches.mask.clone()),
            prior: coarse(terms().map(|terms| &terms[..channels]).collect::<Vec<_>>().concat()),
            bases: design
                .uses_bases()
                .then(|| coarse(terms().map(|terms| &terms[channels..]).collect::<Vec<_>>().concat())),
            measured: coarse(patches.measured.clone()),
            known: weights(&|_| 1.0),
            importance: weights(&|anisotropy| if config.anisotropy_weighting { anisotropy } else { 1.0 }),
            fibrous: weights(&|anisotropy| {
                (2.0 * anisotropy / white_matter - 1.2).clamp(0.0, 1.0) + GREY_MATTER_WEIGHT
            }),
            rescaler: Rescaler::new(patches, device),
        }
    }

    /// The first channel of the inputs.
    pub fn t1(&self) -> Images {
        self.inputs.clone().narrow(4, 0, 1)
    }

    /// From the coarse grid to the fine one.
    pub fn up(&self, coarse: Images) -> Images {
        self.rescaler.up(coarse)
    }

    /// The mean over the brain in each coarse voxel.
    pub fn down(&self, fine: Images) -> Images {
        self.rescaler.down(fine, &self.mask)
    }

    /// ↑y, and 1 where it is known.
    pub fn upsampled(&self) -> (Images, Images) {
        let coverage = self.up(self.known.clone());
        let known = coverage.clone().greater_elem(LEAST_COVERAGE).float() * self.mask.clone();
        (self.up(self.measured.clone()) * (known.clone() / (coverage + 1e-6)), known)
    }

    /// 1 in the coarse voxels that are mostly brain.
    pub fn coarse_mask(&self) -> Images {
        self.rescaler.down(self.mask.clone(), &self.mask.ones_like()).greater_elem(0.5).float()
    }
}
