//! Tracking, comparing and correcting, in the side panel.

use std::sync::Arc;

use clap::ValueEnum;
use egui::Ui;
use glam::DVec3;

use super::App;
use super::actions::then;
use super::document::{DataSet, Export, TrackingCache, moved_layers};
use super::job::Severity;
use crate::compare::{Side, compare};
use crate::diffusion::{Origin, odf_contrast, tissue_contrast};
use crate::error::{Error, InFile};
use crate::formats::Provenance;
use crate::model::standard_template;
use crate::register::{Anatomy, align_rigidly};
use crate::render::{ColourMap, Data, Layer, Role};
use crate::track::{Bundle, Directions, Seeding, Tracker};
use crate::undistort::{METHOD, undistort};

/// Fewer than the command line's, since only so many can be drawn.
const WHOLE_BRAIN_SEEDS: usize = 60_000;

#[derive(Default)]
pub struct Tools {
    pub track_odfs: bool,
    pub click_to_seed: bool,
    /// The user's word on a scan's phase-encoding axis.
    phase_axis: Option<usize>,
}

#[derive(Clone, Copy)]
pub enum Tracking {
    WholeBrain,
    Bundle(Bundle),
    From(DVec3),
}

impl App {
    pub(super) fn tools(&mut self, ui: &mut Ui) {
        let Some(set) = self.document.active() else { return };
        let (has_tensors, has_odfs, is_raw) =
            (set.tensors().is_some(), set.odfs().is_some(), set.dwi.is_some() && !set.is_corrected());
        ui.add_enabled_ui(self.job.is_none(), |ui| {
            if self.document.sets.len() > 1 {
                egui::CollapsingHeader::new("Compare").default_open(true).show(ui, |ui| self.compare_controls(ui));
            }
            if has_tensors || has_odfs {
                ui.collapsing("Tractography", |ui| self.tracking_controls(ui, has_tensors && has_odfs));
            }
            if is_raw {
                ui.collapsing("Distortion", |ui| self.distortion_controls(ui));
            }
        });
    }

    fn tracking_controls(&mut self, ui: &mut Ui, has_both: bool) {
        if has_both {
            ui.horizontal(|ui| {
                ui.radio_value(&mut self.views.tools.track_odfs, false, "Follow tensors");
                ui.radio_value(&mut self.views.tools.track_odfs, true, "ODF peaks");
            });
        }
        ui.checkbox(&mut self.views.tools.click_to_seed, "Click a slice to seed there");
        let mut wanted = ui.button("Track the whole brain").clicked().then_some(Tracking::WholeBrain);
        for &bundle in Bundle::value_variants() {
            if ui.small_button(bundle.title()).clicked() {
                wanted = Some(Tracking::Bundle(bundle));
            }
        }
        wanted.into_iter().for_each(|what| self.track(what));
    }

