//! Constrained spherical deconvolution (Tournier 2007), with the constraint's weights that MRtrix3 uses.

use std::f32::consts::PI;

use glam::Vec3;
use nalgebra::DMatrix;

use super::{Fod, Tensor, sh};
use crate::error::{Result, fail};
use crate::vectors::vectorised;

const TERMS: usize = Fod::TERMS;
/// [`TERMS`] and zeros, to fill whole vectors.
const WIDTH: usize = 48;
const ORDERS: usize = sh::MAX_ORDER / 2 + 1;
/// The directions along which a FOD is kept from being negative.
const PROBES: usize = 304;
/// The weight of all those together, over the response's first term.
const CONSTRAINT_WEIGHT: f32 = 50.0;
/// A slight pull towards zero, which settles the orders that a scan has too few directions to measure.
const SHRINKAGE: f32 = 2e-4;
const MOST_PASSES: usize = 50;

type Row = [f32; WIDTH];
/// Of a symmetric matrix, only the entries from the diagonal rightwards mean anything.
type Matrix = [Row; TERMS];

/// The signal of one fibre along z, as its harmonics of order 0, 2, 4 and so on. MRtrix3's response files hold the same.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Response(pub [f32; ORDERS]);

/// Turns the signal along some directions into a [`Fod`].
pub struct Deconvolver {
    /// The signal along each direction that each term gives.
    signal_rows: Vec<Row>,
    /// What a unit of signal along each direction adds to the first guess, which has no constraint and stops at order 4.
    guess_rows: Vec<Row>,
    normal: Box<Matrix>,
    probe_rows: Vec<Row>,
    /// The same, a term at a time.
    probe_columns: Vec<[f32; PROBES]>,
}

impl Response {
    /// The best fit to some signals, each with the cosine between its gradient and its fibre.
    pub fn fitted(samples: &[(f32, f32)]) -> Option<Self> {
        let zonal = |cosine: f32| {
            let basis = sh::basis::<TERMS>(Vec3::new((1.0 - cosine * cosine).max(0.0).sqrt(), 0.0, cosine));
            std::array::from_fn::<f64, ORDERS, _>(|half| basis[half * (2 * half + 1)].into())
        };
        let design = DMatrix::from_row_iterator(samples.len(), ORDERS, samples.iter().flat_map(|s| zonal(s.0)));
        let signals = DMatrix::from_iterator(samples.len(), 1, samples.iter().map(|sample| f64::from(sample.1)));
        // Keeps the high orders at zero in a phantom whose fibres all run one way.
        let ridge = DMatrix::identity(ORDERS, ORDERS) * 1e-7 * samples.len() as f64;
        let terms = (design.transpose() * &design + ridge).cholesky()?.solve(&(design.transpose() * signals));
        Some(Self(std::array::from_fn(|half| terms[half] as f32)))
    }

    /// Of a fibre with these diffusivities in mm²/s, whose unweighted signal is 1.
    pub fn of_fibre(along: f32, across: f32, b: f32) -> Self {
        let fibre = Tensor::prolate(Vec3::Z, along, across).matrix();
        let samples: Vec<_> = sh::hemisphere(200).iter().map(|&g| (g.z, (-b * g.dot(fibre * g)).exp())).collect();
        Self::fitted(&samples).unwrap_or(Self([0.0; ORDERS]))
    }
}

