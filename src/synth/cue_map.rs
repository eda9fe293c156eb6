//! What is known of the fibres in each coarse voxel, once its ODF is predicted.

use std::sync::Arc;

use super::local::Local;
use super::structure::Structure;
use super::{Groundwork, Guide};
use crate::diffusion::{Eigen, LogDomain, LogOdf, Mixture};
use crate::fibres::{Cues, along, of_order_2, of_order_4};
use crate::volume::{Channels, Field, Support};

/// The cues of a whole brain, on the coarse grid.
pub struct CueMap<'a> {
    pub(super) guide: &'a Guide,
    structure: Arc<Field<Structure>>,
    /// Each as it is, and blurred.
    odfs: [Field<LogOdf>; 2],
    /// A sharp lobe along each ODF's main axis. Blurred, they show which bundles meet nearby.
    lobes: [Field<LogOdf>; 2],
    tissue: [Field<Mixture>; 2],
}

impl<'a> CueMap<'a> {
    /// `predicted` is what the guide's network gave, on the fine grid.
    pub fn new(guide: &'a Guide, groundwork: &Groundwork, predicted: Field<LogOdf>) -> Self {
        fn with_blurred<T: Channels>(field: Field<T>, sigma_mm: f32) -> [Field<T>; 2] {
            let blurred = field.blurred_mm(sigma_mm);
            [field, blurred]
        }
        let odfs = predicted.resampled_onto(guide.support.clone());
        drop(predicted);
        // A quadratic part is as long as the terms of order 2.
        let lobes = Eigen::map(&odfs, LogOdf::quadratic_part, |eigen| {
            along(eigen.vectors.x_axis).scaled(eigen.values.length())
        });
        let tissue = with_blurred(guide.coarse_mixtures(), 3.0);
        Self {
            guide,
            structure: groundwork.structure(),
            odfs: with_blurred(odfs, 3.0),
            lobes: with_blurred(lobes, 4.0),
            tissue,
        }
    }

    /// The coarse voxels with any brain in them. Of those next to it, a decoder has learned nothing.
    pub fn brain(&self) -> Arc<Support> {
        Support::new(&self.tissue[0].map(|mixture| mixture.fibres > 0.0).to_volume(false))
    }

    /// `index` is on the coarse grid.
    pub fn at(&self, index: usize) -> Option<Cues> {
        let slot = self.guide.support.slot(index)?;
        let [[odf, odfs_around], [lobe, lobes_around]] =
            [&self.odfs, &self.lobes].map(|fields| fields.each_ref().map(|field| field.values[slot]));
        let [near, far, curvature] = Local::structure_bases(&self.structure.values[slot]);
        let bases = [
            of_order_2(&odf),
            of_order_2(&odfs_around),
            of_order_2(&lobes_around),
            near,
            far,
            curvature,
            of_order_4(&odf),
            of_order_4(&odfs_around),
            of_order_4(&lobe),
            of_order_4(&lobes_around),
        ];
        Some(Cues { bases, tissue: self.tissue.each_ref().map(|field| field.values[slot]) })
    }
}
