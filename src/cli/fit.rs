use std::path::PathBuf;

use super::Terminal;
use super::output::OutputFolder;
use crate::diffusion::{Origin, Target};
use crate::error::{InFile, Result};
use crate::fit::{METHOD, fit};
use crate::formats::{DwiFiles, MapWriter, Provenance, read_mask};

/// Fit tensors, and ODFs, to a real diffusion scan
#[derive(clap::Args)]
pub struct Fit {
    #[command(flatten)]
    scan: DiffusionScan,
    #[command(flatten)]
    output: OutputFolder,
}

/// The options of the commands that fit a diffusion scan.
#[derive(clap::Args)]
pub struct DiffusionScan {
    /// A diffusion-weighted series
    pub dwi: PathBuf,
    /// Its b-values [default: the .bval file beside it]
    #[arg(long, value_name = "FILE")]
    bval: Option<PathBuf>,
    /// Its directions, as FSL's bvec or MRtrix3's four columns [default: the .bvec file beside it]
    #[arg(long, value_name = "FILE")]
    bvec: Option<PathBuf>,
    /// A brain mask to use instead of finding one
    #[arg(long, value_name = "FILE")]
    pub mask: Option<PathBuf>,
    /// Also write ODFs and their GFA
    #[arg(long)]
    pub odf: bool,
}

impl DiffusionScan {
    pub fn files(&self) -> DwiFiles {
        let beside = DwiFiles::beside(&self.dwi);
        DwiFiles { bval: self.bval.clone().or(beside.bval), bvec: self.bvec.clone().or(beside.bvec), ..beside }
    }

    pub fn name(&self) -> String {
        self.dwi.file_name().unwrap_or_default().to_string_lossy().into_owned()
    }

    pub fn inputs(&self) -> Vec<PathBuf> {
        self.files().paths().map(PathBuf::from).chain(self.mask.clone()).collect()
    }

    pub fn map_names(&self) -> Vec<String> {
        MapWriter::file_names(
            if self.odf { &[Target::Tensor, Target::Odf] } else { &[Target::Tensor] },
            Origin::Measured,
        )
    }
}

impl Fit {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let (progress, warnings) = terminal.job().recording();
        let scan = &self.scan;
        let destination = self.output.destination(&scan.map_names(), &scan.inputs())?;
        let dwi = scan.files().read(&progress.part(0.0, 0.4))?;
        let mask = scan.mask.as_ref().map(|path| read_mask(path, dwi.grid, &progress)).transpose()?;
        let maps = fit(&dwi, mask, scan.odf, &progress.part(0.4, 0.8)).in_file(&scan.dwi)?;
        let provenance = Provenance::new(&scan.name(), METHOD, None, &warnings);
        MapWriter::save(&maps, &destination, self.output.convention, provenance, &progress.part(0.8, 1.0))?;
        terminal.print_path(destination.folder())
    }
}
