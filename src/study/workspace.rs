//! Saving what is open, with every layer's look, and opening it again.
//!
//! The file is JSON, and names the scans by paths relative to itself where it can. What was made here and is in no
//! file yet goes into a folder beside it.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use glam::{DAffine3, DVec3};
use serde::{Deserialize, Serialize};

use super::{Change, DataSet, Opened, Scan, Study, Tracing, load_all};
use crate::error::{Error, InFile, Result, fail, plain_text};
use crate::formats::{Convention, MapWriter, read_text, write_atomically, write_streamlines};
use crate::progress::Progress;
use crate::render::{Data, Layer, Look, Role};
use crate::track::Bundle;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub struct Workspace {
    #[serde(rename = "dtisynth_workspace")]
    version: u32,
    t1: Option<SavedScan>,
    common: Vec<SavedLayer>,
    sets: Vec<SavedSet>,
    active: usize,
    versus: Option<usize>,
    cursor: DVec3,
    scanner_axes: bool,
    /// The front's own: its cameras and the like.
    view: serde_json::Value,
}

#[derive(Serialize, Deserialize)]
struct SavedScan {
    /// `None` for the built-in sample.
    file: Option<PathBuf>,
    lesion: Option<PathBuf>,
    lesion_is_unused: bool,
}

#[derive(Serialize, Deserialize)]
struct SavedSet {
    name: String,
    files: Vec<PathBuf>,
    motion: Option<DAffine3>,
    layers: Vec<SavedLayer>,
}

#[derive(Serialize, Deserialize)]
struct SavedLayer {
    name: String,
    role: Role,
    look: Look,
    /// For a layer that does not come with the T1w or its set.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    file: Option<PathBuf>,
    /// A bundle is traced again, which gives the same streamlines and its row of the table.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    bundle: Option<SavedBundle>,
}

#[derive(Serialize, Deserialize)]
struct SavedBundle {
    name: String,
    source: Option<String>,
    algorithm: Option<String>,
}

impl Workspace {
    pub const EXTENSION: &str = "dtiview";

