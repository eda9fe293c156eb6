//! The JSON file beside each of our images. `docs/formats.md` describes its keys.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};

use super::ModelName;
use crate::diffusion::Motion;
use crate::formats::convention::Axes;
use crate::formats::{Convention, ImageFile, read_text, without_image_extension};
use crate::progress::Progress;
use crate::released;
use crate::warning::{Laterality, LesionSource};

/// The program that writes them.
pub(super) const SOFTWARE: &str = "dtisynth";

/// What an image holds, and how it was made.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase", default)]
pub struct Sidecar {
    pub sidecar_version: u32,
    pub description: String,
    pub synthetic: bool,
    pub convention: Convention,
    pub software: String,
    pub version: String,
    pub input: String,
    pub method: String,
    pub model: Option<ModelName>,
    /// The tuned model that was asked for, where it gives this map just as `model` does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unchanged_in: Option<ModelName>,
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub axes: Option<Axes>,
    /// The template, for a map that was warped to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub space: Option<String>,
    /// What BIDS asks of a mask.
    #[serde(rename = "Type", skip_serializing_if = "Option::is_none")]
    pub mask_type: Option<String>,
    #[serde(flatten)]
    pub fit: Option<FitKeys>,
    /// The b-values that this map was fitted to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shells: Option<Vec<u32>>,
    /// Absent where lesions were not looked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abnormal_volume_ml: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abnormal_side: Option<Laterality>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub abnormal_source: Option<LesionSource>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub used_flair: bool,
    /// Of the image's file, by which a later run knows that nobody has changed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image_crc32: Option<u32>,
}

/// What was done to a diffusion scan before it was fitted.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct FitKeys {
    pub motion: Option<Motion>,
    pub gradient_mend: Option<String>,
    pub registered_to_synthetic: bool,
}

impl Sidecar {
    /// The version that is written.
    pub(super) const VERSION: u32 = 1;

    /// That of an image, if dtisynth wrote one.
    pub fn beside(image: &Path) -> Option<Self> {
        let text = read_text(&without_image_extension(image).with_added_extension("json")).ok()?;
        let stored = released::sidecar(serde_json::from_str(&text).ok()?);
        let sidecar: Self = serde_json::from_value(stored.into()).ok()?;
        (sidecar.software == SOFTWARE && sidecar.sidecar_version > 0).then_some(sidecar)
    }
}

/// Whether dtisynth wrote this image as part of a result, and nothing has rewritten it since.
pub fn is_our_image(path: &Path) -> bool {
    let Some(sidecar) = Sidecar::beside(path).filter(|_| !path.is_symlink()) else { return false };
    let Ok(file) = std::fs::File::open(path) else { return false };
    let Some(expected) = sidecar.image_crc32 else {
        let names_its_layout =
            ImageFile::open(path, &Progress::silent()).is_ok_and(|image| image.header.layout.is_some());
        return names_its_layout && released::is_as_it_was_packed(file);
    };
    let mut file = flate2::CrcReader::new(file);
    std::io::copy(file.by_ref(), &mut std::io::sink()).is_ok() && file.crc().sum() == expected
}