impl Deconvolver {
    /// Refuses fewer than six directions, and a response that is not a fibre's.
    pub fn new(directions: &[Vec3], response: Response) -> Result<Self> {
        let orders = (2..=sh::MAX_ORDER).step_by(2);
        let Some(measured_order) = orders.take_while(|&order| sh::count(order) <= directions.len()).last() else {
            fail!("a FOD needs at least six directions on one shell, and this scan has {}", directions.len());
        };
        let [mean, second, ..] = response.0;
        if !(mean > 0.0 && second < -1e-3 * mean) {
            fail!("no fibres were found in it, from which to estimate the response for FODs");
        }
        let gains: Vec<f32> =
            sh::terms().map(|(l, _)| response.0[l / 2] * (4.0 * PI / (2 * l + 1) as f32).sqrt()).collect();
        let row = |direction: Vec3, terms: usize, gain: &dyn Fn(usize) -> f32| -> Row {
            let basis = sh::basis::<TERMS>(direction);
            std::array::from_fn(|term| if term < terms { gain(term) * basis[term] } else { 0.0 })
        };
        let signal_rows: Vec<Row> = directions
            .iter()
            .map(|&direction| row(direction, sh::count(measured_order), &|term| gains[term]))
            .collect();
        let weight = CONSTRAINT_WEIGHT * mean / PROBES as f32;
        let probe_rows: Vec<Row> = sh::hemisphere(PROBES).iter().map(|&probe| row(probe, TERMS, &|_| weight)).collect();

        let mut normal = Box::new([[0.0; WIDTH]; TERMS]);
        for row in &signal_rows {
            add_square(&mut normal, row, 1.0);
        }
        let shrinkage = SHRINKAGE * normal[0][0];
        for (term, row) in normal.iter_mut().enumerate() {
            row[term] += shrinkage;
        }
        Ok(Self {
            guess_rows: guess_rows(&signal_rows, sh::count(measured_order.min(4)))?,
            probe_columns: (0..TERMS).map(|term| std::array::from_fn(|probe| probe_rows[probe][term])).collect(),
            signal_rows,
            normal,
            probe_rows,
        })
    }

    /// `signal` has a value for each direction.
    pub fn deconvolve(&self, signal: &[f32]) -> Fod {
        let series = vectorised(
            #[inline(always)]
            || self.constrained(signal),
        );
        let fod = Fod(std::array::from_fn(|term| series[term]));
        if fod.0.iter().all(|term| term.is_finite()) { fod } else { Fod::ZERO }
    }

    /// Least squares, with a penalty on each probe where the last solution was negative, until those stay the same.
    #[inline(always)]
    fn constrained(&self, signal: &[f32]) -> Row {
        let right = weighted_sum(&self.signal_rows, signal);
        let mut series = weighted_sum(&self.guess_rows, signal);
        let mut normal = *self.normal;
        let mut held = [false; PROBES];
        for pass in 0..MOST_PASSES {
            let mut changed = pass == 0;
            // Few probes change after the first pass, so the equations are mended and not built again.
            let amplitudes = weighted_sum(&self.probe_columns, &series);
            for ((held, amplitude), row) in held.iter_mut().zip(amplitudes).zip(&self.probe_rows) {
                if *held != (amplitude < 0.0) {
                    *held = !*held;
                    changed = true;
                    add_square(&mut normal, row, if *held { 1.0 } else { -1.0 });
                }
            }
            if !changed {
                break;
            }
            series = solve(normal, right);
        }
        series
    }
}

fn guess_rows(signal_rows: &[Row], terms: usize) -> Result<Vec<Row>> {
    let design = DMatrix::from_fn(signal_rows.len(), terms, |row, term| f64::from(signal_rows[row][term]));
    let tolerance = 1e-4 * design.norm();
    let Ok(inverse) = design.pseudo_inverse(tolerance) else { fail!("its signal holds values that are not numbers") };
    let row = |row| std::array::from_fn(|term| if term < terms { inverse[(term, row)] as f32 } else { 0.0 });
    Ok((0..signal_rows.len()).map(row).collect())
}

#[inline(always)]
fn weighted_sum<const N: usize>(rows: &[[f32; N]], weights: &[f32]) -> [f32; N] {
    let mut sum = [0.0; N];
    for (row, weight) in rows.iter().zip(weights) {
        for (sum, value) in sum.iter_mut().zip(row) {
            *sum += weight * value;
        }
    }
    sum
}

/// Adds `factor · row` to the part of `sum` from `FROM` on. A start that is known when compiling makes whole vectors.
#[inline(always)]
fn add_from<const FROM: usize>(sum: &mut Row, row: &Row, factor: f32) {
    for column in FROM..WIDTH {
        sum[column] += factor * row[column];
    }
}

