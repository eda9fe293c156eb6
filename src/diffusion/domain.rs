//! The spaces in which a network may predict.

use serde::{Deserialize, Serialize};

use super::{
    GFA_PER_FA, LogDomain, LogOdf, LogTensor, Manifold, Odf, REFERENCE_DIFFUSIVITY, Target, Tensor, isotropic,
};
use crate::volume::Channels;

/// In each, zero is isotropic tissue and real values are of the order of one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Domain {
    LogTensor,
    LogOdf,
    /// D / d₀ − I, with nothing to keep it positive definite: the papers' baseline.
    FlatTensor,
    /// The square root's series less the uniform one, with nothing to keep its norm at 1.
    FlatOdf,
    Fa,
    /// log(MD / d₀).
    LogMd,
}

/// Turns [`Tensor`]'s components into orthonormal channels.
const COMPONENT_WEIGHTS: [f32; 6] = {
    use std::f32::consts::SQRT_2;
    [1.0, 1.0, 1.0, SQRT_2, SQRT_2, SQRT_2]
};

impl Domain {
    /// The target's log domain if `manifold`, or else its flat one. FA and MD have only one each.
    pub fn new(target: Target, manifold: bool) -> Self {
        match (target, manifold) {
            (Target::Tensor, true) => Self::LogTensor,
            (Target::Tensor, false) => Self::FlatTensor,
            (Target::Odf, true) => Self::LogOdf,
            (Target::Odf, false) => Self::FlatOdf,
            (Target::Fa, _) => Self::Fa,
            (Target::Md, _) => Self::LogMd,
        }
    }

    /// The kind of data that it holds.
    pub fn target(self) -> Target {
        match self {
            Self::LogTensor | Self::FlatTensor => Target::Tensor,
            Self::LogOdf | Self::FlatOdf => Target::Odf,
            Self::Fa => Target::Fa,
            Self::LogMd => Target::Md,
        }
    }

    /// The numbers in one voxel.
    pub fn channels(self) -> usize {
        match self {
            Self::LogTensor | Self::FlatTensor => LogTensor::COUNT,
            Self::LogOdf => LogOdf::COUNT,
            Self::FlatOdf => LogOdf::COUNT + 1,
            Self::Fa | Self::LogMd => 1,
        }
    }

    /// Whether its values turn with the head, as FA and MD do not.
    pub fn has_directions(self) -> bool {
        self.channels() > 1
    }

    /// The unit value along which only size changes, or zeros.
    pub fn isotropic(self) -> Vec<f32> {
        match self.target() {
            Target::Tensor => LogTensor::isotropic().0.to_vec(),
            _ => (0..self.channels()).map(|i| f32::from(i == 0 && self == Self::FlatOdf)).collect(),
        }
    }

    /// Weights that turn the channels' absolute errors into the mean over the papers' own entries: all nine of a matrix,
    /// and all fifteen terms of a series.
    pub fn entry_weights(self) -> Vec<f32> {
        match self.target() {
            Target::Tensor => COMPONENT_WEIGHTS.map(|weight| weight / 9.0).to_vec(),
            Target::Odf => vec![1.0 / (LogOdf::COUNT + 1) as f32; self.channels()],
            Target::Fa | Target::Md => vec![1.0],
        }
    }

    /// See [`LogDomain::ANISOTROPY_SLOPE`].
    pub fn anisotropy_slope(self) -> f32 {
        if self.target() == Target::Odf { LogOdf::ANISOTROPY_SLOPE } else { LogTensor::ANISOTROPY_SLOPE }
    }

