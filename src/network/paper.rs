//! The generator of the 2022 paper: the 3D U-Net of Çiçek 2016.

use burn::tensor::Tensor;

use super::Images;
use super::layers::{Layer, Parameters, Plan, max_pool, repeat_voxels};

/// The layers of a U-Net of four levels, joined by max pooling.
pub struct PaperUnet {
    encoders: [[Layer; 2]; 4],
    /// Coarsest first.
    decoders: [[Layer; 2]; 3],
    head: Layer,
}

impl PaperUnet {
    /// The published network has a `width` of 32.
    pub fn new(plan: &mut Plan, inputs: usize, outputs: usize, width: usize) -> Self {
        let mut block = |[a, b, c]: [usize; 3]| {
            [(a, b), (b, c)].map(|(from, to)| plan.add(Layer::new(from, to).normalised().leak(0.0)))
        };
        let encoders = [0, 1, 2, 3].map(|level| {
            let width = width << level;
            block([if level == 0 { inputs } else { width }, width, 2 * width])
        });
        let decoders = [8, 4, 2].map(|factor| block([3 * factor * width, factor * width, factor * width]));
        Self { encoders, decoders, head: plan.add(Layer::pointwise(2 * width, outputs).starting_at_zero()) }
    }

    /// The whole image at once. Its sides must be multiples of 8.
    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        let block = |[first, second]: &[Layer; 2], input| second.apply(parameters, first.apply(parameters, input));
        let mut features = block(&self.encoders[0], input);
        let mut skips = Vec::new();
        for encoder in &self.encoders[1..] {
            skips.push(features.clone());
            features = block(encoder, max_pool(features));
        }
        for (decoder, skip) in self.decoders.iter().zip(skips.into_iter().rev()) {
            features = block(decoder, Tensor::cat(vec![skip, repeat_voxels(features, 1..4)], 4));
        }
        self.head.apply(parameters, features)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn has_the_published_parameter_count() {
        let mut plan = Plan::default();
        PaperUnet::new(&mut plan, 1, 9, 32);
        assert_eq!(plan.parameter_count(), 16_320_777);
    }
}
