//! Separable linear filters. The border repeats.

use pulp::{Arch, Simd};

use super::statistics::otsu_threshold;
use super::{Channels, Volume, written_in_runs};
use crate::vectors::{load, store, with_vectors};

impl<T: Channels> Volume<T> {
    /// By a Gaussian of this standard deviation in millimetres, whatever the voxels' shape.
    pub fn blurred_mm(&self, sigma_mm: f32) -> Self {
        self.blurred_voxels((sigma_mm / self.grid.spacing_mm().as_vec3()).to_array())
    }

    /// By a Gaussian of this standard deviation along each axis. Under 0.2 voxels, an axis is left alone.
    pub fn blurred_voxels(&self, sigma: [f32; 3]) -> Self {
        self.filtered(&sigma.map(gaussian))
    }

    /// The mean over a cube that reaches `radius` voxels to each side.
    pub fn box_mean(&self, radius: usize) -> Self {
        let width = 2 * radius + 1;
        self.filtered(&std::array::from_fn(|_| vec![1.0 / width as f32; width]))
    }

    /// Correlates with one kernel of odd length along each axis.
    pub fn filtered(&self, kernels: &[Vec<f32>; 3]) -> Self {
        let values = filter(bytemuck::cast_slice(&self.data), self.grid.dims, T::COUNT, kernels);
        Self { grid: self.grid, data: bytemuck::cast_vec(values) }
    }
}

impl Volume<f32> {
    /// Evens out shading roughly, knowing nothing of anatomy: divides by the geometric mean of the nearby foreground,
    /// which so comes out near 1. Each pass finds more of the foreground that shading had hidden.
    pub fn without_shading(&self, sigma_mm: f32) -> Self {
        /// Where no foreground is near, the overall level counts this much, so that noise is not amplified without end.
        const FAR_WEIGHT: f32 = 0.02;
        let coarse = self.grid.with_spacing(6.0);
        let level_from_voxel = coarse.voxel_from(&self.grid);
        // Square roots keep bright fat from pulling the threshold above dim brain.
        let threshold = otsu_threshold(&self.map(|value| value.max(0.0).sqrt()).data).powi(2);
        (0..3).fold(self.map(|value| 0.4 * value / threshold), |flat, _| {
            let sums = self
                .zip(&flat, |value, flat| if flat > 0.4 { [value.ln(), 1.0] } else { [0.0; 2] })
                .resampled(coarse)
                .blurred_mm(sigma_mm);
            let [logs, weight] =
                sums.data.iter().fold([0.0; 2], |[logs, weight], sum| [logs + sum[0], weight + sum[1]]);
            let gain = sums.map(|sum| (-(sum[0] + FAR_WEIGHT * logs / weight.max(1e-6)) / (sum[1] + FAR_WEIGHT)).exp());
            Self::from_fn(self.grid, |index, voxel| {
                self.data[index] * gain.sample_clamped(level_from_voxel.transform_point3(voxel))
            })
        })
    }
}

fn gaussian(sigma: f32) -> Vec<f32> {
    if sigma < 0.2 {
        return vec![1.0];
    }
    let radius = (2.5 * sigma).round().max(1.0) as i32;
    let weights: Vec<f32> = (-radius..=radius).map(|i| (-0.5 * (i as f32 / sigma).powi(2)).exp()).collect();
    let total: f32 = weights.iter().sum();
    weights.iter().map(|weight| weight / total).collect()
}

