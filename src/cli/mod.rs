//! The command line: one small file per subcommand, over the same jobs that the window runs.

mod advice;
mod batch;
mod bench;
mod compare;
mod convert;
mod demo;
mod fit;
mod info;
mod learn_bundles;
mod manual;
mod output;
mod render;
mod report;
mod reverse;
mod simulate;
mod synth;
mod terminal;
mod track;
mod train;
mod train_lesions;
mod undistort;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::app::Start;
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
    Demo(demo::Demo),
    Synth(synth::Synth),
    Fit(fit::Fit),
    Compare(compare::Compare),
    Render(render::Render),
    Report(report::Report),
    Train(train::Train),
    Reverse(reverse::Reverse),
    Simulate(simulate::Simulate),
    Track(track::Track),
    Undistort(undistort::Undistort),
    Convert(convert::Convert),
    Info(info::Info),
    Bench(bench::Bench),
    Batch(batch::Batch),
    LearnBundles(learn_bundles::LearnBundles),
    Manual(manual::Manual),
    /// Print a completion script for a shell
    Completions {
        shell: clap_complete::Shell,
    },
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
            // After a hang-up there is no terminal.
            let _ = writeln!(std::io::stderr(), "error: {}", advice::advised(&error, error.remedy()));
            ExitCode::from(if matches!(error, Error::Cancelled) { terminal::INTERRUPTED } else { 1 })
        }
    }
}

fn run(arguments: Arguments, terminal: &Terminal) -> Result<()> {
    let Some(command) = arguments.command else { return terminal.show_window(Start::Files(arguments.files)) };
    match command {
        Command::Demo(command) => command.run(terminal),
        Command::Synth(command) => command.run(terminal),
        Command::Fit(command) => command.run(terminal),
        Command::Compare(command) => command.run(terminal),
        Command::Render(command) => command.run(terminal),
        Command::Report(command) => command.run(terminal),
        Command::Train(command) => command.run(terminal),
        Command::Reverse(command) => command.run(terminal),
        Command::Simulate(command) => command.run(terminal),
        Command::Track(command) => command.run(terminal),
        Command::Undistort(command) => command.run(terminal),
        Command::Convert(command) => command.run(terminal),
        Command::Info(command) => command.run(terminal),
        Command::Bench(command) => command.run(terminal),
        Command::Batch(command) => command.run(terminal),
        Command::LearnBundles(command) => command.run(terminal),
        Command::Manual(command) => command.run(Arguments::command(), terminal),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "dtisynth", &mut script);
            terminal.print(String::from_utf8_lossy(&script))
        }
    }
}
