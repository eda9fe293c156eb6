//! Making any scanner's T1w intensities look like the template's.

use glam::{DVec3, FloatExt, Vec3};
use nalgebra::{DMatrix, DVector};

use crate::diffusion::TissueFractions;
use crate::volume::statistics::{quantile, robust_maximum};
use crate::volume::{Grid, Volume, ramp};

/// The template's intensities, on a scale where white matter is 1.
pub const FLUID: f32 = 0.3;
/// Grey matter's level in the template, where white matter's is 1.
pub const GREY: f32 = 0.75;
const WHITE: f32 = 1.0;
const BRIGHTEST: f32 = 1.3;
/// A [`Levelling`] keeps more, so that fat and gadolinium stand out.
pub const BRIGHTEST_KEPT: f32 = 1.6;

/// What a sharp, noiseless voxel of healthy brain is made of. Each tissue varies, and is pure over a span of levels.
pub fn shares_at_level(level: f32) -> TissueFractions {
    let fluid = ramp(level, GREY - 0.07, FLUID + 0.06);
    let white = ramp(level, GREY + 0.04, WHITE - 0.04);
    TissueFractions { fluid, grey: 1.0 - fluid - white, white }
}

/// The level that a voxel of these tissues would have in the template.
pub fn level_of_shares(shares: &TissueFractions) -> f32 {
    shares.fluid * FLUID + shares.grey * GREY + shares.white * WHITE
}

/// A levelled head as the template would show it: with nothing but fluid around the brain.
pub fn brain_only(t1: &Volume<f32>, mask: &Volume<bool>) -> Volume<f32> {
    t1.zip(mask, |level, inside| if inside { level.clamp(0.5 * FLUID, BRIGHTEST) } else { FLUID })
}

/// Brings a whole head to the template's intensities, with no need of an exact mask. Zero stays zero.
pub struct Levelling {
    bias: Volume<f32>,
    /// The scan's own levels of nothing, fluid, grey and white matter, once the bias is gone.
    levels: [f32; 4],
}

const LEVELS: [f32; 4] = [0.0, FLUID, GREY, WHITE];

/// The degree of the polynomial that stands for a bias field.
#[derive(Clone, Copy)]
pub enum Shading {
    /// It follows any coil, and also a large lesion that is not masked out.
    Flexible = 4,
    /// It leaves some shading, and a lesion as dark or bright as it is.
    Stiff = 2,
}

impl Levelling {
    /// `expected` is the template warped onto the same grid, of about 2 mm. Only the voxels of `brain` count.
    pub fn fit(t1: &Volume<f32>, expected: &Volume<f32>, brain: &Volume<bool>, shading: Shading) -> Self {
        let bias = bias_within(t1, expected, brain, shading);
        let even = without_bias(t1, &bias);
        // The rim may hold bone, or the zeros around a stripped brain.
        let deep = brain.eroded(2);
        let level = |levels: std::ops::Range<f32>, share: f32| {
            quantile(even.within(&expected.zip(&deep, |level, deep| deep && levels.contains(&level))), share)
        };
        let white = level(WHITE - 0.04..2.0, 0.5).max(1e-20);
        let grey = level(GREY - 0.04..GREY + 0.04, 0.5).clamp(0.3 * white, 0.92 * white);
        let fluid = level(0.0..FLUID + 0.15, 0.15).clamp(0.05 * white, 0.8 * grey);
        Self { bias, levels: [0.0, fluid, grey, white] }
    }

    /// Takes out the bias and maps the levels, clamping what is brightest.
    pub fn apply(&self, t1: &Volume<f32>) -> Volume<f32> {
        without_bias(t1, &self.bias).map(|value| remapped(value, self.levels, LEVELS).clamp(0.0, BRIGHTEST_KEPT))
    }

    /// The value that the scan would have for a level at a point.
    pub fn undo(&self, level: f32, world: DVec3) -> f32 {
        remapped(level, LEVELS, self.levels) * self.bias.sample_clamped(self.bias.grid.voxel_at(world))
    }
}

/// The bias field of the voxels in `brain`.
pub(super) fn bias_within(
    scan: &Volume<f32>,
    expected: &Volume<f32>,
    brain: &Volume<bool>,
    shading: Shading,
) -> Volume<f32> {
    let bias = bias_field(scan, &expected.zip(brain, |level, inside| if inside { level } else { 0.0 }), shading);
    // A polynomial runs wild outside the brain that it was fitted in.
    let within = bias.within(&brain.resampled_nearest(bias.grid, false));
    let [low, high] = [0.005, 0.995].map(|share| quantile(within.clone(), share).max(f32::MIN_POSITIVE));
    bias.map(|gain| gain.max(0.9 * low).min(1.1 * high))
}

pub(super) fn without_bias(t1: &Volume<f32>, bias: &Volume<f32>) -> Volume<f32> {
    let bias_from_voxel = bias.grid.voxel_from(&t1.grid);
    Volume::from_fn(t1.grid, |index, voxel| {
        t1.data[index] / bias.sample_clamped(bias_from_voxel.transform_point3(voxel))
    })
}

/// Straight between the knots, and on past the last.
fn remapped(value: f32, from: [f32; 4], to: [f32; 4]) -> f32 {
    let low = usize::from(value >= from[1]) + usize::from(value >= from[2]);
    value.remap(from[low], from[low + 1], to[low], to[low + 1])
}

/// A head with its shading evened out and its fat clipped, near enough to the template's scale to be registered.
pub fn roughly_flattened(head: &Volume<f32>) -> Volume<f32> {
    let top = robust_maximum(&head.data).max(f32::MIN_POSITIVE);
    head.map(|value| (value / top).clamp(0.0, 1.0)).without_shading(16.0).map(|value| (0.8 * value).min(BRIGHTEST))
}