/// Adds `factor · source[i] · source` to the upper part of each row i from `first` on.
#[inline(always)]
fn add_products(matrix: &mut Matrix, first: usize, source: &Row, factor: f32) {
    for i in first..16 {
        add_from::<0>(&mut matrix[i], source, factor * source[i]);
    }
    for i in first.max(16)..32 {
        add_from::<16>(&mut matrix[i], source, factor * source[i]);
    }
    for i in first.max(32)..TERMS {
        add_from::<32>(&mut matrix[i], source, factor * source[i]);
    }
}

#[inline(always)]
fn add_square(matrix: &mut Matrix, row: &Row, sign: f32) {
    add_products(matrix, 0, row, sign);
}

/// Gaussian elimination, which needs no pivoting for a positive definite matrix.
#[inline(always)]
fn solve(mut matrix: Matrix, right: Row) -> Row {
    // The right side rides along in a spare column.
    for (row, value) in matrix.iter_mut().zip(right) {
        row[TERMS] = value;
    }
    for pivot in 0..TERMS {
        let source = matrix[pivot];
        add_products(&mut matrix, pivot + 1, &source, -source[pivot].recip());
    }
    let mut solution = [0.0; WIDTH];
    for (i, row) in matrix.iter().enumerate().rev() {
        let mut sums = [0.0; 8];
        for (row, solution) in row.chunks_exact(8).zip(solution.chunks_exact(8)) {
            for lane in 0..8 {
                sums[lane] += row[lane] * solution[lane];
            }
        }
        solution[i] = (row[TERMS] - sums.iter().sum::<f32>()) / row[i];
    }
    solution
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deconvolved(directions: usize, b: f32, fibres: &[(Vec3, f32)]) -> Fod {
        let directions = sh::hemisphere(directions);
        let of_fibre = |g: Vec3, axis: Vec3| (-b * (3e-4 + 1.4e-3 * g.dot(axis).powi(2))).exp();
        let signal: Vec<f32> =
            directions.iter().map(|&g| fibres.iter().map(|&(axis, share)| share * of_fibre(g, axis)).sum()).collect();
        Deconvolver::new(&directions, Response::of_fibre(1.7e-3, 3e-4, b)).unwrap().deconvolve(&signal)
    }

    #[test]
    fn one_fibre_has_one_peak_and_an_integral_of_one() {
        let axis = Vec3::new(2.0, -1.0, 2.0) / 3.0;
        for directions in [6, 16, 30, 64] {
            let fod = deconvolved(directions, 1000.0, &[(axis, 1.0)]);
            let peaks = fod.peaks().above_share(0.2);
            assert!(peaks.len() == 1, "{directions}: {peaks:?}");
            assert!(peaks[0].direction.dot(axis).abs() > 0.995, "{directions}: {peaks:?}");
            assert!((fod.0[0] * (4.0 * PI).sqrt() - 1.0).abs() < 0.08, "{directions}: {}", fod.0[0]);
            assert!(sh::hemisphere(500).iter().all(|&probe| fod.amplitude(probe) > -0.1 * peaks[0].amplitude));
        }
    }

    #[test]
    fn fibres_that_cross_at_sixty_degrees_are_told_apart() {
        let second = Vec3::new(0.5, 0.75_f32.sqrt(), 0.0);
        let peaks = deconvolved(64, 2000.0, &[(Vec3::X, 0.6), (second, 0.4)]).peaks().above_share(0.3);
        assert_eq!(peaks.len(), 2);
        assert!(peaks[0].direction.x.abs() > 0.995);
        assert!(peaks[1].direction.dot(second).abs() > 0.995);
    }

    #[test]
    fn degenerate_input_is_refused_or_gives_nothing() {
        let directions = sh::hemisphere(30);
        let response = Response::of_fibre(1.7e-3, 3e-4, 1000.0);
        assert!(Deconvolver::new(&directions[..5], response).is_err());
        assert!(Deconvolver::new(&directions, Response::of_fibre(1e-3, 1e-3, 1000.0)).is_err());
        let deconvolver = Deconvolver::new(&directions, response).unwrap();
        assert!([0.0, f32::NAN].iter().all(|&value| deconvolver.deconvolve(&[value; 30]) == Fod::ZERO));
    }
}
