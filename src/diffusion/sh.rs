//! Real spherical harmonics of even order in MRtrix3's basis, and sets of directions to sample them on.

use std::f64::consts::PI;
use std::sync::LazyLock;

use glam::{DVec3, Mat3, Vec3, Vec3A};
use nalgebra::DMatrix;

use super::Fan;
use crate::vectors::{LANES, vectorised};
use crate::volume::Channels;

/// The highest order of any series here.
pub const MAX_ORDER: usize = 8;

/// The number of coefficients up to an even order.
pub const fn count(order: usize) -> usize {
    (order + 1) * (order + 2) / 2
}

/// The order l and phase m of each coefficient.
pub fn terms() -> impl Iterator<Item = (usize, isize)> {
    (0..=MAX_ORDER).step_by(2).flat_map(|l| (-(l as isize)..=l as isize).map(move |m| (l, m)))
}

/// The factors of the Legendre recurrence Pₗ = a·z·Pₗ₋₁ − b·Pₗ₋₂, normalised, as `[m][l]`; at l = m, `a` is the start.
pub static RECURRENCE: LazyLock<[[(f32, f32); MAX_ORDER + 1]; MAX_ORDER + 1]> = LazyLock::new(|| {
    let mut table = [[(0.0, 0.0); MAX_ORDER + 1]; MAX_ORDER + 1];
    let mut start = (0.25 / PI).sqrt();
    for (phase, row) in table.iter_mut().enumerate() {
        let m = phase as f64;
        if phase > 0 {
            start *= -((2.0 * m + 1.0) / (2.0 * m)).sqrt();
        }
        row[phase].0 = (if phase == 0 { start } else { start * 2.0_f64.sqrt() }) as f32;
        let factor = |l: f64| ((4.0 * l * l - 1.0) / (l * l - m * m)).sqrt();
        for (order, entry) in row.iter_mut().enumerate().skip(phase + 1) {
            let a = factor(order as f64);
            *entry = (a as f32, if order > phase + 1 { (a / factor(order as f64 - 1.0)) as f32 } else { 0.0 });
        }
    }
    table
});

/// The first `N` basis functions at a unit direction. `N` is a [`count`].
#[inline]
pub fn basis<const N: usize>(direction: Vec3) -> [f32; N] {
    let order = const {
        let mut order = 0;
        while count(order) < N {
            order += 2;
        }
        order
    };
    let mut values = [0.0; N];
    // (x + iy)ᵐ carries both the sinᵐθ of the Legendre function and the azimuthal factor.
    let mut cosine = 1.0;
    let mut sine = 0.0;
    for (m, row) in RECURRENCE.iter().enumerate().take(order + 1) {
        let mut before = 0.0;
        let mut legendre = row[m].0;
        for (l, &(a, b)) in row.iter().enumerate().take(order + 1).skip(m) {
            if l > m {
                (before, legendre) = (legendre, a * direction.z * legendre - b * before);
            }
            if l % 2 == 0 {
                let centre = l * (l + 1) / 2;
                values[centre - m] = legendre * sine;
                values[centre + m] = legendre * cosine;
            }
        }
        (cosine, sine) = (cosine * direction.x - sine * direction.y, sine * direction.x + cosine * direction.y);
    }
    values
}

/// Nearly even directions over the upper hemisphere, on a Fibonacci spiral.
pub fn hemisphere(count: usize) -> Vec<Vec3> {
    let golden_angle = PI * (3.0 - 5.0_f64.sqrt());
    (0..count)
        .map(|i| {
            let z = (i as f64 + 0.5) / count as f64;
            let (sine, cosine) = (golden_angle * i as f64).sin_cos();
            let radius = (1.0 - z * z).sqrt();
            DVec3::new(radius * cosine, radius * sine, z).as_vec3()
        })
        .collect()
}

/// The basis at each direction, a row per direction.
pub fn design_matrix<const N: usize>(directions: &[Vec3]) -> DMatrix<f64> {
    DMatrix::from_row_iterator(directions.len(), N, directions.iter().flat_map(|&d| basis::<N>(d).map(f64::from)))
}

