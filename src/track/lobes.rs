//! Following the lobes of a function on the sphere, which is interpolated at each step and probed around the heading.

use std::f32::consts::{PI, TAU};
use std::sync::Arc;

use glam::{Affine3A, Vec2, Vec3, Vec3A};
use rand::RngExt;

use super::{Algorithm, GOLDEN_ANGLE, Random, voxel_from_world};
use crate::diffusion::sh::{self, Projector};
use crate::diffusion::{Fan, Fod, GFA_PER_FA, Odf, Recurrence, Tensor};
use crate::vectors::{LANES, Lanes, vectorised};
use crate::volume::{Channels, MaskedVolume};

/// The spread, on each axis, of the turns that a probabilistic step tries. The widest is then 30°.
const TURN_RADIANS: f32 = 0.2;
/// How far from the heading a deterministic step feels for the slope: well inside an order-8 lobe.
const RING_RADIANS: f32 = 0.15;
/// The tangent of its sharpest turn, 22°, which at 1 mm still follows a U-fibre.
const SHARPEST_TURN: f32 = 0.4;

/// A field of series to follow, and the fans of directions that probe it.
pub struct Lobes<T> {
    series: Arc<MaskedVolume<T>>,
    voxel_from_world: Affine3A,
    character: Character,
    /// About the z axis, denser in the middle.
    spiral: Fan,
    /// The z axis, and then a ring around it.
    ring: Fan,
    /// The cosine and sine of each lane's place on the ring, and of twice that, as weights of a Fourier series.
    waves: [Lanes; 4],
    hemisphere: Fan,
    recurrence: &'static Recurrence,
}

/// How a kind of data is read.
struct Character {
    /// The amplitude under which there is no fibre.
    cutoff: f32,
    /// The odds of a direction are its amplitude, squared this many times. Broad lobes need more.
    squarings: usize,
    /// The least curvature that a summit is taken to have, over its height. It keeps a step on a flank short.
    bluntest: f32,
}

/// A FOD's order-2 terms, on FA's scale.
pub fn fod_anisotropy(fod: &Fod) -> f32 {
    /// A single fibre gives those terms a norm of about 0.55, and has an FA of about 0.7.
    const FA_PER_NORM: f32 = 1.3;
    FA_PER_NORM * fod.0[1..6].iter().map(|term| term * term).sum::<f32>().sqrt()
}

impl Lobes<Fod> {
    /// With the cutoff and sharpness that suit FODs.
    pub fn of_fods(fods: Arc<MaskedVolume<Fod>>) -> Self {
        Self::new(fods, Character { cutoff: Fod::LEAST_AMPLITUDE, squarings: 1, bluntest: 10.0 })
    }
}

impl Lobes<[f32; 15]> {
    /// The amplitude is the excess over the mean, scaled so that a single fibre's peak is about its FA.
    pub fn of_odfs(odfs: &MaskedVolume<Odf>) -> Self {
        let scale = (4.0 * PI / 5.0).sqrt() / GFA_PER_FA;
        let excess = |odf: &Odf| std::array::from_fn(|term| if term == 0 { 0.0 } else { scale * odf.0[term] });
        Self::new(odfs.map(excess).into(), Character { cutoff: 0.15, squarings: 3, bluntest: 2.0 })
    }
}

impl Lobes<[f32; 6]> {
    /// Likewise, of the diffusivity in each direction.
    /// Its lobe is far broader than its fibres. A streamline that `is_guided` by a tube may use that breadth to pass
    /// crossings, where a free one would wander.
    pub fn of_tensors(tensors: &MaskedVolume<Tensor>, is_guided: bool) -> Self {
        let squarings = if is_guided { 1 } else { 3 };
        let projector = Projector::<6>::new(8);
        let scale = 0.75_f32.sqrt();
        let excess = |tensor: &Tensor| {
            let matrix = tensor.matrix();
            let md = tensor.md();
            let along = |direction: &Vec3| (scale * (direction.dot(matrix * *direction) / md - 1.0)).clamp(-2.0, 2.0);
            if md > 0.0 && md.is_finite() {
                projector.project(projector.directions.iter().map(along))
            } else {
                [0.0; 6]
            }
        };
        Self::new(tensors.map(excess).into(), Character { cutoff: 0.08, squarings, bluntest: 2.0 })
    }
}

