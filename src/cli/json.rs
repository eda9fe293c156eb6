//! `--json`, for the commands whose result is files.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde_json::{Map, Value, json};

use super::Terminal;
use super::advice::advised;
use crate::diffusion::Origin;
use crate::error::Error;
use crate::study::Results;

// A doc comment here would take the place of each command's own in its help.
#[derive(clap::Args)]
pub struct WithJson<T: clap::Args> {
    #[command(flatten)]
    command: T,
    /// Print one JSON object: the paths `written`, the `warnings`, and any `error` with its `kind`, `message` and `path`
    #[arg(long, help_heading = None)]
    json: bool,
}

/// What a command has done so far.
#[derive(Default)]
pub struct Summary {
    is_wanted: AtomicBool,
    is_wanted_on_failure: AtomicBool,
    keys: Mutex<Map<String, Value>>,
}

impl<T: clap::Args> WithJson<T> {
    /// The command, with the terminal made ready for it.
    pub fn start(self, terminal: &Terminal) -> T {
        terminal.summary().is_wanted.store(self.json, Ordering::Relaxed);
        self.command
    }
}

impl Summary {
    /// Whether it takes the place of what a person would read.
    pub fn is_wanted(&self) -> bool {
        self.is_wanted.load(Ordering::Relaxed)
    }

    /// For a command that prints an object of its own when it succeeds.
    pub fn want_on_failure(&self) {
        self.is_wanted_on_failure.store(true, Ordering::Relaxed);
    }

    /// Gives a key its value.
    pub fn set(&self, key: &str, value: impl Into<Value>) {
        self.keys().insert(key.to_owned(), value.into());
    }

    /// Adds to the list under a key.
    pub fn push(&self, key: &str, value: impl Into<Value>) {
        if let Value::Array(list) = self.keys().entry(key).or_insert_with(|| json!([])) {
            list.push(value.into());
        }
    }

    /// Adds what `info` says of a folder of results, under the same keys.
    pub fn describe(&self, results: &Results) {
        let provenance = &results.provenance;
        self.set("synthetic", results.maps.origin == Origin::Synthetic);
        self.set("model", json!(provenance.model));
        self.set("abnormal_ml", provenance.abnormal_ml());
        self.set("abnormal_side", json!(provenance.finding().map(|finding| finding.side)));
    }

    /// The object to print once the command has ended, if one was asked for.
    pub fn finished(&self, error: Option<&Error>) -> Option<Value> {
        let is_due = self.is_wanted() || (error.is_some() && self.is_wanted_on_failure.load(Ordering::Relaxed));
        let mut keys = is_due.then(|| self.keys().clone())?;
        for list in ["written", "warnings"] {
            keys.entry(list).or_insert_with(|| json!([]));
        }
        if let Some(error) = error {
            let message = advised(error, error.remedy());
            let path = error.path().map(|path| path.to_string_lossy());
            keys.insert("error".to_owned(), json!({ "kind": error.kind(), "message": message, "path": path }));
        }
        Some(keys.into())
    }

    fn keys(&self) -> MutexGuard<'_, Map<String, Value>> {
        self.keys.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
