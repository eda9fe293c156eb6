//! Training and fine-tuning: from people's files to a model.
//!
//! `optimise`, `config` and `data` serve the two kinds of task, `diffusion` and `tissue`. Each uses only those before it.
//! `assessment` tests what a whole run gives.

mod assessment;
mod calibrate;
mod config;
mod data;
mod diffusion;
mod optimise;
mod record;
mod released;
mod setup;
mod tissue;
mod work_folder;

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use crate::diffusion::{Domain, LogOdf, LogTensor, Target};
use crate::error::{Error, Result};
use crate::formats::check_writable;
use crate::model::Model;
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;
use crate::warning::Remedy;
pub use assessment::{Assessment, Measure, Testing};
use calibrate::{Imitation, calibrate};
pub use config::{Config, Recipe, Size};
pub use data::cache::Cache;
use data::cache::Entry;
pub use data::cohort::Cohort;
pub use data::dataset::{Dataset, DiffusionSource, Holdout, Source};
pub use data::subject::{Preparation, Subject};
pub use diffusion::observer::{Observer, Update};
pub use diffusion::report::Report;
use diffusion::stage::{Setup, TargetOutcome, TargetRun};
pub use optimise::checkpoint::checkpoints_in;
use optimise::checkpoint::{self, Checkpoint};
pub use optimise::scores::Scores;
use optimise::state::{OTHER_RUN, State};
use record::{Usage, credit_unchanged};
pub use tissue::anatomy::{TissueTraining, healthy_heads};
pub use tissue::lesions::LesionTraining;
pub use work_folder::WorkFolder;

const MISMATCH: &str = "it aligns poorly with its T1w";
const TUNED_NAME: &str = "a model tuned in this window";

/// One run of training or fine-tuning, as the user asked for it.
#[derive(Clone)]
pub struct Training {
    pub dataset: Dataset,
    pub holdout: Holdout,
    pub config: Config,
    /// The user's file that `config` was read from.
    pub settings_file: Option<PathBuf>,
    pub targets: Vec<Target>,
    /// The model to fine-tune. Its template and tissue networks are kept.
    pub from: Option<Model>,
    /// Trains new tissue networks first. Otherwise a new model takes those of the built-in one.
    pub tissue: Option<TissueTraining>,
    /// Holds the prepared people and the checkpoints.
    pub work_folder: PathBuf,
    /// A run always goes on from its own checkpoint. With this it also looks for one of the first release, and refuses
    /// to start anew where there are only those of other runs.
    pub resume: bool,
    /// Whether to end by fitting the tensors to the scanner's blur and noise, as well as its bias.
    pub calibrates: bool,
    pub device: DeviceChoice,
}

/// The trained model, and how each target fared.
pub struct Outcome {
    pub model: Model,
    pub reports: Vec<Report>,
    /// By name, over all targets. Those who gave none are not listed.
    pub patches_per_person: BTreeMap<String, usize>,
    /// Why training ended early, if it did. The model is then the best so far.
    pub interruption: Option<Error>,
    pub roles: Roles,
    /// Only from [`Training::run_and_test`].
    pub assessment: Option<Assessment>,
    checkpoints: Vec<PathBuf>,
}

/// The labels of the people who have pairs, by their part in a run. A single person may both train and validate.
#[derive(Clone, Debug, Default, serde::Serialize)]
pub struct Roles {
    pub train: Vec<String>,
    /// They choose the weights, so their scores flatter the model.
    pub validate: Vec<String>,
    pub test: Vec<String>,
}

impl Outcome {
    /// For when the model is safe, and holds all that they did.
    pub fn remove_checkpoints(&self) {
        for path in &self.checkpoints {
            // One that stays does no harm.
            let _ = std::fs::remove_file(path);
        }
    }
}

