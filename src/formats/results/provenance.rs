//! How a result was made: what its sidecars say of it.

use std::collections::BTreeMap;
use std::path::Path;

use sha2::{Digest, Sha256};

use super::sidecar::FitKeys;
use super::{MapKind, ModelName, Sidecar};
use crate::diffusion::{FitRecord, Origin, Target};
use crate::error::plain_text;
use crate::formats::archive::hexadecimal;
use crate::formats::dicom::is_dicom;
use crate::formats::is_image_name;
use crate::progress::Warnings;
use crate::warning::{Finding, Warning, sentences};

/// How a result was made, for its sidecars. Files are often named after patients, so no name is written.
#[derive(Clone, Debug, Default)]
pub struct Provenance {
    /// The input's checksum, or the user's label.
    pub input: String,
    /// The input's name, which only a BIDS derivative records.
    pub source_name: Option<String>,
    /// Of the tensors, and of any map that has no method of its own.
    pub method: String,
    pub model: Option<ModelName>,
    /// The earlier models that give the same maps, where fine-tuning left a kind of data as it was.
    pub made_by: BTreeMap<Target, ModelName>,
    pub warnings: Vec<Warning>,
    /// Whether lesions were looked for, so that no warning of one means that none was found.
    pub knows_lesions: bool,
    /// Whether a FLAIR helped to find them.
    pub has_seen_flair: bool,
    /// For maps that were fitted to a diffusion scan.
    pub fit: Option<FitRecord>,
    /// Whether that scan was warped to synthetic maps, and so is no fair reference for them.
    pub registered_to_synthetic: bool,
    /// The template, for maps that were warped to it.
    pub space: Option<String>,
}

impl Provenance {
    /// Of the head that is part of the program.
    pub const SAMPLE_NAME: &str = "sample_T1w.nii.gz";

    /// `path` is the input, and `name` what it is called on screen.
    pub fn new(path: &Path, name: &str, method: &str, model: Option<&ModelName>, warnings: &Warnings) -> Self {
        // A DICOM series is called by its number.
        let names_nobody = is_dicom(path) || path == Path::new(Self::SAMPLE_NAME);
        Self {
            input: if names_nobody { name.to_owned() } else { checksum(path).unwrap_or_else(|| "unknown".to_owned()) },
            source_name: Some(name.to_owned()),
            method: method.to_owned(),
            model: model.cloned(),
            warnings: warnings.all(),
            ..Self::default()
        }
    }

    /// Of one of our own images, from its sidecar.
    pub fn of_image(image: &Path) -> Option<Self> {
        let sidecar = Sidecar::beside(image)?;
        let finding = match (sidecar.abnormal_volume_ml, sidecar.abnormal_side, sidecar.abnormal_source) {
            (Some(volume_ml), Some(side), Some(source)) => Some(Finding { volume_ml, side, source }),
            _ => None,
        };
        let of_finding = finding.map(|finding| finding.to_string());
        let doubts = sidecar.warnings.iter().filter(|&sentence| Some(sentence) != of_finding.as_ref());
        Some(Self {
            input: plain_text(&sidecar.input),
            method: plain_text(&sidecar.method),
            warnings: doubts.map(|doubt| plain_text(doubt).into()).chain(finding.map(Warning::Lesion)).collect(),
            model: sidecar.model,
            space: sidecar.space.as_deref().map(plain_text),
            knows_lesions: sidecar.abnormal_volume_ml.is_some(),
            has_seen_flair: sidecar.used_flair,
            registered_to_synthetic: sidecar.fit.is_some_and(|fit| fit.registered_to_synthetic),
            ..Self::default()
        })
    }

    /// Whether its input was this very file, by its checksum.
    pub fn is_of_file(&self, path: &Path) -> bool {
        checksum(path).is_some_and(|checksum| checksum == self.input)
    }

    /// What is outlined in the brain, if anything.
    pub fn finding(&self) -> Option<Finding> {
        self.warnings.iter().find_map(Warning::finding)
    }

    /// `None` where lesions were not looked for.
    pub fn abnormal_ml(&self) -> Option<f64> {
        self.finding().map(|finding| finding.volume_ml).or(self.knows_lesions.then_some(0.0))
    }

    /// The part of an image's sidecar that says how it was made.
    pub(super) fn sidecar(&self, image: &str, origin: Origin, in_bids: bool) -> Sidecar {
        let kind = MapKind::named(image);
        let maker = kind.and_then(MapKind::target).and_then(|target| self.made_by.get(&target));
        let mut warnings = sentences(&self.warnings);
        if !in_bids {
            warnings = warnings.iter().map(|warning| self.without_names(warning)).collect();
        }
        let fit_keys = |fit: &FitRecord| FitKeys {
            motion: fit.motion,
            gradient_mend: fit.gradient_mend.clone(),
            registered_to_synthetic: self.registered_to_synthetic,
        };
        let shells = |fit: &FitRecord| match kind? {
            MapKind::Odf | MapKind::Gfa => Some(fit.odf_shells.clone()),
            MapKind::Fod => Some(fit.fod_shells.clone()),
            MapKind::Mask => None,
            _ => Some(fit.tensor_shells.clone()),
        };
        Sidecar {
            input: self.source_name.as_ref().filter(|_| in_bids).unwrap_or(&self.input).clone(),
            method: self.method_of(image, origin),
            model: maker.or(self.model.as_ref()).cloned(),
            unchanged_in: self.model.clone().filter(|_| maker.is_some()),
            warnings,
            fit: self.fit.as_ref().map(fit_keys),
            shells: self.fit.as_ref().and_then(shells),
            abnormal_volume_ml: self.abnormal_ml(),
            abnormal_side: self.finding().map(|finding| finding.side),
            abnormal_source: self.finding().map(|finding| finding.source),
            used_flair: self.has_seen_flair,
            space: self.space.clone().filter(|_| !image.ends_with("_warp")),
            ..Sidecar::default()
        }
    }

