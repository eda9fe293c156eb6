//! FA and MD along a bundle, with a mark that follows the cursor.

use egui::Ui;
use egui_plot::{Line, Plot, VLine};
use glam::DVec3;

use crate::app::command::Commands;
use crate::app::widgets::{AMBER, hint, named};
use crate::study::{Change, DataSet};
use crate::track::{Node, Profile};

/// A cursor further than this from a bundle's mean course is not in it.
const NEAR_MM: f64 = 20.0;

/// The plot of one bundle that is on show.
#[derive(Default)]
pub struct ProfilePlot {
    /// With the id of the layer that it was sampled from.
    sampled: Vec<(u64, Profile)>,
    shows_md: bool,
}

impl ProfilePlot {
    /// Of the bundle on show that is likeliest at the cursor, or else of the first. A click moves the cursor along it.
    pub fn show(&mut self, ui: &mut Ui, set: &DataSet, cursor: DVec3) -> Commands {
        let mut commands = Commands::default();
        let Some((bundle, layer)) = set.bundle_to_profile(cursor) else { return commands };
        self.sampled.retain(|(id, _)| set.layers.iter().any(|layer| layer.id == *id));
        if self.sampled.iter().all(|(id, _)| *id != layer.id) {
            self.sampled.extend(set.profile(bundle, layer).map(|profile| (layer.id, profile)));
        }
        let Some((_, profile)) = self.sampled.iter().find(|(id, _)| *id == layer.id) else { return commands };

        ui.horizontal_wrapped(|ui| {
            named(ui.selectable_value(&mut self.shows_md, false, "FA"), "Profile of FA");
            named(ui.selectable_value(&mut self.shows_md, true, "MD"), "Profile of MD");
            ui.label(format!("Along: {}", bundle.title()));
        });
        let value = |node: &Node| if self.shows_md { node.md.map(|md| 1e3 * md) } else { node.fa };
        let points = profile.nodes.iter().enumerate().filter_map(|(i, node)| Some([(i + 1) as f64, value(node)?]));
        let here = profile.nearest_node(cursor).filter(|(_, distance_mm)| *distance_mm < NEAR_MM).map(|near| near.0);
        let plot = Plot::new("profile").height(90.0).allow_scroll(false).allow_drag(false).allow_zoom(false);
        let shown = plot.show(ui, |plot| {
            plot.line(Line::new("", points.collect::<Vec<_>>()).width(1.5));
            if let Some(index) = here {
                plot.vline(VLine::new("", (index + 1) as f64).color(AMBER));
            }
            plot.pointer_coordinate().filter(|_| plot.response().clicked() || plot.response().dragged())
        });
        if let Some(pointer) = shown.inner {
            let index = (pointer.x.round() as usize).clamp(1, profile.nodes.len()) - 1;
            commands.push(Change::Cursor(profile.nodes[index].centre));
        }
        named(shown.response, "Profile along the bundle; click to move the cursor");
        let units = if self.shows_md { " µm²/ms" } else { "" };
        match here.and_then(|index| Some((index + 1, value(&profile.nodes[index])?))) {
            Some((node, value)) => hint(ui, &format!("Node {node}: {value:.2}{units}")),
            None => hint(ui, "Click the curve to go there"),
        };
        commands
    }
}
