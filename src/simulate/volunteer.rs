//! Healthy people with both kinds of scan, for trying out training at a scale for which there are no real ones.
//!
//! Their fibres are a model's own guess for the head that they are made from, with quirks of their own. So they can show
//! whether a method learns, and nothing about real brains.

use glam::{Mat3, Quat, Vec3};
use rand::RngExt;

use super::noise::{Noise, Random};
use super::{Head, Patient};
use crate::diffusion::{Dwi, Gradient, LogDomain, LogTensor, REFERENCE_DIFFUSIVITY, Tensor, sh};
use crate::volume::{Channels, Grid, MaskedVolume, Volume, ramp};

const B: f32 = 1000.0;
const DIRECTIONS: usize = 30;
/// Of white matter with no weighting.
const SIGNAL: f32 = 1000.0;
/// The spread of a person's own fibre directions about each axis, which makes about 17° in all.
const TURN_RADIANS: f32 = 0.2;
/// The spread of their anisotropy, as a share of it.
const ANISOTROPY_SPREAD: f32 = 0.15;

/// One simulated person's T1w and diffusion scan.
pub struct Volunteer {
    pub t1: Volume<f32>,
    pub dwi: Dwi,
}

impl Volunteer {
    /// `fibres` are the head's, in its own space. Both grids are in the template's.
    pub fn new(head: &Head, fibres: &MaskedVolume<LogTensor>, [fine, coarse]: [Grid; 2], random: &mut Random) -> Self {
        let person = Patient::healthy(head, random);
        let quirks = Noise::new(random.random_range(10.0..20.0), random);
        let tensor_at = |point: Vec3| {
            let place = person.place(point);
            let (log, coverage) = fibres.sample_with_coverage(fibres.grid().voxel_at(place.as_dvec3()));
            let [x, y, z] = Vec3::AXES.map(|step| 0.5 * (person.place(point + step) - person.place(point - step)));
            let quirk = quirks.at(point);
            let turn = Mat3::from_quat(Quat::from_scaled_axis(TURN_RADIANS * quirk.truncate()));
            let mut log = log.deformed(Mat3::from_cols(x, y, z).inverse()).rotated(turn);
            log.add_scaled(&log.anisotropic_part(), ANISOTROPY_SPREAD * quirk.w);
            (log.exp(), coverage)
        };
        let tensors = Volume::from_fn(coarse, |_, voxel| tensor_at(coarse.world(voxel).as_vec3()));
        let noise = SIGNAL / random.random_range(20.0..40.0);
        Self { t1: person.draw(fine).0, dwi: scanned(&tensors, noise, random) }
    }
}

/// Each voxel has a tensor and the share of it that is brain.
fn scanned(voxels: &Volume<(Tensor, f32)>, noise: f32, random: &mut Random) -> Dwi {
    let mut gradients = vec![Gradient::new(0.0, Vec3::ZERO); 2];
    gradients.extend(sh::hemisphere(DIRECTIONS).into_iter().map(|direction| Gradient::new(B, direction)));
    let frame = |&Gradient { b, direction, .. }: &Gradient| {
        let mut frame = voxels.map(|(tensor, share)| {
            // Fluid's longer T2 makes it brighter.
            let brightness = 1.0 + ramp(tensor.md(), REFERENCE_DIFFUSIVITY, 3e-3);
            SIGNAL * share * brightness * (-b * direction.dot(tensor.matrix() * direction)).exp()
        });
        for value in &mut frame.data {
            let [real, imaginary] = [(); 2].map(|()| noise * random.sample::<f32, _>(rand_distr::StandardNormal));
            *value = (*value + real).hypot(imaginary).round();
        }
        frame.data
    };
    Dwi { grid: voxels.grid, frames: gradients.iter().map(frame).collect(), gradients, phase_axis: None }
}
