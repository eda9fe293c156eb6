//! The extension on wgpu, through the kernels in `shaders/`.
//!
//! Burn's own weight gradient sums a whole batch in one invocation's loop, which some drivers cut short without a word
//! (Mesa's lavapipe at 65,535 turns). Here that sum is split into slices.

use burn::backend::ops::FloatTensorOps;
use burn::backend::wgpu::{CubeDim, CubeTensor, KernelSource, SourceKernel, SourceTemplate, into_contiguous};
use burn::backend::{Cube, FloatDType, TensorMetadata};
use burn::tensor::DType;
use cubecl::prelude::{CubeCount, KernelId};
use cubecl::server::{KernelArguments, MetadataBindingInfo};

use super::{Conv, ConvShape, Extension, GradientKernels, Rescale, stock};

const WORKGROUP: usize = 64;
/// Each invocation holds a tile of this many voxels (or input channels) by this many output channels.
const TILE: [usize; 2] = [4, 16];
/// About a tenth of a second on an integrated GPU. Windows resets a GPU that is busy for two.
const PRODUCTS_PER_DISPATCH: usize = 1 << 31;
const MAX_WORKGROUPS: usize = 65_535;
const VOXELS_PER_SLICE: std::ops::RangeInclusive<usize> = 512..=16_384;
const MAX_PARTIAL_SUMS: usize = 1 << 22;

impl Extension for Cube {
    fn fused_conv(input: CubeTensor, weight: CubeTensor, bias: CubeTensor, settings: Conv) -> CubeTensor {
        let shape = ConvShape::of(&input, &weight, settings.stride);
        let shader = Shader::conv(&shape, settings.leak);
        let groups = [shape.output_voxels().div_ceil(TILE[0] * WORKGROUP), shape.channels_out.div_ceil(TILE[1]), 1];
        shader.launch([input, weight, bias], &shape.output_dims(), groups, TILE[0] * TILE[1] * shape.fan_in())
    }

    fn rescaled(input: CubeTensor, direction: Rescale) -> CubeTensor {
        let input_dims: [usize; 5] = input.shape().dims();
        let dims = direction.output_dims(input_dims);
        let shader = Shader::rescale(input_dims, direction);
        shader.launch([input], &dims, [dims.iter().product::<usize>().div_ceil(WORKGROUP), 1, 1], 64)
    }
}

impl GradientKernels for Cube {
    fn weight_gradient(input: CubeTensor, gradient: CubeTensor, shape: ConvShape) -> CubeTensor {
        let weights = shape.fan_in() * shape.channels_out;
        let most_slices = (MAX_PARTIAL_SUMS / weights).clamp(1, 1024);
        let slice =
            shape.output_voxels().div_ceil(most_slices).clamp(*VOXELS_PER_SLICE.start(), *VOXELS_PER_SLICE.end());
        let slices = shape.output_voxels().div_ceil(slice);
        let shader = Shader::weight_gradient(&shape, slice);
        let groups = [slices, shape.channels_out.div_ceil(TILE[1]), shape.fan_in().div_ceil(TILE[0] * WORKGROUP)];
        let partial_sums = shader.launch([input, gradient], &[slices, weights], groups, TILE[0] * TILE[1] * slice);
        Self::float_reshape(Self::float_sum_dim(partial_sums, 0), shape.weight_dims().into())
    }

    fn activation_gradient(output: CubeTensor, gradient: CubeTensor, leak: f32) -> [CubeTensor; 2] {
        let gradient = stock::before_activation::<Self>(output, gradient, leak);
        // A bias is the weight of a constant input, so its sum is sliced in the same way.
        let [batch, z, y, x, channels] = gradient.shape().dims();
        let ones = Self::float_ones([batch, z, y, x, 1].into(), &gradient.device, FloatDType::F32);
        let shape = ConvShape::new([batch, z, y, x, 1], [1, 1, 1, 1, channels], [1; 3]);
        [gradient.clone(), Self::float_reshape(Self::weight_gradient(ones, gradient, shape), [channels].into())]
    }
}

fn xyz(zyx: &[usize]) -> String {
    format!("vec3i({}, {}, {})", zyx[2], zyx[1], zyx[0])
}

/// WGSL with its sizes prepended as constants, so that the compiler can unroll and fold them.
#[derive(Clone)]
struct Shader(String);

impl KernelSource for Shader {
    fn source(&self) -> SourceTemplate {
        SourceTemplate::new(self.0.clone())
    }

