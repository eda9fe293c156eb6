//! The extension on the CPU, with vector instructions chosen at run time.

mod direct;
mod elementwise;
mod matmul;
mod vectors;
mod winograd;

use burn::backend::flex::FlexTensor;
use burn::backend::{Flex, TensorMetadata};
use burn::tensor::TensorData;
use pulp::Arch;

use super::{Conv, ConvShape, Extension, GradientKernels, Rescale};
pub use direct::Dense;
pub use elementwise::rescale_row;
pub use vectors::vector_instructions;
pub use winograd::Stencil;

impl Extension for Flex {
    fn fused_conv(input: FlexTensor, weight: FlexTensor, bias: FlexTensor, settings: Conv) -> FlexTensor {
        let shape = ConvShape::of(&input, &weight, settings.stride);
        let [input, weight, bias] = [input, weight, bias].map(contiguous);
        tensor(
            conv(Arch::new(), &shape, values(&input), values(&weight), values(&bias), settings.leak),
            shape.output_dims(),
        )
    }

    fn rescaled(input: FlexTensor, direction: Rescale) -> FlexTensor {
        let dims = input.shape().dims();
        tensor(elementwise::rescale(values(&contiguous(input)), dims, direction), direction.output_dims(dims))
    }
}

impl GradientKernels for Flex {
    fn weight_gradient(input: FlexTensor, gradient: FlexTensor, shape: ConvShape) -> FlexTensor {
        let [input, gradient] = [input, gradient].map(contiguous);
        tensor(weight_gradient(Arch::new(), &shape, values(&input), values(&gradient)), shape.weight_dims())
    }

    fn activation_gradient(output: FlexTensor, gradient: FlexTensor, leak: f32) -> [FlexTensor; 2] {
        let dims: [usize; 5] = output.shape().dims();
        let mut gradient = contiguous(gradient);
        if leak != 1.0 {
            gradient =
                tensor(elementwise::before_activation(values(&contiguous(output)), values(&gradient), leak), dims);
        }
        let bias_gradient = tensor(elementwise::channel_sums(values(&gradient), dims[4]), [dims[4]]);
        [gradient, bias_gradient]
    }
}

pub(super) fn conv(arch: Arch, shape: &ConvShape, input: &[f32], weight: &[f32], bias: &[f32], leak: f32) -> Vec<f32> {
    if winograd::suits(shape) {
        return winograd::conv(&Stencil::new(arch, weight, bias, leak), shape, input);
    }
    direct::conv(&Dense::new(arch, weight, bias, leak), shape, input)
}

pub(super) fn weight_gradient(arch: Arch, shape: &ConvShape, input: &[f32], gradient: &[f32]) -> Vec<f32> {
    let kernel = if winograd::suits(shape) { winograd::weight_gradient } else { direct::weight_gradient };
    kernel(arch, shape, input, gradient)
}

fn contiguous(tensor: FlexTensor) -> FlexTensor {
    if tensor.as_slice::<f32>().is_some() { tensor } else { tensor.to_contiguous() }
}

fn values(tensor: &FlexTensor) -> &[f32] {
    tensor.as_slice().expect("networks hold contiguous f32 tensors")
}

fn tensor<const D: usize>(values: Vec<f32>, dims: [usize; D]) -> FlexTensor {
    FlexTensor::from_data(TensorData::new(values, dims))
}
