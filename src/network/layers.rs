//! Layers and their parameters.
//!
//! A network's parameters live in one flat vector in memory and are uploaded when it runs. That keeps saving, averaging
//! and moving to another device trivial.

use burn::tensor::{Device, Gradients, Tensor};
use pulp::Arch;
use rand::{Rng, RngExt};

use super::kernels::{Conv, Dense, Stencil, conv};
use super::{Images, download, upload};
use crate::error::Result;

/// The slope of the leaky ReLU that most layers end in.
pub const LEAK: f32 = 0.1;

/// A convolution, perhaps a normalisation, and an activation.
#[derive(Clone, Copy, Debug)]
pub struct Layer {
    kernel: [usize; 3],
    channels: [usize; 2],
    settings: Conv,
    normalised: bool,
    starts_at_zero: bool,
    /// Its first array in the plan.
    first: usize,
}

impl Layer {
    /// 3x3x3 with a leaky ReLU.
    pub fn new(channels_in: usize, channels_out: usize) -> Self {
        let settings = Conv { stride: [1; 3], leak: LEAK };
        Self {
            kernel: [3; 3],
            channels: [channels_in, channels_out],
            settings,
            normalised: false,
            starts_at_zero: false,
            first: 0,
        }
    }

    /// 1x1x1 with no activation.
    pub fn pointwise(channels_in: usize, channels_out: usize) -> Self {
        Self::new(channels_in, channels_out).kernel([1; 3]).leak(1.0)
    }

    /// With a kernel of this size along z, y and x.
    pub fn kernel(self, kernel: [usize; 3]) -> Self {
        Self { kernel, ..self }
    }

    /// With this stride along z, y and x.
    pub fn stride(self, stride: [usize; 3]) -> Self {
        Self { settings: Conv { stride, ..self.settings }, ..self }
    }

    /// With this slope below zero: 0 is a ReLU, and 1 is no activation.
    pub fn leak(self, leak: f32) -> Self {
        Self { settings: Conv { leak, ..self.settings }, ..self }
    }

    /// Normalises across the channels of each voxel. Unlike batch or instance statistics, that makes no seams.
    pub fn normalised(self) -> Self {
        Self { normalised: true, ..self }
    }

    /// For the last layer of a residual, so that training starts from no change.
    pub fn starting_at_zero(self) -> Self {
        Self { starts_at_zero: true, ..self }
    }

    /// For the CPU to run on chosen rows: a layer as [`Self::new`] makes it.
    pub(super) fn as_stencil(&self, parameters: &Parameters) -> Result<Stencil> {
        let [weight, bias] = self.arrays(parameters)?;
        Ok(Stencil::new(Arch::new(), &weight, &bias, self.settings.leak))
    }

    /// The same for one that is [`Self::pointwise`].
    pub(super) fn as_dense(&self, parameters: &Parameters) -> Result<Dense> {
        let [weight, bias] = self.arrays(parameters)?;
        Ok(Dense::new(Arch::new(), &weight, &bias, self.settings.leak))
    }

    fn arrays(&self, parameters: &Parameters) -> Result<[Vec<f32>; 2]> {
        Ok([download(parameters.0[self.first].clone())?, download(parameters.0[self.first + 1].clone())?])
    }

