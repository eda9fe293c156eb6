//! The one error type. Every message is written for the person at the keyboard.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use crate::warning::Remedy;

/// With the crate's own error, unless another is named.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// How the refusal of an implausible scan begins.
pub const IMPLAUSIBLE: &str = "this does not look like an adult human T1-weighted head";

/// Why something failed or was refused, or that it was cancelled.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}: {cause}", plain_text(&path.to_string_lossy()))]
    File { path: PathBuf, cause: String },
    #[error("{0}")]
    Failed(String),
    /// A refusal that the user may override, with its reason.
    #[error("{IMPLAUSIBLE}: {0}")]
    Implausible(String),
    /// One that a choice of the user's would get past.
    #[error("{error}")]
    Remediable { error: Box<Error>, remedy: Remedy },
    #[error("cancelled")]
    Cancelled,
}

/// What sort of failure an error is, for a program to act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file cannot be read or written, or does not hold what is needed.
    File,
    /// A check refused the data: they are no adult's T1w, say, or are of two people.
    Refused,
    /// An output exists, and was not to be replaced.
    OutputExists,
    /// The job was asked to stop.
    Cancelled,
    /// Anything else.
    Other,
}

impl Error {
    /// What sort of failure it is.
    pub fn kind(&self) -> ErrorKind {
        match (self, self.remedy()) {
            (Self::Cancelled, _) => ErrorKind::Cancelled,
            (_, Some(Remedy::SkipChecks)) => ErrorKind::Refused,
            (_, Some(Remedy::ReplaceOutput)) => ErrorKind::OutputExists,
            _ if self.path().is_some() => ErrorKind::File,
            _ => ErrorKind::Other,
        }
    }

    /// The file that it concerns, if it names one.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::File { path, .. } => Some(path),
            Self::Remediable { error, .. } => error.path(),
            _ => None,
        }
    }

    /// A failure that names its file.
    pub fn file(path: &Path, cause: impl Display) -> Self {
        Self::File { path: path.to_owned(), cause: cause.to_string() }
    }

    /// The message without the file's path.
    pub fn cause(&self) -> String {
        match self {
            Self::File { cause, .. } => cause.clone(),
            Self::Remediable { error, .. } => error.cause(),
            _ => self.to_string(),
        }
    }

    /// The same error, with the choice that would get past it.
    pub fn with_remedy(self, remedy: Remedy) -> Self {
        Self::Remediable { error: self.into(), remedy }
    }

    /// What the user can do about it, if that is known.
    pub fn remedy(&self) -> Option<Remedy> {
        match self {
            Self::Remediable { remedy, .. } => Some(*remedy),
            Self::Implausible(_) => Some(Remedy::SkipChecks),
            _ => None,
        }
    }

    /// Names the file that it concerns, unless it names one already.
    pub fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Failed(_) => Self::file(path, self),
            Self::Implausible(_) => Self::file(path, self).with_remedy(Remedy::SkipChecks),
            Self::Remediable { error, remedy } => error.in_file(path).with_remedy(remedy),
            other => other,
        }
    }

    /// A failure that names no file.
    pub fn failed(cause: impl Display) -> Self {
        Self::Failed(cause.to_string())
    }
}

/// Names the file that a failure concerns.
pub trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T> InFile<T> for Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.in_file(path))
    }
}

impl<T> InFile<T> for std::io::Result<T> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| match error.kind() {
            std::io::ErrorKind::NotFound => Error::file(path, "no such file or folder"),
            std::io::ErrorKind::UnexpectedEof => Error::file(path, "the file is truncated"),
            _ => Error::file(path, error),
        })
    }
}

/// Replaces control characters, so that a file's name or header cannot drive the terminal.
pub fn plain_text(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect()
}

/// Returns an [`Error::Failed`] with a formatted message, which may follow a [`Remedy`] and `=>`.
macro_rules! fail {
    ($remedy:expr => $($message:tt)*) => {
        return Err($crate::error::Error::Failed(format!($($message)*)).with_remedy($remedy))
    };
    ($($message:tt)*) => {
        return Err($crate::error::Error::Failed(format!($($message)*)))
    };
}
pub(crate) use fail;

/// The text of a caught panic.
pub fn panic_message(panic: &(dyn std::any::Any + Send)) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref::<&str>().copied());
    text.unwrap_or("no cause given").to_owned()
}
