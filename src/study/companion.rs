//! The folder beside a workspace, for what the workspace cannot name, and the paths by which it names the rest.

use std::fs;
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use super::Workspace;
use crate::diffusion::Origin;
use crate::error::{Error, InFile, Result, fail};
use crate::formats::dicom::is_dicom;
use crate::formats::{Convention, MapWriter, write_streamlines};
use crate::render::{Data, Layer};
use crate::volume::Volume;

const EXTENSION: &str = "files";

pub(super) struct Companion {
    /// The workspace's own folder.
    base: PathBuf,
    folder: PathBuf,
    /// The user has not asked for this workspace, so it must not name DICOM, whose paths often name the patient.
    pub is_rescue: bool,
    layers_written: usize,
}

impl Companion {
    /// Named as the workspace is, with one more extension. Nothing is created yet.
    pub fn beside(workspace: &Path) -> Result<Self> {
        let workspace = std::path::absolute(workspace).in_file(workspace)?;
        Ok(Self {
            base: workspace.parent().unwrap_or(Path::new("")).to_owned(),
            folder: workspace.with_added_extension(EXTENSION),
            is_rescue: false,
            layers_written: 0,
        })
    }

    /// An earlier save may still be open from here, so scans, results and masks never take its place.
    pub fn free_path(&self, stem: &str, ending: &str) -> PathBuf {
        let mut paths = (1..).map(|number| self.folder.join(format!("{stem}-{number}{ending}")));
        paths.find(|path| !path.exists()).unwrap_or_default()
    }

    /// A path as the workspace stores it: relative where it can be, and with the slashes that every system reads.
    pub fn stored(&self, file: &Path) -> Result<PathBuf> {
        let whole = std::path::absolute(file).in_file(file)?;
        match whole.strip_prefix(&self.base).unwrap_or(&whole).to_str() {
            Some(text) => Ok(text.replace(MAIN_SEPARATOR, "/").into()),
            None => Err(Error::file(file, "a workspace cannot hold this path, which is not Unicode")),
        }
    }

    /// Whether the workspace may rely on this file, and needs no copy of what it holds.
    pub fn may_name(&self, file: &Path) -> bool {
        let is_ruled_out = self.is_rescue && (!file.is_file() || is_dicom(file));
        !is_ruled_out && !self.is_anothers(file) && self.stored(file).is_ok()
    }

    /// Whether a file belongs to another workspace, such as a rescued one, and will be deleted with it.
    pub fn is_anothers(&self, file: &Path) -> bool {
        companion_of(file).is_some_and(|folder| folder != self.folder)
    }

    /// Copies a folder of results, or a file with those beside it, and gives the copy's path.
    pub fn copy_results(&self, given: &Path) -> Result<PathBuf> {
        let source = if given.is_dir() { given } else { given.parent().unwrap_or(given) };
        let copy = self.free_path("results", "");
        fs::create_dir_all(&copy).in_file(&copy)?;
        for entry in source.read_dir().in_file(source)? {
            let entry = entry.in_file(source)?;
            if entry.path().is_file() {
                fs::copy(entry.path(), copy.join(entry.file_name())).in_file(&copy)?;
            }
        }
        Ok(given.file_name().filter(|_| given != source).map_or(copy.clone(), |name| copy.join(name)))
    }

    /// Writes a scan's voxels and nothing else of it, and gives the file.
    pub fn write_scan(&self, stem: &str, image: &Volume<f32>) -> Result<PathBuf> {
        let path = self.free_path(stem, ".nii.gz");
        let (mut writer, name) = MapWriter::single_file(&path, Convention::default(), Origin::Measured)?;
        writer.frames(&name, "A copy of a scan", image.grid, std::slice::from_ref(&image.data))?;
        writer.commit()?;
        Ok(path)
    }

    /// Writes a map or streamlines, and gives the file. Each save writes these afresh.
    pub fn write_layer(&mut self, layer: &Layer) -> Result<PathBuf> {
        self.layers_written += 1;
        let stem = self.folder.join(format!("layer-{}", self.layers_written));
        if let Data::Tracts(streamlines) = &layer.data {
            let path = stem.with_added_extension("tck");
            write_streamlines(&path, streamlines, layer.origin, None)?;
            return Ok(path);
        }
        let path = stem.with_added_extension("nii.gz");
        let (mut writer, name) = MapWriter::single_file(&path, Convention::default(), layer.origin)?;
        match &layer.data {
            Data::Map(map) => writer.scalar(&name, &layer.name, map)?,
            Data::Image(image) => writer.frames(&name, &layer.name, image.grid, std::slice::from_ref(&image.data))?,
            _ => fail!("{} is not a map", layer.name),
        }
        writer.commit()?;
        Ok(path)
    }
}

/// The folder of any workspace that a file lies in.
pub(super) fn companion_of(file: &Path) -> Option<PathBuf> {
    let is_companion = |folder: &&Path| {
        folder.extension().is_some_and(|extension| extension == EXTENSION)
            && Workspace::is_at(&folder.with_extension(""))
    };
    std::path::absolute(file).ok()?.ancestors().find(is_companion).map(Path::to_owned)
}

/// The file that a workspace in `base` means by a stored path. The first workspaces from Windows hold backslashes.
pub(super) fn resolve(base: &Path, stored: &Path) -> PathBuf {
    let file = base.join(stored);
    if file.exists() { file } else { base.join(stored.to_string_lossy().replace('\\', "/")) }
}
