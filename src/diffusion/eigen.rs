//! Eigenvalues and eigenvectors of a symmetric 3x3 matrix, in closed form.

use glam::{DMat3, DVec3, Mat3, Vec3};
use rayon::prelude::*;

use crate::vectors::{LANES, vectorised};
use crate::volume::MaskedVolume;

/// The eigenvalues and eigenvectors of a symmetric matrix.
#[derive(Clone, Copy, Debug)]
pub struct Eigen {
    /// Largest first.
    pub values: Vec3,
    /// One unit column per value.
    pub vectors: Mat3,
}

impl Eigen {
    /// The matrix must be symmetric.
    pub fn of(matrix: Mat3) -> Self {
        Self::solve(matrix)
    }

    /// What `convert` makes of the decomposition of each voxel's `matrix`. Many at once take a fraction of the time.
    pub fn map<T: Sync, U: Send>(
        field: &MaskedVolume<T>,
        matrix: impl Fn(&T) -> Mat3 + Sync,
        convert: impl Fn(&Self) -> U + Sync,
    ) -> MaskedVolume<U> {
        let group = |values: &[T]| -> [U; LANES] {
            let mut matrices = [[0.0; LANES]; 9];
            for (lane, value) in values.iter().enumerate() {
                for (entries, entry) in matrices.iter_mut().zip(matrix(value).to_cols_array()) {
                    entries[lane] = entry;
                }
            }
            let (values, vectors) = Self::solve_lanes(&matrices);
            std::array::from_fn(|lane| {
                convert(&Self {
                    values: Vec3::from_array(std::array::from_fn(|i| values[i][lane])),
                    vectors: Mat3::from_cols_array(&std::array::from_fn(|i| vectors[i][lane])),
                })
            })
        };
        let mut values = field.values.par_chunks(LANES).map(group).collect::<Vec<_>>().into_flattened();
        values.truncate(field.values.len());
        MaskedVolume { mask_index: field.mask_index.clone(), values }
    }

    /// With an array for each entry, the compiler turns the loop over the lanes into vector instructions.
    fn solve_lanes(matrices: &[[f32; LANES]; 9]) -> ([[f32; LANES]; 3], [[f32; LANES]; 9]) {
        vectorised(
            #[inline(always)]
            || {
                let mut values = [[0.0; LANES]; 3];
                let mut vectors = [[0.0; LANES]; 9];
                for lane in 0..LANES {
                    let mut matrix = [0.0; 9];
                    for (entry, entries) in matrix.iter_mut().zip(matrices) {
                        *entry = entries[lane];
                    }
                    let eigen = Self::solve(Mat3::from_cols_array(&matrix));
                    for (lanes, value) in values.iter_mut().zip(&eigen.values.to_array()) {
                        lanes[lane] = *value;
                    }
                    for (lanes, entry) in vectors.iter_mut().zip(&eigen.vectors.to_cols_array()) {
                        lanes[lane] = *entry;
                    }
                }
                (values, vectors)
            },
        )
    }

    /// Finds the eigenvector whose value stands furthest from the others, then solves the 2x2 problem across it.
    /// Unlike three cross products, this stays orthonormal when two values are equal.
    #[inline(always)]
    fn solve(matrix: Mat3) -> Self {
        let matrix = matrix.as_dmat3();
        let mean = (matrix.x_axis.x + matrix.y_axis.y + matrix.z_axis.z) / 3.0;
        let centred = matrix - DMat3::IDENTITY * mean;
        let spread = (centred.to_cols_array().iter().map(|v| v * v).sum::<f64>() / 6.0).sqrt();
        if !spread.is_normal() {
            return Self { values: Vec3::splat(mean as f32), vectors: Mat3::IDENTITY };
        }
        let unit = centred * spread.recip();
        let half_determinant = (0.5 * unit.determinant()).clamp(-1.0, 1.0);
        // The root of x³ − 3x − 2|h| lies in [√3, 2], where Newton's method beats the trigonometric formula.
        let constant = 2.0 * half_determinant.abs();
        let mut root = 1.732 + 0.134 * constant;
        for _ in 0..3 {
            root -= (root * (root * root - 3.0) - constant) / (3.0 * root * root - 3.0);
        }
        let lone_value = root.copysign(half_determinant);

        let shifted = unit - DMat3::IDENTITY * lone_value;
        let a = shifted.x_axis;
        let b = shifted.y_axis;
        let c = shifted.z_axis;
        let longer = |p: DVec3, q: DVec3| if p.length_squared() >= q.length_squared() { p } else { q };
        let lone = longer(longer(a.cross(b), a.cross(c)), b.cross(c)).normalize();

        let (u, v) = lone.any_orthonormal_pair();
        let uu = u.dot(unit * u);
        let uv = u.dot(unit * v);
        let vv = v.dot(unit * v);
        let half_gap = 0.5 * (uu - vv);
        let radius = (half_gap * half_gap + uv * uv).sqrt();
        let upper = if half_gap >= 0.0 { u * (half_gap + radius) + v * uv } else { u * uv + v * (radius - half_gap) };
        let upper = upper.normalize_or(u);
        let lower = lone.cross(upper);
        let middle = 0.5 * (uu + vv);

        let (values, vectors) = if lone_value > 0.0 {
            (DVec3::new(lone_value, middle + radius, middle - radius), DMat3::from_cols(lone, upper, lower))
        } else {
            (DVec3::new(middle + radius, middle - radius, lone_value), DMat3::from_cols(upper, lower, lone))
        };
        Self { values: (values * spread + mean).as_vec3(), vectors: vectors.as_mat3() }
    }

