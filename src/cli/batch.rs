use std::path::PathBuf;

use super::Terminal;
use super::synth::Settings;
use crate::batch::Status;
use crate::error::{Error, Result, fail};
use crate::formats::Convention;
use crate::formats::bids::find_people;
use crate::model::Model;

/// Synthesize every person in a BIDS dataset, as a BIDS App
#[derive(clap::Args)]
pub struct Batch {
    bids_dir: PathBuf,
    /// Folder for the BIDS derivatives; many copies may share one
    out_dir: PathBuf,
    #[arg(value_enum)]
    level: Level,
    /// Only these people, with or without `sub-`
    #[arg(long, alias = "participant_label", num_args = 1.., value_name = "LABEL")]
    participant_label: Vec<String>,
    #[command(flatten)]
    settings: Settings,
    /// The tool whose layout of tensors, vectors and ODFs to write
    #[arg(long, value_enum, default_value_t)]
    convention: Convention,
    /// Redo people who are finished
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Level {
    /// Synthesize, then update the summary table
    Participant,
    /// Only rewrite the summary table
    Group,
}

impl Batch {
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        let progress = terminal.job();
        let mut people = find_people(&self.bids_dir)?;
        let wanted: Vec<String> =
            self.participant_label.iter().map(|label| format!("sub-{}", label.trim_start_matches("sub-"))).collect();
        let mut failures = 0;
        for name in wanted.iter().filter(|name| !people.iter().any(|person| person.name == **name)) {
            progress.note(format!("error: {}", Error::file(&self.bids_dir, format!("there is no {name} in it"))));
            failures += 1;
        }
        people
            .retain(|person| self.level == Level::Participant && (wanted.is_empty() || wanted.contains(&person.name)));

        let model = &Model::open(self.settings.network.model.as_deref())?;
        let options = self.settings.options();
        options.targets(model)?;
        let batch = crate::batch::Batch {
            dataset: &self.bids_dir,
            output: &self.out_dir,
            model,
            options,
            convention: self.convention,
            force: self.force,
        };
        batch.describe_dataset()?;
        for (index, person) in people.iter().enumerate() {
            let outcome = match batch.process(person, &progress.share(index, people.len()).prefixed(&person.name)) {
                Ok(Status::Done) => "done",
                Ok(Status::DoneBefore) => "skipped, finished before",
                Ok(Status::Busy) => "skipped, another copy is working on it",
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                Err(error) => {
                    progress.note(format!("error: {error}"));
                    failures += 1;
                    "failed"
                }
            };
            terminal.print(format_args!("{}: {outcome}", crate::error::plain_text(&person.name)))?;
        }
        terminal.print_path(&batch.write_summary()?)?;
        if failures > 0 {
            fail!("{failures} of the people failed");
        }
        Ok(())
    }
}
