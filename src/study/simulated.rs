//! A pair of scans to try fine-tuning on, for a user who has none.

use std::path::{Path, PathBuf};

use glam::Vec3;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use super::Scan;
use crate::diffusion::{Dwi, Gradient, LogDomain, Manifold, Origin, Tensor, sh};
use crate::error::{Result, fail};
use crate::formats::{Convention, Destination, MapWriter, Provenance};
use crate::model::Model;
use crate::progress::Progress;
use crate::synth::Options;
use crate::volume::{Channels, MaskedVolume};

const NAMES: [&str; 2] = ["simulated_T1w", "simulated_dwi"];
const T1_VOXEL_MM: f64 = 2.0;
const DWI_VOXEL_MM: f64 = 3.0;
const B: f32 = 1000.0;
const DIRECTIONS: usize = 30;
/// Of the unweighted signal.
const NOISE: f32 = 0.02;
/// The imagined scanner sees this much more anisotropy than the model expects, which gives training something to learn.
const ADDED_ANISOTROPY: f32 = 0.6;

/// Writes the sample head and a diffusion scan simulated from its synthetic tensors, and gives their paths.
pub fn write_simulated_pair(folder: &Path, progress: &Progress) -> Result<[PathBuf; 2]> {
    let mut scan = Scan::sample(progress)?;
    scan.image = scan.image.resampled(scan.image.grid.with_spacing(T1_VOXEL_MM)).into();
    let options = Options { voxel_size_mm: Some(DWI_VOXEL_MM), ..Options::default() };
    let Some(tensors) = scan.synthesize(&Model::builtin()?, &options, &progress.part(0.0, 0.9))?.maps.tensors else {
        fail!("the built-in model gave no tensors");
    };
    let sharper = tensors.map(|tensor| {
        let mut log = tensor.log();
        log.add_scaled(&log.anisotropic_part(), ADDED_ANISOTROPY);
        log.exp()
    });
    progress.step("Simulating a diffusion scan", 0.9)?;
    let method = "Simulated from the sample head's synthetic tensors".to_owned();
    let provenance = Provenance { input: scan.name, method, ..Provenance::default() };
    let destination = Destination::new(folder, &MapWriter::names_of(NAMES), &[], true)?;
    let mut writer = MapWriter::new(&destination, Convention::Fsl, Origin::Synthetic, provenance)?;
    writer.frames(NAMES[0], "The sample head", scan.image.grid, std::slice::from_ref(&scan.image.data))?;
    writer.dwi(NAMES[1], &scanned(&sharper))?;
    writer.commit()?;
    Ok(NAMES.map(|name| folder.join(format!("{name}.nii.gz"))))
}

/// With Rician noise inside the brain, and nothing around it.
fn scanned(tensors: &MaskedVolume<Tensor>) -> Dwi {
    const UNWEIGHTED_SIGNAL: f32 = 1000.0;
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut noise = || -> f32 { NOISE * Distribution::<f32>::sample(&StandardNormal, &mut random) };
    let weighted = sh::hemisphere(DIRECTIONS).into_iter().map(|direction| Gradient::new(B, direction));
    let gradients: Vec<Gradient> = [Gradient::new(0.0, Vec3::ZERO); 2].into_iter().chain(weighted).collect();
    let mut frames = Vec::new();
    for &Gradient { b, direction, .. } in &gradients {
        let mut signal = tensors.map(|tensor| (-b * direction.dot(tensor.matrix() * direction)).exp());
        for value in &mut signal.values {
            *value = UNWEIGHTED_SIGNAL * (*value + noise()).hypot(noise());
        }
        frames.push(signal.to_volume(0.0).data);
    }
    Dwi { grid: *tensors.grid(), frames, gradients, phase_axis: None }
}
