//! Everything that a panel, a dialog or a finished job can ask for.

use std::path::PathBuf;
use std::sync::Arc;

use egui::{Button, Response, Ui};

use super::dialogs::Dialog;
use super::job::Work;
use super::picker::{Output, Purpose};
use super::settings::Settings;
use super::status::Severity;
use super::tuning;
use super::unsaved::Stake;
use super::viewer::{Page, Tool, View};
use super::{Naming, Tab};
use crate::formats::AxisCodes;
use crate::model::Model;
use crate::study::{Change, Opened, Study, Tracking};
use crate::synth::Screening;

/// One thing that is asked for, which `apply.rs` carries out.
pub enum Command {
    Change(Change),
    Settings(Settings),
    Naming(Naming),
    View(View),
    Tool(Tool),
    Tab(Tab),
    Page(Page),
    UseModel(Option<Arc<Model>>),

    Say(Severity, String),
    /// The message with this text.
    Dismiss(String),
    Ask(Dialog),
    /// Asks first, if any of what is at stake is unsaved.
    AskBefore(Stake, Box<Command>),
    /// The user's answer to that question was to save.
    SaveBefore(Stake, Box<Command>),
    Pick(Purpose),
    /// Picks by a typed path, whatever the settings say.
    TypePath(Purpose),
    Picked(Purpose, Vec<PathBuf>),

    Open(Vec<PathBuf>),
    /// With the user's word on the axes of a T1w that records none.
    OpenOriented {
        t1: PathBuf,
        axes: AxisCodes,
        others: Vec<PathBuf>,
    },
    OpenSample,
    /// Synthesizes the sample, in place of all that is open.
    StartTour,
    /// `None` ends the tour.
    TourStep(Option<usize>),
    Dropped(Vec<PathBuf>),
    /// Asks first, if it is of another person or work would be lost.
    Opened(Box<Opened>),
    /// Adds to the list of recent files.
    Remember(Vec<PathBuf>),
    /// Takes the place of all that is open.
    Replace(Box<Study>, View),
    /// The user has agreed to replace what is there.
    Save(Output, PathBuf),
    DeleteRescued,

    Synthesize(Screening),
    Track(Tracking),
    FindCrossing,
    Compare,
    Undistort {
        phase_axis: Option<usize>,
    },
    Start(Work),
    Cancel,
    Tuning(tuning::Command),
    Quit,
}

/// Commands in the order that they were asked for.
#[derive(Default)]
#[must_use]
pub struct Commands(Vec<Command>);

impl Command {
    /// The same command, after a question if it would lose work.
    pub fn asking_first(self, stake: Stake) -> Self {
        Self::AskBefore(stake, self.into())
    }

    /// This command, held back until the user presses the button that says `answer`.
    pub fn after_asking(self, question: &str, answer: &'static str) -> Self {
        Self::Ask(Dialog::Confirm { question: question.to_owned(), answer, then: self.into() })
    }

    /// A message that stays until the next.
    pub fn note(text: impl Into<String>) -> Self {
        Self::Say(Severity::Note, text.into())
    }
}

impl From<Change> for Command {
    fn from(change: Change) -> Self {
        Self::Change(change)
    }
}

impl From<tuning::Command> for Command {
    fn from(command: tuning::Command) -> Self {
        Self::Tuning(command)
    }
}

impl Commands {
    /// A list of these, in order.
    pub fn of(commands: impl IntoIterator<Item = impl Into<Command>>) -> Self {
        Self(commands.into_iter().map(Into::into).collect())
    }

    /// Adds one at the end.
    pub fn push(&mut self, command: impl Into<Command>) {
        self.0.push(command.into());
    }

    /// Adds several at the end.
    pub fn extend(&mut self, commands: impl IntoIterator<Item = Command>) {
        self.0.extend(commands);
    }

    /// Adds the command if the control was clicked, and hands the response on.
    pub fn on_click(&mut self, response: Response, command: impl Into<Command>) -> Response {
        if response.clicked() {
            self.push(command);
        }
        response
    }

    /// Shows a button that adds the command when it is clicked.
    pub fn button(&mut self, ui: &mut Ui, enabled: bool, text: &str, command: impl Into<Command>) -> Response {
        self.on_click(ui.add_enabled(enabled, Button::new(text)), command)
    }

    /// Lets controls edit a copy of a shared value, and asks for the change if they made one.
    pub fn edit<T: Clone + PartialEq>(
        &mut self,
        value: &T,
        command: impl FnOnce(T) -> Command,
        edit: impl FnOnce(&mut T),
    ) {
        let mut copy = value.clone();
        edit(&mut copy);
        if copy != *value {
            self.push(command(copy));
        }
    }
}

impl IntoIterator for Commands {
    type Item = Command;
    type IntoIter = std::vec::IntoIter<Command>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}
