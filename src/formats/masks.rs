//! Masks of a brain or a lesion, from images of labels or of probabilities.

use std::path::Path;

use super::dicom::Wanted;
use super::{AxisCodes, ImageFile, read_scalar};
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::volume::{Grid, Volume};

/// Reads a mask of a lesion, on its own grid: labels, or probabilities such as our own `abnormality`.
pub fn read_lesion(path: &Path, progress: &Progress) -> Result<Volume<bool>> {
    let values = read_scalar(path, progress)?;
    let threshold = 0.5 * full_scale(&values);
    let lesion = values.map(|value| value >= threshold);
    if lesion.count() == 0 {
        progress.warn_about(path, "the lesion mask is empty, so the whole brain is taken as healthy");
    }
    Ok(lesion)
}

/// The value of a voxel that is all lesion. A mask of 0 and 255 that was interpolated has a rim of lesser values, and so
/// do percentages. Those are not labels, each of which would fill a region.
fn full_scale(values: &Volume<f32>) -> f32 {
    const HIGHEST_USUAL_LABEL: f32 = 32.0;
    let highest = values.data.iter().copied().fold(0.0, f32::max);
    if highest <= HIGHEST_USUAL_LABEL {
        return 1.0;
    }
    let is_low = |value: f32| (0.5..0.5 * highest).contains(&value);
    let [nx, ny, _] = values.grid.dims;
    let has_equal = |index: usize, step: usize| {
        let neighbours = [index.checked_sub(step), Some(index + step)].into_iter().flatten();
        neighbours.filter_map(|neighbour| values.data.get(neighbour)).any(|&other| other == values.data[index])
    };
    let low = || (0..values.data.len()).filter(|&index| is_low(values.data[index]));
    let in_regions = low().filter(|&index| [1, nx, nx * ny].into_iter().all(|step| has_equal(index, step))).count();
    if 2 * in_regions > low().count() { 1.0 } else { highest }
}

/// Reads a mask and puts it on `grid`.
pub fn read_mask(path: &Path, grid: Grid, progress: &Progress) -> Result<Volume<bool>> {
    let mask = read_on(path, &grid, progress)?.map(|value| value > 0.0).resampled_nearest(grid, false);
    if mask.count() == 0 {
        return Err(Error::file(path, "the mask is empty, or does not overlap the scan"));
    }
    Ok(mask)
}

/// What was drawn on a scan with no orientation has none either, and lies as that scan was stated to.
fn read_on(path: &Path, scan: &Grid, progress: &Progress) -> Result<Volume<f32>> {
    let image = ImageFile::read_header(path, None, Wanted::T1, progress)?;
    let codes = AxisCodes::of(scan);
    let mut as_stated = image.header.clone();
    let is_on_scan = as_stated.orient(codes).is_ok() && as_stated.grid.matches(scan);
    image.with_known_sides(is_on_scan.then_some(codes))?.into_scalar()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interpolated_rim_is_told_from_a_label() {
        let grid = Grid::centred([20; 3], 1.0);
        let scale_of = |value: &(dyn Fn(f32) -> f32 + Sync)| {
            full_scale(&Volume::from_fn(grid, |_, voxel| value(grid.world(voxel).length() as f32).round()))
        };
        assert_eq!(scale_of(&|radius| 255.0 * (3.0 - 0.5 * radius).clamp(0.0, 1.0)), 255.0);
        assert_eq!(scale_of(&|radius| 99.0 * f32::from(radius < 3.0) + f32::from(radius < 7.0)), 1.0);
        assert_eq!(scale_of(&|radius| (8.0 - radius).clamp(0.0, 4.0)), 1.0);
    }
}
