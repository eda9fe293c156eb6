use std::io::Write;
use std::path::{Path, PathBuf};

use super::Terminal;
use crate::error::Result;
use crate::formats::{Destination, write_atomically};
use crate::track::BundleModel;

/// Learn the built-in bundle model again from its atlas
#[derive(clap::Args)]
pub struct LearnBundles {
    /// The folder of the HCP1065 atlas, with a .tck file for each bundle
    atlas: PathBuf,
    /// The model file; the program is built with assets/bundles.dtisynth
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

impl LearnBundles {
    /// Learns the bundle model, writes it and prints its path.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let files = BundleModel::files(&self.atlas);
        let inputs: Vec<&Path> = files.iter().map(PathBuf::as_path).collect();
        let destination = Destination::of_file(&self.output, &inputs, self.force)?;
        let bytes = BundleModel::learn(&self.atlas, &terminal.job())?.to_bytes()?;
        destination.write_file(&self.output, |path| write_atomically(path, |output| output.write_all(&bytes)))?;
        terminal.print_path(&self.output)
    }
}