    fn id(&self) -> KernelId {
        KernelId::new::<Self>().info(self.0.clone())
    }

    fn lang(&self) -> &'static str {
        "wgsl"
    }
}

impl Shader {
    fn conv(shape: &ConvShape, leak: f32) -> Self {
        Self::for_conv(include_str!("../../../shaders/conv.wgsl"), shape, &format!("const LEAK = {leak:?};"))
    }

    /// Each invocation sums over `slice` voxels.
    fn weight_gradient(shape: &ConvShape, slice: usize) -> Self {
        let body = include_str!("../../../shaders/conv_weight_gradient.wgsl");
        Self::for_conv(body, shape, &format!("const SLICE = {slice};"))
    }

    fn rescale(input_dims: [usize; 5], direction: Rescale) -> Self {
        let dims = direction.output_dims(input_dims);
        Self(format!(
            "const INPUT = {}; const OUTPUT = {}; const CHANNELS = {}; const COUNT = {}; const HALVE = {};\n{}",
            xyz(&input_dims[1..4]),
            xyz(&dims[1..4]),
            dims[4],
            dims.iter().product::<usize>(),
            direction == Rescale::Halve,
            include_str!("../../../shaders/rescale.wgsl")
        ))
    }

    fn for_conv(body: &str, shape: &ConvShape, more_constants: &str) -> Self {
        let [input, output, kernel, stride] =
            [shape.input, shape.output, shape.kernel, shape.stride].map(|sizes| xyz(&sizes));
        Self(format!(
            "const INPUT = {input}; const OUTPUT = {output}; const KERNEL = {kernel}; const STRIDE = {stride};
             const CHANNELS_IN = {}; const CHANNELS_OUT = {}; const VOXELS = {}; {more_constants}\n{}\n{body}",
            shape.channels_in,
            shape.channels_out,
            shape.output_voxels(),
            include_str!("../../../shaders/conv_common.wgsl"),
        ))
    }

    /// Binds the output, the inputs and the index of the first workgroup, in that order, and runs `groups` workgroups
    /// in as many dispatches along x as keep each one short.
    fn launch<const N: usize>(
        self,
        inputs: [CubeTensor; N],
        output_dims: &[usize],
        groups: [usize; 3],
        products_per_invocation: usize,
    ) -> CubeTensor {
        #[cfg(test)]
        let groups = super::fault::groups_that_run(groups);
        let inputs = inputs.map(into_contiguous);
        let client = inputs[0].client.clone();
        let device = inputs[0].device.clone();
        let memory = client.empty(output_dims.iter().product::<usize>() * size_of::<f32>());
        let products_per_column = products_per_invocation * WORKGROUP * groups[1] * groups[2];
        let columns = (PRODUCTS_PER_DISPATCH / products_per_column).clamp(1, MAX_WORKGROUPS);
        for first in (0..groups[0]).step_by(columns) {
            let buffers = [&memory].into_iter().chain(inputs.iter().map(|input| &input.handle));
            // Burn keeps each such argument on the device, where a buffer would be copied anew for every dispatch.
            let arguments = KernelArguments::new()
                .with_buffers(buffers.map(|handle| handle.clone().binding()).collect())
                .with_info(MetadataBindingInfo::custom(vec![first as u64]));
            client.launch(
                Box::new(SourceKernel::new(self.clone(), CubeDim::new_1d(WORKGROUP as u32))),
                CubeCount::Static(columns.min(groups[0] - first) as u32, groups[1] as u32, groups[2] as u32),
                arguments,
            );
        }
        CubeTensor::new_contiguous(client, device, output_dims.to_vec().into(), memory, DType::F32)
    }
}

#[test]
fn the_shaders_are_portable_for_small_layers_and_the_papers_widest() {
    for (channels, kernel, stride) in [(1, [1; 3], [1; 3]), (18, [1, 3, 3], [1; 3]), (512, [3; 3], [2; 3])] {
        let dims = [2, 32, 32, 32, channels];
        let shape = ConvShape::new(dims, [kernel[0], kernel[1], kernel[2], channels, channels + 3], stride);
        let rescales = [Rescale::Halve, Rescale::Double].map(|direction| Shader::rescale(dims, direction));
        for shader in [Shader::conv(&shape, 0.1), Shader::weight_gradient(&shape, 512)].iter().chain(&rescales) {
            crate::testing::assert_portable(&shader.0);
        }
    }
}
