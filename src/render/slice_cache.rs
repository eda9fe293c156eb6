//! A layer's last few sampled slices. Scrolling moves one of the 3D view's three planes, and the others can stay.

use std::sync::{Arc, Mutex, PoisonError};

use half::f16;

use super::slice::Lattice;

/// A sampled slice, with four half floats at each point.
pub type Texels = Arc<[[f16; 4]]>;

/// All that a slice's texels depend on, besides the layer's data.
#[derive(PartialEq)]
pub struct SliceKey {
    pub lattice: Lattice,
    pub window: [f32; 2],
    pub hide_air: bool,
}

/// Clones share their slices. The most recently used is last.
#[derive(Clone, Default)]
pub struct SliceCache(Arc<Mutex<Vec<(SliceKey, Texels)>>>);

impl SliceCache {
    /// The slice of this key, sampled only if it is not among the last six.
    pub fn get_or_sample(&self, key: SliceKey, sample: impl FnOnce() -> Texels) -> Texels {
        /// Three slice views and the 3D view's three planes.
        const CAPACITY: usize = 6;
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let known = lock().extract_if(.., |entry| entry.0 == key).next();
        let texels = known.map_or_else(sample, |entry| entry.1);
        let mut recent = lock();
        if recent.len() >= CAPACITY {
            recent.remove(0);
        }
        recent.push((key, texels.clone()));
        texels
    }
}
