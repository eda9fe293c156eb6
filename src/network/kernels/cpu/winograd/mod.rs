//! 3x3x3 convolution with a quarter of the multiplications.
//!
//! Winograd's F(4x4, 3x3) (Lavin 2016) is applied across z and y, and x is convolved directly. The transforms then
//! combine whole rows, which are contiguous, and each of the 36 transformed rows meets its weight in one matrix product.

mod gradient;
mod transform;

use std::ops::Range;

use pulp::{Arch, Simd};
use rayon::prelude::*;

use super::ConvShape;
use super::matmul::Product;
use super::vectors::{Activation, CACHE_LINE, copy_rows, lanes};
use crate::vectors::with_vectors;
use crate::volume::filled;
pub use gradient::weight_gradient;
use transform::{OfWeight, PIECE, Rows, Square, ToOutput, transform_run, transform_square};

const TILE: usize = 4;
const POINTS: usize = 36;
/// The most voxels along x to take at once: enough to reuse the weights, few enough to stay in the second-level cache.
const RUN: usize = 48;

/// Only a 3x3x3 kernel with no stride does.
pub fn suits(shape: &ConvShape) -> bool {
    shape.kernel == [3; 3] && shape.stride == [1; 3]
}

/// A 4x4 bundle of rows of one image of the batch.
#[derive(Clone, Copy)]
struct Bundle {
    item: usize,
    z: usize,
    y: usize,
}

/// An image batch as rows along x.
#[derive(Clone, Copy)]
struct Source<'a> {
    values: &'a [f32],
    size: [usize; 3],
    channels: usize,
    zeros: &'a [f32],
}

impl<'a> Source<'a> {
    /// The `N` x `N` rows centred on a bundle; zeros outside the image.
    #[inline(always)]
    fn square<const N: usize>(&self, bundle: Bundle) -> Square<'a, N> {
        let [nz, ny, nx] = self.size;
        let margin = (N - TILE) / 2;
        let length = nx * self.channels;
        std::array::from_fn(|dz| {
            std::array::from_fn(|dy| {
                let z = (bundle.z + dz).wrapping_sub(margin);
                let y = (bundle.y + dy).wrapping_sub(margin);
                let start = || ((bundle.item * nz + z) * ny + y) * length;
                if z < nz && y < ny { &self.values[start()..][..length] } else { &self.zeros[..length] }
            })
        })
    }
}

fn bundles(shape: &ConvShape) -> Vec<Bundle> {
    let [nz, ny, _] = shape.input;
    let plane = move |item, z| (0..ny).step_by(TILE).map(move |y| Bundle { item, z, y });
    (0..shape.batch).flat_map(|item| (0..nz).step_by(TILE).flat_map(move |z| plane(item, z))).collect()
}

/// Splits some voxels of a row into runs of nearly equal length.
fn runs(xs: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    let step = xs.len().div_ceil(xs.len().div_ceil(RUN)).next_multiple_of(Stencil::VOXELS_AT_ONCE);
    xs.clone().step_by(step).map(move |start| start..(start + step).min(xs.end))
}

/// One thread's working memory.
pub struct Scratch {
    between: Rows,
    inputs: Rows,
    sums: Rows,
    outputs: Rows,
}

impl Scratch {
    fn new(voxels: usize, channels_in: usize, columns: usize) -> Self {
        let rows = |count, channels: usize| Rows::new(count, (voxels + 2) * channels + CACHE_LINE);
        Self {
            between: Rows::new(POINTS, PIECE),
            inputs: rows(POINTS, channels_in),
            sums: rows(POINTS, columns),
            outputs: rows(TILE * TILE, columns),
        }
    }
}

/// A layer's transformed weight, bias and activation, which convolve a bundle of rows at a time.
pub struct Stencil {
    arch: Arch,
    weight: Rows,
    activation: Activation,
    pub channels_in: usize,
    pub channels_out: usize,
    /// The channels out, in whole vectors.
    columns: usize,
}

impl Stencil {
    /// The rows along each side of a bundle.
    pub const SIDE: usize = TILE;
    /// A product takes as long for fewer voxels as for this many.
    pub const VOXELS_AT_ONCE: usize = 8;

    /// `weight` is of a 3x3x3 kernel.
    pub fn new(arch: Arch, weight: &[f32], bias: &[f32], leak: f32) -> Self {
        struct Work<'a> {
            from: Square<'a, 3>,
            to: &'a mut Rows,
        }
        #[inline(always)]
        fn transform<S: Simd>(simd: S, work: &mut Work) {
            transform_square::<S, OfWeight, 3, 6>(simd, &work.from, &mut Rows::new(POINTS, PIECE), work.to, 0);
        }

