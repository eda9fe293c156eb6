//! Registering the volumes of one shell to their own mean, by Gauss-Newton steps from coarse to fine.
//!
//! A voxel counts for less the more it varies among the volumes. Grey matter and fluid thus decide, and not white matter,
//! whose brightness follows the gradient's direction.

use glam::{DMat3, DVec3, Vec3};
use nalgebra::{Matrix4, Matrix4x3, RowVector3, SMatrix, SVector, Vector4};
use rayon::prelude::*;

use super::anisotropy::feigned_mm;
use super::pose::{BrainFrame, Pose};
use crate::diffusion::Dwi;
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::statistics::quantile;
use crate::volume::{Channels, Volume, ramp};

/// Three shifts, three turns, the eddy currents' three slopes, and a gain.
const UNKNOWNS: usize = 10;
/// The finest level has about this many voxels in the brain, unless the scan has fewer.
const FINEST_VOXELS: f64 = 50_000.0;
/// Of the coarser levels' voxels to the finest's.
const COARSENINGS: [f64; 2] = [2.0, 2.0];
const MOST_STEPS: usize = 12;
/// A level is done once no volume takes a step of this many of its voxels.
const SETTLED: f64 = 0.01;
/// With fewer volumes, eddy currents cannot be told from anisotropy.
const FEWEST_FOR_EDDY_CURRENTS: usize = 6;

type Unknowns = SVector<f64, UNKNOWNS>;
type Normal = SMatrix<f64, UNKNOWNS, UNKNOWNS>;

/// A shell whose volumes are registered to their mean.
pub struct AlignedShell {
    /// One for each volume, from the mean's space.
    pub poses: Vec<Pose>,
    /// Slightly blurred, and zero where no volume has signal.
    pub mean: Volume<f32>,
}

/// What is known of one volume so far.
#[derive(Clone, Copy)]
struct Estimate {
    head: glam::DAffine3,
    slopes: DVec3,
    /// Brings its brightness to the mean's.
    gain: f32,
}

/// The shell at one resolution.
struct Level<'a> {
    /// Each volume's signal, and the share of it that was measured.
    images: Vec<Volume<[f32; 2]>>,
    /// The brain and what lies just around it.
    region: Volume<bool>,
    /// The voxels of `region`: index and coordinates.
    points: Vec<(usize, Vec3)>,
    brain_frame: &'a BrainFrame,
}

/// One voxel's part in the equations of every volume.
struct Equation {
    /// Among the level's points.
    point: usize,
    mean: f32,
    weight: f64,
    /// How the mean changes with each unknown.
    row: Unknowns,
}

impl Equation {
    /// Its part in the normal matrix.
    fn square(&self) -> Normal {
        self.row * (self.weight * self.row.transpose())
    }
}

impl AlignedShell {
    /// Registers these volumes, with eddy currents too if they are weighted and there are enough of them.
    pub fn new(
        dwi: &Dwi,
        volumes: &[usize],
        brain: &Volume<bool>,
        brain_frame: &BrainFrame,
        progress: &Progress,
    ) -> Result<Self> {
        let finest = Level::finest(dwi, volumes, brain, brain_frame);
        let middle = finest.coarser(COARSENINGS[0], brain);
        let coarsest = middle.coarser(COARSENINGS[1], brain);
        let mut estimates = finest.first_estimates();
        coarsest.settle(&mut estimates, DVec3::ZERO, &progress.part(0.2, 0.25))?;
        middle.settle(&mut estimates, DVec3::ZERO, &progress.part(0.25, 0.4))?;

        let gradients: Vec<Vec3> = volumes.iter().map(|&volume| dwi.gradients[volume].direction).collect();
        let has_eddy_currents = dwi.gradients[volumes[0]].is_weighted() && volumes.len() >= FEWEST_FOR_EDDY_CURRENTS;
        let axes = dwi.grid.directions().as_dmat3();
        let phase = match dwi.phase_axis {
            _ if !has_eddy_currents => DVec3::ZERO,
            Some(axis) => axes.col(axis),
            None => middle.likely_phase_direction(&estimates, axes, &gradients),
        };
        finest.settle(&mut estimates, phase, &progress.part(0.4, 1.0))?;
        if has_eddy_currents {
            remove_feigned_motion(&mut estimates, &gradients, brain_frame);
        }

        // The mean is sheared as its volumes are on average, but with no gradient there would be no eddy currents.
        let (at_no_gradient, _) = linear_model(&gradients, estimates.iter().map(|estimate| estimate.slopes));
        for estimate in &mut estimates {
            estimate.slopes -= at_no_gradient;
        }
        let poses = estimates.iter().map(|estimate| finest.pose(estimate, phase)).collect();
        Ok(Self { poses, mean: finest.mean(&finest.moments(&finest.warped(&estimates, phase))) })
    }
}

