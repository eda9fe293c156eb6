//! Diffusion tensors and their log-Euclidean domain (Arsigny 2006).

use std::f32::consts::{FRAC_1_SQRT_2, SQRT_2};

use bytemuck::{Pod, Zeroable};
use glam::{Mat3, Vec3};

use super::{Eigen, LogDomain, Manifold};
use crate::volume::{Channels, MaskedVolume};

/// The diffusivity, in mm²/s, whose logarithm is taken as zero: that of brain tissue.
pub const REFERENCE_DIFFUSIVITY: f32 = 8e-4;

/// xx, yy, zz, xy, xz, yz in mm²/s, in world axes.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct Tensor(pub [f32; 6]);

/// log(D / d₀) as xx, yy, zz, √2·xy, √2·xz, √2·yz.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct LogTensor(pub [f32; 6]);

impl Channels for Tensor {}
impl Channels for LogTensor {}

impl Tensor {
    /// The least eigenvalue of a tensor that we make: far enough above zero to survive rounding to `f32`.
    pub const MIN_DIFFUSIVITY: f32 = 1e-6;
    /// Three times that of free water at body temperature.
    pub const MAX_DIFFUSIVITY: f32 = 1e-2;

    /// From its lower triangle: the matrix is taken to be symmetric.
    pub fn from_matrix(m: Mat3) -> Self {
        Self([m.x_axis.x, m.y_axis.y, m.z_axis.z, m.y_axis.x, m.z_axis.x, m.z_axis.y])
    }

    /// A cigar along `axis`.
    pub fn prolate(axis: Vec3, along: f32, across: f32) -> Self {
        let axis = axis.normalize();
        let outer = Mat3::from_cols(axis * axis.x, axis * axis.y, axis * axis.z);
        Self::from_matrix(Mat3::IDENTITY * across + outer * (along - across))
    }

    /// As a symmetric matrix, in mm²/s.
    pub fn matrix(&self) -> Mat3 {
        let [xx, yy, zz, xy, xz, yz] = self.0;
        Mat3::from_cols_array(&[xx, xy, xz, xy, yy, yz, xz, yz, zz])
    }

    /// Its diffusivities, largest first, and their axes.
    pub fn eigen(&self) -> Eigen {
        Eigen::of(self.matrix())
    }

    /// Mean diffusivity, in mm²/s.
    pub fn md(&self) -> f32 {
        (self.0[0] + self.0[1] + self.0[2]) / 3.0
    }

    /// R D Rᵀ.
    pub fn rotated(&self, rotation: Mat3) -> Self {
        Self::from_matrix(rotation * self.matrix() * rotation.transpose())
    }

    /// The nearest tensor whose eigenvalues lie in `low..=high`.
    pub fn clamped(&self, low: f32, high: f32) -> Self {
        let eigen = self.eigen();
        if eigen.values.z >= low && eigen.values.x <= high {
            return *self;
        }
        Self::from_matrix(eigen.rebuilt(|value| value.max(low).min(high)))
    }
}

impl Manifold for Tensor {
    type Log = LogTensor;

    fn log(&self) -> LogTensor {
        LogTensor::from_matrix(self.eigen().rebuilt(|d| (d.max(Self::MIN_DIFFUSIVITY) / REFERENCE_DIFFUSIVITY).ln()))
    }

    fn anisotropy(&self) -> f32 {
        // The two norms are those of the eigenvalues, which need not be found for them.
        let [xx, yy, zz, xy, xz, yz] = self.0.map(f64::from);
        let off_diagonal = 2.0 * (xy * xy + xz * xz + yz * yz);
        let whole = xx * xx + yy * yy + zz * zz + off_diagonal;
        let deviation = ((xx - yy).powi(2) + (yy - zz).powi(2) + (zz - xx).powi(2)) / 3.0 + off_diagonal;
        if whole > 0.0 { (1.5 * deviation / whole).sqrt() as f32 } else { 0.0 }
    }

