//! A scan's shells, and which of them each model is fitted to.

use glam::Vec3;
use nalgebra::{Matrix6, Vector6};

use super::{Dwi, Gradient};
use crate::error::{Result, fail};
use crate::warning::Remedy;

/// The b-values of one shell differ by up to this share.
const SPREAD: f32 = 0.1;
/// Below this b-value, diffusion is lost in noise and perfusion.
const LEAST_USEFUL_B: f32 = 450.0;

impl Gradient {
    /// Above this b-value, tissue's apparent diffusivity is well below that at the usual 1000 s/mm².
    pub const MAX_USUAL_B: f32 = 1300.0;
}

impl Dwi {
    /// The volumes of each shell in the order of scanning, from the unweighted ones up.
    pub fn shells(&self) -> Vec<Vec<usize>> {
        let b = |volume: usize| self.gradients[volume].b;
        let mut weighted = self.frames_where(Gradient::is_weighted);
        weighted.sort_by(|&i, &j| b(i).total_cmp(&b(j)));
        let mut shells = vec![self.frames_where(|gradient| !gradient.is_weighted())];
        while let Some(&lowest) = weighted.first() {
            let count = weighted.partition_point(|&volume| b(volume) <= (1.0 + 1.5 * SPREAD) * b(lowest));
            let mut shell: Vec<usize> = weighted.drain(..count).collect();
            shell.sort_unstable();
            shells.push(shell);
        }
        shells.retain(|shell| !shell.is_empty());
        shells
    }

    /// The mean b-value of each weighted shell among some volumes, to the nearest whole number.
    pub fn b_values_of(&self, volumes: &[usize]) -> Vec<u32> {
        let mean_b = |shell: &Vec<usize>| {
            let used = shell.iter().filter(|volume| volumes.contains(volume)).map(|&volume| self.gradients[volume]);
            crate::volume::statistics::mean(used.filter(Gradient::is_weighted).map(|gradient| gradient.b))
        };
        self.shells().iter().filter_map(mean_b).map(|b| b.round() as u32).collect()
    }

    /// The volumes for a tensor: the shells up to the usual b-value, and as few more as it takes to determine one.
    /// The signal is not exponential in b, so higher shells would lower the diffusivities.
    pub fn low_shells(&self) -> Vec<usize> {
        let mut volumes = Vec::new();
        for (rank, shell) in self.shells().into_iter().enumerate() {
            let is_high = shell.iter().all(|&volume| self.gradients[volume].b > Gradient::MAX_USUAL_B);
            // One b-value alone cannot tell diffusivity from brightness.
            if is_high && rank >= 2 && self.has_six_directions(&volumes) {
                break;
            }
            volumes.extend(shell);
        }
        volumes.sort_unstable();
        volumes
    }

    /// The volumes of the shells that start at `max_b` or below.
    pub fn shells_up_to(&self, max_b: f32) -> Result<Vec<usize>> {
        let is_wanted = |&volume: &usize| self.gradients[volume].b <= max_b * (1.0 + 0.5 * SPREAD);
        let mut volumes: Vec<usize> =
            self.shells().into_iter().filter(|shell| shell.iter().any(is_wanted)).flatten().collect();
        if !volumes.iter().any(|&volume| self.gradients[volume].is_weighted()) {
            fail!(Remedy::RaiseShellLimit => "it has no shell up to the b-value of {max_b}");
        }
        volumes.sort_unstable();
        Ok(volumes)
    }

    /// Whether the usefully weighted among some volumes are spread well enough to show every part of a tensor.
    fn has_six_directions(&self, volumes: &[usize]) -> bool {
        /// Of the least eigenvalue of the design to the greatest. Evenly spread directions reach 0.4.
        const LEAST_CONDITION: f32 = 0.02;
        let square = |gradient: Gradient| {
            let [x, y, z] = gradient.direction.to_array();
            let root = std::f32::consts::SQRT_2;
            let row = Vector6::new(x * x, y * y, z * z, root * x * y, root * x * z, root * y * z);
            row * row.transpose()
        };
        let useful = volumes.iter().map(|&volume| self.gradients[volume]).filter(|g| g.b >= LEAST_USEFUL_B);
        let strengths = useful.map(square).sum::<Matrix6<f32>>().symmetric_eigenvalues();
        strengths.min() > LEAST_CONDITION * strengths.max()
    }

    /// The volumes of the shell with the most directions. Of equal ones it is the highest, which resolves the most.
    pub fn largest_shell(&self) -> Vec<usize> {
        let shells = self.gradients.iter().map(|gradient| (self.shell_around(gradient.b), gradient.b));
        shells
            .max_by(|a, b| a.0.len().cmp(&b.0.len()).then(a.1.total_cmp(&b.1)))
            .map(|shell| shell.0)
            .unwrap_or_default()
    }

    /// The volumes of the highest shell, which shows crossings best, unless it has far fewer directions than another.
    pub fn sharpest_shell(&self) -> Vec<usize> {
        let most = self.largest_shell().len();
        let b_values = self.gradients.iter().filter(|gradient| gradient.is_weighted()).map(|gradient| gradient.b);
        let highest = b_values.filter(|&b| 2 * self.shell_around(b).len() >= most).reduce(f32::max);
        highest.map(|b| self.shell_around(b)).unwrap_or_default()
    }

    fn shell_around(&self, b: f32) -> Vec<usize> {
        self.frames_where(|gradient| {
            gradient.is_weighted() && gradient.direction != Vec3::ZERO && (gradient.b - b).abs() <= SPREAD * b
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diffusion::sh;
    use crate::volume::Grid;

    /// Each shell is a b-value and a number of directions.
    fn scan(shells: &[(f32, usize)]) -> Dwi {
        let shell = |&(b, count): &(f32, usize)| sh::hemisphere(count).into_iter().map(move |g| Gradient::new(b, g));
        let gradients = shells.iter().flat_map(shell).collect();
        Dwi { grid: Grid::centred([1; 3], 2.0), frames: Vec::new(), gradients, phase_axis: None }
    }

    #[test]
    fn tensors_take_the_low_shells_where_those_suffice() {
        let chosen = |shells: &[(f32, usize)]| scan(shells).b_values_of(&scan(shells).low_shells());
        assert_eq!(chosen(&[(3000.0, 30), (0.0, 1), (1000.0, 30), (2000.0, 30)]), [1000]);
        assert_eq!(chosen(&[(0.0, 1), (500.0, 6), (995.0, 8), (1005.0, 8), (2000.0, 60)]), [500, 1000]);
        assert_eq!(chosen(&[(0.0, 1), (1500.0, 20), (3000.0, 40)]), [1500]);
        assert_eq!(chosen(&[(0.0, 1), (1000.0, 3), (2000.0, 30), (3000.0, 30)]), [1000, 2000]);
        assert_eq!(chosen(&[(0.0, 1), (200.0, 12), (2000.0, 30)]), [200, 2000]);
        assert_eq!(chosen(&[(1000.0, 30), (2000.0, 30), (3000.0, 30)]), [1000, 2000]);
    }

    #[test]
    fn the_user_may_set_the_highest_shell() {
        let dwi = scan(&[(0.0, 1), (1000.0, 8), (2005.0, 8), (3000.0, 8)]);
        assert_eq!(dwi.b_values_of(&dwi.shells_up_to(2000.0).unwrap()), [1000, 2005]);
        assert!(dwi.shells_up_to(500.0).is_err());
    }
}
