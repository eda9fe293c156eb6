//! The small matrix product inside every CPU convolution.

use pulp::Simd;

/// C = A·B, or C += A·B. B and C have dense rows of `columns` values, a whole number of vectors. A is read one value
/// at a time with any strides, so its rows may overlap, which is what lets a convolution use it without copying.
#[derive(Clone, Copy)]
pub struct Product {
    pub rows: usize,
    pub depth: usize,
    pub columns: usize,
    /// From one row of A to the next.
    pub row_stride: usize,
    /// From one value to the next in a row of A.
    pub depth_stride: usize,
    pub accumulate: bool,
}

impl Product {
    /// Does the product into `c`, in tiles that fit the registers.
    #[inline(always)]
    pub fn run<S: Simd>(&self, simd: S, a: &[f32], b: &[f32], c: &mut [f32]) {
        let mut column = 0;
        while column < self.columns {
            let wide = self.columns - column >= 2 * S::F32_LANES;
            let mut row = 0;
            while row < self.rows {
                let a = &a[row * self.row_stride..];
                let b = &b[column..];
                let c = &mut c[row * self.columns + column..];
                // Twelve sums in flight hide the latency of two fused multiply-add units, and fit sixteen registers.
                // Eight rows go as four and four, since a tile of two would stall.
                row += match (wide, self.rows - row) {
                    (true, 12..) if S::REGISTER_COUNT >= 32 => self.tile::<S, 12, 2>(simd, a, b, c),
                    (true, 6 | 7 | 9..) => self.tile::<S, 6, 2>(simd, a, b, c),
                    (true, 4..) => self.tile::<S, 4, 2>(simd, a, b, c),
                    (true, 2..) => self.tile::<S, 2, 2>(simd, a, b, c),
                    (true, _) => self.tile::<S, 1, 2>(simd, a, b, c),
                    (false, 8..) => self.tile::<S, 8, 1>(simd, a, b, c),
                    (false, 4..) => self.tile::<S, 4, 1>(simd, a, b, c),
                    (false, _) => self.tile::<S, 1, 1>(simd, a, b, c),
                };
            }
            column += if wide { 2 } else { 1 } * S::F32_LANES;
        }
    }

    /// Computes `ROWS` by `VECTORS` of C in registers. Gives `ROWS`.
    #[inline(always)]
    #[expect(unsafe_code, reason = "bounds checks in the inner loop halve its speed")]
    fn tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
        &self,
        simd: S,
        a: &[f32],
        b: &[f32],
        c: &mut [f32],
    ) -> usize {
        let Self { depth, columns, row_stride, depth_stride, .. } = *self;
        let width = VECTORS * S::F32_LANES;
        assert!(depth > 0);
        assert!((ROWS - 1) * row_stride + (depth - 1) * depth_stride < a.len());
        assert!((depth - 1) * columns + width <= b.len());
        assert!((ROWS - 1) * columns + width <= c.len());
        let a = a.as_ptr();
        let b = b.as_ptr();
        let c = c.as_mut_ptr();
        let mut sums = [[simd.splat_f32s(0.0); VECTORS]; ROWS];
        // SAFETY: the assertions above bound the largest offset taken into each slice. Vectors are plain data, and are
        // read and written unaligned.
        unsafe {
            for step in 0..depth {
                let weights = b.add(step * columns).cast::<[S::f32s; VECTORS]>().read_unaligned();
                for (row, sums) in sums.iter_mut().enumerate() {
                    let value = simd.splat_f32s(*a.add(row * row_stride + step * depth_stride));
                    for (sum, weight) in sums.iter_mut().zip(weights) {
                        *sum = simd.mul_add_e_f32s(value, weight, *sum);
                    }
                }
            }
            for (row, sums) in sums.iter().enumerate() {
                for (vector, &sum) in sums.iter().enumerate() {
                    let place = c.add(row * columns).cast::<S::f32s>().add(vector);
                    place.write_unaligned(if self.accumulate {
                        simd.add_f32s(place.read_unaligned(), sum)
                    } else {
                        sum
                    });
                }
            }
        }
        ROWS
    }
}
