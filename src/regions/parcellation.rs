//! An atlas, laid over one brain.

use std::sync::Arc;

use glam::{DVec3, Vec3};

use super::atlas::{Atlas, Region, Structure};
use crate::diffusion::{DiffusionMaps, TemplateWarp};
use crate::tissue::ABNORMAL;
use crate::volume::{Grid, MaskedVolume, Volume};

/// The region of each voxel of a brain.
pub struct Parcellation {
    pub atlas: Arc<Atlas>,
    /// As [`Atlas::nodes`].
    pub(super) nodes: Volume<u16>,
}

impl Parcellation {
    /// On any grid in the maps' space. `warp` is what lies between them and the template.
    pub fn new(atlas: Arc<Atlas>, maps: &DiffusionMaps, warp: &TemplateWarp, grid: Grid) -> Self {
        let brain = maps.tissue.as_ref().map_or(&maps.mask_index, |tissue| &tissue.mask_index);
        let brain_from_voxel = brain.grid.voxel_from(&grid);
        let in_atlas = warp.template_from_subject.voxel_map(&grid, &atlas.nodes.grid);
        let tissue_at = lookup(maps.tissue.as_deref(), &grid);
        let abnormality_at = lookup(maps.abnormality.as_deref(), &grid);
        let node_at = |voxel| {
            let is_abnormal = abnormality_at(voxel).is_some_and(|value| value >= ABNORMAL);
            let slot = brain.grid.nearest_index(brain_from_voxel.transform_point3(voxel)).and_then(|i| brain.slot(i));
            // A fit may have no data in a lesion, which still has to count.
            if slot.is_none() && !is_abnormal {
                return None;
            }
            let node = atlas.nodes.nearest(in_atlas(voxel)?)?;
            // The warp is too stiff to follow each sulcus and the wall of each ventricle, and the tissue map shows them.
            let is_fluid = tissue_at(voxel).filter(|_| !is_abnormal).map(|tissue| tissue.fluid > 0.5);
            let fits = match atlas.region(node)?.structure {
                Structure::Unknown => true,
                structure => is_fluid.is_none_or(|is_fluid| is_fluid == (structure == Structure::Ventricle)),
            };
            fits.then_some(node)
        };
        let nodes = Volume::from_fn(grid, |_, voxel| node_at(voxel).unwrap_or(0));
        drop(in_atlas);
        Self { atlas, nodes }
    }

    /// The atlas's own number of each voxel that has a region.
    pub fn labels(&self) -> MaskedVolume<u32> {
        MaskedVolume::from_options(&self.nodes.map(|node| Some(self.atlas.region(node)?.number)))
    }

    /// The region that holds a point, in world millimetres.
    pub fn region_at(&self, point: DVec3) -> Option<&Region> {
        self.atlas.region(self.nodes.nearest(self.nodes.grid.voxel_at(point))?)
    }
}

/// The nearest value of a map, if there is one, for voxels of another grid.
pub(super) fn lookup<'a, T: Copy + Send + Sync>(
    map: Option<&'a MaskedVolume<T>>,
    grid: &Grid,
) -> impl Fn(Vec3) -> Option<T> + Sync + use<'a, T> {
    let map = map.map(|map| (map, map.grid().voxel_from(grid)));
    move |voxel| map.and_then(|(map, from_voxel)| map.nearest(from_voxel.transform_point3(voxel)).copied())
}
