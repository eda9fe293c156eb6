//! Deterministic tracking.

use glam::{Affine3A, Vec3, Vec3A};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rayon::prelude::*;

use super::{Directions, Seeding};
use crate::error::Result;
use crate::progress::Progress;

const STEP_MM: f32 = 0.5;
/// cos 60°.
const MIN_COSINE: f32 = 0.5;
const LENGTH_MM: std::ops::RangeInclusive<f32> = 10.0..=300.0;
const WHITE_MATTER_FA: f32 = 0.2;
const STOP_FA: f32 = 0.12;
const SEEDS_PER_VOXEL: usize = 2;
const SEEDS_AT_ONCE: usize = 8;

/// For each seed, the points from it one way and the other.
type Halves = [[Vec<Vec3>; 2]; SEEDS_AT_ONCE];

pub struct Tracker<'a> {
    pub directions: &'a Directions,
    pub seeding: Seeding,
    /// The same seed gives the same streamlines, on any number of cores.
    pub random_seed: u64,
}

impl Tracker<'_> {
    /// Traces from every seed, and keeps the streamlines that pass `keep`.
    pub fn run(&self, keep: impl Fn(&[Vec3]) -> bool + Sync, progress: &Progress) -> Result<Vec<Vec<Vec3>>> {
        let mut streamlines = Vec::new();
        self.for_each(keep, progress, |points| {
            streamlines.push(points);
            Ok(())
        })?;
        Ok(streamlines)
    }

    /// The same, handing each to `take` in order while later ones are traced, so that few are ever in memory.
    pub fn for_each(
        &self,
        keep: impl Fn(&[Vec3]) -> bool + Sync,
        progress: &Progress,
        mut take: impl FnMut(Vec<Vec3>) -> Result<()> + Send,
    ) -> Result<()> {
        const BATCH: usize = 4000;
        let seeds = self.seeds();
        let map = self.directions.grid().world_from_voxel.inverse();
        let voxel_from_world = Affine3A::from_mat3_translation(map.matrix3.as_mat3(), map.translation.as_vec3());
        let mut traced: Vec<Vec<Vec3>> = Vec::new();
        for (index, batch) in seeds.chunks(BATCH).enumerate() {
            progress.step("Tracking", (index * BATCH) as f32 / seeds.len() as f32)?;
            let trace = |halves: &mut Halves, seeds: &[Vec3]| {
                self.trace(seeds, &voxel_from_world, halves);
                let join = |[there, back]: &[Vec<Vec3>; 2]| {
                    let steps = (there.len() + back.len()).saturating_sub(2);
                    LENGTH_MM
                        .contains(&(steps as f32 * STEP_MM))
                        .then(|| there.iter().rev().chain(&back[1..]).copied().collect())
                };
                halves[..seeds.len()]
                    .iter()
                    .filter_map(join)
                    .filter(|points: &Vec<Vec3>| keep(points))
                    .collect::<Vec<_>>()
            };
            let (taken, next) = rayon::join(
                || traced.into_iter().try_for_each(&mut take),
                || batch.par_chunks(SEEDS_AT_ONCE).map_init(Halves::default, trace).flatten_iter().collect(),
            );
            traced = taken.map(|()| next)?;
        }
        traced.into_iter().try_for_each(take)
    }

    fn seeds(&self) -> Vec<Vec3> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.random_seed);
        let mut jitter = move || Vec3::from(random.random::<[f32; 3]>()) - 0.5;
        match self.seeding {
            Seeding::WhiteMatter { at_most } => {
                let (grid, voxels) = (self.directions.grid(), self.directions.voxels_above(WHITE_MATTER_FA));
                let count = at_most.min(SEEDS_PER_VOXEL * voxels.len());
                (0..count)
                    .map(|i| grid.world(grid.point(voxels[i * voxels.len() / count] as usize) + jitter()).as_vec3())
                    .collect()
            }
            Seeding::Ball { centre, radius_mm, count } => {
                let inside = std::iter::repeat_with(|| 2.0 * jitter()).filter(|offset| offset.length_squared() <= 1.0);
                inside.take(count).map(|offset| centre.as_vec3() + radius_mm * offset).collect()
            }
        }
    }

    /// Follows both ways from each seed. The halves take turns, so that the CPU can work on several steps at once.
    fn trace(&self, seeds: &[Vec3], voxel_from_world: &Affine3A, halves: &mut Halves) {
        let most_steps = (LENGTH_MM.end() / STEP_MM) as usize + 1;
        let mut walkers = Vec::with_capacity(2 * seeds.len());
        for (&seed, halves) in seeds.iter().zip(halves) {
            let start = self.directions.strongest(voxel_from_world.transform_point3(seed));
            for (points, sign) in halves.iter_mut().zip([1.0, -1.0]) {
                points.clear();
                points.push(seed);
                walkers.extend(start.map(|start| (Vec3A::from(seed), sign * start, points)));
            }
        }
        for _ in 0..most_steps {
            walkers.retain_mut(|(position, heading, points)| {
                let voxel = voxel_from_world.transform_point3a(*position);
                let (direction, anisotropy) = self.directions.blend(voxel, *heading, MIN_COSINE);
                if anisotropy < STOP_FA {
                    return false;
                }
                *heading = direction.normalize();
                *position += STEP_MM * *heading;
                points.push((*position).into());
                true
            });
            if walkers.is_empty() {
                break;
            }
        }
    }
}
