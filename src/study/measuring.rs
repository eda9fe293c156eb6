//! A ruler, and a region to measure beside its mirror image.

use std::sync::Arc;

use glam::{DAffine3, DVec3};

use super::{Dab, DataSet, Study};
use crate::diffusion::{Manifold, Origin, Tensor};
use crate::render::{Data, Layer, Role};
use crate::volume::Volume;
use crate::volume::statistics::mean;

/// The name and colour of the region, and of its mirror image.
pub const REGION_KEYS: [(&str, [u8; 3]); 2] = [("Region", [90, 230, 255]), ("Mirror image", [255, 150, 230])];

/// A change to what is measured.
#[derive(Clone, Copy)]
pub enum Measuring {
    /// From one point of the world to another.
    Ruler([DVec3; 2]),
    /// Takes the place of the region.
    Ball {
        centre: DVec3,
        radius_mm: f64,
    },
    /// Adds to the region, or takes from it.
    Paint(Dab),
    Clear,
}

/// What the user has marked out to measure.
#[derive(Clone, Default)]
pub struct Measurements {
    /// Its two ends, in the world.
    pub ruler: Option<[DVec3; 2]>,
    /// The outline of the region, and then that of its mirror image if the midline is known.
    pub regions: Vec<Layer>,
}

/// What one set holds in one region.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RegionStatistics {
    /// Of the part that has tensors, over which the means are taken.
    pub covered_ml: f64,
    pub fa: Option<f64>,
    /// In mm²/s.
    pub md: Option<f64>,
}

impl Measurements {
    /// The region, and then its mirror image.
    pub fn masks(&self) -> impl Iterator<Item = &Volume<bool>> {
        self.regions.iter().filter_map(|layer| if let Data::Mask(mask) = &layer.data { Some(&**mask) } else { None })
    }

    /// Zero with no region.
    pub fn volume_ml(&self) -> f64 {
        self.masks().next().map_or(0.0, |mask| mask.count() as f64 * mask.grid.voxel_volume_mm3() / 1000.0)
    }
}

impl DataSet {
    /// `None` for a set with no tensors.
    pub fn statistics_in(&self, mask: &Volume<bool>) -> Option<RegionStatistics> {
        let tensors = self.tensors()?;
        let tensors_from_mask = tensors.grid().voxel_from(&mask.grid);
        let voxels = (0..mask.grid.len()).filter(|&index| mask.data[index]).map(|index| mask.grid.point(index));
        let inside: Vec<&Tensor> =
            voxels.filter_map(|voxel| tensors.nearest(tensors_from_mask.transform_point3(voxel))).collect();
        let mean_of = |measure: fn(&Tensor) -> f32| {
            mean(inside.iter().map(|tensor| measure(tensor)).filter(|value| value.is_finite()))
        };
        Some(RegionStatistics {
            covered_ml: inside.len() as f64 * mask.grid.voxel_volume_mm3() / 1000.0,
            fa: mean_of(Tensor::anisotropy),
            md: mean_of(Tensor::md),
        })
    }
}

impl Study {
    pub(super) fn measure(&mut self, change: Measuring) {
        match change {
            Measuring::Ruler(ends) => self.measurements.ruler = Some(ends),
            Measuring::Ball { centre, radius_mm } => {
                self.measurements.regions.clear();
                self.paint_region(Dab { from: centre, to: centre, radius_mm, flat: None, erases: false });
            }
            Measuring::Paint(dab) => self.paint_region(dab),
            Measuring::Clear => self.measurements = Measurements::default(),
        }
    }

    /// The region's grid is only the box around it, which grows with each dab.
    fn paint_region(&mut self, dab: Dab) {
        /// Coarser voxels would make a ball's volume depend much on where it lies.
        const SPACING_MM: f64 = 1.0;
        let Some(whole) = self.layers().find_map(|layer| layer.data.grid()).map(|grid| grid.with_spacing(SPACING_MM))
        else {
            return;
        };
        let earlier = self.measurements.masks().next();
        let ends = [dab.from, dab.to].map(|end| whole.voxel_at(end).as_dvec3());
        let reach = dab.radius_mm / SPACING_MM + 2.0;
        let kept = earlier.iter().flat_map(|mask| mask.grid.corners().map(|corner| mask.grid.world(corner)));
        let corners = kept.map(|corner| whole.voxel_at(corner).as_dvec3());
        let [low, high] = crate::volume::enclose(corners.chain(ends.iter().flat_map(|end| [end - reach, end + reach])));
        let size = DVec3::from(whole.dims.map(|side| side as f64));
        let [low, high] = [low.floor(), high.ceil()].map(|corner| corner.clamp(DVec3::ZERO, size));
        let dims = (high - low).to_array().map(|side| (side as usize).max(1));
        let grid = whole.window(low.to_array().map(|index| index as isize), dims);

        let mut mask = earlier.map_or_else(|| Volume::filled(grid, false), |mask| mask.resampled_nearest(grid, false));
        for index in dab.voxels(&grid) {
            mask.data[index] = !dab.erases;
        }
        let mask = mask.bounds(1).map(|bounds| mask.resampled_nearest(bounds, false));
        let motions = [DAffine3::IDENTITY].into_iter().chain(self.pose.as_ref().map(|pose| pose.placement.mirror()));
        let outline = |(motion, (name, colour)): (DAffine3, (&str, [u8; 3]))| {
            let data = Data::Mask(Arc::new(mask.clone()?)).moved(motion);
            let mut layer = Layer::new(name, Role::Region, data, Origin::Measured);
            layer.look.colour = Some(colour);
            layer.look.in_views = [true, true, true, false];
            Some(layer)
        };
        self.measurements.regions = motions.zip(REGION_KEYS).filter_map(outline).collect();
    }
}
