//! The tissue map as anatomically constrained tractography wants it (Smith 2012).

use super::atlas::{Atlas, Structure};
use super::parcellation::lookup;
use crate::diffusion::{DiffusionMaps, TemplateWarp, TissueFractions};
use crate::error::Result;
use crate::tissue::ABNORMAL;
use crate::volume::MaskedVolume;

/// Cortical grey matter, subcortical grey matter, white matter, fluid and pathological tissue, which sum to 1. `None`
/// for maps with no tissue. `warp` is what lies between them and the template.
pub fn five_tissues(maps: &DiffusionMaps, warp: &TemplateWarp) -> Result<Option<MaskedVolume<[f32; 5]>>> {
    /// In the atlas's voxels, which are millimetres. The warp may miss a nucleus's border by this much.
    const RIM: usize = 2;
    let Some(tissue) = &maps.tissue else { return Ok(None) };
    let atlas = Atlas::builtin()?;
    let structures = atlas.nodes.map(|node| atlas.region(node).map(|region| region.structure));
    let is_deep =
        |structure| matches!(structure, Some(Structure::Nucleus | Structure::Brainstem | Structure::Ventricle));
    let near_deep = structures.map(is_deep).dilated(RIM);
    let in_atlas = warp.template_from_subject.voxel_map(tissue.grid(), &structures.grid);
    let abnormality_at = lookup(maps.abnormality.as_deref(), tissue.grid());
    Ok(Some(tissue.map_with_voxel(|shares, voxel| {
        let TissueFractions { fluid, grey, white } = shares.rounded();
        if abnormality_at(voxel).is_some_and(|value| value >= ABNORMAL) {
            return [0.0, 0.0, 0.0, fluid, grey + white];
        }
        let index = in_atlas(voxel).and_then(|point| structures.grid.nearest_index(point));
        match index.map(|index| (structures.data[index], near_deep.data[index])) {
            // The thalamus and the pallidum are nearly as bright as white matter.
            Some((Some(Structure::Nucleus), _)) => [0.0, grey + white, 0.0, fluid, 0.0],
            Some((structure, true)) if structure != Some(Structure::Other) => [0.0, grey, white, fluid, 0.0],
            _ => [grey, 0.0, white, fluid, 0.0],
        }
    })))
}
