//! Opening a lesion mask, and correcting one.

use egui::{Slider, Ui};

use super::Tool;
use super::findings::FindingList;
use crate::app::command::{Command, Commands};
use crate::app::picker::{Output, Purpose};
use crate::app::widgets::{AMBER, hint};
use crate::app::{Shared, menu};
use crate::render::Role;
use crate::study::{Change, MaskEdit};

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

/// How far a click grows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wand {
    /// Of the scan's usual window.
    pub tolerance_percent: f32,
    pub reach_mm: f64,
}

/// The panel for a lesion mask.
pub struct LesionPanel {
    /// As they were last in hand.
    brush: Brush,
    wand: Wand,
    findings: FindingList,
}

impl Default for LesionPanel {
    fn default() -> Self {
        Self {
            brush: Brush { radius_mm: 5.0, is_ball: true, erases: false },
            wand: Wand { tolerance_percent: 10.0, reach_mm: 30.0 },
            findings: FindingList::default(),
        }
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

        commands.edit(&shared.tool, Command::Tool, |tool| self.tools(ui, tool));
        ui.horizontal(|ui| {
            commands.button(ui, idle && study.mask_history.can_undo(), "Undo", Change::Undo);
            commands.button(ui, idle && study.mask_history.can_redo(), "Redo", Change::Redo);
            let has_outline = study.lesion_outline().is_some_and(|outline| !outline.is_blank);
            commands.button(ui, idle && has_outline, "Start empty", Change::EditMask(MaskEdit::Clear));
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
        commands.extend(self.findings.show(ui, shared));
        commands
    }

    fn tools(&mut self, ui: &mut Ui, tool: &mut Tool) {
        let mut chosen = self.choices().iter().position(|choice| choice.0 == *tool).unwrap_or(0);
        ui.horizontal_wrapped(|ui| {
            for (index, (_, name)) in self.choices().into_iter().enumerate() {
                ui.selectable_value(&mut chosen, index, name);
            }
        });
        ui.spacing_mut().slider_width = 80.0;
        if matches!(tool, Tool::Grow(_)) {
            ui.add(Slider::new(&mut self.wand.tolerance_percent, 2.0..=30.0).integer().suffix("%").text("Tolerance"));
            ui.add(Slider::new(&mut self.wand.reach_mm, 5.0..=60.0).integer().suffix(" mm").text("Reach"));
            hint(ui, "Click in a lesion, to add what is as bright and joins it. Check the slices above and below.");
        } else {
            ui.add(Slider::new(&mut self.brush.radius_mm, Brush::RADII_MM).step_by(0.5).suffix(" mm").text("Radius"));
            ui.horizontal(|ui| {
                ui.radio_value(&mut self.brush.is_ball, true, "A ball");
                ui.radio_value(&mut self.brush.is_ball, false, "This slice only");
            });
            hint(ui, "Drag on a slice. The wheel still changes it, and Esc puts the brush down.");
        }
        *tool = self.choices()[chosen].0;
    }

    fn choices(&self) -> [(Tool, &'static str); 4] {
        [
            (Tool::Cursor, "Move"),
            (Tool::Brush(self.brush), "Paint"),
            (Tool::Brush(Brush { erases: true, ..self.brush }), "Erase"),
            (Tool::Grow(self.wand), "Grow"),
        ]
    }
}
