//! What is known of the fibres in each coarse voxel, once its ODF is predicted.

use super::Guide;
use crate::diffusion::{Eigen, LogDomain, LogOdf, Mixture};
use crate::fibres::{Cues, along, of_order_2, of_order_4};
use crate::volume::{Channels, Field};

/// The cues of a whole brain, on the coarse grid.
pub struct CueMap<'a> {
    guide: &'a Guide,
    /// Each as it is, and blurred.
    odfs: [Field<LogOdf>; 2],
    /// A sharp lobe along each ODF's main axis. Blurred, they show which bundles meet nearby.
    lobes: [Field<LogOdf>; 2],
    tissue: [Field<Mixture>; 2],
}

impl<'a> CueMap<'a> {
    /// `predicted` is what the guide's network gave, on the fine grid.
    pub fn new(guide: &'a Guide, predicted: Field<LogOdf>) -> Self {
        fn with_blurred<T: Channels>(field: Field<T>, sigma_mm: f32) -> [Field<T>; 2] {
            let blurred = field.blurred_mm(sigma_mm);
            [field, blurred]
        }
        let odfs = predicted.resampled_onto(guide.support.clone());
        drop(predicted);
        let lobes = odfs.map(|odf| {
            let axis = Eigen::of(odf.quadratic_part()).vectors.x_axis;
            along(axis).scaled(of_order_2(odf).norm())
        });
        let tissue = with_blurred(guide.coarse_mixtures(), 3.0);
        Self { guide, odfs: with_blurred(odfs, 3.0), lobes: with_blurred(lobes, 4.0), tissue }
    }

    /// `index` is on the coarse grid.
    pub fn at(&self, index: usize) -> Option<Cues> {
        let slot = self.guide.support.slot(index)?;
        let [[odf, odfs_around], [lobe, lobes_around]] =
            [&self.odfs, &self.lobes].map(|fields| fields.each_ref().map(|field| field.values[slot]));
        let [near, far, curvature] = self.guide.structure_bases::<LogOdf>(slot);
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
