//! How to act on a remedy from the command line.

use std::fmt::Display;

use crate::warning::Remedy;

/// A message, followed by the options that would get past it.
pub fn advised(message: &impl Display, remedy: Option<Remedy>) -> String {
    let message = message.to_string();
    match remedy.map(advice) {
        None => message,
        // It ends with a list.
        Some(advice) if message.contains('\n') => format!("{message}\n{advice}"),
        Some(advice) => format!("{message}; {advice}"),
    }
}

fn advice(remedy: Remedy) -> &'static str {
    match remedy {
        Remedy::SkipChecks => "--no-checks goes ahead regardless",
        Remedy::ReplaceOutput => "use --force to replace it",
        Remedy::ChooseSeries => "choose with --series NUMBER",
        Remedy::StateConvention => "to say how it is to be read, name its --convention",
        Remedy::StateImageAxes => {
            "if you know them, state the axes with `dtisynth convert IN OUT --orientation CODES`, such as LAS"
        }
        Remedy::StateStreamlineAxes => {
            "state it with `dtisynth convert IN OUT.tck --orientation CODES`: RAS for older versions of 3D Slicer, and LPS for DIPY or MITK"
        }
        Remedy::LeaveOutAxes => "leave out --orientation",
        Remedy::StatePhaseAxis => "choose i, j or k (--phase-axis), or give PhaseEncodingDirection in its JSON sidecar",
        Remedy::GiveBrainMask => "give a mask with --mask",
        Remedy::GiveGradientTable => "give the right table with --bvec, or take it as it is with --no-gradient-check",
        Remedy::KeepBValues => "if the b-values are true already, use --no-b-scaling",
        Remedy::SetUnweightedLimit => "--b0-threshold sets what counts as unweighted",
        Remedy::RaiseShellLimit => "--max-b sets that limit",
        Remedy::FitFirst => "run `dtisynth fit` on it first",
        Remedy::UseCpu => "--device cpu needs no GPU",
        Remedy::TrainTensors => "use --target tensor",
        Remedy::TrainReverse => "train one with a CycleGAN recipe, or for tensors with --reverse",
        Remedy::StartFromBuiltin => "add more, or start from a model with --from builtin",
        Remedy::StartAnotherRun => "repeat them, or leave out --resume to start another run",
    }
}
