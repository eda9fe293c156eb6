//! How a job talks to whichever front started it, and how that front stops it.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use crate::error::{Error, Result, plain_text};
use crate::warning::Warning;

/// What a job tells its front.
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// `done` is the finished share of the whole job, in [0, 1].
    Step { label: String, done: f32 },
    /// Something that the user should keep, such as a validation score.
    Note(String),
    Warning {
        /// Whom and which file it concerns, each followed by a colon. It is shown, and never stored.
        about: String,
        warning: Warning,
    },
}

/// A job's line to its front. Clones and parts are paused and cancelled together.
#[derive(Clone)]
pub struct Progress {
    listener: Arc<dyn Fn(Event) + Send + Sync>,
    cancelled: Arc<AtomicBool>,
    paused: Arc<AtomicBool>,
    warnings: Option<Warnings>,
    start: f32,
    length: f32,
}

impl Progress {
    /// For a whole job. `listener` is called on whichever thread reports.
    pub fn new(listener: impl Fn(Event) + Send + Sync + 'static) -> Self {
        Self {
            listener: Arc::new(listener),
            cancelled: Arc::default(),
            paused: Arc::default(),
            warnings: None,
            start: 0.0,
            length: 1.0,
        }
    }

    /// One that nobody listens to.
    pub fn silent() -> Self {
        Self::new(|_| ())
    }

    /// The progress of a sub-job that fills `from..to` of this one.
    pub fn part(&self, from: f32, to: f32) -> Self {
        Self { start: self.start + from * self.length, length: (to - from) * self.length, ..self.clone() }
    }

    /// The progress of sub-job `index` among `count` of equal length.
    pub fn share(&self, index: usize, count: usize) -> Self {
        self.part(index as f32 / count as f32, (index + 1) as f32 / count as f32)
    }

    /// Reports where the job is. This is also where a paused job waits and a cancelled one stops.
    pub fn step(&self, label: &str, done: f32) -> Result<()> {
        while self.is_paused() && !self.is_cancelled() {
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        if self.is_cancelled() {
            return Err(Error::Cancelled);
        }
        (self.listener)(Event::Step { label: label.to_owned(), done: self.start + done * self.length });
        Ok(())
    }

    /// Tells the user something that is worth keeping.
    pub fn note(&self, message: impl Into<String>) {
        (self.listener)(Event::Note(message.into()));
    }

    /// Warns the user, naming no file. The warning is kept too if this is recording.
    pub fn warn(&self, warning: impl Into<Warning>) {
        self.record(String::new(), warning.into());
    }

    /// Makes the job fail at its next step, even if it is paused.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// A paused job waits at its next step.
    pub fn set_paused(&self, paused: bool) {
        self.paused.store(paused, Ordering::Relaxed);
    }

    /// Whether a pause has been asked for, though the job may not have reached it yet.
    pub fn is_paused(&self) -> bool {
        self.paused.load(Ordering::Relaxed)
    }

    /// Warns about a file. Only the cause is recorded, because a path may name a patient.
    pub fn warn_about(&self, path: &Path, warning: impl Into<Warning>) {
        self.record(format!("{}: ", plain_text(&path.to_string_lossy())), warning.into());
    }

    fn record(&self, about: String, warning: Warning) {
        (self.listener)(Event::Warning { about, warning: warning.clone() });
        if let Some(Ok(mut warnings)) = self.warnings.as_ref().map(|warnings| warnings.0.lock()) {
            warnings.push(warning);
        }
    }

    /// The same progress, and the warnings that are given through it, which a job keeps for its sidecars.
    pub fn recording(&self) -> (Self, Warnings) {
        let warnings = Warnings::default();
        (Self { warnings: Some(warnings.clone()), ..self.clone() }, warnings)
    }

    /// The same progress, with a name before each step and warning.
    pub fn prefixed(&self, name: &str) -> Self {
        let name = name.to_owned();
        let listener = self.listener.clone();
        let prefix = move |event| match event {
            Event::Step { label, done } => Event::Step { label: format!("{name}: {label}"), done },
            Event::Warning { about, warning } => Event::Warning { about: format!("{name}: {about}"), warning },
            note => note,
        };
        Self { listener: Arc::new(move |event| listener(prefix(event))), ..self.clone() }
    }

    /// Whether the job has been asked to stop.
    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }
}

/// The warnings that a job has given so far.
#[derive(Clone, Default)]
pub struct Warnings(Arc<Mutex<Vec<Warning>>>);

impl Warnings {
    /// In the order in which they were given.
    pub fn all(&self) -> Vec<Warning> {
        self.0.lock().map(|list| list.clone()).unwrap_or_default()
    }

    /// The sentence of each.
    pub fn causes(&self) -> Vec<String> {
        crate::warning::sentences(&self.all())
    }
}
