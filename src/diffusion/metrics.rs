//! How close two fields on one grid are.

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Manifold, Tensor};
use crate::volume::statistics::mean;
use crate::volume::{Channels, MaskedVolume, Volume};

/// Thresholds on the reference's FA (or GFA), as in the 2022 paper.
pub const THRESHOLDS: [f32; 3] = [0.0, 0.2, 0.5];

/// Means over the voxels whose reference anisotropy reaches `threshold`; `None` where there are none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Agreement {
    pub threshold: f32,
    pub voxels: usize,
    /// |cos| between principal directions.
    pub cosine: Option<f64>,
    /// Squared error of FA for tensors, and of GFA for ODFs.
    pub anisotropy_mse: Option<f64>,
    pub geodesic: Option<f64>,
    /// The other's FA or GFA less the reference's.
    pub anisotropy_bias: Option<f64>,
    /// The other's MD less the reference's, in mm²/s. Only [`tensor_agreement`] gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub md_bias: Option<f64>,
}

/// Scores the voxels that have data in both fields, once per threshold.
pub fn agreement<M: Manifold>(reference: &MaskedVolume<M>, other: &MaskedVolume<M>) -> [Agreement; 3] {
    agreement_with(reference, other, None)
}

/// The same, with the bias of MD.
pub fn tensor_agreement(reference: &MaskedVolume<Tensor>, other: &MaskedVolume<Tensor>) -> [Agreement; 3] {
    agreement_with(reference, other, Some(Tensor::md))
}

fn agreement_with<M: Manifold>(
    reference: &MaskedVolume<M>,
    other: &MaskedVolume<M>,
    md: Option<fn(&M) -> f32>,
) -> [Agreement; 3] {
    let score = |(&index, truth): (&u32, &M)| {
        let guess = other.get(index as usize)?;
        let anisotropy = truth.anisotropy();
        let cosine = truth.principal_direction().dot(guess.principal_direction()).abs().min(1.0);
        let error = guess.anisotropy() - anisotropy;
        let md_error = md.map_or(0.0, |md| md(guess) - md(truth));
        Some([anisotropy, cosine, error.powi(2), truth.log().distance_to(&guess.log()), error, md_error])
    };
    let scores: Vec<[f32; 6]> =
        reference.mask_index.indices().par_iter().zip(&reference.values).filter_map(score).collect();
    THRESHOLDS.map(|threshold| {
        let column = |i: usize| scores.iter().filter(move |score| score[0] >= threshold).map(move |score| score[i]);
        Agreement {
            threshold,
            voxels: column(0).count(),
            cosine: mean(column(1)),
            anisotropy_mse: mean(column(2)),
            geodesic: mean(column(3)),
            anisotropy_bias: mean(column(4)),
            md_bias: md.and_then(|_| mean(column(5))),
        }
    })
}

/// Mean structural similarity of FA and of MD where both fields have data.
pub fn fa_and_md_similarity(reference: &MaskedVolume<Tensor>, other: &MaskedVolume<Tensor>) -> [Option<f64>; 2] {
    /// The range of MD: up to free water.
    const MD_RANGE: f32 = 3e-3;
    let shared = reference.mask_index.mask().zip(&other.mask_index.mask(), |a, b| a && b);
    let measures: [fn(&Tensor) -> f32; 2] = [Tensor::anisotropy, |tensor| tensor.md() / MD_RANGE];
    measures.map(|measure| {
        let image = |field: &MaskedVolume<Tensor>| field.map(measure).to_volume(0.0);
        mssim(&image(reference), &image(other), &shared)
    })
}

/// MSSIM (Wang 2004) of images with range 1, in Gaussian windows of 1.5 voxels that weigh only the mask.
pub fn mssim(a: &Volume<f32>, b: &Volume<f32>, mask: &Volume<bool>) -> Option<f64> {
    const C1: f32 = 0.01 * 0.01;
    const C2: f32 = 0.03 * 0.03;
    let moments = Volume::from_fn(a.grid, |i, _| {
        let a = a.data[i];
        let b = b.data[i];
        if mask.data[i] { [1.0, a, b, a * a + b * b, a * b] } else { [0.0; 5] }
    });
    mean(moments.blurred_voxels([1.5; 3]).within(mask).into_iter().map(|sums| {
        let [_, a, b, squares, product] = sums.scaled(1.0 / sums[0]);
        (2.0 * a * b + C1) * (2.0 * (product - a * b) + C2) / ((a * a + b * b + C1) * (squares - a * a - b * b + C2))
    }))
}

