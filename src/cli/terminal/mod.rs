//! Results go to standard output; progress and warnings to standard error.

mod signals;

use std::io::Write;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::advice::advised;
use super::json::Summary;
use crate::app::{self, Interrupt, Start};
use crate::error::{Error, Result, plain_text};
use crate::progress::{Event, Progress};

/// The shell's exit code for Ctrl-C.
pub const INTERRUPTED: u8 = 130;
const BAR_STEPS: f32 = 1000.0;

/// Where a command prints, and its progress bar.
pub struct Terminal {
    bar: ProgressBar,
    progress: Progress,
    /// Once the window is open, signals are for it.
    window: Arc<OnceLock<Interrupt>>,
    summary: Arc<Summary>,
}

impl Terminal {
    /// Progress shows as a bar, or as one line for each stage where standard error is no terminal.
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:24} {percent:>3}% {wide_msg}")
            .unwrap_or_else(|_| ProgressStyle::default_bar());
        let bar = ProgressBar::new(BAR_STEPS as u64).with_style(style);
        let shown = bar.clone();
        let last_label = Mutex::new(String::new());
        let summary = Arc::<Summary>::default();
        let kept = summary.clone();
        let progress = Progress::new(move |event| {
            // A closed standard error is no reason to stop a job.
            let print = |line: &str| {
                let _ = shown.suspend(|| writeln!(std::io::stderr(), "{}", plain_text(line)));
            };
            match event {
                Event::Warning { about, warning } => {
                    let text = format!("{about}{}", advised(&warning, warning.remedy()));
                    print(&format!("warning: {text}"));
                    kept.push("warnings", text);
                }
                Event::Note(text) => print(&text),
                Event::Step { label, done } if !shown.is_hidden() => {
                    shown.set_position((done * BAR_STEPS) as u64);
                    shown.set_message(plain_text(&label));
                }
                // A log gets one line per stage, not per step.
                Event::Step { label, .. } => {
                    let stage = label.split(": step ").next().unwrap_or_default();
                    if let Ok(mut last) = last_label.lock()
                        && *last != stage
                    {
                        *last = stage.to_owned();
                        print(stage);
                    }
                }
            }
        });
        Self { bar, progress, window: Arc::default(), summary }
    }

    /// The progress of a job that Ctrl-C stops at its next step, which lets it clean up. A second Ctrl-C ends it at once.
    pub fn job(&self) -> Progress {
        self.handle_signals();
        self.progress.clone()
    }

    /// Opens the window. Ctrl-C, SIGTERM or a hang-up has it keep its unsaved work and close.
    pub fn show_window(&self, start: Start) -> Result<()> {
        let interrupt = self.window.get_or_init(Interrupt::default);
        self.handle_signals();
        app::run(start, interrupt)
    }

    fn handle_signals(&self) {
        /// A logout or a closed terminal sends several signals in a burst, which must not cut the rescue short.
        const BURST: Duration = Duration::from_secs(10);
        let progress = self.progress.clone();
        let window = self.window.clone();
        let handler = move || {
            let is_insistent = window.get().map_or(progress.is_cancelled(), |window| window.raise() > BURST);
            if is_insistent {
                std::process::exit(INTERRUPTED.into());
            }
            progress.cancel();
        };
        signals::keeping_ignored(|| {
            // This fails only if a handler is set already, and that one does the same.
            let _ = ctrlc::set_handler(handler);
        });
    }

    /// What `--json` prints at the end.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Prints the summary if it was asked for, and passes on how the command ended.
    pub fn conclude(&self, result: Result<()>) -> Result<()> {
        let printed = self.summary.finished(result.as_ref().err()).map_or(Ok(()), |summary| self.print_json(&summary));
        result.and(printed)
    }

    /// Prints for a person to read, unless a script has asked for the summary.
    pub fn print(&self, text: impl std::fmt::Display) -> Result<()> {
        if self.summary.is_wanted() { Ok(()) } else { self.write_line(text) }
    }

    /// One line on standard output, clear of the bar. A closed pipe is not an error.
    fn write_line(&self, text: impl std::fmt::Display) -> Result<()> {
        match self.bar.suspend(|| writeln!(std::io::stdout(), "{text}")) {
            Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
                Err(Error::Failed(format!("standard output: {error}")))
            }
            _ => Ok(()),
        }
    }

    /// Indented, on standard output.
    pub fn print_json(&self, value: &impl serde::Serialize) -> Result<()> {
        self.write_line(serde_json::to_string_pretty(value).map_err(Error::failed)?)
    }

    /// Says where results were written.
    pub fn print_path(&self, path: &std::path::Path) -> Result<()> {
        self.summary.push("written", path.to_string_lossy());
        self.print(format_args!("Wrote {}", plain_text(&path.to_string_lossy())))
    }

    /// Clears the progress bar away.
    pub fn finish(&self) {
        self.bar.finish_and_clear();
    }
}
