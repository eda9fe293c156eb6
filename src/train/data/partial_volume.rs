//! How a diffusion scanner sees tissue that is known on the fine grid: in voxels that mix it.

use std::sync::Arc;

use glam::FloatExt;

use super::scan::AlignedDwi;
use crate::diffusion::{Fod, GFA_PER_FA, LogDomain, LogTensor, Mixture, WATER_DIFFUSIVITY, size_of_diffusivity};
use crate::register::Anatomy;
use crate::tissue::ABNORMAL;
use crate::volume::statistics::quantile;
use crate::volume::{Channels, MaskIndex, MaskedVolume, Volume, ramp};

/// The tissue of each coarse voxel, if the anatomy says.
pub fn coarse_mixtures(anatomy: &Anatomy) -> Option<MaskedVolume<Mixture>> {
    let shares = anatomy.shares.as_ref()?;
    let fine = MaskedVolume::from_fn(MaskIndex::new(&anatomy.mask), |index, _| shares.data[index].mixture());
    Some(fine.resampled_onto(MaskIndex::new(&anatomy.mask.resampled_mask(anatomy.coarse_grid()))))
}

impl AlignedDwi {
    /// The variance, in mm², of the blur in this scan that going from the fine grid to the coarse does not give already.
    pub fn extra_blur_mm2(&self) -> f32 {
        /// Of the [1 3 3 1] / 8 filter, in squared coarse voxels.
        const HALVING: f32 = 3.0 / 16.0;
        // A box of one voxel, and then the tent of linear interpolation.
        (self.voxel_mm.powi(2) * (1.0 / 12.0 + 1.0 / 6.0) - HALVING * self.grid_mm().powi(2)).max(0.0)
    }

    /// What each coarse voxel was made of when this scan measured it, from [`coarse_mixtures`].
    pub fn mixtures(&self, coarse: &MaskedVolume<Mixture>) -> MaskedVolume<Mixture> {
        /// What that filter has over the plain mean of eight voxels.
        const BEYOND_MEAN: f32 = 1.0 / 8.0;
        coarse.blurred_mm((self.extra_blur_mm2() + BEYOND_MEAN * self.grid_mm().powi(2)).sqrt())
    }

    /// The scan as a model of healthy tissue should learn it: with no lesions, no noisy rim, and water as fast as it
    /// really is. At high b the signal of water sinks into the noise, and its diffusivity comes out far too low.
    pub fn as_batch(&self, anatomy: &Anatomy, tissue: &MaskedVolume<Mixture>) -> Self {
        const NEARLY_PURE: f32 = 0.85;
        const RIM_MM: f32 = 4.0;
        const ENOUGH_VOXELS: usize = 50;
        let mixtures = self.mixtures(tissue);
        let size = |tensor: &LogTensor| tensor.inner(&LogTensor::isotropic());
        let deep = mixtures.mask_index.mask().eroded((RIM_MM / self.grid_mm()).round() as usize);
        let is_water = |&index: &usize| deep.data[index] && mixtures.get(index).is_some_and(|m| m.water > NEARLY_PURE);
        let sizes: Vec<f32> =
            (0..deep.data.len()).filter(is_water).filter_map(|i| self.tensors.get(i)).map(size).collect();
        let water = size_of_diffusivity(WATER_DIFFUSIVITY);
        let measured = if sizes.len() < ENOUGH_VOXELS { water } else { quantile(sizes, 0.75) };
        let shortfall = (water / measured.max(0.5 * water) - 1.0).max(0.0);

        let lesion = match &anatomy.abnormality {
            Some(abnormality) => abnormality.resampled(deep.grid),
            None => Volume::filled(deep.grid, 0.0),
        };
        let healthy: Volume<bool> =
            self.tensors.mask_index.mask().zip(&lesion, |known, lesion| known && lesion < ABNORMAL);
        let mask_index = MaskIndex::new(&healthy);
        let stretched = |tensor: &LogTensor| {
            let mut stretched = *tensor;
            stretched.add_scaled(&LogTensor::isotropic(), shortfall * size(tensor).max(0.0));
            stretched
        };
        let rim = Rim { mixtures, inner: deep };
        Self {
            tensors: rim.calmed(&self.tensors, &mask_index, 1.0).map(stretched),
            odfs: self.odfs.as_ref().map(|odfs| rim.calmed(odfs, &mask_index, GFA_PER_FA)),
            fods: self.fods.as_ref().map(|fods| {
                // Only these teach, and zeros take no room in the cache.
                let fibrous = |index| fods.get(index).copied().filter(Fod::is_fibrous);
                MaskedVolume::from_fn(mask_index.clone(), |index, _| fibrous(index).unwrap_or(Fod::ZERO))
            }),
            ..*self
        }
    }
}

/// At the brain's edge a scan has little signal and some motion, and both read as anisotropy. A network that learned
/// from that would draw a bright ring around every brain.
struct Rim {
    mixtures: MaskedVolume<Mixture>,
    inner: Volume<bool>,
}

impl Rim {
    /// `field` on `mask_index`, with no more anisotropy in the rim than its tissue can have. `scale` is from FA to the
    /// field's own measure.
    fn calmed<L: LogDomain>(
        &self,
        field: &MaskedVolume<L>,
        mask_index: &Arc<MaskIndex>,
        scale: f32,
    ) -> MaskedVolume<L> {
        /// The most FA for each unit of [`Mixture::fibres`], in cortex and in white matter.
        const MOST_FA: [f32; 2] = [0.3, 1.2];
        MaskedVolume::from_fn(mask_index.clone(), |index, _| {
            let mut value = field.get(index).copied().unwrap_or(L::zeroed());
            if let Some(Mixture { fibres, .. }) = self.mixtures.get(index).filter(|_| !self.inner.data[index]) {
                let most = scale * fibres * MOST_FA[0].lerp(MOST_FA[1], ramp(*fibres, 0.55, 0.8));
                let part = value.anisotropic_part();
                value.add_scaled(&part, (most / (L::ANISOTROPY_SLOPE * part.norm() + 1e-6) - 1.0).min(0.0));
            }
            value
        })
    }
}
