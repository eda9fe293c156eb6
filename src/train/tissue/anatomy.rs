//! Teaching the tissue networks on simulated patients, a new one at every step.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::batches::{BATCHES_PER_DRAW, outline_batches, shares_batch};
use super::trainer::Trainer;
use crate::error::{Error, InFile, Result};
use crate::formats::{is_image_name, read_scalar};
use crate::network::Compute;
use crate::progress::Progress;
use crate::register::{Placement, Template};
use crate::simulate::{Head, KEPT_MM, Random};
use crate::synth::{Screening, check_image, check_pose};
use crate::tissue::{Outliner, Task, TissueModel};
use crate::train::data::digest::key_of_files;
use crate::train::data::patients::entries_of;

/// Part of every checkpoint's name. Raise it when the labels, the simulator or the losses change.
const METHOD_VERSION: u8 = 1;
/// Of a tissue network's checkpoint, without the dot.
pub const EXTENSION: &str = "tissue";
/// Each takes about 120 MB of memory.
const MAX_HEADS: usize = 64;

/// The heads that teach new tissue networks, and for how long.
#[derive(Clone, Debug)]
pub struct TissueTraining {
    /// Sharp T1ws of healthy adults.
    pub heads: Vec<PathBuf>,
    /// For the outline. The shares, an easier task, get an eighth as many.
    pub steps: usize,
}

/// Every image in a folder.
pub fn healthy_heads(folder: &Path) -> Result<Vec<PathBuf>> {
    let heads = entries_of(folder, is_image_name)?;
    if !(1..=MAX_HEADS).contains(&heads.len()) {
        let count = heads.len();
        return Err(Error::file(folder, format!("it holds {count} images, and 1 to {MAX_HEADS} are needed")));
    }
    Ok(heads)
}

impl TissueTraining {
    /// The default for `steps`.
    pub const USUAL_STEPS: usize = 16_000;

    /// From a folder of healthy T1ws.
    pub fn of_folder(folder: &Path, steps: usize) -> Result<Self> {
        Ok(Self { heads: healthy_heads(folder)?, steps })
    }

    /// A finished network stays in the work folder, so a later run with the same heads need not train it again.
    pub fn run(
        &self,
        template: &Template,
        work_folder: &Path,
        compute: &mut Compute,
        progress: &Progress,
    ) -> Result<TissueModel> {
        let key = self.key(template)?;
        let start = |task: Task, steps: usize| {
            let checkpoint = work_folder.join(format!("{}-{key}.{EXTENSION}", task.stored_name().to_lowercase()));
            Trainer::new(task, steps, checkpoint)
        };
        let mut shares = start(Task::Fractions, self.steps.div_ceil(8))?;
        let mut outline = start(Task::Outline, self.steps)?;
        if !(shares.is_finished() && outline.is_finished()) {
            let heads = label_heads(&self.heads, Task::Outline, template, &progress.part(0.0, 0.03))?;
            let coarse: Vec<Head> = heads.iter().map(|head| head.coarsened(KEPT_MM)).collect();
            let outliner = Outliner::new(template);
            let batches = |draw, random: &mut Random| outline_batches(&coarse, &outliner, draw, random);
            outline.run(&batches, compute, &progress.part(0.03, 0.93))?;
            let batches = |_, random: &mut Random| [(); BATCHES_PER_DRAW].map(|()| shares_batch(&heads, random));
            shares.run(&batches, compute, &progress.part(0.93, 1.0))?;
        }
        Ok(TissueModel { outline: outline.into_weights(), shares: shares.into_weights(), lesions: None })
    }

    /// Whether the folder holds any tissue network's checkpoint. One that cannot be read holds none.
    pub fn has_checkpoint_in(work_folder: &Path) -> bool {
        let mut files = std::fs::read_dir(work_folder).into_iter().flatten().flatten();
        files.any(|file| file.path().extension().is_some_and(|extension| extension == EXTENSION))
    }

    /// A hash of each head, for the model's record.
    pub fn digests(&self) -> Result<Vec<String>> {
        self.heads.iter().map(|path| key_of_files(Sha256::new(), [path.as_path()])).collect()
    }

    fn key(&self, template: &Template) -> Result<String> {
        let mut hash = Sha256::new();
        hash.update([METHOD_VERSION]);
        hash.update((self.steps as u64).to_le_bytes());
        hash.update(&template.stored.data);
        key_of_files(hash, self.heads.iter().map(PathBuf::as_path))
    }
}

/// Healthy heads, with their tissues labelled by rule.
pub fn label_heads(heads: &[PathBuf], task: Task, template: &Template, progress: &Progress) -> Result<Vec<Head>> {
    let label = |(index, path): (usize, &PathBuf)| {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let progress = progress.share(index, heads.len()).prefixed(&name);
        let scan = read_scalar(path, &progress)?;
        check_image(&scan, Screening::Refuse, &progress).in_file(path)?;
        let placement = Placement::find(&scan, template, &progress)?;
        check_pose(&placement).in_file(path)?;
        Ok(match task {
            Task::Lesions => Head::label_for_lesions(&scan, None, &placement, template),
            Task::Outline | Task::Fractions => Head::label(&scan, &placement, template).0,
        })
    };
    heads.iter().enumerate().map(label).collect()
}
