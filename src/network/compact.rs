//! The small 3D U-Net that ships.
//!
//! Its full-resolution level is only two convolutions deep, and it has no normalisation. So that level can run in parts
//! while the coarser ones see the whole brain at once, and the result is that of one pass.

use super::Images;
use super::kernels::{double, halve};
use super::layers::{Layer, Parameters, Plan};

/// The layers of the U-Net. Their weights are held apart.
pub struct CompactUnet {
    pub(super) entry: Layer,
    /// For each coarser level: two layers on the way down and one on the way up.
    levels: Vec<[Layer; 3]>,
    pub(super) exit: Layer,
    pub(super) head: Layer,
    /// The channels that pass between the full-resolution level and the next.
    pub width: usize,
}

impl CompactUnet {
    /// How far the padding of a tile reaches into [`Self::features`] and [`Self::decode`], in full-resolution voxels.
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

    /// The whole image at once, with no tiles.
    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        let features = self.features(parameters, input);
        let context = self.context(parameters, halve(features.clone()));
        self.decode(parameters, features, context)
    }

    /// At full resolution.
    pub fn features(&self, parameters: &Parameters, input: Images) -> Images {
        self.entry.apply(parameters, input)
    }

    /// Runs every level below the first, on the halved features.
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

    /// The output, from some features and the same part of the [`Self::context`].
    pub fn decode(&self, parameters: &Parameters, features: Images, context: Images) -> Images {
        self.head.apply(parameters, self.exit.apply(parameters, double(context) + features))
    }

    /// The sides of an input must be multiples of this.
    pub fn side_multiple(&self) -> usize {
        1 << self.levels.len()
    }

    /// How far an output looks into the halved features, in full-resolution voxels.
    pub fn reach(&self) -> usize {
        /// In the voxels of the first of `levels`, for outputs that go `margin` past a box.
        fn of_levels(levels: usize, margin: usize) -> usize {
            // Each convolution, doubling and halving reaches one voxel further.
            let below =
                if levels > 1 { 2 * of_levels(levels - 1, (margin + 1).div_ceil(2) + 1) + 1 } else { margin + 1 };
            below + 2
        }
        2 * of_levels(self.levels.len(), 1)
    }
}
