//! What is reported of each region.

use super::parcellation::lookup;
use super::{Disconnection, Parcellation};
use crate::diffusion::{DiffusionMaps, Manifold, Tensor};
use crate::formats::tsv::{Table, number_cell, origin_cell, text_cell};
use crate::tissue::ABNORMAL;

const COLUMNS: [&str; 9] =
    ["region", "name", "data", "volume_ml", "mean_fa", "mean_md", "lesion_ml", "lesion_share", "cut_share"];

#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: usize,
}

#[derive(Clone, Copy, Default)]
struct Totals {
    voxels: usize,
    in_lesion: usize,
    fa: Mean,
    md: Mean,
}

impl Mean {
    fn add(&mut self, value: Option<f32>) {
        if let Some(value) = value.filter(|value| value.is_finite()) {
            self.sum += f64::from(value);
            self.count += 1;
        }
    }

    fn value(self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// A row for every region of the atlas, also those of which nothing is in view. `disconnection` is by the same atlas.
pub fn region_table(parcellation: &Parcellation, maps: &DiffusionMaps, disconnection: Option<&Disconnection>) -> Table {
    let grid = &parcellation.nodes.grid;
    let regions = &parcellation.atlas.regions;
    let fa = maps.tensors.as_ref().map(|tensors| tensors.map(Tensor::anisotropy));
    let md = maps.tensors.as_ref().map(|tensors| tensors.map(Tensor::md));
    let fa_at = lookup(fa.as_ref().or(maps.fa.as_deref()), grid);
    let md_at = lookup(md.as_ref().or(maps.md.as_deref()), grid);
    let abnormality_at = lookup(maps.abnormality.as_deref(), grid);
    let mut totals = vec![Totals::default(); regions.len()];
    for (index, &node) in parcellation.nodes.data.iter().enumerate().filter(|(_, node)| **node > 0) {
        let voxel = grid.point(index);
        let totals = &mut totals[usize::from(node) - 1];
        totals.voxels += 1;
        totals.in_lesion += usize::from(abnormality_at(voxel).is_some_and(|value| value >= ABNORMAL));
        totals.fa.add(fa_at(voxel));
        totals.md.add(md_at(voxel));
    }

    let millilitres = |voxels: f64| voxels * grid.voxel_volume_mm3() / 1000.0;
    let mut table = Table::new(&COLUMNS);
    for (index, (region, totals)) in regions.iter().zip(totals).enumerate() {
        let in_lesion = maps.abnormality.is_some().then_some(totals.in_lesion as f64);
        table.rows.push(vec![
            region.number.to_string(),
            text_cell(&region.name),
            origin_cell(maps.origin),
            number_cell(Some(millilitres(totals.voxels as f64)), 3),
            number_cell(totals.fa.value(), 4),
            number_cell(totals.md.value(), 7),
            number_cell(in_lesion.map(millilitres), 3),
            number_cell(in_lesion.map(|voxels| voxels / totals.voxels as f64), 4),
            number_cell(disconnection.and_then(|disconnection| disconnection.cut_share_of_region(index)), 4),
        ]);
    }
    table
}
