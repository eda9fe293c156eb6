//! The foot of the window: messages, and the progress of the job.

use egui::{RichText, Ui};

use super::Shared;
use super::command::{Command, Commands};
use super::widgets::{AMBER, RED, named};
use crate::error::plain_text;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Severity {
    /// Stays until the next message.
    Note,
    /// Stays until what it is about has gone.
    Warning,
    /// Stays until the next job.
    Error,
}

#[derive(Debug, Default)]
pub struct Messages(Vec<Message>);

#[derive(Debug)]
struct Message {
    severity: Severity,
    text: String,
    /// It came before the latest job began.
    is_old: bool,
}

impl Messages {
    pub fn add(&mut self, severity: Severity, text: &str) {
        // A job's warning names the file, and comes again without the name in its result.
        if self.0.iter().any(|old| severity == Severity::Warning && !old.is_old && old.text.ends_with(text)) {
            return;
        }
        self.0.retain(|old| old.text != text && old.severity != Severity::Note);
        self.0.push(Message { severity, text: text.to_owned(), is_old: false });
    }

    pub fn remove(&mut self, text: &str) {
        self.0.retain(|message| !message.text.ends_with(text));
    }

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

    pub fn errors(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|message| message.severity == Severity::Error).map(|message| &*message.text)
    }
}

impl Message {
    fn rich_text(&self, ui: &Ui) -> RichText {
        // A message may list things on lines of their own.
        let mut text = self.text.lines().map(plain_text).collect::<Vec<_>>().join("\n");
        if let Some(first) = text.get_mut(..1).filter(|_| self.severity == Severity::Note) {
            first.make_ascii_uppercase();
        }
        RichText::new(text).color([ui.visuals().text_color(), AMBER, RED][self.severity as usize])
    }
}

pub(super) fn show(ui: &mut Ui, shared: &Shared) -> Commands {
    let mut commands = Commands::default();
    let in_banner = shared.study.lesion_set().and_then(|set| set.lesion_warning());
    let messages: Vec<&Message> = shared.messages.0.iter().filter(|message| Some(&message.text) != in_banner).collect();
    if messages.is_empty() && shared.is_idle() {
        return commands;
    }
    egui::Panel::bottom("status").show(ui, |ui| {
        egui::ScrollArea::vertical().max_height(96.0).stick_to_bottom(true).show(ui, |ui| {
            for message in messages {
                ui.horizontal_top(|ui| {
                    commands.on_click(named(ui.small_button("×"), "Dismiss"), Command::Dismiss(message.text.clone()));
                    ui.add(egui::Label::new(message.rich_text(ui)).wrap());
                });
            }
        });
        if let Some(job) = &shared.job {
            ui.horizontal(|ui| commands.on_click(job.show(ui, "Cancel"), Command::Cancel));
        }
    });
    commands
}
