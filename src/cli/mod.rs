//! The command line: one small file per subcommand, over the same jobs that the window runs.

mod advice;
mod batch;
mod bench;
mod compare;
mod convert;
mod demo;
mod disconnect;
mod export;
mod fit;
mod info;
mod json;
mod learn_bundles;
mod manual;
mod output;
mod regions;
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
use json::WithJson;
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
    Demo(WithJson<demo::Demo>),
    Synth(WithJson<synth::Synth>),
    Fit(WithJson<fit::Fit>),
    Compare(compare::Compare),
    Render(WithJson<render::Render>),
    Report(WithJson<report::Report>),
    Export(WithJson<export::Export>),
    Train(train::Train),
    Reverse(WithJson<reverse::Reverse>),
    Simulate(WithJson<simulate::Simulate>),
    Track(WithJson<track::Track>),
    Regions(WithJson<regions::Regions>),
    Disconnect(WithJson<disconnect::Disconnect>),
    Undistort(WithJson<undistort::Undistort>),
    Convert(WithJson<convert::Convert>),
    Info(info::Info),
    Bench(bench::Bench),
    Batch(WithJson<batch::Batch>),
    LearnBundles(WithJson<learn_bundles::LearnBundles>),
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
    match terminal.conclude(result) {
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
        Command::Demo(command) => command.start(terminal).run(terminal),
        Command::Synth(command) => command.start(terminal).run(terminal),
        Command::Fit(command) => command.start(terminal).run(terminal),
        Command::Compare(command) => command.run(terminal),
        Command::Render(command) => command.start(terminal).run(terminal),
        Command::Report(command) => command.start(terminal).run(terminal),
        Command::Export(command) => command.start(terminal).run(terminal),
        Command::Train(command) => command.run(terminal),
        Command::Reverse(command) => command.start(terminal).run(terminal),
        Command::Simulate(command) => command.start(terminal).run(terminal),
        Command::Track(command) => command.start(terminal).run(terminal),
        Command::Regions(command) => command.start(terminal).run(terminal),
        Command::Disconnect(command) => command.start(terminal).run(terminal),
        Command::Undistort(command) => command.start(terminal).run(terminal),
        Command::Convert(command) => command.start(terminal).run(terminal),
        Command::Info(command) => command.run(terminal),
        Command::Bench(command) => command.run(terminal),
        Command::Batch(command) => command.start(terminal).run(terminal),
        Command::LearnBundles(command) => command.start(terminal).run(terminal),
        Command::Manual(command) => command.run(Arguments::command(), terminal),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "dtisynth", &mut script);
            terminal.print(String::from_utf8_lossy(&script))
        }
    }
}
