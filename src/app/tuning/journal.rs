//! What the tab needs to show a stopped run again after a restart. It lies beside the run's checkpoints.
//!
//! The first line holds the run's choices, and each further one a point of its curves.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::roles::Roles;
use crate::diffusion::Target;
use crate::error::{Error, InFile, Result};
use crate::formats::{ModelName, write_privately};
use crate::train::{DiffusionSource, Recipe, Scores, Source, Update};

const NAME: &str = "run.jsonl";

/// What the user entered.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Choices {
    pub scans: Vec<Files>,
    pub roles: Roles,
    pub recipe: Recipe,
    pub steps: usize,
    pub with_odfs: bool,
    pub calibrates: bool,
    /// `None` for the built-in one.
    pub start: Option<ModelName>,
}

/// A [`Source`], by its paths.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Files {
    name: String,
    t1: Option<PathBuf>,
    diffusion: Vec<PathBuf>,
}

/// An [`Update`], less its pictures.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Point {
    Run(Option<usize>),
    Step(Target, usize, f32),
    Validation(Target, usize, Scores),
}

/// A run's file, open to add to.
pub struct Journal(std::fs::File);

impl From<&Source> for Files {
    fn from(source: &Source) -> Self {
        // The next start may be in another folder.
        let absolute = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
        Self {
            name: source.name.clone(),
            t1: source.t1.as_deref().map(absolute),
            diffusion: source.diffusion.iter().map(|scan| absolute(scan.image())).collect(),
        }
    }
}

impl From<Files> for Source {
    fn from(Files { name, t1, diffusion }: Files) -> Self {
        Self { name, t1, diffusion: diffusion.iter().map(|path| DiffusionSource::at(path)).collect() }
    }
}

impl From<&Update> for Point {
    fn from(update: &Update) -> Self {
        match *update {
            Update::Run { fold } => Self::Run(fold),
            Update::Step { target, step, loss } => Self::Step(target, step, loss),
            Update::Validation { target, step, scores, .. } => Self::Validation(target, step, scores),
        }
    }
}

impl Journal {
    /// The choices and the points of the last run in a folder. A line that a kill cut short is passed over.
    pub fn read(folder: &Path) -> Option<(Choices, Vec<Point>)> {
        let mut lines = BufReader::new(std::fs::File::open(folder.join(NAME)).ok()?).lines().map_while(Result::ok);
        let choices = serde_json::from_str(&lines.next()?).ok()?;
        Some((choices, lines.filter_map(|line| serde_json::from_str(&line).ok()).collect()))
    }

    /// Takes the place of the last run's. `points` are those of this same run before it was stopped.
    pub fn start(folder: &Path, choices: &Choices, points: &[Point]) -> Result<Self> {
        let path = folder.join(NAME);
        let choices = serde_json::to_string(choices).map_err(|error| Error::file(&path, error))?;
        write_privately(&path, format!("{choices}\n").as_bytes())?;
        let journal = Self(std::fs::File::options().append(true).open(&path).in_file(&path)?);
        points.iter().for_each(|&point| journal.add(point));
        Ok(journal)
    }

    /// A point that cannot be written is only missing from a curve, which is no reason to stop training.
    pub fn add(&self, point: Point) {
        if let Ok(line) = serde_json::to_string(&point) {
            let _ = (&self.0).write_all(format!("{line}\n").as_bytes());
        }
    }

    /// For a run that has finished.
    pub fn remove(folder: &Path) {
        // With no checkpoint beside it, one that stays is never read.
        let _ = std::fs::remove_file(folder.join(NAME));
    }
}
