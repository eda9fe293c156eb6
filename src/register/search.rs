//! Finding a brain with no good first guess: many starts, each climbed briefly.

use glam::{DAffine3, DMat3, DQuat, DVec3};
use rayon::prelude::*;

use super::linear::{Freedom, Level};
use super::warp::centroid;
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::Volume;

/// Turns to start from, in degrees about each axis. A start is captured from about 20° away.
const TURNS: [[f64; 3]; 9] = [
    [0., 0., 0.],
    [20., 0., 0.],
    [-20., 0., 0.],
    [40., 0., 0.],
    [-40., 0., 0.],
    [0., 25., 0.],
    [0., -25., 0.],
    [0., 0., 25.],
    [0., 0., -25.],
];
const SHIFT_MM: f64 = 12.0;
/// How many shifts to try to each side. A neck in the image misleads mostly along z.
const SHIFTS: [i32; 3] = [1, 2, 3];
const STARTS_PER_TURN: usize = 2;

/// The best `moving_from_fixed`, and its score, with the fixed image's centre starting near `guess` at `scale`.
pub fn find_pose(level: &Level, guess: DVec3, scale: f64, freedom: Freedom) -> (DAffine3, f64) {
    let climb = |turn: &[f64; 3]| {
        let rotation = DMat3::from_quat(DQuat::from_scaled_axis(DVec3::from(turn.map(f64::to_radians)))) * scale;
        let mut starts = Vec::new();
        for x in -SHIFTS[0]..=SHIFTS[0] {
            for y in -SHIFTS[1]..=SHIFTS[1] {
                for z in -SHIFTS[2]..=SHIFTS[2] {
                    let centre = guess + glam::IVec3::new(x, y, z).as_dvec3() * SHIFT_MM;
                    let start = DAffine3::from_mat3_translation(rotation, centre - rotation * level.centre);
                    starts.push((start, level.score(start)));
                }
            }
        }
        starts.sort_by(|a, b| b.1.total_cmp(&a.1));
        starts.iter().take(STARTS_PER_TURN).map(|start| level.optimise(start.0, freedom, 12)).collect::<Vec<_>>()
    };
    let mut found: Vec<_> = TURNS.par_iter().flat_map_iter(climb).collect();
    // Where the header's own alignment is right, it is the best start of all.
    found.push(level.optimise(DAffine3::IDENTITY, freedom, 12));
    let best = found.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(DAffine3::IDENTITY, |best| best.0);
    level.optimise(best, freedom, 20)
}

/// With a score below this from [`align_rigidly`], two images are probably not of one brain.
pub const POOR_ALIGNMENT: f64 = 0.45;

/// Aligns two images of one brain with like contrast, each with tissue near 1 and a known mask.
/// Gives `moving_from_fixed` and its score.
pub fn align_rigidly(
    (fixed, fixed_mask): (&Volume<f32>, &Volume<bool>),
    (moving, moving_mask): (&Volume<f32>, &Volume<bool>),
    progress: &Progress,
) -> Result<(DAffine3, f64)> {
    let weights = fixed_mask.as_weights();
    let coarse = Level::new(fixed, &weights, moving, 6.0);
    let mut found = find_pose(&coarse, centroid(&moving_mask.as_weights()), 1.0, Freedom::Rigid);
    for (index, spacing_mm) in [4.0, 2.0].into_iter().enumerate() {
        progress.step("Aligning", (index + 1) as f32 / 3.0)?;
        found = Level::new(fixed, &weights, moving, spacing_mm).optimise(found.0, Freedom::Rigid, 20);
    }
    Ok(found)
}
