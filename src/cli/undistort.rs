use std::path::PathBuf;

use super::Terminal;
use super::fit::DiffusionScan;
use super::output::OutputFolder;
use super::synth::Network;
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result};
use crate::formats::{ImageFile, MapWriter, Provenance, read_mask};
use crate::model::Model;
use crate::synth::synthesize;
use crate::undistort::{Correction, METHOD, undistort};

/// Correct a diffusion scan's distortion, using tensors synthesized from a T1w
#[derive(clap::Args)]
pub struct Undistort {
    #[command(flatten)]
    scan: DiffusionScan,
    /// The same person's T1-weighted image
    #[arg(long, value_name = "T1")]
    t1: PathBuf,
    /// The voxel axis of phase encoding [default: from the scan's JSON sidecar]
    #[arg(long, value_name = "AXIS", value_parser = ["i", "j", "k", "i-", "j-", "k-"])]
    phase_axis: Option<String>,
    #[command(flatten)]
    output: OutputFolder,
    #[command(flatten)]
    network: Network,
    /// The series to read, if the T1w is a DICOM folder
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
}

impl Undistort {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let (progress, warnings) = terminal.job().recording();
        let scan = &self.scan;
        let names = [scan.map_names(), Correction::extra_file_names()].concat();
        let destination =
            self.output.destination(&names, scan.inputs().iter().chain([&self.t1]).chain(&self.network.model))?;
        let mut dwi = scan.files().read(&progress.part(0.0, 0.05))?;
        dwi.phase_axis = self.phase_axis.as_ref().and_then(|axis| "ijk".find(&axis[..1])).or(dwi.phase_axis);
        dwi.known_phase_axis().in_file(&scan.dwi)?;
        let mask = scan.mask.as_ref().map(|path| read_mask(path, dwi.grid, &progress)).transpose()?;

        let model = Model::open(self.network.model.as_deref())?;
        let t1 = ImageFile::open_series(&self.t1, self.series, &progress)?.into_scalar()?;
        let synthetic =
            synthesize(&t1, &model, &self.network.options(), &progress.part(0.05, 0.6)).in_file(&self.t1)?.maps.tensors;
        let synthetic = synthetic.ok_or_else(|| Error::Failed(format!("the model {} gives no tensors", model.name)))?;
        let correction = undistort(&dwi, mask, &synthetic, scan.odf, &progress.part(0.6, 0.9)).in_file(&scan.dwi)?;

        let provenance = Provenance::new(&scan.name(), METHOD, Some(&model.name), &warnings);
        let mut writer = MapWriter::new(&destination, self.output.convention, Origin::Measured, provenance)?;
        writer.diffusion_maps(&correction.after, &progress.part(0.9, 1.0))?;
        correction.write_extras(&mut writer)?;
        writer.commit()?;
        terminal.print_path(destination.folder())
    }
}
