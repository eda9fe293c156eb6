//! The 2022 paper's learned residual downsampler, F.

use super::Images;
use super::layers::{Layer, Parameters, Plan};

/// Plain downsampling plus a learned correction, which starts at zero.
pub struct Downsampler {
    pub plan: Plan,
    layers: [Layer; 2],
    halves: bool,
}

impl Downsampler {
    /// `halves` says whether the coarse grid is at exactly half the resolution, which a strided layer can reach.
    pub fn new(channels: usize, halves: bool) -> Self {
        const WIDTH: usize = 16;
        let mut plan = Plan::default();
        let layers = [
            Layer::new(channels, WIDTH).stride([1 + usize::from(halves); 3]),
            Layer::new(WIDTH, channels).leak(1.0).starting_at_zero(),
        ];
        Self { layers: layers.map(|layer| plan.add(layer)), plan, halves }
    }

    /// `down` is the plain way to the coarse grid.
    pub fn forward(&self, parameters: &Parameters, input: Images, down: impl Fn(Images) -> Images) -> Images {
        let [first, second] = &self.layers;
        let features = first.apply(parameters, input.clone());
        second.apply(parameters, if self.halves { features } else { down(features) }) + down(input)
    }
}
