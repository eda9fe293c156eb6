//! Fibre orientation distributions (Tournier 2007), and their peaks.

use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use glam::{Mat2, Mat3, Vec2, Vec3};

use super::Density;
use super::sh::{self, Sampler};
use crate::volume::statistics::quantile;
use crate::volume::{Channels, MaskedVolume};

/// How much fibre runs in each direction, as an order-8 series in MRtrix3's basis and scale: its integral is about 1
/// in white matter, and 0 where there is no fibre.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Fod(pub [f32; Fod::TERMS]);

impl Channels for Fod {}

/// The top of one lobe of a [`Fod`].
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Peak {
    pub direction: Vec3,
    pub amplitude: f32,
}

/// A voxel's peaks, highest first. It derefs to a slice.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Peaks {
    found: [Peak; Peaks::MAX],
    count: usize,
}

const SAMPLES: usize = 160;
const NEIGHBOURS: usize = 6;

/// Directions about 11° apart, which no order-8 lobe fits between, with the nearest few to each.
struct Search {
    directions: Vec<Vec3>,
    neighbours: Vec<[u8; NEIGHBOURS]>,
    sampler: Sampler<{ Fod::TERMS }, SAMPLES>,
}

static SEARCH: LazyLock<Search> = LazyLock::new(|| {
    let directions = sh::hemisphere(SAMPLES);
    let nearest_to = |direction: &Vec3| {
        let mut order: Vec<usize> = (0..SAMPLES).collect();
        order.sort_by(|&a, &b| direction.dot(directions[b]).abs().total_cmp(&direction.dot(directions[a]).abs()));
        std::array::from_fn(|rank| order[rank + 1] as u8)
    };
    Search { neighbours: directions.iter().map(nearest_to).collect(), sampler: Sampler::new(&directions), directions }
});

impl Fod {
    /// The coefficients of an order-8 series: 45.
    pub const TERMS: usize = sh::count(sh::MAX_ORDER);
    /// No fibre in any direction.
    pub const ZERO: Self = Self([0.0; Self::TERMS]);
    /// The amplitude under which a lobe is noise. It is also the default cutoff of MRtrix3's `tckgen`.
    pub const LEAST_AMPLITUDE: f32 = 0.1;

    /// Of a lobe of [`Self::of_fibres`] that has the whole integral.
    pub const LOBE_HEIGHT: f32 = 1.58;

    /// Smooth lobes along some axes, each with its share of the integral.
    pub fn of_fibres(fibres: &[(Vec3, f32)]) -> Self {
        static DAMPING: LazyLock<Vec<f32>> =
            LazyLock::new(|| sh::terms().map(|(l, _)| (-0.022 * (l * (l + 1)) as f32).exp()).collect());
        let mut spikes = Self::ZERO;
        for &(axis, share) in fibres {
            spikes.0.add_scaled(&sh::basis(axis.normalize()), share);
        }
        let damping = &*DAMPING;
        Self(std::array::from_fn(|term| spikes.0[term] * damping[term]))
    }

    /// Its value along a unit direction.
    #[inline]
    pub fn amplitude(&self, direction: Vec3) -> f32 {
        sh::evaluate(&self.0, direction)
    }

    /// Whether it is as anisotropic as white matter. The length of the second order is about 0.13 at an FA of 0.2.
    pub fn is_fibrous(&self) -> bool {
        const LEAST_SECOND_ORDER: f32 = 0.13;
        self.0[1..sh::count(2)].iter().map(|term| term * term).sum::<f32>() >= LEAST_SECOND_ORDER.powi(2)
    }

    /// Turns any number of FODs by one orthogonal matrix.
    pub fn turner(rotation: Mat3) -> impl Fn(&Self) -> Self + Sync + Send {
        let turned = |term| Self::from(Density(std::array::from_fn(|i| f32::from(i == term))).rotated(rotation));
        let columns: Vec<Self> = (0..Self::TERMS).map(turned).collect();
        move |fod| {
            let mut sum = Self::ZERO;
            for (column, &weight) in columns.iter().zip(&fod.0) {
                sum.add_scaled(column, weight);
            }
            sum
        }
    }

    /// The peaks that reach [`Self::LEAST_AMPLITUDE`].
    pub fn peaks(&self) -> Peaks {
        /// A sample beside a summit is at least this share of it.
        const SAMPLING_LOSS: f32 = 0.8;
        let search = &*SEARCH;
        let samples = search.sampler.sample(&self.0);
        let mut peaks = Peaks::default();
        for (index, &sample) in samples.iter().enumerate() {
            let is_summit = sample >= SAMPLING_LOSS * Self::LEAST_AMPLITUDE
                && search.neighbours[index].iter().all(|&other| samples[usize::from(other)] <= sample);
            if is_summit {
                peaks.offer(self.climb(Peak { direction: search.directions[index], amplitude: sample }));
            }
        }
        peaks
    }

    /// Those that are high enough beside the highest to be taken for fibres.
    pub fn main_peaks(&self) -> Peaks {
        self.peaks().above_share(Peaks::MAIN_SHARE)
    }

