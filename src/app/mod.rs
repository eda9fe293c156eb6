//! The window.

mod actions;
mod blit;
mod dialogs;
mod document;
mod inspector;
mod job;
mod layer_list;
mod picker;
mod playground;
mod scrolling;
mod settings;
mod tools;
mod tuning;
mod viewport;
mod views;
mod welcome;
mod window;

use std::path::PathBuf;
use std::sync::Arc;

use egui::{Color32, Key, Modifiers, RichText, Ui};

use crate::error::{Error, Result};
use crate::formats::Provenance;
use crate::model::Model;
use crate::render::NO_ADAPTER_ADVICE;
use crate::synth::Synthesis;
use crate::volume::Volume;
use dialogs::Dialog;
use document::Document;
use job::{Job, Message, Severity};
use picker::{Picker, Purpose};
use settings::Settings;
use viewport::Graphics;
pub use window::{measure_scrolling, run};

const AMBER: Color32 = Color32::from_rgb(255, 196, 64);
const RED: Color32 = Color32::from_rgb(255, 120, 110);

/// What the window shows first.
pub enum Start {
    Files(Vec<PathBuf>),
    /// A finished synthesis, which is on disk already.
    Demo {
        t1: Box<Volume<f32>>,
        synthesis: Box<Synthesis>,
        provenance: Provenance,
    },
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Tab {
    View,
    FineTune,
    Playground,
}

struct App {
    context: egui::Context,
    graphics: Graphics,
    settings: Settings,
    tab: Tab,
    document: Document,
    /// `None` for the built-in model, which is unpacked only when needed.
    model: Option<Arc<Model>>,
    /// The viewer's one job. Fine-tuning has its own, so that both can run.
    job: Option<Job>,
    messages: Vec<Message>,
    dialog: Option<Dialog>,
    picker: Picker,
    views: views::Views,
    inspector: inspector::Inspector,
    playground: playground::Playground,
    tuning: tuning::Tuning,
    /// The user has agreed to lose what is unsaved.
    closing: bool,
}

impl App {
    fn new(creation: &eframe::CreationContext, start: Start, picker: Picker) -> Result<Self> {
        let context = creation.egui_ctx.clone();
        context.set_theme(egui::Theme::Dark);
        context.global_style_mut(|style| {
            style.visuals.override_text_color = Some(Color32::from_gray(215));
            style.spacing.button_padding = egui::vec2(7.0, 3.0);
            style.spacing.item_spacing = egui::vec2(6.0, 5.0);
            // Every animated frame is a whole redraw on a software adapter.
            style.animation_time = 0.0;
        });
        let state = creation.wgpu_render_state.as_ref().ok_or_else(|| Error::failed(NO_ADAPTER_ADVICE))?;
        let mut app = Self {
            context,
            graphics: Graphics::new(state),
            settings: Settings::load(creation.storage),
            tab: Tab::View,
            document: Document::default(),
            model: None,
            job: None,
            messages: Vec::new(),
            dialog: None,
            picker,
            views: Default::default(),
            inspector: Default::default(),
            playground: Default::default(),
            tuning: Default::default(),
            closing: false,
        };
        match start {
            Start::Files(paths) if paths.is_empty() => {}
            Start::Files(paths) => app.open(paths, None),
            Start::Demo { t1, synthesis, provenance } => {
                app.document.set_t1(&provenance.input, Arc::from(t1));
                for warning in &provenance.warnings {
                    app.report(Severity::Warning, warning);
                }
                app.show_synthesis(*synthesis, provenance, false);
            }
        }
        Ok(app)
    }

