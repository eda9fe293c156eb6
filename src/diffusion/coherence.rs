//! Whether directions run along the structures that they belong to (after Schilling 2019).
//!
//! A step along a true fibre direction lands on much the same direction. With a flipped or swapped axis it does so
//! less often, which no scalar map can show.

use glam::{Mat3, Vec3};
use rayon::prelude::*;

use super::{Eigen, Tensor};
use crate::volume::MaskedVolume;
use crate::volume::statistics::{mean, quantile};

const WHITE_MATTER_FA: f32 = 0.3;
/// Two voxels, but far enough at any resolution that a wrong direction leaves a thin bundle.
const SHORTEST_STEP_MM: f64 = 5.0;
const SAMPLED_VOXELS: usize = 40_000;

/// The principal directions of white matter.
pub struct Fibres(MaskedVolume<Option<Vec3>>);

/// What the fibres say of a gradient table.
#[derive(Debug)]
pub enum AxisCheck {
    /// No flip or swap is clearly better than the table as it is.
    Sound,
    /// This change is clearly better than every other.
    Wrong(AxisChange),
    /// The table is clearly wrong, but these two changes are about as good.
    Unclear([AxisChange; 2]),
}

/// A flip or swap of axes.
#[derive(Debug)]
pub struct AxisChange {
    /// Makes the change to a direction in world axes.
    pub matrix: Mat3,
    /// Such as `x, -y, z`.
    axes: String,
    frame: Frame,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Frame {
    Voxel,
    World,
}

impl std::fmt::Display for AxisChange {
    fn fmt(&self, output: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(output, "({}){}", self.axes, if self.frame == Frame::World { " in world space" } else { "" })
    }
}

impl Fibres {
    /// The main axis of each tensor whose FA is that of white matter.
    pub fn of(tensors: &MaskedVolume<Tensor>) -> Self {
        Self(tensors.map(|tensor| {
            Some(tensor.eigen()).filter(|eigen| eigen.fa() > WHITE_MATTER_FA).map(|eigen| eigen.vectors.x_axis)
        }))
    }

    /// From the second order of ODFs. Their scale is unknown, so the strongest third are taken for white matter.
    pub fn of_series(forms: &MaskedVolume<Mat3>) -> Self {
        let eigens = forms.map(|form| Eigen::of(*form));
        let least = quantile(eigens.values.iter().map(|eigen| eigen.values.x).collect(), 0.67);
        Self(eigens.map(|eigen| (eigen.values.x >= least).then_some(eigen.vectors.x_axis)))
    }

    /// Each vector at unit length. A zero one has no direction.
    pub fn of_vectors(vectors: &MaskedVolume<Vec3>) -> Self {
        Self(vectors.map(|vector| vector.try_normalize()))
    }

    /// Every direction through `change`, with the voxels left where they are.
    pub fn turned(&self, change: Mat3) -> Self {
        Self(self.0.map(|direction| direction.map(|direction| change * direction)))
    }

    /// Whether one coherence beats another by more than noise could.
    pub fn clearly_better(coherence: f32, than: f32) -> bool {
        /// Steps end on the nearest voxel, which alone moves a coherence by a few hundredths of itself.
        const FACTOR: f32 = 1.06;
        const MARGIN: f32 = 0.005;
        coherence > FACTOR * than + MARGIN
    }

    /// The coherence, in [0, 1], that the directions would have after being changed by an orthogonal matrix.
    pub fn coherence(&self, change: Mat3) -> f32 {
        let grid = self.0.grid();
        let step_mm = (2.0 * grid.voxel_volume_mm3().cbrt()).max(SHORTEST_STEP_MM) as f32;
        let step_from_direction = grid.world_from_voxel.matrix3.inverse().as_mat3() * change * step_mm;
        let score = |(&index, direction): (&u32, &Option<Vec3>)| {
            let direction = (*direction)?;
            let voxel = grid.point(index as usize);
            let step = step_from_direction * direction;
            let towards =
                |point| self.0.nearest(point).copied().flatten().map_or(0.0, |next| next.dot(direction).powi(8));
            // A step out of the image says nothing, and would favour whatever runs along a slab.
            let ends = [voxel + step, voxel - step].into_iter().filter(|&point| grid.contains(point));
            mean(ends.map(towards)).map(|score| score as f32)
        };
        let stride = self.0.values.len() / SAMPLED_VOXELS + 1;
        let scores: Vec<f32> =
            self.0.mask_index.indices().par_iter().zip(&self.0.values).step_by(stride).filter_map(score).collect();
        mean(scores).unwrap_or(0.0) as f32
    }

    /// Names the flip or swap of voxel axes that would make the directions clearly more coherent, if there is one.
    pub fn likely_axis_error(&self) -> Option<String> {
        let (coherence, best) = self.ranked_changes(Frame::Voxel).swap_remove(0);
        Self::clearly_better(coherence, self.coherence(Mat3::IDENTITY)).then_some(best.axes)
    }

