//! The window.
//!
//! Each panel is a type with its own state. It reads what is [`Shared`] and returns [`Commands`], and `apply.rs` alone
//! carries those out. A job in the background ends by returning commands too.

mod advice;
mod apply;
mod blit;
mod command;
mod dialogs;
mod glossary;
mod interrupt;
mod job;
mod menu;
mod picker;
mod playground;
mod private;
mod recovery;
mod rescue;
mod scrolling;
mod settings;
mod stage;
mod status;
mod tuning;
mod unsaved;
mod viewer;
mod viewport;
mod welcome;
mod widgets;
mod window;
mod work;

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use egui::{Color32, Ui};
use wgpu::rwh::{HasDisplayHandle, RawDisplayHandle};

use crate::error::{Error, Result};
use crate::model::Model;
use crate::render::{Layer, NO_ADAPTER_ADVICE};
use crate::study::{Results, Scan, Study};
use command::{Command, Commands};
use dialogs::Dialogs;
pub use interrupt::Interrupt;
use job::Job;
use picker::Picker;
use playground::Playground;
use rescue::Rescue;
use settings::Settings;
use status::{Messages, Severity};
use tuning::Tuning;
use unsaved::Stake;
use viewer::{Tool, View, Viewer};
use viewport::Graphics;
pub use window::{measure_scrolling, run};

const BACKGROUND: [f32; 4] = [0.106, 0.106, 0.106, 1.0];

