//! Undoing a small affine transform with hardly any blur.
//!
//! The transform is split into three that each move voxels along one axis (Catmull 1980), so that a windowed sinc of
//! twelve taps costs 36 products a voxel and not 1,728.

use std::f32::consts::PI;
use std::sync::LazyLock;

use glam::{DAffine3, DMat4, DVec4, Vec4};

use crate::diffusion::Dwi;
use crate::volume::Grid;

/// The taps to each side.
const REACH: usize = 6;
/// Places between two voxels that have a kernel of their own.
const PHASES: usize = 128;

/// Lanczos kernels.
static KERNELS: LazyLock<Vec<[Vec4; 3]>> = LazyLock::new(|| {
    let sinc = |x: f32| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let kernel = |phase: usize| {
        let taps: [f32; 2 * REACH] = std::array::from_fn(|tap| {
            let distance = tap as f32 - (REACH - 1) as f32 - phase as f32 / PHASES as f32;
            sinc(distance) * sinc(distance / REACH as f32)
        });
        [0, 4, 8].map(|first| Vec4::from_slice(&taps[first..]) / taps.iter().sum::<f32>())
    };
    (0..PHASES).map(kernel).collect()
});

/// Gives each voxel the signal from where `scanned_from_head` takes it, and zero if that was not measured.
pub fn undo(frame: &mut [f32], grid: &Grid, scanned_from_head: DAffine3) {
    let mut rest = DMat4::from(grid.world_from_voxel.inverse() * scanned_from_head * grid.world_from_voxel);
    let mut rows = [DVec4::ZERO; 3];
    for axis in (0..3).rev() {
        rows[axis] = rest.row(axis);
        let mut pass = DMat4::IDENTITY;
        *pass.col_mut(axis) = rows[axis];
        rest *= pass.transpose().inverse();
    }
    for (axis, row) in rows.into_iter().enumerate() {
        resample_along(frame, grid, axis, row.as_vec4());
    }
}

/// `source` gives the place along `axis` that a voxel's signal comes from.
fn resample_along(frame: &mut [f32], grid: &Grid, axis: usize, source: Vec4) {
    let kernels = &**KERNELS;
    let length = grid.dims[axis];
    let stride: usize = grid.dims[..axis].iter().product();
    let step = source[axis];
    let mut line = vec![0.0; length];
    let mut padded = vec![0.0; length + 2 * REACH];
    let starts = (0..frame.len()).step_by(stride * length).flat_map(|plane| plane..plane + stride);
    for start in starts {
        for (at, sample) in line.iter_mut().enumerate() {
            *sample = frame[start + at * stride];
        }
        fill_gaps(&line, &mut padded);
        // In phases from the voxel before the first, rounded to the nearest.
        let origin = source.dot(grid.point(start).extend(1.0)) + 1.0 + 0.5 / PHASES as f32;
        for at in 0..length {
            let place = ((origin + step * at as f32) * PHASES as f32) as usize;
            let nearest = ((place + PHASES / 2) / PHASES).wrapping_sub(1);
            frame[start + at * stride] = if nearest < length && Dwi::is_measured(line[nearest]) {
                let taps = &padded[place / PHASES..][..2 * REACH];
                let [a, b, c] = kernels[place % PHASES];
                let products =
                    a * Vec4::from_slice(taps) + b * Vec4::from_slice(&taps[4..]) + c * Vec4::from_slice(&taps[8..]);
                // Ringing beside bright fluid must not turn a measurement into none. A stretch has spread the signal.
                products.element_sum().max(0.25 * taps[REACH - 1].min(taps[REACH])) * step
            } else {
                0.0
            };
        }
    }
}

/// Copies a line with [`REACH`] more samples at each end. Where there is no measurement, the nearest one stands in, so
/// that a gap does not darken its neighbours.
fn fill_gaps(line: &[f32], padded: &mut [f32]) {
    let mut last: Option<usize> = None;
    for (at, &sample) in line.iter().enumerate() {
        if !Dwi::is_measured(sample) {
            continue;
        }
        let here = at + REACH;
        match last {
            Some(last) if last + 1 == here => {}
            Some(last) => {
                let middle = (last + here).div_ceil(2);
                let before = padded[last];
                padded[last..middle].fill(before);
                padded[middle..here].fill(sample);
            }
            None => padded[..here].fill(sample),
        }
        padded[here] = sample;
        last = Some(here);
    }
    if let Some(last) = last {
        let before = padded[last];
        padded[last..].fill(before);
    }
}

#[cfg(test)]
mod tests {
    use glam::DVec3;

    use super::*;
    use crate::volume::Volume;

    #[test]
    fn fine_waves_keep_their_place_and_height() {
        let grid = Grid::centred([40, 36, 32], 2.0).moved(DAffine3::from_rotation_x(0.3));
        // Under four voxels long, which a straight line between voxels would flatten by a quarter.
        let waves =
            |point: DVec3| (10.0 + (0.8 * point.x).sin() + (0.8 * point.y).sin() + (0.8 * point.z).sin()) as f32;
        let turn = DAffine3::from_axis_angle(DVec3::new(0.6, 0.0, 0.8), 0.07);
        let motion = DAffine3::from_translation(DVec3::new(1.0, -0.7, 2.9)) * turn;
        let mut scanned = Volume::from_fn(grid, |_, voxel| waves(motion.inverse().transform_point3(grid.world(voxel))));
        undo(&mut scanned.data, &grid, motion);
        for index in (0..grid.len()).filter(|&index| grid.world(grid.point(index)).length() < 14.0) {
            assert!((scanned.data[index] - waves(grid.world(grid.point(index)))).abs() < 0.04);
        }
    }

    #[test]
    fn what_was_not_measured_stays_so_and_darkens_nothing() {
        let grid = Grid::centred([1, 1, 8], 1.0);
        let mut frame = [5.0, 5.0, 5.0, 5.0, 0.0, 5.0, 5.0, 5.0];
        undo(&mut frame, &grid, DAffine3::from_translation(DVec3::Z * 1.3));
        assert_eq!(frame.map(|sample| (sample * 100.0).round()), [500.0, 500.0, 500.0, 0.0, 500.0, 500.0, 500.0, 0.0]);
    }
}
