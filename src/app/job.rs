//! Work in the background, so that the window stays live.

use std::sync::mpsc::{Receiver, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use egui::Ui;

use super::App;
use crate::error::{Error, Result, panic_message, plain_text};
use crate::progress::{Event, Progress};

/// What to do in the window once a job has ended.
pub type Finish = Box<dyn FnOnce(&mut App) + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    Note,
    Warning,
    Error,
}

#[derive(Debug, PartialEq, Eq)]
pub struct Message {
    pub severity: Severity,
    pub text: String,
}

pub struct Job {
    pub progress: Progress,
    events: Receiver<Event>,
    results: Receiver<Result<Finish>>,
    thread: JoinHandle<()>,
    label: String,
    done: f32,
}

impl Message {
    pub fn new(severity: Severity, text: &str) -> Self {
        // A message may list things on lines of their own.
        let mut text = text.lines().map(plain_text).collect::<Vec<_>>().join("\n");
        if let Some(first) = text.get_mut(..1).filter(|_| severity == Severity::Note) {
            first.make_ascii_uppercase();
        }
        Self { severity, text }
    }
}

impl Job {
    pub fn start(context: &egui::Context, work: impl FnOnce(&Progress) -> Result<Finish> + Send + 'static) -> Self {
        /// Often enough to look alive, and seldom enough to leave the cores to the job.
        const REFRESH: Duration = Duration::from_millis(250);
        let ((event_sender, events), (result_sender, results)) = (channel(), channel());
        let waker = context.clone();
        let progress = Progress::new(move |event| {
            // The window may have closed.
            let _ = event_sender.send(event);
            waker.request_repaint_after(REFRESH);
        });
        let (own_progress, context) = (progress.clone(), context.clone());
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
        Self { progress, events, results, thread, label: "Starting".to_owned(), done: 0.0 }
    }

    /// New warnings and notes, and the result if the job has ended.
    fn poll(&mut self) -> (Vec<(Severity, String)>, Option<Result<Finish>>) {
        // Taken first, so that every event before the end is in the queue.
        let result = self.results.try_recv().ok();
        let mut messages = Vec::new();
        for event in self.events.try_iter() {
            match event {
                Event::Step { label, done } => (self.label, self.done) = (label, done),
                Event::Note(text) => messages.push((Severity::Note, text)),
                Event::Warning(text) => messages.push((Severity::Warning, text)),
            }
        }
        (messages, result)
    }

    pub fn show(&self, ui: &mut Ui, stop_label: &str) {
        if ui.add_enabled(!self.progress.is_cancelled(), egui::Button::new(stop_label)).clicked() {
            self.progress.cancel();
        }
        let label = if self.progress.is_paused() { "Paused" } else { &self.label };
        ui.add(egui::ProgressBar::new(self.done).text(format!("{label} ({:.0}%)", 100.0 * self.done)));
    }

    pub fn cancel_and_wait(self) {
        self.progress.cancel();
        let _ = self.thread.join();
    }
}

impl App {
    pub(super) fn start_job(&mut self, work: impl FnOnce(&Progress) -> Result<Finish> + Send + 'static) {
        if self.job.is_some() {
            return self.report(Severity::Warning, "Wait for the current work to end, or cancel it");
        }
        self.messages.retain(|message| message.severity == Severity::Warning);
        self.job = Some(Job::start(&self.context, work));
    }

    pub(super) fn poll_jobs(&mut self) {
        let slots: [fn(&mut Self) -> &mut Option<Job>; 2] = [|app| &mut app.job, |app| &mut app.tuning.job];
        for slot in slots {
            let Some((messages, result)) = slot(self).as_mut().map(Job::poll) else { continue };
            if let Some(result) = result {
                *slot(self) = None;
                match result {
                    Ok(finish) => finish(self),
                    Err(Error::Cancelled) => self.report(Severity::Note, "Cancelled"),
                    Err(error) => self.report(Severity::Error, error.to_string()),
                }
            }
            messages.into_iter().for_each(|(severity, text)| self.report(severity, text));
        }
    }
}