fn remove_feigned_motion(estimates: &mut [Estimate], gradients: &[Vec3], brain_frame: &BrainFrame) {
    let parameters_of = |estimate: &Estimate| {
        let [shift, turn] = brain_frame.shift_and_turn(estimate.head);
        [shift, turn, estimate.slopes]
    };
    let mut parameters: Vec<[DVec3; 3]> = estimates.iter().map(parameters_of).collect();
    for (kind, axis) in (0..3).flat_map(|kind| (0..3).map(move |axis| (kind, axis))) {
        let values: Vec<f64> = parameters.iter().map(|volume| volume[kind][axis]).collect();
        for (volume, feigned) in parameters.iter_mut().zip(feigned_mm(gradients, &values)) {
            volume[kind][axis] -= feigned;
        }
    }
    for (estimate, [shift, turn, slopes]) in estimates.iter_mut().zip(parameters) {
        estimate.head = brain_frame.rigid(shift, turn);
        estimate.slopes = slopes;
    }
}

/// Fits slopes that are linear in the gradient. Gives their value at zero, and the sum of squares that the rest explains.
fn linear_model(gradients: &[Vec3], slopes: impl Iterator<Item = DVec3>) -> (DVec3, f64) {
    // Directions on one cone cannot tell a constant from a slope, and then the slope takes it all.
    let mut normal = Matrix4::from_diagonal(&Vector4::new(0.1, 1e-3, 1e-3, 1e-3));
    let mut right = Matrix4x3::zeros();
    for (gradient, slopes) in gradients.iter().zip(slopes) {
        let row = Vector4::new(1.0, gradient.x, gradient.y, gradient.z).cast::<f64>();
        normal += row * row.transpose();
        right += row * RowVector3::from(slopes.to_array());
    }
    let Some(factor) = normal.cholesky() else { return (DVec3::ZERO, 0.0) };
    let terms = factor.solve(&right);
    (DVec3::new(terms[(0, 0)], terms[(0, 1)], terms[(0, 2)]), terms.dot(&right))
}

impl<'a> Level<'a> {
    fn finest(dwi: &Dwi, volumes: &[usize], brain: &Volume<bool>, brain_frame: &'a BrainFrame) -> Self {
        let voxel_mm = dwi.grid.voxel_volume_mm3().cbrt();
        let spacing_mm = voxel_mm * (brain.count() as f64 / FINEST_VOXELS).cbrt().max(1.0);
        let image = |&volume: &usize| {
            let marked = |&sample: &f32| if Dwi::is_measured(sample) { [sample, 1.0] } else { [0.0; 2] };
            let image = Volume { grid: dwi.grid, data: dwi.frames[volume].iter().map(marked).collect() };
            shrunk(&image, spacing_mm)
        };
        Self::new(volumes.par_iter().map(image).collect(), brain, brain_frame)
    }

    fn coarser(&self, factor: f64, brain: &Volume<bool>) -> Self {
        let spacing_mm = factor * self.spacing_mm();
        Self::new(self.images.par_iter().map(|image| shrunk(image, spacing_mm)).collect(), brain, self.brain_frame)
    }

    fn new(images: Vec<Volume<[f32; 2]>>, brain: &Volume<bool>, brain_frame: &'a BrainFrame) -> Self {
        let grid = images[0].grid;
        const RIM_VOXELS: usize = 2;
        let region = brain.resampled_mask(grid).dilated(RIM_VOXELS);
        let points = (0..grid.len()).filter(|&index| region.data[index]).map(|index| (index, grid.point(index)));
        Self { images, points: points.collect(), region, brain_frame }
    }

    fn spacing_mm(&self) -> f64 {
        self.region.grid.spacing_mm().x
    }

