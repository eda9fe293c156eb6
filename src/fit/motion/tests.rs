use glam::{DAffine3, DMat3, DVec3, Vec3};
use rand::{RngExt, SeedableRng};

use crate::diffusion::{Dwi, Gradient, Manifold, Tensor, sh};
use crate::fit::{Options, fit, preprocess};
use crate::progress::Progress;
use crate::volume::statistics::mean;
use crate::volume::{Grid, MaskedVolume, Volume, ramp};

const DIRECTIONS: usize = 18;

/// An egg of folded fluid, grey and white matter: the unweighted signal and the tensor at a point.
fn tissue(point: Vec3) -> (f32, Tensor) {
    let depth = ramp((point / Vec3::new(40.0, 48.0, 34.0)).length(), 1.05, 0.9);
    let folds =
        (0.23 * point.x + 0.1 * point.z).sin() + (0.2 * point.y + 1.0).sin() + (0.26 * point.z - 0.08 * point.y).sin();
    let fluid = ramp(folds, 0.8, 1.8);
    let white = ramp(folds, 0.2, -1.0);
    let fibre = Vec3::new((0.04 * point.y).cos(), (0.05 * point.z + 0.5).sin(), (0.04 * point.x).sin());
    let mean = 8e-4 + 2e-3 * fluid;
    let tensor = Tensor::prolate(fibre, mean + 6e-4 * white, mean - 3e-4 * white);
    (1000.0 * depth * (1.0 + fluid - 0.25 * white), tensor)
}

/// A volume's rigid motion and its shear along y, from its number and its gradient.
type Poses<'a> = &'a dyn Fn(usize, Vec3) -> (DAffine3, DVec3);

const AT_REST: Poses = &|_, _| (DAffine3::IDENTITY, DVec3::ZERO);

fn scanned_from_head((motion, slopes): (DAffine3, DVec3)) -> DAffine3 {
    let shear = DMat3::IDENTITY + DMat3::from_cols(DVec3::Y * slopes.x, DVec3::Y * slopes.y, DVec3::Y * slopes.z);
    DAffine3::from_mat3(shear) * motion
}

fn scanned(pose: Poses) -> Dwi {
    let grid = Grid::centred([36, 42, 32], 3.0);
    let mut random = rand::rngs::ChaCha8Rng::seed_from_u64(1);
    let mut gradients = vec![Gradient::new(0.0, Vec3::ZERO)];
    gradients.extend(sh::hemisphere(DIRECTIONS).into_iter().map(|direction| Gradient::new(1000.0, direction)));
    let frame = |(volume, gradient): (usize, &Gradient)| {
        let (motion, slopes) = pose(volume, gradient.direction);
        let head_from_scanned = scanned_from_head((motion, slopes)).inverse();
        let direction = motion.matrix3.as_mat3().transpose() * gradient.direction;
        let signal = Volume::from_fn(grid, |_, voxel| {
            let (unweighted, tensor) = tissue(head_from_scanned.transform_point3(grid.world(voxel)).as_vec3());
            unweighted * (-gradient.b * direction.dot(tensor.matrix() * direction)).exp() / (1.0 + slopes.y as f32)
        });
        let mut noise = || 8.0 * random.sample::<f32, _>(rand_distr::StandardNormal);
        signal.data.iter().map(|signal| (signal + noise()).hypot(noise())).collect()
    };
    Dwi { grid, frames: gradients.iter().enumerate().map(frame).collect(), gradients, phase_axis: None }
}

fn still() -> Dwi {
    scanned(AT_REST)
}

fn fitted(dwi: &mut Dwi, correct_motion: bool) -> (MaskedVolume<Tensor>, Option<crate::diffusion::Motion>) {
    let options = Options { correct_motion, check_gradients: false, max_b: None };
    let preprocessing = preprocess(dwi, None, options, &Progress::silent()).unwrap();
    let maps = fit(dwi, &preprocessing, false, &Progress::silent()).unwrap();
    (MaskedVolume::clone(&maps.tensors.unwrap()), preprocessing.record.motion)
}

