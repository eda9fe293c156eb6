//! Opening a lesion mask, and correcting one with a brush.

use egui::{Slider, Ui};

use super::Tool;
use crate::app::command::{Command, Commands};
use crate::app::picker::{Output, Purpose};
use crate::app::widgets::{AMBER, hint};
use crate::app::{Shared, menu};
use crate::render::Role;
use crate::study::Change;

/// The size and shape of the lesion brush, and whether it paints or erases.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Brush {
    pub radius_mm: f64,
    /// It reaches into the neighbouring slices.
    pub is_ball: bool,
    pub erases: bool,
}

impl Brush {
    /// Those that the user may choose.
    pub const RADII_MM: std::ops::RangeInclusive<f64> = 0.5..=25.0;
}

/// The panel for a lesion mask.
pub struct LesionPanel {
    /// As it was last in hand.
    brush: Brush,
}

impl Default for LesionPanel {
    fn default() -> Self {
        Self { brush: Brush { radius_mm: 5.0, is_ball: true, erases: false } }
    }
}

impl LesionPanel {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let study = &shared.study;
        let idle = shared.is_idle();
        if study.t1.is_none() {
            ui.label("Open this person's T1w to mark a lesion on it.");
            return commands;
        }
        let found = study.synthetic_set().and_then(|set| set.layer(Role::Outline));
        ui.label(match (study.lesion_ml(), found) {
            (Some(volume), _) => format!("Your mask holds {volume:.1} mL."),
            (None, Some(found)) if found.is_blank => "Nothing is outlined. That does not rule a lesion out.".to_owned(),
            (None, Some(_)) => "The yellow line is the model's. The brush starts from it.".to_owned(),
            (None, None) => "Synthesize to look for abnormal tissue, or mark it yourself.".to_owned(),
        });
        commands.button(ui, idle, "Open a mask…", menu::open_lesion());
        ui.separator();

        commands.edit(&shared.tool, Command::Tool, |tool| self.brush_controls(ui, tool));
        ui.horizontal(|ui| {
            commands.button(ui, idle && study.mask_history.can_undo(), "Undo", Change::Undo);
            commands.button(ui, idle && study.mask_history.can_redo(), "Redo", Change::Redo);
        });
        ui.separator();

        let has_mask = study.lesion().is_some();
        let can_save = has_mask || found.is_some_and(|found| !found.is_blank);
        commands.button(ui, idle && can_save, "Save the mask…", Command::Pick(Purpose::Save(Output::Mask)));
        commands.button(ui, idle && has_mask, "Forget my mask", menu::forget_lesion());
        if study.mask_history.unused {
            commands.button(ui, idle, "Synthesize again", menu::synthesize());
            ui.colored_label(AMBER, "The maps and bundles do not follow this outline yet.");
        }
        commands
    }

    fn brush_controls(&mut self, ui: &mut Ui, tool: &mut Tool) {
        let mut erases = if let Tool::Brush(brush) = tool { Some(brush.erases) } else { None };
        ui.horizontal_wrapped(|ui| {
            for (choice, name) in [(None, "Move"), (Some(false), "Paint"), (Some(true), "Erase")] {
                ui.selectable_value(&mut erases, choice, name);
            }
        });
        ui.spacing_mut().slider_width = 80.0;
        ui.add(Slider::new(&mut self.brush.radius_mm, Brush::RADII_MM).step_by(0.5).suffix(" mm").text("Radius"));
        ui.horizontal(|ui| {
            ui.radio_value(&mut self.brush.is_ball, true, "A ball");
            ui.radio_value(&mut self.brush.is_ball, false, "This slice only");
        });
        hint(ui, "Drag on a slice. The wheel still changes it, and Esc puts the brush down.");
        *tool = erases.map_or(Tool::Cursor, |erases| Tool::Brush(Brush { erases, ..self.brush }));
    }
}
