//! Tracing one bundle: seeds go where it is expected, and a streamline is kept if it has the shape and place of one of
//! the model's tubes, after RecoBundles (Garyfallidis 2018).

use glam::{Vec3, Vec3A};
use rand::RngExt;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::course::Course;
use super::walk::{End, LONGEST_MM, Rules, STEP_MM, Walker, joined, random_for};
use super::{Random, knob};

struct K {
    total: f32,
    least: f32,
    tries: f32,
    steer: f32,
    margin: f32,
    mean: f32,
    cover: f32,
    seed: f32,
    over: f32,
    spread: f32,
    power: f32,
}
static KN: std::sync::LazyLock<K> = std::sync::LazyLock::new(|| K {
    total: knob("TOTAL", 2000.0),
    least: knob("LEAST", 6.0),
    tries: knob("TRIES", 10.0),
    steer: knob("STEER", 0.3),
    margin: knob("MARGIN", 6.0),
    mean: knob("MEAN", 3.0),
    cover: knob("COVER", 0.8),
    seed: knob("SEED", 1.5),
    over: knob("OVER", 5.0),
    spread: knob("SPREAD", 1.0),
    power: knob("WATER", 1.0),
});

pub struct Recogniser<'a> {
    pub rules: Rules<'a>,
    pub random_seed: u64,
    /// For the whole bundle.
    pub most_seeds: usize,
}

pub struct Recognised {
    pub streamlines: Vec<Vec<Vec3>>,
    /// The share of the streamlines sought that were found.
    pub filled: f32,
    /// The share of the expected fibres that run into a lesion and were not traced through it.
    pub severed: f32,
}

struct Half {
    points: Vec<Vec3>,
    /// The place on the course that it reached.
    along: f32,
    /// Over its points, the sum of the distances by which they lie outside the tube's spread.
    astray_mm: f32,
}

impl Recogniser<'_> {
    pub fn run(&self, courses: &[Course]) -> Recognised {
        let quota = |course: &Course| (KN.total * course.weight).max(KN.least) as usize;
        let sought: usize = courses.iter().map(quota).sum();
        let tries = KN.tries.min(self.most_seeds as f32 / sought as f32);
        let trace = |(index, course): (usize, &Course)| {
            let seeds = 0..(tries * quota(course) as f32) as u64;
            let random = |seed| random_for(self.random_seed, (index as u64) << 32 | seed);
            let found: Vec<_> = seeds.filter_map(|seed| self.trace(course, random(seed))).take(quota(course)).collect();
            let filled = found.len() as f32 / quota(course) as f32;
            let unproven = if self.rules.terrain.lesions_block { 1.0 } else { 1.0 - filled };
            (found, course.weight * filled, course.weight * unproven * self.share_in_lesions(course))
        };
        let mut all = Recognised { streamlines: Vec::new(), filled: 0.0, severed: 0.0 };
        for (found, filled, severed) in courses.par_iter().enumerate().map(trace).collect::<Vec<_>>() {
            all.streamlines.extend(found);
            all.filled += filled;
            all.severed += severed;
        }
        all
    }

    /// The share of a tube's strands that run through a lesion.
    fn share_in_lesions(&self, course: &Course) -> f32 {
        /// Fewer millimetres than this only graze it.
        const LEAST_POINTS: usize = 3;
        let terrain = self.rules.terrain;
        if !terrain.knows_lesions() {
            return 0.0;
        }
        let inside = course.strands().map(|strand| strand.filter(|&point| terrain.is_lesion(point)).count());
        crate::volume::statistics::mean(inside.map(|points| f32::from(points >= LEAST_POINTS))).unwrap_or(0.0) as f32
    }

    fn trace(&self, course: &Course, mut random: Random) -> Option<Vec<Vec3>> {
        let along = Course::END * random.random_range(0.1..0.9);
        let station = course.at(along);
        let scatter = Vec3A::from([(); 3].map(|()| random.sample::<f32, _>(StandardNormal)));
        let across = scatter.reject_from_normalized(station.tangent);
        let seed = station.centre + (std::f32::consts::FRAC_1_SQRT_2 * station.spread_mm).hypot(KN.seed) * across;
        let [forwards, backwards] = self.rules.start(seed, Some(station.tangent), random)?;

        let needed = KN.cover * Course::END;
        let there = self.follow(course, along, forwards, 1.0).filter(|there| there.along >= needed)?;
        let back = self.follow(course, along, backwards, -1.0).filter(|back| there.along - back.along >= needed)?;
        let points = joined(&there.points, &back.points);
        (there.astray_mm + back.astray_mm <= KN.mean * points.len() as f32).then_some(points)
    }

    /// Goes one way from a seed, until the streamline ends or leaves the tube. `sense` is 1 or −1.
    fn follow(&self, course: &Course, along: f32, mut walker: Walker, sense: f32) -> Option<Half> {
        let mut half = Half { points: vec![walker.position.into()], along, astray_mm: 0.0 };
        let mut station = course.at(along);
        for _ in 0..(LONGEST_MM / STEP_MM) as usize {
            let aim = (walker.heading + KN.steer * sense * station.tangent).normalize();
            match self.rules.step(&mut walker, aim) {
                Ok(()) => {}
                Err(End::Water) if KN.power > 0.0 => return None,
                Err(_) => return Some(half),
            }
            let along = course.advanced(half.along, &station, walker.position);
            station = course.at(along);
            let offset = walker.position - station.centre;
            let astray_mm = (offset.length() - KN.spread * station.spread_mm).max(0.0);
            if astray_mm > KN.margin || sense * offset.dot(station.tangent) > KN.over {
                return Some(half);
            }
            half.points.push(walker.position.into());
            half.along = along;
            half.astray_mm += astray_mm;
        }
        None
    }
}
