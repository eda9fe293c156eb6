//! The searchable list of bundles, their table, and tracking by other means.

use egui::{RichText, Ui};

use super::Tool;
use crate::app::Shared;
use crate::app::command::{Command, Commands};
use crate::app::picker::{Output, Purpose};
use crate::app::widgets::{AMBER, hint, named, scrolled, swatch};
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::render::Look;
use crate::study::{BundleEntry, Change, DataSet, Tracing, Tracking};
use crate::track::{Algorithm, Bundle, Status};

/// The panel of bundles, and its choice of how to trace.
#[derive(Default)]
pub struct BundleList {
    pub tracing: Tracing,
    search: String,
    shows_table: bool,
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
                hint(ui, "With the share of each one's expected course that lies in it.");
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
        let mut commands = Commands::default();
        let Some(set) = shared.study.active().filter(|_| self.shows_table) else { return commands };
        let entries = self.matching(set.bundles());
        egui::Panel::bottom("bundle table").resizable(true).default_size(200.0).size_range(90.0..=420.0).show(
            ui,
            |ui| {
                ui.horizontal_wrapped(|ui| {
                    self.shows_table = !named(ui.small_button("×"), "Close the table").clicked();
                    let missing = bundles_where(&entries, |entry| entry.traced.is_none());
                    let can_fill = shared.is_idle() && !missing.is_empty();
                    commands.button(
                        ui,
                        can_fill,
                        "Measure the rest",
                        Command::Track(Tracking::Bundles { bundles: missing, visible: false }),
                    );
                    let can_save = shared.is_idle() && entries.iter().any(|entry| entry.traced.is_some());
                    commands.button(ui, can_save, "Save the table…", Command::Pick(Purpose::Save(Output::Table)));
                    if set.origin == Origin::Synthetic {
                        ui.colored_label(AMBER, SYNTHETIC_NOTICE);
                    }
                });
                egui::ScrollArea::both().auto_shrink(false).show(ui, |ui| table(ui, &entries));
            },
        );
        commands
    }

    pub(super) fn clear_search(&mut self) {
        self.search.clear();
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
        ui.checkbox(&mut self.shows_table, "Table");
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
        ui.with_layout(egui::Layout::right_to_left(egui::Align::Center), |ui| {
            let status = entry.traced.map(|traced| traced.0.status).filter(|&status| status != Status::Found);
            let share = entry.is_touched().then(|| entry.cells()[0].clone());
            for text in share.into_iter().chain(status.map(|status| status.to_string())) {
                ui.label(RichText::new(text).size(11.0).color(AMBER));
            }
            ui.with_layout(egui::Layout::left_to_right(egui::Align::Center), |ui| {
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
        });
    });
}

fn table(ui: &mut Ui, entries: &[BundleEntry]) {
    egui::Grid::new("bundles").striped(true).spacing([16.0, 2.0]).show(ui, |ui| {
        for heading in ["Bundle"].into_iter().chain(BundleEntry::HEADINGS) {
            ui.strong(heading);
        }
        ui.end_row();
        for entry in entries {
            let colour = if entry.is_touched() { AMBER } else { ui.visuals().text_color() };
            for cell in [entry.bundle.title()].into_iter().chain(entry.cells()) {
                ui.colored_label(colour, cell);
            }
            ui.end_row();
        }
    });
}
