//! Work in the background, so that the window stays live.

use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::Duration;

use egui::Ui;

use super::command::{Command, Commands};
use super::status::Severity;
use crate::error::{Error, Result, panic_message};
use crate::progress::{Event, Progress};
use crate::render::Layer;

/// What a job does on its thread. It ends in the commands that show its result.
pub type Work = Box<dyn FnOnce(&Progress) -> Result<Commands> + Send>;

/// Where a job may put a layer, to be shown until it ends.
pub type Preview = Arc<OnceLock<Layer>>;

/// Work that is running on a thread of its own, and how far it has got.
pub struct Job {
    pub progress: Progress,
    pub preview: Preview,
    events: Receiver<Event>,
    results: Receiver<Result<Commands>>,
    thread: JoinHandle<()>,
    label: String,
    done: f32,
}

impl Job {
    /// Runs the work on a new thread, with its own pool. A panic becomes an error.
    pub fn start(context: &egui::Context, work: Work) -> Self {
        let (event_sender, events) = channel();
        let (result_sender, results) = channel();
        let progress = Progress::new(move |event| {
            // The window may have closed.
            let _ = event_sender.send(event);
        });
        let own_progress = progress.clone();
        let context = context.clone();
        let thread = std::thread::spawn(move || {
            // Its own pool keeps the job's tasks from queueing ahead of the window's.
            let run =
                || rayon::ThreadPoolBuilder::new().build().map_err(Error::failed)?.install(|| work(&own_progress));
            let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run));
            let _ = result_sender.send(result.unwrap_or_else(|panic| {
                Err(Error::Failed(format!("an internal error stopped the work: {}", panic_message(&*panic))))
            }));
            context.request_repaint();
        });
        Self { progress, preview: Preview::default(), events, results, thread, label: "Starting".to_owned(), done: 0.0 }
    }

    /// Gives a job's new warnings and notes. If it has ended, it is taken from its slot and gives its result.
    pub fn poll(slot: &mut Option<Self>, context: &egui::Context) -> Commands {
        /// Often enough to look alive, and seldom enough to leave the cores to the job.
        const REFRESH: Duration = Duration::from_millis(250);
        let mut commands = Commands::default();
        let Some(job) = slot else { return commands };
        // Taken first, so that every event before the end is in the queue.
        let result = job.results.try_recv().ok();
        for event in job.events.try_iter() {
            match event {
                Event::Step { label, done } => (job.label, job.done) = (label, done),
                Event::Note(text) => commands.push(Command::note(text)),
                Event::Warning { about, warning } => {
                    commands.push(Command::Say(Severity::Warning, format!("{about}{warning}")))
                }
            }
        }
        let Some(result) = result else {
            context.request_repaint_after(REFRESH);
            return commands;
        };
        *slot = None;
        match result {
            Ok(finish) => commands.extend(finish),
            Err(Error::Cancelled) => commands.push(Command::note("Cancelled")),
            Err(error) => commands.push(Command::Say(Severity::Error, super::advice::advised(&error))),
        }
        commands
    }

    /// Gives the button that stops it.
    pub fn show(&self, ui: &mut Ui, stop_label: &str) -> egui::Response {
        let stop = ui.add_enabled(!self.progress.is_cancelled(), egui::Button::new(stop_label));
        let label = if self.progress.is_paused() { "Paused" } else { &self.label };
        ui.add(egui::ProgressBar::new(self.done).text(format!("{label} ({:.0}%)", 100.0 * self.done)));
        stop
    }

    /// Blocks until the thread has ended, and drops its result.
    pub fn cancel_and_wait(self) {
        self.progress.cancel();
        let _ = self.thread.join();
    }
}