    /// Tracks in each set that is on show.
    pub(super) fn track(&mut self, what: Tracking) {
        let input = |index: usize| {
            let set = self.document.sets.get(index)?;
            let odfs = set.odfs().filter(|_| self.views.tools.track_odfs || set.tensors().is_none());
            Some((index, set.origin, set.tensors().cloned(), odfs.cloned(), set.tracking.clone()))
        };
        let inputs: Vec<_> =
            [Some(self.document.active), self.document.versus].into_iter().flatten().filter_map(input).collect();
        self.start_job(move |progress| {
            let mut results = Vec::new();
            for (part, (index, origin, tensors, odfs, cache)) in inputs.iter().enumerate() {
                let progress = progress.share(part, inputs.len());
                progress.step("Finding directions", 0.0)?;
                let directions = match (odfs, tensors) {
                    (Some(odfs), _) => cache.directions[1].get_or_init(|| Directions::of_odfs(&odfs.roots())),
                    (None, Some(tensors)) => cache.directions[0].get_or_init(|| Directions::of_tensors(tensors)),
                    (None, None) => continue,
                };
                if matches!(what, Tracking::Bundle(_)) && cache.template_from_subject.get().is_none() {
                    let of_tensors = tensors.as_ref().map(|tensors| (tissue_contrast(tensors), tensors.support.mask()));
                    let Some((image, mask)) = of_tensors.or_else(|| {
                        odfs.as_ref().map(|odfs| odfs.roots()).map(|odfs| (odf_contrast(&odfs), odfs.support.mask()))
                    }) else {
                        continue;
                    };
                    let anatomy =
                        Anatomy::find(&image, Some(&mask), &standard_template(&progress)?, &progress.part(0.0, 0.5))?;
                    cache.template_from_subject.get_or_init(|| anatomy.template_from_subject);
                }
                let (name, seeding, filter) = match what {
                    Tracking::WholeBrain => {
                        ("Whole brain".to_owned(), Seeding::WhiteMatter { at_most: WHOLE_BRAIN_SEEDS }, None)
                    }
                    Tracking::From(centre) => {
                        ("Seeded streamlines".to_owned(), Seeding::Ball { centre, radius_mm: 2.5, count: 400 }, None)
                    }
                    Tracking::Bundle(bundle) => (
                        bundle.title(),
                        Seeding::WhiteMatter { at_most: Seeding::USUAL_LIMIT },
                        cache.template_from_subject.get().map(|warp| bundle.filter(warp)),
                    ),
                };
                let keep = |points: &[glam::Vec3]| filter.as_ref().is_none_or(|belongs| belongs(points));
                let streamlines =
                    Tracker { directions, seeding, random_seed: 0 }.run(keep, &progress.part(0.5, 1.0))?;
                results.push((
                    *index,
                    streamlines.len(),
                    Layer::new(name, Role::Tracts, Data::Tracts(streamlines.into()), *origin),
                ));
            }
            then(|app| {
                for (index, count, layer) in results.into_iter().rev() {
                    app.report(Severity::Note, format!("{}: {count} streamlines", layer.name));
                    app.document.sets.get_mut(index).into_iter().for_each(|set| set.put(layer.clone()));
                }
            })
        });
    }

    fn compare_controls(&mut self, ui: &mut Ui) {
        let document = &mut self.document;
        ui.radio_value(&mut document.versus, None, "Show this one alone");
        for (index, set) in document.sets.iter().enumerate().filter(|(index, _)| *index != document.active) {
            ui.radio_value(&mut document.versus, Some(index), format!("Beside {}", set.name));
        }
        if let Some(versus) = document.versus {
            ui.horizontal(|ui| {
                for (align, label, hint) in [
                    (true, "Align and compare", "Registers the two rigidly first"),
                    (false, "Compare", "For data in one space already"),
                ] {
                    if ui.button(label).on_hover_text(hint).clicked() {
                        self.compare_sets(versus, align);
                    }
                }
            });
        }
    }

