//! Going between the fine and the coarse grid of a batch of patches, on the device.

use burn::tensor::{Device, Tensor};

use crate::network::kernels::{Conv, conv, double, halve};
use crate::network::{Images, upload};
use crate::train::data::example::Patches;

/// Both ways weigh voxels by a tent that reaches one coarse voxel: going up, that is trilinear interpolation.
pub struct Rescaler {
    /// For z, y and x: the weight of each fine voxel in each coarse one, as `[patch, coarse, fine]`. Absent at a ratio
    /// of two, for which there are faster kernels.
    tents: Option<[Tensor<3>; 3]>,
    ratio: f32,
    /// What is left of a constant 1 after going up: less at a patch's faces, where half of the tent is missing.
    coverage: Images,
}

impl Rescaler {
    /// For these patches' sizes and offsets.
    pub fn new(patches: &Patches, device: &Device) -> Self {
        let fine = patches.dims;
        let coarse = patches.coarse_dims();
        let ratio = patches.spacings.ratio();
        let tent = |axis: usize| {
            let mut weights = Vec::new();
            for offsets in &patches.offsets {
                for (j, i) in (0..coarse[axis]).flat_map(|j| (0..fine[axis]).map(move |i| (j, i))) {
                    let place = (offsets[axis] + i as f32 + 0.5) / ratio - 0.5;
                    weights.push((1.0 - (place - j as f32).abs()).max(0.0));
                }
            }
            upload(weights, [patches.count, coarse[axis], fine[axis]], device)
        };
        let [x, y, z] = coarse;
        let ones = Tensor::ones([patches.count, z, y, x, 1], device);
        let partial = Self { tents: (ratio != 2.0).then(|| [2, 1, 0].map(tent)), ratio, coverage: ones.clone() };
        Self { coverage: partial.spread(ones) + 1e-9, ..partial }
    }

    /// A constant stays that constant, up to the faces.
    pub fn up(&self, coarse: Images) -> Images {
        self.spread(coarse) / self.coverage.clone()
    }

    /// The mean of the fine voxels of `mask` in each coarse one.
    pub fn down(&self, fine: Images, mask: &Images) -> Images {
        self.gathered(fine * mask.clone()) / (self.gathered(mask.clone()) + 1e-4)
    }

    /// The sums of [`Self::down`], not yet divided by the mask's.
    pub fn gathered(&self, fine: Images) -> Images {
        match &self.tents {
            Some(tents) => along_each_axis(tents.clone(), fine) / self.ratio.powi(3),
            None => halve(fine),
        }
    }

    fn spread(&self, coarse: Images) -> Images {
        match &self.tents {
            Some(tents) => along_each_axis(tents.clone().map(|tent| tent.swap_dims(1, 2)), coarse),
            None => double(coarse),
        }
    }
}

/// Each product is a pointwise convolution, with the axis in the channels' place. Burn's own would bring all its matrix
/// kernels into the program.
fn along_each_axis(matrices: [Tensor<3>; 3], mut images: Images) -> Images {
    for (axis, matrices) in (1..).zip(matrices) {
        let [patches, to, from] = matrices.dims();
        let lines = images.swap_dims(axis, 4);
        let product = |patch| {
            let weight = matrices.clone().narrow(0, patch, 1).swap_dims(1, 2).reshape([1, 1, 1, from, to]);
            let no_bias = Tensor::zeros([to], &lines.device());
            conv(lines.clone().narrow(0, patch, 1), weight, no_bias, Conv { stride: [1; 3], leak: 1.0 })
        };
        images = Tensor::cat((0..patches).map(product).collect(), 0).swap_dims(axis, 4);
    }
    images
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::download;
    use crate::volume::Spacings;

    #[test]
    fn constants_reach_the_faces_and_slopes_keep_their_place() {
        let device = &Device::flex();
        for (spacings, offset) in [(Spacings::default(), 0.0), (Spacings { t1_mm: 0.7, diffusion_mm: 1.25 }, 0.3)] {
            let offsets = vec![[offset, 0.0, 0.0]];
            let patches = Patches { count: 1, dims: [32, 8, 4], spacings, offsets, ..Patches::default() };
            let rescaler = Rescaler::new(&patches, device);
            let [x, y, z] = patches.coarse_dims();
            let fine = rescaler.up(Tensor::ones([1, z, y, x, 2], device) * 3.0);
            let coarse = rescaler.down(fine.clone(), &Tensor::ones([1, 4, 8, 32, 1], device));
            for values in [fine, coarse].map(|images| download(images).unwrap()) {
                assert!(values.iter().all(|value| (value - 3.0).abs() < 5e-3), "{values:?}");
            }

            let slope = upload((0..x * y * z).map(|i| (i % x) as f32).collect(), [1, z, y, x, 1], device);
            let fine = download(rescaler.up(slope)).unwrap();
            assert!((fine[10] - ((offset + 10.5) / spacings.ratio() - 0.5)).abs() < 1e-4);
        }
    }
}
