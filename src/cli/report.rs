use std::path::{Path, PathBuf};

use glam::DVec3;

use super::Terminal;
use super::render::parse_point;
use crate::error::{Error, InFile, Result};
use crate::formats::Destination;
use crate::report::{self, Style};
use crate::study::{Scan, Study};
use crate::track::Bundle;

/// Write one page to print about a person's results, with no display
#[derive(clap::Args)]
pub struct Report {
    /// A folder written by `synth` or `fit`, or a person's folder from `batch`
    results: PathBuf,
    /// The T1w that the results lie on
    #[arg(long, value_name = "T1")]
    t1: PathBuf,
    #[arg(short, long, value_name = "HTML")]
    output: PathBuf,
    /// A study code or the like for the heading. Nothing else on the page says whose it is
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// A point in world millimetres, through which a slice passes in each plane
    #[arg(long, value_name = "X,Y,Z", allow_hyphen_values = true, value_parser = parse_point)]
    at: Option<DVec3>,
    /// The bundles to draw, named as for `track`, with commas between [default: the main ones]
    #[arg(long, value_name = "NAME", value_enum, value_delimiter = ',', hide_possible_values = true)]
    bundle: Vec<Bundle>,
    /// Put the subject's right on the left
    #[arg(long)]
    radiological: bool,
    /// The series to read, if the T1w is a DICOM folder
    #[arg(long, value_name = "NUMBER")]
    series: Option<u32>,
    /// Replace the page if it exists
    #[arg(long)]
    force: bool,
}

impl Report {
    /// Writes the page and prints its path. The name must end in `.html` or `.htm`.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let is_page = |ending: &std::ffi::OsStr| ["html", "htm"].iter().any(|known| ending.eq_ignore_ascii_case(known));
        if !self.output.extension().is_some_and(is_page) {
            return Err(Error::file(&self.output, "the name of the report must end in .html"));
        }
        let inputs: [&Path; 2] = [&self.results, &self.t1];
        let destination = Destination::of_file(&self.output, &inputs, self.force)?;
        let progress = terminal.job();
        let scan = Scan::open(&self.t1, self.series, &progress)?;
        let study = Study::of_folder(scan, &self.results, &progress.part(0.0, 0.4))?;
        let style = Style { label: self.label, radiological: self.radiological, point: self.at, bundles: self.bundle };
        let page = report::Report::of(&study, &style, &progress.part(0.4, 1.0)).in_file(&self.results)?;
        destination.write_file(&self.output, |path| page.save(path))?;
        terminal.print_path(&self.output)
    }
}