impl<T: Channels> Lobes<T> {
    fn new(series: Arc<MaskedVolume<T>>, character: Character) -> Self {
        let leaning = |tilt: f32, azimuth: f32| Vec3A::from((tilt.sin() * Vec2::from_angle(azimuth), tilt.cos()));
        // Quantiles of the distance from the middle of a normal distribution in a plane.
        let tilt = |lane: usize| TURN_RADIANS * (-2.0 * (1.0 - (lane as f32 + 0.5) / LANES as f32).ln()).sqrt();
        let on_ring = (LANES - 1) as f32;
        let azimuth = |lane: usize| TAU * lane as f32 / on_ring;
        let wave = |wave: &dyn Fn(f32) -> f32| {
            Lanes(std::array::from_fn(|lane| if lane == 0 { 0.0 } else { 2.0 * wave(azimuth(lane)) / on_ring }))
        };
        let hemisphere = sh::hemisphere(LANES);
        Self {
            voxel_from_world: voxel_from_world(series.grid()),
            series,
            character,
            spiral: Fan::from_fn(|lane| leaning(tilt(lane), GOLDEN_ANGLE * lane as f32)),
            ring: Fan::from_fn(|lane| leaning(if lane == 0 { 0.0 } else { RING_RADIANS }, azimuth(lane))),
            waves: [wave(&f32::cos), wave(&f32::sin), wave(&|a| (2.0 * a).cos()), wave(&|a| (2.0 * a).sin())],
            hemisphere: Fan::from_fn(|lane| hemisphere[lane].into()),
            recurrence: &sh::RECURRENCE,
        }
    }

    /// A direction in any of a point's lobes, the larger ones more often.
    pub fn any(&self, point: Vec3A, strictness: f32, random: &mut Random) -> Option<Vec3A> {
        let fan = self.hemisphere.turned(rolled(random_vector(random).normalize_or(Vec3A::Z), random));
        self.draw(&self.at(point), &fan, strictness, random)
    }

    /// The next direction, or none where the data have no fibre near the heading.
    #[inline(always)]
    pub fn follow(
        &self,
        point: Vec3A,
        heading: Vec3A,
        algorithm: Algorithm,
        strictness: f32,
        random: &mut Random,
    ) -> Option<Vec3A> {
        vectorised(
            #[inline(always)]
            || {
                let series = self.at(point);
                match algorithm {
                    Algorithm::Deterministic => self.climb(&series, heading, strictness),
                    Algorithm::Probabilistic => {
                        self.draw(&series, &self.spiral.turned(rolled(heading, random)), strictness, random)
                    }
                }
            },
        )
    }

    /// Voxels without data count as zero, so that amplitudes fade at the edge of the brain.
    #[inline(always)]
    fn at(&self, point: Vec3A) -> T {
        let mut sum = T::zeroed();
        self.series.mask_index.for_each_neighbour(
            self.voxel_from_world.transform_point3a(point).into(),
            #[inline(always)]
            |slot, weight| sum.add_scaled(&self.series.values[slot], weight),
        );
        sum
    }

    #[inline(always)]
    fn draw(&self, series: &T, fan: &Fan, strictness: f32, random: &mut Random) -> Option<Vec3A> {
        let mut odds = fan.evaluate(series, self.recurrence).at_least(strictness * self.character.cutoff);
        for _ in 0..self.character.squarings {
            odds = odds * odds;
        }
        let total = odds.sum();
        if !total.is_normal() {
            return None;
        }
        let mut left = total * random.random::<f32>();
        let mut lane = 0;
        for odds in &odds.0[..LANES - 1] {
            left -= odds;
            lane += usize::from(left >= 0.0);
        }
        Some(fan.get(lane))
    }

    /// One Newton step towards the nearest summit. It takes the steepest curvature for every direction, and so keeps
    /// its heading along a ridge, where fibres fan or cross.
    #[inline(always)]
    fn climb(&self, series: &T, heading: Vec3A, strictness: f32) -> Option<Vec3A> {
        let (u, v) = heading.any_orthonormal_pair();
        let heights = self.ring.turned([u, v, heading]).evaluate(series, self.recurrence);
        if !heights.at_least(strictness * self.character.cutoff).sum().is_normal() {
            return None;
        }
        let here = heights.0[0];
        let drop = here - (heights.sum() - here) / (LANES - 1) as f32;
        let slope = Vec2::new((heights * self.waves[0]).sum(), (heights * self.waves[1]).sum()) / RING_RADIANS;
        let saddle = Vec2::new((heights * self.waves[2]).sum(), (heights * self.waves[3]).sum()).length();
        let curvature = 2.0 * (drop + saddle) / (RING_RADIANS * RING_RADIANS);
        let least = self.character.bluntest * here.max(self.character.cutoff);
        let turn = (slope / curvature.max(least)).clamp_length_max(SHARPEST_TURN);
        (heading + turn.x * u + turn.y * v).try_normalize()
    }
}

#[inline(always)]
fn random_vector(random: &mut Random) -> Vec3A {
    let bits: u64 = random.random();
    Vec3A::new(f32::from(bits as i16), f32::from((bits >> 16) as i16), f32::from((bits >> 32) as i16))
}

/// Three axes, of which the last is given, and the others are rolled about it at random.
#[inline(always)]
fn rolled(axis: Vec3A, random: &mut Random) -> [Vec3A; 3] {
    let u = axis.cross(random_vector(random)).try_normalize().unwrap_or_else(|| axis.any_orthonormal_vector());
    [u, axis.cross(u), axis]
}
