//! Masks of a brain or a region.

use std::path::Path;

use super::dicom::Wanted;
use super::{AxisCodes, ImageFile};
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::volume::{Grid, Volume};

/// Reads a mask and puts it on `grid`.
pub fn read_mask(path: &Path, grid: Grid, progress: &Progress) -> Result<Volume<bool>> {
    let mask = open_on(path, &grid, progress)?.into_scalar()?.map(|value| value > 0.0).resampled_nearest(grid, false);
    if mask.count() == 0 {
        return Err(Error::file(path, "the mask is empty, or does not overlap the scan"));
    }
    Ok(mask)
}

/// What was drawn on a scan with no orientation has none either, and lies as that scan was stated to.
pub(super) fn open_on(path: &Path, scan: &Grid, progress: &Progress) -> Result<ImageFile> {
    let image = ImageFile::read_header(path, None, Wanted::T1, progress)?;
    let codes = AxisCodes::of(scan);
    let mut as_stated = image.header.clone();
    let is_on_scan = as_stated.orient(codes).is_ok() && as_stated.grid.matches(scan);
    image.with_known_sides(is_on_scan.then_some(codes))
}
