//! Mixing a prediction by its tissue on the device, and blurring it as the scanner that it is compared with did.
//!
//! Against an upsampled measurement a network learns to blur. Against this, it is free to be as sharp as the T1w.

use burn::tensor::{Device, Tensor};

use super::rescale::Rescaler;
use crate::diffusion::{TissueFractions, WATER_DIFFUSIVITY};
use crate::model::Design;
use crate::network::{Images, upload};
use crate::register::{FLUID, GREY};
use crate::train::data::example::Patches;

/// Both parts of a [`crate::diffusion::Mixture`] on the fine grid, which are zero outside the brain.
#[derive(Clone)]
pub struct Mixing {
    pub fibres: Images,
    pub water: Images,
    /// Free water's value in the design's domain.
    water_value: Images,
    /// For each patch, the weight of each neighbour in a three-point blur on the coarse grid.
    neighbour_weight: Images,
}

impl Mixing {
    /// Uploads the mixture from the patches' inputs, and the blur that each patch's scan needs.
    pub fn new(patches: &Patches, design: Design, device: &Device) -> Self {
        let [x, y, z] = patches.dims;
        let [water, fibres] = [0, 1].map(|part| {
            let values = patches.inputs[Design::INPUTS_WITH_PRIOR + part..].iter().step_by(design.inputs());
            upload(values.copied().collect(), [patches.count, z, y, x, 1], device)
        });
        let mut water_value = vec![0.0; design.domain.channels()];
        design.domain.encode_isotropic(WATER_DIFFUSIVITY, &mut water_value);
        // A neighbour on each side adds twice its weight, in squared voxels. Past a third it would be no blur.
        let per_weight = 2.0 * patches.spacings.diffusion_mm.powi(2) as f32;
        let weights = patches.extra_blur_mm2.iter().map(|variance| (variance / per_weight).min(1.0 / 3.0)).collect();
        Self {
            fibres,
            water,
            water_value: upload(water_value, [1, 1, 1, 1, design.domain.channels()], device),
            neighbour_weight: upload(weights, [patches.count, 1, 1, 1, 1], device),
        }
    }

    /// With the tissue that a generated T1w shows by its brightness, on the template's scale.
    pub fn of_levels(&self, levels: Images, mask: &Images) -> Self {
        let fluid = ((levels.clone() - GREY) / (FLUID - GREY)).clamp(0.0, 1.0);
        let white = ((levels - GREY) / (1.0 - GREY)).clamp(0.0, 1.0);
        let [in_fluid, in_grey, in_white] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
            .map(|[fluid, grey, white]| TissueFractions { fluid, grey, white }.mixture().fibres);
        let fibres = fluid.clone() * (in_fluid - in_grey) + white * (in_white - in_grey) + in_grey;
        Self { fibres: fibres * mask.clone(), water: fluid * mask.clone(), ..self.clone() }
    }

    /// The value on the fine grid, from what white matter would have.
    pub fn mixed(&self, white_matter: Images) -> Images {
        white_matter * self.fibres.clone() + self.water.clone() * self.water_value.clone()
    }

    /// What the scanner would measure on the coarse grid, from the part that the fibres give there.
    pub fn as_scanned(&self, fibres: Images, mask: &Images, rescaler: &Rescaler) -> Images {
        let sum = fibres + rescaler.gathered(self.water.clone()) * self.water_value.clone();
        self.blurred(sum) / (self.blurred(rescaler.gathered(mask.clone())) + 1e-4)
    }

    fn blurred(&self, images: Images) -> Images {
        (1..4).fold(images, |images, axis| {
            let side = images.dims()[axis];
            if side < 2 {
                return images;
            }
            let part = |start, length| images.clone().narrow(axis, start, length);
            let before = Tensor::cat(vec![part(0, 1), part(0, side - 1)], axis);
            let after = Tensor::cat(vec![part(1, side - 1), part(side - 1, 1)], axis);
            (before + after - images.clone() * 2.0) * self.neighbour_weight.clone() + images
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diffusion::{Target, size_of_diffusivity};
    use crate::network::download;
    use crate::train::{Config, Recipe, Size};

    #[test]
    fn a_sheet_of_water_spreads_as_far_as_the_scanners_voxel() {
        const LENGTH: usize = 24;
        let design = Config::new(Recipe::MaUnet, Size::Small).design(Target::Tensor, true);
        let mut inputs = vec![0.0; LENGTH * 16 * design.inputs()];
        for (index, inputs) in inputs.chunks_mut(design.inputs()).enumerate() {
            inputs[Design::INPUTS_WITH_PRIOR] = f32::from(index % LENGTH / 2 == 6);
        }
        let device = &Device::flex();
        let dims = [LENGTH, 4, 4];
        let variance_mm2 = |extra: f32| {
            let patches =
                Patches { count: 1, dims, inputs: inputs.clone(), extra_blur_mm2: vec![extra], ..Patches::default() };
            let fibres = Tensor::zeros([1, 2, 2, LENGTH / 2, 6], device);
            let mask = Tensor::ones([1, 4, 4, LENGTH, 1], device);
            let scanned = download(Mixing::new(&patches, design, device).as_scanned(
                fibres,
                &mask,
                &Rescaler::new(&patches, device),
            ))
            .unwrap();
            let water = size_of_diffusivity(WATER_DIFFUSIVITY) / 3.0_f32.sqrt();
            let shares: Vec<f32> = scanned.iter().step_by(6).take(LENGTH / 2).map(|xx| xx / water).collect();
            assert!((shares.iter().sum::<f32>() - 1.0).abs() < 1e-3, "water was lost or made");
            shares.iter().enumerate().map(|(x, share)| share * (2.0 * (x as f32 - 6.0)).powi(2)).sum::<f32>()
        };
        assert!((variance_mm2(1.5) - variance_mm2(0.0) - 1.5).abs() < 1e-2);
    }
}
