//! The options of the commands that write a folder of maps.

use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::formats::{Convention, Destination};
use crate::progress::Progress;
use crate::study::Results;

#[derive(clap::Args)]
pub struct OutputFolder {
    /// Folder for the results; created if need be
    #[arg(short, long, value_name = "DIR")]
    pub output: PathBuf,
    /// The tool whose layout of tensors, vectors and ODFs to write
    #[arg(long, value_enum, default_value_t)]
    pub convention: Convention,
    /// What the sidecars call the input [default: its checksum, since a file's name may be the patient's]
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Replace results that exist
    #[arg(long)]
    pub force: bool,
}

impl OutputFolder {
    /// The folder, checked for files of these `names`: none may be an input, nor exist without `--force`.
    pub fn destination<'a>(
        &self,
        names: &[String],
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<Destination> {
        let inputs: Vec<&Path> = inputs.into_iter().map(PathBuf::as_path).collect();
        Destination::new(&self.output, names, &inputs, self.force)
    }

    /// Writes results in the user's convention, and under their label.
    pub fn save(&self, mut results: Results, destination: &Destination, progress: &Progress) -> Result<()> {
        if let Some(label) = &self.label {
            results.provenance.input.clone_from(label);
        }
        results.save(destination, self.convention, progress)
    }
}

/// Parses a number within a range, for clap.
pub fn within(range: std::ops::RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        text.parse()
            .ok()
            .filter(|value| range.contains(value))
            .ok_or_else(|| format!("must be a number from {} to {}", range.start(), range.end()))
    }
}
