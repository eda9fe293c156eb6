use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde_json::json;

use super::Terminal;
use super::advice::advised;
use super::synth::Settings;
use crate::batch::Status;
use crate::error::{Error, Result, fail, plain_text};
use crate::formats::Convention;
use crate::formats::bids::{Person, find_people, session_of};
use crate::model::Model;

/// Synthesize every person in a BIDS dataset, as a BIDS App
#[derive(clap::Args)]
#[command(version, disable_version_flag = true, display_name = "dtisynth")]
pub struct Batch {
    bids_dir: PathBuf,
    /// Folder for the BIDS derivatives; many copies may share one
    out_dir: PathBuf,
    #[arg(value_enum)]
    level: Level,
    /// Only these people, with or without `sub-`
    #[arg(long, alias = "participant_label", num_args = 1.., value_delimiter = ',', value_name = "LABEL")]
    participant_label: Vec<String>,
    /// Only these sessions, with or without `ses-`
    #[arg(long, aliases = ["session_label", "session-id", "session_id"], num_args = 1.., value_name = "LABEL")]
    session_label: Vec<String>,
    #[command(flatten)]
    settings: Settings,
    /// The tool whose layout of tensors, vectors and ODFs to write
    #[arg(long, value_enum, default_value_t)]
    convention: Convention,
    /// Do not table bundles, profiles and regions, nor fit the dataset's diffusion scans to table them too
    #[arg(long, alias = "no_tables")]
    no_tables: bool,
    /// Leave the joining of everyone's tables to a later run of the group level, as many jobs on a cluster should
    #[arg(long, alias = "no_gather")]
    no_gather: bool,
    /// Redo people who are finished, although nothing has changed
    #[arg(long)]
    force: bool,
    /// Only say who would be done, and why
    #[arg(long, alias = "dry_run")]
    dry_run: bool,
    /// The cores to use [default: all]
    #[arg(long, aliases = ["n_cpus", "nprocs", "n_procs", "nthreads"], value_name = "N")]
    n_cpus: Option<NonZeroUsize>,
    #[command(flatten)]
    _needless: Needless,
    /// Print version
    #[arg(long, short = 'v', short_alias = 'V', action = clap::ArgAction::Version)]
    version: Option<bool>,
}

/// What scripts pass to every BIDS App.
#[derive(clap::Args)]
#[command(next_help_heading = "Accepted as by other BIDS Apps, with no effect")]
struct Needless {
    /// The input is never validated
    #[arg(long, aliases = ["skip_bids_validator", "skip-bids-validation", "skip_bids_validation"])]
    skip_bids_validator: bool,
    /// One person is in memory at a time
    #[arg(long, aliases = ["mem_mb", "mem", "mem_gb", "mem-gb"], value_name = "SIZE")]
    mem_mb: Option<String>,
    /// There are no intermediate files
    #[arg(long, short, alias = "work_dir", value_name = "DIR")]
    work_dir: Option<PathBuf>,
    /// All of --n-cpus work on one person
    #[arg(long, alias = "omp_nthreads", value_name = "N")]
    omp_nthreads: Option<usize>,
    /// Nothing is ever sent anywhere
    #[arg(long)]
    notrack: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Level {
    /// Synthesize, then update the summary and the tables
    Participant,
    /// Only rewrite the summary and the tables
    Group,
}

impl Batch {
    /// Synthesizes the chosen people and writes the summary. One person's failure does not stop the rest.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        if let Some(count) = self.n_cpus {
            rayon::ThreadPoolBuilder::new().num_threads(count.get()).build_global().map_err(Error::failed)?;
        }
        let progress = terminal.job();
        let mut people = find_people(&self.bids_dir)?;
        let wanted: Vec<String> =
            self.participant_label.iter().map(|label| format!("sub-{}", label.trim_start_matches("sub-"))).collect();
        let mut failures = 0;
        for name in wanted.iter().filter(|name| !people.iter().any(|person| person.name == **name)) {
            progress.note(format!("error: {}", Error::file(&self.bids_dir, format!("there is no {name} in it"))));
            failures += 1;
        }
        let sessions: Vec<String> =
            self.session_label.iter().map(|label| label.trim_start_matches("ses-").into()).collect();
        let has =
            |person: &Person, session: &String| person.t1s.iter().any(|t1| session_of(t1).as_ref() == Some(session));
        if let Some(session) = sessions.iter().find(|session| !people.iter().any(|person| has(person, session))) {
            return Err(Error::file(&self.bids_dir, format!("nobody in it has a T1w of ses-{session}")));
        }
        people.retain(|person| {
            self.level == Level::Participant
                && (wanted.is_empty() || wanted.contains(&person.name))
                && (sessions.is_empty() || sessions.iter().any(|session| has(person, session)))
        });

        let model = &Model::open(self.settings.network.model.as_deref())?;
        let options = self.settings.options();
        options.targets(model)?;
        let batch = crate::batch::Batch {
            dataset: &self.bids_dir,
            output: &self.out_dir,
            model,
            options,
            convention: self.convention,
            space: self.settings.space,
            tables: !self.no_tables,
            sessions,
            force: self.force,
        };
        if !self.dry_run {
            batch.describe_dataset()?;
        }
        for (index, person) in people.iter().enumerate() {
            let outcome = if self.dry_run {
                batch.reason_to_process(person).map_or(FINISHED_BEFORE.to_owned(), |reason| format!("to do, {reason}"))
            } else {
                match batch.process(person, &progress.share(index, people.len()).prefixed(&person.name)) {
                    Ok(Status::Done) => "done",
                    Ok(Status::DoneBefore) => FINISHED_BEFORE,
                    Ok(Status::Busy) => "skipped, another copy is working on it",
                    Err(Error::Cancelled) => return Err(Error::Cancelled),
                    Err(error) => {
                        progress.note(format!("error: {}", advised(&error, error.remedy())));
                        failures += 1;
                        "failed"
                    }
                }
                .to_owned()
            };
            terminal.summary().push("people", json!({ "participant_id": person.name, "outcome": outcome }));
            terminal.print(format_args!("{}: {outcome}", plain_text(&person.name)))?;
        }
        if !self.dry_run {
            terminal.print_path(&batch.write_summary()?)?;
        }
        if !self.dry_run && !self.no_gather {
            batch.gather_tables(&progress.part(1.0, 1.0))?.iter().try_for_each(|path| terminal.print_path(path))?;
        }
        if failures > 0 {
            fail!("{failures} of the people failed");
        }
        Ok(())
    }
}

const FINISHED_BEFORE: &str = "skipped, finished before";
