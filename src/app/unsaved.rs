//! Asking before unsaved work is lost, and saving it first.

use super::App;
use super::command::Command;
use super::dialogs::Dialog;
use super::picker::{Output, Purpose};
use crate::diffusion::Origin;
use crate::study::Change;

/// What a command puts an end to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stake {
    Mask,
    Synthesis,
    ActiveSet,
    Study,
    TunedModel,
    Everything,
}

/// Work that no file holds.
#[derive(Clone, PartialEq, Eq)]
pub enum Unsaved {
    Mask,
    Results { set: usize, name: String },
    TunedModel,
    RunningJob,
}

impl std::fmt::Display for Unsaved {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Mask => write!(formatter, "Your strokes on the lesion mask"),
            Self::Results { name, .. } => write!(formatter, "The results called {name}"),
            Self::TunedModel => write!(formatter, "The tuned model"),
            Self::RunningJob => write!(formatter, "The work that is still running"),
        }
    }
}

impl App {
    pub(super) fn unsaved(&self, stake: Stake) -> Vec<Unsaved> {
        let study = &self.shared.study;
        let ends_study = matches!(stake, Stake::Study | Stake::Everything);
        let mut unsaved = Vec::new();
        if study.mask_history.unsaved && (ends_study || stake == Stake::Mask) {
            unsaved.push(Unsaved::Mask);
        }
        for (index, set) in study.sets.iter().enumerate().filter(|(_, set)| set.unsaved) {
            let is_at_stake = match stake {
                Stake::Synthesis => set.origin == Origin::Synthetic,
                Stake::ActiveSet => index == study.active,
                _ => ends_study,
            };
            if is_at_stake {
                unsaved.push(Unsaved::Results { set: index, name: set.name.clone() });
            }
        }
        if matches!(stake, Stake::TunedModel | Stake::Everything) && self.tuning.unsaved_model().is_some() {
            unsaved.push(Unsaved::TunedModel);
        }
        if stake == Stake::Everything && (self.tuning.job.is_some() || !self.shared.is_idle()) {
            unsaved.push(Unsaved::RunningJob);
        }
        unsaved
    }

    pub(super) fn ask_before(&mut self, stake: Stake, then: Box<Command>) {
        let unsaved = self.unsaved(stake);
        if unsaved.is_empty() {
            self.apply(*then);
        } else {
            self.dialogs.ask(Dialog::Unsaved { unsaved, stake, then });
        }
    }

    /// Saves one file's worth, and then asks again if more is at stake.
    pub(super) fn save_before(&mut self, stake: Stake, then: Box<Command>) {
        let output = match &self.unsaved(stake)[..] {
            [_, Unsaved::Results { .. }, ..] => Output::Workspace,
            [Unsaved::Mask, ..] => Output::Mask,
            [Unsaved::Results { set, .. }, ..] => {
                self.apply(Change::Activate(*set).into());
                Output::Results
            }
            [Unsaved::TunedModel, ..] => Output::Model,
            [Unsaved::RunningJob, ..] | [] => return self.ask_before(stake, then),
        };
        self.apply(Command::Pick(Purpose::Save(output)));
        self.after_saving = Some(Command::AskBefore(stake, then));
    }
}