    pub fn is_at(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(Self::EXTENSION))
    }

    /// Gives the changes that mark what it has saved.
    pub fn save(study: &Study, view: &impl Serialize, path: &Path, progress: &Progress) -> Result<Vec<Change>> {
        let path = std::path::absolute(path).in_file(path)?;
        let mut companion = Companion::beside(&path);
        let (mut changes, mut sets) = (Vec::new(), Vec::new());
        for (index, set) in study.sets.iter().enumerate() {
            let mut files = set.files.clone();
            if set.unsaved {
                let folder = companion.free_path("results", "");
                study.save_set(index, &folder, Convention::default(), &progress.share(index, study.sets.len()))?;
                changes.push(Change::Saved(index, folder.clone()));
                files = vec![folder];
            }
            sets.push(SavedSet {
                name: set.name.clone(),
                files: files.iter().map(|file| companion.relative(file)).collect(),
                motion: set.motion,
                layers: set.layers.iter().map(|layer| companion.layer_of(set, layer)).collect::<Result<_>>()?,
            });
        }
        let mut lesion = study.lesion().map(|lesion| lesion.path.clone());
        if study.mask_history.unsaved {
            changes.extend(study.save_mask(lesion.insert(companion.free_path("lesion", ".nii.gz")))?);
        }
        let relative = |file: &PathBuf| companion.relative(file);
        let common = |layer: &Layer| {
            let file = study.loose_files.iter().find(|(id, _)| *id == layer.id).map(|(_, file)| relative(file));
            SavedLayer { file, ..SavedLayer::of(layer) }
        };
        let workspace = Self {
            version: VERSION,
            t1: study.t1.as_ref().map(|_| SavedScan {
                file: study.t1_file.as_ref().map(relative),
                lesion: lesion.as_ref().map(relative),
                lesion_is_unused: study.mask_history.unused,
            }),
            common: study.common.iter().map(common).collect(),
            sets,
            active: study.active,
            versus: study.versus,
            cursor: study.cursor,
            scanner_axes: study.scanner_axes,
            view: serde_json::to_value(view).map_err(Error::failed)?,
        };
        write_atomically(&path, |output| Ok(serde_json::to_writer_pretty(output, &workspace)?))?;
        Ok(changes)
    }

    /// Gives the study, and the view that was saved with it.
    pub fn open(path: &Path, progress: &Progress) -> Result<(Study, serde_json::Value)> {
        let damaged = |cause| Error::file(path, format!("this is not a whole dtisynth workspace ({cause})"));
        let json: serde_json::Value = serde_json::from_str(&read_text(path)?).map_err(damaged)?;
        if json["dtisynth_workspace"].as_u64().is_some_and(|version| version > VERSION.into()) {
            return Err(Error::file(path, "this workspace was saved by a newer dtisynth"));
        }
        let workspace: Self = serde_json::from_value(json).map_err(damaged)?;
        let study = workspace.study(path.parent().unwrap_or(Path::new("")), progress).in_file(path)?;
        Ok((study, workspace.view))
    }

    fn study(&self, base: &Path, progress: &Progress) -> Result<Study> {
        let (mut study, parts) = (Study::default(), self.sets.len() + 1);
        if let Some(saved) = &self.t1 {
            let file = saved.file.as_ref().map(|file| base.join(file));
            let mut scan =
                file.as_ref().map_or_else(|| Scan::sample(progress), |file| Scan::open(file, None, progress))?;
            if let Some(lesion) = &saved.lesion {
                scan.open_lesion(&base.join(lesion), progress)?;
            }
            study.take_in(Opened::of_scan(scan, file, None, &progress.share(0, parts))?);
        }
        let t1_layer = study.common.pop();
        for saved in &self.common {
            let layer = match &saved.file {
                Some(file) => Some(saved.read(&base.join(file), progress)?),
                None => t1_layer.clone().map(|layer| layer.with_look(saved.look.within_limits())),
            };
            study
                .loose_files
                .extend(layer.as_ref().zip(saved.file.as_ref()).map(|(layer, file)| (layer.id, base.join(file))));
            study.common.extend(layer);
        }
        for (index, saved) in self.sets.iter().enumerate() {
            let progress = progress.share(index + 1, parts);
            let files: Vec<PathBuf> = saved.files.iter().map(|file| base.join(file)).collect();
            let mut opened = Opened::read(&files, &study, &progress.part(0.0, 0.7))?;
            let Some(set) = opened.sets.pop() else {
                fail!("the files of {} hold no diffusion data now", plain_text(&saved.name))
            };
            study.pose = study.pose.or(opened.pose);
            study.sets.push(saved.restore(set, base, &progress.part(0.7, 1.0))?);
        }
        let exists = |index: &usize| *index < study.sets.len();
        study.active = Some(self.active).filter(exists).unwrap_or(0);
        study.versus = self.versus.filter(|index| exists(index) && *index != study.active);
        study.mask_history.unused = self.t1.as_ref().is_some_and(|saved| saved.lesion_is_unused);
        Ok(Study { cursor: self.cursor, scanner_axes: self.scanner_axes, ..study })
    }
}

impl SavedSet {
    fn restore(&self, mut set: DataSet, base: &Path, progress: &Progress) -> Result<DataSet> {
        if let Some(motion) = self.motion {
            if !(motion.matrix3 * motion.matrix3.transpose()).abs_diff_eq(glam::DMat3::IDENTITY, 1e-3) {
                fail!("the motion of {} is not rigid", plain_text(&self.name));
            }
            set = set.moved(motion, progress)?;
        }
        let (mut layers, mut traced) = (Vec::new(), Vec::new());
        for (index, saved) in self.layers.iter().enumerate() {
            let layer = match (&saved.file, &saved.bundle) {
                (Some(file), _) => saved.read(&base.join(file), progress)?,
                (None, Some(bundle)) => {
                    let Some(named) = Bundle::named(&bundle.name) else { continue };
                    let tracing = Tracing { source: parsed(&bundle.source), algorithm: parsed(&bundle.algorithm) };
                    let (row, layer) = set.trace(named, tracing, &progress.share(index, self.layers.len()))?;
                    traced.push(row);
                    layer
                }
                (None, None) => match set.layer(saved.role) {
                    Some(layer) => layer.clone().with_name(&plain_text(&saved.name)),
                    None => continue,
                },
            };
            layers.push(layer.with_look(saved.look.within_limits()));
        }
        // A new synthesis takes the place of the one that was saved, as it would have before.
        Ok(DataSet { name: plain_text(&self.name), layers, traced, is_made_here: true, ..set })
    }
}

