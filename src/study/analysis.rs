//! From one brain's maps to its tables.

use std::sync::Arc;

use crate::diffusion::{DiffusionMaps, TemplateWarp};
use crate::error::Result;
use crate::formats::tsv::Table;
use crate::model::standard_template;
use crate::progress::Progress;
use crate::regions::{Atlas, Disconnection, Parcellation, region_table};
use crate::track::{Bundle, BundleMap, Method, Profiler, Tractography, bundle_table, profile_table, warp_to_template};

/// Maps, and how they lie in the template.
pub struct Analysis<'a> {
    maps: &'a DiffusionMaps,
    warp: TemplateWarp,
}

/// A brain's regions.
pub struct Regions {
    /// On the maps' grid.
    pub parcellation: Parcellation,
    /// Only if anything is known of lesions.
    pub disconnection: Option<Disconnection>,
    pub table: Table,
}

/// A row for each bundle, and for each node of each.
pub struct BundleTables {
    pub bundles: Table,
    pub profiles: Table,
}

impl<'a> Analysis<'a> {
    /// Maps that have kept no warp are registered.
    pub fn new(maps: &'a DiffusionMaps, progress: &Progress) -> Result<Self> {
        let warp = match &maps.warp {
            Some(kept) => kept.remaining(),
            None => warp_to_template(maps, &standard_template()?, progress)?,
        };
        Ok(Self { maps, warp })
    }

    /// What lies between the maps and the template.
    pub fn warp(&self) -> &TemplateWarp {
        &self.warp
    }

    /// Lays an atlas over the brain, and measures each region.
    pub fn regions(&self, atlas: Arc<Atlas>, progress: &Progress) -> Result<Regions> {
        let Self { maps, warp } = self;
        progress.step("Finding the regions", 0.0)?;
        let parcellation = Parcellation::new(atlas.clone(), maps, warp, maps.mask_index.grid);
        let disconnect = || Disconnection::new(atlas, maps, warp, &progress.part(0.3, 1.0));
        let disconnection = maps.abnormality.is_some().then(disconnect).transpose()?;
        let table = region_table(&parcellation, maps, disconnection.as_ref());
        Ok(Regions { parcellation, disconnection, table })
    }

    /// Traces some bundles, with fewer streamlines than `track` seeks. Without tensors, the profiles have no rows.
    pub fn bundles(&self, bundles: &[Bundle], progress: &Progress) -> Result<BundleTables> {
        /// Enough for means and profiles. Tracing is most of what the tables cost.
        const STREAMLINES: u16 = 800;
        let tractography = Tractography::new(self.maps, None)?.seeking(STREAMLINES);
        let map = BundleMap::of(&self.warp)?;
        let profiler = self.maps.tensors.as_deref().map(Profiler::new).transpose()?;
        let mut rows = Vec::new();
        let mut profiles = Vec::new();
        for (index, &bundle) in bundles.iter().enumerate() {
            let traced = tractography.bundle(&map, bundle, Method::default(), &progress.share(index, bundles.len()))?;
            profiles.extend(profiler.as_ref().map(|profiler| profiler.profile(&map, bundle, &traced.streamlines)));
            rows.push(traced.row);
        }
        let origin = self.maps.origin;
        Ok(BundleTables {
            bundles: Table::parse(&bundle_table(&rows, origin)),
            profiles: profile_table(&profiles, origin),
        })
    }
}
