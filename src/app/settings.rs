//! What the window remembers between runs.

use std::ops::Not;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::private::make_private;
use crate::error::{InFile, Result};
use crate::formats::Convention;
use crate::network::DeviceChoice;

const KEY: &str = "settings";
const MOST_RECENT: usize = 8;

/// Stored as JSON. A field that is missing takes its default, so older settings always open.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    version: u32,
    pub recent: Vec<PathBuf>,
    pub radiological: bool,
    pub crosshair: bool,
    pub with_odfs: bool,
    pub device: DeviceChoice,
    pub convention: Convention,
    pub picture_size: [u32; 2],
    #[serde(skip_serializing_if = "Not::not")]
    pub hides_sidebar: bool,
    #[serde(skip_serializing_if = "Not::not")]
    pub hides_inspector: bool,
    /// In place of the system's file dialog, which a desktop with no portal lacks.
    #[serde(skip_serializing_if = "Not::not")]
    pub types_paths: bool,
    /// Keeps whose scan it is out of the title and the views, as for teaching.
    #[serde(skip_serializing_if = "Not::not")]
    pub hides_caption: bool,
}

/// Where the window keeps its own files.
pub fn storage_folder() -> PathBuf {
    eframe::storage_dir("dtisynth").unwrap_or_else(|| std::env::temp_dir().join("dtisynth"))
}

/// Closes the window's own folder to other users, with all that earlier runs have left in it.
pub fn prepare_storage() -> Result<()> {
    let folder = storage_folder();
    make_private(&folder)?;
    // eframe keeps the settings here. It would create the file for anyone to read, but keeps the mode of one that exists.
    let file = folder.join("app.ron");
    std::fs::File::options().create(true).append(true).open(&file).in_file(&file)?;
    make_private(&folder)
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            version: 1,
            recent: Vec::new(),
            radiological: false,
            crosshair: true,
            with_odfs: true,
            device: DeviceChoice::Auto,
            convention: Convention::Mrtrix,
            picture_size: [2000, 1600],
            hides_sidebar: false,
            hides_inspector: false,
            types_paths: false,
            hides_caption: false,
        }
    }
}

impl Settings {
    /// The defaults, if nothing readable is stored.
    pub fn load(storage: Option<&dyn eframe::Storage>) -> Self {
        storage.and_then(|storage| serde_json::from_str(&storage.get_string(KEY)?).ok()).unwrap_or_default()
    }

    /// Stores them for the next run.
    pub fn save(&self, storage: &mut dyn eframe::Storage) {
        if let Ok(text) = serde_json::to_string(self) {
            storage.set_string(KEY, text);
        }
    }

    /// Puts a path at the head of the recent files, made absolute. One that is not Unicode is left out.
    pub fn remember(&mut self, path: &Path) {
        // JSON cannot hold a path that is not Unicode.
        let Some(path) = std::path::absolute(path).ok().filter(|path| path.to_str().is_some()) else { return };
        self.recent.retain(|other| *other != path);
        self.recent.insert(0, path);
        self.recent.truncate(MOST_RECENT);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_opens_whole() {
        let text = r#"{"version":1,"recent":["a.nii"],"radiological":true,"crosshair":false,"with_odfs":false,"device":"Cpu","convention":"fsl","picture_size":[640,480]}"#;
        let settings: Settings = serde_json::from_str(text).unwrap();
        assert!(settings.radiological);
        assert!(settings.convention == Convention::Fsl);
        assert_eq!(serde_json::to_string(&settings).unwrap(), text);
    }
}
