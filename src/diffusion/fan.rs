//! Sixteen directions at once.

use glam::{Vec3, Vec3A};

use super::sh::{self, MAX_ORDER};
use crate::vectors::Lanes;
use crate::volume::Channels;

/// Unit directions.
#[derive(Clone, Copy)]
pub struct Fan {
    pub x: Lanes,
    pub y: Lanes,
    pub z: Lanes,
}

/// The two factors of the Legendre recurrence, for each m and then each l.
pub type Recurrence = [[(f32, f32); MAX_ORDER + 1]; MAX_ORDER + 1];

impl Fan {
    /// Each lane's direction, from its index.
    pub fn from_fn(direction: impl Fn(usize) -> Vec3A) -> Self {
        let [x, y, z] = [0, 1, 2].map(|axis| Lanes(std::array::from_fn(|lane| direction(lane)[axis])));
        Self { x, y, z }
    }

    /// One lane's direction.
    #[inline(always)]
    pub fn get(&self, lane: usize) -> Vec3A {
        Vec3A::new(self.x.0[lane], self.y.0[lane], self.z.0[lane])
    }

    /// Each direction's dot product with `axis`.
    #[inline(always)]
    pub fn cosines(&self, axis: Vec3) -> Lanes {
        self.x * axis.x + self.y * axis.y + self.z * axis.z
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
        let series = series.channels();
        let zero = Lanes::splat(0.0);
        let mut sum = zero;
        let mut cosine = Lanes::splat(1.0);
        let mut sine = zero;
        for (m, row) in recurrence.iter().enumerate().take(order + 1) {
            let mut before = zero;
            let mut legendre = Lanes::splat(row[m].0);
            let mut of_cosine = zero;
            let mut of_sine = zero;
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
    use crate::vectors::LANES;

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
