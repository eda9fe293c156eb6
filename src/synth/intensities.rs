//! T1ws as converters and pipelines really store them.

use std::borrow::Cow;

use crate::progress::Progress;
use crate::volume::Volume;
use crate::volume::statistics::quantile;

/// The scan with no signal as zero and all tissue above it, and without the blank beyond a slab.
pub fn as_scanned<'a>(t1: &'a Volume<f32>, progress: &Progress) -> Cow<'a, Volume<f32>> {
    let mut t1 = Cow::Borrowed(t1);
    if let Some(unwrapped) = unwrapped(&t1) {
        progress.note("The brightest voxels had overflowed to negative values, and were restored.");
        t1 = Cow::Owned(unwrapped);
    } else if let Some(lifted) = lifted(&t1) {
        t1 = Cow::Owned(lifted);
    }
    cropped(&t1).map_or(t1, Cow::Owned)
}

fn sample(image: &Volume<f32>) -> Vec<f32> {
    image.data.iter().copied().step_by((image.data.len() / 200_000) | 1).collect()
}

/// For unsigned numbers that were stored as signed. They fill a range that is even about zero, the air lies just above
/// zero, and the image is smoother once they are put back.
fn unwrapped(t1: &Volume<f32>) -> Option<Volume<f32>> {
    let lowest = t1.data.iter().copied().fold(0.0, f32::min);
    let highest = t1.data.iter().copied().fold(0.0, f32::max);
    let period = highest - lowest;
    let values = sample(t1);
    let air = values.iter().filter(|value| (0.0..0.05 * period).contains(*value)).count();
    if (highest + lowest).abs() >= 0.05 * period || 5 * air < values.len() {
        return None;
    }
    let mended = t1.map(|value| if value < 0.0 { value + period } else { value });
    let roughness =
        |image: &Volume<f32>| image.data.windows(2).map(|pair| f64::from(pair[0] - pair[1]).abs()).sum::<f64>();
    (roughness(&mended) < roughness(t1)).then_some(mended)
}

/// For z-scores, and MP2RAGE's range of −0.5 to 0.5. A little ringing below zero is left alone.
fn lifted(t1: &Volume<f32>) -> Option<Volume<f32>> {
    let values = sample(t1);
    // Many pipelines set what is outside their mask to zero afterwards.
    let is_masked = 10 * values.iter().filter(|&&value| value == 0.0).count() > values.len();
    let values: Vec<f32> = values.into_iter().filter(|&value| value != 0.0).collect();
    let [floor, low, high] = [0.001, 0.1, 0.99].map(|share| quantile(values.clone(), share));
    let lift = |value: f32| if is_masked && value == 0.0 { 0.0 } else { (value - floor).max(0.0) };
    (low < -0.05 * high.abs()).then(|| t1.map(lift))
}

/// Without blank slices that begin all at once. A head, or a brain in its mask, tapers off instead.
fn cropped(t1: &Volume<f32>) -> Option<Volume<f32>> {
    /// Of the fullest slice.
    const ABRUPT: f32 = 0.25;
    let mut counts = t1.grid.dims.map(|side| vec![0_u32; side]);
    for (row, values) in t1.data.chunks(t1.grid.dims[0]).enumerate() {
        let mut filled = 0;
        for (count, &value) in counts[0].iter_mut().zip(values) {
            *count += u32::from(value > 0.0);
            filled += u32::from(value > 0.0);
        }
        counts[1][row % t1.grid.dims[1]] += filled;
        counts[2][row / t1.grid.dims[1]] += filled;
    }
    let mut start = [0; 3];
    let mut dims = t1.grid.dims;
    for (axis, counts) in counts.iter().enumerate() {
        let is_abrupt =
            |&slice: &usize| counts[slice] as f32 > ABRUPT * counts.iter().copied().max().unwrap_or(0) as f32;
        let first = counts.iter().position(|&count| count > 0).filter(is_abrupt).unwrap_or(0);
        let last = counts.iter().rposition(|&count| count > 0).filter(is_abrupt).unwrap_or(counts.len() - 1);
        start[axis] = first as isize;
        dims[axis] = last + 1 - first;
    }
    (dims != t1.grid.dims).then(|| t1.resampled_nearest(t1.grid.window(start, dims), 0.0))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::{Grid, ramp};

    /// Brightest in the middle, and zero in the corners.
    fn ball() -> Volume<f32> {
        let grid = Grid::centred([40; 3], 1.0);
        Volume::from_fn(grid, |_, voxel| 50_000.0 * ramp(grid.world(voxel).length() as f32, 18.0, 2.0))
    }

    #[test]
    fn overflowed_and_shifted_values_come_back_and_plain_ones_are_not_copied() {
        let plain = ball();
        assert!(matches!(as_scanned(&plain, &Progress::silent()), Cow::Borrowed(_)));
        let changes: [fn(f32) -> f32; 3] =
            [|value| f32::from(value as u16 as i16), |value| value - 9000.0, |value| value - 25_000.0];
        for change in changes {
            let stored = plain.map(change);
            let errors = as_scanned(&stored, &Progress::silent()).zip(&plain, |found, plain| (found - plain).abs());
            assert!(errors.data.iter().all(|&error| error < 500.0));
        }
    }

    #[test]
    fn the_blank_beyond_a_slab_is_cut_off() {
        let plain = ball();
        let slab = Volume::from_fn(plain.grid, |index, voxel| f32::from(voxel.z >= 15.0) * plain.data[index]);
        assert_eq!(as_scanned(&slab, &Progress::silent()).grid, plain.grid.window([0, 0, 15], [40, 40, 25]));
    }
}
