//! The options of `train` that teach the lesion network.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use crate::error::Result;
use crate::train::LesionTraining;

#[derive(clap::Args)]
pub struct Lesions {
    /// A folder for each patient, with images named t1 and lesion, and perhaps t1c and flair. They tune the lesion
    /// network, or with --healthy train a new one
    #[arg(long, value_name = "DIR", requires = "output", conflicts_with = "prepare_only")]
    lesioned: Option<PathBuf>,
    /// A folder of lesion masks in MNI space, one to a volume, for simulated lesions to take their shapes from
    #[arg(long, value_name = "DIR", requires = "lesioned")]
    shapes: Option<PathBuf>,
    /// Training steps for the lesion network [default: 2000, or 40000 with --healthy]
    #[arg(long, value_name = "N", requires = "lesioned")]
    lesion_steps: Option<NonZeroUsize>,
}

impl Lesions {
    /// `None` without `--lesioned`.
    pub fn training(&self, healthy: Option<&Path>) -> Result<Option<LesionTraining>> {
        let steps = self.lesion_steps.map(NonZeroUsize::get);
        let training = |folder| LesionTraining::of_folders(folder, healthy, self.shapes.as_deref(), steps);
        self.lesioned.as_deref().map(training).transpose()
    }
}
