use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;

use super::Terminal;
use super::output::within;
use crate::error::Result;
use crate::train::{Cohort, healthy_heads};
use crate::volume::Spacings;

/// Make a BIDS folder of simulated pairs, on which to try out training
#[derive(clap::Args)]
pub struct Simulate {
    /// A healthy adult's T1w, or a folder of them
    healthy: PathBuf,
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = RangedU64ValueParser::<usize>::new().range(1..=9999))]
    people: usize,
    #[arg(long, value_name = "MM", default_value_t = Spacings::default().t1_mm, value_parser = within(0.5..=2.5))]
    t1_voxel_size: f64,
    #[arg(long, value_name = "MM", default_value_t = Spacings::default().diffusion_mm, value_parser = within(1.0..=5.0))]
    dwi_voxel_size: f64,
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

impl Simulate {
    /// Writes the simulated people and prints their folder.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let cohort = Cohort {
            heads: if self.healthy.is_dir() { healthy_heads(&self.healthy)? } else { vec![self.healthy] },
            people: self.people,
            spacings: Spacings { t1_mm: self.t1_voxel_size, diffusion_mm: self.dwi_voxel_size },
            seed: self.seed,
            force: self.force,
        };
        cohort.write(&self.output, &terminal.job())?;
        terminal.print_path(&self.output)
    }
}