    fn top_bar(&mut self, ui: &mut Ui) {
        ui.horizontal(|ui| {
            ui.menu_button("File", |ui| self.file_menu(ui));
            ui.menu_button("Options", |ui| self.options_menu(ui));
            if ui.button("Shortcuts").clicked() {
                self.dialog = Some(Dialog::Shortcuts);
            }
            ui.separator();
            for (tab, name) in [(Tab::View, "View"), (Tab::FineTune, "Fine-tune"), (Tab::Playground, "Playground")] {
                ui.selectable_value(&mut self.tab, tab, name);
            }
            if self.tab == Tab::View && self.document.t1.is_some() {
                ui.separator();
                let button = egui::Button::new(RichText::new("Synthesize").color(Color32::WHITE))
                    .fill(Color32::from_rgb(20, 100, 170));
                if ui
                    .add_enabled(self.job.is_none(), button)
                    .on_hover_text("Predict diffusion tensors from this T1w")
                    .clicked()
                {
                    self.ask_to_synthesize();
                }
                ui.checkbox(&mut self.settings.with_odfs, "with ODFs");
            }
            if self.document.has_synthetic() && self.tab == Tab::View {
                ui.with_layout(egui::Layout::right_to_left(egui::Align::Center), |ui| {
                    ui.colored_label(AMBER, crate::diffusion::SYNTHETIC_NOTICE)
                });
            }
        });
    }

    fn file_menu(&mut self, ui: &mut Ui) {
        let (idle, has_results) = (self.job.is_none(), self.document.active().is_some_and(|set| set.export.is_some()));
        let mut item = |enabled: bool, text: &str| ui.add_enabled(enabled, egui::Button::new(text)).clicked();
        if item(idle, "Open files…") {
            self.picker.pick(Purpose::Open, &self.context);
        }
        if item(idle, "Open a DICOM or results folder…") {
            self.picker.pick(Purpose::OpenFolder, &self.context);
        }
        if item(idle, "Open by path…") {
            self.picker.browse(Purpose::Open);
        }
        if item(idle, "Try the sample") {
            self.open_sample();
        }
        if item(idle && self.document.t1.is_some(), "Use a lesion mask…") {
            self.picker.pick(Purpose::Lesion, &self.context);
        }
        if item(idle && self.document.lesion.is_some(), "Forget the lesion mask") {
            self.document.lesion = None;
        }
        if item(idle && has_results, "Save results…") {
            self.dialog = Some(Dialog::SaveResults);
        }
        if item(idle && !self.document.is_empty(), "Save picture…") {
            self.dialog = Some(Dialog::SavePicture);
        }
        if item(idle && !self.document.is_empty(), "Close all") {
            self.after_confirming(self.document.has_unsaved(), |app| app.replace_document());
        }
    }

    fn options_menu(&mut self, ui: &mut Ui) {
        use crate::network::DeviceChoice::{Auto, Cpu, Gpu};
        ui.label("Run networks on");
        for (device, name) in [(Auto, "The best device"), (Cpu, "The CPU"), (Gpu, "The GPU")] {
            ui.radio_value(&mut self.settings.device, device, name);
        }
        ui.separator();
        ui.label(format!("Model: {}", self.model.as_ref().map_or("built-in", |model| &model.name)));
        if ui.add_enabled(self.job.is_none(), egui::Button::new("Choose a model file…")).clicked() {
            self.picker.pick(Purpose::Model, &self.context);
        }
        if ui.add_enabled(self.model.is_some(), egui::Button::new("Use the built-in model")).clicked() {
            self.model = None;
        }
    }

    fn status_bar(&mut self, ui: &mut Ui) {
        let mut dismissed = None;
        egui::ScrollArea::vertical().max_height(96.0).stick_to_bottom(true).show(ui, |ui| {
            for (index, message) in self.messages.iter().enumerate() {
                ui.horizontal_top(|ui| {
                    if named(ui.small_button("×"), "Dismiss").clicked() {
                        dismissed = Some(index);
                    }
                    let colour = [ui.visuals().text_color(), AMBER, RED][message.severity as usize];
                    ui.add(egui::Label::new(RichText::new(&message.text).color(colour)).wrap());
                });
            }
        });
        dismissed.map(|index| self.messages.remove(index));
        if let Some(job) = &self.job {
            ui.horizontal(|ui| job.show(ui, "Cancel"));
        }
    }

