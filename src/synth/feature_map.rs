//! What is known of the fibres in each coarse voxel, once its ODF is predicted.

use std::sync::Arc;

use super::local::Local;
use super::structure::Structure;
use super::{NetworkInputs, SharedFeatures};
use crate::diffusion::{Eigen, LogDomain, LogOdf, Mixture};
use crate::fibres::{Features, along, of_order_2, of_order_4};
use crate::volume::{Channels, MaskIndex, MaskedVolume};

/// The features of a whole brain, on the coarse grid.
pub struct FeatureMap<'a> {
    pub(super) network_inputs: &'a NetworkInputs,
    structure: Arc<MaskedVolume<Structure>>,
    /// Each as it is, and blurred.
    odfs: [MaskedVolume<LogOdf>; 2],
    /// A sharp lobe along each ODF's main axis. Blurred, they show which bundles meet nearby.
    lobes: [MaskedVolume<LogOdf>; 2],
    tissue: [MaskedVolume<Mixture>; 2],
}

impl<'a> FeatureMap<'a> {
    /// `predicted` is what the network gave, on the fine grid.
    pub fn new(
        network_inputs: &'a NetworkInputs,
        shared_features: &SharedFeatures,
        predicted: MaskedVolume<LogOdf>,
    ) -> Self {
        fn with_blurred<T: Channels>(field: MaskedVolume<T>, sigma_mm: f32) -> [MaskedVolume<T>; 2] {
            let blurred = field.blurred_mm(sigma_mm);
            [field, blurred]
        }
        let odfs = predicted.resampled_onto(network_inputs.mask_index.clone());
        drop(predicted);
        // A quadratic part is as long as the terms of order 2.
        let lobes = Eigen::map(&odfs, LogOdf::quadratic_part, |eigen| {
            along(eigen.vectors.x_axis).scaled(eigen.values.length())
        });
        let tissue = with_blurred(network_inputs.coarse_mixtures(), 3.0);
        Self {
            network_inputs,
            structure: shared_features.structure(),
            odfs: with_blurred(odfs, 3.0),
            lobes: with_blurred(lobes, 4.0),
            tissue,
        }
    }

    /// The coarse voxels with any brain in them. Of those next to it, a decoder has learned nothing.
    pub fn brain(&self) -> Arc<MaskIndex> {
        MaskIndex::new(&self.tissue[0].map(|mixture| mixture.fibres > 0.0).to_volume(false))
    }

    /// `index` is on the coarse grid.
    pub fn at(&self, index: usize) -> Option<Features> {
        let slot = self.network_inputs.mask_index.slot(index)?;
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
        Some(Features { bases, tissue: self.tissue.each_ref().map(|field| field.values[slot]) })
    }
}