    /// The matrix with the same eigenvectors and changed eigenvalues.
    pub fn rebuilt(&self, change: impl Fn(f32) -> f32) -> Mat3 {
        self.vectors * Mat3::from_diagonal(self.values.map(change)) * self.vectors.transpose()
    }

    /// Westin's linear, planar and spherical measures (1997), which add up to 1.
    pub fn westin(&self) -> [f32; 3] {
        let [first, second, third] = self.values.max(Vec3::ZERO).to_array();
        [first - second, 2.0 * (second - third), 3.0 * third]
            .map(|part| part / (first + second + third).max(f32::MIN_POSITIVE))
    }

    /// Fractional anisotropy (Basser 1996), in [0, 1] for non-negative eigenvalues; 0 for an empty voxel.
    pub fn fa(&self) -> f32 {
        let norm = self.values.length();
        if norm > 0.0 { 1.5_f32.sqrt() * (self.values - self.values.element_sum() / 3.0).length() / norm } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recovers_distinct_repeated_and_negative_eigenvalues() {
        let rotation = Mat3::from_euler(glam::EulerRot::XYZ, 0.3, -1.1, 2.0);
        for values in [[3.0, 2.0, 1.0], [3.0, 1.0, 1.0], [2.0, 2.0, 1.0], [1.0; 3], [1.0, 0.0, -4.0], [0.0; 3]] {
            let values = Vec3::from(values) * 1e-3;
            for rotation in [rotation, Mat3::IDENTITY] {
                let matrix = rotation * Mat3::from_diagonal(values) * rotation.transpose();
                let eigen = Eigen::of(matrix);
                assert!(eigen.values.abs_diff_eq(values, 1e-8), "{values} became {}", eigen.values);
                assert!(eigen.rebuilt(|value| value).abs_diff_eq(matrix, 1e-8));
                assert!((eigen.vectors * eigen.vectors.transpose()).abs_diff_eq(Mat3::IDENTITY, 1e-5));
            }
        }
    }

    #[test]
    fn many_at_once_are_the_same_as_each_alone() {
        use crate::volume::{Grid, MaskIndex, Volume};
        let mask_index = MaskIndex::new(&Volume::filled(Grid::centred([37, 1, 1], 1.0), true));
        let matrices = MaskedVolume::from_fn(mask_index, |index, _| {
            let matrix = Mat3::from_cols_array(&std::array::from_fn(|i| ((i * i * index) as f32).sin()));
            matrix + matrix.transpose()
        });
        let together = Eigen::map(&matrices, |&matrix| matrix, |eigen| (eigen.values, eigen.vectors));
        assert_eq!(together, matrices.map(|&matrix| Eigen::of(matrix)).map(|eigen| (eigen.values, eigen.vectors)));
    }

    #[test]
    fn fa_spans_zero_to_one() {
        let fa = |values: [f32; 3]| Eigen::of(Mat3::from_diagonal(values.into())).fa();
        assert_eq!(fa([0.0; 3]), 0.0);
        assert_eq!(fa([2.0; 3]), 0.0);
        assert!((fa([1.0, 0.0, 0.0]) - 1.0).abs() < 1e-6);
        assert!((fa([2.0, 1.0, 1.0]) - 0.408_248).abs() < 1e-5);
    }
}
