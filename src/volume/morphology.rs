//! Operations on masks.

use rayon::prelude::*;

use super::{Grid, Volume};

impl Volume<bool> {
    /// How many voxels are true.
    pub fn count(&self) -> usize {
        self.data.iter().map(|&inside| usize::from(inside)).sum()
    }

    /// 1 inside and 0 outside.
    pub fn as_weights(&self) -> Volume<f32> {
        self.map(f32::from)
    }

    /// The voxels of another grid that lie mostly inside this mask.
    pub fn resampled_mask(&self, grid: Grid) -> Self {
        if self.grid.shares_lattice_with(&grid) {
            return self.resampled_nearest(grid, false);
        }
        self.as_weights().resampled(grid).map(|share| share > 0.5)
    }

    /// Grows by one voxel across faces, `steps` times.
    pub fn dilated(&self, steps: usize) -> Self {
        self.spread(true, steps)
    }

    /// Shrinks by one voxel across faces, `steps` times; not from the edge of the grid, which may cut the object.
    pub fn eroded(&self, steps: usize) -> Self {
        self.spread(false, steps)
    }

    fn spread(&self, value: bool, steps: usize) -> Self {
        let [nx, ny, nz] = self.grid.dims;
        let join = |values: &mut [bool], others: &[bool]| {
            for (own, &other) in values.iter_mut().zip(others) {
                *own = if value { *own | other } else { *own & other };
            }
        };
        (0..steps).fold(self.clone(), |mask, _| {
            let mut spread = mask.clone();
            spread.data.par_chunks_mut(nx * ny).enumerate().for_each(|(z, values)| {
                let plane = |z: usize| &mask.data[z * nx * ny..][..nx * ny];
                join(values, plane(z.saturating_sub(1)));
                join(values, plane((z + 1).min(nz - 1)));
                join(&mut values[nx..], plane(z));
                join(values, &plane(z)[nx..]);
                for (values, row) in values.chunks_mut(nx).zip(plane(z).chunks(nx)) {
                    join(&mut values[1..], row);
                    join(values, &row[1..]);
                }
            });
            spread
        })
    }

    /// The distance from each voxel's centre to the nearest one in the mask, up to `reach_mm`.
    pub fn distance_mm(&self, reach_mm: f32) -> Volume<f32> {
        let dims = self.grid.dims;
        let spacing = self.grid.spacing_mm().as_vec3();
        let mut squared = self.map(|inside| if inside { 0.0 } else { reach_mm * reach_mm });
        for (axis, stride) in [1, dims[0], dims[0] * dims[1]].into_iter().enumerate() {
            squared = Volume::from_fn(self.grid, |index, voxel| {
                let at = voxel[axis] as usize;
                let mut least = squared.data[index];
                for step in 1..dims[axis] {
                    let along = (step as f32 * spacing[axis]).powi(2);
                    if along >= least {
                        break;
                    }
                    if step <= at {
                        least = least.min(along + squared.data[index - step * stride]);
                    }
                    if at + step < dims[axis] {
                        least = least.min(along + squared.data[index + step * stride]);
                    }
                }
                least
            });
        }
        squared.map(f32::sqrt)
    }

    /// Dilates by a ball.
    pub fn grown_mm(&self, radius_mm: f32) -> Self {
        self.distance_mm(radius_mm + 0.1).map(|distance| distance <= radius_mm + 0.01)
    }

    /// Erodes by a ball.
    pub fn shrunk_mm(&self, radius_mm: f32) -> Self {
        self.map(|inside| !inside).grown_mm(radius_mm).map(|outside| !outside)
    }

    /// The largest face-connected part.
    pub fn largest_component(&self) -> Self {
        let largest = self.components().into_iter().max_by_key(Vec::len);
        let mut component = Self::filled(self.grid, false);
        largest.into_iter().flatten().for_each(|index| component.data[index] = true);
        component
    }

    /// The voxels of each face-connected part.
    pub fn components(&self) -> Vec<Vec<usize>> {
        let mut unvisited = self.data.clone();
        let parts = (0..self.data.len()).map(|seed| self.component_at(seed, &mut unvisited));
        parts.filter(|members| !members.is_empty()).collect()
    }

