//! The surfaces of a brain and of a lesion, by surface nets (Gibson 1998).

use glam::{DAffine3, DMat3, DVec3, Vec3};

use super::data::Measure;
use super::{Data, Layer};
use crate::tissue::ABNORMAL;
use crate::volume::{Grid, Volume, enclose};

/// In world space. Triangles run anticlockwise from outside.
#[derive(Default)]
pub struct Mesh {
    /// A position and its outward normal.
    pub vertices: Vec<[Vec3; 2]>,
    pub triangles: Vec<[u32; 3]>,
}

impl Mesh {
    /// The edge of the grey matter where the tissue is known, and of the data otherwise.
    pub fn of_brain(layer: &Layer) -> Self {
        /// Fine enough for the main folds, and few enough triangles for a software adapter.
        const SPACING_MM: f64 = 2.0;
        /// Well above a half, which would close the sulci.
        const TISSUE_SHARE: f32 = 0.7;
        let Some(mask_index) = layer.data.mask_index() else { return Self::default() };
        let grid = lattice(layer.hull.bounds(DAffine3::IDENTITY), SPACING_MM);
        let data_from_voxel = mask_index.grid.voxel_from(&grid);
        let image = Volume::from_fn(grid, |_, voxel| {
            let voxel = data_from_voxel.transform_point3(voxel);
            if let Data::Tissue(tissue) = &layer.data {
                let (shares, coverage) = tissue.sample_with_coverage(voxel);
                return coverage * (1.0 - shares.fluid);
            }
            let mut coverage = 0.0;
            mask_index.for_each_neighbour(voxel, |_, weight| coverage += weight);
            coverage
        });
        Self::around(&image.blurred_voxels([0.6; 3]), TISSUE_SHARE)
    }

    /// The surface where the layer turns abnormal, lightly smoothed. It is empty for a blank layer.
    pub fn of_lesion(layer: &Layer) -> Self {
        const SPACING_MM: f64 = 1.5;
        let Some(own_grid) = layer.data.grid().filter(|_| !layer.is_blank) else { return Self::default() };
        let marked = if let Data::Mask(mask) = &layer.data { mask.bounds(1) } else { None };
        let bounds = match marked {
            Some(marked) => enclose(marked.corners().map(|corner| marked.world(corner))),
            None => layer.hull.bounds(DAffine3::IDENTITY),
        };
        let grid = lattice(bounds, SPACING_MM);
        let data_from_voxel = own_grid.voxel_from(&grid);
        let value =
            |_, voxel| layer.data.scalar(Measure::Value, data_from_voxel.transform_point3(voxel)).unwrap_or(0.0);
        Self::around(&Volume::from_fn(grid, value).blurred_voxels([0.7; 3]), ABNORMAL)
    }

    /// Around the voxels that reach `level`, on a grid along the world's axes.
    fn around(image: &Volume<f32>, level: f32) -> Self {
        const NO_VERTEX: u32 = u32::MAX;
        let grid = image.grid;
        let strides = [1, grid.dims[0], grid.dims[0] * grid.dims[1]];
        let mut mesh = Self::default();
        let mut vertex_of_cell = vec![NO_VERTEX; grid.len()];
        for index in 0..grid.len() {
            let cell = grid.voxel(index);
            if (0..3).any(|axis| cell[axis] + 1 == grid.dims[axis]) {
                continue;
            }
            let heights: [f32; 8] = std::array::from_fn(|corner| {
                image.data[index + (0..3).map(|axis| strides[axis] * (corner >> axis & 1)).sum::<usize>()] - level
            });
            let Some(offset) = mean_crossing(&heights) else { continue };
            let point = grid.point(index) + offset;
            let slope = Vec3::AXES.map(|step| image.sample_clamped(point - step) - image.sample_clamped(point + step));
            vertex_of_cell[index] = mesh.vertices.len() as u32;
            mesh.vertices.push([grid.world(point).as_vec3(), Vec3::from(slope).normalize_or(Vec3::Z)]);

            // Each edge that the surface crosses joins the vertices of the four cells around it.
            for axis in 0..3 {
                let u = (axis + 1) % 3;
                let v = (axis + 2) % 3;
                let is_inside = heights[0] >= 0.0;
                if is_inside == (heights[1 << axis] >= 0.0) || cell[u] == 0 || cell[v] == 0 {
                    continue;
                }
                let [a, b, c, d] =
                    [0, strides[u], strides[u] + strides[v], strides[v]].map(|back| vertex_of_cell[index - back]);
                mesh.triangles.extend(if is_inside { [[a, b, c], [a, c, d]] } else { [[a, c, b], [a, d, c]] });
            }
        }
        mesh
    }
}

/// A grid along the world's axes with an empty border around a box, so that surfaces close.
fn lattice([low, high]: [DVec3; 2], spacing_mm: f64) -> Grid {
    const BORDER: f64 = 3.0;
    /// Data of any size get a mesh of bounded size.
    const LONGEST_SIDE: f64 = 200.0;
    let spacing_mm = spacing_mm.max((high - low).max_element() / LONGEST_SIDE);
    let dims = ((high - low) / spacing_mm + 2.0 * BORDER).ceil().to_array().map(|count| count as usize + 1);
    let axes = DMat3::from_diagonal(DVec3::splat(spacing_mm));
    Grid { dims, world_from_voxel: DAffine3::from_mat3_translation(axes, low - BORDER * spacing_mm) }
}

/// The mean of the points at which a cell's edges pass zero. Bit `axis` of a corner's index is its step along that axis.
fn mean_crossing(heights: &[f32; 8]) -> Option<Vec3> {
    if heights.iter().all(|&height| (height >= 0.0) == (heights[0] >= 0.0)) {
        return None;
    }
    let mut sum = Vec3::ZERO;
    let mut count = 0.0;
    for corner in 0..8 {
        for axis in (0..3).filter(|axis| corner >> axis & 1 == 0) {
            let from = heights[corner];
            let to = heights[corner | 1 << axis];
            if (from >= 0.0) != (to >= 0.0) {
                sum += Vec3::from([0, 1, 2].map(|a| (corner >> a & 1) as f32)) + Vec3::AXES[axis] * from / (from - to);
                count += 1.0;
            }
        }
    }
    Some(sum / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ball_gives_a_closed_sphere_that_faces_outwards() {
        let grid = Grid::centred([24; 3], 1.0);
        let mesh = Mesh::around(&Volume::from_fn(grid, |_, voxel| -grid.world(voxel).length() as f32), -8.2);
        assert!(mesh.vertices.iter().all(|[at, normal]| (at.length() - 8.2).abs() < 0.1 && normal.dot(*at) > 8.0));
        let cone = |triangle: &[u32; 3]| {
            let [a, b, c] = triangle.map(|index| mesh.vertices[index as usize][0]);
            a.cross(b).dot(c) / 6.0
        };
        let volume: f32 = mesh.triangles.iter().map(cone).sum();
        assert!((volume / (4.0 / 3.0 * std::f32::consts::PI * 8.2_f32.powi(3)) - 1.0).abs() < 0.03, "{volume}");
    }
}
