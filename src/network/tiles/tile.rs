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

    fn end(self) -> [isize; 3] {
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

    /// Visits the brain's voxels in it, in the order of their slots.
    #[inline]
    pub fn for_each_brain_voxel(self, brain: &MaskIndex, mut visit: impl FnMut(usize, [isize; 3])) {
        let whole = Self::whole(brain);
        let part = self.within(whole);
        let [left, back, bottom] = part.start;
        let [right, front, top] = part.end();
        for z in bottom..top {
            for y in back..front {
                let row = whole.index([0, y, z]);
                for x in left..right {
                    if let Some(slot) = brain.slot(row + x as usize) {
                        visit(slot, [x, y, z]);
                    }
                }
            }
        }
    }

    /// The smallest box around the brain's voxels in it, if there are any.
    pub fn around_brain(self, brain: &MaskIndex) -> Option<Self> {
        let mut low = [isize::MAX; 3];
        let mut high = [isize::MIN; 3];
        self.for_each_brain_voxel(brain, |_, voxel| {
            low = from_fn(|a| low[a].min(voxel[a]));
            high = from_fn(|a| high[a].max(voxel[a] + 1));
        });
        (low[0] < high[0]).then(|| Self::between(low, high))
    }
}