    fn principal_direction(&self) -> Vec3 {
        self.eigen().vectors.x_axis
    }

    fn is_valid(&self) -> bool {
        // Sylvester's criterion, which NaN fails.
        let matrix = self.matrix().as_dmat3();
        let determinant = matrix.determinant();
        matrix.x_axis.x > 0.0
            && matrix.x_axis.cross(matrix.y_axis).z > 0.0
            && determinant > 0.0
            && determinant.is_finite()
    }
}

impl LogTensor {
    /// [`LogDomain::exp`] of every voxel.
    pub fn exp_all(logs: &MaskedVolume<Self>) -> MaskedVolume<Tensor> {
        Eigen::map(logs, Self::finite_matrix, Self::exp_of)
    }

    fn finite_matrix(&self) -> Mat3 {
        Self(self.0.map(|value| if value.is_finite() { value } else { 0.0 })).matrix()
    }

    fn exp_of(eigen: &Eigen) -> Tensor {
        let diffusivity =
            |log: f32| (REFERENCE_DIFFUSIVITY * log.exp()).clamp(Tensor::MIN_DIFFUSIVITY, Tensor::MAX_DIFFUSIVITY);
        Tensor::from_matrix(eigen.rebuilt(diffusivity))
    }

    fn from_matrix(matrix: Mat3) -> Self {
        let [xx, yy, zz, xy, xz, yz] = Tensor::from_matrix(matrix).0;
        Self([xx, yy, zz, SQRT_2 * xy, SQRT_2 * xz, SQRT_2 * yz])
    }

    fn matrix(&self) -> Mat3 {
        let [xx, yy, zz, xy, xz, yz] = self.0;
        Tensor([xx, yy, zz, FRAC_1_SQRT_2 * xy, FRAC_1_SQRT_2 * xz, FRAC_1_SQRT_2 * yz]).matrix()
    }
}

impl LogDomain for LogTensor {
    type Point = Tensor;
    const ANISOTROPY_SLOPE: f32 = 0.77;

    fn exp(&self) -> Tensor {
        Self::exp_of(&Eigen::of(self.finite_matrix()))
    }

    fn rotated(&self, rotation: Mat3) -> Self {
        Self::from_matrix(rotation * self.matrix() * rotation.transpose())
    }

    fn isotropic() -> Self {
        Self([1.0, 1.0, 1.0, 0.0, 0.0, 0.0]).scaled(3.0_f32.sqrt().recip())
    }

    fn quadratic_part(&self) -> Mat3 {
        self.anisotropic_part().matrix()
    }

    fn from_quadratic(matrix: Mat3) -> Self {
        Self::from_matrix(matrix).anisotropic_part()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn log_distance_is_the_frobenius_norm() {
        let isotropic = Tensor::prolate(Vec3::X, 8e-4, 8e-4);
        let stretched = Tensor::prolate(Vec3::ONE, 8e-4 * 1.0_f32.exp(), 8e-4);
        assert!(isotropic.log().norm() < 1e-6);
        assert!((stretched.log().distance_to(&isotropic.log()) - 1.0).abs() < 1e-5);
    }

    #[test]
    fn zero_nan_and_indefinite_tensors_are_invalid() {
        assert!(!Tensor::zeroed().is_valid());
        assert!(!Tensor([f32::NAN; 6]).is_valid());
        let indefinite = Tensor::prolate(Vec3::ONE, 1e-3, -1e-4);
        assert!(!indefinite.is_valid());
        assert!(indefinite.clamped(Tensor::MIN_DIFFUSIVITY, Tensor::MAX_DIFFUSIVITY).is_valid());
    }

    #[test]
    fn approximate_anisotropy_follows_fa() {
        for ratio in [1.0, 1.4, 2.5, 7.0] {
            let tensor = Tensor::prolate(Vec3::Y, 3e-4 * ratio, 3e-4);
            assert!((tensor.log().approximate_anisotropy() - tensor.anisotropy()).abs() < 0.02);
        }
    }
}
