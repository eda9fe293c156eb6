use std::path::PathBuf;

use super::Terminal;
use crate::error::{InFile, Result};
use crate::export::{self, CARRIES_IDENTITY};
use crate::formats::Destination;
use crate::study::{Scan, Study};
use crate::track::Bundle;

/// Write colour FA, the outline and bundles over the T1w, as a DICOM series that names its patient
#[derive(clap::Args)]
pub struct Export {
    /// A folder written by `synth` or `fit`, or a person's folder from `batch`
    results: PathBuf,
    /// The person's T1w, whose patient and study the new series joins
    #[arg(long, value_name = "DICOM")]
    t1: PathBuf,
    /// Folder for the series; created if need be
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The bundles to draw, named as for `track`, with commas between
    #[arg(long, value_name = "NAME", value_enum, value_delimiter = ',', hide_possible_values = true)]
    bundle: Vec<Bundle>,
    /// The series to read, if the folder has several
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Replace an earlier export
    #[arg(long)]
    force: bool,
}

impl Export {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        // This refuses before the long work.
        Destination::new(&self.output, &export::earlier_files(&self.output), &[], self.force)?;
        let progress = terminal.job();
        let scan = Scan::open(&self.t1, self.series, &progress)?;
        let source = export::source_of(&scan, self.series)?;
        let study = Study::of_folder(scan, &self.results, &progress.part(0.0, 0.4))?;
        let export = export::Export { source, bundles: &self.bundle, folder: &self.output, replace: self.force };
        export.write(&study, &progress.part(0.4, 1.0)).in_file(&self.results)?;
        progress.warn(CARRIES_IDENTITY);
        terminal.print_path(&self.output)
    }
}
