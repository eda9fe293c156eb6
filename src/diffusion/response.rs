//! FODs of a whole scan, with the signal of one fibre estimated from its own white matter (after Tournier 2013).

use glam::Vec3;
use rayon::prelude::*;

use super::{Deconvolver, Dwi, Fod, Manifold, Response, Tensor};
use crate::error::{Error, Result};
use crate::volume::MaskedVolume;
use crate::volume::statistics::quantile;

/// The voxels whose mean is the response, in a whole brain.
const CHOSEN: usize = 300;
/// The most anisotropic voxels, from which those are chosen.
const CANDIDATES: usize = 10 * CHOSEN;
const ROUNDS: usize = 3;

/// The volumes of a scan that share one b-value.
struct Shell<'a> {
    frames: Vec<&'a [f32]>,
    directions: Vec<Vec3>,
    b: f32,
    tensors: &'a MaskedVolume<Tensor>,
}

/// Deconvolves every voxel for which there is a tensor.
pub fn fit_fods(dwi: &Dwi, tensors: &MaskedVolume<Tensor>) -> Result<MaskedVolume<Fod>> {
    let shell = Shell::sharpest(dwi, tensors);
    let mut voxels = candidates(&shell, tensors);
    let chosen = CHOSEN.min(voxels.len().div_ceil(2));
    let mut deconvolver = shell.deconvolver(&voxels[..chosen])?;
    for _ in 1..ROUNDS {
        let rate = |&(index, _): &(usize, Vec3)| {
            let peaks = deconvolver.deconvolve(&shell.signal(index)).peaks();
            let first = peaks.first()?;
            let second = peaks.get(1).map_or(0.0, |peak| peak.amplitude);
            Some((first.amplitude.sqrt() * (1.0 - second / first.amplitude).powi(2), (index, first.direction)))
        };
        let mut rated: Vec<_> = voxels.par_iter().filter_map(rate).collect();
        if rated.len() < chosen {
            break;
        }
        rated.sort_by(|a, b| b.0.total_cmp(&a.0));
        voxels = rated.into_iter().map(|(_, voxel)| voxel).collect();
        deconvolver = shell.deconvolver(&voxels[..chosen])?;
    }
    Ok(MaskedVolume::from_fn(tensors.mask_index.clone(), |index, _| deconvolver.deconvolve(&shell.signal(index))))
}

/// Grid indices and fibre directions, the most anisotropic first. Noise looks anisotropic too, so the brain's rim and
/// its darkest voxels are passed over.
fn candidates(shell: &Shell, tensors: &MaskedVolume<Tensor>) -> Vec<(usize, Vec3)> {
    const RIM_MM: f64 = 8.0;
    const DARKEST_SHARE: f32 = 0.25;
    let mask = tensors.mask_index.mask();
    let inner = mask.eroded((RIM_MM / mask.grid.voxel_volume_mm3().cbrt()).round() as usize);
    // A phantom or a thin slab has no inside.
    let region = if inner.count() >= CANDIDATES { inner } else { mask };
    let describe = |(&index, tensor): (&u32, &Tensor)| {
        let index = index as usize;
        region.data[index].then(|| (index, *tensor, tensor.anisotropy(), shell.signal(index).iter().sum::<f32>()))
    };
    let mut voxels: Vec<_> =
        tensors.mask_index.indices().par_iter().zip(&tensors.values).filter_map(describe).collect();
    let darkest = quantile(voxels.iter().map(|voxel| voxel.3).collect(), DARKEST_SHARE);
    voxels.retain(|voxel| voxel.3 >= darkest);
    voxels.sort_by(|a, b| b.2.total_cmp(&a.2));
    // Where most voxels are water, as in a phantom, the list must not run on into it.
    let least = voxels.get(voxels.len().min(CHOSEN) / 10).map_or(0.0, |voxel| 0.5 * voxel.2);
    let fibrous = voxels.iter().take(CANDIDATES).filter(|voxel| voxel.2 >= least);
    fibrous.map(|(index, tensor, ..)| (*index, tensor.principal_direction())).collect()
}

impl<'a> Shell<'a> {
    fn sharpest(dwi: &'a Dwi, tensors: &'a MaskedVolume<Tensor>) -> Self {
        let frames = dwi.sharpest_shell();
        Self {
            directions: frames.iter().map(|&frame| dwi.gradients[frame].direction).collect(),
            frames: frames.iter().map(|&frame| &dwi.frames[frame][..]).collect(),
            b: frames.iter().map(|&frame| dwi.gradients[frame].b).fold(0.0, f32::max),
            tensors,
        }
    }

    /// Where a sample is no measurement, the voxel's tensor fills it in at the level of the others.
    fn signal(&self, index: usize) -> Vec<f32> {
        let mut samples: Vec<f32> = self.frames.iter().map(|frame| frame[index]).collect();
        let has_gaps = !samples.iter().all(|&sample| Dwi::is_measured(sample));
        let Some(tensor) = self.tensors.get(index).filter(|_| has_gaps).map(Tensor::matrix) else { return samples };
        let attenuations = self.directions.iter().map(|&direction| (-self.b * direction.dot(tensor * direction)).exp());
        let measured = samples.iter().zip(attenuations.clone()).filter(|(sample, _)| Dwi::is_measured(**sample));
        let (found, expected) = measured.fold((0.0, f32::MIN_POSITIVE), |sums, (a, b)| (sums.0 + a, sums.1 + b));
        for (sample, attenuation) in samples.iter_mut().zip(attenuations) {
            if !Dwi::is_measured(*sample) {
                *sample = found * (attenuation / expected).min(1.0);
            }
        }
        samples
    }

    fn deconvolver(&self, single_fibres: &[(usize, Vec3)]) -> Result<Deconvolver> {
        let mut samples = Vec::new();
        for &(index, axis) in single_fibres {
            samples.extend(self.directions.iter().map(|direction| direction.dot(axis)).zip(self.signal(index)));
        }
        let response = Response::fitted(&samples).ok_or_else(|| Error::failed("it has no weighted signal for FODs"))?;
        Deconvolver::new(&self.directions, response)
    }
}
