//! Saving what is open, with every layer's look, and opening it again.
//!
//! The file is JSON, and names the scans by paths relative to itself where it can. What is in no file yet, or
//! in none that can be relied on, goes into a folder beside it.

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use glam::{DAffine3, DVec3};
use serde::{Deserialize, Serialize};

use super::companion::{Companion, companion_of, resolve};
use super::person::{Correspondence, Reference};
use super::{Change, DataSet, Opened, Scan, ShownSeries, Study, Tracing, load_all};
use crate::error::{Error, InFile, Result, fail, plain_text};
use crate::formats::ResultFiles;
use crate::formats::dicom::is_dicom;
use crate::formats::{Convention, read_text, write_atomically};
use crate::progress::Progress;
use crate::render::{Layer, Look, Role};
use crate::track::Bundle;

const VERSION: u32 = 1;
const STRANGER: &str = "these maps are not of the same person as the T1w, so they are shown without it";

/// What a workspace file holds.
#[derive(Serialize, Deserialize)]
pub struct Workspace {
    #[serde(rename = "dtisynth_workspace")]
    version: u32,
    t1: Option<SavedScan>,
    common: Vec<SavedLayer>,
    /// Each is a copy, which lies on the T1w.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    series: Vec<SavedLayer>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shown_series: Option<ShownSeries>,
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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    flair: Option<PathBuf>,
    /// The axis codes that the user has stated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    orientation: Option<String>,
    /// For a `file` that is our own copy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    original: Option<Original>,
}

/// What a copy of a scan's voxels cannot tell.
#[derive(Serialize, Deserialize)]
struct Original {
    name: String,
    warnings: Vec<String>,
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
    /// Of a workspace file, without the dot.
    pub const EXTENSION: &str = "dtiview";