/// Turns a function on the sphere into its least-squares series of `N` terms.
pub struct Projector<const N: usize> {
    pub directions: Vec<Vec3>,
    /// The same, in groups.
    fans: Vec<Fan>,
    /// What a unit sample at each direction adds to the series.
    weights: Vec<[f32; N]>,
}

impl<const N: usize> Projector<N> {
    /// For so many directions spread over a hemisphere, which should be at least `N`.
    pub fn new(samples: usize) -> Self {
        let directions = hemisphere(samples);
        let inverse = design_matrix::<N>(&directions).pseudo_inverse(1e-9).expect("the tolerance is not negative");
        let weights = (0..samples).map(|i| std::array::from_fn(|k| inverse[(k, i)] as f32)).collect();
        let fan = |group: &[Vec3]| Fan::from_fn(|lane| group.get(lane).map_or(Vec3A::Z, |&direction| direction.into()));
        Self { fans: directions.chunks(LANES).map(fan).collect(), directions, weights }
    }

    /// `samples` gives the function at each of [`Self::directions`].
    #[inline]
    pub fn project(&self, samples: impl IntoIterator<Item = f32>) -> [f32; N] {
        let mut series = [0.0; N];
        for (sample, weights) in samples.into_iter().zip(&self.weights) {
            series.iter_mut().zip(weights).for_each(|(sum, weight)| *sum += sample * weight);
        }
        series
    }

    /// The series of the same function turned by an orthogonal matrix.
    pub fn rotate(&self, series: &[f32; N], rotation: Mat3) -> [f32; N]
    where
        [f32; N]: Channels,
    {
        let back = [0, 1, 2].map(|axis| rotation.row(axis).into());
        vectorised(
            #[inline(always)]
            || {
                let mut turned = [0.0; N];
                for (fan, weights) in self.fans.iter().zip(self.weights.chunks(LANES)) {
                    let samples = fan.turned(back).evaluate(series, &RECURRENCE);
                    for (weights, &sample) in weights.iter().zip(&samples.0) {
                        turned.add_scaled(weights, sample);
                    }
                }
                turned
            },
        )
    }
}

/// Evaluates series of `N` terms at `M` fixed directions, as one small matrix product.
pub struct Sampler<const N: usize, const M: usize>(Vec<[f32; M]>);

impl<const N: usize, const M: usize> Sampler<N, M> {
    /// For the first `M` of these unit directions. It panics if there are fewer.
    pub fn new(directions: &[Vec3]) -> Self {
        Self((0..N).map(|term| std::array::from_fn(|i| basis::<N>(directions[i])[term])).collect())
    }

    /// The series' value along each direction.
    #[inline]
    pub fn sample(&self, series: &[f32; N]) -> [f32; M] {
        let mut samples = [0.0; M];
        for (coefficient, column) in series.iter().zip(&self.0) {
            samples.iter_mut().zip(column).for_each(|(sum, value)| *sum += coefficient * value);
        }
        samples
    }
}

/// A series' value along a unit direction.
#[inline]
pub fn evaluate<const N: usize>(series: &[f32; N], direction: Vec3) -> f32 {
    basis::<N>(direction).iter().zip(series).map(|(a, b)| a * b).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn basis_is_orthonormal() {
        let design = design_matrix::<45>(&hemisphere(20_000));
        let gram = design.transpose() * &design * (4.0 * PI / 20_000.0);
        assert!((gram - DMatrix::identity(45, 45)).amax() < 2e-3);
    }

    #[test]
    fn second_order_has_the_condon_shortley_signs() {
        let d = Vec3::new(0.48, 0.6, 0.64);
        let k = 1.092_548_4;
        let expected = [
            0.282_094_8,
            k * d.x * d.y,
            -k * d.y * d.z,
            0.315_391_6 * (3.0 * d.z * d.z - 1.0),
            -k * d.x * d.z,
            0.5 * k * (d.x * d.x - d.y * d.y),
        ];
        for (got, expected) in basis::<6>(d).into_iter().zip(expected) {
            assert!((got - expected).abs() < 1e-6);
        }
    }
}