impl SavedLayer {
    fn of(layer: &Layer) -> Self {
        Self { name: layer.name.clone(), role: layer.role, look: layer.look, file: None, bundle: None }
    }

    fn read(&self, file: &Path, progress: &Progress) -> Result<Layer> {
        let layers =
            load_all(&[file.to_owned()], None, None, true, progress)?.into_iter().flat_map(|loaded| loaded.layers);
        // A scalar file's role was a guess from its name, which the saved one overrules.
        let fits = |layer: &Layer| layer.role == self.role || (layer.role.is_scalar() && self.role.is_scalar());
        let Some(layer) = layers.into_iter().find(fits) else {
            return Err(Error::file(file, "it holds other data now"));
        };
        Ok(Layer::new(plain_text(&self.name), self.role, layer.data, layer.origin).with_look(self.look.within_limits()))
    }
}

fn parsed<T: ValueEnum>(name: &Option<String>) -> Option<T> {
    T::from_str(name.as_ref()?, true).ok()
}

fn name_of(value: Option<impl ValueEnum>) -> Option<String> {
    Some(value?.to_possible_value()?.get_name().to_owned())
}

/// The folder beside a workspace.
struct Companion {
    base: PathBuf,
    folder: PathBuf,
    layers_written: usize,
}

impl Companion {
    fn beside(workspace: &Path) -> Self {
        let base = workspace.parent().unwrap_or(Path::new("")).to_owned();
        Self { base, folder: workspace.with_added_extension("files"), layers_written: 0 }
    }

    /// An earlier save may still be open from here, so results and masks never take its place.
    fn free_path(&self, stem: &str, ending: &str) -> PathBuf {
        let mut paths = (1..).map(|number| self.folder.join(format!("{stem}-{number}{ending}")));
        paths.find(|path| !path.exists()).unwrap_or_default()
    }

    fn relative(&self, file: &Path) -> PathBuf {
        let file = std::path::absolute(file).unwrap_or_else(|_| file.to_owned());
        file.strip_prefix(&self.base).unwrap_or(&file).to_owned()
    }

    /// Writes a layer that the set's own files would not give.
    fn layer_of(&mut self, set: &DataSet, layer: &Layer) -> Result<SavedLayer> {
        let mut saved = SavedLayer::of(layer);
        if let Some(traced) = set.traced.iter().find(|traced| traced.row.bundle.title() == layer.name) {
            let (source, algorithm) = (name_of(traced.tracing.source), name_of(traced.tracing.algorithm));
            saved.bundle = Some(SavedBundle { name: traced.row.bundle.name().to_owned(), source, algorithm });
        } else if matches!(layer.role, Role::Tracts | Role::Map) {
            self.layers_written += 1;
            let ending = if layer.role == Role::Tracts { "tck" } else { "nii.gz" };
            let path = self.folder.join(format!("layer-{}.{ending}", self.layers_written));
            write_layer(layer, &path)?;
            saved.file = Some(self.relative(&path));
        }
        Ok(saved)
    }
}

fn write_layer(layer: &Layer, path: &Path) -> Result<()> {
    if let Data::Tracts(streamlines) = &layer.data {
        return write_streamlines(path, streamlines, layer.origin, None);
    }
    let (mut writer, name) = MapWriter::single_file(path, Convention::default(), layer.origin)?;
    match &layer.data {
        Data::Map(map) => writer.scalar(&name, &layer.name, map)?,
        Data::Image(image) => writer.frames(&name, &layer.name, image.grid, std::slice::from_ref(&image.data))?,
        _ => fail!("{} is not a map", layer.name),
    }
    writer.commit()
}
