//! Colours and small controls that the panels share.

use egui::{Color32, Response, RichText, Ui};

/// The colour of warnings.
pub const AMBER: Color32 = Color32::from_rgb(255, 196, 64);
/// The colour of errors.
pub const RED: Color32 = Color32::from_rgb(255, 120, 110);

/// Three sRGB bytes as egui's colour.
pub fn rgb([red, green, blue]: [u8; 3]) -> Color32 {
    Color32::from_rgb(red, green, blue)
}

/// A side panel whose background is the window's own. Painting it again would cost a software adapter dearly.
pub fn side_panel(panel: egui::Panel, ui: &Ui, width: f32) -> egui::Panel {
    /// The narrowest that the controls fit in.
    const LEAST_WIDTH: f32 = 215.0;
    /// Of the window, so that two panels leave room between them.
    const LARGEST_SHARE: f32 = 0.38;
    let widths = LEAST_WIDTH..=(LARGEST_SHARE * ui.ctx().content_rect().width()).max(LEAST_WIDTH);
    panel.resizable(true).default_size(width).size_range(widths).frame(egui::Frame::NONE.inner_margin(8))
}

/// Fills a panel, and scrolls what does not fit.
pub fn scrolled<R>(ui: &mut Ui, contents: impl FnOnce(&mut Ui) -> R) -> R {
    egui::ScrollArea::vertical().auto_shrink(false).show(ui, contents).inner
}

/// Gives a control with no text of its own a name for screen readers.
pub fn named(response: Response, name: &str) -> Response {
    response.ctx.accesskit_node_builder(response.id, |node| node.set_label(name));
    response
}

/// A line of explanation under a value or a control.
pub fn hint(ui: &mut Ui, text: &str) {
    ui.add(egui::Label::new(RichText::new(text).size(11.0).color(Color32::from_gray(160))).wrap());
}

/// A small square of colour, as a key.
pub fn swatch(ui: &mut Ui, colour: [u8; 3]) {
    let (rect, _) = ui.allocate_exact_size(egui::vec2(9.0, 9.0), egui::Sense::hover());
    ui.painter().rect_filled(rect, 2.0, rgb(colour));
}
