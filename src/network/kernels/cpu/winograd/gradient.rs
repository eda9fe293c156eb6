//! The gradient of a 3x3x3 convolution's weights.

use pulp::{Arch, Simd};

use super::transform::{OfOutputGradient, Rows, ToWeightGradient, cut, transform_run, transform_square};
use super::{Bundle, POINTS, Scratch, Source, TILE, bundles, runs};
use crate::network::kernels::ConvShape;
use crate::network::kernels::cpu::matmul::Product;
use crate::network::kernels::cpu::vectors::{copy_rows, lanes, sum_over_threads};
use crate::vectors::with_vectors;

/// About this many voxels along x are gathered before each product.
const GRADIENT_DEPTH: usize = 72;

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
        let mut pending = work
            .bundles
            .iter()
            .flat_map(|&bundle| runs(0..work.input.size[2]).map(move |run| (bundle, run)))
            .peekable();
        while let Some((bundle, run)) = pending.next() {
            transform_run(simd, (&work.input.square(bundle), channels), &run, between, inputs, filled);
            let part = run.start * work.gradient.channels..run.end * work.gradient.channels;
            let mut square = cut(&work.gradient.square::<TILE>(bundle), part);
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
    let zeros = vec![0.0; size[2] * channels_in.max(channels_out)];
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