    /// Writes a measured value in this domain. `log` is a [`LogOdf`] for ODFs and a [`LogTensor`] for all else.
    pub fn encode(self, log: &[f32], encoded: &mut [f32]) {
        let tensor = || bytemuck::cast_slice::<f32, LogTensor>(log)[0].exp();
        match self {
            Self::LogTensor | Self::LogOdf => encoded.copy_from_slice(log),
            Self::FlatTensor => {
                for (i, (channel, component)) in encoded.iter_mut().zip(tensor().0).enumerate() {
                    *channel = component * COMPONENT_WEIGHTS[i] / REFERENCE_DIFFUSIVITY - f32::from(i < 3);
                }
            }
            Self::FlatOdf => {
                encoded.copy_from_slice(&bytemuck::cast_slice::<f32, LogOdf>(log)[0].exp().0);
                encoded[0] -= 1.0;
            }
            Self::Fa => encoded[0] = tensor().anisotropy(),
            Self::LogMd => encoded[0] = (tensor().md() / REFERENCE_DIFFUSIVITY).ln(),
        }
    }

    /// Writes the value of something that diffuses at this rate, in mm²/s, in every direction.
    pub fn encode_isotropic(self, diffusivity: f32, encoded: &mut [f32]) {
        if self.target() == Target::Odf {
            self.encode(&isotropic::<LogOdf>(diffusivity).0, encoded);
        } else {
            self.encode(&isotropic::<LogTensor>(diffusivity).0, encoded);
        }
    }

    /// Gives a value a lower anisotropy, from its own on FA's scale, and perhaps another mean diffusivity. Its directions stay.
    pub fn reshape(self, value: &mut [f32], anisotropy: impl Fn(f32) -> f32, diffusivity: Option<f32>) {
        let tensor = |value: &[f32]| bytemuck::cast_slice::<f32, LogTensor>(value)[0];
        let own = match self {
            Self::LogTensor => tensor(value).exp().md(),
            Self::FlatTensor => Self::decode_flat_tensor(&tensor(value).0).md().max(Tensor::MIN_DIFFUSIVITY),
            Self::LogMd => REFERENCE_DIFFUSIVITY * value[0].exp(),
            Self::Fa | Self::LogOdf | Self::FlatOdf => REFERENCE_DIFFUSIVITY,
        };
        let norm = |value: &[f32]| value.iter().map(|channel| channel * channel).sum::<f32>().sqrt();
        let fa = match self.target() {
            Target::Tensor => {
                value.copy_from_slice(&tensor(value).anisotropic_part().0);
                self.anisotropy_slope() * norm(value)
            }
            Target::Odf => self.anisotropy_slope() * norm(value) / GFA_PER_FA,
            Target::Fa => value[0].abs(),
            Target::Md => 0.0,
        };
        let gain = if fa > 0.0 { (anisotropy(fa) / fa).min(1.0) } else { 0.0 };
        let mut round = vec![0.0; value.len()];
        self.encode_isotropic(diffusivity.unwrap_or(own), &mut round);
        for (channel, round) in value.iter_mut().zip(round) {
            *channel = gain * *channel + round;
        }
    }

    /// From weighted components of D / d₀ less the identity. It need not be positive definite.
    pub fn decode_flat_tensor(channels: &[f32; 6]) -> Tensor {
        Tensor(std::array::from_fn(|i| (channels[i] + f32::from(i < 3)) * REFERENCE_DIFFUSIVITY / COMPONENT_WEIGHTS[i]))
    }

    /// From the series less the uniform ODF's. It need not have unit norm.
    pub fn decode_flat_odf(channels: &[f32; 15]) -> Odf {
        Odf(std::array::from_fn(|i| channels[i] + f32::from(i == 0)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flat_domains_give_back_what_they_were_given() {
        let tensor = Tensor::prolate(glam::Vec3::new(1.0, 2.0, -1.0), 1.5e-3, 4e-4);
        let mut six = [0.0; 6];
        Domain::FlatTensor.encode(&tensor.log().0, &mut six);
        assert!(Domain::decode_flat_tensor(&six).distance_to(&tensor) < 1e-8);

        let log = LogOdf::from_quadratic(tensor.matrix() * 300.0);
        let mut fifteen = [0.0; 15];
        Domain::FlatOdf.encode(&log.0, &mut fifteen);
        assert!(Domain::decode_flat_odf(&fifteen).0.distance_to(&log.exp().0) < 1e-6);
    }
}