/// Away from the edge: the mean error of FA, and of white matter's direction in degrees.
fn errors(tensors: &MaskedVolume<Tensor>) -> [f64; 2] {
    let grid = tensors.grid();
    let inner = tensors.mask_index.mask().eroded(2);
    let truth = |index: usize| tissue(grid.world(grid.point(index)).as_vec3()).1;
    let pairs = || (0..grid.len()).filter(|&index| inner.data[index]).map(|i| (truth(i), tensors.get(i).unwrap()));
    let degrees = |(a, b): (Tensor, &Tensor)| {
        a.principal_direction().dot(b.principal_direction()).abs().min(1.0).acos().to_degrees()
    };
    let fa = mean(pairs().map(|(truth, found)| (truth.anisotropy() - found.anisotropy()).abs()));
    [fa.unwrap(), mean(pairs().filter(|(truth, _)| truth.anisotropy() > 0.4).map(degrees)).unwrap()]
}

/// The scan, undone by its true poses. What error is left is that of the noise and of resampling.
fn undone(pose: Poses) -> Dwi {
    let mut dwi = scanned(pose);
    for (volume, (frame, gradient)) in dwi.frames.iter_mut().zip(&mut dwi.gradients).enumerate() {
        let pose = pose(volume, gradient.direction);
        super::resample::undo(frame, &dwi.grid, scanned_from_head(pose));
        gradient.direction = pose.0.matrix3.as_mat3().transpose() * gradient.direction;
    }
    dwi
}

fn assert_as_good_as_true_poses(mut dwi: Dwi, pose: Poses) -> crate::diffusion::Motion {
    let best = errors(&fitted(&mut undone(pose), false).0);
    let plain = errors(&fitted(&mut dwi, false).0);
    let (tensors, motion) = fitted(&mut dwi, true);
    let corrected = errors(&tensors);
    let found = format!("true poses {best:?}, plain {plain:?}, corrected {corrected:?}, {motion:?}");
    assert!(plain[0] > 1.5 * best[0], "{found}");
    assert!(corrected[0] < 1.2 * best[0], "{found}");
    assert!(corrected[1] < 1.2 * best[1], "{found}");
    motion.unwrap()
}

#[test]
fn a_still_scan_is_not_touched() {
    let mut dwi = still();
    let motion = fitted(&mut dwi, true).1.unwrap();
    assert!(motion.max_displacement_mm < 0.3, "{motion:?}");
    assert!(dwi.frames == still().frames);
    assert_eq!(dwi.gradients, still().gradients);
}

#[test]
fn a_nod_is_undone_and_its_gradients_are_turned() {
    let nod = DAffine3::from_translation(DVec3::new(1.0, -2.0, 1.5)) * DAffine3::from_rotation_x(6_f64.to_radians());
    // From half-way, and then from the first weighted volume, which only the contrast between shells shows.
    for first in [10, 1] {
        let pose = |volume, _| (if volume >= first { nod } else { DAffine3::IDENTITY }, DVec3::ZERO);
        let motion = assert_as_good_as_true_poses(scanned(&pose), &pose);
        assert!((motion.max_rotation_degrees - 6.0).abs() < 0.5, "{motion:?}");
        assert_eq!(motion.dropped_slices, 0);
    }
}

#[test]
fn eddy_currents_are_undone_along_an_axis_that_nothing_names() {
    let pose: Poses = &|_, gradient| (DAffine3::IDENTITY, 0.05 * gradient.as_dvec3());
    let motion = assert_as_good_as_true_poses(scanned(pose), pose);
    assert!(motion.max_rotation_degrees < 0.5, "{motion:?}");
}

#[test]
fn dropped_slices_are_left_out() {
    let mut dwi = still();
    let plane = dwi.grid.dims[0] * dwi.grid.dims[1];
    let run = (10..18).map(|slice| (12, slice, 0.3));
    for (volume, slice, share) in [(3, 14, 0.1), (3, 16, 0.6), (7, 20, 0.4)].into_iter().chain(run) {
        dwi.frames[volume][slice * plane..][..plane].iter_mut().for_each(|sample| *sample *= share);
    }
    let motion = assert_as_good_as_true_poses(dwi, AT_REST);
    assert_eq!(motion.dropped_slices, 11);
    assert_eq!(motion.volumes_resampled, 0);
}
