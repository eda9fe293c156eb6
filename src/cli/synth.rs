use std::path::PathBuf;

use super::Terminal;
use super::output::{OutputFolder, within};
use crate::diffusion::Origin;
use crate::error::Result;
use crate::formats::{AxisCodes, MapWriter};
use crate::model::Model;
use crate::network::DeviceChoice;
use crate::study::{Scan, Space};
use crate::synth::{Options, Screening};

/// Make synthetic tensors, and ODFs, from a T1-weighted head
#[derive(clap::Args)]
pub struct Synth {
    /// A T1-weighted image, with or without the skull: NIfTI, MGZ, MIF, or a DICOM file or folder
    t1: PathBuf,
    #[command(flatten)]
    output: OutputFolder,
    #[command(flatten)]
    settings: Settings,
    /// A brain mask to use instead of finding one
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// A mask of a lesion, on any grid in the T1w's space, to use instead of looking for one
    #[arg(long, value_name = "MASK")]
    lesion: Option<PathBuf>,
    /// The same person's FLAIR, on any grid, to help find lesions [default: that of its DICOM study or BIDS session]
    #[arg(long, value_name = "FILE", conflicts_with = "no_flair")]
    flair: Option<PathBuf>,
    /// The series to read from a DICOM folder
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Where the axes of a scan with no sform or qform run to, such as RAS or LAS
    #[arg(long, value_name = "CODES")]
    orientation: Option<AxisCodes>,
}

/// The options that `synth` and `batch` share.
#[derive(clap::Args)]
pub struct Settings {
    /// Also write ODFs and their GFA
    #[arg(long)]
    odf: bool,
    /// The output's voxel size [default: the input's grid]
    #[arg(long, value_name = "MM", value_parser = within(crate::synth::VOXEL_SIZES_MM))]
    voxel_size: Option<f64>,
    /// Where the maps lie. The template's grid has voxels of 1 mm, unless you give a size
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    pub space: Space,
    /// Write the warped population prior, with no network
    #[arg(long)]
    prior_only: bool,
    #[command(flatten)]
    pub network: Network,
}

/// The options of every command that runs a model on a T1w.
#[derive(clap::Args)]
pub struct Network {
    /// A model made by `dtisynth train` [default: builtin]
    #[arg(long, value_name = "FILE")]
    pub model: Option<PathBuf>,
    /// Where the network runs
    #[arg(long, value_enum, default_value_t)]
    device: DeviceChoice,
    /// Go on even if the image does not look like an adult human T1w
    #[arg(long)]
    no_checks: bool,
    /// Do not use the FLAIR of the T1w's DICOM study or BIDS session
    #[arg(long)]
    no_flair: bool,
}

impl Network {
    /// A synthesis's options as these flags set them, with the rest at their defaults.
    pub fn options(&self) -> Options {
        Options {
            device: self.device,
            no_flair: self.no_flair,
            screening: if self.no_checks { Screening::Warn } else { Screening::Refuse },
            ..Options::default()
        }
    }
}

impl Settings {
    /// A synthesis's options as these flags and the network's set them.
    pub fn options(&self) -> Options {
        Options {
            odfs: self.odf,
            voxel_size_mm: self.voxel_size,
            prior_only: self.prior_only,
            ..self.network.options()
        }
    }
}

impl Synth {
    /// Synthesizes from the T1w, writes the maps and prints their folder.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let model_file = &self.settings.network.model;
        progress.step("Reading the scan", 0.0)?;
        let (scan, model) = rayon::join(
            || Scan::open_oriented(&self.t1, self.series, self.orientation, &progress),
            || Model::open(model_file.as_deref()),
        );
        let mut scan = scan?;
        let model = model?;
        let options = self.settings.options();
        if let Some(mask) = &self.mask {
            scan.open_mask(mask, &progress)?;
        }
        if let Some(lesion) = &self.lesion {
            scan.open_lesion(lesion, &progress)?;
        }
        if let Some(flair) = &self.flair {
            scan.open_flair(flair, &progress)?;
        }
        let names = MapWriter::file_names(&options.targets(&model)?, Origin::Synthetic);
        let destination = self.output.destination(
            &names,
            [&self.t1].into_iter().chain(&self.mask).chain(&self.lesion).chain(&self.flair).chain(model_file),
        )?;
        destination.check_space(scan.least_output_bytes(&options))?;

        let results = scan.synthesize(&model, &options, &progress.part(0.05, 0.75))?;
        // Writing needs the memory.
        drop(scan);
        let results = results.in_space(self.settings.space, options.voxel_size_mm, &progress.part(0.75, 0.8))?;
        terminal.summary().describe(&results);
        self.output.save(results, &destination, &progress.part(0.8, 1.0))?;
        terminal.print_path(destination.folder())
    }
}
