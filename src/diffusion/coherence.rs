//! Whether directions run along the structures that they belong to (after Schilling 2019).
//!
//! A step along a true fibre direction lands on much the same direction. With a flipped or swapped axis it does so
//! less often, which no scalar map can show.

use glam::{Mat3, Vec3};
use rayon::prelude::*;

use super::{Eigen, Tensor};
use crate::volume::Field;
use crate::volume::statistics::{mean, quantile};

const WHITE_MATTER_FA: f32 = 0.3;
/// Two voxels, but far enough at any resolution that a wrong direction leaves a thin bundle.
const SHORTEST_STEP_MM: f64 = 5.0;
const SAMPLED_VOXELS: usize = 40_000;

/// The principal directions of white matter.
pub struct Fibres(Field<Option<Vec3>>);

impl Fibres {
    pub fn of(tensors: &Field<Tensor>) -> Self {
        Self(tensors.map(|tensor| {
            Some(tensor.eigen()).filter(|eigen| eigen.fa() > WHITE_MATTER_FA).map(|eigen| eigen.vectors.x_axis)
        }))
    }

    /// From the second order of ODFs. Their scale is unknown, so the strongest third are taken for white matter.
    pub fn of_series(forms: &Field<Mat3>) -> Self {
        let eigens = forms.map(|form| Eigen::of(*form));
        let least = quantile(eigens.values.iter().map(|eigen| eigen.values.x).collect(), 0.67);
        Self(eigens.map(|eigen| (eigen.values.x >= least).then_some(eigen.vectors.x_axis)))
    }

    pub fn of_vectors(vectors: &Field<Vec3>) -> Self {
        Self(vectors.map(|vector| vector.try_normalize()))
    }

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
            let (voxel, step) = (grid.point(index as usize), step_from_direction * direction);
            let towards =
                |point| self.0.nearest(point).copied().flatten().map_or(0.0, |next| next.dot(direction).powi(8));
            // A step out of the image says nothing, and would favour whatever runs along a slab.
            let ends = [voxel + step, voxel - step].into_iter().filter(|&point| grid.contains(point));
            mean(ends.map(towards)).map(|score| score as f32)
        };
        let stride = self.0.values.len() / SAMPLED_VOXELS + 1;
        let scores: Vec<f32> =
            self.0.support.indices().par_iter().zip(&self.0.values).step_by(stride).filter_map(score).collect();
        mean(scores).unwrap_or(0.0) as f32
    }

    /// Names the flip or swap of voxel axes that would make the directions clearly more coherent, if there is one.
    pub fn likely_axis_error(&self) -> Option<String> {
        const ORDERS: [[usize; 3]; 6] = [[0, 1, 2], [1, 0, 2], [2, 1, 0], [0, 2, 1], [1, 2, 0], [2, 0, 1]];
        let directions = self.0.grid().directions();
        let as_given = self.coherence(Mat3::IDENTITY);
        let mut best = (as_given, None);
        for order in ORDERS {
            for flipped in [None, Some(0), Some(1), Some(2)] {
                let row = |axis: usize| Vec3::AXES[order[axis]] * if flipped == Some(axis) { -1.0 } else { 1.0 };
                let change = Mat3::from_cols(row(0), row(1), row(2)).transpose();
                let coherence = self.coherence(directions * change * directions.transpose());
                if coherence > best.0 && Self::clearly_better(coherence, as_given) {
                    let name = |axis| {
                        format!("{}{}", if flipped == Some(axis) { "-" } else { "" }, ["x", "y", "z"][order[axis]])
                    };
                    best = (coherence, Some([0, 1, 2].map(name).join(", ")));
                }
            }
        }
        best.1
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::{Grid, Support, Volume};

    #[test]
    fn finds_a_flipped_axis() {
        let grid = Grid::centred([32; 3], 2.0);
        let support = Support::new(&Volume::filled(grid, true));
        // Three thin, straight bundles through the middle.
        let bundles =
            [Vec3::new(1.0, 0.8, 0.1), Vec3::new(-0.2, 1.0, 0.7), Vec3::new(0.6, 0.1, -1.0)].map(Vec3::normalize);
        let fibres = |sign: Vec3| {
            Fibres::of(&Field::from_fn(support.clone(), |_, voxel| {
                let inside = bundles.iter().find(|bundle| bundle.cross(grid.world(voxel).as_vec3()).length() < 3.0);
                inside.map_or(Tensor::prolate(Vec3::X, 1e-3, 1e-3), |bundle| Tensor::prolate(bundle * sign, 2e-3, 3e-4))
            }))
        };
        assert_eq!(fibres(Vec3::ONE).likely_axis_error(), None);
        assert_eq!(fibres(Vec3::new(1.0, -1.0, 1.0)).likely_axis_error().as_deref(), Some("x, -y, z"));
    }
}
