//! Boxes of voxels.

use std::array::from_fn;
use std::ops::Range;

use crate::volume::MaskIndex;

/// A box of the 1 mm grid, which may reach outside it. Triples are x, y, z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tile {
    pub start: [isize; 3],
    pub dims: [usize; 3],
}

impl Tile {
    /// The brain's whole grid.
    pub fn whole(brain: &MaskIndex) -> Self {
        Self { start: [0; 3], dims: brain.grid.dims }
    }

    /// Empty along any axis on which `end` is not past `start`.
    fn between(start: [isize; 3], end: [isize; 3]) -> Self {
        Self { start, dims: from_fn(|a| (end[a] - start[a]).max(0) as usize) }
    }

    /// Just past its last voxel.
    pub fn end(self) -> [isize; 3] {
        from_fn(|a| self.start[a] + self.dims[a] as isize)
    }

    /// How many it holds.
    pub fn voxels(self) -> usize {
        self.dims.iter().product()
    }

    /// The same box at half the resolution. Its start and sides should be even.
    pub fn halved(self) -> Self {
        Self { start: self.start.map(|i| i / 2), dims: self.dims.map(|n| n / 2) }
    }

    /// With so many more voxels on every side.
    pub fn grown(self, margin: usize) -> Self {
        Self { start: self.start.map(|i| i - margin as isize), dims: self.dims.map(|n| n + 2 * margin) }
    }

    /// Grown until its faces lie on multiples of `step`.
    pub fn aligned(self, step: usize) -> Self {
        let down = |i: isize| i - i.rem_euclid(step as isize);
        Self::between(self.start.map(down), self.end().map(|i| -down(-i)))
    }

    /// What lies in both.
    pub fn within(self, other: Self) -> Self {
        Self::between(from_fn(|a| self.start[a].max(other.start[a])), from_fn(|a| self.end()[a].min(other.end()[a])))
    }

    /// The smallest box that holds both.
    pub fn joined(self, other: Self) -> Self {
        Self::between(from_fn(|a| self.start[a].min(other.start[a])), from_fn(|a| self.end()[a].max(other.end()[a])))
    }

    /// Its rows along x, in memory's order.
    pub fn rows(self) -> impl Iterator<Item = Self> {
        (0..self.dims[1] * self.dims[2]).map(move |number| self.row(number))
    }

    /// One of them.
    pub fn row(self, number: usize) -> Self {
        let [x, y, z] = self.start;
        let start = [x, y + (number % self.dims[1]) as isize, z + (number / self.dims[1]) as isize];
        Self { start, dims: [self.dims[0], 1, 1] }
    }

    /// Of the row with a voxel that it holds.
    pub fn row_number(self, [_, y, z]: [isize; 3]) -> usize {
        (z - self.start[2]) as usize * self.dims[1] + (y - self.start[1]) as usize
    }

    /// Boxes of `dims`, `steps` apart, whose first corners fill this one.
    pub fn lattice(self, steps: [usize; 3], dims: [usize; 3]) -> Vec<Self> {
        let starts = |a: usize| (self.start[a]..self.end()[a]).step_by(steps[a]);
        let plane = |z| starts(1).flat_map(move |y| starts(0).map(move |x| Self { start: [x, y, z], dims }));
        starts(2).flat_map(plane).collect()
    }

    /// The shape of a tensor that holds it.
    pub fn shape(self, channels: usize) -> [usize; 5] {
        [1, self.dims[2], self.dims[1], self.dims[0], channels]
    }

    /// Where it lies in a tensor that holds `outer`.
    pub fn ranges_in(self, outer: Self) -> [Range<usize>; 4] {
        let range = |a: usize| {
            let first = (self.start[a] - outer.start[a]) as usize;
            first..first + self.dims[a]
        };
        [0..1, range(2), range(1), range(0)]
    }

    /// The place in memory of a voxel that it holds.
    pub fn index(self, voxel: [isize; 3]) -> usize {
        let [x, y, z] = from_fn(|a| (voxel[a] - self.start[a]) as usize);
        (z * self.dims[1] + y) * self.dims[0] + x
    }

    /// For a tile of one row: where the voxels that it shares with another lie, among its own values and the other's.
    pub fn overlap(self, other: Self, channels: usize) -> Option<(Range<usize>, Range<usize>)> {
        let shared = self.within(other);
        let among = |tile: Self| {
            let first = tile.index(shared.start);
            first * channels..(first + shared.dims[0]) * channels
        };
        (shared.voxels() > 0).then(|| (among(self), among(other)))
    }

    /// The slots of the brain's voxels in a tile of one row.
    pub fn slots(self, brain: &MaskIndex) -> Range<usize> {
        let whole = Self::whole(brain);
        let row = self.within(whole);
        if row.voxels() == 0 {
            return 0..0;
        }
        let first = whole.index(row.start);
        let slot_from = |end: usize| brain.indices().partition_point(|&index| (index as usize) < end);
        slot_from(first)..slot_from(first + row.dims[0])
    }

    /// Visits the brain's voxels in it, in the order of their slots.
    pub fn for_each_brain_voxel(self, brain: &MaskIndex, mut visit: impl FnMut(usize, [isize; 3])) {
        for slots in self.rows().map(|row| row.slots(brain)) {
            for (slot, (_, voxel)) in slots.clone().zip(brain.voxels(slots)) {
                visit(slot, voxel.to_array().map(|at| at as isize));
            }
        }
    }

    /// The smallest box around the brain's voxels in it, if there are any.
    pub fn around_brain(self, brain: &MaskIndex) -> Option<Self> {
        let voxel = |&index: &u32| Self { start: brain.grid.voxel(index as usize).map(|at| at as isize), dims: [1; 3] };
        let of_row = |row: Self| {
            let indices = &brain.indices()[row.slots(brain)];
            Some(voxel(indices.first()?).joined(voxel(indices.last()?)))
        };
        self.rows().filter_map(of_row).reduce(Self::joined)
    }
}
