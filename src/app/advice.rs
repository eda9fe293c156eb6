//! How to act on a remedy from the window.

use crate::error::Error;
use crate::warning::Remedy;

/// An error, followed by what the user can do about it.
pub fn advised(error: &Error) -> String {
    match error.remedy().and_then(advice) {
        Some(advice) => format!("{error}. {advice}"),
        None => error.to_string(),
    }
}

/// `None` where the window asks by itself, or never meets the case.
fn advice(remedy: Remedy) -> Option<&'static str> {
    Some(match remedy {
        Remedy::StateConvention | Remedy::StateImageAxes | Remedy::StateStreamlineAxes => {
            "The command `dtisynth convert` makes a copy that says how it is to be read"
        }
        Remedy::GiveBrainMask | Remedy::GiveGradientTable | Remedy::SetUnweightedLimit => {
            "The command `dtisynth fit` has options for such a scan, and its results open here"
        }
        Remedy::ChooseSeries => "Open the folder to choose a series",
        Remedy::StatePhaseAxis => "Choose i, j or k, or give PhaseEncodingDirection in its JSON sidecar",
        Remedy::UseCpu => "Choose the CPU under Options",
        Remedy::TrainTensors => "Tune only the tensors",
        _ => return None,
    })
}