/// Spearman's rank correlation; `None` if either list is constant.
pub fn rank_correlation(a: &[f32], b: &[f32]) -> Option<f64> {
    let centred_ranks = |values: &[f32]| {
        let mut sorted = values.to_vec();
        sorted.sort_by(f32::total_cmp);
        // Ties share the middle of their ranks.
        let rank = |value: &f32| {
            sorted.partition_point(|other| other < value) + sorted.partition_point(|other| other <= value)
        };
        values.iter().map(|value| rank(value) as f64 - values.len() as f64).collect::<Vec<_>>()
    };
    let a = centred_ranks(a);
    let b = centred_ranks(b);
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    Some(dot(&a, &b) / (dot(&a, &a) * dot(&b, &b)).sqrt()).filter(|correlation| correlation.is_finite())
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::volume::{Grid, MaskIndex};

    fn field(tensor: impl Fn(Vec3) -> Tensor + Sync) -> MaskedVolume<Tensor> {
        MaskedVolume::from_fn(MaskIndex::new(&Volume::filled(Grid::centred([8; 3], 2.0), true)), |_, voxel| {
            tensor(voxel)
        })
    }

    #[test]
    fn worked_example() {
        let reference = field(|_| Tensor::prolate(Vec3::X, 2e-3, 1e-3));
        let turned = field(|_| Tensor::prolate(Vec3::new(0.5, 0.75_f32.sqrt(), 0.0), 2e-3, 1e-3));
        let [_, white, dense] = agreement(&reference, &turned);
        assert_eq!((white.voxels, dense.voxels, dense.cosine), (512, 0, None));
        assert!((white.cosine.unwrap() - 0.5).abs() < 1e-5);
        assert!(white.anisotropy_mse.unwrap() < 1e-10);
        // ln 2 · ‖aaᵀ − bbᵀ‖ = ln 2 · √2 · sin 60°
        assert!((white.geodesic.unwrap() - 2.0_f64.ln() * 1.5_f64.sqrt()).abs() < 1e-5);
    }

    #[test]
    fn the_bias_keeps_its_sign() {
        let fibre = field(|_| Tensor::prolate(Vec3::X, 2e-3, 1e-3));
        let [all, ..] = tensor_agreement(&fibre, &field(|_| Tensor::prolate(Vec3::X, 2e-3, 2e-3)));
        assert!((all.anisotropy_bias.unwrap() + 6.0_f64.sqrt().recip()).abs() < 1e-4);
        assert!((all.md_bias.unwrap() - 2e-3 / 3.0).abs() < 1e-8);
    }

    #[test]
    fn rank_correlation_ignores_scale() {
        assert_eq!(rank_correlation(&[1.0, 2.0, 3.0], &[-5.0, 0.1, 900.0]), Some(1.0));
        assert_eq!(rank_correlation(&[1.0, 2.0, 3.0], &[1.0, 3.0, 2.0]), Some(0.5));
        assert_eq!(rank_correlation(&[1.0, 2.0, 3.0], &[4.0; 3]), None);
    }

    #[test]
    fn similarity_is_one_only_for_the_same_structure() {
        let stripes = |axis: usize| field(move |v| Tensor::prolate(Vec3::X, 1e-3 * (1.0 + v[axis] % 2.0), 1e-3));
        assert!(fa_and_md_similarity(&stripes(0), &stripes(0)).iter().all(|s| (s.unwrap() - 1.0).abs() < 1e-3));
        assert!(fa_and_md_similarity(&stripes(0), &stripes(1)).iter().all(|s| s.unwrap() < 0.2));
    }
}
