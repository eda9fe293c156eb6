//! What the decoder is told of one voxel.

use crate::diffusion::{LogOdf, Mixture, sh};

/// How many functions on the sphere a voxel offers the decoder.
pub const BASES: usize = 10;
/// The first so many bases are of order 2, and the rest of order 4.
pub const QUADRATIC_BASES: usize = 6;
const ORDER_2_TERMS: usize = 5;

/// The decoder's inputs for one voxel.
#[derive(Clone, Copy)]
pub struct Features {
    /// Functions on the sphere, from which the likelihood of a fibre along each direction is built.
    pub bases: [LogOdf; BASES],
    /// The voxel's own tissue, and that around it.
    pub tissue: [Mixture; 2],
}

/// The harmonics at a direction. Its inner product with a series is that series' value there.
pub fn along(direction: glam::Vec3) -> LogOdf {
    let basis = sh::basis::<15>(direction);
    LogOdf(std::array::from_fn(|term| basis[term + 1]))
}

/// The series with its terms of order 4 set to zero.
pub fn of_order_2(series: &LogOdf) -> LogOdf {
    LogOdf(std::array::from_fn(|term| if term < ORDER_2_TERMS { series.0[term] } else { 0.0 }))
}

/// The series with its terms of order 2 set to zero.
pub fn of_order_4(series: &LogOdf) -> LogOdf {
    LogOdf(std::array::from_fn(|term| if term < ORDER_2_TERMS { 0.0 } else { series.0[term] }))
}
