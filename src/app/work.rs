//! The study's jobs as the window runs them: each ends in the commands that show its result.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use glam::UVec2;

use super::Shared;
use super::command::{Command, Commands};
use super::dialogs::Dialog;
use super::job::{Preview, Work};
use super::unsaved::Stake;
use super::viewer::View;
use crate::error::{Error, Result};
use crate::formats::AxisCodes;
use crate::formats::ResultFiles;
use crate::formats::dicom::{self, Series};
use crate::model::Model;
use crate::network::DeviceChoice;
use crate::progress::Progress;
use crate::render::{self, PictureView, Renderer, Role};
use crate::study::{Change, Opened, Results, Scan, Study, Workspace, is_unoriented_t1};
use crate::synth::{Options, Screening};

/// Opens whatever the paths hold.
pub fn open(paths: Vec<PathBuf>, study: Study) -> Work {
    Box::new(move |progress| {
        if let Some(workspace) = paths.iter().find(|path| Workspace::is_at(path)) {
            return open_workspace(workspace, progress);
        }
        let (models, paths): (Vec<_>, Vec<_>) = paths.into_iter().partition(|path| Model::is_model(path));
        let (dicom, others): (Vec<_>, Vec<_>) =
            paths.into_iter().partition(|path| dicom::is_dicom(path) && !ResultFiles::is_folder(path));
        let mut commands = Commands::default();
        for path in models {
            commands.extend(open_model(path)(progress)?);
        }
        let mut files = match series_in(dicom, progress)? {
            Chosen::Files(files) => files,
            Chosen::Among { choices, rest } => {
                commands.push(Command::Ask(Dialog::Series { others: [rest, others].concat(), choices }));
                return Ok(commands);
            }
        };
        if let Some(index) = others.iter().position(|path| is_unoriented_t1(path)) {
            files.extend(others.iter().filter(|path| **path != others[index]).cloned());
            let t1 = others[index].clone();
            commands.push(Command::Ask(Dialog::Orientation { t1, codes: String::new(), others: files }));
            return Ok(commands);
        }
        files.extend(others.clone());
        commands.push(Command::Opened(Opened::read(&files, &study, progress)?.into()));
        // A DICOM folder is often named after its patient, and the list of recent files is stored.
        commands.push(Command::Remember(others));
        Ok(commands)
    })
}

/// What some DICOM paths stand for.
enum Chosen {
    /// A path for each series.
    Files(Vec<PathBuf>),
    /// The user must choose a series, which is then opened with the rest.
    Among { choices: Vec<Series>, rest: Vec<PathBuf> },
}

fn series_in(mut paths: Vec<PathBuf>, progress: &Progress) -> Result<Chosen> {
    /// A T1w and a diffusion scan. More are a whole study's files.
    const MOST_SERIES: usize = 2;
    let mut files = Vec::new();
    let mut taken = Vec::new();
    while !paths.is_empty() {
        let path = paths.remove(0);
        let mut choices = dicom::find_series(&path, false)?;
        // Dropping all of a series' files must not open it once for each.
        paths.retain(|other| !choices.iter().any(|series| series.holds(other)));
        // With a diffusion scan in the study, the user may have come for either.
        match dicom::clear_t1(&choices).filter(|_| !choices.iter().any(|series| series.is_diffusion)) {
            _ if choices.len() < 2 => {
                files.push(path);
                taken.append(&mut choices);
            }
            Some(t1) => {
                progress.note(format!("Taken as the T1w: {t1}"));
                files.push(t1.file().to_owned());
                taken.push(t1.clone());
            }
            None => return Ok(Chosen::Among { choices, rest: [files, paths].concat() }),
        }
    }
    Ok(if taken.len() > MOST_SERIES {
        Chosen::Among { choices: taken, rest: Vec::new() }
    } else {
        Chosen::Files(files)
    })
}

/// [`open`], once the user has stated the axes of a T1w.
pub fn open_oriented(t1: PathBuf, axes: AxisCodes, others: Vec<PathBuf>, study: Study) -> Work {
    Box::new(move |progress| {
        let opened = Opened::read_oriented(&t1, axes, &others, &study, progress)?;
        Ok(Commands::of([Command::Opened(opened.into())]))
    })
}

