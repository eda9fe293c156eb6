//! Opening, synthesizing and saving.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use glam::UVec2;

use super::dialogs::Dialog;
use super::document::{DataSet, Document, Export};
use super::job::{Finish, Message, Severity};
use super::picker::Purpose;
use super::{App, Tab};
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result};
use crate::formats::{Destination, MapWriter, Provenance, dicom, write_streamlines};
use crate::load::{Loaded, expand_result_folder, load, load_image};
use crate::model::{Model, sample_head};
use crate::progress::Warnings;
use crate::render::{Data, PictureView, Role, draw_picture, save_picture};
use crate::synth::{Lesion, Options, Screening, Synthesis, synthesize};
use crate::undistort::Correction;

/// Boxes what to do when a job ends.
pub fn then(finish: impl FnOnce(&mut App) + Send + 'static) -> Result<Finish> {
    Ok(Box::new(finish))
}

impl App {
    pub(super) fn picked(&mut self, purpose: Purpose, mut paths: Vec<PathBuf>) {
        match (purpose, paths.last().cloned()) {
            (_, None) => {}
            (Purpose::Open | Purpose::OpenFolder, _) => self.open(paths, None),
            (Purpose::Model, Some(path)) => self.start_job(move |_| {
                let model = Model::open(Some(&path))?;
                then(|app| app.model = Some(model.into()))
            }),
            (Purpose::Lesion, Some(path)) => self.start_job(move |progress| {
                let lesion = Lesion::open(&path, progress)?;
                then(|app| {
                    app.document.lesion = Some(lesion);
                    app.report(Severity::Note, "Press Synthesize to use this lesion mask");
                })
            }),
            (Purpose::ResultsFolder, Some(path)) => self.save_results(path, false),
            (Purpose::Picture, Some(path)) => self.unless_replacing(with_ending(path, &["png"]), Self::save_picture),
            (Purpose::Streamlines(layer), Some(path)) => self
                .unless_replacing(with_ending(path, &["tck", "trk"]), move |app, path| {
                    app.save_streamlines(layer, path)
                }),
            (Purpose::SaveModel, Some(path)) => self.unless_replacing(path, Self::save_tuned_model),
            (Purpose::PairT1, _) => self.pick_diffusion_for(paths.remove(0)),
            (Purpose::PairDiffusion | Purpose::Unpaired | Purpose::Dataset, _) => self.add_training_files(paths),
        }
    }

    /// `series` is the user's choice within a DICOM folder.
    pub(super) fn open(&mut self, paths: Vec<PathBuf>, series: Option<u32>) {
        self.tab = Tab::View;
        self.start_job(move |progress| {
            let files: Vec<PathBuf> = paths.iter().flat_map(|path| expand_result_folder(path)).collect();
            let (mut loaded, mut opened_dicom) = (Vec::new(), false);
            for (index, file) in files.iter().enumerate() {
                if Model::is_model(file) {
                    let file = file.clone();
                    return then(move |app| app.picked(Purpose::Model, vec![file]));
                }
                if dicom::is_dicom(file) {
                    // Dropping all of a series' files must not open it once for each.
                    if std::mem::replace(&mut opened_dicom, true) {
                        continue;
                    }
                    let choices = if series.is_none() { dicom::find_series(file, false)? } else { Vec::new() };
                    if choices.len() > 1 {
                        return then(move |app| app.dialog = Some(Dialog::Series { paths, choices }));
                    }
                }
                loaded.push(load(file, series, None, &progress.share(index, files.len()))?);
            }
            then(move |app| {
                // A DICOM folder is often named after its patient, and the list of recent files is stored.
                paths.iter().filter(|_| !opened_dicom).for_each(|path| app.settings.remember(path));
                app.take_in(loaded);
            })
        });
    }

    pub(super) fn open_sample(&mut self) {
        self.tab = Tab::View;
        self.start_job(|progress| {
            let loaded = load_image(sample_head(progress)?, None, progress)?;
            then(|app| app.take_in(vec![loaded]))
        });
    }

