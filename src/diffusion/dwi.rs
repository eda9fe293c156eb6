//! A diffusion-weighted series and its brain mask.

use glam::Vec3;

use crate::error::{Result, fail};
use crate::volume::statistics::{mean, quantile};
use crate::volume::{Grid, Volume};
use crate::warning::Remedy;

/// The diffusion weighting of one volume.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gradient {
    /// In s/mm².
    pub b: f32,
    /// A unit vector in world axes, or zero.
    pub direction: Vec3,
    is_weighted: bool,
}

impl Gradient {
    /// Scanners record their unweighted volumes with b up to this.
    pub const MAX_UNWEIGHTED_B: f32 = 50.0;

    /// With the usual threshold between unweighted and weighted.
    pub fn new(b: f32, direction: Vec3) -> Self {
        Self::with_threshold(b, direction, Self::MAX_UNWEIGHTED_B)
    }

    /// A volume up to `b0_threshold` serves as unweighted. The tensor fit still uses its true b and direction.
    pub fn with_threshold(b: f32, direction: Vec3, b0_threshold: f32) -> Self {
        Self { b, direction, is_weighted: b > b0_threshold }
    }

    /// Whether it counts as diffusion-weighted, by the threshold that it was made with.
    pub fn is_weighted(&self) -> bool {
        self.is_weighted
    }
}

/// A diffusion scan's volumes and their gradients, on one grid.
pub struct Dwi {
    pub grid: Grid,
    /// One image per gradient.
    pub frames: Vec<Vec<f32>>,
    pub gradients: Vec<Gradient>,
    /// The voxel axis along which the scan is distorted, if its header or sidecar says.
    pub phase_axis: Option<usize>,
}

impl Dwi {
    /// The phase-encoding axis, or an error that asks the user to state it.
    pub fn known_phase_axis(&self) -> Result<usize> {
        let Some(axis) = self.phase_axis else {
            fail!(Remedy::StatePhaseAxis => "it records no phase-encoding axis");
        };
        Ok(axis)
    }

    /// The indices of the gradients that pass a test.
    pub fn frames_where(&self, keep: impl Fn(&Gradient) -> bool) -> Vec<usize> {
        (0..self.gradients.len()).filter(|&i| keep(&self.gradients[i])).collect()
    }

    /// The mean of the volumes with these indices; zero for none.
    pub fn mean_of(&self, frames: &[usize]) -> Volume<f32> {
        let mut mean = Volume::filled(self.grid, 0.0);
        for &frame in frames {
            mean.data.iter_mut().zip(&self.frames[frame]).for_each(|(sum, value)| *sum += value / frames.len() as f32);
        }
        mean
    }

    /// Whether a sample is a measurement. Outliers are marked with NaN, which is read as zero, and a magnitude that
    /// resampling has driven below zero has no logarithm.
    pub fn is_measured(sample: f32) -> bool {
        sample > 0.0
    }

    /// The mean of what was measured in the unweighted volumes; zero where nothing was.
    pub fn baseline(&self) -> Volume<f32> {
        let unweighted = self.frames_where(|gradient| !gradient.is_weighted());
        Volume::from_fn(self.grid, |index, _| {
            let samples = unweighted.iter().map(|&frame| self.frames[frame][index]);
            mean(samples.filter(|&sample| Self::is_measured(sample))).unwrap_or(0.0) as f32
        })
    }

    /// Tissue stays bright under diffusion weighting while scalp, eyes and air do not; the unweighted image then adds
    /// the fluid in and around it.
    pub fn brain_mask(&self) -> Result<Volume<bool>> {
        let steps = |mm: f64| (mm / self.grid.voxel_volume_mm3().cbrt()).round().max(1.0) as usize;
        let weighted = self.mean_of(&self.frames_where(Gradient::is_weighted)).blurred_mm(1.0);
        let bright = weighted.without_shading(20.0).map(|value| value > 0.6);
        let tissue = bright.eroded(steps(4.0)).largest_component().dilated(steps(4.0) + 1).zip(&bright, |a, b| a && b);
        if tissue.count() == 0 {
            fail!(Remedy::GiveBrainMask => "no brain was found in the diffusion scan");
        }
        // A scan with no unweighted volume has its lowest b-value stand in.
        let lowest = self.gradients.iter().map(|gradient| gradient.b).fold(f32::INFINITY, f32::min);
        let unweighted = self.mean_of(&self.frames_where(|gradient| !gradient.is_weighted() || gradient.b == lowest));
        let tissue_level = quantile(unweighted.within(&tissue), 0.5);
        let fluid = tissue.dilated(steps(2.0)).zip(&unweighted, |near, value| near && value > tissue_level);
        let brain = tissue.zip(&fluid, |a, b| a || b);
        let closed = |mask: &Volume<bool>| mask.dilated(steps(4.0)).without_holes_in_slices().eroded(steps(4.0));
        let brain = closed(&brain);
        // Noise in bone may be nearly as bright as weighted tissue, but bone is dark when unweighted too. Once it is
        // gone, the nose and neck hang by threads, which an opening cuts.
        let with_signal = above_half_the_surroundings(&unweighted, &brain).without_holes_in_slices();
        let core = with_signal.eroded(steps(8.0)).largest_component().dilated(steps(8.0) + 2);
        let trimmed = closed(&core.zip(&with_signal, |a, b| a && b)).zip(&brain, |a, b| a && b).largest_component();
        // A thin slab or a small phantom may have no core.
        Ok(if trimmed.count() > brain.count() / 2 { trimmed } else { brain.largest_component() })
    }

    /// A noiseless scan with one unweighted volume and 30 directions.
    #[cfg(test)]
    pub fn simulated(tensors: &Volume<super::Tensor>, b: f32) -> Self {
        let mut gradients = vec![Gradient::new(0.0, Vec3::ZERO)];
        gradients.extend(super::sh::hemisphere(30).into_iter().map(|direction| Gradient::new(b, direction)));
        let signal =
            |g: &Gradient| tensors.map(|d| 1000.0 * (-g.b * g.direction.dot(d.matrix() * g.direction)).exp()).data;
        Self { grid: tensors.grid, frames: gradients.iter().map(signal).collect(), gradients, phase_axis: None }
    }
}

/// The voxels of `mask` that are at least half as bright as is usual near them.
fn above_half_the_surroundings(image: &Volume<f32>, mask: &Volume<bool>) -> Volume<bool> {
    let usual = quantile(image.within(mask), 0.5);
    let sums = image.zip(mask, |value, inside| if inside { [value.min(2.0 * usual), 1.0] } else { [0.0; 2] });
    let sums = sums.resampled(image.grid.with_spacing(6.0)).blurred_mm(15.0);
    let sums_from_voxel = sums.grid.voxel_from(&image.grid);
    Volume::from_fn(image.grid, |index, voxel| {
        mask.data[index] && {
            let [sum, weight] = sums.sample_clamped(sums_from_voxel.transform_point3(voxel));
            image.data[index] >= 0.5 * (sum / weight).max(0.6 * usual)
        }
    })
}
