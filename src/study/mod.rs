//! One person's scans and results, and every job on them, with no window and no terminal.

mod diffusion_scan;
mod results;
mod scan;

pub use diffusion_scan::DiffusionScan;
pub use results::{Findings, Results};
pub use scan::Scan;
