use std::path::PathBuf;

use super::Terminal;
use super::output::within;
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result};
use crate::formats::{Convention, Destination, MapKind, MapWriter, ResultFiles};
use crate::model::Model;
use crate::network::{Compute, DeviceChoice};
use crate::study::{ReadOptions, Results};
use crate::synth::{Diffusion, VOXEL_SIZES_MM, reverse};

/// Make a synthetic T1-weighted brain from tensors
#[derive(clap::Args)]
pub struct Reverse {
    /// Tensors, or a folder of results. ODFs too, for a model that learned from them
    tensors: PathBuf,
    /// A .nii or .nii.gz file
    #[arg(short, long, value_name = "T1")]
    output: PathBuf,
    /// A model made by `dtisynth train` [default: builtin]
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// The output's voxel size [default: the input's grid]
    #[arg(long, value_name = "MM", value_parser = within(VOXEL_SIZES_MM))]
    voxel_size: Option<f64>,
    /// The layout of the input [default: its header's, or detected]
    #[arg(long, value_enum)]
    convention: Option<Convention>,
    /// Where the network runs
    #[arg(long, value_enum, default_value_t)]
    device: DeviceChoice,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

impl Reverse {
    /// Writes the predicted T1w and prints its path. FODs are refused.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let files = ResultFiles::find(&self.tensors, &[MapKind::Tensor])?.keeping(|_| false);
        let inputs: Vec<_> = files.paths().chain(self.model.as_deref()).collect();
        Destination::check_file(&self.output, &inputs, self.force)?;
        let (mut writer, name) = MapWriter::single_file(&self.output, Convention::default(), Origin::Synthetic)?;
        let model = Model::open(self.model.as_deref())?;
        let options = ReadOptions { convention: self.convention, ..ReadOptions::default() };
        let maps = Results::open(&files, options, &progress.part(0.0, 0.0))?.maps;
        let diffusion = match (&maps.tensors, &maps.densities) {
            (Some(tensors), _) => Diffusion::Tensors(tensors),
            (None, Some(odfs)) => Diffusion::Odfs(odfs),
            (None, None) => return Err(Error::file(&files.main, "expected tensors or ODFs, but it holds FODs")),
        };
        let compute = &mut Compute::new(self.device)?;
        let t1 = reverse(diffusion, &model, self.voxel_size, compute, &progress).in_file(&files.main)?;
        writer.scalar(&name, "T1-weighted image predicted from diffusion data", &t1)?;
        writer.commit()?;
        terminal.print_path(&self.output)
    }
}