    /// Takes from `unvisited` the voxels that are face-connected to `seed`.
    fn component_at(&self, seed: usize, unvisited: &mut [bool]) -> Vec<usize> {
        let [nx, ny, _] = self.grid.dims;
        let mut members = Vec::from_iter(std::mem::take(&mut unvisited[seed]).then_some(seed));
        let mut next = 0;
        while let Some(&index) = members.get(next) {
            next += 1;
            let voxel = self.grid.voxel(index);
            for (axis, stride) in [1, nx, nx * ny].into_iter().enumerate() {
                if voxel[axis] > 0 && std::mem::take(&mut unvisited[index - stride]) {
                    members.push(index - stride);
                }
                if voxel[axis] + 1 < self.grid.dims[axis] && std::mem::take(&mut unvisited[index + stride]) {
                    members.push(index + stride);
                }
            }
        }
        members
    }

    /// Fills what is enclosed within each axial slice, which includes cavities that open downwards.
    pub fn without_holes_in_slices(&self) -> Self {
        let axis = self.grid.directions().row(2).abs().max_position();
        let mut filled = self.clone();
        for slice in 0..self.grid.dims[axis] {
            // A border of background joins up all that is outside.
            let mut start = [-1; 3];
            let mut dims = self.grid.dims.map(|side| side + 2);
            start[axis] = slice as isize;
            dims[axis] = 1;
            let window = self.grid.window(start, dims);
            let index_of =
                |at: usize| self.grid.checked_index([0, 1, 2].map(|a| window.voxel(at)[a] as isize + start[a]));
            let background = Self {
                grid: window,
                data: (0..window.len()).map(|at| index_of(at).is_none_or(|index| !self.data[index])).collect(),
            };
            let outside = background.component_at(0, &mut background.data.clone());
            let mut enclosed = background.data;
            for at in outside {
                enclosed[at] = false;
            }
            (0..window.len())
                .filter(|&at| enclosed[at])
                .filter_map(index_of)
                .for_each(|index| filled.data[index] = true);
        }
        filled
    }

    /// The box of the grid that holds the mask and `margin` voxels more; `None` for an empty mask.
    pub fn bounds(&self, margin: usize) -> Option<Grid> {
        let [nx, ny, _] = self.grid.dims;
        let mut low = [usize::MAX; 3];
        let mut high = [0; 3];
        for (row, values) in self.data.chunks(nx).enumerate() {
            for x in [values.iter().position(|&v| v), values.iter().rposition(|&v| v)].into_iter().flatten() {
                for (axis, at) in [x, row % ny, row / ny].into_iter().enumerate() {
                    low[axis] = low[axis].min(at);
                    high[axis] = high[axis].max(at);
                }
            }
        }
        (low[0] != usize::MAX).then(|| {
            let dims = [0, 1, 2].map(|a| high[a] - low[a] + 1 + 2 * margin);
            self.grid.window(low.map(|i| i as isize - margin as isize), dims)
        })
    }
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;

    fn shell(inner: f32, outer: f32) -> Volume<bool> {
        Volume::from_fn(Grid::centred([21; 3], 1.0), |_, v| (inner..=outer).contains(&v.distance(Vec3::splat(10.0))))
    }

    #[test]
    fn holes_are_filled_and_specks_dropped() {
        let mut mask = shell(3.0, 6.0);
        mask.data[0] = true;
        assert_eq!(mask.largest_component().without_holes_in_slices(), shell(0.0, 6.0));
    }

    #[test]
    fn distances_are_euclidean_up_to_their_reach() {
        let distances = shell(0.0, 0.0).distance_mm(8.0);
        for (index, distance) in distances.data.iter().enumerate() {
            assert!((distance - distances.grid.point(index).distance(Vec3::splat(10.0)).min(8.0)).abs() < 1e-5);
        }
        assert_eq!(shell(0.0, 0.0).grown_mm(5.0), shell(0.0, 5.0));
        assert_eq!(shell(0.0, 5.0).shrunk_mm(5.0), shell(0.0, 0.0));
    }

    #[test]
    fn erosion_undoes_dilation_of_a_point() {
        let point = shell(0.0, 0.0);
        assert_eq!(point.dilated(2).count(), 25);
        assert_eq!(point.dilated(2).eroded(2), point);
        assert!(point.bounds(1).unwrap().matches(&Grid::centred([3; 3], 1.0)));
    }
}
