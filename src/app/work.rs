//! The study's jobs as the window runs them: each ends in the commands that show its result.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use glam::UVec2;

use super::Shared;
use super::command::{Command, Commands};
use super::dialogs::Dialog;
use super::job::Work;
use super::unsaved::Stake;
use super::viewer::View;
use crate::error::{Error, Result};
use crate::formats::dicom;
use crate::load::is_result_folder;
use crate::model::Model;
use crate::progress::Progress;
use crate::render::{self, PictureView, Renderer};
use crate::study::{Opened, Results, Scan, Study, Workspace};
use crate::synth::{Options, Screening};

/// Opens whatever the paths hold.
pub fn open(paths: Vec<PathBuf>, study: Study) -> Work {
    Box::new(move |progress| {
        if let Some(workspace) = paths.iter().find(|path| Workspace::is_at(path)) {
            return open_workspace(workspace, progress);
        }
        let (models, paths): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| Model::is_model(path));
        let (dicom, others): (Vec<_>, Vec<_>) =
            paths.into_iter().partition(|path| dicom::is_dicom(path) && !is_result_folder(path));
        let (mut commands, mut files) = (Commands::default(), others.clone());
        for path in models {
            commands.extend(open_model(path)(progress)?);
        }
        // Dropping all of a series' files must not open it once for each.
        if let Some(path) = dicom.into_iter().next() {
            let choices = dicom::find_series(&path, false)?;
            // With a diffusion scan in the study, the user may have come for either.
            match dicom::clear_t1(&choices).filter(|_| !choices.iter().any(|series| series.is_diffusion)) {
                _ if choices.len() < 2 => files.insert(0, path),
                Some(t1) => {
                    commands.push(Command::note(format!("Taken as the T1w: {t1}")));
                    files.insert(0, t1.file().to_owned());
                }
                None => {
                    commands.push(Command::Ask(Dialog::Series { others, choices }));
                    return Ok(commands);
                }
            }
        }
        commands.push(Command::Opened(Opened::read(&files, &study, progress)?.into()));
        // A DICOM folder is often named after its patient, and the list of recent files is stored.
        commands.push(Command::Remember(others));
        Ok(commands)
    })
}

fn open_workspace(path: &Path, progress: &Progress) -> Result<Commands> {
    let (study, view) = Workspace::open(path, progress)?;
    let view = serde_json::from_value(view).map_or_else(|_| View::default(), View::within_limits);
    let replace = Command::Replace(study.into(), view).asking_first(Stake::Study);
    Ok(Commands::of([replace, Command::Remember(vec![path.to_owned()])]))
}

pub fn open_sample() -> Work {
    Box::new(|progress| {
        let opened = Opened::of_scan(Scan::sample(progress)?, None, None, progress)?;
        Ok(Commands::of([Command::Opened(opened.into())]))
    })
}

pub fn show_demo(scan: Scan, file: Option<PathBuf>, results: Results, folder: PathBuf) -> Work {
    Box::new(|progress| {
        let opened = Opened::of_scan(scan, file, Some((results, folder)), progress)?;
        Ok(Commands::of([Command::Opened(opened.into())]))
    })
}

pub fn open_model(path: PathBuf) -> Work {
    Box::new(move |_| {
        let model = Model::open(Some(&path))?;
        let note = Command::note(format!("Synthesize now uses the model {}", model.name));
        Ok(Commands::of([Command::UseModel(Some(model.into())), note]))
    })
}

pub(super) fn synthesize(shared: &Shared, screening: Screening) -> Work {
    let (study, model, settings) = (shared.study.clone(), shared.model.clone(), &shared.settings);
    let options = Options { odfs: settings.with_odfs, device: settings.device, screening, ..Options::default() };
    Box::new(move |progress| {
        let model = model.map_or_else(|| Model::builtin().map(Arc::new), Ok)?;
        match study.synthesize(&model, &options, progress) {
            Err(Error::Implausible(reason)) => Ok(Commands::of([Command::Ask(Dialog::Implausible(reason))])),
            changes => changes.map(Commands::of),
        }
    })
}

/// Saves something, and says where.
pub fn save(path: PathBuf, save: impl FnOnce(&Path, &Progress) -> Result<Commands> + Send + 'static) -> Work {
    Box::new(move |progress| {
        progress.step("Saving", 0.0)?;
        let mut commands = save(&path, progress)?;
        commands.push(Command::note(format!("Saved {}", path.display())));
        Ok(commands)
    })
}

/// [`save`], for what changes nothing in the window.
pub fn write(path: PathBuf, write: impl FnOnce(&Path, &Progress) -> Result<()> + Send + 'static) -> Work {
    save(path, |path, progress| write(path, progress).map(|()| Commands::default()))
}

pub fn save_picture(path: PathBuf, mut renderer: Renderer, size: UVec2, views: Vec<PictureView>, scale: f32) -> Work {
    write(path, move |path, _| {
        render::save_picture(&render::draw_picture(&mut renderer, size, &views, scale, true)?, path)
    })
}
