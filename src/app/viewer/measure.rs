//! The Measure page: a ruler, and a region beside its mirror image.

use egui::{Slider, Ui};

use super::{Brush, Tool};
use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::widgets::{AMBER, hint, rgb};
use crate::compare::figure;
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::study::{Change, DataSet, Measuring, REGION_KEYS, RegionStatistics, Study};

/// The tools, and what they have measured.
pub struct MeasurePanel {
    /// Its radius is also the ball's.
    brush: Brush,
    /// Of each set on show. A large region takes too long to measure in every frame.
    statistics: Vec<Option<Vec<RegionStatistics>>>,
    /// The ids of the layers that those are of.
    measured: Vec<u64>,
}

impl Default for MeasurePanel {
    fn default() -> Self {
        let brush = Brush { radius_mm: 5.0, is_ball: true, erases: false };
        Self { brush, statistics: Vec::new(), measured: Vec::new() }
    }
}

impl MeasurePanel {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let study = &shared.study;
        commands.edit(&shared.tool, Command::Tool, |tool| self.tools(ui, tool));
        let measurements = &study.measurements;
        let has_any = measurements.ruler.is_some() || !measurements.regions.is_empty();
        commands.button(ui, has_any, "Clear", Change::Measure(Measuring::Clear));
        ui.separator();
        if let Some([from, to]) = measurements.ruler {
            ui.label(format!("The ruler spans {:.1} mm.", from.distance(to)));
        }
        if !measurements.regions.is_empty() {
            self.region(ui, study);
        }
        commands
    }

    fn tools(&mut self, ui: &mut Ui, tool: &mut Tool) {
        let choices = |brush: Brush| {
            [
                (Tool::Cursor, "Move"),
                (Tool::Ruler, "Ruler"),
                (Tool::Ball { radius_mm: brush.radius_mm }, "Ball"),
                (Tool::Region(brush), "Paint"),
                (Tool::Region(Brush { erases: true, ..brush }), "Erase"),
            ]
        };
        let mut chosen = choices(self.brush).iter().position(|choice| choice.0 == *tool).unwrap_or(0);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 2.0;
            for (index, (_, name)) in choices(self.brush).into_iter().enumerate() {
                ui.selectable_value(&mut chosen, index, name);
            }
        });
        ui.spacing_mut().slider_width = 80.0;
        ui.add(Slider::new(&mut self.brush.radius_mm, Brush::RADII_MM).step_by(0.5).suffix(" mm").text("Radius"));
        let mut is_flat = !self.brush.is_ball;
        ui.checkbox(&mut is_flat, "Paint in one slice");
        self.brush.is_ball = !is_flat;
        hint(ui, "Drag the ruler or the brush on a slice, or click to place the ball. Esc puts them down.");
        *tool = choices(self.brush)[chosen].0;
    }

    fn region(&mut self, ui: &mut Ui, study: &Study) {
        let measurements = &study.measurements;
        let layers = measurements.regions.iter().chain(study.sets_on_show().flat_map(|(_, set)| &set.layers));
        let ids: Vec<u64> = layers.map(|layer| layer.id).collect();
        if ids != self.measured {
            let of_set = |(_, set): (_, &DataSet)| measurements.masks().map(|mask| set.statistics_in(mask)).collect();
            self.statistics = study.sets_on_show().map(of_set).collect();
            self.measured = ids;
        }
        ui.label(format!("The region holds {:.2} mL.", measurements.volume_ml()));
        if measurements.regions.len() < 2 {
            hint(ui, "No midline was found in this scan, so there is no mirror image.");
        }
        for ((index, set), sides) in study.sets_on_show().zip(&self.statistics) {
            let Some(sides) = sides else { continue };
            ui.add_space(6.0);
            ui.add(egui::Label::new(egui::RichText::new(&set.name).strong()).truncate());
            ui.push_id(index, |ui| table(ui, sides));
            if set.origin == Origin::Synthetic {
                ui.colored_label(AMBER, SYNTHETIC_NOTICE);
            }
        }
    }
}

fn table(ui: &mut Ui, sides: &[RegionStatistics]) {
    let cells = |cell: fn(&RegionStatistics) -> String| sides.iter().map(cell).collect::<Vec<_>>();
    let rows = [
        ("In brain (mL)", cells(|side| format!("{:.2}", side.covered_ml))),
        ("FA", cells(|side| figure(side.fa, 3))),
        ("MD (µm²/ms)", cells(|side| figure(side.md.map(|md| 1e3 * md), 2))),
    ];
    egui::Grid::new("region").striped(true).show(ui, |ui| {
        ui.label("");
        for (name, colour) in &REGION_KEYS[..sides.len()] {
            ui.colored_label(rgb(*colour), *name);
        }
        ui.end_row();
        for (name, cells) in rows {
            ui.label(name);
            for cell in cells {
                ui.label(cell);
            }
            ui.end_row();
        }
    });
}
