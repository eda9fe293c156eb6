//! The extension in terms of Burn's own operations, against which ours are tested.

use burn::backend::tensor::FloatTensor;
use burn::backend::{Backend, FloatDType, TensorMetadata};
use burn::tensor::TensorData;

use super::stock::options;
use super::{Conv, ConvShape, Rescale};

const CHANNELS_FIRST: [usize; 5] = [0, 4, 1, 2, 3];
const CHANNELS_LAST: [usize; 5] = [0, 2, 3, 4, 1];

/// Burn's convolution and leaky ReLU, with channels put first for it and last again after.
pub fn conv<B: Backend>(
    input: FloatTensor<B>,
    weight: FloatTensor<B>,
    bias: FloatTensor<B>,
    settings: Conv,
) -> FloatTensor<B> {
    let options = options(&ConvShape::of(&input, &weight, settings.stride));
    let output = B::conv3d(
        B::float_permute(input, &CHANNELS_FIRST),
        B::float_permute(weight, &[4, 3, 0, 1, 2]),
        Some(bias),
        options,
    );
    B::leaky_relu(B::float_permute(output, &CHANNELS_LAST), settings.leak.into())
}

/// Burn's gradient of the weights, in our order of axes.
pub fn weight_gradient<B: Backend>(
    input: FloatTensor<B>,
    gradient: FloatTensor<B>,
    shape: ConvShape,
) -> FloatTensor<B> {
    let [kz, ky, kx, channels_in, channels_out] = shape.weight_dims();
    let like_weight = B::float_zeros([channels_out, channels_in, kz, ky, kx].into(), &input.device(), FloatDType::F32);
    let [input, gradient] = [input, gradient].map(|tensor| B::float_permute(tensor, &CHANNELS_FIRST));
    B::float_permute(B::conv3d_weight_backward(input, like_weight, gradient, options(&shape)), &[2, 3, 4, 1, 0])
}

/// One matrix product per axis.
pub fn rescale<B: Backend>(input: FloatTensor<B>, direction: Rescale) -> FloatTensor<B> {
    let (mut dims, device): ([usize; 5], _) = (input.shape().dims(), input.device());
    (1..4).fold(input, |input, axis| {
        let from = dims[axis];
        let to = direction.size(dims[axis]);
        let mut matrix = vec![0.0_f32; to * from];
        for (at, row) in matrix.chunks_mut(from).enumerate() {
            direction.taps(at, from).for_each(|(source, weight)| row[source] = weight);
        }
        let matrix = B::float_from_data(TensorData::new(matrix, [1, to, from]), &device);
        let lines =
            B::float_reshape(input, [dims[..axis].iter().product(), from, dims[axis + 1..].iter().product()].into());
        dims[axis] = to;
        B::float_reshape(B::float_matmul(matrix, lines), dims.into())
    })
}