    fn first_estimates(&self) -> Vec<Estimate> {
        let estimate = |image: &Volume<[f32; 2]>| {
            let mut sums = [0.0_f32; 2];
            for &(index, _) in &self.points {
                sums.add_scaled(&image.data[index], 1.0);
            }
            let gain = if sums[0] > 0.0 { sums[1] / sums[0] } else { 0.0 };
            Estimate { head: glam::DAffine3::IDENTITY, slopes: DVec3::ZERO, gain }
        };
        self.images.iter().map(estimate).collect()
    }

    fn pose(&self, estimate: &Estimate, phase: DVec3) -> Pose {
        Pose { head: estimate.head, eddy: self.brain_frame.shear(phase, estimate.slopes) }
    }

    /// Steps until the volumes rest. A `phase` direction of zero allows no eddy currents.
    fn settle(&self, estimates: &mut Vec<Estimate>, phase: DVec3, progress: &Progress) -> Result<()> {
        for step in 0..MOST_STEPS {
            progress.step("Estimating motion", step as f32 / MOST_STEPS as f32)?;
            let next = self.stepped(estimates, phase);
            let moved = |(before, after): (&Estimate, &Estimate)| {
                let [before, after] = [before, after].map(|estimate| self.pose(estimate, phase).scanned_from_head());
                self.brain_frame.displacement_mm(before.inverse() * after)
            };
            let longest_mm = estimates.iter().zip(&next).map(moved).fold(0.0, f64::max);
            *estimates = next;
            if longest_mm < SETTLED * self.spacing_mm() {
                break;
            }
        }
        Ok(())
    }

    /// The voxel axis along which the volumes are sheared most in step with their gradients.
    fn likely_phase_direction(&self, estimates: &[Estimate], axes: DMat3, gradients: &[Vec3]) -> DVec3 {
        /// Most scans are encoded from front to back. Anisotropy alone can feign this much shear along another axis.
        const MARGIN_MM: f64 = 0.4;
        let margin = MARGIN_MM.powi(2) * gradients.len() as f64;
        let evidence = [0, 1, 2].map(|axis| {
            let direction = axes.col(axis);
            let stepped = self.stepped(estimates, direction);
            let (_, explained) = linear_model(gradients, stepped.iter().map(|estimate| estimate.slopes));
            (direction, explained + if direction.y.abs() > 0.7 { margin } else { 0.0 })
        });
        evidence.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(DVec3::ZERO, |best| best.0)
    }

    /// Each volume at each point: its signal, and how far that can be trusted.
    fn warped(&self, estimates: &[Estimate], phase: DVec3) -> Vec<Vec<[f32; 2]>> {
        let grid = self.region.grid;
        let warp = |(image, estimate): (&Volume<[f32; 2]>, &Estimate)| {
            let map = grid.voxel_from(&grid.moved(self.pose(estimate, phase).scanned_from_head()));
            let at = |&(_, voxel): &(usize, Vec3)| match image.sample(map.transform_point3(voxel)) {
                Some([sum, share]) if share > 0.5 => [estimate.gain * sum / share, ramp(share, 0.5, 0.95)],
                _ => [0.0; 2],
            };
            self.points.iter().map(at).collect()
        };
        self.images.par_iter().zip(estimates).map(warp).collect()
    }

    fn mean(&self, moments: &[[f32; 2]]) -> Volume<f32> {
        let mut mean = Volume::filled(self.region.grid, 0.0);
        for (&(index, _), &[value, _]) in self.points.iter().zip(moments) {
            mean.data[index] = value;
        }
        mean
    }

    /// At each point, the mean and the variance among the volumes.
    fn moments(&self, warped: &[Vec<[f32; 2]>]) -> Vec<[f32; 2]> {
        let mut sums = vec![[0.0_f32; 3]; self.points.len()];
        for volume in warped {
            for (sums, &[value, trust]) in sums.iter_mut().zip(volume) {
                *sums = [sums[0] + trust, sums[1] + trust * value, sums[2] + trust * value * value];
            }
        }
        let moments = |[total, sum, squares]: [f32; 3]| {
            let mean = sum / total.max(1e-6);
            [mean, (squares / total.max(1e-6) - mean * mean).max(0.0)]
        };
        sums.into_iter().map(moments).collect()
    }

