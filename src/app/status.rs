//! The foot of the window: messages, and the progress of the job.

use egui::{RichText, Ui};

use super::command::{Command, Commands};
use super::widgets::{AMBER, RED, named};
use super::{Shared, Tab};
use crate::error::plain_text;

/// How grave a message is, and so how long it stays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// Stays until the next message.
    Note,
    /// Stays until what it is about has gone.
    Warning,
    /// Stays until the next job.
    Error,
}

/// The messages on show, oldest first.
#[derive(Debug, Default)]
pub struct Messages(Vec<Message>);

/// One note, warning or error at the foot of the window.
#[derive(Debug)]
pub struct Message {
    severity: Severity,
    text: String,
    /// It came before the latest job began.
    is_old: bool,
}

impl Messages {
    /// Takes the place of any note, and of the same text. A warning is not given twice in one job.
    pub fn add(&mut self, severity: Severity, text: &str) {
        // A job's warning names the file, and comes again without the name in its result.
        if self.0.iter().any(|old| severity == Severity::Warning && !old.is_old && old.says(text)) {
            return;
        }
        self.0.retain(|old| old.text != text && old.severity != Severity::Note);
        self.0.push(Message { severity, text: text.to_owned(), is_old: false });
    }

    /// Drops every message that ends in this text.
    pub fn remove(&mut self, text: &str) {
        self.0.retain(|message| !message.says(text));
    }

    /// Drops notes and errors, and marks the warnings as old.
    pub fn begin_job(&mut self) {
        self.0.retain(|message| message.severity == Severity::Warning);
        for message in &mut self.0 {
            message.is_old = true;
        }
    }

    /// Keeps only what the latest job has said.
    pub fn forget_old(&mut self) {
        self.0.retain(|message| !message.is_old);
    }

    /// Those that the viewer shows in its banner.
    pub fn warnings(&self) -> impl Iterator<Item = &Message> {
        self.0.iter().filter(|message| message.severity == Severity::Warning)
    }

    /// The text of each error on show.
    pub fn errors(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|message| message.severity == Severity::Error).map(|message| &*message.text)
    }
}

impl Message {
    /// Whether it is this text, with or without a file's name before it.
    pub fn says(&self, text: &str) -> bool {
        self.text.ends_with(text)
    }

    fn rich_text(&self, ui: &Ui) -> RichText {
        // A message may list things on lines of their own.
        let mut text = self.text.lines().map(plain_text).collect::<Vec<_>>().join("\n");
        if let Some(first) = text.get_mut(..1).filter(|_| self.severity == Severity::Note) {
            first.make_ascii_uppercase();
        }
        RichText::new(text).color([ui.visuals().text_color(), AMBER, RED][self.severity as usize])
    }
}

/// Messages that can be dismissed, the latest in sight.
pub(super) fn list(ui: &mut Ui, messages: &[&Message]) -> Commands {
    let mut commands = Commands::default();
    egui::ScrollArea::vertical().max_height(96.0).stick_to_bottom(true).show(ui, |ui| {
        for message in messages {
            ui.horizontal_top(|ui| {
                commands.on_click(named(ui.small_button("×"), "Dismiss"), Command::Dismiss(message.text.clone()));
                ui.add(egui::Label::new(message.rich_text(ui)).wrap());
            });
        }
    });
    commands
}

pub(super) fn show(ui: &mut Ui, shared: &Shared) -> Commands {
    let mut commands = Commands::default();
    let has_banner = shared.tab == Tab::View && !shared.study.is_empty();
    let mut messages: Vec<&Message> = shared.messages.0.iter().collect();
    messages.retain(|message| !has_banner || message.severity != Severity::Warning);
    if messages.is_empty() && shared.is_idle() {
        return commands;
    }
    egui::Panel::bottom("status").show(ui, |ui| {
        commands.extend(list(ui, &messages));
        if let Some(job) = &shared.job {
            ui.horizontal(|ui| commands.on_click(job.show(ui, "Cancel"), Command::Cancel));
        }
    });
    commands
}
