//! How a result was made: what its sidecars say of it.

use std::collections::BTreeMap;
use std::path::Path;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::archive::hexadecimal;
use super::dicom::is_dicom;
use super::names::is_image_name;
use crate::diffusion::{FitRecord, Origin, Target};
use crate::progress::Warnings;

/// What follows the method of maps whose scan was warped to synthetic ones.
const AFTER_UNDISTORTING: &str = "after registration to synthetic FA along the phase-encoding axis";

/// How a result was made, for its sidecars. Files are often named after patients, so no name is written.
#[derive(Clone, Debug, Default)]
pub struct Provenance {
    /// The input's checksum, or the user's label.
    pub input: String,
    /// The input's name, which only a BIDS derivative records.
    pub source_name: Option<String>,
    /// Of the tensors, and of any map that has no method of its own.
    pub method: String,
    pub model: Option<String>,
    /// The earlier models that give the same maps, where fine-tuning left a kind of data as it was.
    pub made_by: BTreeMap<Target, String>,
    pub warnings: Vec<String>,
    /// Whether a FLAIR helped to find the lesions.
    pub has_seen_flair: bool,
    /// For maps that were fitted to a diffusion scan.
    pub fit: Option<FitRecord>,
    /// Whether that scan was warped to synthetic maps, and so is no fair reference for them.
    pub registered_to_synthetic: bool,
}

impl Provenance {
    /// Of the head that is part of the program.
    pub const SAMPLE_NAME: &str = "sample_T1w.nii.gz";

    /// `path` is the input, and `name` what it is called on screen.
    pub fn new(path: &Path, name: &str, method: &str, model: Option<&str>, warnings: &Warnings) -> Self {
        // A DICOM series is called by its number.
        let names_nobody = is_dicom(path) || path == Path::new(Self::SAMPLE_NAME);
        Self {
            input: if names_nobody { name.to_owned() } else { checksum(path).unwrap_or_else(|| "unknown".to_owned()) },
            source_name: Some(name.to_owned()),
            method: method.to_owned(),
            model: model.map(str::to_owned),
            warnings: warnings.causes(),
            ..Self::default()
        }
    }

    /// Whether its input was this very file, by its checksum.
    pub fn is_of_file(&self, path: &Path) -> bool {
        checksum(path).is_some_and(|checksum| checksum == self.input)
    }

    /// Whether a sidecar is of a scan that was warped to synthetic maps. Earlier releases said so only in its method.
    pub fn says_registered_to_synthetic(sidecar: &Value) -> bool {
        sidecar["RegisteredToSynthetic"] == true
            || sidecar["Method"].as_str().is_some_and(|method| method.ends_with(AFTER_UNDISTORTING))
    }

    /// The keys that say how one map was made.
    pub(super) fn keys(&self, map: &str, origin: Origin, in_bids: bool) -> Value {
        let warnings: Vec<String> = self.warnings.iter().map(|warning| self.without_names(warning)).collect();
        let mut keys = json!({
            "Input": self.source_name.as_ref().filter(|_| in_bids).unwrap_or(&self.input),
            "Method": self.method_of(map, origin),
            "Model": self.model,
            "Warnings": if in_bids { &self.warnings } else { &warnings },
        });
        if let Some(maker) = self.maker_of(map) {
            keys["Model"] = json!(maker);
            keys["UnchangedIn"] = json!(self.model);
        }
        if let Some(fit) = &self.fit {
            keys["Motion"] = json!(fit.motion);
            keys["GradientMend"] = json!(fit.gradient_mend);
            keys["RegisteredToSynthetic"] = json!(self.registered_to_synthetic);
            match map {
                "odf" | "gfa" => keys["Shells"] = json!(fit.odf_shells),
                "fod" => keys["Shells"] = json!(fit.fod_shells),
                "mask" | "dwi" | "displacement" => {}
                _ => keys["Shells"] = json!(fit.tensor_shells),
            }
        }
        keys
    }

    fn maker_of(&self, map: &str) -> Option<&String> {
        match map {
            "odf" | "gfa" | "fod" => self.made_by.get(&Target::Odf),
            "tensor" | "fa" | "md" | "ad" | "rd" | "v1" | "color_fa" => self.made_by.get(&Target::Tensor),
            _ => None,
        }
    }

