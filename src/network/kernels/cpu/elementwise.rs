//! The kernels around a convolution, which are bound by memory and not by arithmetic.

use pulp::{Arch, Simd};
use rayon::prelude::*;

use super::Rescale;
use super::vectors::{Aligned, sum_over_threads, with_vectors};

const CHUNK: usize = 1 << 14;

/// The gradient before a leaky ReLU, from its output.
pub fn before_activation(output: &[f32], gradient: &[f32], leak: f32) -> Vec<f32> {
    /// In a closure, `leak` is read through a pointer, and the choice becomes a branch that cannot be predicted.
    fn scale(result: &mut [f32], output: &[f32], gradient: &[f32], leak: f32) {
        for ((result, &output), gradient) in result.iter_mut().zip(output).zip(gradient) {
            *result = gradient * if output > 0.0 { 1.0 } else { leak };
        }
    }
    let mut result = vec![0.0; output.len()];
    (result.par_chunks_mut(CHUNK), output.par_chunks(CHUNK), gradient.par_chunks(CHUNK))
        .into_par_iter()
        .for_each(|(result, output, gradient)| scale(result, output, gradient, leak));
    result
}

/// Each channel's sum over all voxels, with channels last.
pub fn channel_sums(values: &[f32], channels: usize) -> Vec<f32> {
    // Summing many voxels side by side vectorises for any channel count, and keeps rounding errors small.
    let width = 64 * channels;
    let wide = sum_over_threads(values.len().div_ceil(width), |rows| {
        let mut sums = Aligned::new(width);
        for row in values.chunks(width).take(rows.end).skip(rows.start) {
            sums.iter_mut().zip(row).for_each(|(sum, value)| *sum += value);
        }
        sums
    });
    (0..channels).map(|channel| wide[channel..].iter().step_by(channels).sum()).collect()
}

/// Halves or doubles a batch of images along z, y and x, a plane at a time.
pub fn rescale(input: &[f32], dims @ [_, nz, ny, nx, channels]: [usize; 5], direction: Rescale) -> Vec<f32> {
    /// One plane of the output, from one image of the batch.
    struct Work<'a> {
        image: &'a [f32],
        dims: [usize; 5],
        direction: Rescale,
        z: usize,
        across_z: &'a mut [f32],
        padded: &'a mut [f32],
        output: &'a mut [f32],
    }
    #[inline(always)]
    fn fill<S: Simd>(_: S, work: &mut Work) {
        let [_, nz, ny, nx, channels] = work.dims;
        let direction = work.direction;
        let [_, _, _, ox, _] = direction.output_dims(work.dims);
        blend(work.across_z, work.image, direction.taps(work.z, nz));
        for (y, output) in work.output.chunks_mut(ox * channels).enumerate() {
            blend(&mut work.padded[channels..][..nx * channels], work.across_z, direction.taps(y, ny));
            along_x(work.padded, output, channels, direction);
        }
    }

    let output_dims @ [_, oz, oy, ox, _] = direction.output_dims(dims);
    let mut output = vec![0.0; output_dims.iter().product()];
    let row = nx * channels;
    let scratch = || (vec![0.0; ny * row], vec![0.0; row + 2 * channels]);
    let planes = output.par_chunks_mut(oy * ox * channels).enumerate();
    planes.for_each_init(scratch, |(across_z, padded), (plane, output)| {
        let image = &input[plane / oz * nz * ny * row..];
        let z = plane % oz;
        with_vectors!(Arch::new(), fill(Work { image, dims, direction, z, across_z, padded, output }) for Work);
    });
    output
}

/// A weighted sum of the rows of `rows`, which are as long as `output`.
#[inline(always)]
fn blend(output: &mut [f32], rows: &[f32], taps: impl Iterator<Item = (usize, f32)>) {
    output.fill(0.0);
    for (row, weight) in taps {
        let row = &rows[row * output.len()..];
        output.iter_mut().zip(row).for_each(|(sum, value)| *sum += weight * value);
    }
}

/// `padded` has one voxel of zeros at each end.
#[inline(always)]
fn along_x(padded: &[f32], output: &mut [f32], channels: usize, direction: Rescale) {
    let voxel = |index: usize| &padded[index * channels..][..channels];
    for (x, output) in output.chunks_exact_mut(channels).enumerate() {
        if direction == Rescale::Halve {
            let a = voxel(2 * x);
            let b = voxel(2 * x + 1);
            let c = voxel(2 * x + 2);
            let d = voxel(2 * x + 3);
            for (i, output) in output.iter_mut().enumerate() {
                *output = 0.125 * (a[i] + d[i]) + 0.375 * (b[i] + c[i]);
            }
        } else {
            for ((output, near), far) in output.iter_mut().zip(voxel(x / 2 + 1)).zip(voxel(x / 2 + 2 * (x % 2))) {
                *output = 0.75 * near + 0.25 * far;
            }
        }
    }
}
