//! Places in a brain that show one thing plainly, found from its own maps.

use glam::{DVec3, Vec3};
use rayon::prelude::*;

use super::Study;
use crate::diffusion::{Fod, Manifold, Tensor};
use crate::render::{Odfs, Role};
use crate::volume::MaskedVolume;

impl Study {
    /// The middle of the corpus callosum's body, at its most anisotropic.
    pub fn callosum(&self) -> Option<DVec3> {
        let left_right = self.frame_from_world().matrix3.row(0).as_vec3();
        let score = |tensor: &Tensor| tensor.anisotropy() * tensor.principal_direction().dot(left_right).abs();
        self.best_near(DVec3::new(0.0, -8.0, 24.0), DVec3::new(2.0, 4.0, 10.0), score)
    }

    /// The purest fluid in the body of the left lateral ventricle.
    pub fn ventricle(&self) -> Option<DVec3> {
        self.best_near(DVec3::new(-9.0, -6.0, 21.0), DVec3::new(6.0, 6.0, 6.0), Tensor::md)
    }

    /// Within a box of the brain's own axes.
    fn best_near(&self, centre: DVec3, reach_mm: DVec3, score: impl Fn(&Tensor) -> f32) -> Option<DVec3> {
        let tensors = self.active()?.tensors()?;
        let grid = tensors.grid();
        let in_brain = grid.moved(self.pose.as_ref()?.brain_from_world);
        let voxels = tensors.mask_index.indices().iter().map(|&index| grid.point(index as usize)).zip(&tensors.values);
        let near = voxels.filter(|(voxel, _)| (in_brain.world(*voxel) - centre).abs().cmple(reach_mm).all());
        near.max_by(|a, b| score(a.1).total_cmp(&score(b.1))).map(|(voxel, _)| grid.world(voxel))
    }

    /// Where two strong fibres cross widely, in the coronal plane and over several voxels. It needs FODs.
    pub fn crossing(&self) -> Option<DVec3> {
        const SAMPLES: usize = 40_000;
        const FINALISTS: usize = 60;
        let Odfs::Fibres(fods) = self.active()?.odfs(Role::Fods)? else { return None };
        let forwards = self.frame_from_world().matrix3.row(1).as_vec3();
        let grid = fods.grid();
        let sampled = fods.mask_index.indices().par_iter().step_by(fods.values.len() / SAMPLES + 1);
        let voxels = sampled.map(|&index| grid.point(index as usize));
        let mut scored: Vec<_> = voxels.map(|voxel| (voxel, plainness(&fods, voxel, forwards))).collect();
        scored.sort_by(|a, b| b.1.total_cmp(&a.1));
        // Noise gives fine crossings too, but not side by side.
        let with_neighbours = |&(voxel, own): &(Vec3, f32)| {
            let neighbours = Vec3::AXES.into_iter().flat_map(|step| [voxel + step, voxel - step]);
            (voxel, own * neighbours.map(|voxel| plainness(&fods, voxel, forwards)).sum::<f32>())
        };
        let finalists = scored.iter().take(FINALISTS).map(with_neighbours).filter(|finalist| finalist.1 > 0.0);
        finalists.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(voxel, _)| grid.world(voxel))
    }
}

/// The height of a voxel's lesser fibre, times how wide the crossing looks along `sight`.
fn plainness(fods: &MaskedVolume<Fod>, voxel: Vec3, sight: Vec3) -> f32 {
    let Some(peaks) = fods.nearest(voxel).map(Fod::main_peaks) else { return 0.0 };
    let Some([first, second]) = peaks.crossing() else { return 0.0 };
    second.amplitude * first.direction.cross(second.direction).dot(sight).powi(2)
}