    fn compare_sets(&mut self, versus: usize, align: bool) {
        let (sets, active) = (&self.document.sets, self.document.active);
        // The measured set is the reference. It is also the one to move, since a synthetic one lies on the T1w.
        let [reference, other] = if sets[active].origin == Origin::Measured && sets[versus].origin == Origin::Synthetic
        {
            [active, versus]
        } else {
            [versus, active]
        };
        let title = format!("{} against {}", sets[other].name, sets[reference].name);
        let mut layers = sets[reference].layers.clone();
        let other_layers = sets[other].layers.clone();
        let origin = if [reference, other].iter().any(|&set| sets[set].origin == Origin::Synthetic) {
            Origin::Synthetic
        } else {
            Origin::Measured
        };
        self.start_job(move |progress| {
            let view = |layers: &[Layer]| DataSet::new("", origin, layers.to_vec());
            let other_set = view(&other_layers);
            let mut motion = None;
            if let (true, Some(fixed), Some(moving)) = (align, view(&layers).tensors(), other_set.tensors()) {
                let [fixed, moving] = [fixed, moving].map(|tensors| (tissue_contrast(tensors), tensors.support.mask()));
                let other_from_reference =
                    align_rigidly((&fixed.0, &fixed.1), (&moving.0, &moving.1), &progress.part(0.0, 0.5))?.0;
                (layers, motion) = (moved_layers(&layers, other_from_reference), Some(other_from_reference));
            }
            let sets = [view(&layers), other_set];
            let densities = sets.each_ref().map(|set| {
                set.odfs().filter(|_| sets.iter().all(|set| set.odfs().is_some())).map(|odfs| odfs.series())
            });
            let [a, b] = [0, 1].map(|i| Side {
                tensors: sets[i].tensors().map(Arc::as_ref),
                odfs: densities[i].as_deref(),
                fods: None,
            });
            let (comparison, errors) = compare(a, b, None, align && motion.is_none(), &progress.part(0.5, 1.0))?;
            let maps = [
                ("FA error", errors.anisotropy, ColourMap::Signed, [-0.4, 0.4]),
                ("Angle error", errors.angle_degrees, ColourMap::Viridis, [0.0, 90.0]),
                ("Geodesic distance", errors.geodesic, ColourMap::Heat, [0.0, 2.0]),
            ];
            then(move |app| {
                if let Some(set) = app.document.sets.get_mut(reference).filter(|_| motion.is_some()) {
                    (set.layers, set.tracking) = (layers, Arc::<TrackingCache>::default());
                }
                for (name, map, colour_map, window) in maps {
                    let mut layer = Layer::new(name, Role::Map, Data::Map(map.into()), origin);
                    (layer.look.visible, layer.look.colour_map, layer.look.window, layer.natural_window) =
                        (false, colour_map, window, window);
                    app.document.sets.get_mut(active).into_iter().for_each(|set| set.put(layer.clone()));
                }
                app.document.comparison = Some((title, comparison));
            })
        });
    }

    fn distortion_controls(&mut self, ui: &mut Ui) {
        let synthetic = self
            .document
            .sets
            .iter()
            .filter(|set| set.origin == Origin::Synthetic)
            .find_map(|set| set.tensors().cloned());
        let Some((files, synthetic)) = self.document.active().and_then(|set| set.dwi.clone()).zip(synthetic) else {
            ui.label("Open this person's T1w and press Synthesize. The scan can then be corrected against the result.");
            return;
        };
        ui.label("Phase-encoding axis");
        ui.horizontal(|ui| {
            for (axis, name) in [(None, "From sidecar"), (Some(0), "i"), (Some(1), "j"), (Some(2), "k")] {
                ui.radio_value(&mut self.views.tools.phase_axis, axis, name);
            }
        });
        if !ui.button("Correct distortion").clicked() {
            return;
        }
        let (axis, index) = (self.views.tools.phase_axis, self.document.active);
        let model = self.model.as_ref().map_or("builtin".to_owned(), |model| model.name.clone());
        self.start_job(move |progress| {
            let (progress, warnings) = progress.recording();
            let mut dwi = files.read(&progress.part(0.0, 0.1))?;
            dwi.phase_axis = Some(axis.or(dwi.phase_axis).ok_or_else(|| {
                Error::file(&files.image, "its sidecar gives no phase-encoding axis; choose i, j or k")
            })?);
            let correction =
                Arc::new(undistort(&dwi, None, &synthetic, true, &progress.part(0.1, 1.0)).in_file(&files.image)?);
            let provenance = Provenance::new(
                &files.image.file_name().unwrap_or_default().to_string_lossy(),
                METHOD,
                Some(&model),
                &warnings,
            );
            let onto_t1 = |maps| moved_layers(&crate::load::layers_of(maps), correction.t1_from_dwi);
            let (before, after) = (onto_t1(&correction.before), onto_t1(&correction.after));
            let export =
                Export { maps: correction.after.clone(), provenance, correction: Some(correction), unsaved: true };
            let corrected = DataSet {
                export: Some(export),
                dwi: Some(files),
                ..DataSet::new("Corrected", Origin::Measured, after)
            };
            then(move |app| {
                if let Some(set) = app.document.sets.get_mut(index) {
                    (set.layers, set.tracking) = (before, Arc::default());
                    set.layers.sort_by_key(|layer| layer.role);
                    set.layers.iter_mut().for_each(|layer| layer.look.visible = layer.role == Role::ColorFa);
                }
                app.document.add_set(corrected);
            })
        });
    }
}