/// Asks which, if the path holds several.
pub fn add_series(path: PathBuf, study: Study) -> Work {
    Box::new(move |progress| {
        let choices = if dicom::is_dicom(&path) { dicom::find_series(&path, false)? } else { Vec::new() };
        if choices.len() > 1 {
            return Ok(Commands::of([Command::Ask(Dialog::AddSeries(choices))]));
        }
        study.add_series(&path, progress).map(Commands::of)
    })
}

fn open_workspace(path: &Path, progress: &Progress) -> Result<Commands> {
    let (study, view) = Workspace::open(path, progress)?;
    let view = serde_json::from_value(view).map_or_else(|_| View::default(), View::within_limits);
    let replace = Command::Replace(study.into(), view).asking_first(Stake::Study);
    Ok(Commands::of([replace, Command::Remember(vec![path.to_owned()])]))
}

/// Opens the bundled head, and sets it against the study that is open.
pub fn open_sample(study: Study) -> Work {
    Box::new(move |progress| {
        let opened = Opened::of_scan(Scan::sample(progress)?, None, None, &progress.part(0.0, 0.7))?;
        let opened = opened.matched_with(&study, &progress.part(0.7, 1.0))?;
        Ok(Commands::of([Command::Opened(opened.into())]))
    })
}

/// Makes the sample's maps, which the tour's steps are written for.
pub fn start_tour(device: DeviceChoice) -> Work {
    Box::new(move |progress| {
        let scan = Scan::sample(progress)?;
        let options = Options { odfs: true, device, voxel_size_mm: Some(1.5), ..Options::default() };
        let results = scan.synthesize(&Model::builtin()?, &options, &progress.part(0.0, 0.8))?;
        let mut study = Study::of_results(scan, results, &progress.part(0.8, 1.0))?;
        // The tour makes them again, so closing them loses nothing.
        study.sets[0].unsaved = false;
        Ok(Commands::of([Command::Replace(study.into(), View::default()), Command::TourStep(Some(0))]))
    })
}

/// Shows the FODs around the plainest crossing.
pub fn find_crossing(study: Study, view: View) -> Work {
    Box::new(move |_| {
        let Some(point) = study.crossing() else {
            return Ok(Commands::of([Command::note("No plain crossing was found in these FODs")]));
        };
        let mut commands = Commands::of([Change::Cursor(point), Change::ShowOnly(Role::Fods)]);
        commands.push(Command::View(view.close_to(&study.scene(study.active), point)));
        Ok(commands)
    })
}

/// Opens a scan with the results that were made of it and saved in `folder`.
pub fn show_demo(scan: Scan, file: Option<PathBuf>, results: Results, folder: PathBuf) -> Work {
    Box::new(|progress| {
        let opened = Opened::of_scan(scan, file, Some((results, folder)), progress)?;
        Ok(Commands::of([Command::Opened(opened.into())]))
    })
}

/// Reads a model file, for later syntheses to use.
pub fn open_model(path: PathBuf) -> Work {
    Box::new(move |_| {
        let model = Model::open(Some(&path))?;
        let note = Command::note(format!("Synthesize now uses the model {}", model.name));
        Ok(Commands::of([Command::UseModel(Some(model.into())), note]))
    })
}

pub(super) fn synthesize(shared: &Shared, screening: Screening, preview: Preview) -> Work {
    let study = shared.study.clone();
    let model = shared.model.clone();
    let settings = &shared.settings;
    let options = Options { odfs: settings.with_odfs, device: settings.device, screening, ..Options::default() };
    Box::new(move |progress| {
        let model = model.map_or_else(|| Model::builtin().map(Arc::new), Ok)?;
        if let Some(layer) = study.preview(&model) {
            preview.get_or_init(|| layer);
        }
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

/// Draws the views again at `size` pixels, with annotations, and writes them as a PNG.
pub fn save_picture(path: PathBuf, mut renderer: Renderer, size: UVec2, views: Vec<PictureView>, scale: f32) -> Work {
    write(path, move |path, _| {
        render::save_picture(&render::draw_picture(&mut renderer, size, &views, scale, true)?, path)
    })
}