    /// Newton's method in the tangent plane, with derivatives by finite differences.
    fn climb(&self, mut peak: Peak) -> Peak {
        const PROBE_RADIANS: f32 = 0.03;
        const LONGEST_STEP_RADIANS: f32 = 0.15;
        const SETTLED_RADIANS: f32 = 0.02;
        for _ in 0..4 {
            let (u, v) = peak.direction.any_orthonormal_pair();
            let moved = |offset: Vec2| (peak.direction + offset.x * u + offset.y * v).normalize();
            let rise = |x: f32, y: f32| self.amplitude(moved(PROBE_RADIANS * Vec2::new(x, y))) - peak.amplitude;
            let [east, west, north, south] = [rise(1.0, 0.0), rise(-1.0, 0.0), rise(0.0, 1.0), rise(0.0, -1.0)];
            let twist = rise(1.0, 1.0) - east - north;
            let slope = 0.5 * Vec2::new(east - west, north - south);
            let curvature = Mat2::from_cols_array(&[east + west, twist, twist, north + south]);
            let is_dome = curvature.x_axis.x < 0.0 && curvature.determinant() > f32::MIN_POSITIVE;
            let step = if is_dome { -(curvature.inverse() * slope) } else { 2.0 * slope.normalize_or_zero() };
            let step = (PROBE_RADIANS * step).clamp_length_max(LONGEST_STEP_RADIANS);
            let direction = moved(step);
            let amplitude = self.amplitude(direction);
            if amplitude > peak.amplitude {
                peak = Peak { direction, amplitude };
            }
            if peak.direction != direction || step.length() < SETTLED_RADIANS {
                break;
            }
        }
        peak
    }

    /// Whether the series of a file are FODs and not ODFs. An ODF is a density, so its integral is the same in every
    /// voxel, while a FOD's follows the amount of fibre.
    pub fn are_held_by(series: &MaskedVolume<Density>) -> bool {
        const LEAST_SPREAD: f32 = 0.05;
        let integrals: Vec<f32> = series.values.iter().map(|series| series.0[0]).collect();
        let low = quantile(integrals.clone(), 0.05);
        let high = quantile(integrals, 0.95);
        high - low > LEAST_SPREAD * high.abs()
    }
}

impl Peak {
    /// Peaks of two FODs that are this close show the same fibre.
    pub const SAME_FIBRE_DEGREES: f32 = 25.0;

    /// The angle between their axes, from 0 to 90.
    pub fn degrees_from(&self, other: &Self) -> f32 {
        self.direction.dot(other.direction).abs().min(1.0).acos().to_degrees()
    }
}

impl Peaks {
    /// The most peaks that a voxel keeps.
    pub const MAX: usize = 3;
    /// A peak that reaches this share of the highest is taken for a fibre.
    pub const MAIN_SHARE: f32 = 0.4;

    /// The two highest, if they are far enough apart.
    pub fn crossing(&self) -> Option<[&Peak; 2]> {
        const CROSSING_DEGREES: f32 = 45.0;
        match &self[..] {
            [first, second, ..] if first.degrees_from(second) > CROSSING_DEGREES => Some([first, second]),
            _ => None,
        }
    }

    /// Those that rise to a share of the highest.
    pub fn above_share(mut self, share: f32) -> Self {
        self.count = self.iter().filter(|peak| peak.amplitude >= share * self.found[0].amplitude).count();
        self
    }

    fn offer(&mut self, peak: Peak) {
        /// cos 15°: two climbs that end this close have found one summit.
        const SAME: f32 = 0.966;
        let is_known = self.iter().any(|known| known.direction.dot(peak.direction).abs() > SAME);
        let rank = self.iter().filter(|known| known.amplitude >= peak.amplitude).count();
        if peak.amplitude >= Fod::LEAST_AMPLITUDE && !is_known && rank < Self::MAX {
            self.found[rank..].rotate_right(1);
            self.found[rank] = peak;
            self.count = Self::MAX.min(self.count + 1);
        }
    }
}

impl std::ops::Deref for Peaks {
    type Target = [Peak];

    fn deref(&self) -> &[Peak] {
        &self.found[..self.count]
    }
}

impl From<Density> for Fod {
    fn from(series: Density) -> Self {
        Self(series.0)
    }
}

impl From<Fod> for Density {
    fn from(fod: Fod) -> Self {
        Self(fod.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peaks_are_found_in_order_to_a_degree() {
        for first in sh::hemisphere(50) {
            let second = first.any_orthonormal_vector();
            let peaks = Fod::of_fibres(&[(second, 0.35), (first, 0.65)]).peaks();
            assert_eq!(peaks.len(), 2);
            assert!(peaks[0].direction.dot(first).abs() > 0.9998);
            assert!(peaks[1].direction.dot(second).abs() > 0.9998);
            assert_eq!(peaks.above_share(0.7).len(), 1);
        }
    }

    #[test]
    fn a_faint_or_broken_series_has_no_peaks() {
        assert!(Fod::of_fibres(&[(Vec3::X, 0.02)]).peaks().is_empty());
        assert!(Fod::ZERO.peaks().is_empty());
        assert!(Fod([f32::NAN; Fod::TERMS]).peaks().is_empty());
    }
}
