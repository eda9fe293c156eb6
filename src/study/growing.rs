//! Region growing: what looks like the tissue under a click, and joins it.

use glam::DVec3;

use super::Study;
use crate::render::Data;
use crate::volume::{Grid, Volume};

/// Where to grow from, and how freely.
#[derive(Clone, Copy)]
pub struct Growth {
    pub seed: DVec3,
    /// The id of the scan's layer.
    pub scan: u64,
    /// How far brightness may differ from the seed's, as a share of the scan's usual window.
    pub tolerance: f32,
    pub reach_mm: f64,
}

impl Study {
    /// The indices of the voxels on `grid`.
    pub(super) fn grown(&self, growth: Growth, grid: &Grid) -> Vec<usize> {
        /// Evens out the noise.
        const BLUR_MM: f32 = 0.8;
        let Some(layer) = self.common.iter().chain(&self.series).find(|layer| layer.id == growth.scan) else {
            return Vec::new();
        };
        let Data::Image(image) = &layer.data else { return Vec::new() };
        let half = (growth.reach_mm / grid.spacing_mm()).ceil() + 1.0;
        let start = grid.voxel_at(growth.seed).round().as_dvec3() - half;
        let dims = half.to_array().map(|half| 2 * half as usize + 1);
        let window = grid.window(start.to_array().map(|index| index as isize), dims);
        let levels = image.resampled(window).blurred_mm(BLUR_MM);
        let tolerance = growth.tolerance * (layer.natural_window[1] - layer.natural_window[0]);
        let grown = from_middle(&levels, tolerance, growth.reach_mm);
        let grid_from_window = grid.voxel_from(&window);
        let inside = (0..window.len()).filter(|&index| grown.data[index]);
        inside.filter_map(|index| grid.nearest_index(grid_from_window.transform_point3(window.point(index)))).collect()
    }
}

/// From the middle voxel of an image whose sides are odd.
fn from_middle(levels: &Volume<f32>, tolerance: f32, reach_mm: f64) -> Volume<bool> {
    let grid = levels.grid;
    let seed = grid.len() / 2;
    let centre = grid.world(grid.point(seed));
    let within = |tolerance: f32| {
        Volume::from_fn(grid, |index, voxel| {
            (levels.data[index] - levels.data[seed]).abs() <= tolerance
                && grid.world(voxel).distance(centre) <= reach_mm
        })
    };
    // Erosion breaks the thin bridges, such as sulci, along which it would leak.
    let mut core = within(tolerance).eroded(1);
    core.data[seed] = true;
    let mut joined = Volume::filled(grid, false);
    for index in core.components().into_iter().find(|part| part.contains(&seed)).unwrap_or_default() {
        joined.data[index] = true;
    }
    // The voxels of its edge hold some of the tissue around.
    joined.dilated(2).zip(&within(2.0 * tolerance), |near, alike| near && alike)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_fills_a_ball_and_does_not_leak_through_a_thread_or_beyond_its_reach() {
        let grid = Grid::centred([61; 3], 1.0);
        let is_dark = |point: DVec3| {
            let is_thread = point.x > 0.0 && point.y.hypot(point.z) < 0.5;
            point.length() < 10.0 || point.distance(DVec3::X * 22.0) < 6.0 || is_thread
        };
        let levels = Volume::from_fn(grid, |_, voxel| if is_dark(grid.world(voxel)) { 0.3 } else { 1.0 });
        let ball = |radius: f64| 4.0 / 3.0 * std::f64::consts::PI * radius.powi(3);
        for (reach_mm, radius_mm) in [(30.0, 10.0), (7.0, 7.0)] {
            let count = from_middle(&levels, 0.1, reach_mm).count() as f64;
            assert!((count / ball(radius_mm) - 1.0).abs() < 0.03, "{count}");
        }
    }
}
