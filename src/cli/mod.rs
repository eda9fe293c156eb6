//! The command line: one small file per subcommand, over the same jobs that the window runs.

mod bench;
mod compare;
mod fit;
mod output;
mod synth;
mod terminal;
mod train;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{Error, Result};
use terminal::Terminal;

/// Synthetic diffusion tensors and ODFs from a T1-weighted brain MRI. Not for diagnosis.
///
/// With no command, opens the window.
#[derive(Parser)]
#[command(name = "dtisynth", version, args_conflicts_with_subcommands = true)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    /// Images to open in the window
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
}

#[derive(Subcommand)]
enum Command {
    Synth(synth::Synth),
    Fit(fit::Fit),
    Compare(compare::Compare),
    Train(train::Train),
    Bench(bench::Bench),
}

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let terminal = Terminal::new();
    let result = run(arguments, &terminal);
    terminal.finish();
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(if matches!(error, Error::Cancelled) { terminal::INTERRUPTED } else { 1 })
        }
    }
}

fn run(arguments: Arguments, terminal: &Terminal) -> Result<()> {
    let Some(command) = arguments.command else { return Ok(()) };
    match command {
        Command::Synth(command) => command.run(terminal),
        Command::Fit(command) => command.run(terminal),
        Command::Compare(command) => command.run(terminal),
        Command::Train(command) => command.run(terminal),
        Command::Bench(command) => command.run(terminal),
    }
}
