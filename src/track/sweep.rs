//! Streamlines from seeds that know nothing of bundles: over the whole brain, or around a point.

use glam::{DVec3, Vec3, Vec3A};
use rand::RngExt;
use rayon::prelude::*;

use super::Random;
use super::walk::{End, LONGEST_MM, Rules, STEP_MM, Walker, joined, random_for};
use crate::error::Result;
use crate::progress::Progress;
use crate::vectors::vectorised;
use crate::volume::Grid;

const SHORTEST_MM: f32 = 10.0;
const SEEDS_PER_VOXEL: usize = 2;
const SEEDS_AT_ONCE: usize = 8;

/// Where seeds are put.
#[derive(Clone, Copy, Debug)]
pub enum Seeding {
    /// Two seeds in each white-matter voxel, thinned evenly if that makes more than `at_most`.
    WhiteMatter {
        at_most: usize,
    },
    Ball {
        centre: DVec3,
        radius_mm: f32,
        count: usize,
    },
}

impl Seeding {
    /// Covers a 2 mm scan in full, and keeps a 1 mm one from filling the memory.
    pub const USUAL_LIMIT: usize = 200_000;
}

/// One run of tracking from such seeds.
pub struct Sweep<'a> {
    pub rules: Rules<'a>,
    pub seeding: Seeding,
    /// The grid indices of the white matter's voxels.
    pub white_matter: (&'a Grid, &'a [u32]),
    pub random_seed: u64,
}

#[derive(Default)]
struct Half {
    points: Vec<Vec3>,
    /// None if it never started, or ran on too long.
    end: Option<End>,
}

type Halves = [[Half; 2]; SEEDS_AT_ONCE];

impl Sweep<'_> {
    /// Hands each streamline to `take` in order while later ones are traced, so that few are ever in memory.
    pub fn run(&self, progress: &Progress, mut take: impl FnMut(Vec<Vec3>) -> Result<()> + Send) -> Result<()> {
        const BATCH: usize = 500 * SEEDS_AT_ONCE;
        let count = self.count();
        let mut traced: Vec<Vec<Vec3>> = Vec::new();
        for start in (0..count).step_by(BATCH) {
            progress.step("Tracking", start as f32 / count as f32)?;
            let end = count.min(start + BATCH);
            let trace = |halves: &mut Halves, first: usize| self.trace(first..end.min(first + SEEDS_AT_ONCE), halves);
            let firsts = (start..end).into_par_iter().step_by(SEEDS_AT_ONCE);
            let (taken, next) = rayon::join(
                || traced.into_iter().try_for_each(&mut take),
                || firsts.map_init(Halves::default, trace).flatten_iter().collect(),
            );
            traced = taken.map(|()| next)?;
        }
        traced.into_iter().try_for_each(take)
    }

    fn count(&self) -> usize {
        match self.seeding {
            Seeding::WhiteMatter { at_most } => at_most.min(SEEDS_PER_VOXEL * self.white_matter.1.len()),
            Seeding::Ball { count, .. } => count,
        }
    }

    fn seed(&self, index: usize, random: &mut Random) -> Vec3 {
        let mut jitter = || Vec3::from(random.random::<[f32; 3]>()) - 0.5;
        match self.seeding {
            Seeding::WhiteMatter { .. } => {
                let (grid, voxels) = self.white_matter;
                grid.world(grid.point(voxels[index * voxels.len() / self.count()] as usize) + jitter()).as_vec3()
            }
            Seeding::Ball { centre, radius_mm, .. } => loop {
                let offset = 2.0 * jitter();
                if offset.length_squared() <= 1.0 {
                    return centre.as_vec3() + radius_mm * offset;
                }
            },
        }
    }

    /// Follows both ways from each seed.
    fn trace(&self, seeds: std::ops::Range<usize>, halves: &mut Halves) -> Vec<Vec<Vec3>> {
        let halves = &mut halves[..seeds.len()];
        let mut walkers: Vec<(Walker, &mut Half)> = Vec::with_capacity(2 * seeds.len());
        for (index, pair) in seeds.zip(&mut *halves) {
            let mut random = random_for(self.random_seed, index as u64);
            let seed = self.seed(index, &mut random);
            for half in &mut *pair {
                half.points.clear();
                half.points.push(seed);
                half.end = None;
            }
            walkers.extend(self.rules.start(Vec3A::from(seed), None, random).into_iter().flatten().zip(pair));
        }
        vectorised(
            #[inline(always)]
            || self.walk(walkers),
        );
        halves.iter().filter(|pair| self.keeps(pair)).map(|[there, back]| joined(&there.points, &back.points)).collect()
    }

    /// A step is one long chain of dependent work. The halves take turns at each part of it, so that the CPU can work on
    /// several at once.
    #[inline(always)]
    fn walk(&self, mut walkers: Vec<(Walker, &mut Half)>) {
        let mut ways = [None; 2 * SEEDS_AT_ONCE];
        for _ in 0..=(LONGEST_MM / STEP_MM) as usize {
            for (way, (walker, _)) in ways.iter_mut().zip(&mut walkers) {
                *way = self.rules.way_on(walker, walker.heading);
            }
            // Backwards, so that the one who takes the place of another has had its turn.
            for index in (0..walkers.len()).rev() {
                let (walker, half) = &mut walkers[index];
                half.end = self.rules.step(walker, ways[index]).err();
                if half.end.is_some() {
                    walkers.swap_remove(index);
                } else {
                    half.points.push(walker.position.into());
                }
            }
        }
    }

    fn keeps(&self, [there, back]: &[Half; 2]) -> bool {
        // Someone who points at a place wants to see what leaves it, even if that gets lost.
        let must_arrive = self.rules.stopping.has_tissue() && matches!(self.seeding, Seeding::WhiteMatter { .. });
        let ends_well = |half: &Half| match half.end {
            Some(End::Grey | End::Open | End::Lesion) => true,
            Some(End::Lost) => !must_arrive,
            Some(End::Water) | None => false,
        };
        let length_mm = (there.points.len() + back.points.len() - 2) as f32 * STEP_MM;
        ends_well(there) && ends_well(back) && (SHORTEST_MM..=LONGEST_MM).contains(&length_mm)
    }
}
