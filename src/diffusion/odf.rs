//! Orientation distribution functions, held as the square root of the density (Cheng 2009).

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, PI};
use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use glam::{Mat3, Vec3};

use super::sh::{self, Projector, Sampler};
use super::{LogDomain, Manifold};
use crate::volume::Channels;

/// ψ = √p as an order-4 series of unit norm. Its square is a density whatever the coefficients are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Odf(pub [f32; 15]);

/// The log map of an [`Odf`] at the uniform one, less its first component, which is always zero.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct LogOdf(pub [f32; 14]);

/// A function on the sphere as an order-8 series: what is drawn, and what other tools exchange.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Density(pub [f32; 45]);

impl Channels for LogOdf {}

/// The GFA of a constant-solid-angle ODF, per unit of FA, in typical white matter.
pub const GFA_PER_FA: f32 = 0.35;

const SAMPLES: usize = 64;
const ROOT_SAMPLES: usize = 128;

static ROTATOR: LazyLock<Projector<15>> = LazyLock::new(|| Projector::new(20));
static SQUARER: LazyLock<(Sampler<15, SAMPLES>, Projector<45>)> =
    LazyLock::new(|| (Sampler::new(&sh::hemisphere(SAMPLES)), Projector::new(SAMPLES)));
static ROOTER: LazyLock<(Sampler<45, ROOT_SAMPLES>, Projector<15>)> =
    LazyLock::new(|| (Sampler::new(&sh::hemisphere(ROOT_SAMPLES)), Projector::new(ROOT_SAMPLES)));

impl Odf {
    /// The same density in every direction.
    pub const UNIFORM: Self = {
        let mut series = [0.0; 15];
        series[0] = 1.0;
        Self(series)
    };

    /// The most peaks that are found in one ODF.
    pub const MAX_PEAKS: usize = 3;

    /// The directions of the peaks that rise at least half as far as the highest, highest first; then zeros.
    pub fn peaks(&self) -> [Vec3; Self::MAX_PEAKS] {
        /// cos 28°: samples closer than this are neighbours, and peaks closer than this are one.
        const NEAR: f32 = 0.88;
        let samples = SQUARER.0.sample(&self.0);
        let directions = &SQUARER.1.directions;
        let (lowest, highest) =
            samples.iter().fold((f32::MAX, f32::MIN), |(low, high), &value| (low.min(value), high.max(value)));
        let is_summit = |&i: &usize| {
            samples[i] >= 0.5 * (lowest + highest)
                && (0..SAMPLES).all(|j| samples[j] <= samples[i] || directions[i].dot(directions[j]).abs() < NEAR)
        };
        let mut summits: Vec<(f32, Vec3)> =
            (0..SAMPLES).filter(is_summit).take(2 * Self::MAX_PEAKS).map(|i| self.climb(directions[i])).collect();
        summits.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut peaks = [Vec3::ZERO; Self::MAX_PEAKS];
        let mut count = 0;
        for (_, summit) in summits {
            if count < Self::MAX_PEAKS && peaks.iter().all(|peak| peak.dot(summit).abs() < NEAR) {
                peaks[count] = summit;
                count += 1;
            }
        }
        peaks
    }

    /// The height and direction of the peak above a direction.
    fn climb(&self, mut peak: Vec3) -> (f32, Vec3) {
        let mut height = sh::evaluate(&self.0, peak);
        for step in [0.15, 0.1, 0.06, 0.04, 0.02, 0.01, 0.005] {
            let (u, v) = peak.any_orthonormal_pair();
            for offset in [u, -u, v, -v] {
                let candidate = (peak + step * offset).normalize();
                let value = sh::evaluate(&self.0, candidate);
                if value > height {
                    height = value;
                    peak = candidate;
                }
            }
        }
        (height, peak)
    }

    /// p = ψ², exactly: never negative, with integral 1.
    pub fn density(&self) -> Density {
        let (sampler, projector) = &*SQUARER;
        Density(projector.project(sampler.sample(&self.0).map(|root| root * root)))
    }
}

impl Density {
    /// The nearest square root, with negative lobes taken as zero.
    pub fn root(&self) -> Odf {
        let (sampler, projector) = &*ROOTER;
        let root = projector.project(sampler.sample(&self.0).map(|p| p.max(0.0).sqrt()));
        let norm = root.norm();
        if norm.is_normal() { Odf(root.scaled(1.0 / norm)) } else { Odf::UNIFORM }
    }

    /// Whether this is a probability density, up to rounding.
    pub fn is_valid(&self) -> bool {
        let integral = self.0[0] * (4.0 * PI).sqrt();
        (integral - 1.0).abs() < 1e-3 && ROOTER.0.sample(&self.0).iter().all(|&p| p > -1e-5)
    }

    /// The terms of order 2, as a quadratic form.
    pub fn second_order(&self) -> Mat3 {
        LogOdf(std::array::from_fn(|i| self.0[i + 1])).quadratic_part()
    }