    fn method_of(&self, map: &str, origin: Origin) -> String {
        let is_fitted = self.fit.is_some();
        let is_from_t1 = !is_fitted && origin == Origin::Synthetic && self.model.is_some();
        let method = match map {
            "odf" | "gfa" if is_fitted => "Constant-solid-angle q-ball ODFs",
            "fod" if is_fitted => {
                "Constrained spherical deconvolution, with a response from the scan's own white matter"
            }
            "mask" if is_fitted => "The voxels that were fitted",
            "dwi" if is_fitted => "The scan's own volumes, resampled",
            "displacement" if is_fitted => return "Non-linear registration along the phase-encoding axis".to_owned(),
            "fod" if is_from_t1 => {
                "Up to two fibres, chosen by neural networks from the synthetic ODFs and drawn as lobes; nothing was deconvolved"
            }
            "mask" if is_from_t1 => "The brain in the T1w, as it was found or given",
            "tissue" if is_from_t1 => "Segmented from the T1w by a neural network",
            "abnormality" | "lesion" if is_from_t1 && self.has_seen_flair => {
                "Outlined in the T1w and the FLAIR by a neural network, unless a lesion mask was given"
            }
            "abnormality" | "lesion" if is_from_t1 => {
                "Outlined in the T1w by a neural network, unless a lesion mask was given"
            }
            _ => &self.method,
        };
        if is_fitted && self.registered_to_synthetic {
            format!("{method}, {AFTER_UNDISTORTING}")
        } else {
            method.to_owned()
        }
    }

    /// A warning less the input's name, and any other word that is the name of an image.
    fn without_names(&self, warning: &str) -> String {
        let is_image = |word: &str| is_image_name(Path::new(word.trim_end_matches(|c: char| !c.is_alphanumeric())));
        let own_name = self.source_name.as_deref().filter(|name| name.contains('.'));
        let warning = own_name.map_or_else(|| warning.to_owned(), |name| warning.replace(name, "input.nii"));
        warning.split(' ').map(|word| if is_image(word) { "[an image]" } else { word }).collect::<Vec<_>>().join(" ")
    }
}

/// As `sha256sum` gives it, so that a user can tell which file it was.
fn checksum(path: &Path) -> Option<String> {
    // A pipe cannot be read twice.
    let mut file = std::fs::File::open(Some(path).filter(|path| path.is_file())?).ok()?;
    let mut hash = Sha256::new();
    std::io::copy(&mut file, &mut hash).ok()?;
    Some(format!("sha256 {}", hexadecimal(&hash.finalize())))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::progress::Progress;

    #[test]
    fn only_a_bids_derivative_names_its_input() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("Ann Smith.nii.gz");
        std::fs::write(&path, "abc").unwrap();
        let (progress, warnings) = Progress::silent().recording();
        progress.warn("Ann Smith.nii.gz: it is far from /scans/Smith_lesion.nii, its mask");
        let provenance = Provenance::new(&path, "Ann Smith.nii.gz", "Made", None, &warnings);

        let keys = provenance.keys("fa", Origin::Synthetic, false);
        assert_eq!(keys["Input"], "sha256 ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
        assert_eq!(keys["Warnings"][0], "[an image] it is far from [an image] its mask");
        assert_eq!(provenance.keys("fa", Origin::Synthetic, true)["Input"], "Ann Smith.nii.gz");
    }

    #[test]
    fn each_map_states_its_own_method_and_shells() {
        let fit = FitRecord { tensor_shells: vec![1000], fod_shells: vec![3000], ..FitRecord::default() };
        let fitted = Provenance { method: "Tensors".to_owned(), fit: Some(fit), ..Provenance::default() };
        let [fa, fod] = ["fa", "fod"].map(|map| fitted.keys(map, Origin::Measured, false));
        assert_eq!([&fa["Method"], &fa["Shells"], &fod["Shells"]], [&json!("Tensors"), &json!([1000]), &json!([3000])]);
        assert!(fod["Method"].as_str().unwrap().starts_with("Constrained spherical deconvolution"));

        let predicted = Provenance { model: Some("builtin".to_owned()), ..Provenance::default() };
        assert!(predicted.method_of("fod", Origin::Synthetic).ends_with("nothing was deconvolved"));
    }

    #[test]
    fn fods_that_were_not_tuned_name_the_model_that_made_them() {
        let made_by = [(Target::Odf, "builtin".to_owned())].into();
        let tuned = Provenance { model: Some("tuned".to_owned()), made_by, ..Provenance::default() };
        let [fa, fod] = ["fa", "fod"].map(|map| tuned.keys(map, Origin::Synthetic, false));
        assert_eq!([&fa["Model"], &fod["Model"], &fod["UnchangedIn"]], ["tuned", "builtin", "tuned"]);
    }

    #[test]
    fn a_corrected_scan_of_the_first_release_is_known_by_its_method() {
        let says = |method: &str| Provenance::says_registered_to_synthetic(&json!({ "Method": method }));
        assert!(says("Fitted after registration to synthetic FA along the phase-encoding axis"));
        assert!(!says("Weighted least-squares tensors and constant-solid-angle ODFs"));
    }
}