fn filter(input: &[f32], [nx, ny, nz]: [usize; 3], channels: usize, kernels: &[Vec<f32>; 3]) -> Vec<f32> {
    let row = nx * channels;
    let plane = row * ny;
    let radius = kernels.each_ref().map(|kernel| kernel.len() / 2);
    let margin = radius[0] * channels;
    let scratch = || (vec![0.0; plane], vec![0.0; row + 2 * margin], Vec::new());
    written_in_runs(input.len(), plane, scratch, &|(across_z, padded, starts), z, output| {
        let neighbours = |starts: &mut Vec<usize>, at: usize, axis: usize, size: usize, stride: usize| {
            starts.clear();
            starts.extend((0..=2 * radius[axis]).map(|i| (at + i).saturating_sub(radius[axis]).min(size - 1) * stride));
        };
        let along_x: Vec<usize> = (0..=2 * radius[0]).map(|i| i * channels).collect();
        neighbours(starts, z, 2, nz, plane);
        weighted_sum(input, starts, &kernels[2], across_z);
        for (y, output) in output.chunks_mut(row).enumerate() {
            neighbours(starts, y, 1, ny, row);
            weighted_sum(across_z, starts, &kernels[1], &mut padded[margin..margin + row]);
            for i in 0..margin {
                padded[margin - 1 - i] = padded[margin - 1 - i + channels];
                padded[margin + row + i] = padded[margin + row + i - channels];
            }
            weighted_sum(padded, &along_x, &kernels[0], output);
        }
    })
}

/// `output[i] = Σ weights[k] · input[starts[k] + i]`, in blocks that stay in vector registers.
fn weighted_sum(input: &[f32], starts: &[usize], weights: &[f32], output: &mut [f32]) {
    #[inline(always)]
    fn run<S: Simd>(simd: S, sum: &mut WeightedSum) {
        match sum.output.len() / S::F32_LANES {
            8.. if S::F32_LANES < 16 => sum.in_blocks::<S, 8>(simd),
            4.. => sum.in_blocks::<S, 4>(simd),
            1.. => sum.in_blocks::<S, 1>(simd),
            0 => sum.in_blocks::<_, 1>(pulp::Scalar),
        }
    }
    with_vectors!(Arch::new(), run(WeightedSum { input, starts, weights, output }) for WeightedSum);
}

struct WeightedSum<'a> {
    input: &'a [f32],
    starts: &'a [usize],
    weights: &'a [f32],
    output: &'a mut [f32],
}

impl WeightedSum<'_> {
    #[inline(always)]
    fn in_blocks<S: Simd, const VECTORS: usize>(&mut self, simd: S) {
        let Self { input, starts, weights, .. } = *self;
        let output = &mut *self.output;
        let block = VECTORS * S::F32_LANES;
        for at in (0..output.len()).step_by(block) {
            // The last block overlaps the one before it, which spares a scalar tail.
            let at = at.min(output.len() - block);
            let mut sums = [simd.splat_f32s(0.0); VECTORS];
            for (start, &weight) in starts.iter().zip(weights) {
                let values = &input[start + at..][..block];
                for (vector, sum) in sums.iter_mut().enumerate() {
                    let term = simd.mul_f32s(load(simd, values, vector * S::F32_LANES), simd.splat_f32s(weight));
                    *sum = simd.add_f32s(*sum, term);
                }
            }
            let output = &mut output[at..][..block];
            for (vector, sum) in sums.into_iter().enumerate() {
                store(simd, output, vector * S::F32_LANES, sum);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::volume::{Grid, Volume};

    #[test]
    fn box_mean_matches_a_plain_sum_with_repeated_borders() {
        for dims in [[19, 4, 3], [3, 5, 6], [37, 2, 2], [70, 1, 2]] {
            let grid = Grid::centred(dims, 1.0);
            let volume = Volume::from_fn(grid, |i, _| [(i as f32).sin(), (i as f32 * 0.3).cos()]);
            let filtered = volume.box_mean(2);
            for index in 0..grid.len() {
                let offsets = Grid::centred([5; 3], 1.0);
                let sum: f32 =
                    (0..125).map(|k| volume.sample_clamped(grid.point(index) + offsets.point(k) - 2.0)[1]).sum();
                assert!((filtered.data[index][1] - sum / 125.0).abs() < 1e-5);
            }
        }
    }
}