    /// None for a shell with no structure that stands out from its noise, such as a uniform phantom.
    fn equations(&self, warped: &[Vec<[f32; 2]>], phase: DVec3) -> Vec<Equation> {
        /// For a signal near 1. It stands in for the noise of a simulation that has none.
        const LEAST_VARIANCE: f32 = 1e-5;
        let grid = self.region.grid;
        let moments = self.moments(warped);
        let mean = self.mean(&moments);
        let inside = mean.map(|value| value > 0.0).eroded(1);
        let floor = 0.5 * quantile(moments.iter().map(|moments| moments[1]).collect(), 0.5) + LEAST_VARIANCE;
        let slope_from_differences = grid.world_from_voxel.matrix3.inverse().transpose().as_mat3();
        // The outermost slices of a thick slab are blurred from one side only.
        let is_on_border = |voxel: Vec3| {
            (0..3).any(|axis| grid.dims[axis] > 4 && [0.0, (grid.dims[axis] - 1) as f32].contains(&voxel[axis]))
        };
        let mut structure = 0.0;
        let mut equations = Vec::new();
        for (point, (&(index, voxel), &[value, variance])) in self.points.iter().zip(&moments).enumerate() {
            if !inside.data[index] || is_on_border(voxel) {
                continue;
            }
            let differences = Vec3::from(mean.differences(index, voxel));
            let slope = slope_from_differences * differences;
            let arm = ((grid.world(voxel) - self.brain_frame.centre) / self.brain_frame.radius_mm).as_vec3();
            let mut row = [value; UNKNOWNS];
            row[..9].copy_from_slice(bytemuck::cast_slice(&[
                slope,
                arm.cross(slope),
                arm * slope.dot(phase.as_vec3()),
            ]));
            let weight = (variance + floor).recip();
            structure += weight * differences.length_squared();
            equations.push(Equation { point, mean: value, weight: weight.into(), row: row.map(f64::from).into() });
        }
        // The mean of N volumes of noise has 1 / N of their variance, and its differences less.
        if structure * warped.len() as f32 > 2.0 * equations.len() as f32 { equations } else { Vec::new() }
    }

    /// The estimates after one step each.
    fn stepped(&self, estimates: &[Estimate], phase: DVec3) -> Vec<Estimate> {
        let warped = self.warped(estimates, phase);
        let equations = self.equations(&warped, phase);
        let normal = equations.iter().map(Equation::square).sum();
        let step = |(estimate, samples): (&Estimate, &Vec<[f32; 2]>)| {
            let Some(step) = solve(&equations, normal, samples) else { return *estimate };
            let part = |first: usize| DVec3::from_slice(&step.as_slice()[first..]);
            Estimate {
                head: estimate.head * self.brain_frame.rigid(part(0), part(3)),
                slopes: estimate.slopes + part(6),
                gain: estimate.gain * step[9].clamp(-0.5, 0.5).exp() as f32,
            }
        };
        estimates.par_iter().zip(&warped).map(step).collect()
    }
}

/// Blurred enough that straight lines between its voxels are true to it.
fn shrunk(image: &Volume<[f32; 2]>, spacing_mm: f64) -> Volume<[f32; 2]> {
    let blurred = image.blurred_mm((0.7 * spacing_mm) as f32);
    // Canonical, so that the result does not depend on the order in which the voxels are stored.
    let grid = image.grid.canonical().with_spacing(spacing_mm);
    let map = image.grid.voxel_from(&grid);
    Volume::from_fn(grid, |_, voxel| blurred.sample(map.transform_point3(voxel)).unwrap_or_default())
}

/// The step that brings one volume's samples nearest to the mean. `normal` is that of a volume with every sample.
fn solve(equations: &[Equation], mut normal: Normal, samples: &[[f32; 2]]) -> Option<Unknowns> {
    /// Holds still what the image cannot settle, such as a shift along a cylinder.
    const DAMPING: f64 = 1e-3;
    let damping = DAMPING * (0..3).map(|shift| normal[(shift, shift)]).sum::<f64>();
    let mut right = Unknowns::zeros();
    for equation in equations {
        let [value, trust] = samples[equation.point];
        right += equation.row * (equation.weight * f64::from(trust * (equation.mean - value)));
        if trust < 1.0 {
            normal -= equation.square() * f64::from(1.0 - trust);
        }
    }
    let step = (normal + Normal::identity() * damping).cholesky()?.solve(&right);
    step.iter().all(|amount| amount.is_finite()).then_some(step)
}