    /// Whether a path names a workspace, by its extension alone.
    pub fn is_at(path: &Path) -> bool {
        path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(Self::EXTENSION))
    }

    /// Gives the changes that mark what it has saved.
    pub fn save(study: &Study, view: &impl Serialize, path: &Path, progress: &Progress) -> Result<Vec<Change>> {
        Self::write(study, view, path, Companion::beside(path)?, progress)
    }

    /// The same for a workspace that the user has not asked for. It holds copies in place of DICOM paths, and leaves
    /// out a set that it can neither name nor write, which its own files still hold.
    pub fn rescue(study: &Study, view: &impl Serialize, path: &Path, progress: &Progress) -> Result<Vec<Change>> {
        let mut companion = Companion::beside(path)?;
        companion.is_rescue = true;
        let can_be_named = |file: &PathBuf| {
            (ResultFiles::is_folder(file) || (file.is_file() && !is_dicom(file))) && companion.stored(file).is_ok()
        };
        let mut kept = study.clone();
        kept.sets.retain(|set| set.results.is_some() || set.files.iter().all(can_be_named));
        Self::write(&kept, view, path, companion, progress)
    }

    fn write(
        study: &Study,
        view: &impl Serialize,
        path: &Path,
        mut companion: Companion,
        progress: &Progress,
    ) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        let t1 = study.t1.as_ref().map(|scan| SavedScan::write(scan, study, &companion, &mut changes)).transpose()?;
        let mut sets = Vec::new();
        for index in 0..study.sets.len() {
            let progress = progress.share(index, study.sets.len());
            sets.push(SavedSet::write(study, index, &mut companion, &mut changes, &progress)?);
        }
        let series = study.series.iter().map(|layer| SavedLayer::copied(layer, &mut companion));
        let series = series.collect::<Result<_>>()?;
        let common = study.common.iter().map(|layer| SavedLayer::of_common(layer, study, &mut companion));
        let workspace = Self {
            version: VERSION,
            t1,
            common: common.collect::<Result<_>>()?,
            series,
            shown_series: study.shown_series,
            sets,
            active: study.active,
            versus: study.versus,
            cursor: study.cursor,
            scanner_axes: study.scanner_axes,
            view: serde_json::to_value(view).map_err(Error::failed)?,
        };
        write_atomically(path, |output| Ok(serde_json::to_writer_pretty(output, &workspace)?))?;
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
        let mut study = Study::default();
        let parts = self.sets.len() + 1;
        if let Some(saved) = &self.t1 {
            study.take_in(saved.read(base, &progress.share(0, parts))?);
        }
        let scan = study.t1.clone();
        let reference = scan.as_ref().map(|scan| Reference::new(scan, study.t1_axes.is_some()));
        let t1_layer = study.common.pop();
        for saved in &self.common {
            let layer = match saved.file.as_ref().map(|file| resolve(base, file)) {
                Some(file) => {
                    let layer = saved.read(&file, progress)?;
                    study.loose_files.push((layer.id, file));
                    Some(layer)
                }
                None => t1_layer.clone().map(|layer| layer.with_look(saved.look.within_limits())),
            };
            study.common.extend(layer);
        }
        for saved in &self.series {
            if let Some(file) = &saved.file {
                study.series.push(saved.read(&resolve(base, file), progress)?);
            }
        }
        study.shown_series = self.shown_series.filter(|shown| shown.index < study.series.len());
        for (index, saved) in self.sets.iter().enumerate() {
            let progress = progress.share(index + 1, parts);
            let files: Vec<PathBuf> = saved.files.iter().map(|file| resolve(base, file)).collect();
            let mut opened = Opened::default().with_files(&files, &study, &progress.part(0.0, 0.5))?;
            let Some(mut set) = opened.sets.pop() else {
                fail!("the files of {} hold no diffusion data now", plain_text(&saved.name))
            };
            // Its files may have been replaced since, or it was saved when nothing checked.
            if let Some(reference) = &reference
                && reference.correspondence(&set, &progress.part(0.5, 0.7))? == Correspondence::AnotherPerson
            {
                set.is_another_persons = true;
                set.provenance.warnings.push(STRANGER.into());
            }
            study.identities.extend(opened.identities);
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

impl SavedScan {
    fn write(scan: &Scan, study: &Study, companion: &Companion, changes: &mut Vec<Change>) -> Result<Self> {
        let mut file = study.t1_file.clone();
        if let Some(file) = file.as_mut().filter(|file| !companion.may_name(file)) {
            *file = companion.write_scan("t1", &scan.image)?;
            changes.push(Change::ScanCopied(file.clone()));
        }
        let mut lesion = scan.lesion.as_ref().map(|lesion| lesion.path.clone());
        if let Some(file) = lesion.as_mut().filter(|file| study.mask_history.unsaved || !companion.may_name(file)) {
            *file = companion.free_path("lesion", ".nii.gz");
            changes.extend(study.save_mask(file)?);
        }
        let named_or_copied = |flair: &crate::tissue::Flair| {
            let is_named = companion.may_name(&flair.path);
            companion.stored(&if is_named {
                flair.path.clone()
            } else {
                companion.write_scan("flair", &flair.image)?
            })
        };
        let flair = scan.flair.as_ref().map(named_or_copied).transpose()?;
        let is_copy = file.as_deref().and_then(companion_of).is_some();
        Ok(Self {
            file: file.map(|file| companion.stored(&file)).transpose()?,
            lesion: lesion.map(|file| companion.stored(&file)).transpose()?,
            lesion_is_unused: study.mask_history.unused,
            flair,
            orientation: study.t1_axes.filter(|_| !is_copy).map(|axes| axes.to_string()),
            original: is_copy
                .then(|| Original { name: scan.name.clone(), warnings: crate::warning::sentences(&scan.warnings) }),
        })
    }

    fn read(&self, base: &Path, progress: &Progress) -> Result<Opened> {
        let axes = self.orientation.as_deref().map(str::parse).transpose();
        let axes = axes.map_err(|cause| Error::Failed(format!("its orientation {cause}")))?;
        let mut opened = match &self.file {
            Some(file) => {
                Opened::read_t1(&resolve(base, file), axes, progress)?.prepared(&Study::default(), progress)?
            }
            None => Opened::of_scan(Scan::sample(progress)?, None, None, progress)?,
        };
        if let Some(scan) = &mut opened.t1 {
            self.restore(scan, base, progress)?;
        }
        Ok(opened)
    }

    fn restore(&self, scan: &mut Scan, base: &Path, progress: &Progress) -> Result<()> {
        if let Some(original) = &self.original {
            scan.name = plain_text(&original.name);
            for warning in &original.warnings {
                scan.warn(&plain_text(warning), progress);
            }
        }
        if let Some(flair) = &self.flair {
            scan.open_flair(&resolve(base, flair), progress)?;
        }
        if let Some(lesion) = &self.lesion {
            scan.open_lesion(&resolve(base, lesion), progress)?;
        }
        Ok(())
    }
}

impl SavedSet {
    fn write(
        study: &Study,
        index: usize,
        companion: &mut Companion,
        changes: &mut Vec<Change>,
        progress: &Progress,
    ) -> Result<Self> {
        let set = &study.sets[index];
        let mut files = set.files.clone();
        if set.results.is_some() && (set.unsaved || !files.iter().all(|file| companion.may_name(file))) {
            files = vec![companion.free_path("results", "")];
            study.save_set(index, &files[0], Convention::default(), progress)?;
        }
        for file in files.iter_mut().filter(|file| companion.is_anothers(file)) {
            *file = companion.copy_results(file)?;
        }
        if let [written] = &files[..]
            && (set.unsaved || files != set.files)
        {
            changes.push(Change::Saved(index, written.clone()));
        }
        Ok(Self {
            name: set.name.clone(),
            files: files.iter().map(|file| companion.stored(file)).collect::<Result<_>>()?,
            motion: set.motion,
            layers: set.layers.iter().map(|layer| SavedLayer::of_set(layer, set, companion)).collect::<Result<_>>()?,
        })
    }

    fn restore(&self, mut set: DataSet, base: &Path, progress: &Progress) -> Result<DataSet> {
        if let Some(motion) = self.motion {
            if !(motion.matrix3 * motion.matrix3.transpose()).abs_diff_eq(glam::DMat3::IDENTITY, 1e-3) {
                fail!("the motion of {} is not rigid", plain_text(&self.name));
            }
            set = set.moved(motion, progress)?;
        }
        let mut layers = Vec::new();
        let mut traced = Vec::new();
        for (index, saved) in self.layers.iter().enumerate() {
            let layer = match (&saved.file, &saved.bundle) {
                (Some(file), _) => saved.read(&resolve(base, file), progress)?,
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

    fn copied(layer: &Layer, companion: &mut Companion) -> Result<Self> {
        let file = companion.write_layer(layer)?;
        Ok(Self { file: Some(companion.stored(&file)?), ..Self::of(layer) })
    }

    /// The T1w's layer has no file of its own.
    fn of_common(layer: &Layer, study: &Study, companion: &mut Companion) -> Result<Self> {
        let file = match study.loose_files.iter().find(|(id, _)| *id == layer.id) {
            None => return Ok(Self::of(layer)),
            Some((_, file)) if companion.may_name(file) && companion_of(file).is_none() => file.clone(),
            Some(_) => companion.write_layer(layer)?,
        };
        Ok(Self { file: Some(companion.stored(&file)?), ..Self::of(layer) })
    }

    /// Writes a layer that the set's own files would not give.
    fn of_set(layer: &Layer, set: &DataSet, companion: &mut Companion) -> Result<Self> {
        let mut saved = Self::of(layer);
        if let Some(traced) = set.traced.iter().find(|traced| traced.row.bundle.title() == layer.name) {
            saved.bundle = Some(SavedBundle {
                name: traced.row.bundle.name().to_owned(),
                source: name_of(traced.tracing.source),
                algorithm: name_of(traced.tracing.algorithm),
            });
        } else if matches!(layer.role, Role::Tracts | Role::Map) {
            let file = companion.write_layer(layer)?;
            saved.file = Some(companion.stored(&file)?);
        }
        Ok(saved)
    }

    fn read(&self, file: &Path, progress: &Progress) -> Result<Layer> {
        let layers =
            load_all(&[file.to_owned()], None, None, true, progress)?.into_iter().flat_map(|loaded| loaded.layers);
        // A scalar file's role was a guess from its name, which the saved one overrules.
        let is_scalar = self.role.is_scalar() || self.role == Role::Outline;
        let fits = |layer: &Layer| layer.role == self.role || (layer.role.is_scalar() && is_scalar);
        let Some(layer) = layers.into_iter().find(fits) else {
            return Err(Error::file(file, "it holds other data now"));
        };
        Ok(Layer::new(plain_text(&self.name), self.role, layer.data, layer.origin).with_look(self.look.within_limits()))
    }
}

impl Study {
    /// The T1w and the user's mask with nothing else, which are quick to save.
    pub fn mask_alone(&self) -> Self {
        let mut alone = Self { sets: Vec::new(), series: Vec::new(), loose_files: Vec::new(), ..self.clone() };
        alone.common.retain(|layer| self.loose_files.iter().all(|(id, _)| *id != layer.id));
        alone
    }
}

fn parsed<T: ValueEnum>(name: &Option<String>) -> Option<T> {
    T::from_str(name.as_ref()?, true).ok()
}

fn name_of(value: Option<impl ValueEnum>) -> Option<String> {
    Some(value?.to_possible_value()?.get_name().to_owned())
}

#[cfg(test)]
mod tests;
