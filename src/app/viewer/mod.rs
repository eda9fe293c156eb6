//! The View tab: the linked views, and the panels around them.

mod banner;
mod bundle_table;
mod bundles;
mod comparing;
mod findings;
mod input;
mod inspector;
mod layers;
mod lesion;
mod measure;
mod profile;
mod series;
mod toolbar;
mod tour;
mod view;
mod views;

use egui::Ui;
use glam::UVec2;

use super::Shared;
use super::command::{Command, Commands};
use super::viewport::Graphics;
use super::widgets::{scrolled, side_panel};
use crate::render::PictureView;
use crate::study::Tracing;
use banner::Banner;
use bundles::BundleList;
use comparing::Comparing;
use inspector::Inspector;
use layers::LayerList;
use lesion::LesionPanel;
pub use lesion::{Brush, Wand};
use measure::MeasurePanel;
pub use toolbar::PRESETS;
use tour::Tour;
pub use view::View;
use views::Views;

/// What a click on a slice does.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Tool {
    #[default]
    Cursor,
    Seed,
    /// On the lesion mask.
    Brush(Brush),
    Grow(Wand),
    Ruler,
    Ball {
        radius_mm: f64,
    },
    /// On the region that is measured.
    Region(Brush),
}

impl Tool {
    /// Whether it marks a slice. Then neither the divider nor a double click may take the pointer.
    fn marks(self) -> bool {
        !matches!(self, Self::Cursor | Self::Seed)
    }
}

/// A page of the sidebar.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Page {
    #[default]
    Layers,
    Lesion,
    Bundles,
    Measure,
}

/// The View tab's panels and views.
#[derive(Default)]
pub struct Viewer {
    pub page: Page,
    banner: Banner,
    layers: LayerList,
    comparing: Comparing,
    lesion: LesionPanel,
    bundles: BundleList,
    measure: MeasurePanel,
    inspector: Inspector,
    views: Views,
    tour: Option<Tour>,
}

impl Viewer {
    /// Shows the panels and takes the views' input. [`Self::paint`] then draws the views.
    pub(super) fn show(&mut self, ui: &mut Ui, shared: &Shared, graphics: &mut Graphics, has_keys: bool) -> Commands {
        let mut commands = Commands::default();
        let mut settings = shared.settings.clone();
        let mut has_sidebar = !settings.hides_sidebar;
        let mut has_inspector = !settings.hides_inspector;
        side_panel(egui::Panel::left("sidebar"), ui, 250.0)
            .show_collapsible(ui, &mut has_sidebar, |ui| commands.extend(self.sidebar(ui, shared)));
        side_panel(egui::Panel::right("inspector"), ui, 240.0).show_collapsible(ui, &mut has_inspector, |ui| {
            commands.extend(scrolled(ui, |ui| self.inspector.show(ui, shared, graphics)));
        });
        settings.hides_sidebar = !has_sidebar;
        settings.hides_inspector = !has_inspector;
        if settings != shared.settings {
            commands.push(Command::Settings(settings));
        }
        commands.extend(toolbar::show(ui, shared));
        if let Some(tour) = &mut self.tour {
            commands.extend(tour.show(ui, shared));
        }
        commands.extend(comparing::show_scores(ui, &shared.study));
        commands.extend(self.bundles.show_table(ui, shared));
        commands.extend(self.banner.show(ui, shared));
        commands.extend(self.views.take_input(ui, shared, has_keys));
        commands
    }

    pub(super) fn paint(&mut self, ui: &mut Ui, shared: &Shared, graphics: &mut Graphics) {
        self.views.paint(ui, shared, graphics);
    }

    /// Forgets the searches and choices that were made for one person.
    pub fn start_afresh(&mut self) {
        self.banner = Banner::default();
        self.comparing = Comparing::default();
        self.bundles.search_for("");
        self.tour = None;
    }

    /// Goes to a step of the tour, or ends it.
    pub(super) fn go_to_step(&mut self, index: Option<usize>, shared: &Shared) -> Commands {
        let (tour, commands) = index.and_then(|index| Tour::at(index, shared)).unzip();
        self.bundles.search_for(tour.as_ref().map_or("", Tour::search));
        self.tour = tour;
        commands.unwrap_or_default()
    }

    /// How the user has chosen to trace streamlines.
    pub fn tracing(&self) -> Tracing {
        self.bundles.tracing
    }

    /// The views on show, laid out again in a picture; and how many of its pixels stand for a point of the window.
    pub(super) fn picture_layout(&self, shared: &Shared, size: UVec2) -> (Vec<PictureView>, f32) {
        self.views.picture_layout(shared, size)
    }

    fn sidebar(&mut self, ui: &mut Ui, shared: &Shared) -> Commands {
        let mut commands = Commands::default();
        ui.horizontal(|ui| {
            ui.spacing_mut().item_spacing.x = 0.0;
            ui.spacing_mut().button_padding.x = 5.0;
            for (page, name) in [
                (Page::Layers, "Layers"),
                (Page::Lesion, "Lesion"),
                (Page::Bundles, "Bundles"),
                (Page::Measure, "Measure"),
            ] {
                commands.on_click(ui.selectable_label(self.page == page, name), Command::Page(page));
            }
        });
        ui.separator();
        commands.extend(match self.page {
            Page::Layers => scrolled(ui, |ui| {
                let mut commands = series::show(ui, shared);
                commands.extend(self.layers.show(ui, shared));
                commands.extend(self.comparing.show(ui, shared));
                commands
            }),
            Page::Lesion => scrolled(ui, |ui| self.lesion.show(ui, shared)),
            Page::Bundles => self.bundles.show(ui, shared),
            Page::Measure => scrolled(ui, |ui| self.measure.show(ui, shared)),
        });
        commands
    }
}
