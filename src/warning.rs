//! What a job warns of, and what the user can do about a warning or an error. Each front says how to do it.

use std::fmt;

use serde::{Deserialize, Serialize};

/// Something that bears on how far a result can be trusted.
#[derive(Clone, Debug, PartialEq)]
pub enum Warning {
    /// Part of the brain is outlined.
    Lesion(Finding),
    /// Anything else that was doubtful, assumed or mended.
    Doubt { cause: String, remedy: Option<Remedy> },
}

/// The abnormal part of a brain.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Finding {
    pub volume_ml: f64,
    pub side: Laterality,
    pub source: LesionSource,
}

/// By the brain's own midline, however the head lay in the scanner.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Laterality {
    Left,
    Right,
    Both,
}

/// Who outlined a lesion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LesionSource {
    /// The model.
    Found,
    /// The user, with a mask.
    Given,
}

/// A choice of the user's that would get past a refusal or an assumption.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Remedy {
    SkipChecks,
    ReplaceOutput,
    ChooseSeries,
    StateConvention,
    StateImageAxes,
    StateStreamlineAxes,
    LeaveOutAxes,
    StatePhaseAxis,
    GiveBrainMask,
    GiveGradientTable,
    KeepBValues,
    SetUnweightedLimit,
    RaiseShellLimit,
    FitFirst,
    UseCpu,
    TrainTensors,
    TrainReverse,
    StartFromBuiltin,
    StartAnotherRun,
}

impl Warning {
    /// A doubt that the user can settle.
    pub fn with_remedy(cause: impl Into<String>, remedy: Remedy) -> Self {
        Self::Doubt { cause: cause.into(), remedy: Some(remedy) }
    }

    /// What the user can do about it, if anything.
    pub fn remedy(&self) -> Option<Remedy> {
        if let Self::Doubt { remedy, .. } = self { *remedy } else { None }
    }

    /// The lesion that it tells of, if it does.
    pub fn finding(&self) -> Option<Finding> {
        if let Self::Lesion(finding) = self { Some(*finding) } else { None }
    }
}

/// The sentence of each warning.
pub fn sentences(warnings: &[Warning]) -> Vec<String> {
    warnings.iter().map(ToString::to_string).collect()
}

impl From<String> for Warning {
    fn from(cause: String) -> Self {
        Self::Doubt { cause, remedy: None }
    }
}

impl From<&str> for Warning {
    fn from(cause: &str) -> Self {
        cause.to_owned().into()
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Lesion(finding) => finding.fmt(output),
            Self::Doubt { cause, .. } => cause.fmt(output),
        }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        let volume = self.volume_ml;
        let decimals = usize::from(volume < 10.0) + usize::from(volume < 0.1);
        let side = match self.side {
            Laterality::Left => "on the left",
            Laterality::Right => "on the right",
            Laterality::Both => "on both sides",
        };
        let verdict = match self.source {
            LesionSource::Found => "looks abnormal, unlike the healthy brains that the model knows",
            LesionSource::Given => "is taken as abnormal, from the lesion mask that was given",
        };
        write!(
            output,
            "{volume:.decimals$} mL of the brain, {side}, {verdict}. The prediction there is unreliable. This is a caution about the synthetic maps, not a diagnosis"
        )
    }
}
