//! What the CPU kernels share: aligned scratch memory, and channels padded to whole vectors.

use pulp::{Arch, Simd};
use rayon::prelude::*;

use crate::vectors::{load, store};

/// The number of `f32` in a vector.
pub fn lanes(arch: Arch) -> usize {
    struct Lanes;
    impl pulp::WithSimd for Lanes {
        type Output = usize;
        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F32_LANES
        }
    }
    arch.dispatch(Lanes)
}

/// The name of the widest that this CPU has, for the user to read.
pub fn vector_instructions() -> &'static str {
    match lanes(Arch::new()) {
        16 => "AVX-512",
        8 => "AVX2",
        4 => "NEON",
        _ => "portable",
    }
}

/// Zeroed memory that starts on a cache line, so that no vector straddles two.
pub struct Aligned {
    memory: Vec<f32>,
    range: std::ops::Range<usize>,
}

/// In floats: 64 bytes.
pub const CACHE_LINE: usize = 16;

impl Aligned {
    /// So many floats, all zero.
    pub fn new(length: usize) -> Self {
        let memory = vec![0.0; length + CACHE_LINE];
        let start = memory.as_ptr().align_offset(CACHE_LINE * size_of::<f32>()) % CACHE_LINE;
        Self { memory, range: start..start + length }
    }

    /// A copy of rows of `width` values, each widened with zeros to `padded`.
    pub fn padded(values: &[f32], width: usize, padded: usize) -> Self {
        let mut copy = Self::new(values.len() / width * padded);
        copy_rows(values, width, &mut copy, padded);
        copy
    }
}

impl std::ops::Deref for Aligned {
    type Target = [f32];

    #[inline(always)]
    fn deref(&self) -> &[f32] {
        &self.memory[self.range.clone()]
    }
}

impl std::ops::DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f32] {
        &mut self.memory[self.range.clone()]
    }
}

/// Copies between rows of different widths; what the wider has in excess is left alone.
#[inline(always)]
pub fn copy_rows(from: &[f32], from_width: usize, to: &mut [f32], to_width: usize) {
    let width = from_width.min(to_width);
    for (from, to) in from.chunks(from_width).zip(to.chunks_mut(to_width)) {
        to[..width].copy_from_slice(&from[..width]);
    }
}

/// Splits `0..count` among the threads, and adds up what `sum` makes of each part, in a fixed order.
pub fn sum_over_threads(count: usize, sum: impl Fn(std::ops::Range<usize>) -> Aligned + Sync) -> Aligned {
    let parts = rayon::current_num_threads().min(count).max(1);
    let mut sums: Vec<Aligned> =
        (0..parts).into_par_iter().map(|part| sum(part * count / parts..(part + 1) * count / parts)).collect();
    let mut total = sums.remove(0);
    for part in sums {
        total.iter_mut().zip(part.iter()).for_each(|(total, value)| *total += value);
    }
    total
}

/// The bias and leaky ReLU that finish a convolution.
pub struct Activation {
    bias: Aligned,
    channels: usize,
    leak: f32,
}

impl Activation {
    /// With the bias padded to whole vectors. A `leak` of 1 is no activation.
    pub fn new(arch: Arch, bias: &[f32], leak: f32) -> Self {
        Self {
            bias: Aligned::padded(bias, bias.len(), bias.len().next_multiple_of(lanes(arch))),
            channels: bias.len(),
            leak,
        }
    }

    /// Turns sums with padded channels into voxels of the output.
    #[inline(always)]
    pub fn apply<S: Simd>(&self, simd: S, sums: &[f32], output: &mut [f32]) {
        let bias = &*self.bias;
        let leak = simd.splat_f32s(self.leak);
        for (voxel, output) in output.chunks_mut(self.channels).enumerate() {
            let sums = &sums[voxel * bias.len()..][..bias.len()];
            let mut at = 0;
            while at < bias.len() {
                let value = simd.add_f32s(load(simd, sums, at), load(simd, bias, at));
                store(simd, output, at, simd.max_f32s(value, simd.mul_f32s(value, leak)));
                at += S::F32_LANES;
            }
        }
    }
}
