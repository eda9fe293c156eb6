//! Tracing one bundle: seeds go where it is expected, and a streamline is kept if it has the shape and place of one of
//! the model's tubes, after RecoBundles (Garyfallidis 2018).

use glam::{Vec3, Vec3A};
use rand::RngExt;
use rand_distr::StandardNormal;
use rayon::prelude::*;

use super::Random;
use super::course::Course;
use super::walk::{End, LONGEST_MM, Rules, STEP_MM, Walker, joined, random_for};
use crate::diffusion::LesionKind;
use crate::volume::Grid;

/// The streamlines sought in a bundle, shared among its tubes by their weight, and the least for any tube.
pub const SOUGHT: f32 = 2000.0;
const LEAST_SOUGHT: f32 = 6.0;
/// The most seeds for each streamline that is sought.
const TRIES: f32 = 10.0;
/// Seeds scatter this much more than a tube spreads, since it is placed no better.
const SEED_SCATTER_MM: f32 = 1.5;
/// The weight of the tube's direction, against the heading's, in choosing which of the data's lobes to follow.
const STEERING: f32 = 0.7;
/// cos 60°: a direction further than this from the tube's belongs to another tract.
const LEAST_COSINE: f32 = 0.5;
/// How far outside a tube's spread a streamline may lie at any point.
const FARTHEST_ASTRAY_MM: f32 = 6.0;
/// The same on average, and at its two ends.
const USUAL_ASTRAY_MM: f32 = 3.0;
/// How far it may run on past the tube's end, towards this person's own cortex.
const OVERRUN_MM: f32 = 5.0;

/// The rules and limits by which one bundle is traced.
pub struct Recogniser<'a> {
    pub rules: Rules<'a>,
    /// The field of view of the data.
    pub view: &'a Grid,
    /// The share of a tube's length that a streamline must run along.
    pub least_cover: f32,
    /// The share of it that it may run straight across other fibres, where the data have none of its own.
    pub most_bridged: f32,
    pub random_seed: u64,
    /// The streamlines that are wanted of the whole bundle.
    pub sought: f32,
    /// For the whole bundle.
    pub most_seeds: usize,
}

/// The streamlines that were kept, and what became of the rest of the bundle.
#[derive(Default)]
pub struct Recognised {
    pub streamlines: Vec<Vec<Vec3>>,
    /// The share of the streamlines sought that were found.
    pub filled: f32,
    /// The share of the expected fibres that run into a lesion and were not traced through it.
    pub severed: f32,
    /// The shares that run through oedema, and through plaques.
    pub in_oedema: f32,
    pub in_plaques: f32,
    /// The share of the expected length that lies outside the field of view.
    pub unseen: f32,
}

/// How half a streamline has fared.
#[derive(Clone, Copy)]
struct Reach {
    points: usize,
    /// The place on the course that it reached.
    along: f32,
    /// Over its points, the sum of the distances by which they lie outside the tube's spread.
    astray_mm: f32,
    /// How far it ran across other fibres, with none of its own to follow.
    bridged_mm: f32,
}