/// Removes the bias field, then maps fluid, grey and white matter to the template's levels.
/// `expected` is the template warped onto the same grid.
pub fn standardised(t1: &Volume<f32>, expected: &Volume<f32>, mask: &Volume<bool>) -> Volume<f32> {
    let even = without_bias(t1, &bias_field(t1, expected, Shading::Flexible));
    let level = |low: f32, high: f32, share: f32| {
        let sample =
            (0..even.data.len()).step_by(7).filter(|&i| mask.data[i] && (low..high).contains(&expected.data[i]));
        quantile(sample.map(|i| even.data[i]).collect(), share)
    };
    let white = level(0.96, 2.0, 0.5).max(f32::MIN_POSITIVE);
    let grey = level(GREY - 0.04, GREY + 0.04, 0.5).clamp(0.3 * white, 0.92 * white);
    let fluid = level(0.0, 2.0, 0.02).min(0.8 * grey);
    even.zip(mask, |value, inside| {
        let standard = if value < grey {
            FLUID + (value - fluid) * (GREY - FLUID) / (grey - fluid)
        } else {
            GREY + (value - grey) * (WHITE - GREY) / (white - grey)
        };
        if inside { standard.clamp(0.5 * FLUID, BRIGHTEST) } else { FLUID }
    })
}

/// Fits log(t1) as a smooth polynomial in space plus a curve in log(expected), which takes up the difference in
/// contrast, and gives the polynomial's exponential on a coarse grid. Outliers are reweighted away.
fn bias_field(t1: &Volume<f32>, expected: &Volume<f32>, shading: Shading) -> Volume<f32> {
    const SAMPLES: usize = 20_000;
    const CONTRAST_TERMS: usize = 2;
    let coarse = t1.grid.with_spacing(4.0);
    let tissue: Vec<usize> = (0..t1.data.len()).filter(|&i| expected.data[i] > 0.7 && t1.data[i] > 0.0).collect();
    let chosen: Vec<usize> = tissue.iter().copied().step_by(tissue.len() / SAMPLES + 1).collect();
    let terms = polynomial_terms(&t1.grid, shading as i32, Vec3::ZERO).len();
    let rows = chosen.iter().flat_map(|&index| {
        let contrast = f64::from(expected.data[index].ln());
        polynomial_terms(&t1.grid, shading as i32, t1.grid.point(index))
            .into_iter()
            .chain([contrast, contrast * contrast])
    });
    // A column per sample.
    let design = DMatrix::from_iterator(terms + CONTRAST_TERMS, chosen.len(), rows);
    let logs = DVector::from_iterator(chosen.len(), chosen.iter().map(|&i| f64::from(t1.data[i].ln())));
    // White matter is the most uniform tissue, and the least mixed by misalignment.
    let trust =
        DVector::from_iterator(chosen.len(), chosen.iter().map(|&i| if expected.data[i] > 0.9 { 1.0 } else { 0.2 }));
    let mut weights = trust.clone();
    let mut solution = DVector::zeros(terms + CONTRAST_TERMS);
    for _ in 0..4 {
        let mut weighted = design.clone();
        weighted.column_iter_mut().zip(&weights).for_each(|(mut column, weight)| column *= *weight);
        let mut normal = &weighted * design.transpose();
        (1..normal.nrows()).for_each(|term| normal[(term, term)] += 1e-5 * weights.sum());
        let Some(factor) = normal.cholesky() else { break };
        solution = factor.solve(&(weighted * &logs));
        let residuals = &logs - design.tr_mul(&solution);
        let spread = 2.0 * f64::from(quantile(residuals.iter().map(|r| r.abs() as f32).collect(), 0.5)) + 1e-6;
        weights = trust.zip_map(&residuals, |trust, residual| trust / (1.0 + (residual / spread).powi(2)));
    }
    let fine_from_coarse = t1.grid.voxel_from(&coarse);
    Volume::from_fn(coarse, |_, voxel| {
        let values = polynomial_terms(&t1.grid, shading as i32, fine_from_coarse.transform_point3(voxel));
        values.iter().zip(&solution).map(|(term, amount)| term * amount).sum::<f64>().exp() as f32
    })
}

/// The monomials up to a degree, in coordinates that span −1 to 1 over the grid; the constant comes first.
fn polynomial_terms(grid: &Grid, degree: i32, voxel: Vec3) -> Vec<f64> {
    let point = (2.0 * (voxel + 0.5) / Vec3::from(grid.dims.map(|n| n as f32)) - 1.0).as_dvec3();
    let mut terms = Vec::with_capacity(35);
    for i in 0..=degree {
        for j in 0..=degree - i {
            terms.extend((0..=degree - i - j).map(|k| point.x.powi(i) * point.y.powi(j) * point.z.powi(k)));
        }
    }
    terms
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bias_and_contrast_are_removed() {
        let grid = Grid::centred([40; 3], 3.0);
        let tissue = |voxel: Vec3| (voxel.x + 2.0 * voxel.y + voxel.z) as usize / 3 % 3;
        let expected = Volume::from_fn(grid, |_, v| [FLUID, GREY, WHITE][tissue(v)]);
        let scanned =
            Volume::from_fn(grid, |_, v| [90.0, 400.0, 700.0][tissue(v)] * (0.02 * v.x - 0.0005 * v.z * v.z).exp());
        let result = standardised(&scanned, &expected, &Volume::filled(grid, true));
        assert!(result.data.iter().zip(&expected.data).all(|(got, expected)| (got - expected).abs() < 0.02));
    }
}
