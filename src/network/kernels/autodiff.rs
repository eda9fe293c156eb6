//! The backward passes of the extension.

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind, unary};
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, FloatDType, TensorMetadata};
use burn::tensor::Slice;

use super::{Conv, ConvShape, Extension, GradientKernels, Rescale};

impl<B: GradientKernels, C: CheckpointStrategy> Extension for Autodiff<B, C> {
    fn fused_conv(
        input: FloatTensor<Self>,
        weight: FloatTensor<Self>,
        bias: FloatTensor<Self>,
        settings: Conv,
    ) -> FloatTensor<Self> {
        let [(input, input_node), (weight, weight_node), (bias, bias_node)] =
            [input, weight, bias].map(|tensor| tensor.into_parts());
        let output = B::fused_conv(input.clone(), weight.clone(), bias, settings);
        match Backward::<B, 3>::prepare::<C>(settings, [input_node, weight_node, bias_node]).compute_bound().stateful()
        {
            OpsKind::Tracked(step) => step.finish([input, weight, output.clone()], output),
            OpsKind::UnTracked(step) => step.finish(output),
        }
    }

    fn rescaled(input: FloatTensor<Self>, direction: Rescale) -> FloatTensor<Self> {
        let (input, node) = input.into_parts();
        Backward::<B, 1>::prepare::<C>(direction, [node]).compute_bound().stateless(B::rescaled(input, direction))
    }
}

impl<B: GradientKernels> Backward<B, 3> for Conv {
    /// Input, weight and output.
    type State = [FloatTensor<B>; 3];

    fn backward(self, ops: Ops<Self::State, 3>, gradients: &mut Gradients, _: &mut Checkpointer) {
        let [input, weight, output] = ops.state;
        let [input_node, weight_node, bias_node] = ops.parents;
        let shape = ConvShape::of(&input, &weight, self.stride);
        let [gradient, bias_gradient] = B::activation_gradient(output, gradients.consume::<B>(&ops.node), self.leak);
        if let Some(node) = bias_node {
            gradients.register::<B>(node.id, bias_gradient);
        }
        if let Some(node) = weight_node {
            gradients.register::<B>(node.id, B::weight_gradient(input, gradient.clone(), shape));
        }
        if let Some(node) = input_node {
            gradients.register::<B>(node.id, input_gradient::<B>(gradient, weight, shape));
        }
    }
}

/// The transpose of a convolution is a convolution with the mirrored weight, after any stride is undone with zeros.
fn input_gradient<B: GradientKernels>(
    mut gradient: FloatTensor<B>,
    weight: FloatTensor<B>,
    shape: ConvShape,
) -> FloatTensor<B> {
    let device = gradient.device();
    if shape.stride != [1; 3] {
        let [z, y, x] = shape.input;
        let spread = B::float_zeros([shape.batch, z, y, x, shape.channels_out].into(), &device, FloatDType::F32);
        let steps = [1, shape.stride[0], shape.stride[1], shape.stride[2], 1];
        let sizes: [usize; 5] = spread.shape().dims();
        let slices: [Slice; 5] =
            std::array::from_fn(|axis| Slice::new(0, Some(sizes[axis] as isize), steps[axis] as isize));
        gradient = B::float_slice_assign(spread, &slices, gradient);
    }
    let mirrored = B::float_swap_dims(B::float_flip(weight, &[0, 1, 2]), 3, 4);
    let no_bias = B::float_zeros([shape.channels_in].into(), &device, FloatDType::F32);
    B::fused_conv(gradient, mirrored, no_bias, Conv { stride: [1; 3], leak: 1.0 })
}

impl<B: GradientKernels> Backward<B, 1> for Rescale {
    type State = ();

    fn backward(self, ops: Ops<(), 1>, gradients: &mut Gradients, _: &mut Checkpointer) {
        unary::<B, _>(ops.parents, ops.node, gradients, |gradient| match self {
            // The factor goes on whichever side is coarse, where it is cheap.
            Self::Halve => B::rescaled(B::float_mul_scalar(gradient, 0.125.into()), Self::Double),
            Self::Double => B::float_mul_scalar(B::rescaled(gradient, Self::Halve), 8.0.into()),
        });
    }
}
