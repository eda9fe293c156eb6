//! Axis codes, by which the user states the orientation of a file that records none.

use glam::{DAffine3, DMat3, DVec3, Vec3};

use super::header::Header;
use crate::error::{Result, fail};
use crate::volume::Grid;
use crate::warning::Remedy;

/// The letters of each world axis's negative and positive end.
const LETTERS: [[char; 2]; 3] = [['L', 'R'], ['P', 'A'], ['I', 'S']];

/// Where each voxel axis runs to, as nibabel and MRtrix3 name it: in `LAS` the first runs to the patient's left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AxisCodes([char; 3]);

impl AxisCodes {
    /// The program's own world axes.
    pub const RAS: Self = Self(['R', 'A', 'S']);
    /// DICOM's and ITK's.
    pub const LPS: Self = Self(['L', 'P', 'S']);

    /// The nearest to a grid's axes.
    pub fn of(grid: &Grid) -> Self {
        let canonical_from_voxel = grid.canonical().voxel_from(grid).matrix3;
        Self([0, 1, 2].map(|axis| {
            let column = canonical_from_voxel.col(axis);
            let world_axis = column.abs().max_position();
            LETTERS[world_axis][usize::from(column[world_axis] > 0.0)]
        }))
    }

    /// The axes as columns, in world axes.
    pub(super) fn directions(self) -> DMat3 {
        let [x, y, z] = self
            .0
            .map(|letter| DVec3::from(LETTERS.map(|[low, high]| f64::from(letter == high) - f64::from(letter == low))));
        DMat3::from_cols(x, y, z)
    }
}

impl std::str::FromStr for AxisCodes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let letters: Vec<char> = text.to_ascii_uppercase().chars().collect();
        let codes = letters.try_into().ok().map(Self).filter(|codes| codes.directions().determinant() != 0.0);
        codes.ok_or("must be three letters such as RAS or LAS: one of R and L, one of A and P, and one of S and I")
    }
}

impl std::fmt::Display for AxisCodes {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&String::from_iter(self.0))
    }
}

impl Header {
    /// Lays a grid of unknown orientation along `codes`, around the origin. A recorded one is never overruled, since
    /// that would mirror a brain unseen.
    pub(super) fn orient(&mut self, codes: AxisCodes) -> Result<()> {
        if self.is_oriented {
            let own = AxisCodes::of(&self.grid);
            if own != codes {
                fail!(Remedy::LeaveOutAxes => "it records its own orientation, which is {own} and not {codes}");
            }
            return Ok(());
        }
        let axes = codes.directions() * DMat3::from_diagonal(self.grid.spacing_mm());
        let middle = DVec3::from(self.grid.dims.map(|side| (side - 1) as f64 / 2.0));
        let turn = codes.directions().as_mat3() * self.grid.directions().transpose();
        for row in &mut self.gradients {
            *row = (turn * Vec3::from_slice(row)).extend(row[3]).to_array();
        }
        self.grid.world_from_voxel = DAffine3::from_mat3_translation(axes, -axes * middle);
        self.is_oriented = true;
        // Its tag spoke of other world axes, so the axes of any directions must be found from their values.
        self.layout = None;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stated_codes_say_where_each_axis_runs() {
        let mut header = Header { is_oriented: false, ..Header::volume(Grid::centred([3, 5, 7], 2.0), "") };
        header.orient("psl".parse().unwrap()).unwrap();
        assert_eq!(header.grid.world(Vec3::new(2.0, 4.0, 6.0)), DVec3::new(-6.0, -2.0, 4.0));
        assert_eq!(AxisCodes::of(&header.grid).to_string(), "PSL");
        assert!(header.orient("PSL".parse().unwrap()).is_ok());
        assert!(header.orient(AxisCodes::RAS).unwrap_err().to_string().contains("PSL and not RAS"));
        for wrong in ["", "RA", "RLS", "RAX", "RASS"] {
            assert!(wrong.parse::<AxisCodes>().is_err(), "{wrong}");
        }
    }
}
