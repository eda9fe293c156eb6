//! Winograd's transforms, applied to squares of rows.

use std::ops::Range;

use pulp::Simd;

use crate::network::kernels::cpu::vectors::{Aligned, CACHE_LINE};
use crate::vectors::{load, store};

/// Rows are transformed in pieces of this length, so that the step between the two axes stays in the first-level cache.
pub const PIECE: usize = 128;

/// Equally long rows along x, by z and then y.
pub type Square<'a, const N: usize> = [[&'a [f32]; N]; N];

/// One of Winograd's one-dimensional transforms, from `IN` values to `OUT`.
pub trait Transform<const IN: usize, const OUT: usize> {
    fn apply<S: Simd>(simd: S, values: [S::f32s; IN]) -> [S::f32s; OUT];
}

/// Defines a transform in terms of `add`, `sub`, `scale(k, a)` = k·a and `fma(k, a, b)` = k·a + b.
macro_rules! transform {
    ($(#[$doc:meta])* $name:ident, $in:literal -> $out:literal, |$values:pat_param, $ops:ident| $body:block) => {
        $(#[$doc])*
        pub struct $name;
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
pub struct Rows {
    pub values: Aligned,
    stride: usize,
}

impl Rows {
    /// So many rows of zeros, with room for `length` values each.
    pub fn new(count: usize, length: usize) -> Self {
        // An odd number of cache lines keeps the rows in different cache sets.
        let stride = (length.div_ceil(CACHE_LINE) | 1) * CACHE_LINE;
        Self { values: Aligned::new(count * stride), stride }
    }

    /// With its padding.
    #[inline(always)]
    pub fn row(&self, index: usize) -> &[f32] {
        &self.values[index * self.stride..][..self.stride]
    }

    /// With its padding.
    #[inline(always)]
    pub fn row_mut(&mut self, index: usize) -> &mut [f32] {
        &mut self.values[index * self.stride..][..self.stride]
    }

    /// The start of each of the first rows.
    #[inline(always)]
    pub fn square<const N: usize>(&self, length: usize) -> Square<'_, N> {
        std::array::from_fn(|z| std::array::from_fn(|y| &self.row(z * N + y)[..length]))
    }

    /// The same part of every row.
    pub fn zero(&mut self, range: Range<usize>) {
        self.values.chunks_mut(self.stride).for_each(|row| row[range.clone()].fill(0.0));
    }
}

/// Transforms a square of equally long rows along both of its axes, into `output`'s rows from `offset` on.
/// Up to a vector of zeros may be written past the end.
#[inline(always)]
pub fn transform_square<S: Simd, T: Transform<IN, OUT>, const IN: usize, const OUT: usize>(
    simd: S,
    square: &Square<IN>,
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

/// The same part of each row.
#[inline(always)]
pub fn cut<'a, const N: usize>(square: &Square<'a, N>, part: Range<usize>) -> Square<'a, N> {
    let mut square = *square;
    for row in square.as_flattened_mut() {
        *row = &row[part.clone()];
    }
    square
}

/// Transforms a run of the rows' voxels and one more to each side, into `output` from voxel `at` on. Past the rows' ends
/// are zeros.
#[inline(always)]
pub fn transform_run<S: Simd>(
    simd: S,
    (square, channels): (&Square<6>, usize),
    run: &Range<usize>,
    between: &mut Rows,
    output: &mut Rows,
    at: usize,
) {
    let length = square[0][0].len();
    let part = run.start.saturating_sub(1) * channels..((run.end + 1) * channels).min(length);
    let voxel = |index: usize| (at + index) * channels..(at + index + 1) * channels;
    if run.start == 0 {
        output.zero(voxel(0));
    }
    let offset = voxel(usize::from(run.start == 0)).start;
    transform_square::<S, OfInput, 6, 6>(simd, &cut(square, part), between, output, offset);
    if run.end * channels == length {
        output.zero(voxel(run.len() + 1));
    }
}
