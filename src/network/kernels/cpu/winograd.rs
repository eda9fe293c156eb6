//! 3x3x3 convolution with a quarter of the multiplications.
//!
//! Winograd's F(4x4, 3x3) (Lavin 2016) is applied across z and y, and x is convolved directly. The transforms then
//! combine whole rows, which are contiguous, and each of the 36 transformed rows meets its weight in one matrix product.

use std::ops::Range;

use pulp::{Arch, Simd};
use rayon::prelude::*;

use super::ConvShape;
use super::matmul::Product;
use super::vectors::{Activation, Aligned, CACHE_LINE, copy_rows, lanes, load, store, sum_over_threads, with_vectors};

const TILE: usize = 4;
const POINTS: usize = 36;
/// The most voxels along x to take at once: enough to reuse the weights, few enough to stay in the second-level cache.
const RUN: usize = 48;
/// The weight's gradient gathers about this many voxels along x before each product.
const GRADIENT_DEPTH: usize = 72;
/// Rows are transformed in pieces of this length, so that the step between the two axes stays in the first-level cache.
const PIECE: usize = 128;

/// Only a 3x3x3 kernel with no stride does.
pub fn suits(shape: &ConvShape) -> bool {
    shape.kernel == [3; 3] && shape.stride == [1; 3]
}

/// One of Winograd's one-dimensional transforms, from `IN` values to `OUT`.
trait Transform<const IN: usize, const OUT: usize> {
    fn apply<S: Simd>(simd: S, values: [S::f32s; IN]) -> [S::f32s; OUT];
}

