//! The small 3D U-Net that ships.
//!
//! Its full-resolution level is only two convolutions deep, and it has no normalisation. So that level can run in tiles
//! with a thin halo while the coarser ones see the whole brain at once, and the result is exactly the untiled one.

use super::Images;
use super::kernels::{double, halve};
use super::layers::{Layer, Parameters, Plan};

pub struct CompactUnet {
    entry: Layer,
    /// For each coarser level: two layers on the way down and one on the way up.
    levels: Vec<[Layer; 3]>,
    exit: Layer,
    head: Layer,
    /// The channels that pass between the full-resolution level and the next.
    pub width: usize,
}

impl CompactUnet {
    /// How far the padding of a tile reaches into [`Self::encode`] and [`Self::decode`], in full-resolution voxels.
    pub const HALO: usize = 2;

    /// `widths` gives the channels of each level, finest first; there are at least two.
    pub fn new(plan: &mut Plan, inputs: usize, outputs: usize, widths: &[usize]) -> Self {
        let level =
            |pair: &[usize]| [Layer::new(pair[0], pair[1]), Layer::new(pair[1], pair[1]), Layer::new(pair[1], pair[0])];
        Self {
            entry: plan.add(Layer::new(inputs, widths[0])),
            levels: widths.windows(2).map(|pair| level(pair).map(|layer| plan.add(layer))).collect(),
            exit: plan.add(Layer::new(widths[0], widths[0])),
            head: plan.add(Layer::pointwise(widths[0], outputs).starting_at_zero()),
            width: widths[0],
        }
    }

    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        let skip = self.entry.apply(parameters, input);
        let context = self.context(parameters, halve(skip.clone()));
        self.merge(parameters, skip, context)
    }

    /// Features at half resolution.
    pub fn encode(&self, parameters: &Parameters, input: Images) -> Images {
        halve(self.entry.apply(parameters, input))
    }

    /// Runs every level below the first.
    pub fn context(&self, parameters: &Parameters, encoded: Images) -> Images {
        fn descend(levels: &[[Layer; 3]], parameters: &Parameters, input: Images) -> Images {
            let [first, second, up] = &levels[0];
            let mut features = second.apply(parameters, first.apply(parameters, input));
            if levels.len() > 1 {
                features = double(descend(&levels[1..], parameters, halve(features.clone()))) + features;
            }
            up.apply(parameters, features)
        }
        descend(&self.levels, parameters, encoded)
    }

    /// The output, from the input and the same part of the [`Self::context`].
    pub fn decode(&self, parameters: &Parameters, input: Images, context: Images) -> Images {
        self.merge(parameters, self.entry.apply(parameters, input), context)
    }

    fn merge(&self, parameters: &Parameters, skip: Images, context: Images) -> Images {
        self.head.apply(parameters, self.exit.apply(parameters, double(context) + skip))
    }
}
