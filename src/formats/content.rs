//! Telling what an image file holds, from its header, its name and the files beside it.

use super::dicom::is_dicom;
use super::header::Content;
use super::names::{map_named_by, without_image_extension};
use super::table::read_table;
use super::{DwiFiles, ImageFile};
use crate::diffusion::sh;
use crate::error::Result;
use crate::progress::Progress;

const HIGHEST_ORDER: usize = 16;

impl ImageFile {
    /// What the file is taken to hold: by its header first, then its name, its values and the tables beside it.
    pub fn content(&self) -> Content {
        let header = &self.header;
        let frames = self.header.frames;
        let is_series = (4..=HIGHEST_ORDER).step_by(2).any(|order| sh::count(order) == frames);
        match (frames, header.declared) {
            (1, _) => return Content::Scalar,
            (3, Some(content @ (Content::Tissue | Content::Vectors | Content::Colours | Content::Displacement))) => {
                return content;
            }
            (_, Some(Content::Dwi)) => return Content::Dwi,
            (_, Some(Content::Harmonics)) if is_series => return Content::Harmonics,
            _ if header.gradients.len() == frames => return Content::Dwi,
            _ => {}
        }
        let bvec = DwiFiles::beside(&self.path).bvec;
        let has_own_name =
            bvec.as_ref().is_some_and(|bvec| bvec.with_extension("") == without_image_extension(&self.path));
        // A folder's plain `bvecs` may belong to another image in it.
        let has_a_row_each = bvec.as_ref().is_some_and(|bvec| read_table(bvec, frames, &[3, 4]).is_ok());
        match frames {
            3 | 6 if has_own_name && has_a_row_each => Content::Dwi,
            3 => self.three_volumes_by_name().unwrap_or(Content::Vectors),
            6 if self.holds_peaks() => Content::Peaks,
            6 => Content::SixComponents,
            _ if is_series && !has_own_name => match self.holds_only_signal() {
                Ok(true) => Content::Dwi,
                _ if has_a_row_each && map_named_by(&self.name) == "dwi" => Content::Dwi,
                _ if self.holds_peaks() => Content::Peaks,
                _ => Content::Harmonics,
            },
            _ if !has_own_name && !has_a_row_each && self.holds_peaks() => Content::Peaks,
            _ if bvec.is_some() || !header.gradients.is_empty() => Content::Dwi,
            _ => Content::Unknown,
        }
    }

    pub(super) fn three_volumes_by_name(&self) -> Option<Content> {
        let name = self.name.to_ascii_lowercase();
        match map_named_by(&name).as_str() {
            "tissue" => Some(Content::Tissue),
            "v1" | "v2" | "v3" => Some(Content::Vectors),
            "colorfa" | "colourfa" | "colfa" | "cfa" | "dec" | "rgb" | "color" | "colour" => Some(Content::Colours),
            "fa" if name.contains("color") || name.contains("colour") => Some(Content::Colours),
            word if ["displacement", "warp", "deformation"].iter().any(|end| word.ends_with(end)) => {
                Some(Content::Displacement)
            }
            _ => None,
        }
    }

    /// Whether every volume is positive, as a scan's are. The terms of a series change sign from voxel to voxel, or in a
    /// uniform phantom from one to the next, so the second volume usually settles it.
    fn holds_only_signal(&self) -> Result<bool> {
        /// Noise about zero, as real-valued scans have outside the head, stays under this share of the signal.
        const MOST_NEGATIVE: f64 = 0.5;
        /// Terms that symmetry makes zero are left at this share of the first, or less, by rounding.
        const EMPTY: f64 = 1e-4;
        let mut again = Self::open_as_stored(&self.path, self.series, &Progress::silent())?;
        let mut first = None;
        let mut empty = 0;
        for _ in 0..self.header.frames {
            let sums = |[above, below]: [f64; 2], &value: &f32| {
                [above + f64::from(value.max(0.0)), below - f64::from(value.min(0.0))]
            };
            let [above, below] = again.next_frame()?.iter().fold([0.0; 2], sums);
            if above + below <= EMPTY * *first.get_or_insert(above) {
                empty += 1;
            } else if below > MOST_NEGATIVE * above {
                return Ok(false);
            }
        }
        Ok(empty <= self.header.frames / 4)
    }
}

impl DwiFiles {
    /// Whether the image is a raw diffusion scan, with its gradients in it or beside it.
    pub fn has_gradients(&self) -> bool {
        is_dicom(&self.image)
            || self.open(&Progress::silent()).map_or(self.bvec.is_some(), |image| image.content() == Content::Dwi)
    }
}
