use std::path::PathBuf;

use super::Terminal;
use super::output::{OutputFolder, within};
use crate::diffusion::Origin;
use crate::error::{InFile, Result};
use crate::formats::{MapWriter, Provenance, read_mask, read_scalar};
use crate::model::Model;
use crate::network::DeviceChoice;
use crate::synth::{Options, Screening, synthesize};

/// Make synthetic tensors, and ODFs, from a T1-weighted head
#[derive(clap::Args)]
pub struct Synth {
    /// A T1-weighted image, with or without the skull
    t1: PathBuf,
    #[command(flatten)]
    output: OutputFolder,
    #[command(flatten)]
    settings: Settings,
    /// A brain mask to use instead of finding one
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
}

/// The options that every command that synthesizes has.
#[derive(clap::Args)]
pub struct Settings {
    /// Also write ODFs and their GFA
    #[arg(long)]
    odf: bool,
    /// The output's voxel size [default: the input's grid]
    #[arg(long, value_name = "MM", value_parser = within(0.25..=20.0))]
    voxel_size: Option<f64>,
    /// A model made by `dtisynth train` [default: builtin]
    #[arg(long, value_name = "FILE")]
    pub model: Option<PathBuf>,
    /// Write the warped population prior, with no network
    #[arg(long)]
    prior_only: bool,
    /// Where the network runs
    #[arg(long, value_enum, default_value_t)]
    device: DeviceChoice,
    /// Go on even if the image does not look like an adult human T1w
    #[arg(long)]
    no_checks: bool,
}

impl Settings {
    pub fn options(&self) -> Options {
        let screening = if self.no_checks { Screening::Warn } else { Screening::Refuse };
        Options { odfs: self.odf, voxel_size_mm: self.voxel_size, mask: None, prior_only: self.prior_only, device: self.device, screening }
    }
}

impl Synth {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let (progress, warnings) = terminal.job().recording();
        progress.step("Reading the scan", 0.0)?;
        let (model, t1) = rayon::join(|| Model::open(self.settings.model.as_deref()), || read_scalar(&self.t1, &progress));
        let (t1, model) = (t1?, model?);
        let mask = self.mask.as_ref().map(|path| read_mask(path, t1.grid, &progress)).transpose()?;
        let options = Options { mask, ..self.settings.options() };
        let names = MapWriter::file_names(&options.targets(&model)?, Origin::Synthetic);
        let destination = self.output.destination(&names, [&self.t1].into_iter().chain(&self.mask).chain(&self.settings.model))?;

        let maps = synthesize(&t1, &model, &options, &progress.part(0.05, 0.8)).in_file(&self.t1)?.maps;
        drop(t1);
        let provenance = Provenance::new(&self.t1, options.method(), Some(&model.name), warnings.list());
        MapWriter::save(&maps, &destination, self.output.convention, provenance, &progress.part(0.8, 1.0))?;
        terminal.print_path(destination.folder())
    }
}
