//! The 2022 paper's learned residual downsampler, F.

use super::Images;
use super::kernels::halve;
use super::layers::{Layer, Parameters, Plan};

/// Plain downsampling plus a learned correction, which starts at zero.
pub struct Downsampler {
    pub plan: Plan,
    layers: [Layer; 2],
}

impl Downsampler {
    pub fn new(channels: usize) -> Self {
        const WIDTH: usize = 16;
        let mut plan = Plan::default();
        let layers =
            [Layer::new(channels, WIDTH).stride([2; 3]), Layer::new(WIDTH, channels).leak(1.0).starting_at_zero()];
        Self { layers: layers.map(|layer| plan.add(layer)), plan }
    }

    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        self.layers.iter().fold(input.clone(), |features, layer| layer.apply(parameters, features)) + halve(input)
    }
}
