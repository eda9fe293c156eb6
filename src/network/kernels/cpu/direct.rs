//! Convolution of any kernel size and stride: each row of the output gathers its windows, then is one matrix product.

use pulp::{Arch, Simd};

use super::ConvShape;
use super::matmul::Product;
use super::vectors::{Activation, Aligned, copy_rows, lanes, sum_over_threads};
use crate::vectors::with_vectors;
use crate::volume::written_in_runs;

/// Short rows are taken several at a time, up to about this many voxels, so that the weight is read less often.
const VOXELS_PER_PRODUCT: usize = 64;

/// A layer's weight, bias and activation, which turn each voxel's window into its outputs.
pub struct Dense {
    arch: Arch,
    weight: Aligned,
    activation: Activation,
    /// The values in a window.
    depth: usize,
    channels_out: usize,
    /// The channels out, in whole vectors.
    columns: usize,
}

impl Dense {
    /// `weight` is of any kernel.
    pub fn new(arch: Arch, weight: &[f32], bias: &[f32], leak: f32) -> Self {
        let channels_out = bias.len();
        let columns = channels_out.next_multiple_of(lanes(arch));
        Self {
            arch,
            weight: Aligned::padded(weight, channels_out, columns),
            activation: Activation::new(arch, bias, leak),
            depth: weight.len() / channels_out,
            channels_out,
            columns,
        }
    }

    /// Room for the sums of one product.
    pub fn scratch(&self) -> Aligned {
        Aligned::new(VOXELS_PER_PRODUCT * self.columns)
    }

    /// Fills `output` from the first of `windows`.
    pub fn apply(&self, windows: &[f32], sums: &mut [f32], output: &mut [f32]) {
        struct Work<'a> {
            dense: &'a Dense,
            windows: &'a [f32],
            sums: &'a mut [f32],
            output: &'a mut [f32],
        }
        #[inline(always)]
        fn multiply<S: Simd>(simd: S, work: &mut Work) {
            let Dense { ref weight, ref activation, depth, channels_out, columns, .. } = *work.dense;
            for (chunk, output) in work.output.chunks_mut(VOXELS_PER_PRODUCT * channels_out).enumerate() {
                let rows = output.len() / channels_out;
                let product = Product { rows, depth, columns, row_stride: depth, depth_stride: 1, accumulate: false };
                product.run(simd, &work.windows[chunk * VOXELS_PER_PRODUCT * depth..], weight, work.sums);
                activation.apply(simd, work.sums, output);
            }
        }
        with_vectors!(self.arch, multiply(Work { dense: self, windows, sums, output }) for Work);
    }
}

/// The convolution of whole images, channels last.
pub fn conv(dense: &Dense, shape: &ConvShape, input: &[f32]) -> Vec<f32> {
    let scratch = || (vec![0.0; VOXELS_PER_PRODUCT * dense.depth], dense.scratch());
    let count = shape.output_voxels() * shape.channels_out;
    written_in_runs(count, VOXELS_PER_PRODUCT * shape.channels_out, scratch, &|(buffer, sums), chunk, output| {
        let buffer = &mut buffer[..output.len() / shape.channels_out * dense.depth];
        dense.apply(gather_windows(shape, input, chunk * VOXELS_PER_PRODUCT, buffer), sums, output);
    })
}

/// The gradient of the weights, from the input and the gradient of the sums before the activation.
pub fn weight_gradient(arch: Arch, shape: &ConvShape, input: &[f32], gradient: &[f32]) -> Vec<f32> {
    struct Work<'a>(Product, &'a [f32], &'a [f32], &'a mut [f32]);
    #[inline(always)]
    fn multiply<S: Simd>(simd: S, work: &mut Work) {
        work.0.run(simd, work.1, work.2, work.3);
    }

    let rows = shape.fan_in();
    let columns = shape.channels_out.next_multiple_of(lanes(arch));
    let total = sum_over_threads(shape.output_voxels(), |voxels| {
        let mut buffer = vec![0.0; VOXELS_PER_PRODUCT * rows];
        let mut padded = Aligned::new(VOXELS_PER_PRODUCT * columns);
        let mut sums = Aligned::new(rows * columns);
        for first in voxels.clone().step_by(VOXELS_PER_PRODUCT) {
            let depth = VOXELS_PER_PRODUCT.min(voxels.end - first);
            let windows = gather_windows(shape, input, first, &mut buffer[..depth * rows]);
            copy_rows(&gradient[first * shape.channels_out..], shape.channels_out, &mut padded, columns);
            let product = Product { rows, depth, columns, row_stride: 1, depth_stride: rows, accumulate: true };
            with_vectors!(arch, multiply(Work(product, windows, &padded, &mut sums)) for Work);
        }
        sums
    });
    let mut result = vec![0.0; rows * shape.channels_out];
    copy_rows(&total, columns, &mut result, shape.channels_out);
    result
}

/// The input window of each output voxel from `first` on, as many as fill `buffer`.
fn gather_windows<'a>(shape: &ConvShape, input: &'a [f32], first: usize, buffer: &'a mut [f32]) -> &'a [f32] {
    let ConvShape {
        input: [nz, ny, nx],
        output: [oz, oy, ox],
        kernel: [kz, ky, kx],
        stride,
        channels_in: channels,
        ..
    } = *shape;
    if shape.kernel == [1; 3] && stride == [1; 3] {
        return &input[first * channels..][..buffer.len()];
    }
    for (voxel, window) in (first..).zip(buffer.chunks_mut(shape.fan_in())) {
        let item = voxel / (ox * oy * oz);
        let z = voxel / (ox * oy) % oz * stride[0];
        let y = voxel / ox % oy * stride[1];
        let x = voxel % ox * stride[2];
        let low = x.saturating_sub(kx / 2);
        let high = (x + kx / 2 + 1).min(nx);
        for (tap, line) in window.chunks_mut(kx * channels).enumerate() {
            let z = (z + tap / ky).wrapping_sub(kz / 2);
            let y = (y + tap % ky).wrapping_sub(ky / 2);
            let inside = z < nz && y < ny;
            if !inside || high - low < kx {
                line.fill(0.0);
            }
            if inside {
                let row = ((item * nz + z) * ny + y) * nx;
                let source = &input[(row + low) * channels..(row + high) * channels];
                line[(low + kx / 2 - x) * channels..][..source.len()].copy_from_slice(source);
            }
        }
    }
    buffer
}