/// What the window shows first.
pub enum Start {
    Files(Vec<PathBuf>),
    /// A finished synthesis, which is in `folder` already. The scan has no `file` if it is the sample.
    Demo {
        scan: Box<Scan>,
        file: Option<PathBuf>,
        results: Box<Results>,
        folder: PathBuf,
    },
    /// All that an earlier window held when it lost its drawing device.
    Again(Box<App>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Tab {
    #[default]
    View,
    FineTune,
    Playground,
}

/// What any panel may read.
#[derive(Default)]
struct Shared {
    study: Study,
    view: View,
    tool: Tool,
    tab: Tab,
    settings: Settings,
    /// `None` for the built-in model, which is unpacked only when needed.
    model: Option<Arc<Model>>,
    /// The viewer's one job. Fine-tuning has its own, so that both can run.
    job: Option<Job>,
    messages: Messages,
    /// Under Wayland the windowing library reports no dropped files.
    takes_drops: bool,
    rescue: Rescue,
    naming: Naming,
}

/// How the files that are saved may name the person on show. It is not kept for the next.
#[derive(Clone, Default, PartialEq)]
pub struct Naming {
    report_label: String,
    pictures_have_caption: bool,
}

/// The whole window: its panels, and the state that they share.
pub struct App {
    context: egui::Context,
    graphics: Graphics,
    shared: Shared,
    dialogs: Dialogs,
    picker: Picker,
    viewer: Viewer,
    playground: Playground,
    tuning: Tuning,
    interrupt: Interrupt,
    /// What the user had asked for before choosing to save.
    after_saving: Option<Command>,
    /// What was unsaved has been given up or rescued.
    closing: bool,
    /// As it was last told to the desktop.
    title: String,
}

impl Shared {
    fn is_idle(&self) -> bool {
        self.job.is_none()
    }

    /// Colour alone would hide a mass that the outline has missed.
    fn show_divider(&mut self) {
        if self.view.divider.is_none() {
            self.view.toggle_divider(&self.study.scene(self.study.active));
        }
    }

    fn preview(&self) -> Option<&Layer> {
        self.job.as_ref()?.preview.get()
    }

    /// Whose scan is on show, unless the user has hidden that.
    fn caption(&self) -> &[String] {
        if self.settings.hides_caption { &[] } else { self.study.caption() }
    }
}

impl App {
    fn new(creation: &eframe::CreationContext, start: Start, interrupt: Interrupt) -> Result<Self> {
        let context = creation.egui_ctx.clone();
        interrupt.wake(&context);
        context.set_theme(egui::Theme::Dark);
        context.global_style_mut(|style| {
            style.visuals.override_text_color = Some(Color32::from_gray(215));
            style.spacing.button_padding = egui::vec2(7.0, 3.0);
            style.spacing.item_spacing = egui::vec2(6.0, 5.0);
            // Every animated frame is a whole redraw on a software adapter.
            style.animation_time = 0.0;
        });
        let state = creation.wgpu_render_state.as_ref().ok_or_else(|| Error::failed(NO_ADAPTER_ADVICE))?;
        let graphics = Graphics::new(state, &context);
        let first = match start {
            Start::Again(earlier) => {
                let mut app = Self { context, graphics, title: String::new(), ..*earlier };
                app.apply(Command::Say(Severity::Warning, recovery::RECOVERED.to_owned()));
                return Ok(app);
            }
            Start::Files(paths) => (!paths.is_empty()).then_some(Command::Open(paths)),
            Start::Demo { scan, file, results, folder } => {
                Some(Command::Start(work::show_demo(*scan, file, *results, folder)))
            }
        };
        let display = creation.display_handle().map(|handle| handle.as_raw());
        let takes_drops = !matches!(display, Ok(RawDisplayHandle::Wayland(_)));
        let mut app = Self {
            context,
            graphics,
            shared: Shared { settings: Settings::load(creation.storage), takes_drops, ..Shared::default() },
            dialogs: Dialogs::default(),
            picker: Picker::default(),
            viewer: Viewer::default(),
            playground: Playground::default(),
            tuning: Tuning::default(),
            interrupt,
            after_saving: None,
            closing: false,
            title: String::new(),
        };
        app.apply_all(first);
        Ok(app)
    }

    /// What has come from the jobs and the desktop since the last frame.
    fn events(&mut self) -> Commands {
        let mut commands = Commands::default();
        commands.extend(Job::poll(&mut self.shared.job, &self.context));
        commands.extend(Job::poll(&mut self.tuning.job, &self.context));
        let (dropped, wants_to_close) = self.context.input(|input| {
            let paths: Vec<PathBuf> = input.raw.dropped_files.iter().map(|file| file.path().to_owned()).collect();
            (paths, input.viewport().close_requested())
        });
        if !dropped.is_empty() && !self.dialogs.is_open() {
            commands.push(Command::Dropped(dropped));
        }
        if wants_to_close && !self.closing && !self.unsaved(Stake::Everything).is_empty() {
            self.context.send_viewport_cmd(egui::ViewportCommand::CancelClose);
            commands.push(Command::Quit.asking_first(Stake::Everything));
        }
        commands
    }

    fn panels(&mut self, ui: &mut Ui) -> Commands {
        let shared = &self.shared;
        let graphics = &mut self.graphics;
        let has_keys = !self.dialogs.is_open() && !self.picker.is_open();
        let mut commands = menu::show(ui, shared, has_keys);
        commands.extend(status::show(ui, shared));
        commands.extend(match shared.tab {
            Tab::View if shared.study.is_empty() => welcome::show(ui, shared),
            Tab::View => self.viewer.show(ui, shared, graphics, has_keys),
            Tab::FineTune => self.tuning.show(ui, shared, graphics),
            Tab::Playground => {
                self.playground.show(ui, graphics);
                Commands::default()
            }
        });
        commands
    }

    fn frame(&mut self, ui: &mut Ui) {
        let events = self.events();
        self.apply_all(events);
        let commands = self.panels(ui);
        self.apply_all(commands);
        // The views come after all input, so that each is drawn once and with the same cursor.
        self.viewer.paint(ui, &self.shared, &mut self.graphics);
        let mut answers = self.dialogs.show(&self.context, &self.shared);
        answers.extend(self.picker.show(&self.context));
        self.apply_all(answers);
        glossary::show(&self.context);
        self.update_title();
    }

    fn update_title(&mut self) {
        let title = [self.shared.caption(), &["dtisynth".to_owned()]].concat().join(" - ");
        if title != self.title {
            self.context.send_viewport_cmd(egui::ViewportCommand::Title(title.clone()));
            self.title = title;
        }
    }

    /// Stopping the jobs lets training save its checkpoint, and a half-written result remove itself.
    fn stop_jobs(&mut self) {
        for job in [self.shared.job.take(), self.tuning.job.take()].into_iter().flatten() {
            job.cancel_and_wait();
        }
    }

    /// Saves what would be lost, for a window that ends with no chance to ask. Gives the folder.
    fn rescue(&mut self) -> Option<Result<PathBuf>> {
        // A job may take longer to stop than a logout waits, so the work is saved meanwhile.
        for job in [&self.shared.job, &self.tuning.job].into_iter().flatten() {
            job.progress.cancel();
        }
        let rescued = self.copy_unsaved();
        if matches!(rescued, Some(Err(_))) {
            self.shared.rescue.leave_draft();
        }
        self.closing = true;
        self.stop_jobs();
        rescued
    }

    fn rescue_and_tell(&mut self) {
        if let Some(rescued) = self.rescue() {
            // After a hang-up there is no terminal.
            let _ = writeln!(std::io::stderr(), "{}", recovery::advice(&rescued));
        }
    }

    fn copy_unsaved(&self) -> Option<Result<PathBuf>> {
        let Shared { study, view, rescue, .. } = &self.shared;
        let model = self.tuning.unsaved_model();
        (!self.closing && (study.has_unsaved() || model.is_some())).then(|| rescue.save(study, view, model))
    }
}

impl eframe::App for App {
    /// Unlike `ui`, this runs while the window is hidden too.
    fn logic(&mut self, context: &egui::Context, _: &mut eframe::Frame) {
        if self.interrupt.is_raised() {
            self.rescue_and_tell();
            context.send_viewport_cmd(egui::ViewportCommand::Close);
        }
    }

    fn ui(&mut self, ui: &mut Ui, _: &mut eframe::Frame) {
        if !self.graphics.is_lost() {
            self.frame(ui);
        }
        if self.graphics.is_lost() {
            // egui panics if it is given any shape to draw on a lost device.
            self.context.graphics_mut(|shapes| *shapes = Default::default());
            self.context.send_viewport_cmd(egui::ViewportCommand::Close);
        }
    }

    fn save(&mut self, storage: &mut dyn eframe::Storage) {
        self.shared.settings.save(storage);
    }

    /// A logout, or Quit in the macOS Dock, comes here unannounced. After a lost device the work goes on.
    fn on_exit(&mut self) {
        if !self.graphics.is_lost() {
            self.rescue_and_tell();
        }
    }

    fn persist_egui_memory(&self) -> bool {
        false
    }

    fn clear_color(&self, _: &egui::Visuals) -> [f32; 4] {
        BACKGROUND
    }
}

#[cfg(test)]
mod tests;
