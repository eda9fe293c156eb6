use std::path::PathBuf;

use super::Terminal;
use super::fit::ScanOptions;
use super::output::OutputFolder;
use super::synth::Network;
use crate::compare::{require_one_patient, screen};
use crate::error::{InFile, Result};
use crate::formats::phase_axis_named;
use crate::model::Model;
use crate::study::{Purpose, Scan};
use crate::undistort::Correction;

/// Correct a diffusion scan's distortion, using tensors synthesized from a T1w
#[derive(clap::Args)]
pub struct Undistort {
    #[command(flatten)]
    scan: ScanOptions,
    /// The same person's T1-weighted image
    #[arg(long, value_name = "T1")]
    t1: PathBuf,
    /// The voxel axis of phase encoding [default: from the scan's header or JSON sidecar]
    #[arg(long, value_name = "AXIS", value_parser = ["i", "j", "k", "i-", "j-", "k-"])]
    phase_axis: Option<String>,
    #[command(flatten)]
    output: OutputFolder,
    #[command(flatten)]
    network: Network,
    /// The series to read, if the T1w is a DICOM folder [default: the T1w, when that is clear]
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// The series to read, if the diffusion scan is a DICOM folder [default: the only diffusion scan]
    #[arg(long, value_name = "NUMBER")]
    dwi_series: Option<u32>,
}

impl Undistort {
    /// Synthesizes from the T1w, corrects the scan against that, writes the results and prints their folder.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let names = [self.scan.map_names(), Correction::extra_file_names()].concat();
        let destination =
            self.output.destination(&names, self.scan.inputs().iter().chain([&self.t1]).chain(&self.network.model))?;
        let purpose = Purpose::Undistorting { phase_axis: self.phase_axis.as_deref().and_then(phase_axis_named) };
        let scan = self.scan.open(self.dwi_series, purpose, &progress.part(0.0, 0.2))?;

        let model = Model::open(self.network.model.as_deref())?;
        let t1 = Scan::open(&self.t1, self.series, &progress)?;
        let options = self.network.options();
        let one_patient = require_one_patient(scan.identity.as_ref(), t1.identity.as_ref(), "the T1w");
        let doubt = screen(one_patient, options.screening, &progress).in_file(&scan.files.image)?;
        let synthesis = t1.synthesize(&model, &options, &progress.part(0.2, 0.6))?;
        let mut results = scan.undistort(
            &synthesis.maps,
            &synthesis.provenance,
            self.scan.odf,
            options.screening,
            &progress.part(0.6, 0.9),
        )?;
        results.provenance.warnings.extend(doubt.map(Into::into));
        terminal.summary().describe(&results);
        self.output.save(results, &destination, &progress.part(0.9, 1.0))?;
        terminal.print_path(destination.folder())
    }
}
