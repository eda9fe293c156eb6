//! How other tools lay out tensors, vectors and spherical harmonics.

use glam::{Mat3, Vec3};
use serde::{Deserialize, Serialize};

use crate::diffusion::{Density, Tensor, sh};
use crate::volume::Grid;

/// A tool's order of components, its axes and its basis of harmonics.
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
    /// Every convention, the default first.
    pub const ALL: [Self; 5] = [Self::Mrtrix, Self::Fsl, Self::Dipy, Self::Ants, Self::Descoteaux07];

    /// As the command line spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Mrtrix => "mrtrix",
            Self::Fsl => "fsl",
            Self::Dipy => "dipy",
            Self::Ants => "ants",
            Self::Descoteaux07 => "descoteaux07",
        }
    }

    /// For each stored component, its place in [`Tensor`].
    pub(super) fn component_order(self) -> [usize; 6] {
        match self {
            Self::Mrtrix => [0, 1, 2, 3, 4, 5],
            Self::Fsl => [0, 3, 4, 1, 5, 2],
            Self::Dipy | Self::Descoteaux07 | Self::Ants => [0, 3, 1, 4, 5, 2],
        }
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

    /// From this convention's basis to MRtrix3's, which is the program's own.
    pub(super) fn to_own_basis(self, series: [f32; 45]) -> [f32; 45] {
        if matches!(self, Self::Dipy | Self::Descoteaux07) {
            swap_phases(self.with_legacy_signs(series))
        } else {
            series
        }
    }

    fn to_stored_basis(self, series: [f32; 45]) -> [f32; 45] {
        if matches!(self, Self::Dipy | Self::Descoteaux07) {
            self.with_legacy_signs(swap_phases(series))
        } else {
            series
        }
    }
}

/// The axes in which a file gives directions.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Axes {
    World,
    Voxel,
    /// The voxel axes, with the first reversed if they are right-handed.
    Fsl,
}

impl Axes {
    pub(super) const ALL: [Self; 3] = [Self::World, Self::Voxel, Self::Fsl];

    pub(super) fn world_from_stored(self, grid: &Grid) -> Mat3 {
        let directions = grid.directions();
        match self {
            Self::World => Mat3::IDENTITY,
            Self::Fsl if directions.determinant() > 0.0 => directions * Mat3::from_diagonal(Vec3::new(-1.0, 1.0, 1.0)),
            Self::Fsl | Self::Voxel => directions,
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::World => "world axes",
            Self::Voxel => "plain voxel axes",
            Self::Fsl => "FSL's voxel axes",
        }
    }
}

/// A convention's order and basis, in some axes. A tool's results are in whatever axes its gradients were, so those need
/// not be the convention's own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub convention: Convention,
    pub axes: Axes,
}

impl From<Convention> for Layout {
    fn from(convention: Convention) -> Self {
        let axes = match convention {
            Convention::Mrtrix => Axes::World,
            Convention::Fsl => Axes::Fsl,
            Convention::Dipy | Convention::Descoteaux07 | Convention::Ants => Axes::Voxel,
        };
        Self { convention, axes }
    }
}

impl Layout {
    /// The layout that a header written by dtisynth names.
    pub(super) fn named_in(description: &str) -> Option<Self> {
        // The first release wrote DIPY's order and bases in FSL's axes.
        let released =
            [Convention::Dipy, Convention::Descoteaux07].map(|convention| Self { convention, axes: Axes::Fsl });
        let mut known = Convention::ALL.map(Self::from).into_iter().chain(released);
        known.find(|layout| description.contains(&layout.header_tag()))
    }

    /// What a header that dtisynth writes says of it, such as `convention=fsl`.
    pub fn header_tag(self) -> String {
        let is_dipy = matches!(self.convention, Convention::Dipy | Convention::Descoteaux07);
        let axes = if is_dipy && self.axes == Axes::Voxel { "voxel-" } else { "" };
        format!("convention={axes}{}", self.convention.name())
    }

    /// FSL and ANTs have no basis of their own, so their ODFs are stored as MRtrix3's.
    pub fn for_harmonics(self) -> Self {
        if matches!(self.convention, Convention::Fsl | Convention::Ants) { Convention::Mrtrix.into() } else { self }
    }

    /// `rotation` takes the stored axes to the world's.
    pub(super) fn tensor_reader(self, rotation: Mat3) -> impl Fn(&[f32; 6]) -> Tensor + Sync + Send + use<> {
        let order = self.convention.component_order();
        move |stored| {
            let mut tensor = Tensor([0.0; 6]);
            for (&place, &value) in order.iter().zip(stored) {
                tensor.0[place] = value;
            }
            if rotation == Mat3::IDENTITY { tensor } else { tensor.rotated(rotation) }
        }
    }

    pub(super) fn tensor_writer(self, grid: &Grid) -> impl Fn(&Tensor) -> [f32; 6] + Sync + Send + use<> {
        let order = self.convention.component_order();
        let rotation = self.axes.world_from_stored(grid).transpose();
        move |tensor| {
            let turned = if self.axes == Axes::World { *tensor } else { tensor.rotated(rotation) };
            order.map(|place| turned.0[place])
        }
    }

    /// `rotation` takes the stored axes to the world's.
    pub(super) fn harmonics_reader(self, rotation: Mat3) -> impl Fn(&[f32; 45]) -> Density + Sync + Send + use<> {
        let change =
            self.basis_change(rotation, |series| Density(self.convention.to_own_basis(series)).rotated(rotation).0);
        move |stored| Density(change.apply(stored))
    }

    pub(super) fn harmonics_writer(self, grid: &Grid) -> impl Fn(&Density) -> [f32; 45] + Sync + Send + use<> {
        let rotation = self.for_harmonics().axes.world_from_stored(grid);
        let change = self.basis_change(rotation, |series| {
            self.convention.to_stored_basis(Density(series).rotated(rotation.transpose()).0)
        });
        move |density| change.apply(&density.0)
    }

    /// Tabulates a linear change of series once, since rotating each voxel's series afresh is slow.
    fn basis_change(self, rotation: Mat3, change: impl Fn([f32; 45]) -> [f32; 45]) -> BasisChange {
        let is_kept = self.for_harmonics().convention == Convention::Mrtrix && rotation == Mat3::IDENTITY;
        let unit = |term: usize| std::array::from_fn(|i| f32::from(i == term));
        BasisChange((!is_kept).then(|| (0..45).map(|term| change(unit(term))).collect()))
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