impl Recogniser<'_> {
    /// Traces each tube, and sums their shares by the tubes' weights.
    pub fn run(&self, courses: &[Course]) -> Recognised {
        let quota = |course: &Course| (self.sought * course.weight).max(LEAST_SOUGHT) as usize;
        let sought: usize = courses.iter().map(quota).sum();
        let tries = TRIES.min(self.most_seeds as f32 / sought as f32);
        let tube = |(index, course): (usize, &Course)| self.tube(index, course, quota(course), tries);
        let mut all = Recognised::default();
        for (course, one) in courses.iter().zip(courses.par_iter().enumerate().map(tube).collect::<Vec<_>>()) {
            all.streamlines.extend(one.streamlines);
            all.filled += course.weight * one.filled;
            all.severed += course.weight * one.severed;
            all.in_oedema += course.weight * one.in_oedema;
            all.in_plaques += course.weight * one.in_plaques;
            all.unseen += course.weight * one.unseen;
        }
        all
    }

    /// Seeks `quota` streamlines in one tube, from `tries` seeds for each.
    fn tube(&self, index: usize, course: &Course, quota: usize, tries: f32) -> Recognised {
        /// Less of a tube than this has no shape to know it by.
        const LEAST_SEEN: f32 = 0.5;
        let stretch = course.within(self.view).unwrap_or_default();
        let in_lesions = self.rules.stopping.share_through(course, LesionKind::cuts_fibres);
        let seen = (stretch[1] - stretch[0]) / Course::END;
        // Synthetic fibres that a lesion severs are not sought, or they would be found on a detour around it.
        let blocked = if self.rules.stopping.lesions_block { in_lesions } else { 0.0 };
        let wanted = if seen < LEAST_SEEN { 0 } else { ((1.0 - blocked) * quota as f32).round() as usize };
        let seeds = 0..(tries * wanted as f32) as u64;
        let trace = |seed| self.trace(course, stretch, random_for(self.random_seed, (index as u64) << 32 | seed));
        let streamlines: Vec<_> = seeds.filter_map(trace).take(wanted).collect();
        let filled = streamlines.len() as f32 / (quota as f32 * tries.min(1.0));
        let severed = blocked.max(in_lesions * (1.0 - filled));
        let in_oedema = self.rules.stopping.share_through(course, |kind| kind == LesionKind::Oedema);
        let in_plaques = self.rules.stopping.share_through(course, |kind| kind == LesionKind::Plaque);
        Recognised { streamlines, filled, severed, in_oedema, in_plaques, unseen: 1.0 - seen }
    }

    /// From one seed in a stretch of a tube.
    fn trace(&self, course: &Course, [first, last]: [f32; 2], mut random: Random) -> Option<Vec<Vec3>> {
        let along = first + (last - first) * random.random_range(0.1..0.9);
        let station = course.at(along);
        let scatter = Vec3A::from([(); 3].map(|()| random.sample::<f32, _>(StandardNormal)));
        let across = scatter.reject_from_normalized(station.tangent);
        let seed =
            station.centre + (std::f32::consts::FRAC_1_SQRT_2 * station.spread_mm).hypot(SEED_SCATTER_MM) * across;
        let [forwards, backwards] = self.rules.start(seed, Some(station.tangent), random)?;

        let needed = self.least_cover * (last - first);
        let (onwards, there) =
            self.follow(course, along, forwards, 1.0).filter(|half| half.1.along - first >= needed)?;
        let (returning, back) = self.follow(course, along, backwards, -1.0)?;
        let is_recognised = there.along - back.along >= needed
            && there.astray_mm + back.astray_mm <= USUAL_ASTRAY_MM * (there.points + back.points) as f32
            && there.bridged_mm + back.bridged_mm <= self.most_bridged * course.length_mm();
        is_recognised.then(|| joined(&onwards, &returning))
    }

    /// Goes one way from a seed, until the streamline ends or leaves the tube, and gives it up to its last point that
    /// followed the data within the tube. `sense` is 1 or −1.
    fn follow(&self, course: &Course, along: f32, mut walker: Walker, sense: f32) -> Option<(Vec<Vec3>, Reach)> {
        let mut points = vec![walker.position.into()];
        let mut now = Reach { points: 1, along, astray_mm: 0.0, bridged_mm: 0.0 };
        let mut kept = now;
        let mut station = course.at(along);
        while now.points < (LONGEST_MM / STEP_MM) as usize {
            let tangent = sense * station.tangent;
            let aim = (walker.heading + STEERING * tangent).normalize_or(tangent);
            let way = self.rules.way_on(&mut walker, aim).filter(|way| way.dot(tangent) >= LEAST_COSINE);
            if way.is_none() {
                now.bridged_mm += STEP_MM;
                if now.bridged_mm > self.most_bridged * course.length_mm() || !self.rules.meets_fibres(&mut walker) {
                    break;
                }
            }
            match self.rules.advance(&mut walker, way.unwrap_or(aim)) {
                Ok(()) => {}
                Err(End::Lesion) => return None,
                Err(_) => break,
            }
            now.along = course.advanced(now.along, &station, walker.position);
            station = course.at(now.along);
            let offset = walker.position - station.centre;
            let astray_mm = (offset.length() - station.spread_mm).max(0.0);
            if astray_mm > FARTHEST_ASTRAY_MM || sense * offset.dot(station.tangent) > OVERRUN_MM {
                break;
            }
            points.push(walker.position.into());
            now.points = points.len();
            now.astray_mm += astray_mm;
            if way.is_some() && astray_mm <= USUAL_ASTRAY_MM {
                kept = now;
            }
        }
        points.truncate(kept.points);
        Some((points, kept))
    }
}
