//! The 2D generator of the scalar CycleGAN (Gu 2019, after Zhu 2017). Its kernels are one slice thick, so it sees each
//! axial slice of a volume alone.

use super::Images;
use super::layers::{Layer, Parameters, Plan, repeat_voxels};

/// Two strided steps down, residual blocks, and two steps up.
pub struct SliceResnet {
    down: [Layer; 3],
    blocks: Vec<[Layer; 2]>,
    up: [Layer; 2],
    head: Layer,
}

impl SliceResnet {
    /// Adds its layers to the plan. `width` is the channels at full resolution.
    pub fn new(plan: &mut Plan, inputs: usize, outputs: usize, width: usize, blocks: usize) -> Self {
        let flat = |from: usize, to: usize| Layer::new(from, to).kernel([1, 3, 3]).normalised().leak(0.0);
        let shrink = |from: usize| flat(from, 2 * from).stride([1, 2, 2]);
        let inner = flat(4 * width, 4 * width);
        Self {
            down: [flat(inputs, width).kernel([1, 7, 7]), shrink(width), shrink(2 * width)]
                .map(|layer| plan.add(layer)),
            blocks: (0..blocks).map(|_| [inner, inner.leak(1.0)].map(|layer| plan.add(layer))).collect(),
            up: [flat(4 * width, 2 * width), flat(2 * width, width)].map(|layer| plan.add(layer)),
            head: plan.add(Layer::pointwise(width, outputs).kernel([1, 7, 7]).starting_at_zero()),
        }
    }

    /// Every slice at once. The sides of a slice must be multiples of 4.
    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        let coarse = self.down.iter().fold(input, |features, layer| layer.apply(parameters, features));
        let refined = self.blocks.iter().fold(coarse, |features, [first, second]| {
            second.apply(parameters, first.apply(parameters, features.clone())) + features
        });
        let fine =
            self.up.iter().fold(refined, |features, layer| layer.apply(parameters, repeat_voxels(features, 2..4)));
        self.head.apply(parameters, fine)
    }
}
