//! Correcting a diffusion scan that has only one phase-encoding direction (Gu 2019).
//!
//! A T1w is not distorted, and so neither are the tensors synthesized from it. The measured scan is registered to them
//! along the phase-encoding axis alone.

use glam::{DAffine3, Vec3};

use crate::compare::{Brain, Match, screen};
use crate::diffusion::{DiffusionMaps, Dwi, LogDomain, Manifold, Tensor, tissue_contrast};
use crate::error::{Result, fail};
use crate::fit::{Preprocessing, fit};
use crate::formats::{Content, MapWriter, Shape};
use crate::progress::Progress;
use crate::register::align_along;
use crate::synth::Screening;
use crate::volume::{MaskedVolume, Volume};

/// A corrected scan, its fit, and the displacement that corrected it.
pub struct Correction {
    /// On the scan's own grid, as are the rest.
    pub dwi: Dwi,
    pub after: DiffusionMaps,
    /// In world millimetres: from each corrected voxel to where its signal lay in the scan.
    pub displacement: Volume<Vec3>,
    pub t1_from_dwi: DAffine3,
}

impl Correction {
    /// The files that [`Self::write_extras`] writes.
    pub fn extra_file_names() -> Vec<String> {
        [MapWriter::names_of(["dwi", "displacement"]), vec!["dwi.bval".to_owned(), "dwi.bvec".to_owned()]].concat()
    }

    /// Writes the corrected scan and the displacement.
    pub fn write_extras(&self, writer: &mut MapWriter) -> Result<()> {
        writer.dwi("dwi", &self.dwi)?;
        let meaning = "From each corrected voxel to where its signal lay in the scan, world mm";
        let field = MaskedVolume::from_options(&self.displacement.map(Some));
        writer.unturned("displacement", meaning, Content::Displacement, Shape::Volumes, &field)
    }
}

/// `dwi` has been through `preprocessing`, and `synthetic` is in the T1w's space. `screening` says what to do if they
/// are of two people.
pub fn undistort(
    dwi: &Dwi,
    preprocessing: &Preprocessing,
    synthetic: &MaskedVolume<Tensor>,
    with_odfs: bool,
    screening: Screening,
    progress: &Progress,
) -> Result<Correction> {
    let axis = dwi.known_phase_axis()?;
    let before = fit(dwi, preprocessing, false, &progress.part(0.0, 0.2))?;
    let Some(tensors) = &before.tensors else { fail!("no tensors were fitted") };
    let found = Match::find(&Brain::of_tensors(tensors), &Brain::of_tensors(synthetic), &progress.part(0.2, 0.4))?;
    screen(found.require_one_person("the T1w"), screening, progress)?;
    let t1_from_dwi = found.second_from_first;

    // Averaged as tensors over the scan's own voxels, the synthetic FA loses as much to partial volumes as the measured.
    let target = synthetic.map(Manifold::log).moved(t1_from_dwi.inverse()).resampled(dwi.grid).map(LogDomain::exp);
    let weights = target.mask_index.mask().dilated(2).as_weights();
    // FA alone is mostly noise in the cortex and at the brain's edge, where distortion is greatest.
    let image = |tensors: &MaskedVolume<Tensor>| {
        tensors.map(Manifold::anisotropy).to_volume(0.0).zip(&tissue_contrast(tensors), |fa, tissue| fa + 0.7 * tissue)
    };
    let direction = dwi.grid.directions().col(axis);
    let warp = align_along(
        (&image(&target), &weights),
        &image(tensors),
        DAffine3::IDENTITY,
        direction,
        &progress.part(0.4, 0.7),
    )?;

    let source = warp.voxel_map(&dwi.grid, &dwi.grid);
    let shifts = Volume::from_fn(dwi.grid, |_, voxel| (source(voxel) - voxel)[axis]);
    let mut frames = vec![Vec::new(); dwi.frames.len()];
    for shell in dwi.shells() {
        // Other programs will read the corrected scan, and would take a gap for a signal of zero.
        for (&volume, frame) in shell.iter().zip(dwi.filled_shell(&shell, tensors)) {
            progress.step("Resampling the scan", 0.75)?;
            frames[volume] = shifted(&frame, &shifts, axis);
        }
    }
    let corrected = Dwi { grid: dwi.grid, frames, gradients: dwi.gradients.clone(), phase_axis: dwi.phase_axis };
    let mask = warp.pull(&preprocessing.mask.as_weights(), dwi.grid).map(|share| share > 0.5);
    let after = fit(&corrected, &Preprocessing { mask, ..preprocessing.clone() }, with_odfs, &progress.part(0.8, 1.0))?;
    let step = dwi.grid.world_from_voxel.matrix3.col(axis).as_vec3();
    Ok(Correction { dwi: corrected, after, displacement: shifts.map(|shift| shift * step), t1_from_dwi })
}

/// Resamples along one axis by cubic convolution, which blurs less than a straight line would, and gives back to each
/// voxel the signal that the distortion had piled up or spread out.
fn shifted(frame: &[f32], shifts: &Volume<f32>, axis: usize) -> Vec<f32> {
    let grid = shifts.grid;
    let stride = grid.dims[..axis].iter().product::<usize>();
    let last = (grid.dims[axis] - 1) as f32;
    let resample = |index: usize, voxel: Vec3| {
        let place = voxel[axis] + shifts.data[index];
        let line = index - voxel[axis] as usize * stride;
        let t = place - place.floor();
        let [a, b, c, d] = [-1.0, 0.0, 1.0, 2.0]
            .map(|offset| frame[line + (place.floor() + offset).clamp(0.0, last) as usize * stride]);
        let value = if [a, b, c, d].into_iter().all(Dwi::is_measured) {
            b + 0.5 * t * (c - a + t * (2.0 * a - 5.0 * b + 4.0 * c - d + t * (3.0 * (b - c) + d - a)))
        } else if Dwi::is_measured(b) && Dwi::is_measured(c) {
            b + t * (c - b)
        } else {
            // Blended with its neighbour, a missing sample would pass for a low one.
            if t < 0.5 { b } else { c }
        };
        let stretch = (1.0 + shifts.differences(index, voxel)[axis]).max(0.1);
        // No overshoot: beside bright fluid it would drive the signal below zero.
        value.clamp(b.min(c), b.max(c)) * stretch
    };
    Volume::from_fn(grid, resample).data
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::Grid;

    #[test]
    fn undoing_a_squeeze_restores_position_and_signal() {
        let grid = Grid::centred([2, 40, 2], 2.0);
        let bump = |y: f32| (-((y - 20.0) / 5.0).powi(2)).exp();
        // The scan shows position y at 0.8 y + 2, and so 1.25 times as bright.
        let scanned = Volume::from_fn(grid, |_, voxel| 1.25 * bump((voxel.y - 2.0) / 0.8));
        let corrected = shifted(&scanned.data, &Volume::from_fn(grid, |_, voxel| 2.0 - 0.2 * voxel.y), 1);
        assert!(corrected.iter().enumerate().all(|(index, value)| (value - bump(grid.point(index).y)).abs() < 0.02));
    }
}