    /// The same function, turned on the sphere.
    pub fn rotated(&self, rotation: Mat3) -> Self {
        Self(SQUARER.1.rotate(&self.0, rotation))
    }
}

impl Manifold for Odf {
    type Log = LogOdf;

    fn log(&self) -> LogOdf {
        let tangent = LogOdf(std::array::from_fn(|i| self.0[i + 1]));
        let sine = tangent.norm();
        if sine > 0.0 { tangent.scaled(sine.atan2(self.0[0]) / sine) } else { tangent }
    }

    /// Generalised fractional anisotropy of ψ: √(1 − c₀² / Σcᵢ²).
    fn anisotropy(&self) -> f32 {
        (1.0 - self.0[0] * self.0[0] / self.0.inner(&self.0)).max(0.0).sqrt()
    }

    /// The highest peak, to a fraction of a degree.
    fn principal_direction(&self) -> Vec3 {
        let (sampler, projector) = &*SQUARER;
        let samples = sampler.sample(&self.0).into_iter().zip(projector.directions.iter().copied());
        self.climb(samples.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Vec3::Z, |sample| sample.1)).1
    }

    fn is_valid(&self) -> bool {
        (self.0.inner(&self.0) - 1.0).abs() < 1e-3
    }
}

impl LogOdf {
    /// As a series with no constant term.
    fn series(&self) -> [f32; 15] {
        std::array::from_fn(|i| if i == 0 { 0.0 } else { self.0[i - 1] })
    }
}

const FRAC_1_SQRT_6: f32 = 0.408_248_3;

impl LogDomain for LogOdf {
    type Point = Odf;
    const ANISOTROPY_SLOPE: f32 = 1.0;

    fn exp(&self) -> Odf {
        let length = self.norm();
        if !length.is_normal() {
            return Odf::UNIFORM;
        }
        // Past a right angle the same densities come round again.
        let (sine, cosine) = length.min(FRAC_PI_2).sin_cos();
        let mut series = self.series().scaled(sine / length);
        series[0] = cosine;
        Odf(series)
    }

    fn rotated(&self, rotation: Mat3) -> Self {
        let series = ROTATOR.rotate(&self.series(), rotation);
        Self(std::array::from_fn(|i| series[i + 1]))
    }

    fn isotropic() -> Self {
        Self::zeroed()
    }

    fn quadratic_part(&self) -> Mat3 {
        let [xy, yz, xz, difference] = [self.0[0], -self.0[1], -self.0[3], self.0[4]].scaled(FRAC_1_SQRT_2);
        let zonal = self.0[2] * FRAC_1_SQRT_6;
        Mat3::from_cols_array(&[difference - zonal, xy, xz, xy, -difference - zonal, yz, xz, yz, 2.0 * zonal])
    }

    fn from_quadratic(matrix: Mat3) -> Self {
        let [xx, xy, xz, _, yy, yz, _, _, zz] = matrix.to_cols_array();
        let [xy, yz, xz, difference] = [2.0 * xy, 2.0 * yz, 2.0 * xz, xx - yy].scaled(FRAC_1_SQRT_2);
        let mut log = Self::zeroed();
        log.0[..5].copy_from_slice(&[xy, -yz, (2.0 * zz - xx - yy) * FRAC_1_SQRT_6, -xz, difference]);
        log
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diffusion::Tensor;

    fn along(axis: Vec3) -> Odf {
        LogOdf::from_quadratic(Tensor::prolate(axis, 0.4, 0.0).matrix()).exp()
    }

    #[test]
    fn density_is_the_square_and_gives_back_its_root() {
        let odf = along(Vec3::new(1.0, -2.0, 0.5));
        let density = odf.density();
        for direction in sh::hemisphere(17) {
            assert!((sh::evaluate(&density.0, direction) - sh::evaluate(&odf.0, direction).powi(2)).abs() < 1e-5);
        }
        assert!(density.root().0.distance_to(&odf.0) < 1e-4);
    }

    #[test]
    fn peak_follows_the_fibre() {
        let axis = Vec3::new(-1.0, 2.0, 0.3).normalize();
        assert!(along(axis).principal_direction().dot(axis).abs() > 0.9999);
    }

    #[test]
    fn crossing_fibres_give_two_peaks() {
        let lobe = |axis: Vec3, weight: f32| sh::basis::<15>(axis).scaled(weight);
        let mut series = lobe(Vec3::X, 0.2);
        series.add_scaled(&lobe(Vec3::Z, 0.17), 1.0);
        let [first, second, third] = LogOdf(std::array::from_fn(|i| series[i + 1])).exp().peaks();
        assert!(first.x.abs() > 0.999);
        assert!(second.z.abs() > 0.999);
        assert!(third == Vec3::ZERO);
    }

    #[test]
    fn negative_or_unnormalised_series_is_no_density() {
        let mut density = Odf::UNIFORM.density();
        assert!(density.is_valid());
        density.0[3] = 1.0;
        assert!(!density.is_valid());
        assert!(!Density([0.0; 45]).is_valid());
    }
}
