//! What tensors and ODFs have in common, so that synthesis, training and scoring are written once.

use glam::{Mat3, Quat, Vec3};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::Eigen;
use crate::volume::{Channels, MaskedVolume, polar_rotation};

/// A kind of diffusion data that a model can produce.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Target {
    Tensor,
    Odf,
    Fa,
    Md,
}

impl Target {
    /// One word in lower case.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tensor => "tensor",
            Self::Odf => "odf",
            Self::Fa => "fa",
            Self::Md => "md",
        }
    }
}

/// What a warp does to the tissue at one point.
#[derive(Clone, Copy)]
pub struct Deformation {
    jacobian: Mat3,
    rotation: Mat3,
}

impl From<Mat3> for Deformation {
    fn from(jacobian: Mat3) -> Self {
        Self { jacobian, rotation: polar_rotation(jacobian) }
    }
}

impl Deformation {
    /// The deformation's own rotation, and then whatever more takes an axis where a fibre along it would go.
    pub fn rotation_of(self, fibre: Vec3) -> Mat3 {
        let turned = (self.rotation * fibre).normalize_or(Vec3::X);
        let rest = Quat::from_rotation_arc(turned, (self.jacobian * fibre).normalize_or(turned));
        Mat3::from_quat(rest) * self.rotation
    }
}

/// Values that are valid only on a curved set.
pub trait Manifold: Copy + Send + Sync {
    type Log: LogDomain<Point = Self>;

    fn log(&self) -> Self::Log;

    /// FA for a tensor and GFA for an ODF, in [0, 1].
    fn anisotropy(&self) -> f32;

    /// The unit axis of strongest diffusion; its sign means nothing.
    fn principal_direction(&self) -> Vec3;

    fn is_valid(&self) -> bool;
}

/// The flat space in which values are averaged and predicted. Its channels are orthonormal, so the Euclidean distance
/// between two values is their geodesic distance, and zero is isotropic tissue.
pub trait LogDomain: Channels {
    type Point: Manifold<Log = Self>;
    /// Anisotropy is close to `tanh(ANISOTROPY_SLOPE · ‖anisotropic part‖)`, which needs no eigenvalues.
    const ANISOTROPY_SLOPE: f32;

    /// Valid for every input, however large, and for NaN.
    fn exp(&self) -> Self::Point;

    /// Turns the value by an orthogonal matrix, which may be a reflection.
    fn rotated(&self, rotation: Mat3) -> Self;

    /// The unit value along which only size changes; zero where there is no such thing as size.
    fn isotropic() -> Self;

    /// The part that varies with direction as a quadratic form, as a traceless symmetric matrix of equal norm.
    fn quadratic_part(&self) -> Mat3;

    /// The inverse of [`Self::quadratic_part`]. The matrix's trace is ignored.
    fn from_quadratic(matrix: Mat3) -> Self;

    /// The value after its tissue is deformed. Its shape stays, and its main axis goes where a fibre along that axis
    /// would (Alexander 2001), which under shear is not where the deformation's own rotation takes it.
    fn deformed(&self, deformation: impl Into<Deformation>) -> Self {
        self.rotated(deformation.into().rotation_of(Eigen::of(self.quadratic_part()).vectors.x_axis))
    }

    /// [`Self::deformed`] in every voxel of one mask.
    fn all_deformed(logs: &MaskedVolume<Self>, deformations: &MaskedVolume<Deformation>) -> MaskedVolume<Self> {
        let axes = Eigen::map(logs, Self::quadratic_part, |eigen| eigen.vectors.x_axis);
        let each = (&logs.values, &deformations.values, &axes.values).into_par_iter();
        let values = each.map(|(log, deformation, &axis)| log.rotated(deformation.rotation_of(axis))).collect();
        MaskedVolume { mask_index: logs.mask_index.clone(), values }
    }

    fn anisotropic_part(&self) -> Self {
        let mut part = *self;
        part.add_scaled(&Self::isotropic(), -self.inner(&Self::isotropic()));
        part
    }

    #[cfg(test)]
    fn approximate_anisotropy(&self) -> f32 {
        (Self::ANISOTROPY_SLOPE * self.anisotropic_part().norm()).tanh()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::diffusion::{LogOdf, LogTensor};

    fn value<L: LogDomain>(channels: &[f32], scale: f32) -> L {
        bytemuck::cast_slice::<f32, L>(&channels[..L::COUNT])[0].scaled(scale)
    }

    #[test]
    fn a_shear_tilts_the_fibres_that_cross_it_and_no_others() {
        let shear = Mat3::from_cols(Vec3::X, Vec3::new(0.5, 1.0, 0.0), Vec3::Z);
        let fibre = |axis| crate::diffusion::Tensor::prolate(axis, 2e-3, 4e-4).log();
        for axis in Vec3::AXES {
            assert!(fibre(axis).deformed(shear).distance_to(&fibre((shear * axis).normalize())) < 1e-3);
        }
    }

    fn check_laws<L: LogDomain>(channels: &[f32], scale: f32, rotation: Mat3) {
        let log: L = value(channels, scale);
        assert!(log.exp().log().distance_to(&log) < 1e-3);

        let turned = log.rotated(rotation);
        assert!((turned.norm() - log.norm()).abs() < 1e-4);
        assert!((turned.exp().anisotropy() - log.exp().anisotropy()).abs() < 1e-3);
        let quadratic = log.quadratic_part();
        assert!(turned.quadratic_part().abs_diff_eq(rotation * quadratic * rotation.transpose(), 1e-4));
        assert!(L::from_quadratic(quadratic + Mat3::IDENTITY).quadratic_part().abs_diff_eq(quadratic, 1e-4));

        for wild in [0.0, 30.0, 1e20, f32::INFINITY, f32::NAN] {
            assert!(value::<L>(channels, wild).exp().is_valid(), "scale {wild}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: prop::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn log_exp_and_rotation_agree(
            channels in prop::collection::vec(-1.0_f32..1.0, 14),
            angles in prop::array::uniform3(-3.0_f32..3.0),
            mirrored: bool,
        ) {
            let mirror = Mat3::from_diagonal(Vec3::new(if mirrored { -1.0 } else { 1.0 }, 1.0, 1.0));
            let rotation = Mat3::from_euler(glam::EulerRot::XYZ, angles[0], angles[1], angles[2]) * mirror;
            check_laws::<LogTensor>(&channels, 0.7, rotation);
            check_laws::<LogOdf>(&channels, 0.3, rotation);
        }
    }
}
