//! Convolution and resampling as a Burn backend extension, with gradients.

mod autodiff;
pub mod check;
mod cpu;
#[cfg(test)]
pub mod fault;
mod gpu;
#[cfg(test)]
mod reference;
mod stock;

use burn::backend::tensor::FloatTensor;
use burn::backend::{Backend, Dispatch, TensorMetadata, backend_extension};
use burn::tensor::Tensor;

use super::Images;
pub use cpu::vector_instructions;
pub(super) use cpu::{Dense, Stencil, rescale_row};

/// The settings of a convolution. Kernel sides are odd, and the zero padding is half a kernel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conv {
    /// Along z, y and x.
    pub stride: [usize; 3],
    /// The slope of the fused activation below zero: 0 for ReLU, 1 for none.
    pub leak: f32,
}

/// A change of resolution by two. Each is the other's transpose, up to a factor of eight. Both pad with zeros.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rescale {
    /// A [1 3 3 1] / 8 filter along each axis, then every second voxel.
    Halve,
    /// Trilinear interpolation.
    Double,
}

/// Convolves with a weight of shape `[kz, ky, kx, in, out]`, adds the bias and applies the activation.
pub fn conv(input: Images, weight: Tensor<5>, bias: Tensor<1>, settings: Conv) -> Images {
    Tensor::from_dispatch(Dispatch::fused_conv(
        input.into_dispatch(),
        weight.into_dispatch(),
        bias.into_dispatch(),
        settings,
    ))
}

/// Half the resolution: a filter along each axis, and then every second voxel.
pub fn halve(input: Images) -> Images {
    Tensor::from_dispatch(Dispatch::rescaled(input.into_dispatch(), Rescale::Halve))
}

/// Twice the resolution, by trilinear interpolation with zeros outside.
pub fn double(input: Images) -> Images {
    Tensor::from_dispatch(Dispatch::rescaled(input.into_dispatch(), Rescale::Double))
}

#[backend_extension(Autodiff, Flex, Cube)]
trait Extension: Backend {
    fn fused_conv(
        input: FloatTensor<Self>,
        weight: FloatTensor<Self>,
        bias: FloatTensor<Self>,
        settings: Conv,
    ) -> FloatTensor<Self>;
    fn rescaled(input: FloatTensor<Self>, direction: Rescale) -> FloatTensor<Self>;
}

/// What a backend supplies besides, so that [`Extension`] can be differentiated.
trait GradientKernels: Extension {
    fn weight_gradient(input: FloatTensor<Self>, gradient: FloatTensor<Self>, shape: ConvShape) -> FloatTensor<Self>;

    /// The gradient before the activation, and the bias's.
    fn activation_gradient(output: FloatTensor<Self>, gradient: FloatTensor<Self>, leak: f32)
    -> [FloatTensor<Self>; 2];
}

/// The sizes of one convolution. Triples are z, y, x.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ConvShape {
    batch: usize,
    input: [usize; 3],
    output: [usize; 3],
    kernel: [usize; 3],
    stride: [usize; 3],
    channels_in: usize,
    channels_out: usize,
}

impl ConvShape {
    fn new(
        [batch, z, y, x, channels]: [usize; 5],
        [kz, ky, kx, channels_in, channels_out]: [usize; 5],
        stride: [usize; 3],
    ) -> Self {
        assert_eq!(channels, channels_in, "the weight does not fit the input");
        let input = [z, y, x];
        let output = [0, 1, 2].map(|axis| input[axis].div_ceil(stride[axis]));
        Self { batch, input, output, kernel: [kz, ky, kx], stride, channels_in, channels_out }
    }

    fn of(input: &impl TensorMetadata, weight: &impl TensorMetadata, stride: [usize; 3]) -> Self {
        Self::new(input.shape().dims(), weight.shape().dims(), stride)
    }

    fn output_dims(&self) -> [usize; 5] {
        [self.batch, self.output[0], self.output[1], self.output[2], self.channels_out]
    }

    fn weight_dims(&self) -> [usize; 5] {
        [self.kernel[0], self.kernel[1], self.kernel[2], self.channels_in, self.channels_out]
    }

    fn output_voxels(&self) -> usize {
        self.batch * self.output.iter().product::<usize>()
    }

    /// The inputs that each output value depends on.
    fn fan_in(&self) -> usize {
        self.kernel.iter().product::<usize>() * self.channels_in
    }
}

impl Rescale {
    fn size(self, input: usize) -> usize {
        if self == Self::Halve { input / 2 } else { input * 2 }
    }

    fn output_dims(self, [batch, z, y, x, channels]: [usize; 5]) -> [usize; 5] {
        [batch, self.size(z), self.size(y), self.size(x), channels]
    }

    /// The inputs along an endless axis that make output `at`, with their weights.
    #[inline(always)]
    pub(super) fn all_taps(self, at: isize) -> impl Iterator<Item = (isize, f32)> {
        let (first, weights): (isize, &[f32]) = match self {
            Self::Halve => (2 * at - 1, &[0.125, 0.375, 0.375, 0.125]),
            Self::Double if at % 2 == 0 => (at / 2 - 1, &[0.25, 0.75]),
            Self::Double => (at.div_euclid(2), &[0.75, 0.25]),
        };
        (first..).zip(weights.iter().copied())
    }

    /// Those of them that an input of some size has.
    #[inline(always)]
    fn taps(self, at: usize, input_size: usize) -> impl Iterator<Item = (usize, f32)> {
        self.all_taps(at as isize).map(|(input, weight)| (input as usize, weight)).filter(move |tap| tap.0 < input_size)
    }
}

#[cfg(test)]
mod tests;
