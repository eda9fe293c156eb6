use std::path::PathBuf;

use super::Terminal;
use super::output::{OutputFolder, within};
use crate::diffusion::{Gradient, Origin, Target};
use crate::error::Result;
use crate::fit::Options;
use crate::formats::{AxisCodes, DwiFiles, MapWriter};
use crate::progress::Progress;
use crate::study::{DiffusionScan, DwiSetup, Purpose};

/// Fit tensors, and ODFs, to a real diffusion scan
#[derive(clap::Args)]
pub struct Fit {
    #[command(flatten)]
    scan: ScanOptions,
    /// The scanner's number of the series to read from DICOM [default: the only diffusion scan]
    #[arg(long, value_name = "NUMBER", alias = "dwi-series")]
    series: Option<u32>,
    #[command(flatten)]
    output: OutputFolder,
}

/// The options of the commands that fit a diffusion scan.
#[derive(clap::Args)]
pub struct ScanOptions {
    /// A diffusion-weighted series: NIfTI, MIF, or a DICOM file or folder
    dwi: PathBuf,
    #[command(flatten)]
    table: GradientTable,
    /// Where the axes of a scan with no sform or qform run to, such as RAS or LAS
    #[arg(long, value_name = "CODES")]
    orientation: Option<AxisCodes>,
    /// A brain mask to use instead of finding one
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// Also write ODFs and their GFA
    #[arg(long)]
    pub odf: bool,
    /// Also write fibre ODFs, by constrained spherical deconvolution
    #[arg(long)]
    fod: bool,
    /// Fit the volumes as they are, with no correction of motion, eddy currents or dropped slices
    #[arg(long)]
    no_motion_correction: bool,
    /// Take the gradient table as it is, even if its axes look flipped or swapped
    #[arg(long)]
    no_gradient_check: bool,
    /// Fit tensors to the shells up to this b-value [default: those up to 1300, or the lowest that suffice]
    #[arg(long, value_name = "B", value_parser = within(1.0..=1e5))]
    max_b: Option<f64>,
}

/// The options of the commands that read a diffusion scan's gradients.
#[derive(clap::Args)]
pub struct GradientTable {
    /// The scan's b-values [default: those inside it, or the .bval file beside it]
    #[arg(long, value_name = "FILE")]
    bval: Option<PathBuf>,
    /// Its directions, as FSL's bvec or MRtrix3's four columns [default: those inside it, or the .bvec file beside it]
    #[arg(long, value_name = "FILE")]
    bvec: Option<PathBuf>,
    /// Volumes up to this b-value count as unweighted
    #[arg(long, value_name = "B", default_value_t = Gradient::MAX_UNWEIGHTED_B.into(), value_parser = within(0.0..=1e4))]
    b0_threshold: f64,
    /// Take the b-values as they are, even where a direction is not a unit vector
    #[arg(long)]
    no_b_scaling: bool,
}

impl GradientTable {
    /// Whether the user named a file of directions.
    pub fn is_named(&self) -> bool {
        self.bvec.is_some()
    }

    /// The same files, with the user's tables, threshold and choice of scaling.
    pub fn apply_to(&self, files: DwiFiles) -> DwiFiles {
        let mut files = files.with_tables(self.bval.clone(), self.bvec.clone());
        files.b0_threshold = self.b0_threshold as f32;
        files.scales_b = !self.no_b_scaling;
        files
    }
}

impl ScanOptions {
    fn files(&self) -> DwiFiles {
        let mut files = self.table.apply_to(DwiFiles::beside(&self.dwi));
        files.orientation = self.orientation;
        files
    }

    /// Every file that will be read, so that no output replaces one.
    pub fn inputs(&self) -> Vec<PathBuf> {
        self.files().paths().map(PathBuf::from).chain(self.mask.clone()).collect()
    }

    /// The names of the files that the fit will write.
    pub fn map_names(&self) -> Vec<String> {
        let targets: &[Target] = if self.odf { &[Target::Tensor, Target::Odf] } else { &[Target::Tensor] };
        [MapWriter::file_names(targets, Origin::Measured), MapWriter::names_of(self.fod.then_some("fod"))].concat()
    }

    /// Reads the scan, and prepares it as the options say.
    pub fn open(&self, series: Option<u32>, purpose: Purpose, progress: &Progress) -> Result<DiffusionScan> {
        let options = Options {
            correct_motion: !self.no_motion_correction,
            check_gradients: !self.no_gradient_check,
            max_b: self.max_b.map(|b| b as f32),
        };
        let mut files = self.files();
        files.series = series;
        let mut scan =
            DiffusionScan::open(files, &DwiSetup { mask: self.mask.as_deref(), purpose, options }, progress)?;
        scan.with_fods = self.fod;
        Ok(scan)
    }
}

impl Fit {
    /// Fits the scan, writes its maps and prints their folder.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let destination = self.output.destination(&self.scan.map_names(), &self.scan.inputs())?;
        let scan = self.scan.open(self.series, Purpose::Fitting, &progress.part(0.0, 0.6))?;
        let results = scan.fit(self.scan.odf, &progress.part(0.6, 0.8))?;
        terminal.summary().describe(&results);
        self.output.save(results, &destination, &progress.part(0.8, 1.0))?;
        terminal.print_path(destination.folder())
    }
}
