//! The kernels around a convolution, which are bound by memory and not by arithmetic.

use pulp::{Arch, Simd};
use rayon::prelude::*;

use super::Rescale;
use super::vectors::{Aligned, sum_over_threads};
use crate::vectors::{load, store, with_vectors};
use crate::volume::written_in_runs;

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
    fn fill<S: Simd>(simd: S, work: &mut Work) {
        let [_, nz, ny, nx, channels] = work.dims;
        let direction = work.direction;
        let [_, _, _, ox, _] = direction.output_dims(work.dims);
        blend(work.across_z, work.image, direction.taps(work.z, nz));
        for (y, output) in work.output.chunks_mut(ox * channels).enumerate() {
            blend(&mut work.padded[channels..][..nx * channels], work.across_z, direction.taps(y, ny));
            along_x(simd, &mut Row { padded: work.padded, output, channels, direction, first: 0 });
        }
    }

    let output_dims @ [_, oz, oy, ox, _] = direction.output_dims(dims);
    let row = nx * channels;
    let scratch = || (vec![0.0; ny * row], vec![0.0; row + 2 * channels]);
    written_in_runs(output_dims.iter().product(), oy * ox * channels, scratch, &|(across_z, padded), plane, output| {
        let image = &input[plane / oz * nz * ny * row..];
        let z = plane % oz;
        with_vectors!(Arch::new(), fill(Work { image, dims, direction, z, across_z, padded, output }) for Work);
    })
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

/// Halves or doubles a row along x, from the output's voxel `first` on. `padded` has one more voxel at each end.
pub fn rescale_row(padded: &[f32], channels: usize, direction: Rescale, first: usize, output: &mut [f32]) {
    with_vectors!(Arch::new(), along_x(Row { padded, output, channels, direction, first }) for Row);
}

struct Row<'a> {
    padded: &'a [f32],
    output: &'a mut [f32],
    channels: usize,
    direction: Rescale,
    first: usize,
}

#[inline(always)]
fn along_x<S: Simd>(simd: S, row: &mut Row) {
    let Row { padded, channels, direction, first, .. } = *row;
    let (near_weight, far_weight) = if direction == Rescale::Halve { (0.375, 0.125) } else { (0.75, 0.25) };
    let near_weight = simd.splat_f32s(near_weight);
    let far_weight = simd.splat_f32s(far_weight);
    for (index, output) in row.output.chunks_mut(channels).enumerate() {
        let x = first + index;
        let mut at = 0;
        while at < channels {
            // What a vector holds of the next voxel is not stored.
            let values = &padded[at..];
            let (near, far) = if direction == Rescale::Halve {
                let values = &values[2 * x * channels..];
                (
                    simd.add_f32s(load(simd, values, channels), load(simd, values, 2 * channels)),
                    simd.add_f32s(load(simd, values, 0), load(simd, values, 3 * channels)),
                )
            } else {
                (load(simd, values, (x / 2 + 1) * channels), load(simd, values, (x / 2 + 2 * (x % 2)) * channels))
            };
            store(simd, output, at, simd.add_f32s(simd.mul_f32s(near, near_weight), simd.mul_f32s(far, far_weight)));
            at += S::F32_LANES;
        }
    }
}