    /// A second T1w is another person, and starts afresh; anything else joins what is open.
    fn take_in(&mut self, loaded: Vec<Loaded>) {
        let is_t1 = |loaded: &Loaded| loaded.layers.iter().all(|layer| layer.role == Role::T1);
        let replaces = self.document.t1.is_some() && loaded.iter().any(is_t1);
        self.after_confirming(replaces && self.document.has_unsaved(), move |app| {
            if replaces {
                app.replace_document();
            }
            let was_empty = app.document.is_empty();
            let mut sets: Vec<DataSet> = Vec::new();
            for loaded in loaded {
                let grid = loaded.layers[0].data.grid().copied();
                let on_same_grid =
                    |set: &&mut DataSet| set.layers[0].data.grid().zip(grid).is_some_and(|(a, b)| a.matches(&b));
                let has_room = |set: &&mut DataSet| {
                    set.origin == loaded.origin && set.layers.iter().all(|layer| layer.role != loaded.layers[0].role)
                };
                match (&loaded.layers[0].data, sets.iter_mut().filter(on_same_grid).find(has_room)) {
                    (Data::Image(image), _) if is_t1(&loaded) && app.document.t1.is_none() => {
                        app.document.set_t1(&loaded.name, image.clone())
                    }
                    (_, Some(set)) if loaded.fitted.is_none() => set.layers.extend(loaded.layers),
                    (Data::Image(_) | Data::Tracts(_), _) => app.document.common.extend(loaded.layers),
                    _ => sets.push(set_of(loaded)),
                }
            }
            sets.into_iter().for_each(|set| app.document.add_set(set));
            if was_empty {
                app.document.centre_cursor();
            }
        });
    }

    pub(super) fn replace_document(&mut self) {
        self.document = Document::default();
        self.messages.clear();
        self.views.reset();
    }

    pub(super) fn ask_to_synthesize(&mut self) {
        let unsaved = self.document.sets.iter().any(|set| set.origin == Origin::Synthetic && set.is_unsaved());
        self.after_confirming(unsaved, |app| app.synthesize(Screening::Refuse));
    }

    pub(super) fn synthesize(&mut self, screening: Screening) {
        let Some((name, t1)) = self.document.t1.clone() else { return };
        // The warnings of a result that is about to be replaced would contradict the new ones.
        let earlier =
            self.document.sets.iter().filter(|set| set.origin == Origin::Synthetic).flat_map(|set| &set.export);
        let outdated: Vec<_> = earlier
            .flat_map(|export| &export.provenance.warnings)
            .map(|text| Message::new(Severity::Warning, text))
            .collect();
        self.messages.retain(|message| !outdated.contains(message));
        let (model, settings, lesion) = (self.model.clone(), self.settings.clone(), self.document.lesion.clone());
        self.start_job(move |progress| {
            let (progress, warnings) = progress.recording();
            let model = model.map_or_else(|| Model::builtin().map(Arc::new), Ok)?;
            let odfs = settings.with_odfs && model.predictors.contains_key(&crate::diffusion::Target::Odf);
            let options = Options { odfs, lesion, device: settings.device, screening, ..Options::default() };
            match synthesize(&t1, &model, &options, &progress) {
                Err(Error::Implausible(reason)) => then(move |app| app.dialog = Some(Dialog::Implausible(reason))),
                result => {
                    let (synthesis, provenance) = (
                        result.in_file(name.as_ref())?,
                        Provenance::new(&name, options.method(), Some(&model.name), &warnings),
                    );
                    then(|app| app.show_synthesis(synthesis, provenance, true))
                }
            }
        });
    }

    pub(super) fn show_synthesis(&mut self, synthesis: Synthesis, provenance: Provenance, unsaved: bool) {
        let set = DataSet::made("Synthetic", Export { maps: synthesis.maps, provenance, correction: None, unsaved });
        set.tracking.template_from_subject.get_or_init(|| synthesis.anatomy.template_from_subject);
        self.document.add_set(set);
    }