impl Training {
    /// Prepares the people and trains for each target in turn. The model is not saved.
    pub fn run(&self, observer: &Observer, progress: &Progress) -> Result<Outcome> {
        let mut compute = Compute::new(self.device)?;
        let share = if self.tissue.is_some() { 0.9 } else { 0.0 };
        let mut setup = self.setup(&mut compute, &progress.part(0.0, share))?;
        let progress = &progress.part(share, 1.0);
        let checkpoints = self.claim_checkpoints(&setup)?;
        let entries =
            &self.prepared(&setup.dataset, &setup.start, &setup.data_split.everyone(), &progress.part(0.0, 0.1))?;
        self.leave_out_mismatches(&mut setup, entries, progress)?;
        let setup = &setup;
        self.warn_of_familiar_people(setup, progress)?;
        let roles = Roles {
            train: setup.dataset.labels_of(&setup.data_split.pairs),
            validate: setup.dataset.labels_of(&setup.data_split.validation),
            test: Vec::new(),
        };
        for (role, labels) in [("train", &roles.train), ("validate", &roles.validate)] {
            if !labels.is_empty() {
                progress.note(format!("To {role} on: {}", labels.join(", ")));
            }
        }

        let mut model = setup.start.clone();
        // Tensors imply an FA and an MD of their own, so a model gives either those or the direct ones.
        let directional = |target: &Target| matches!(target, Target::Tensor | Target::Odf);
        let stays = |target: &Target| directional(target) == self.targets.iter().all(directional) && !setup.respaced;
        model.predictors.retain(|target, _| stays(target));
        let mut reports = Vec::new();
        let mut usage = Usage::default();
        let mut interruption = None;
        for (index, (&target, checkpoint)) in self.targets.iter().zip(&checkpoints).enumerate() {
            let progress = progress.part(0.1, 1.0).share(index, self.targets.len());
            let data_split = setup.data_split.for_target(target, &setup.dataset)?;
            let stage = TargetRun { is_tuning: self.from.is_some(), setup, target, entries, data_split, checkpoint };
            let train = if target == Target::Odf { TargetRun::train::<LogOdf> } else { TargetRun::train::<LogTensor> };
            let TargetOutcome { predictor, trained, contributors } =
                match train(&stage, &mut compute, observer, &progress) {
                    Err(error) if index > 0 => {
                        interruption = Some(error);
                        break;
                    }
                    result => result?,
                };
            model.predictors.insert(target, predictor);
            usage.in_prior.extend(contributors);
            for (person, count) in trained.patches {
                *usage.patches.entry(person).or_default() += count;
            }
            trained.report.warn_if_worse(&progress);
            reports.push(trained.report);
            interruption = trained.interruption;
            if interruption.is_some() {
                break;
            }
        }

        let mut record = self.record(setup, &usage, &reports)?;
        if let Some(imitation) = self.imitation(setup, &model, &reports).filter(|_| interruption.is_none()) {
            let progress = &progress.part(1.0, 1.0);
            let found = calibrate(&mut model, imitation, &setup.data_split, entries, &mut compute, progress)?;
            record.settings["calibration"] = serde_json::json!(found);
        }
        credit_unchanged(&mut model, setup);
        model.provenance.push(record);
        model.name = model.name_with_checksum(TUNED_NAME)?;
        let mut patches_per_person = BTreeMap::new();
        for (&source, count) in &usage.patches {
            *patches_per_person.entry(setup.dataset.sources[source].person()).or_default() += count;
        }
        let checkpoints = checkpoints.into_iter().map(|checkpoint| checkpoint.path).collect();
        Ok(Outcome { model, reports, patches_per_person, interruption, roles, assessment: None, checkpoints })
    }

    /// Fine-tuning ends by taking on the scanner's bias, unless it has left the network for tensors as it was.
    fn imitation(&self, setup: &Setup, model: &Model, reports: &[Report]) -> Option<Imitation> {
        if self.calibrates {
            return Some(Imitation::Whole);
        }
        let design = model.predictors.get(&Target::Tensor)?.design;
        let has_learned = reports.iter().any(|report| report.target == Target::Tensor && report.kept_step > 0);
        let has_pairs = !setup.data_split.pairs.is_empty();
        (self.from.is_some() && design.domain == Domain::LogTensor && has_learned && has_pairs)
            .then_some(Imitation::Bias)
    }

