//! What a set's atlases say of a point, and how its measures run along a bundle.

use glam::{DAffine3, DVec3};

use super::DataSet;
use crate::regions::{Atlas, Parcellation};
use crate::render::{Data, Layer};
use crate::track::{Bundle, Profile, Profiler};
use crate::volume::Grid;

impl DataSet {
    /// The name of CerebrA's region at a point, in world millimetres.
    pub fn region_at(&self, point: DVec3) -> Option<String> {
        let warp = self.placement.as_ref()?.map.warp();
        let grid = Grid::WORLD.moved(DAffine3::from_translation(point));
        let parcellation = Parcellation::new(Atlas::builtin().ok()?, self.maps.as_ref()?, warp, grid);
        Some(parcellation.region_at(point)?.name.replace('_', " "))
    }

    /// Of the bundles on show that have streamlines, the likeliest at a point, or else the first.
    pub fn bundle_to_profile(&self, point: DVec3) -> Option<(Bundle, &Layer)> {
        let traced = self.traced.iter().map(|traced| &traced.row).filter(|row| row.streamlines > 0);
        let shown: Vec<(Bundle, &Layer)> = traced
            .filter_map(|row| Some((row.bundle, self.bundle_layer(row.bundle).filter(|layer| layer.look.visible)?)))
            .collect();
        let expected = if shown.len() > 1 { self.bundles_at(point) } else { Vec::new() };
        shown
            .into_iter()
            .min_by_key(|(bundle, _)| expected.iter().position(|other| other == bundle).unwrap_or(usize::MAX))
    }

    /// Along the streamlines of a bundle's layer. It needs tensors.
    pub fn profile(&self, bundle: Bundle, layer: &Layer) -> Option<Profile> {
        let Data::Tracts(streamlines) = &layer.data else { return None };
        let profile = Profiler::new(self.tensors()?).ok()?.profile(&self.placement.as_ref()?.map, bundle, streamlines);
        Some(profile).filter(|profile| !profile.nodes.is_empty())
    }
}