    /// Whether a flip or swap of axes has spoiled the gradient table that these directions were fitted with.
    pub fn check_axes(&self) -> AxisCheck {
        const FEWEST_VOXELS: usize = 200;
        /// Where all is anisotropic there are no bundles to follow, and only the object's outline would decide.
        const MOST_WHITE_MATTER: f32 = 0.9;
        /// Tables mostly go wrong in the image's axes, which in a tilted scan differ from the world's.
        const WORLD_FACTOR: f32 = 1.03;
        let white = self.0.values.iter().flatten().count();
        if white < FEWEST_VOXELS || white as f32 > MOST_WHITE_MATTER * self.0.values.len() as f32 {
            return AxisCheck::Sound;
        }
        let [in_voxels, in_world] = [Frame::Voxel, Frame::World].map(|frame| self.ranked_changes(frame));
        let mut ranked = if in_world[0].0 > WORLD_FACTOR * in_voxels[0].0 { in_world } else { in_voxels };
        let (next_coherence, next) = ranked.swap_remove(1);
        let (coherence, best) = ranked.swap_remove(0);
        if !Self::clearly_better(coherence, self.coherence(Mat3::IDENTITY)) {
            AxisCheck::Sound
        } else if Self::clearly_better(coherence, next_coherence) {
            AxisCheck::Wrong(best)
        } else {
            AxisCheck::Unclear([best, next])
        }
    }

    /// Every flip and swap of a frame's axes with its coherence, the best first. Flipping all three changes nothing.
    fn ranked_changes(&self, frame: Frame) -> Vec<(f32, AxisChange)> {
        const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [2, 1, 0], [0, 2, 1], [1, 2, 0], [2, 0, 1]];
        let directions = if frame == Frame::Voxel { self.0.grid().directions() } else { Mat3::IDENTITY };
        let mut ranked = Vec::new();
        for order in ORDERS {
            for flipped in [None, Some(0), Some(1), Some(2)] {
                let row = |axis: usize| Vec3::AXES[order[axis]] * if flipped == Some(axis) { -1.0 } else { 1.0 };
                let name =
                    |axis| format!("{}{}", if flipped == Some(axis) { "-" } else { "" }, ["x", "y", "z"][order[axis]]);
                let matrix = directions * Mat3::from_cols(row(0), row(1), row(2)).transpose() * directions.transpose();
                ranked
                    .push((self.coherence(matrix), AxisChange { matrix, axes: [0, 1, 2].map(name).join(", "), frame }));
            }
        }
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        ranked
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::{Grid, MaskIndex, Volume};

    const BUNDLES: [Vec3; 3] = [Vec3::new(1.0, 0.8, 0.1), Vec3::new(-0.2, 1.0, 0.7), Vec3::new(0.6, 0.1, -1.0)];
    const FLIP_Y: Mat3 = Mat3::from_diagonal(Vec3::new(1.0, -1.0, 1.0));

    /// Thin, straight bundles through the middle, whose directions have been through `fault`.
    fn fibres(grid: Grid, bundles: &[Vec3], fault: Mat3) -> Fibres {
        Fibres::of(&MaskedVolume::from_fn(MaskIndex::new(&Volume::filled(grid, true)), |_, voxel| {
            let holds = |bundle: &&Vec3| bundle.normalize().cross(grid.world(voxel).as_vec3()).length() < 3.0;
            let fibre = |&bundle: &Vec3| Tensor::prolate(fault * bundle, 2e-3, 3e-4);
            bundles.iter().find(holds).map_or(Tensor::prolate(Vec3::X, 1e-3, 1e-3), fibre)
        }))
    }

    #[test]
    fn finds_a_flipped_axis() {
        let grid = Grid::centred([32; 3], 2.0);
        assert_eq!(fibres(grid, &BUNDLES, Mat3::IDENTITY).likely_axis_error(), None);
        assert_eq!(fibres(grid, &BUNDLES, FLIP_Y).likely_axis_error().as_deref(), Some("x, -y, z"));
    }

    #[test]
    fn the_mend_undoes_a_fault_in_the_axes_of_the_image_or_of_the_world() {
        let grid = Grid::centred([32; 3], 2.0).moved(glam::DAffine3::from_rotation_x(0.4));
        let cycle = Mat3::from_cols(Vec3::Y, -Vec3::Z, Vec3::X);
        for fault in [grid.directions() * cycle * grid.directions().transpose(), FLIP_Y] {
            let AxisCheck::Wrong(mend) = fibres(grid, &BUNDLES, fault).check_axes() else { panic!("no clear mend") };
            assert!([1.0, -1.0].iter().any(|&sign| (mend.matrix * fault).abs_diff_eq(sign * Mat3::IDENTITY, 1e-4)));
        }
        assert!(matches!(fibres(grid, &BUNDLES, Mat3::IDENTITY).check_axes(), AxisCheck::Sound));
    }

    #[test]
    fn bundles_in_one_plane_cannot_tell_a_flip_of_x_from_one_of_y() {
        let flat = [Vec3::new(1.0, 0.5, 0.0), Vec3::new(-0.4, 1.0, 0.0)];
        assert!(matches!(fibres(Grid::centred([48; 3], 2.0), &flat, FLIP_Y).check_axes(), AxisCheck::Unclear(_)));
    }
}
