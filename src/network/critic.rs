//! The discriminators and critics of the adversarial recipes. Each gives a map of scores, one per region of its input.

use burn::tensor::activation::leaky_relu;

use super::Images;
use super::layers::{Layer, Parameters, Plan};

const LEAK: f32 = 0.2;

/// Which paper's critic to build.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum CriticKind {
    /// SRGAN's discriminator in 3D (Ledig 2017), as in the 2022 paper.
    Srgan,
    /// A 3D ResNet-18 (He 2016), as in the 2020 paper.
    Resnet18,
    /// A 2D PatchGAN (Isola 2017) over axial slices.
    Slices,
}

enum Block {
    Plain(Layer),
    Residual { layers: [Layer; 2], shortcut: Option<Layer> },
}

/// A critic's layers, and the plan of their weights.
pub struct Critic {
    pub plan: Plan,
    blocks: Vec<Block>,
}

impl Critic {
    /// The four stages have `width`, then twice as many channels each.
    pub fn new(kind: CriticKind, inputs: usize, width: usize) -> Self {
        let mut plan = Plan::default();
        let layer = |from, to| Layer::new(from, to).leak(LEAK);
        let mut blocks = Vec::new();
        let mut channels = inputs;
        for (stage, width) in [1, 2, 4, 8].map(|factor| factor * width).into_iter().enumerate() {
            match kind {
                CriticKind::Srgan => {
                    blocks.extend(
                        [layer(channels, width), layer(width, width).stride([2; 3])]
                            .map(|layer| Block::Plain(plan.add(layer))),
                    );
                }
                CriticKind::Slices => {
                    let stride = if stage < 3 { [1, 2, 2] } else { [1; 3] };
                    blocks.push(Block::Plain(plan.add(layer(channels, width).kernel([1, 3, 3]).stride(stride))));
                }
                CriticKind::Resnet18 => {
                    if stage == 0 {
                        blocks.push(Block::Plain(plan.add(layer(channels, width).stride([2; 3]))));
                        channels = width;
                    }
                    for from in [channels, width] {
                        let stride = if from == width { [1; 3] } else { [2; 3] };
                        let layers = [layer(from, width).stride(stride), layer(width, width).leak(1.0)]
                            .map(|layer| plan.add(layer));
                        let shortcut = (from != width).then(|| plan.add(Layer::pointwise(from, width).stride(stride)));
                        blocks.push(Block::Residual { layers, shortcut });
                    }
                }
            }
            channels = width;
        }
        blocks.push(Block::Plain(plan.add(Layer::pointwise(channels, 1))));
        Self { plan, blocks }
    }

    /// A score for each region of the input.
    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        self.blocks.iter().fold(input, |input, block| match block {
            Block::Plain(layer) => layer.apply(parameters, input),
            Block::Residual { layers: [first, second], shortcut } => {
                let residual = second.apply(parameters, first.apply(parameters, input.clone()));
                let carried = shortcut.iter().fold(input, |input, layer| layer.apply(parameters, input));
                leaky_relu(residual + carried, LEAK.into())
            }
        })
    }
}
