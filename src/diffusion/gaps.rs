//! Standing in for the samples of a scan that are no measurements.

use super::{Dwi, Tensor};
use crate::volume::{MaskedVolume, Volume};

impl Dwi {
    /// The volumes of one shell. Where a sample is no measurement, the voxel's tensor fills it in at the level of the
    /// shell's other samples, as eddy's outlier replacement does (Andersson 2016).
    pub fn filled_shell<'a>(
        &'a self,
        shell: &'a [usize],
        tensors: &'a MaskedVolume<Tensor>,
    ) -> impl Iterator<Item = Vec<f32>> {
        let attenuation = move |volume: usize, tensor: &Tensor| {
            let gradient = self.gradients[volume];
            (-gradient.b * gradient.direction.dot(tensor.matrix() * gradient.direction)).exp()
        };
        let unweighted_signal = Volume::from_fn(self.grid, |index, _| {
            let Some(tensor) = tensors.get(index) else { return 0.0 };
            let measured = || shell.iter().filter(|&&volume| Self::is_measured(self.frames[volume][index]));
            let found: f32 = measured().map(|&volume| self.frames[volume][index]).sum();
            let expected: f32 = measured().map(|&volume| attenuation(volume, tensor)).sum();
            if expected > 0.0 { found / expected } else { 0.0 }
        });
        shell.iter().map(move |&volume| {
            let sample = |index: usize, _| match (self.frames[volume][index], tensors.get(index)) {
                (sample, Some(tensor)) if !Self::is_measured(sample) => {
                    unweighted_signal.data[index] * attenuation(volume, tensor)
                }
                (sample, _) => sample,
            };
            Volume::from_fn(self.grid, sample).data
        })
    }
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::volume::Grid;

    #[test]
    fn a_missing_sample_gets_the_signal_that_it_would_have_had() {
        let tensors = Volume::filled(Grid::centred([2, 1, 1], 2.0), Tensor::prolate(Vec3::ONE, 1.7e-3, 3e-4));
        let mut dwi = Dwi::simulated(&tensors, 1000.0);
        let truth = std::mem::take(&mut dwi.frames[5][1]);
        let field = MaskedVolume::from_options(&tensors.map(Some));
        let filled: Vec<_> = dwi.filled_shell(&dwi.shells()[1], &field).collect();
        assert!((filled[4][1] / truth - 1.0).abs() < 1e-4);
        assert_eq!(filled[5], dwi.frames[6]);
    }
}