    /// Runs a layer that a plan has placed. Any normalisation is over each voxel's channels.
    pub fn apply(&self, parameters: &Parameters, input: Images) -> Images {
        let [kz, ky, kx] = self.kernel;
        let [channels_in, channels_out] = self.channels;
        let array = |offset: usize| parameters.0[self.first + offset].clone();
        let weight = array(0).reshape([kz, ky, kx, channels_in, channels_out]);
        if !self.normalised {
            return conv(input, weight, array(1), self.settings);
        }
        let sums = conv(input, weight, array(1), Conv { leak: 1.0, ..self.settings });
        let centred = sums.clone() - sums.mean_dim(4);
        let scale = (centred.clone().square().mean_dim(4) + 1e-3).sqrt().recip();
        let output = centred * scale * array(2).unsqueeze() + array(3).unsqueeze();
        if self.settings.leak == 1.0 {
            output
        } else {
            burn::tensor::activation::leaky_relu(output, self.settings.leak.into())
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Start {
    Constant(f32),
    /// Uniform within this distance of zero.
    Random(f32),
}

/// The length and starting value of every parameter array of a network, in the order in which they are stored.
#[derive(Clone, Debug, Default)]
pub struct Plan(Vec<(usize, Start)>);

impl Plan {
    /// Makes room for a layer's arrays, and gives back the layer that knows where they are.
    pub fn add(&mut self, layer: Layer) -> Layer {
        let first = self.0.len();
        let fan_in = layer.kernel.iter().product::<usize>() * layer.channels[0];
        let outputs = layer.channels[1];
        // He 2015: keeps the variance from layer to layer.
        let random = Start::Random((6.0 / (1.0 + layer.settings.leak.powi(2)) / fan_in as f32).sqrt());
        self.0.extend([
            (fan_in * outputs, if layer.starts_at_zero { Start::Constant(0.0) } else { random }),
            (outputs, Start::Constant(0.0)),
        ]);
        if layer.normalised {
            self.0.extend([(outputs, Start::Constant(1.0)), (outputs, Start::Constant(0.0))]);
        }
        Layer { first, ..layer }
    }

    /// The numbers in all the arrays together.
    pub fn parameter_count(&self) -> usize {
        self.0.iter().map(|array| array.0).sum()
    }

    /// Fresh parameters, as one flat vector in the plan's order.
    pub fn initial_values(&self, random: &mut impl Rng) -> Vec<f32> {
        let starts = self.0.iter().flat_map(|&(length, start)| std::iter::repeat_n(start, length));
        starts
            .map(|start| match start {
                Start::Constant(value) => value,
                Start::Random(limit) => random.random_range(-limit..limit),
            })
            .collect()
    }

    /// For each parameter, the largest magnitude that it may start with; `of_constants` for biases and the like.
    pub fn initial_limits(&self, of_constants: f32) -> Vec<f32> {
        let limit = |start| if let Start::Random(limit) = start { limit } else { of_constants };
        self.0.iter().flat_map(|&(length, start)| std::iter::repeat_n(limit(start), length)).collect()
    }

    /// Values of the size that parameters start with, but none of them zero, so that every one has an effect.
    pub fn random_values(&self, random: &mut impl Rng) -> Vec<f32> {
        self.initial_limits(0.2).into_iter().map(|limit| random.random_range(-limit..limit)).collect()
    }

    /// In one copy, which is cut up on the device.
    pub fn upload(&self, values: &[f32], device: &Device) -> Parameters {
        self.cut(upload(values.to_vec(), [values.len()], device))
    }

    /// From all the values in one array.
    pub fn cut(&self, all: Tensor<1>) -> Parameters {
        let mut end = 0;
        let mut next = |&(length, _): &(usize, Start)| {
            end += length;
            all.clone().narrow(0, end - length, length)
        };
        Parameters(self.0.iter().map(&mut next).collect())
    }
}

/// A network's parameters on a device.
#[derive(Clone)]
pub struct Parameters(Vec<Tensor<1>>);

impl Parameters {
    /// Asks for gradients, on a device with autodiff.
    pub fn tracked(self) -> Self {
        Self(self.0.into_iter().map(Tensor::require_grad).collect())
    }

    /// The gradient of every parameter; zero for those that the loss did not use.
    pub fn gradient(&self, gradients: &Gradients) -> Tensor<1> {
        let arrays =
            self.0.iter().map(|array| array.grad(gradients).unwrap_or_else(|| array.clone().inner().zeros_like()));
        Tensor::cat(arrays.collect(), 0)
    }
}

/// Doubles the size along the given axes by repeating voxels.
pub fn repeat_voxels(images: Images, axes: std::ops::Range<usize>) -> Images {
    axes.fold(images, |images, axis| {
        let mut dims = images.dims();
        let lines = images.reshape([dims[..=axis].iter().product::<usize>(), dims[axis + 1..].iter().product()]);
        dims[axis] *= 2;
        Tensor::<2>::cat(vec![lines.clone(), lines], 1).reshape(dims)
    })
}

/// The maximum of each 2x2x2 block.
pub fn max_pool(images: Images) -> Images {
    (1..4).fold(images, |images, axis| {
        let mut dims = images.dims();
        dims[axis] /= 2;
        let inner: usize = dims[axis + 1..].iter().product();
        let pairs = images.reshape([dims[..=axis].iter().product::<usize>(), 2 * inner]);
        pairs.clone().narrow(1, 0, inner).max_pair(pairs.narrow(1, inner, inner)).reshape(dims)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::download;

    #[test]
    fn pooling_takes_the_maximum_and_repeating_spreads_it() {
        let images = upload((0..16).map(|i| ((i * 5) % 16) as f32).collect(), [1, 2, 2, 4, 1], &Device::flex());
        let pooled = max_pool(images);
        assert_eq!(download(pooled.clone()).unwrap(), [13.0, 15.0]);
        assert_eq!(download(repeat_voxels(pooled, 2..4)).unwrap(), [13.0, 13.0, 15.0, 15.0, 13.0, 13.0, 15.0, 15.0]);
    }
}
