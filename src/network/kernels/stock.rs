//! What is left to Burn's own operations.

use burn::backend::Backend;
use burn::backend::ops::ConvOptions;
use burn::backend::tensor::FloatTensor;

use super::ConvShape;

/// The shape's stride, and padding of half the kernel.
pub fn options(shape: &ConvShape) -> ConvOptions<3> {
    ConvOptions::new(shape.stride, shape.kernel.map(|side| side / 2), [1; 3], 1)
}

/// The gradient before a leaky ReLU, from its output.
pub fn before_activation<B: Backend>(output: FloatTensor<B>, gradient: FloatTensor<B>, leak: f32) -> FloatTensor<B> {
    if leak == 1.0 {
        return gradient;
    }
    let passed = B::float_mul_scalar(B::relu_backward(output, gradient.clone()), (1.0 - leak).into());
    B::float_add(passed, B::float_mul_scalar(gradient, leak.into()))
}
