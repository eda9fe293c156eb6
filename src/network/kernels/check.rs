//! One convolution on random numbers, to compare devices by result and by speed.

use std::time::{Duration, Instant};

use burn::tensor::{Device, Tensor};
use rand::{RngExt, SeedableRng};

use super::{Conv, ConvShape, conv, stock};
use crate::error::Result;
use crate::network::{download, upload};

/// The shapes and settings of one convolution.
#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub input: [usize; 5],
    pub weight: [usize; 5],
    pub settings: Conv,
}

/// Whose convolution to run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kernel {
    Ours,
    /// Burn's own convolution, in its own layout, with no activation.
    Stock,
}

/// A case's tensors on one device.
struct Operands {
    input: Tensor<5>,
    weight: Tensor<5>,
    bias: Tensor<1>,
    /// What the output is multiplied by before it is summed into a loss.
    gradient: Tensor<5>,
}

/// Uniform from -1 to 1. The same seed gives the same values.
pub fn random_values(count: usize, seed: u64) -> Vec<f32> {
    let mut random = rand::rngs::ChaCha8Rng::seed_from_u64(seed);
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// The largest difference, relative to the largest reference value. NaN if there is any.
pub fn relative_error(reference: &[f32], other: &[f32]) -> f32 {
    assert_eq!(reference.len(), other.len());
    let largest = |values: &mut dyn Iterator<Item = f32>| values.map(f32::abs).max_by(f32::total_cmp).unwrap_or(0.0);
    largest(&mut reference.iter().zip(other).map(|(a, b)| a - b)) / largest(&mut reference.iter().copied())
}

impl Case {
    /// 3x3x3 over a cube, with no activation.
    pub fn cubic(batch: usize, channels: usize, size: usize) -> Self {
        Self {
            input: [batch, size, size, size, channels],
            weight: [3, 3, 3, channels, channels],
            settings: Conv { stride: [1; 3], leak: 1.0 },
        }
    }

    /// The same case with another stride.
    pub fn strided(self, stride: [usize; 3]) -> Self {
        Self { settings: Conv { stride, ..self.settings }, ..self }
    }

    /// The same over each slice alone.
    pub fn in_plane(mut self) -> Self {
        self.weight[0] = 1;
        self
    }

    pub(super) fn shape(&self) -> ConvShape {
        ConvShape::new(self.input, self.weight, self.settings.stride)
    }

    /// Floating-point operations of a direct forward pass.
    pub fn operations(&self) -> f64 {
        let shape = self.shape();
        2.0 * (shape.output_voxels() * shape.channels_out) as f64 * shape.fan_in() as f64
    }

    /// Input, weight, bias and output gradient.
    pub(super) fn values(&self) -> [Vec<f32>; 4] {
        let counts = [&self.input[..], &self.weight, &self.weight[4..], &self.shape().output_dims()]
            .map(|dims| dims.iter().product());
        std::array::from_fn(|i| random_values(counts[i], i as u64))
    }

    fn operands(&self, kernel: Kernel, device: &Device) -> Operands {
        let [input, weight, bias, gradient] = self.values();
        let (image_order, weight_order) = if kernel == Kernel::Ours {
            ([0, 1, 2, 3, 4], [0, 1, 2, 3, 4])
        } else {
            ([0, 4, 1, 2, 3], [4, 3, 0, 1, 2])
        };
        Operands {
            input: upload(input, image_order.map(|axis| self.input[axis]), device),
            weight: upload(weight, weight_order.map(|axis| self.weight[axis]), device),
            bias: upload(bias, [self.weight[4]], device),
            gradient: upload(gradient, image_order.map(|axis| self.shape().output_dims()[axis]), device),
        }
    }

    fn forward(&self, kernel: Kernel, input: Tensor<5>, weight: Tensor<5>, bias: Tensor<1>) -> Tensor<5> {
        match kernel {
            Kernel::Ours => conv(input, weight, bias, self.settings),
            Kernel::Stock => burn::tensor::module::conv3d(input, weight, Some(bias), stock::options(&self.shape())),
        }
    }

    /// The output and the gradients of the input, weight and bias, each flattened.
    fn train(&self, kernel: Kernel, operands: &Operands) -> [Tensor<1>; 4] {
        let [input, weight] =
            [&operands.input, &operands.weight].map(|tensor| tensor.clone().autodiff().require_grad());
        let bias = operands.bias.clone().autodiff().require_grad();
        let output = self.forward(kernel, input.clone(), weight.clone(), bias.clone());
        // Going backward from a tensor starts from ones, so this product hands `gradient` to the convolution.
        let gradients = (output.clone() * operands.gradient.clone().autodiff()).backward();
        let found = [
            Some(output.inner()),
            input.grad(&gradients),
            weight.grad(&gradients),
            bias.grad(&gradients).map(Tensor::unsqueeze),
        ];
        found.map(|tensor| tensor.expect("every operand is tracked").flatten(0, 4))
    }

    /// The output and the gradients of the input, weight and bias.
    pub fn results(&self, device: &Device) -> Result<Vec<Vec<f32>>> {
        self.train(Kernel::Ours, &self.operands(Kernel::Ours, device)).into_iter().map(download).collect()
    }

    /// Median seconds for the forward pass, and for that with all gradients, each measured for about `budget`.
    pub fn time(&self, kernel: Kernel, device: &Device, budget: Duration) -> Result<[f64; 2]> {
        let operands = self.operands(kernel, device);
        // Reading a value is the only sure sign that a GPU has finished.
        let wait = |tensor: Tensor<1>| download(tensor.slice(0..1)).map(drop);
        let forward = || {
            wait(
                self.forward(kernel, operands.input.clone(), operands.weight.clone(), operands.bias.clone())
                    .flatten(0, 4),
            )
        };
        let train = || self.train(kernel, &operands).into_iter().try_for_each(wait);
        Ok([median_seconds(forward, budget)?, median_seconds(train, budget)?])
    }
}

fn median_seconds(work: impl Fn() -> Result<()>, budget: Duration) -> Result<f64> {
    work()?;
    let start = Instant::now();
    let mut times = Vec::new();
    while times.is_empty() || start.elapsed() < budget {
        let run = Instant::now();
        work()?;
        times.push(run.elapsed());
    }
    times.sort();
    Ok(times[times.len() / 2].as_secs_f64())
}
