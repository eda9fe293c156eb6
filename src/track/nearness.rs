//! How near a bundle comes to a lesion.

use std::collections::BTreeMap;

use glam::Vec3;

use super::voxel_from_world;
use crate::volume::Volume;

/// Points are grouped in cubes of this side, so that most pairs need no look.
const CELL_MM: f32 = 8.0;

/// Where a bundle comes nearest to a lesion.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Approach {
    /// Zero if it enters the lesion.
    pub distance_mm: f32,
    /// On the bundle: its nearest point, or the middle of its way through the lesion.
    pub point: Vec3,
}

/// A lesion, ready to be measured from.
pub(super) struct LesionSurface {
    mask: Volume<bool>,
    /// The centres of its outermost voxels.
    cells: Vec<Cell>,
}

struct Cell {
    centre: Vec3,
    points: Vec<Vec3>,
}

impl LesionSurface {
    /// `None` for an empty mask.
    pub fn of(mask: &Volume<bool>) -> Option<Self> {
        let grid = mask.bounds(1)?;
        let mask = mask.resampled_nearest(grid, false);
        let core = mask.eroded(1);
        let outermost = (0..grid.len()).filter(|&index| mask.data[index] && !core.data[index]);
        let cells = cells_of(outermost.map(|index| grid.world(grid.point(index)).as_vec3()));
        Some(Self { mask, cells })
    }

    /// `None` for no points.
    pub fn approach(&self, points: &[Vec3]) -> Option<Approach> {
        self.entry(points).or_else(|| self.nearest(points))
    }

    fn entry(&self, points: &[Vec3]) -> Option<Approach> {
        let voxel_from_world = voxel_from_world(&self.mask.grid);
        let is_inside = |point: &Vec3| self.mask.nearest(voxel_from_world.transform_point3(*point)) == Some(true);
        let inside: Vec<Vec3> = points.iter().copied().filter(is_inside).collect();
        let middle = inside.iter().sum::<Vec3>() / inside.len() as f32;
        let point = inside.into_iter().min_by(|a, b| a.distance(middle).total_cmp(&b.distance(middle)))?;
        Some(Approach { distance_mm: 0.0, point })
    }

    fn nearest(&self, points: &[Vec3]) -> Option<Approach> {
        let own = cells_of(points.iter().copied());
        let pairs = own.iter().flat_map(|cell| self.cells.iter().map(move |other| (cell, other)));
        let mut pairs: Vec<_> = pairs.map(|(cell, other)| (cell.least_distance_mm(other), cell, other)).collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut best = Approach { distance_mm: f32::INFINITY, point: *points.first()? };
        for (least_mm, cell, other) in pairs {
            if least_mm >= best.distance_mm {
                break;
            }
            for &point in &cell.points {
                let squared = other.points.iter().map(|edge| edge.distance_squared(point)).fold(f32::MAX, f32::min);
                if squared.sqrt() < best.distance_mm {
                    best = Approach { distance_mm: squared.sqrt(), point };
                }
            }
        }
        // The lesion reaches to the faces of its voxels.
        let half_voxel_mm = 0.5 * self.mask.grid.spacing_mm().min_element() as f32;
        Some(Approach { distance_mm: (best.distance_mm - half_voxel_mm).max(0.0), ..best })
    }
}

impl Cell {
    /// Between the two cubes.
    fn least_distance_mm(&self, other: &Self) -> f32 {
        ((self.centre - other.centre).abs() - CELL_MM).max(Vec3::ZERO).length()
    }
}

fn cells_of(points: impl Iterator<Item = Vec3>) -> Vec<Cell> {
    let mut cells = BTreeMap::new();
    for point in points {
        let place = (point / CELL_MM).round();
        let empty = || Cell { centre: place * CELL_MM, points: Vec::new() };
        cells.entry(place.as_ivec3().to_array()).or_insert_with(empty).points.push(point);
    }
    cells.into_values().collect()
}

#[cfg(test)]
mod tests {
    use glam::DAffine3;

    use super::*;
    use crate::testing::voxel_axes;
    use crate::volume::Grid;

    #[test]
    fn a_line_passes_a_ball_at_their_distance_on_any_grid() {
        let line = |x: f32| Vec::from_iter((-30..70).map(|z| Vec3::new(x, 0.0, z as f32)));
        for axes in voxel_axes() {
            let grid = Grid::centred([41; 3], 1.0).moved(DAffine3::from_mat3(axes));
            let ball = Volume::from_fn(grid, |_, voxel| grid.world(voxel).length() < 12.0);
            let surface = LesionSurface::of(&ball).unwrap();
            for gap_mm in [2.0, 9.0, 60.0] {
                let approach = surface.approach(&line(12.0 + gap_mm)).unwrap();
                assert!((approach.distance_mm - gap_mm).abs() < 0.6, "{approach:?}");
                assert!(approach.point.z.abs() <= 5.0, "{approach:?}");
            }
            let through = surface.approach(&line(5.0)).unwrap();
            assert_eq!(through.distance_mm, 0.0);
            assert!(through.point.z.abs() <= 1.0);
            assert_eq!(surface.approach(&[]), None);
            assert!(LesionSurface::of(&ball.map(|_| false)).is_none());
        }
    }
}