    fn unless_replacing(&mut self, path: PathBuf, save: impl FnOnce(&mut Self, PathBuf) + Send + 'static) {
        if !path.exists() {
            return save(self, path);
        }
        let question = format!("{} exists already.", path.display());
        self.dialog = Some(Dialog::Confirm { question, answer: "Replace", action: Box::new(|app| save(app, path)) });
    }

    fn save_results(&mut self, folder: PathBuf, replace: bool) {
        let (index, convention) = (self.document.active, self.settings.convention);
        let Some((export, dwi)) = self.document.active().and_then(|set| Some((set.export.clone()?, set.dwi.clone())))
        else {
            return;
        };
        let mut names = MapWriter::file_names(&export.maps.targets(), export.maps.origin);
        names.extend(export.correction.iter().flat_map(|_| Correction::extra_file_names()));
        if !replace && names.iter().any(|name| folder.join(name).exists()) {
            let question = format!("{} holds results already.", folder.display());
            self.dialog = Some(Dialog::Confirm {
                question,
                answer: "Replace",
                action: Box::new(|app| app.save_results(folder, true)),
            });
            return;
        }
        self.start_job(move |progress| {
            let inputs: Vec<&Path> = dwi.iter().flat_map(|files| files.paths()).collect();
            let destination = Destination::new(&folder, &names, &inputs, replace)?;
            let mut writer = MapWriter::new(&destination, convention, export.maps.origin, export.provenance)?;
            writer.diffusion_maps(&export.maps, progress)?;
            export.correction.iter().try_for_each(|correction| correction.write_extras(&mut writer))?;
            writer.commit()?;
            then(move |app| {
                app.document
                    .sets
                    .get_mut(index)
                    .into_iter()
                    .flat_map(|set| &mut set.export)
                    .for_each(|export| export.unsaved = false);
                app.report(Severity::Note, format!("Saved the results in {}", folder.display()));
            })
        });
    }

    fn save_picture(&mut self, path: PathBuf) {
        let size = UVec2::from(self.settings.picture_size);
        let (views, scale) = self.views.picture_layout(&self.document, &self.settings, size);
        let mut renderer = self.graphics.renderer.multisampled();
        self.start_job(move |progress| {
            progress.step("Drawing the picture", 0.0)?;
            let views: Vec<_> = views
                .iter()
                .map(|(scene, kind, camera, corner)| PictureView {
                    scene,
                    kind: *kind,
                    camera: *camera,
                    corner: *corner,
                })
                .collect();
            save_picture(&draw_picture(&mut renderer, size, &views, scale, true)?, &path)?;
            then(move |app| app.report(Severity::Note, format!("Saved {}", path.display())))
        });
    }

    fn save_streamlines(&mut self, layer: u64, path: PathBuf) {
        let scene = self.document.scene(self.document.active);
        let Some(layer) = scene.layers.into_iter().find(|other| other.id == layer) else { return };
        self.start_job(move |_| {
            if let Data::Tracts(streamlines) = &layer.data {
                write_streamlines(&path, streamlines, layer.origin, None)?;
            }
            then(move |app| app.report(Severity::Note, format!("Saved {}", path.display())))
        });
    }
}

fn set_of(loaded: Loaded) -> DataSet {
    let kind = if loaded.origin == Origin::Synthetic { "Synthetic" } else { "Measured" };
    let mut set = DataSet::new(&format!("{kind}: {}", loaded.name), loaded.origin, loaded.layers);
    if let Some((files, maps)) = loaded.fitted {
        // A fit takes seconds to repeat from its scan, so closing it loses nothing.
        let provenance = Provenance::new(&loaded.name, crate::fit::METHOD, None, &Warnings::default());
        (set.export, set.dwi) = (Some(Export { maps, provenance, correction: None, unsaved: false }), Some(files));
    }
    set
}

/// Adds the first of `endings` unless the name has one of them.
fn with_ending(path: PathBuf, endings: &[&str]) -> PathBuf {
    let has_one = path.extension().is_some_and(|own| endings.iter().any(|ending| own.eq_ignore_ascii_case(ending)));
    if has_one { path } else { path.with_added_extension(endings[0]) }
}
