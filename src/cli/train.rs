use std::fmt::Write;
use std::path::{Path, PathBuf};

use super::Terminal;
use super::train_lesions::Lesions;
use crate::compare::figure;
use crate::diffusion::Target;
use crate::error::{Error, InFile, Result};
use crate::formats::Destination;
use crate::formats::tsv::Table;
use crate::model::Model;
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;
use crate::train::{
    Assessment, Config, Dataset, DiffusionSource, Holdout, LesionTraining, Recipe, Report, Scores, Size, Source,
    Testing, TissueTraining, Training, Update, WorkFolder,
};

const STOPPED: &str = "Stopped. The same command with --resume continues from here.";
const UNTESTED: &str =
    "Validation chose the weights, so its scores flatter them. To report a score, use --test or --cross-validate.";

/// Train a model, or fine-tune one, on pairs of T1w and diffusion scans
#[derive(clap::Args)]
pub struct Train {
    /// A BIDS folder with anat/*_T1w and dwi/*_dwi (or dwi/*_tensor) images
    #[arg(required_unless_present_any = ["pair", "lesioned"])]
    dataset: Option<PathBuf>,
    /// The model file to write
    #[arg(short, long, value_name = "MODEL", required_unless_present_all = ["prepare_only", "work"])]
    output: Option<PathBuf>,
    /// A pair picked by hand: a T1w, and a raw diffusion scan or tensors. May be repeated
    #[arg(long, num_args = 2, value_names = ["T1", "DIFFUSION"])]
    pair: Vec<PathBuf>,
    /// The model to fine-tune
    #[arg(long, value_name = "builtin|FILE")]
    from: Option<PathBuf>,
    /// A BIDS folder of further scans, for a new prior and for the adversarial recipes
    #[arg(long, value_name = "DIR")]
    unpaired: Option<PathBuf>,
    /// A folder of healthy adults' T1ws, from which to simulate patients and train new tissue networks first
    /// [default: keep those of the built-in model]
    #[arg(long, value_name = "DIR", conflicts_with = "from")]
    healthy: Option<PathBuf>,
    /// Training steps for the tissue networks
    #[arg(long, value_name = "N", requires = "healthy", default_value_t = TissueTraining::USUAL_STEPS, value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..))]
    tissue_steps: usize,
    #[command(flatten)]
    lesions: Lesions,
    /// [default: ma-unet]
    #[arg(long, value_enum, value_name = "NAME")]
    recipe: Option<Recipe>,
    /// A TOML file that changes the recipe's settings
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// What to predict; one network each [default: tensor,odf]
    #[arg(long, value_enum, value_delimiter = ',')]
    target: Vec<Target>,
    /// Training steps for each target
    #[arg(long, value_name = "N")]
    steps: Option<usize>,
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The people to keep back for validation, or `none` [default: the last fifth]
    #[arg(long, value_name = "LABEL", value_delimiter = ',')]
    validate: Vec<String>,
    /// People to keep out of both training and validation, and to score before and after tuning
    #[arg(long, value_name = "LABEL", value_delimiter = ',', requires = "from", group = "testing")]
    test: Vec<String>,
    /// Test everyone instead, in up to five folds that each tune on the others; then tune on them all
    #[arg(long, requires = "from", group = "testing")]
    cross_validate: bool,
    /// Write the test's tables, its plot and a methods paragraph into this folder
    #[arg(long, value_name = "DIR", requires = "testing")]
    export: Option<PathBuf>,
    /// Give the tensors the scanner's blur and noise floor as well as its bias, as fitted to those who validate.
    /// They are then closer to its scans, and less sharp. ODFs, FODs and the validation scores stay as they are
    #[arg(long)]
    calibrate: bool,
    /// Use only these people [default: all]
    #[arg(long, alias = "participant_label", value_name = "LABEL", num_args = 1..)]
    participant_label: Vec<String>,
    /// Also train the network that `dtisynth reverse` needs. The CycleGAN recipes always do
    #[arg(long)]
    reverse: bool,
    /// Only prepare the people, in the work folder. Any number of such jobs may share one
    #[arg(long)]
    prepare_only: bool,
    /// Go on from a checkpoint, and refuse if only other runs' are there. The same command goes on without it too
    #[arg(long)]
    resume: bool,
    /// Where prepared scans and checkpoints are kept [default: MODEL.work, which is removed at the end]
    #[arg(long, value_name = "DIR")]
    work: Option<PathBuf>,
    /// What the model's record calls the data [default: nothing, since a dataset's name may be a patient's]
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Where the networks run
    #[arg(long, value_enum, default_value_t)]
    device: DeviceChoice,
    /// Print the roles, the validation scores and any test as one JSON object
    #[arg(long)]
    json: bool,
    /// Replace the model file if it exists
    #[arg(long)]
    force: bool,
}

