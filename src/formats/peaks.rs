//! Peaks: the directions of a voxel's fibres, three volumes to each, with their amplitudes as lengths.

use glam::Vec3;

use super::ImageFile;
use super::convention::Convention;
use super::detection::Detection;
use super::header::Content;
use super::names::map_named_by;
use crate::error::{InFile, Result};
use crate::progress::Progress;
use crate::volume::MaskedVolume;
use crate::volume::statistics::quantile;

/// The most that a file may have in a voxel.
pub const MOST_PEAKS: usize = 10;

impl ImageFile {
    /// Whether the volumes are two or more peaks. Two have as many as a tensor, and five as an order-4 series.
    pub(super) fn holds_peaks(&self) -> bool {
        let frames = self.header.frames;
        let is_ours = self.header.layout.is_some() && frames == 6 || self.header.declared.is_some();
        if is_ours || !frames.is_multiple_of(3) || !(2..=MOST_PEAKS).contains(&(frames / 3)) {
            return false;
        }
        *self
            .has_peak_values
            .get_or_init(|| map_named_by(&self.name) == "peaks" || self.looks_like_peaks().unwrap_or(false))
    }

    fn looks_like_peaks(&self) -> Result<bool> {
        /// No function that is positive on the sphere has second-order terms of more than √5 times its first.
        const MOST_BESIDE_FIRST_TERM: f32 = 3.0;
        let mut again = Self::open_as_stored(&self.path, self.series, &Progress::silent())?;
        let stored = again.read_components::<6>(6)?;
        let pairs = || stored.values.iter().map(|six| [Vec3::from_slice(six), Vec3::from_slice(&six[3..])]);
        let share =
            |test: &dyn Fn(&[Vec3; 2]) -> bool| pairs().filter(test).count() as f32 / stored.values.len() as f32;
        let has_one_peak = share(&|[_, second]| *second == Vec3::ZERO) == 1.0;
        let is_signed = share(&|[first, _]| first.min_element() < 0.0) > 0.2;
        Ok(match self.header.frames {
            // A tensor starts with a diffusivity, which only noise makes negative. Noise is not sorted by its size.
            6 => {
                let is_sorted = share(&|[first, second]| 1.001 * first.length() >= second.length()) > 0.98;
                is_sorted && share(&|[first, _]| first.x < 0.0) > 0.2
            }
            15 => {
                let is_no_series = |first: &Vec3| MOST_BESIDE_FIRST_TERM * first.x < first.y.hypot(first.z);
                // By amplitude, since a series is only noise where it is faint.
                let amplitudes = |only_those: bool| {
                    let firsts = pairs().map(|[first, _]| first).filter(|first| !only_those || is_no_series(first));
                    firsts.map(|first| f64::from(first.length())).sum::<f64>()
                };
                let is_isotropic = share(&|[first, _]| first.y == 0.0 && first.z == 0.0) == 1.0;
                amplitudes(true) > 0.1 * amplitudes(false) || (has_one_peak && !is_isotropic)
            }
            _ => is_signed || has_one_peak,
        })
    }

    /// Each voxel's peaks in world axes, and zeros for those that it lacks. [`Self::content`] must be [`Content::Peaks`].
    pub fn read_peaks(
        &mut self,
        stated: Option<Convention>,
        progress: &Progress,
    ) -> Result<MaskedVolume<[Vec3; MOST_PEAKS]>> {
        debug_assert_eq!(self.content(), Content::Peaks);
        let path = self.path.clone();
        let stored = self.read_components::<{ 3 * MOST_PEAKS }>(self.header.frames).in_file(&path)?;
        // The weaker half are mostly not in white matter, and run no way.
        let firsts = stored.map(|stored| Vec3::from_slice(stored));
        let usual = quantile(firsts.values.iter().map(|peak| peak.length()).collect(), 0.5);
        let strong = firsts.map(|&peak| if peak.length() >= 0.99 * usual { peak } else { Vec3::ZERO });
        let warn = &|what| progress.warn_about(&path, what);
        let detection = Detection { grid: self.header.stored_grid(), tagged: None, stated, warn };
        let rotation = detection.vectors(&strong).in_file(&path)?.world_from_stored;
        Ok(stored.map(|stored| std::array::from_fn(|peak| rotation * Vec3::from_slice(&stored[3 * peak..]))))
    }
}
