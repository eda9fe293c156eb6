//! Plain code on vector instructions that are chosen at run time.
//!
//! No operation here is fused, so every CPU gives the same numbers.

use std::ops::{Add, Mul, Sub};

use glam::Vec4;
use pulp::Simd;

/// The floats that are worked on at once.
pub const LANES: usize = 16;

/// Runs `work` as it was compiled for AVX2, if the CPU has that. This holds only for what is inlined into it, so the
/// closure and all that it calls want `#[inline(always)]`. The bound must be `FnOnce`: any other kind of closure is called
/// through a shim, which a long one is not inlined past.
///
/// AVX-512 is not for plain loops: the compiler uses its gathers across the wrong one, and takes ten times as long.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx2) = pulp::x86::V3::try_new() {
        return Simd::vectorize(avx2, work);
    }
    work()
}

/// The same with AVX-512 before AVX2. It suits only loops that add up [`Lanes`], since no sum may be reordered.
#[inline(always)]
pub fn widely<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if let Some(avx512) = pulp::x86::V4::try_new() {
        return Simd::vectorize(avx512, work);
    }
    vectorised(work)
}

/// Runs a generic `fn name<S: Simd>(simd: S, work: Type)` with the best instructions of `arch`. What uses
/// the `Simd` must be inlined into it.
macro_rules! with_vectors {
    ($arch:expr, $function:ident($work:expr) for $type:ident) => {{
        struct Call<'a, 'b>(&'b mut $type<'a>);
        impl pulp::WithSimd for Call<'_, '_> {
            type Output = ();
            #[inline(always)]
            fn with_simd<S: pulp::Simd>(self, simd: S) {
                $function(simd, self.0);
            }
        }
        $arch.dispatch(Call(&mut $work))
    }};
}
pub(crate) use with_vectors;

/// The vector at `at`; zeros past the end.
#[inline(always)]
pub fn load<S: Simd>(simd: S, values: &[f32], at: usize) -> S::f32s {
    match values.get(at..at + S::F32_LANES) {
        Some(whole) => bytemuck::pod_read_unaligned(bytemuck::cast_slice(whole)),
        None => simd.partial_load_f32s(&values[at..]),
    }
}

/// Stores as much of a vector as fits.
#[inline(always)]
pub fn store<S: Simd>(simd: S, values: &mut [f32], at: usize, vector: S::f32s) {
    match values.get_mut(at..at + S::F32_LANES) {
        Some(whole) => bytemuck::cast_slice_mut(whole).copy_from_slice(bytemuck::bytes_of(&vector)),
        None => simd.partial_store_f32s(&mut values[at..], vector),
    }
}

/// A plain array, which the compiler keeps in vector registers.
#[derive(Clone, Copy)]
pub struct Lanes(pub [f32; LANES]);

macro_rules! lanewise {
    ($trait:ident, $method:ident) => {
        impl $trait for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(mut self, other: Self) -> Self {
                for lane in 0..LANES {
                    self.0[lane] = self.0[lane].$method(other.0[lane]);
                }
                self
            }
        }

        impl $trait<f32> for Lanes {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self.$method(Self::splat(other))
            }
        }
    };
}
lanewise!(Add, add);
lanewise!(Sub, sub);
lanewise!(Mul, mul);

impl Lanes {
    /// The same value in every lane.
    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    /// The values from `at` on.
    #[inline(always)]
    pub fn load(values: &[f32], at: usize) -> Self {
        let mut lanes = Self::splat(0.0);
        lanes.0.copy_from_slice(&values[at..][..LANES]);
        lanes
    }

    /// Each lane, changed alone.
    #[inline(always)]
    pub fn map(mut self, change: impl Fn(f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = change(self.0[lane]);
        }
        self
    }

    /// With zero for what is under a threshold, or is not a number.
    #[inline(always)]
    pub fn at_least(self, threshold: f32) -> Self {
        self.map(|value| if value >= threshold { value } else { 0.0 })
    }

    /// The larger in each lane. A NaN in `other` is passed over.
    #[inline(always)]
    pub fn max(mut self, other: Self) -> Self {
        for lane in 0..LANES {
            self.0[lane] = if other.0[lane] > self.0[lane] { other.0[lane] } else { self.0[lane] };
        }
        self
    }

    /// The first lane that holds a value.
    #[inline(always)]
    pub fn position_of(self, value: f32) -> Option<usize> {
        let mut found = 0_u32;
        for (quarter, values) in self.quarters().into_iter().enumerate() {
            found |= values.cmpeq(Vec4::splat(value)).bitmask() << (4 * quarter);
        }
        (found != 0).then_some(found.trailing_zeros() as usize)
    }

    /// Over the lanes, in a fixed order.
    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d] = self.quarters();
        ((a + b) + (c + d)).element_sum()
    }

    /// The largest lane.
    #[inline(always)]
    pub fn highest(self) -> f32 {
        let [a, b, c, d] = self.quarters();
        a.max(b).max(c.max(d)).max_element()
    }

    #[inline(always)]
    fn quarters(self) -> [Vec4; 4] {
        bytemuck::cast(self.0)
    }
}

/// From here up, a float holds only whole numbers, and does so in its low bits. Negative ones fit too.
const WHOLE: f32 = (3 << 22) as f32;

/// The nearest whole number, within four million of zero. `round` is a call on most x86-64 builds, and this is two sums.
#[inline(always)]
pub fn nearest_whole(value: f32) -> f32 {
    (value + WHOLE) - WHOLE
}

/// The nearest integer up to `limit` either way, which must be under four million. A cast does not vectorise.
#[inline(always)]
pub fn nearest_integer(value: f32, limit: f32) -> i32 {
    let value = if value.is_nan() { 0.0 } else { value.max(-limit).min(limit) };
    (value + WHOLE).to_bits().wrapping_sub(WHOLE.to_bits()) as i32
}

/// `exp` of a value that is not positive, to a few parts in a million, in a form that vectorises. It is never under 10⁻³⁷.
#[inline(always)]
pub fn decay(value: f32) -> f32 {
    let doublings = value.max(-85.0) * std::f32::consts::LOG2_E;
    let whole = doublings + WHOLE;
    let rest = (doublings - (whole - WHOLE)) * std::f32::consts::LN_2;
    let mut series = 1.0 / 720.0;
    for term in [1.0 / 120.0, 1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0] {
        series = series * rest + term;
    }
    f32::from_bits(series.to_bits().wrapping_add(whole.to_bits() << 23))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortcuts_match_the_standard_functions() {
        for step in 0..8000 {
            let value = -0.0101 * step as f32;
            assert!((decay(value) / value.exp() - 1.0).abs() < 1e-5, "{value}");
            assert_eq!([value, -value].map(nearest_whole), [value, -value].map(f32::round_ties_even));
            assert_eq!(nearest_integer(value, 50.0), value.max(-50.0).round_ties_even() as i32);
        }
        assert_eq!([f32::NAN, f32::INFINITY].map(|value| nearest_integer(value, 7.0)), [0, 7]);
        assert!((0.0..1e-36).contains(&decay(f32::NEG_INFINITY)));
    }
}