    fn method_of(&self, image: &str, origin: Origin) -> String {
        use MapKind::{Abnormality, Fod, Gfa, Lesion, Mask, Odf, Tissue};
        let is_fitted = self.fit.is_some();
        let is_from_t1 = !is_fitted && origin == Origin::Synthetic && self.model.is_some();
        let method = match MapKind::named(image) {
            Some(_) if image.ends_with("_warp") => return "Affine and non-linear registration of the T1w".to_owned(),
            Some(MapKind::FiveTissues) => "The tissue map, with deep grey matter from the CerebrA atlas",
            Some(Odf | Gfa) if is_fitted => "Constant-solid-angle q-ball ODFs",
            Some(Fod) if is_fitted => {
                "Constrained spherical deconvolution, with a response from the scan's own white matter"
            }
            Some(Mask) if is_fitted => "The voxels that were fitted",
            None if is_fitted && image == "dwi" => "The scan's own volumes, resampled",
            None if is_fitted && image == "displacement" => {
                return "Non-linear registration along the phase-encoding axis".to_owned();
            }
            Some(Fod) if is_from_t1 => {
                "Up to two fibres, chosen by neural networks from the synthetic ODFs and drawn as lobes; nothing was deconvolved"
            }
            Some(Mask) if is_from_t1 => "The brain in the T1w, as it was found or given",
            Some(Tissue) if is_from_t1 => "Segmented from the T1w by a neural network",
            Some(Abnormality | Lesion) if is_from_t1 && self.has_seen_flair => {
                "Outlined in the T1w and the FLAIR by a neural network, unless a lesion mask was given"
            }
            Some(Abnormality | Lesion) if is_from_t1 => {
                "Outlined in the T1w by a neural network, unless a lesion mask was given"
            }
            _ => &self.method,
        };
        if is_fitted && self.registered_to_synthetic {
            format!("{method}, after registration to synthetic FA along the phase-encoding axis")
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
    use crate::warning::{Laterality, LesionSource};

    fn model(label: &str) -> ModelName {
        label.to_owned().into()
    }

    #[test]
    fn only_a_bids_derivative_names_its_input() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("Ann Smith.nii.gz");
        std::fs::write(&path, "abc").unwrap();
        let (progress, warnings) = Progress::silent().recording();
        progress.warn("Ann Smith.nii.gz: it is far from /scans/Smith_lesion.nii, its mask");
        let provenance = Provenance::new(&path, "Ann Smith.nii.gz", "Made", None, &warnings);

        let sidecar = provenance.sidecar("fa", Origin::Synthetic, false);
        assert_eq!(sidecar.input, "sha256 ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
        assert_eq!(sidecar.warnings, ["[an image] it is far from [an image] its mask"]);
        assert_eq!(provenance.sidecar("fa", Origin::Synthetic, true).input, "Ann Smith.nii.gz");
    }

    #[test]
    fn each_map_states_its_own_method_and_shells() {
        let fit = FitRecord { tensor_shells: vec![1000], fod_shells: vec![3000], ..FitRecord::default() };
        let fitted = Provenance { method: "Tensors".to_owned(), fit: Some(fit), ..Provenance::default() };
        let [fa, fod] = ["fa", "fod"].map(|map| fitted.sidecar(map, Origin::Measured, false));
        assert_eq!(fa.method, "Tensors");
        assert_eq!([fa.shells, fod.shells], [Some(vec![1000]), Some(vec![3000])]);
        assert!(fod.method.starts_with("Constrained spherical deconvolution"));

        let predicted = Provenance { model: Some(model("builtin")), ..Provenance::default() };
        assert!(predicted.method_of("fod", Origin::Synthetic).ends_with("nothing was deconvolved"));
    }

    #[test]
    fn fods_that_were_not_tuned_name_the_model_that_made_them() {
        let made_by = [(Target::Odf, model("builtin"))].into();
        let tuned = Provenance { model: Some(model("tuned")), made_by, ..Provenance::default() };
        let [fa, fod] = ["fa", "fod"].map(|map| tuned.sidecar(map, Origin::Synthetic, false));
        assert_eq!([fa.model, fod.model, fod.unchanged_in], ["tuned", "builtin", "tuned"].map(model).map(Some));
    }

    #[test]
    fn the_second_releases_sentence_about_a_lesion_is_read_as_a_finding() {
        let image = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/stroke/mask.nii.gz");
        let provenance = Provenance::of_image(&image).unwrap();
        let finding = provenance.finding().unwrap();
        assert_eq!((finding.side, finding.source), (Laterality::Left, LesionSource::Found));
        assert!(finding.volume_ml > 20.0);
        assert_eq!(sentences(&provenance.warnings), Sidecar::beside(&image).unwrap().warnings);
        assert!(crate::formats::is_our_image(&image));
    }
}