    fn report(&mut self, severity: Severity, text: impl Into<String>) {
        let message = Message::new(severity, &text.into());
        self.messages.retain(|old| *old != message && old.severity != Severity::Note);
        self.messages.push(message);
    }

    fn handle_input(&mut self) {
        let context = self.context.clone();
        let dropped: Vec<PathBuf> =
            context.input(|input| input.raw.dropped_files.iter().map(|file| file.path().to_owned()).collect());
        match self.tab {
            _ if dropped.is_empty() => {}
            Tab::FineTune => self.add_training_files(dropped),
            _ => self.open(dropped, None),
        }
        if self.job.is_none() && self.dialog.is_none() {
            let pressed = |key| context.input_mut(|input| input.consume_key(Modifiers::COMMAND, key));
            if pressed(Key::O) {
                self.picker.pick(Purpose::Open, &context);
            } else if pressed(Key::S) && self.document.active().is_some_and(|set| set.export.is_some()) {
                self.dialog = Some(Dialog::SaveResults);
            } else if context.input(|input| input.key_pressed(Key::F1)) {
                self.dialog = Some(Dialog::Shortcuts);
            }
        }
        if context.input(|input| input.viewport().close_requested())
            && !self.closing
            && (self.document.has_unsaved() || self.tuning.has_unsaved() || self.job.is_some())
        {
            context.send_viewport_cmd(egui::ViewportCommand::CancelClose);
            self.after_confirming(true, |app| {
                app.closing = true;
                app.context.send_viewport_cmd(egui::ViewportCommand::Close);
            });
        }
    }
}

impl eframe::App for App {
    fn ui(&mut self, ui: &mut Ui, _: &mut eframe::Frame) {
        self.poll_jobs();
        self.handle_input();
        egui::Panel::top("top")
            .frame(egui::Frame::NONE.inner_margin(egui::vec2(8.0, 2.0)))
            .show(ui, |ui| self.top_bar(ui));
        if self.job.is_some() || !self.messages.is_empty() {
            egui::Panel::bottom("status").show(ui, |ui| self.status_bar(ui));
        }
        match self.tab {
            Tab::View if self.document.is_empty() => {
                drop(egui::CentralPanel::default_margins().show(ui, |ui| self.welcome(ui)))
            }
            Tab::View => self.viewer(ui),
            Tab::FineTune => self.fine_tune_tab(ui),
            Tab::Playground => self.playground.show(ui, &mut self.graphics),
        }
        self.show_dialog();
        if let Some((purpose, paths)) = self.picker.show(&self.context) {
            self.picked(purpose, paths);
        }
    }

    fn save(&mut self, storage: &mut dyn eframe::Storage) {
        self.settings.save(storage);
    }

    /// Stopping the jobs lets training save its checkpoint, and a half-written result remove itself.
    fn on_exit(&mut self) {
        self.job.take().into_iter().chain(self.tuning.job.take()).for_each(Job::cancel_and_wait);
    }

    fn persist_egui_memory(&self) -> bool {
        false
    }

    fn clear_color(&self, _: &egui::Visuals) -> [f32; 4] {
        [0.106, 0.106, 0.106, 1.0]
    }
}

/// A side panel whose background is the window's own. Painting it again would cost a software adapter dearly.
fn side_panel(panel: egui::Panel, width: f32) -> egui::Panel {
    panel.exact_size(width).resizable(false).frame(egui::Frame::NONE.inner_margin(8))
}

/// Gives a control with no text of its own a name for screen readers.
fn named(response: egui::Response, name: &str) -> egui::Response {
    response.ctx.accesskit_node_builder(response.id, |node| node.set_label(name));
    response
}

#[cfg(test)]
mod tests;