    /// One for each target.
    fn claim_checkpoints(&self, setup: &Setup) -> Result<Vec<Checkpoint>> {
        let entries = self.entries(setup)?;
        let claim = |&target| Checkpoint::claim(&self.work_folder, target, self.fingerprint(setup, &entries, target)?);
        let claimed = self.targets.iter().map(claim).collect::<Result<Vec<_>>>()?;
        if self.resume
            && !claimed.iter().any(|checkpoint| checkpoint.path.exists())
            && let Some(other) = self.checkpoints_of_targets().first()
        {
            return Err(State::record_in(other)
                .err()
                .unwrap_or_else(|| Error::file(other, OTHER_RUN).with_remedy(Remedy::StartAnotherRun)));
        }
        Ok(claimed)
    }

    /// Gives the parts anew, without the pairs whose scans do not match. They would spoil the prior and the scores.
    fn leave_out_mismatches(
        &self,
        setup: &mut Setup,
        entries: &BTreeMap<usize, Entry>,
        progress: &Progress,
    ) -> Result<()> {
        let sources = &setup.dataset.sources;
        let sound: BTreeSet<usize> =
            entries.iter().filter(|entry| entry.1.mismatch.is_none()).map(|entry| *entry.0).collect();
        let Some(scan) = entries.iter().find_map(|(&source, entry)| sources[source].diffusion.get(entry.mismatch?))
        else {
            return Ok(());
        };
        setup.data_split = self
            .data_split(&setup.dataset, &sound, &setup.config, progress)
            .map_err(|error| Error::file(scan.image(), format!("{MISMATCH}, and without it {error}")))?;
        Ok(())
    }

    /// Fills the work folder with everyone in the dataset, for a later run with the same settings. Any number of these
    /// may share that folder at once.
    pub fn prepare(&self, progress: &Progress) -> Result<()> {
        self.config.check()?;
        check_writable(&self.work_folder)?;
        let share = if self.tissue.is_some() { 0.9 } else { 0.0 };
        let (start, _) =
            self.start(&self.basis(), &self.config, &mut Compute::new(self.device)?, &progress.part(0.0, share))?;
        self.prepared(&self.dataset, &start, &self.dataset.everyone(), &progress.part(share, 1.0))?;
        Ok(())
    }

    /// Those whom another process is preparing are passed over at first, and waited for at the end.
    fn prepared(
        &self,
        dataset: &Dataset,
        start: &Model,
        people: &BTreeSet<usize>,
        progress: &Progress,
    ) -> Result<BTreeMap<usize, Entry>> {
        let cache = self.cache(start);
        let mut entries = BTreeMap::new();
        for patient in [false, true] {
            for &person in people {
                let source = &dataset.sources[person];
                if entries.contains_key(&person) {
                    continue;
                }
                let progress = progress.share(entries.len(), people.len()).prefixed(&source.name);
                let entry = if patient {
                    Some(cache.prepare(source, &progress)?)
                } else {
                    cache.prepare_if_free(source, &progress)?
                };
                if let Some(scan) = entry.as_ref().and_then(|entry| source.diffusion.get(entry.mismatch?)) {
                    progress.warn_about(scan.image(), format!("{MISMATCH}, so this pair is left out"));
                }
                entries.extend(entry.map(|entry| (person, entry)));
            }
        }
        Ok(entries)
    }

    fn warn_of_familiar_people(&self, setup: &Setup, progress: &Progress) -> Result<()> {
        for &person in &setup.data_split.validation {
            let source = &setup.dataset.sources[person];
            if self.from.is_some() && setup.start.has_in_prior(&source.scan_digests()?, self.targets[0]) {
                progress.warn(format!(
                    "the starting model has learned from {}, whose scores therefore flatter it",
                    source.name
                ));
            }
        }
        Ok(())
    }

    /// Whether the work folder holds one, of this run or another.
    pub fn has_checkpoint(&self) -> bool {
        !self.checkpoints_of_targets().is_empty()
            || (self.tissue.is_some() && TissueTraining::has_checkpoint_in(&self.work_folder))
    }

    fn checkpoints_of_targets(&self) -> Vec<PathBuf> {
        let mut paths = checkpoints_in(&self.work_folder);
        paths.retain(|path| self.targets.iter().any(|&target| checkpoint::is_of_target(path, target)));
        paths
    }
}