        let channels_out = bias.len();
        let channels_in = weight.len() / (27 * channels_out);
        let columns = channels_out.next_multiple_of(lanes(arch));
        let length = 3 * channels_in * columns;
        let mut plain = Rows::new(9, length);
        let mut transformed = Rows::new(POINTS, length);
        for (index, row) in weight.chunks(3 * channels_in * channels_out).enumerate() {
            copy_rows(row, channels_out, plain.row_mut(index), columns);
        }
        with_vectors!(arch, transform(Work { from: plain.square(length), to: &mut transformed }) for Work);
        let activation = Activation::new(arch, bias, leak);
        Self { arch, weight: transformed, activation, channels_in, channels_out, columns }
    }

    /// For bundles of up to so many voxels along x.
    pub fn scratch(&self, voxels: usize) -> Scratch {
        Scratch::new(RUN.min(voxels), self.channels_in, self.columns)
    }

    /// Convolves the voxels `xs` of the bundle amid some rows, past whose ends are zeros. `output` is up to four planes,
    /// of up to four rows each.
    pub fn apply(&self, input: &Square<6>, xs: Range<usize>, scratch: &mut Scratch, output: Vec<&mut [f32]>) {
        struct Work<'a> {
            stencil: &'a Stencil,
            input: &'a Square<'a, 6>,
            xs: Range<usize>,
            scratch: &'a mut Scratch,
            output: Vec<&'a mut [f32]>,
        }
        #[inline(always)]
        fn convolve<S: Simd>(simd: S, work: &mut Work) {
            let Scratch { between, inputs, sums, outputs } = work.scratch;
            let Stencil { ref weight, ref activation, channels_in, channels_out, columns, .. } = *work.stencil;
            for run in runs(work.xs.clone()) {
                transform_run(simd, (work.input, channels_in), &run, between, inputs, 0);
                let product = Product {
                    rows: run.len(),
                    depth: 3 * channels_in,
                    columns,
                    row_stride: channels_in,
                    depth_stride: 1,
                    accumulate: false,
                };
                for point in 0..POINTS {
                    product.run(simd, inputs.row(point), weight.row(point), sums.row_mut(point));
                }
                transform_square::<S, ToOutput, 6, 4>(simd, &sums.square(run.len() * columns), between, outputs, 0);
                for (z, plane) in work.output.iter_mut().enumerate() {
                    for (y, row) in plane.chunks_mut(work.xs.len() * channels_out).enumerate() {
                        let row = &mut row[(run.start - work.xs.start) * channels_out..][..run.len() * channels_out];
                        activation.apply(simd, outputs.row(z * TILE + y), row);
                    }
                }
            }
        }
        with_vectors!(self.arch, convolve(Work { stencil: self, input, xs, scratch, output }) for Work);
    }
}

/// The convolution of whole images, for a shape that `suits`.
pub fn conv(stencil: &Stencil, shape: &ConvShape, input: &[f32]) -> Vec<f32> {
    let ConvShape { input: size @ [nz, ny, nx], channels_in, channels_out, .. } = *shape;
    let mut output = filled(shape.output_voxels() * channels_out, 0.0);
    let row = nx * channels_out;
    let mut parts: Vec<(Bundle, Vec<&mut [f32]>)> =
        bundles(shape).into_iter().map(|bundle| (bundle, Vec::new())).collect();
    for (index, plane) in output.chunks_mut(ny * row).enumerate() {
        let first = (index / nz * nz.div_ceil(TILE) + index % nz / TILE) * ny.div_ceil(TILE);
        parts[first..].iter_mut().zip(plane.chunks_mut(TILE * row)).for_each(|(part, rows)| part.1.push(rows));
    }
    let zeros = vec![0.0; nx * channels_in];
    let input = Source { values: input, size, channels: channels_in, zeros: &zeros };
    // One scratch per thread, each taking the next bundle when it is free.
    let queue = std::sync::Mutex::new(parts.into_iter());
    (0..rayon::current_num_threads()).into_par_iter().for_each(|_| {
        let scratch = &mut stencil.scratch(nx);
        while let Some((bundle, output)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            stencil.apply(&input.square(bundle), 0..nx, scratch, output);
        }
    });
    output
}
