//! The first screen.

use egui::{RichText, Ui};

use super::picker::Purpose;
use super::{AMBER, App};

impl App {
    pub(super) fn welcome(&mut self, ui: &mut Ui) {
        ui.vertical_centered(|ui| {
            ui.set_max_width(560.0);
            ui.add_space((0.5 * ui.available_height() - 250.0).max(10.0));
            ui.label(RichText::new("dtisynth").size(36.0));
            ui.label(
                RichText::new("Diffusion tensors and ODFs, predicted from an ordinary T1-weighted brain MRI")
                    .size(15.0),
            );
            ui.add_space(20.0);
            ui.label(RichText::new("Open a T1w scan, or drop one here. Then press Synthesize.").size(15.0).strong());
            ui.add_space(8.0);
            ui.add_enabled_ui(self.job.is_none(), |ui| {
                let mut button = |text: &str| {
                    ui.add_sized([260.0, 32.0], egui::Button::new(RichText::new(text).size(15.0))).clicked()
                };
                if button("Open a scan…") {
                    self.picker.pick(Purpose::Open, &self.context);
                }
                if button("Open a DICOM folder…") {
                    self.picker.pick(Purpose::OpenFolder, &self.context);
                }
                if button("Try the sample") {
                    self.open_sample();
                }
            });
            ui.add_space(8.0);
            ui.label("It also opens real diffusion scans, tensors, ODFs, scalar maps and streamlines.");
            ui.colored_label(
                AMBER,
                "What it predicts is synthetic, and not for diagnosis. It may paint over a lesion.",
            );
            if self.settings.recent.is_empty() {
                return;
            }
            ui.add_space(16.0);
            ui.strong("Recent");
            for path in self.settings.recent.clone() {
                let name: std::path::PathBuf = path.iter().skip(path.iter().count().saturating_sub(2)).collect();
                if ui
                    .link(crate::error::plain_text(&name.to_string_lossy()))
                    .on_hover_text(path.to_string_lossy())
                    .clicked()
                {
                    self.open(vec![path], None);
                }
            }
            if ui.small_button("Forget these").clicked() {
                self.settings.recent.clear();
            }
        });
    }
}
