//! The searchable list of bundles, and tracking by other means.

use egui::{RichText, Ui};

use super::Tool;
use super::bundle_table::{BundleTable, go_to_approach};
use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::widgets::{AMBER, hint, named, scrolled, swatch};
use crate::render::Look;
use crate::study::{BundleEntry, Change, Column, DataSet, Tracing, Tracking};
use crate::track::{Algorithm, Bundle, Status};

/// The panel of bundles, and its choice of how to trace.
#[derive(Default)]
pub struct BundleList {
    pub tracing: Tracing,
    search: String,
    table: BundleTable,
}

impl BundleList {
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        let Some(set) = shared.study.active().filter(|set| !set.sources().is_empty()) else {
            ui.label("Press Synthesize, or open tensors, ODFs or FODs, to trace bundles in them.");
            return commands;
        };
        ui.collapsing("Tractography", |ui| self.tracking_controls(ui, shared, set, &mut commands));
        let all = set.bundles();
        if all.is_empty() {
            ui.label("No brain was recognised in these data, so they have no named bundles.");
            return commands;
        }
        ui.horizontal_wrapped(|ui| self.choices(ui, shared, &all, &mut commands));
        let field = egui::TextEdit::singleline(&mut self.search).hint_text("Search").desired_width(f32::INFINITY);
        named(ui.add(field), "Search the bundles");
        scrolled(ui, |ui| {
            let (touched, others): (Vec<_>, Vec<_>) = self.matching(all).into_iter().partition(BundleEntry::is_touched);
            if touched.is_empty() && others.is_empty() {
                ui.weak("No bundle has these words in its name.");
            }
            if !touched.is_empty() {
                ui.colored_label(AMBER, "Touched by the lesion");
                hint(ui, "With the share of each one's expected course. Click that to go there.");
            }
            for (index, entry) in touched.iter().chain(&others).enumerate() {
                if index == touched.len() && index > 0 {
                    ui.separator();
                }
                row(ui, shared, set, entry, &mut commands);
            }
        });
        commands
    }

    /// Under the views, where there is room for its columns.
    pub(super) fn show_table(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let Some(set) = shared.study.active().filter(|_| self.table.is_open) else { return Commands::default() };
        let entries = self.matching(set.bundles());
        self.table.show(ui, shared, set, entries)
    }

    pub(super) fn search_for(&mut self, words: &str) {
        words.clone_into(&mut self.search);
    }

    fn matching<'a>(&self, mut entries: Vec<BundleEntry<'a>>) -> Vec<BundleEntry<'a>> {
        entries.retain(|entry| entry.is_found_by(&self.search));
        entries
    }

    fn choices(&mut self, ui: &mut Ui, shared: &Shared, all: &[BundleEntry], commands: &mut Commands) {
        let show = |bundles| Command::Track(Tracking::Bundles { bundles, visible: true });
        commands.button(ui, shared.is_idle(), "Main ones", show(bundles_where(all, BundleEntry::is_main)));
        let most_touched: Vec<Bundle> = bundles_where(all, BundleEntry::is_touched).into_iter().take(6).collect();
        if !most_touched.is_empty() {
            commands.button(ui, shared.is_idle(), "Most touched", show(most_touched));
        }
        if ui.button("None").clicked() {
            for (_, layer) in all.iter().filter_map(|entry| entry.traced) {
                commands.push(Change::Look(layer.id, Look { visible: false, ..layer.look }));
            }
        }
        ui.checkbox(&mut self.table.is_open, "Table");
    }

    fn tracking_controls(&mut self, ui: &mut Ui, shared: &Shared, set: &DataSet, commands: &mut Commands) {
        let sources = set.sources();
        ui.horizontal_wrapped(|ui| {
            let chosen = self.tracing.source.filter(|source| sources.contains(source)).or(sources.first().copied());
            for &source in &sources {
                if ui.radio(chosen == Some(source), format!("Follow {}", source.title())).clicked() {
                    self.tracing.source = Some(source);
                }
            }
        });
        ui.horizontal_wrapped(|ui| {
            ui.radio_value(&mut self.tracing.algorithm, None, "Usual")
                .on_hover_text("Probabilistic for bundles, and otherwise deterministic");
            ui.radio_value(&mut self.tracing.algorithm, Some(Algorithm::Deterministic), "Deterministic");
            ui.radio_value(&mut self.tracing.algorithm, Some(Algorithm::Probabilistic), "Probabilistic");
        });
        let mut seeds = shared.tool == Tool::Seed;
        if ui.checkbox(&mut seeds, "Click a slice to seed there").changed() {
            commands.push(Command::Tool(if seeds { Tool::Seed } else { Tool::Cursor }));
        }
        commands.button(ui, shared.is_idle(), "Track the whole brain", Command::Track(Tracking::WholeBrain));
    }
}

fn bundles_where<'a>(entries: &[BundleEntry<'a>], test: impl Fn(&BundleEntry<'a>) -> bool) -> Vec<Bundle> {
    entries.iter().filter(|entry| test(entry)).map(|entry| entry.bundle).collect()
}

fn row(ui: &mut Ui, shared: &Shared, set: &DataSet, entry: &BundleEntry, commands: &mut Commands) {
    let bundle = entry.bundle;
    let shown = entry.traced.map(|traced| traced.1).filter(|layer| layer.look.visible);
    ui.horizontal(|ui| {
        ui.style_mut().wrap_mode = Some(egui::TextWrapMode::Wrap);
        swatch(ui, bundle.colour());
        let mut is_shown = shown.is_some();
        let tick = egui::Checkbox::new(&mut is_shown, RichText::new(bundle.title()).size(12.0));
        let tick = ui.add_enabled(shared.is_idle() || shown.is_some(), tick);
        let tick = tick.on_hover_text("Right-click to move the cursor to it");
        if tick.secondary_clicked() {
            commands.extend(set.centre_of(bundle).map(|centre| Change::Cursor(centre).into()));
        }
        let command = match shown {
            Some(layer) => Change::Look(layer.id, Look { visible: false, ..layer.look }).into(),
            None => Command::Track(Tracking::Bundles { bundles: vec![bundle], visible: true }),
        };
        commands.on_click(tick, command);
    });
    let remarks = remarks(entry);
    if remarks.is_empty() {
        return;
    }
    ui.add_space(-5.0);
    ui.horizontal_top(|ui| {
        ui.add_space(33.0);
        let colour = if entry.is_touched() { AMBER } else { ui.visuals().weak_text_color() };
        let label = egui::Label::new(RichText::new(remarks.join("; ")).size(11.0).color(colour));
        go_to_approach(ui.add(label.wrap().selectable(false).sense(egui::Sense::click())), entry, commands);
    });
}

/// How a bundle lies to the lesion, and what else is amiss with it.
fn remarks(entry: &BundleEntry) -> Vec<String> {
    let place = match entry.approach {
        _ if entry.is_touched() => Some(format!("{} in the lesion", Column::InLesion.cell(entry))),
        Some(approach) if approach.distance_mm <= 0.5 => Some("grazes the lesion".to_owned()),
        Some(_) => Some(format!("{} mm from the lesion", Column::Distance.cell(entry))),
        None => None,
    };
    let status = entry.traced.and_then(|(row, _)| match row.status {
        Status::Found => None,
        Status::Cut | Status::PartlyCut => Some(format!("{} of fibres cut", Column::FibresCut.cell(entry))),
        status => Some(status.to_string()),
    });
    place.into_iter().chain(status).collect()
}
