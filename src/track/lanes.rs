//! Sixteen directions at once, as plain arrays that the compiler keeps in vector registers.
//!
//! No operation is fused, so every CPU gives the same numbers.

use std::ops::{Add, Mul, Sub};

use glam::Vec3A;

use crate::diffusion::sh::{self, MAX_ORDER};
use crate::volume::Channels;

pub const LANES: usize = 16;

#[derive(Clone, Copy)]
pub struct Lanes(pub [f32; LANES]);

/// Unit directions.
#[derive(Clone, Copy)]
pub struct Fan {
    pub x: Lanes,
    pub y: Lanes,
    pub z: Lanes,
}

pub type Recurrence = [[(f32, f32); MAX_ORDER + 1]; MAX_ORDER + 1];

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
    #[inline(always)]
    pub fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    /// With zero for what is under a threshold, or is not a number.
    #[inline(always)]
    pub fn at_least(mut self, threshold: f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = if self.0[lane] >= threshold { self.0[lane] } else { 0.0 };
        }
        self
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let quarter = |start: usize| glam::Vec4::from_slice(&self.0[start..]);
        ((quarter(0) + quarter(4)) + (quarter(8) + quarter(12))).element_sum()
    }
}

impl Fan {
    pub fn from_fn(direction: impl Fn(usize) -> Vec3A) -> Self {
        let [x, y, z] = [0, 1, 2].map(|axis| Lanes(std::array::from_fn(|lane| direction(lane)[axis])));
        Self { x, y, z }
    }

    #[inline(always)]
    pub fn get(&self, lane: usize) -> Vec3A {
        Vec3A::new(self.x.0[lane], self.y.0[lane], self.z.0[lane])
    }

    /// The same fan with these for its x, y and z axes.
    #[inline(always)]
    pub fn turned(&self, [u, v, w]: [Vec3A; 3]) -> Self {
        Self {
            x: self.x * u.x + self.y * v.x + self.z * w.x,
            y: self.x * u.y + self.y * v.y + self.z * w.y,
            z: self.x * u.z + self.y * v.z + self.z * w.z,
        }
    }

    /// [`sh::evaluate`] in each direction.
    #[inline(always)]
    pub fn evaluate<T: Channels>(&self, series: &T, recurrence: &Recurrence) -> Lanes {
        let order = const {
            let mut order = 0;
            while sh::count(order) < T::COUNT {
                order += 2;
            }
            order
        };
        let (series, zero) = (series.channels(), Lanes::splat(0.0));
        let (mut sum, mut cosine, mut sine) = (zero, Lanes::splat(1.0), zero);
        for (m, row) in recurrence.iter().enumerate().take(order + 1) {
            let (mut before, mut legendre) = (zero, Lanes::splat(row[m].0));
            let (mut of_cosine, mut of_sine) = (zero, zero);
            for (l, &(a, b)) in row[..=order].iter().enumerate().skip(m) {
                if l > m {
                    (before, legendre) = (legendre, self.z * a * legendre - before * b);
                }
                if l % 2 == 0 {
                    let centre = l * (l + 1) / 2;
                    of_cosine = of_cosine + legendre * series[centre + m];
                    of_sine = of_sine + legendre * series[centre - m];
                }
            }
            sum = sum + of_cosine * cosine + of_sine * sine;
            (cosine, sine) = (cosine * self.x - sine * self.y, sine * self.x + cosine * self.y);
        }
        sum
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diffusion::Fod;

    #[test]
    fn each_lane_matches_the_plain_series() {
        let directions = sh::hemisphere(LANES);
        let fod = Fod(std::array::from_fn(|term| (term as f32).sin()));
        let lanes = Fan::from_fn(|lane| directions[lane].into()).evaluate(&fod, &sh::RECURRENCE);
        for (got, direction) in lanes.0.into_iter().zip(directions) {
            assert!((got - fod.amplitude(direction)).abs() < 1e-4);
        }
    }
}