impl Train {
    /// Trains and writes a model, or only prepares the scans.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let lesions = self.lesions.training(self.healthy.as_deref())?;
        if let (Some(lesions), Some(output), None, []) = (&lesions, &self.output, &self.dataset, &self.pair[..]) {
            return self.only_lesions(lesions, output, terminal, &progress);
        }
        let training = self.training(&progress)?;
        let Some(output) = self.output.as_ref().filter(|_| !self.prepare_only) else {
            training.prepare(&progress)?;
            if self.json {
                let mut names: Vec<_> = training.dataset.sources.iter().map(Source::person).collect();
                names.dedup();
                return terminal.print_json(&serde_json::json!({ "prepared": names }));
            }
            return terminal.print_path(&training.work_folder);
        };
        let mut inputs: Vec<&Path> = training.dataset.sources.iter().flat_map(Source::files).collect();
        inputs.extend(self.from.iter().chain(&self.config).map(PathBuf::as_path));
        inputs.extend(training.tissue.iter().flat_map(|tissue| &tissue.heads).map(PathBuf::as_path));
        inputs.extend(lesions.iter().flat_map(LesionTraining::paths));
        let destination = Destination::of_file(output, &inputs, self.force)?;
        let export = |folder: &PathBuf| Destination::new(folder, &Assessment::FILES, &inputs, self.force);
        let export = self.export.as_ref().map(export).transpose()?;
        let save = |model: &Model| destination.write_file(output, |path| model.save(path));
        let work_folder = WorkFolder::open(self.work.as_deref(), output)?;
        if self.resume && !training.has_checkpoint() {
            progress.warn("there is no checkpoint to resume from, so training starts at the beginning");
        }

