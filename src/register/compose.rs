//! Adding a short step to a displacement field, which is the costliest part of a registration.
//!
//! A step of under a voxel lands among its voxel's 27 neighbours. Weighing them all is more arithmetic than looking up
//! the eight that count, but it is the same for every voxel, and so runs in vectors.

use glam::Vec3;
use rayon::prelude::*;

use crate::vectors::{LANES, Lanes, vectorised, widely};
use crate::volume::Volume;

/// At each voxel, its step plus the offset where that step lands. `step` makes it from the voxel's force, and must give
/// no more than one voxel along any axis.
pub fn composed(offsets: &Volume<Vec3>, mut forces: Volume<Vec3>, step: impl Fn(Vec3) -> Vec3 + Sync) -> Volume<Vec3> {
    let [nx, ny, nz] = offsets.grid.dims;
    // Each part of a step, once for each part of an offset.
    let scratch = || [(); 3].map(|()| vec![Vec3::ZERO; nx]);
    forces.data.par_chunks_mut(nx).enumerate().for_each_init(scratch, |[xs, ys, zs], (row, values)| {
        let y = row % ny;
        let z = row / ny;
        let beside = |at: usize, size: usize| [at.saturating_sub(1), at, (at + 1).min(size - 1)];
        let line = |y: usize, z: usize| bytemuck::cast_slice(&offsets.data[nx * (y + ny * z)..][..nx]);
        let lines = beside(z, nz).map(|z| beside(y, ny).map(|y| line(y, z)));
        let has_vectors = 3 * nx >= LANES + 6;
        vectorised(
            #[inline(always)]
            || {
                for value in &mut *values {
                    *value = step(*value);
                }
                for (axis, parts) in [&mut *xs, &mut *ys, &mut *zs].into_iter().enumerate() {
                    for (part, step) in parts.iter_mut().zip(&*values) {
                        *part = Vec3::splat(step[axis]);
                    }
                }
            },
        );
        if has_vectors {
            let steps = [&*xs, &*ys, &*zs].map(|parts| bytemuck::cast_slice(parts));
            widely(
                #[inline(always)]
                || add_inner_offsets(&lines, steps, bytemuck::cast_slice_mut(&mut values[1..nx - 1])),
            );
        }
        for x in (0..nx).step_by(if has_vectors { nx - 1 } else { 1 }) {
            let step = values[x];
            values[x] = step + offsets.sample_clamped(Vec3::new(x as f32, y as f32, z as f32) + step);
        }
    });
    forces
}

/// `sums` leaves out the first and the last voxel of a row. The others are whole rows; `lines` are by z and then y.
#[inline(always)]
fn add_inner_offsets(lines: &[[&[f32]; 3]; 3], [xs, ys, zs]: [&[f32]; 3], sums: &mut [f32]) {
    let last = sums.len() - LANES;
    // The last vector overlaps the one before it, so its steps are read first.
    let last_steps = Lanes::load(sums, last);
    for at in (0..sums.len()).step_by(LANES) {
        let (at, mut sum) = if at < last { (at, Lanes::load(sums, at)) } else { (last, last_steps) };
        let [across_x, across_y, across_z] = [tent(xs, at + 3), tent(ys, at + 3), tent(zs, at + 3)];
        for (plane, &of_plane) in lines.iter().zip(&across_z) {
            let mut in_plane = Lanes::splat(0.0);
            for (line, &of_line) in plane.iter().zip(&across_y) {
                let line = &line[at..][..LANES + 6];
                let in_line = Lanes::load(line, 0) * across_x[0]
                    + Lanes::load(line, 3) * across_x[1]
                    + Lanes::load(line, 6) * across_x[2];
                in_plane = in_plane + in_line * of_line;
            }
            sum = sum + in_plane * of_plane;
        }
        sums[at..][..LANES].copy_from_slice(&sum.0);
    }
}

/// The weights of the voxel before, the voxel itself and the one after.
#[inline(always)]
fn tent(steps: &[f32], at: usize) -> [Lanes; 3] {
    let steps = Lanes::load(steps, at);
    let before = (steps * -1.0).at_least(0.0);
    let after = steps.at_least(0.0);
    [before, Lanes::splat(1.0) - before - after, after]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::Grid;

    #[test]
    fn it_is_trilinear_interpolation_in_rows_of_any_length() {
        let wavy =
            |grid, rate: f32| Volume::from_fn(grid, |i, _| (Vec3::new(1.0, 2.3, 3.7) * rate * i as f32).map(f32::sin));
        for dims in [[1, 1, 1], [7, 3, 2], [8, 1, 4], [18, 4, 3], [23, 3, 3]] {
            let grid = Grid::centred(dims, 1.0);
            let offsets = wavy(grid, 0.7);
            let forces = wavy(grid, 1.9);
            let got = composed(&offsets, forces.clone(), |force| 0.9 * force);
            for index in 0..grid.len() {
                let step = 0.9 * forces.data[index];
                let expected = step + offsets.sample_clamped(grid.point(index) + step);
                assert!(got.data[index].abs_diff_eq(expected, 1e-5), "{dims:?} at {index}");
            }
        }
    }
}
