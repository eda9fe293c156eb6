//! Counting the fibres between regions, as MRtrix3's `tck2connectome` does.

use std::io::{self, Write};

use glam::{Affine3A, IVec3, Mat3, Vec3};

use super::Parcellation;
use crate::volume::Grid;

/// A fibre's end belongs to the nearest region within this distance.
const REACH_MM: f32 = 4.0;

/// Finds the region of a fibre's end, by radial search (Smith 2015).
pub(super) struct EndAssignment<'a> {
    parcellation: &'a Parcellation,
    voxel_from_world: Affine3A,
    world_from_offset: Mat3,
    /// From the voxel that holds the end, the nearest first. Each has the least distance at which it can lie from it.
    offsets: Vec<(IVec3, f32)>,
}

/// The number of fibres between each pair of regions, in the atlas's order. It is symmetric.
pub struct Connectome {
    regions: usize,
    counts: Vec<u32>,
}

impl<'a> EndAssignment<'a> {
    pub fn new(parcellation: &'a Parcellation) -> Self {
        let grid = parcellation.nodes.grid;
        let world_from_offset = grid.world_from_voxel.matrix3.as_mat3();
        let half_diagonal_mm = 0.5 * grid.spacing_mm().length() as f32;
        let reach = ((REACH_MM + half_diagonal_mm) / grid.spacing_mm().as_vec3()).ceil();
        let around = Grid { dims: (2.0 * reach + 1.0).to_array().map(|side| side as usize), ..grid };
        let mut offsets: Vec<(IVec3, f32)> = (0..around.len())
            .map(|index| around.point(index) - reach)
            .map(|offset| (offset.as_ivec3(), (world_from_offset * offset).length() - half_diagonal_mm))
            .collect();
        offsets.sort_by(|a, b| a.1.total_cmp(&b.1));
        Self { parcellation, voxel_from_world: grid.voxel_from(&Grid::WORLD), world_from_offset, offsets }
    }

    /// The region's place in the atlas.
    pub fn region_of(&self, end: Vec3) -> Option<usize> {
        let nodes = &self.parcellation.nodes;
        let point = self.voxel_from_world.transform_point3(end);
        let own = point.round().as_ivec3();
        let mut nearest = 0;
        let mut nearest_mm = REACH_MM;
        for &(offset, least_mm) in &self.offsets {
            if least_mm >= nearest_mm {
                break;
            }
            let voxel = own.saturating_add(offset);
            let node = nodes.grid.checked_index(voxel.to_array().map(|i| i as isize)).map_or(0, |i| nodes.data[i]);
            if node == 0 {
                continue;
            }
            let distance_mm = (self.world_from_offset * (voxel.as_vec3() - point)).length();
            if distance_mm < nearest_mm {
                nearest = node;
                nearest_mm = distance_mm;
            }
        }
        usize::from(nearest).checked_sub(1)
    }
}

impl Connectome {
    /// From the regions of each fibre's two ends. One that lacks either is not counted.
    pub fn new(regions: usize, fibres: impl Iterator<Item = [Option<usize>; 2]>) -> Self {
        let mut counts = vec![0; regions * regions];
        for (first, second) in fibres.filter_map(|[first, second]| first.zip(second)) {
            counts[first * regions + second] += 1;
            if first != second {
                counts[second * regions + first] += 1;
            }
        }
        Self { regions, counts }
    }

    /// The fibres that join a region to any.
    pub fn strength(&self, region: usize) -> u32 {
        self.counts[region * self.regions..][..self.regions].iter().sum()
    }

    /// One for each region.
    pub fn rows(&self) -> impl Iterator<Item = &[u32]> {
        self.counts.chunks(self.regions)
    }

    /// Comma-separated, under one line of comment.
    pub fn write(&self, comment: &str, output: &mut impl Write) -> io::Result<()> {
        writeln!(output, "# {comment}")?;
        for row in self.rows() {
            writeln!(output, "{}", row.iter().map(u32::to_string).collect::<Vec<_>>().join(","))?;
        }
        Ok(())
    }
}