        let log = progress.clone();
        let observer = move |update| {
            if let Update::Validation { target, step, scores, .. } = update {
                let columns = Scores::HEADINGS.iter().zip(scores.columns()).take(4).filter(|column| column.1.is_some());
                let columns: Vec<String> =
                    columns.map(|(heading, value)| format!("{heading} {}", figure(value, 4))).collect();
                log.note(format!("{} step {step}: {}", target.name(), columns.join(", ")));
            }
        };
        let testing = match &self.test[..] {
            _ if self.cross_validate => Testing::CrossValidation,
            [] => Testing::Nobody,
            labels => Testing::People(labels.to_vec()),
        };
        let outcome = training.run_and_test(&testing, &observer, &progress);
        if matches!(outcome, Err(Error::Cancelled)) && training.has_checkpoint() {
            progress.note(STOPPED);
        }
        let outcome = if let Some(dataset) = &self.dataset { outcome.in_file(dataset) } else { outcome }?;
        match &outcome.interruption {
            Some(Error::Cancelled) => {
                progress.note(STOPPED);
                return Err(Error::Cancelled);
            }
            Some(error) => {
                let kept = match save(&outcome.model) {
                    Ok(()) => format!("The best model so far is in {}", output.display()),
                    Err(_) => "The last checkpoint holds the best model so far; --resume continues from it".to_owned(),
                };
                return Err(Error::Failed(format!("{error}. {kept}")));
            }
            None => match &lesions {
                Some(lesions) => save(&self.with_lesion_network(lesions, &outcome.model, &work_folder, &progress)?)?,
                None => save(&outcome.model)?,
            },
        }
        let exported = export.as_ref().zip(outcome.assessment.as_ref());
        if let Some((destination, assessment)) = exported {
            assessment.save(destination)?;
        }
        outcome.remove_checkpoints();
        work_folder.clean_up(&progress);
        if self.json {
            return terminal.print_json(&serde_json::json!({
                "roles": outcome.roles,
                "validation": outcome.reports,
                "test": outcome.assessment,
                "patches_per_person": outcome.patches_per_person,
            }));
        }
        outcome
            .reports
            .iter()
            .filter(|report| report.after.is_some())
            .try_for_each(|report| terminal.print(table(report)))?;
        match &outcome.assessment {
            Some(assessment) => {
                let [people, means] = [assessment.by_person(), assessment.means()].map(|table| aligned(&table));
                terminal.print(format_args!("\n{people}\n{means}\n{}", assessment.summary.conclusion))?;
            }
            None if self.from.is_some() && !outcome.roles.validate.is_empty() => progress.note(UNTESTED),
            None => {}
        }
        if let Some((destination, _)) = exported {
            terminal.print_path(destination.folder())?;
        }
        terminal.print_path(output)
    }

    /// With no pairs, everything but the lesion network stays as it is.
    fn only_lesions(
        &self,
        lesions: &LesionTraining,
        output: &Path,
        terminal: &Terminal,
        progress: &Progress,
    ) -> Result<()> {
        let inputs: Vec<&Path> = lesions.paths().chain(self.from.as_deref()).collect();
        let destination = Destination::of_file(output, &inputs, self.force)?;
        let work_folder = WorkFolder::open(self.work.as_deref(), output)?;
        let model = self.with_lesion_network(lesions, &Model::open(self.from.as_deref())?, &work_folder, progress)?;
        destination.write_file(output, |path| model.save(path))?;
        work_folder.clean_up(progress);
        if self.json {
            let record = model.tissue.as_ref().and_then(|tissue| Some(&tissue.lesions.as_ref()?.record));
            return terminal.print_json(&serde_json::json!({ "lesions": record }));
        }
        terminal.print_path(output)
    }

    fn with_lesion_network(
        &self,
        lesions: &LesionTraining,
        model: &Model,
        work: &WorkFolder,
        progress: &Progress,
    ) -> Result<Model> {
        let model = lesions.run(model, work.path(), &mut Compute::new(self.device)?, progress);
        if matches!(model, Err(Error::Cancelled)) {
            progress.note(STOPPED);
        }
        model
    }

    fn training(&self, progress: &Progress) -> Result<Training> {
        let mut config = match &self.config {
            Some(path) => Config::from_file(path, self.recipe, self.from.is_some())?,
            None => Config::usual(self.recipe.unwrap_or_default(), Size::Small, self.from.is_some()),
        };
        config.steps = self.steps.unwrap_or(config.steps);
        config.seed = self.seed.unwrap_or(config.seed);
        config.reverse |= self.reverse;
        let mut dataset =
            self.dataset.as_ref().map(|root| Dataset::from_bids(root, progress)).transpose()?.unwrap_or_default();
        dataset.name = self.label.clone().unwrap_or_default();
        dataset.sources.extend(self.pair.chunks(2).enumerate().map(|(index, pair)| Source {
            name: format!("pair-{}", index + 1),
            t1: Some(pair[0].clone()),
            diffusion: vec![DiffusionSource::at(&pair[1])],
        }));
        if let Some(root) = &self.unpaired {
            dataset.add_unpaired(&Dataset::from_bids(root, progress)?)?;
        }
        if !self.participant_label.is_empty() {
            dataset.keep_only(&self.participant_label)?;
        }
        let mut targets =
            if self.target.is_empty() { dataset.possible_targets(config.recipe) } else { self.target.clone() };
        targets.sort();
        targets.dedup();
        let beside_model = self.output.as_deref().map(WorkFolder::beside);
        Ok(Training {
            holdout: match &self.validate[..] {
                [] => Holdout::Automatic,
                [word] if word == "none" => Holdout::Nobody,
                names => Holdout::People(names.to_vec()),
            },
            from: self.from.as_ref().map(|path| Model::open(Some(path))).transpose()?,
            tissue: self
                .healthy
                .as_ref()
                .map(|folder| TissueTraining::of_folder(folder, self.tissue_steps))
                .transpose()?,
            work_folder: self.work.clone().or(beside_model).unwrap_or_default(),
            settings_file: self.config.clone(),
            resume: self.resume,
            calibrates: self.calibrate,
            device: self.device,
            dataset,
            config,
            targets,
        })
    }
}

/// In columns, for a terminal.
fn aligned(table: &Table) -> String {
    let lines = || [&table.columns].into_iter().chain(&table.rows);
    let width = |column: usize| lines().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let line = |row: &Vec<String>| {
        let cells: Vec<String> = row.iter().enumerate().map(|(i, cell)| format!("{cell:>0$}", width(i))).collect();
        cells.join("  ") + "\n"
    };
    lines().map(line).collect()
}

fn table(report: &Report) -> String {
    let mut text = format!("{:<18}", report.target.name());
    text.extend(Scores::HEADINGS.map(|heading| format!("  {heading:>7}")));
    for (label, scores) in report.rows() {
        let _ = write!(text, "\n{label:<18}");
        for (heading, value) in Scores::HEADINGS.iter().zip(scores.columns()) {
            let _ = write!(text, "  {:>1$}", figure(value, 4), heading.len().max(7));
        }
    }
    text
}
