//! The loss terms, each a mean over voxels. Weights have one channel.

use burn::tensor::Tensor;
use burn::tensor::activation::sigmoid;

use crate::diffusion::Domain;
use crate::network::{Images, upload};
use crate::train::config::Adversary;

/// One number on the device.
pub type Loss = Tensor<1>;

fn weighted_mean(values: Images, weights: Images) -> Loss {
    (values * weights.clone()).sum() / (weights.sum() + 1e-3)
}

/// A smooth norm over channels, which has a gradient at zero.
fn norm(values: Images) -> Images {
    (values.square().sum_dim(4) + 1e-6).sqrt()
}

/// Mean absolute difference per channel.
pub fn l1(a: Images, b: Images, weights: Images) -> Loss {
    weighted_mean((a - b).abs().mean_dim(4), weights)
}

/// The same per entry of a tensor or term of an ODF.
pub fn l1_in(domain: Domain, a: Images, b: Images, weights: Images) -> Loss {
    let entries = upload(domain.entry_weights(), [1, 1, 1, 1, domain.channels()], &a.device());
    weighted_mean(((a - b).abs() * entries).sum_dim(4), weights)
}

/// Euclidean distance, which in a log domain is the geodesic one.
pub fn geodesic(a: Images, b: Images, weights: Images) -> Loss {
    weighted_mean(norm(a - b), weights)
}

/// The anisotropic parts of a prediction and a measurement, from which shape and direction are scored apart. A plain
/// distance would answer doubt about the direction by making the tensor round.
pub struct Shapes {
    /// From the length of each part; see `LogDomain::ANISOTROPY_SLOPE`.
    anisotropy: [Images; 2],
    /// For two cigars, the sin² of the angle between them.
    misalignment: Images,
    /// The difference along the isotropic axis.
    size_error: Images,
}

impl Shapes {
    /// From two images in the same domain, on the same grid.
    pub fn new(domain: Domain, predicted: Images, measured: Images) -> Self {
        let isotropic = upload(domain.isotropic(), [1, 1, 1, 1, domain.channels()], &predicted.device());
        let size_error = ((predicted.clone() - measured.clone()) * isotropic.clone()).sum_dim(4);
        let parts = [predicted, measured]
            .map(|values| values.clone() - (values * isotropic.clone()).sum_dim(4) * isotropic.clone());
        let lengths = parts.clone().map(norm);
        let [predicted, measured] = parts;
        let cosine = (predicted * measured).sum_dim(4) / (lengths[0].clone() * lengths[1].clone() + 1e-4);
        Self {
            anisotropy: lengths.map(|length| (length * domain.anisotropy_slope()).tanh()),
            misalignment: (1.0 - cosine) / 1.5,
            size_error,
        }
    }

    /// The weighted mean of the misalignment.
    pub fn direction(&self, weights: Images) -> Loss {
        weighted_mean(self.misalignment.clone(), weights)
    }

    /// The weighted mean squared error of the anisotropy.
    pub fn anisotropy(&self, weights: Images) -> Loss {
        weighted_mean((self.anisotropy[0].clone() - self.anisotropy[1].clone()).square(), weights)
    }

    /// The weighted mean squared error along the isotropic axis.
    pub fn size(&self, weights: Images) -> Loss {
        weighted_mean(self.size_error.clone().square(), weights)
    }

    /// Teaches `logits` the expected misalignment, without moving the prediction.
    pub fn uncertainty(&self, logits: Images, weights: Images) -> Loss {
        weighted_mean((sigmoid(logits) - self.misalignment.clone().detach()).square(), weights)
    }
}

impl Adversary {
    /// What a generator minimises, given the critic's scores of its work.
    pub fn generator_loss(self, fake: Images) -> Loss {
        if self == Self::Wasserstein { -fake.mean() } else { (fake - 1.0).square().mean() * 0.5 }
    }

    /// From a critic's scores of real and generated images: Wasserstein's loss, or else least squares.
    pub fn critic_loss(self, real: Images, fake: Images) -> Loss {
        if self == Self::Wasserstein {
            fake.mean() - real.mean()
        } else {
            ((real - 1.0).square().mean() + fake.square().mean()) * 0.5
        }
    }
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Manifold, Tensor};
    use crate::network::download;

    fn voxels<const N: usize>(values: &[[f32; N]]) -> Images {
        upload(values.concat(), [1, 1, 1, values.len(), N], &Device::flex())
    }

    fn assert_value(loss: Loss, expected: f32) {
        let value = download(loss).unwrap()[0];
        assert!((value - expected).abs() < 2e-3 * expected.abs().max(0.1), "{value} is not {expected}");
    }

    #[test]
    fn distances_weigh_their_voxels() {
        let a = voxels(&[[3.0, 4.0], [1.0, 0.0], [9.0, 9.0]]);
        let b = voxels(&[[0.0; 2]; 3]);
        let weights = voxels(&[[3.0], [1.0], [0.0]]);
        assert_value(l1(a.clone(), b.clone(), weights.clone()), (3.0 * 3.5 + 0.5) / 4.0);
        assert_value(geodesic(a, b, weights), (3.0 * 5.0 + 1.0) / 4.0);
    }

    #[test]
    fn shape_terms_separate_direction_from_anisotropy() {
        let cigar = |axis: Vec3, along: f32, across: f32| voxels(&[Tensor::prolate(axis, along, across).log().0]);
        let one = || voxels(&[[1.0]]);
        let thirty_degrees = Vec3::new(0.75_f32.sqrt(), 0.5, 0.0);
        let turned = Shapes::new(Domain::LogTensor, cigar(Vec3::X, 2e-3, 4e-4), cigar(thirty_degrees, 1e-3, 2e-4));
        assert_value(turned.direction(one()), 0.25);
        assert_value(turned.anisotropy(one()), 0.0);
        assert_value(turned.uncertainty(voxels(&[[0.0]]), one()), 0.0625);

        let fatter = Shapes::new(Domain::LogTensor, cigar(Vec3::X, 2e-3, 4e-4), cigar(Vec3::X, 2e-3, 1e-3));
        let anisotropy = |ratio: f32| (0.77 * (2.0_f32 / 3.0).sqrt() * ratio.ln()).tanh();
        assert_value(fatter.direction(one()), 0.0);
        assert_value(fatter.anisotropy(one()), (anisotropy(5.0) - anisotropy(2.0)).powi(2));
    }

    #[test]
    fn adversarial_terms_follow_their_definitions() {
        let real = voxels(&[[1.0], [0.0]]);
        let fake = voxels(&[[0.5], [-1.5]]);
        assert_value(Adversary::LeastSquares.generator_loss(fake.clone()), 0.5 * (0.25 + 6.25) / 2.0);
        assert_value(Adversary::LeastSquares.critic_loss(real.clone(), fake.clone()), 0.5 * (0.5 + 1.25));
        assert_value(Adversary::Wasserstein.generator_loss(fake.clone()), 0.5);
        assert_value(Adversary::Wasserstein.critic_loss(real, fake), -1.0);
    }
}
