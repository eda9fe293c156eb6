//! How other tools lay out tensors, vectors and spherical harmonics.

use glam::{Mat3, Vec3};
use serde::{Deserialize, Serialize};

use crate::diffusion::{Density, Tensor, sh};
use crate::volume::Grid;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Convention {
    #[default]
    Mrtrix,
    Fsl,
    Dipy,
    Ants,
    /// As dipy, but with ODFs in its corrected basis (legacy=False)
    Descoteaux07,
}

impl Convention {
    pub const ALL: [Self; 5] = [Self::Mrtrix, Self::Fsl, Self::Dipy, Self::Ants, Self::Descoteaux07];

    pub fn name(self) -> &'static str {
        match self {
            Self::Mrtrix => "mrtrix",
            Self::Fsl => "fsl",
            Self::Dipy => "dipy",
            Self::Ants => "ants",
            Self::Descoteaux07 => "descoteaux07",
        }
    }

    /// The convention that a header written by dtisynth names.
    pub(super) fn named_in(description: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|convention| description.contains(&convention.header_tag()))
    }

    pub(super) fn header_tag(self) -> String {
        format!("convention={}", self.name())
    }

    /// For each stored component, its place in [`Tensor`].
    pub(super) fn component_order(self) -> [usize; 6] {
        match self {
            Self::Mrtrix => [0, 1, 2, 3, 4, 5],
            Self::Fsl => [0, 3, 4, 1, 5, 2],
            Self::Dipy | Self::Descoteaux07 | Self::Ants => [0, 3, 1, 4, 5, 2],
        }
    }

    /// Turns the axes in which this convention gives directions into world axes.
    pub(super) fn world_from_stored(self, grid: &Grid) -> Mat3 {
        let directions = grid.directions();
        match self {
            Self::Mrtrix => Mat3::IDENTITY,
            // FSL works in a left-handed voxel space, whatever the file's own handedness.
            Self::Fsl | Self::Dipy | Self::Descoteaux07 if directions.determinant() > 0.0 => {
                directions * Mat3::from_diagonal(Vec3::new(-1.0, 1.0, 1.0))
            }
            _ => directions,
        }
    }

    /// FSL and ANTs have no basis of their own, so their ODFs are stored as MRtrix3's.
    pub(super) fn for_harmonics(self) -> Self {
        if matches!(self, Self::Fsl | Self::Ants) { Self::Mrtrix } else { self }
    }

    pub(super) fn basis_name(self) -> &'static str {
        match self {
            Self::Dipy => "DIPY's legacy descoteaux07",
            Self::Descoteaux07 => "DIPY's descoteaux07",
            _ => "MRtrix3's",
        }
    }

    /// Whether tensors lie along a fifth axis, marked as symmetric matrices.
    pub(super) fn marks_matrices(self) -> bool {
        !matches!(self, Self::Mrtrix | Self::Fsl)
    }

    /// Turns this convention's series into the legacy basis, or back: they differ in the sign of odd negative phases.
    fn with_legacy_signs(self, mut series: [f32; 45]) -> [f32; 45] {
        if self == Self::Descoteaux07 {
            let odd = series.iter_mut().zip(sh::terms()).filter(|(_, (_, m))| *m < 0 && m % 2 != 0);
            odd.for_each(|(coefficient, _)| *coefficient = -*coefficient);
        }
        series
    }

    pub(super) fn tensor_reader(self, grid: &Grid) -> impl Fn(&[f32; 6]) -> Tensor + Sync + Send + use<> {
        let (order, rotation) = (self.component_order(), self.world_from_stored(grid));
        move |stored| {
            let mut tensor = Tensor([0.0; 6]);
            order.iter().zip(stored).for_each(|(&place, &value)| tensor.0[place] = value);
            if self == Self::Mrtrix { tensor } else { tensor.rotated(rotation) }
        }
    }

    pub(super) fn tensor_writer(self, grid: &Grid) -> impl Fn(&Tensor) -> [f32; 6] + Sync + Send + use<> {
        let (order, rotation) = (self.component_order(), self.world_from_stored(grid).transpose());
        move |tensor| {
            let turned = if self == Self::Mrtrix { *tensor } else { tensor.rotated(rotation) };
            order.map(|place| turned.0[place])
        }
    }

    pub(super) fn harmonics_reader(self, grid: &Grid) -> impl Fn(&[f32; 45]) -> Density + Sync + Send + use<> {
        let change = self.for_harmonics().basis_change(grid, |rotation, series| {
            Density(swap_phases(self.with_legacy_signs(series))).rotated(rotation).0
        });
        move |stored| Density(change.apply(stored))
    }

    pub(super) fn harmonics_writer(self, grid: &Grid) -> impl Fn(&Density) -> [f32; 45] + Sync + Send + use<> {
        let change = self.for_harmonics().basis_change(grid, |rotation, series| {
            self.with_legacy_signs(swap_phases(Density(series).rotated(rotation.transpose()).0))
        });
        move |density| change.apply(&density.0)
    }

    /// Tabulates a linear change of series once, since rotating each voxel's series afresh is slow.
    fn basis_change(self, grid: &Grid, change: impl Fn(Mat3, [f32; 45]) -> [f32; 45]) -> BasisChange {
        let rotation = self.world_from_stored(grid);
        let unit = |term: usize| std::array::from_fn(|i| f32::from(i == term));
        BasisChange((self != Self::Mrtrix).then(|| (0..45).map(|term| change(rotation, unit(term))).collect()))
    }
}

/// The columns of a matrix; `None` for no change.
struct BasisChange(Option<Vec<[f32; 45]>>);

impl BasisChange {
    fn apply(&self, series: &[f32; 45]) -> [f32; 45] {
        let Some(columns) = &self.0 else { return *series };
        let mut changed = [0.0; 45];
        for (coefficient, column) in series.iter().zip(columns) {
            changed.iter_mut().zip(column).for_each(|(sum, value)| *sum += coefficient * value);
        }
        changed
    }
}

/// DIPY's default basis (legacy descoteaux07) has sine and cosine the other way round from MRtrix3's.
fn swap_phases(series: [f32; 45]) -> [f32; 45] {
    let mut swapped = series;
    for (index, (_, m)) in sh::terms().enumerate() {
        swapped[index] = series[index.wrapping_add_signed(-2 * m)];
    }
    swapped
}
