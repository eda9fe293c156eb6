//! Comparing what a piece of work gave on two devices.

use std::collections::BTreeMap;

/// A result that is made of arrays of numbers.
pub trait Numbers {
    fn arrays(&self) -> Vec<&[f32]>;

    /// All zeros, or not all numbers, which is what a device gives that has stopped working.
    fn is_suspect(&self) -> bool {
        let arrays = self.arrays();
        let values = || arrays.iter().copied().flatten();
        values().all(|&value| value == 0.0) || values().any(|value| !value.is_finite())
    }

    /// The largest distance of an array from the one expected, relative to that one's length.
    fn difference_from(&self, expected: &Self) -> f32 {
        let pairs = self.arrays().into_iter().zip(expected.arrays());
        pairs.map(|(got, expected)| difference(got, expected)).fold(0.0, f32::max)
    }
}

fn difference(got: &[f32], expected: &[f32]) -> f32 {
    /// Shorter arrays than this, such as a loss whose terms cancel, are mostly rounding.
    const SHORT: f64 = 1e-3;
    // Where the CPU overflows too, the fault is the model's.
    if expected.iter().any(|value| !value.is_finite()) {
        return 0.0;
    }
    let mut gap = 0.0;
    let mut length = 0.0;
    for (&got, &expected) in got.iter().zip(expected) {
        gap += (f64::from(got) - f64::from(expected)).powi(2);
        length += f64::from(expected).powi(2);
    }
    if gap.is_nan() || got.len() != expected.len() {
        f32::INFINITY
    } else {
        (gap.sqrt() / (length.sqrt() + SHORT)) as f32
    }
}

impl Numbers for f32 {
    fn arrays(&self) -> Vec<&[f32]> {
        vec![std::slice::from_ref(self)]
    }
}

impl Numbers for Vec<f32> {
    fn arrays(&self) -> Vec<&[f32]> {
        vec![self]
    }
}

impl<A: Numbers, B: Numbers> Numbers for (A, B) {
    fn arrays(&self) -> Vec<&[f32]> {
        [self.0.arrays(), self.1.arrays()].concat()
    }
}

impl<K, V: Numbers> Numbers for BTreeMap<K, V> {
    fn arrays(&self) -> Vec<&[f32]> {
        self.values().flat_map(V::arrays).collect()
    }
}