/// Defines a transform in terms of `add`, `sub`, `scale(k, a)` = k·a and `fma(k, a, b)` = k·a + b.
macro_rules! transform {
    ($(#[$doc:meta])* $name:ident, $in:literal -> $out:literal, |$values:pat_param, $ops:ident| $body:block) => {
        $(#[$doc])*
        struct $name;
        impl Transform<$in, $out> for $name {
            #[inline(always)]
            fn apply<S: Simd>(simd: S, $values: [S::f32s; $in]) -> [S::f32s; $out] {
                let $ops = Ops(simd);
                $body
            }
        }
    };
}

#[derive(Clone, Copy)]
struct Ops<S>(S);

impl<S: Simd> Ops<S> {
    #[inline(always)]
    fn add(self, a: S::f32s, b: S::f32s) -> S::f32s {
        self.0.add_f32s(a, b)
    }

    #[inline(always)]
    fn sub(self, a: S::f32s, b: S::f32s) -> S::f32s {
        self.0.sub_f32s(a, b)
    }

    #[inline(always)]
    fn scale(self, k: f32, a: S::f32s) -> S::f32s {
        self.0.mul_f32s(self.0.splat_f32s(k), a)
    }

    #[inline(always)]
    fn fma(self, k: f32, a: S::f32s, b: S::f32s) -> S::f32s {
        self.0.mul_add_e_f32s(self.0.splat_f32s(k), a, b)
    }
}

transform!(
    /// Bᵀ
    OfInput, 6 -> 6, |[d0, d1, d2, d3, d4, d5], v| {
        let even = v.fma(-4.0, d2, d4);
let odd = v.fma(-4.0, d1, d3);
        let far_even = v.sub(d4, d2);
let far_odd = v.sub(d3, d1);
        let first = v.fma(4.0, v.sub(d0, d2), far_even);
let last = v.fma(-4.0, far_odd, v.sub(d5, d3));
        [first, v.add(even, odd), v.sub(even, odd), v.fma(2.0, far_odd, far_even), v.fma(-2.0, far_odd, far_even), last]
    }
);
transform!(
    /// G
    OfWeight, 3 -> 6, |[g0, g1, g2], v| {
        let near = v.scale(-1.0 / 6.0, v.add(g0, g2));
let far = v.scale(1.0 / 24.0, v.fma(4.0, g2, g0));
        let sixth = 1.0 / 6.0;
let twelfth = 1.0 / 12.0;
        [v.scale(0.25, g0), v.fma(-sixth, g1, near), v.fma(sixth, g1, near), v.fma(twelfth, g1, far), v.fma(-twelfth, g1, far), g2]
    }
);
transform!(
    /// Aᵀ
    ToOutput, 6 -> 4, |[m0, m1, m2, m3, m4, m5], v| {
        let sum = v.add(m1, m2);
let gap = v.sub(m1, m2);
let far_sum = v.add(m3, m4);
let far_gap = v.sub(m3, m4);
        [v.add(v.add(m0, sum), far_sum), v.fma(2.0, far_gap, gap), v.fma(4.0, far_sum, sum), v.add(v.fma(8.0, far_gap, gap), m5)]
    }
);
transform!(
    /// A
    OfOutputGradient, 4 -> 6, |[y0, y1, y2, y3], v| {
        let even = v.add(y0, y2);
let odd = v.add(y1, y3);
let far_even = v.fma(4.0, y2, y0);
let far_odd = v.fma(4.0, y3, y1);
        [y0, v.add(even, odd), v.sub(even, odd), v.fma(2.0, far_odd, far_even), v.fma(-2.0, far_odd, far_even), y3]
    }
);
transform!(
    /// Gᵀ
    ToWeightGradient, 6 -> 3, |[u0, u1, u2, u3, u4, u5], v| {
        let near = v.scale(-1.0 / 6.0, v.add(u1, u2));
let far_sum = v.add(u3, u4);
        let middle = v.fma(1.0 / 12.0, v.sub(u3, u4), v.scale(1.0 / 6.0, v.sub(u2, u1)));
        [v.fma(0.25, u0, v.fma(1.0 / 24.0, far_sum, near)), middle, v.add(v.fma(1.0 / 6.0, far_sum, near), u5)]
    }
);

/// Equally spaced rows in scratch memory.
struct Rows {
    values: Aligned,
    stride: usize,
}

impl Rows {
    fn new(count: usize, length: usize) -> Self {
        // An odd number of cache lines keeps the rows in different cache sets.
        let stride = (length.div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        Self { values: Aligned::new(count * stride), stride }
    }

    #[inline(always)]
    fn row(&self, index: usize) -> &[f32] {
        &self.values[index * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn row_mut(&mut self, index: usize) -> &mut [f32] {
        &mut self.values[index * self.stride..][..self.stride]
    }

    #[inline(always)]
    fn square<const N: usize>(&self, length: usize) -> [[&[f32]; N]; N] {
        std::array::from_fn(|z| std::array::from_fn(|y| &self.row(z * N + y)[..length]))
    }

    fn zero(&mut self, range: Range<usize>) {
        self.values.chunks_mut(self.stride).for_each(|row| row[range.clone()].fill(0.0));
    }
}

/// Transforms a square of equally long rows along both of its axes, into `output`'s rows from `offset` on.
/// Up to a vector of zeros may be written past the end.
#[inline(always)]
fn transform_square<S: Simd, T: Transform<IN, OUT>, const IN: usize, const OUT: usize>(
    simd: S,
    square: &[[&[f32]; IN]; IN],
    between: &mut Rows,
    output: &mut Rows,
    offset: usize,
) {
    let length = square[0][0].len();
    let mut values = [simd.splat_f32s(0.0); IN];
    let (between, between_stride) = (&mut *between.values, between.stride);
    let (output, output_stride) = (&mut *output.values, output.stride);
    let between = bytemuck::cast_slice_mut::<f32, S::f32s>(between);
    let between_stride = between_stride / S::F32_LANES;
    for start in (0..length).step_by(PIECE) {
        let count = PIECE.min(length - start);
        let vectors = count.div_ceil(S::F32_LANES);
        for (z, rows) in square.iter().enumerate() {
            let mut rows = *rows;
            for row in &mut rows {
                *row = &row[start..][..count];
            }
            let target = &mut between[z * OUT * between_stride..][..OUT * between_stride];
            for i in 0..vectors {
                for (value, row) in values.iter_mut().zip(rows) {
                    *value = load(simd, row, i * S::F32_LANES);
                }
                for (y, value) in T::apply(simd, values).into_iter().enumerate() {
                    target[y * between_stride + i] = value;
                }
            }
        }
        for y in 0..OUT {
            for i in 0..vectors {
                for (z, value) in values.iter_mut().enumerate() {
                    *value = between[(z * OUT + y) * between_stride + i];
                }
                for (z, value) in T::apply(simd, values).into_iter().enumerate() {
                    store(simd, output, (z * OUT + y) * output_stride + offset + start + i * S::F32_LANES, value);
                }
            }
        }
    }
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
    /// The `N` x `N` rows centred on a bundle, cut to `xs`; zeros outside the image.
    #[inline(always)]
    fn square<const N: usize>(&self, bundle: Bundle, xs: Range<usize>) -> [[&'a [f32]; N]; N] {
        let [nz, ny, nx] = self.size;
        let margin = (N - TILE) / 2;
        let length = xs.len() * self.channels;
        std::array::from_fn(|dz| {
            std::array::from_fn(|dy| {
                let z = (bundle.z + dz).wrapping_sub(margin);
                let y = (bundle.y + dy).wrapping_sub(margin);
                let start = || (((bundle.item * nz + z) * ny + y) * nx + xs.start) * self.channels;
                if z < nz && y < ny { &self.values[start()..][..length] } else { &self.zeros[..length] }
            })
        })
    }

    /// Transforms a run and one voxel to each side, into `output` from voxel `at` on.
    #[inline(always)]
    fn transform_run<S: Simd>(
        &self,
        simd: S,
        bundle: Bundle,
        run: &Range<usize>,
        between: &mut Rows,
        output: &mut Rows,
        at: usize,
    ) {
        let xs = run.start.saturating_sub(1)..(run.end + 1).min(self.size[2]);
        let voxel = |index: usize| (at + index) * self.channels..(at + index + 1) * self.channels;
        if run.start == 0 {
            output.zero(voxel(0));
        }
        let offset = voxel(usize::from(run.start == 0)).start;
        transform_square::<S, OfInput, 6, 6>(simd, &self.square(bundle, xs), between, output, offset);
        if run.end == self.size[2] {
            output.zero(voxel(run.len() + 1));
        }
    }
}

fn bundles(shape: &ConvShape) -> Vec<Bundle> {
    let [nz, ny, _] = shape.input;
    let plane = move |item, z| (0..ny).step_by(TILE).map(move |y| Bundle { item, z, y });
    (0..shape.batch).flat_map(|item| (0..nz).step_by(TILE).flat_map(move |z| plane(item, z))).collect()
}

/// Splits a row into runs of nearly equal length.
fn runs(length: usize) -> impl Iterator<Item = Range<usize>> {
    let step = length.div_ceil(length.div_ceil(RUN)).next_multiple_of(2);
    (0..length).step_by(step).map(move |start| start..(start + step).min(length))
}

struct Scratch {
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

/// Transforms the nine rows of a weight into 36.
struct WeightWork<'a> {
    from: &'a Rows,
    to: &'a mut Rows,
    length: usize,
}

/// The convolution with its bias and activation, for a shape that `suits`.
pub fn conv(arch: Arch, shape: &ConvShape, input: &[f32], weight: &[f32], activation: &Activation) -> Vec<f32> {
    struct Work<'a> {
        input: Source<'a>,
        weight: &'a Rows,
        activation: &'a Activation,
        columns: usize,
        bundle: Bundle,
        scratch: &'a mut Scratch,
        /// Up to four planes of up to four rows.
        output: Vec<&'a mut [f32]>,
        channels_out: usize,
    }
    #[inline(always)]
    fn transform_weight<S: Simd>(simd: S, work: &mut WeightWork) {
        transform_square::<S, OfWeight, 3, 6>(
            simd,
            &work.from.square(work.length),
            &mut Rows::new(POINTS, PIECE),
            work.to,
            0,
        );
    }
    #[inline(always)]
    fn convolve<S: Simd>(simd: S, work: &mut Work) {
        let Scratch { between, inputs, sums, outputs } = work.scratch;
        let nx = work.input.size[2];
        let channels = work.input.channels;
        let columns = work.columns;
        for run in runs(nx) {
            work.input.transform_run(simd, work.bundle, &run, between, inputs, 0);
            let product = Product {
                rows: run.len(),
                depth: 3 * channels,
                columns,
                row_stride: channels,
                depth_stride: 1,
                accumulate: false,
            };
            for point in 0..POINTS {
                product.run(simd, inputs.row(point), work.weight.row(point), sums.row_mut(point));
            }
            transform_square::<S, ToOutput, 6, 4>(simd, &sums.square(run.len() * columns), between, outputs, 0);
            for (z, plane) in work.output.iter_mut().enumerate() {
                for (y, row) in plane.chunks_mut(nx * work.channels_out).enumerate() {
                    let row = &mut row[run.start * work.channels_out..run.end * work.channels_out];
                    work.activation.apply(simd, outputs.row(z * TILE + y), row);
                }
            }
        }
    }

    let ConvShape { input: size @ [nz, ny, nx], channels_in, channels_out, .. } = *shape;
    let columns = channels_out.next_multiple_of(lanes(arch));
    let length = 3 * channels_in * columns;
    let mut plain = Rows::new(9, length);
    let mut transformed = Rows::new(POINTS, length);
    for (index, row) in weight.chunks(3 * channels_in * channels_out).enumerate() {
        copy_rows(row, channels_out, plain.row_mut(index), columns);
    }
    with_vectors!(arch, transform_weight(WeightWork { from: &plain, to: &mut transformed, length }) for WeightWork);

    let mut output = vec![0.0; shape.output_voxels() * channels_out];
    let row = nx * channels_out;
    let mut parts: Vec<(Bundle, Vec<&mut [f32]>)> =
        bundles(shape).into_iter().map(|bundle| (bundle, Vec::new())).collect();
    for (index, plane) in output.chunks_mut(ny * row).enumerate() {
        let first = (index / nz * nz.div_ceil(TILE) + index % nz / TILE) * ny.div_ceil(TILE);
        parts[first..].iter_mut().zip(plane.chunks_mut(TILE * row)).for_each(|(part, rows)| part.1.push(rows));
    }
    let zeros = vec![0.0; (RUN + 2) * channels_in];
    let input = Source { values: input, size, channels: channels_in, zeros: &zeros };
    // One scratch per thread, each taking the next bundle when it is free.
    let queue = std::sync::Mutex::new(parts.into_iter());
    (0..rayon::current_num_threads()).into_par_iter().for_each(|_| {
        let scratch = &mut Scratch::new(RUN.min(nx), channels_in, columns);
        while let Some((bundle, output)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
            let mut work =
                Work { input, weight: &transformed, activation, columns, bundle, scratch, output, channels_out };
            with_vectors!(arch, convolve(work) for Work);
        }
    });
    output
}

/// The gradient of the weights, for a shape that `suits`.
pub fn weight_gradient(arch: Arch, shape: &ConvShape, input: &[f32], gradient: &[f32]) -> Vec<f32> {
    struct Work<'a> {
        input: Source<'a>,
        gradient: Source<'a>,
        columns: usize,
        bundles: &'a [Bundle],
        result: &'a mut Rows,
    }
    /// Runs are laid end to end with two zero gradients between them, so that one product serves several.
    #[inline(always)]
    fn correlate<S: Simd>(simd: S, work: &mut Work) {
        let channels = work.input.channels;
        let columns = work.columns;
        let Scratch { between, inputs, sums: gradients, outputs: padded } =
            &mut Scratch::new(GRADIENT_DEPTH, channels, columns);
        let mut totals = Rows::new(POINTS, 3 * channels * columns);
        let mut filled = 0;
        let mut pending =
            work.bundles.iter().flat_map(|&bundle| runs(work.input.size[2]).map(move |run| (bundle, run))).peekable();
        while let Some((bundle, run)) = pending.next() {
            work.input.transform_run(simd, bundle, &run, between, inputs, filled);
            let mut square = work.gradient.square::<TILE>(bundle, run.clone());
            if work.gradient.channels != columns {
                for (index, row) in square.as_flattened().iter().enumerate() {
                    copy_rows(row, work.gradient.channels, padded.row_mut(index), columns);
                }
                square = padded.square(run.len() * columns);
            }
            transform_square::<S, OfOutputGradient, 4, 6>(simd, &square, between, gradients, filled * columns);
            filled += run.len();
            if pending.peek().is_some_and(|(_, next)| filled + 2 + next.len() <= GRADIENT_DEPTH) {
                gradients.zero(filled * columns..(filled + 2) * columns);
                filled += 2;
                continue;
            }
            let product = Product {
                rows: 3 * channels,
                depth: filled,
                columns,
                row_stride: 1,
                depth_stride: channels,
                accumulate: true,
            };
            for point in 0..POINTS {
                product.run(simd, inputs.row(point), gradients.row(point), totals.row_mut(point));
            }
            filled = 0;
        }
        transform_square::<S, ToWeightGradient, 6, 3>(
            simd,
            &totals.square(3 * channels * columns),
            between,
            work.result,
            0,
        );
    }

    let ConvShape { input: size, channels_in, channels_out, .. } = *shape;
    let columns = channels_out.next_multiple_of(lanes(arch));
    let zeros = vec![0.0; (RUN + 2) * channels_in.max(channels_out)];
    let input = Source { values: input, size, channels: channels_in, zeros: &zeros };
    let gradient = Source { values: gradient, channels: channels_out, ..input };
    let bundles = bundles(shape);
    let total = sum_over_threads(bundles.len(), |part| {
        let mut result = Rows::new(9, 3 * channels_in * columns);
        with_vectors!(arch, correlate(Work { input, gradient, columns, bundles: &bundles[part], result: &mut result }) for Work);
        result.values
    });
    let mut result = vec![0.0; shape.fan_in() * channels_out];
    for (from, to) in total.chunks(total.len() / 9).zip(result.chunks_mut(3 * channels_in * channels_out)) {
        copy_rows(from, columns, to, channels_out);
    }
    result
}
