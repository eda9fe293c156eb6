//! How results and records name the model that made them.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::error::plain_text;

/// Stored and shown as `label (sha256 checksum)`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "String", into = "String")]
pub struct ModelName {
    /// Its file's name, or where else it came from.
    pub label: String,
    /// The start of its file's own checksum. Empty where that is not known.
    pub checksum: String,
}

impl ModelName {
    /// The label of the model inside the program, whichever release that was.
    pub const BUILTIN: &str = "builtin";
    const BEFORE_CHECKSUM: &str = " (sha256 ";

    /// Whether it came with some release of the program.
    pub fn is_builtin(&self) -> bool {
        self.label == Self::BUILTIN
    }

    /// A renamed model is the same model.
    pub fn is_same_model(&self, other: &Self) -> bool {
        self == other || (!self.checksum.is_empty() && self.checksum == other.checksum)
    }
}

impl fmt::Display for ModelName {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        if self.checksum.is_empty() {
            return self.label.fmt(output);
        }
        write!(output, "{}{}{})", self.label, Self::BEFORE_CHECKSUM, self.checksum)
    }
}

impl From<ModelName> for String {
    fn from(name: ModelName) -> Self {
        name.to_string()
    }
}

impl From<String> for ModelName {
    fn from(stored: String) -> Self {
        let stored = plain_text(&stored);
        let parts = stored.strip_suffix(')').and_then(|rest| rest.rsplit_once(Self::BEFORE_CHECKSUM));
        let (label, checksum) = parts.unwrap_or((&stored, ""));
        Self { label: label.to_owned(), checksum: checksum.to_owned() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stored_name_comes_back_whatever_its_label_holds() {
        let name = ModelName { label: "a (sha256 b) (1)".to_owned(), checksum: "0f".to_owned() };
        assert_eq!(ModelName::from(name.to_string()), name);
        assert!(name.is_same_model(&"renamed (sha256 0f)".to_owned().into()));
        assert!(!ModelName::from("one".to_owned()).is_same_model(&"other".to_owned().into()));
    }
}
