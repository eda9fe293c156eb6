//! Which lesion mask goes with a T1w. BIDS tools have named these in several ways.

use std::path::{Path, PathBuf};

use super::{entries, scans};
use crate::error::{Error, Result};
use crate::formats::names::{BidsName, file_name, is_image_name};

/// The last word of a mask's name.
const SUFFIXES: [&str; 4] = ["roi", "mask", "dseg", "seg"];
/// Values of `space` that mean the scanner's own coordinates.
const NATIVE_SPACES: [&str; 6] = ["t1w", "orig", "native", "individual", "anat", "scanner"];
/// The suffixes of scans that a mask may have been drawn on, and that are not aligned with the T1w.
const OTHER_CONTRASTS: [&str; 4] = ["FLAIR", "T2w", "PDw", "dwi"];
/// The entities that describe a mask itself, and not the scan that it was drawn on.
const OWN_KEYS: [&str; 5] = ["label", "desc", "space", "res", "seg"];

/// The lesion masks in a T1w's folder.
#[derive(Debug, Default)]
pub struct LesionMasks {
    /// The T1w's own. It may be a link whose content is absent.
    pub chosen: Option<PathBuf>,
    /// Those in another space, or with a less fitting name. The masks of other T1ws are not among them.
    pub passed_over: Vec<PathBuf>,
}

/// What a mask's name says.
struct MaskName {
    /// The entities of the scan that it was drawn on, as far as it gives them.
    source: Vec<String>,
    /// `None` for the T1w's native space.
    space: Option<String>,
    /// Whether it is `*_label-lesion_roi`, as fMRIPrep and QSIPrep ask, and no more.
    is_standard: bool,
}

/// Refuses where it is unclear which mask is meant, and where the lesion was drawn only in another space.
pub fn lesion_masks_beside(t1: &Path) -> Result<LesionMasks> {
    let Some(folder) = t1.parent() else { return Ok(LesionMasks::default()) };
    let t1s = [scans(folder, "T1w")?, scans(folder, "UNIT1")?].concat();
    let mut masks = LesionMasks::default();
    let mut candidates = Vec::new();
    let mut images = entries(folder)?;
    images.retain(|path| is_image_name(path));
    images.dedup_by_key(|path| file_name(path).split('.').next().map(str::to_owned));
    for path in images {
        let Some(mask) = MaskName::of(&path) else { continue };
        if mask.names_scan(t1) && mask.shares_space_with(t1) {
            candidates.push(((mask.source.len(), mask.is_standard), path));
        } else if mask.names_scan(t1) || !t1s.iter().any(|other| mask.shares_space_with(other)) {
            masks.passed_over.push(path);
        } else if !t1s.iter().any(|other| mask.names_scan(other)) {
            let cause = "this lesion mask is named after no T1w in its folder; give it the entities of the one it fits";
            return Err(Error::file(&path, cause));
        }
    }
    candidates.sort();
    if let [.., (other_rank, other), (rank, path)] = &candidates[..]
        && rank == other_rank
    {
        let cause = format!("this and {} are both lesion masks of one T1w; keep only one there", file_name(other));
        return Err(Error::file(path, cause));
    }
    masks.chosen = candidates.pop().map(|(_, path)| path);
    if let (None, Some(path)) = (&masks.chosen, masks.passed_over.first()) {
        let cause = "this lesion mask is in another space than the T1w; put one in the T1w's space beside it, or move it out of this folder to have the lesion outlined automatically";
        return Err(Error::file(path, cause));
    }
    masks.passed_over.extend(candidates.into_iter().map(|(_, path)| path));
    Ok(masks)
}

impl MaskName {
    /// `None` for what is no lesion mask.
    fn of(path: &Path) -> Option<Self> {
        let file_name = file_name(path);
        let name = BidsName::of(&file_name)?;
        let (pairs, words): (Vec<&str>, Vec<&str>) = name.entities.iter().partition(|entity| entity.contains('-'));
        let mut descriptions = ["label", "desc", "seg"].into_iter().filter_map(|key| name.value(key));
        // BIDS abbreviates the label as L.
        let is_of_lesion = name.value("label") == Some("L")
            || descriptions.any(means_lesion)
            || words.iter().copied().any(means_lesion);
        let is_mask = SUFFIXES.iter().any(|suffix| name.suffix.eq_ignore_ascii_case(suffix));
        if !(is_of_lesion && is_mask || means_lesion(name.suffix)) {
            return None;
        }
        let is_own = |entity: &&str| entity.split_once('-').is_some_and(|(key, _)| OWN_KEYS.contains(&key));
        let (own, source): (Vec<&str>, Vec<&str>) = pairs.into_iter().partition(is_own);
        let contrast = words.into_iter().find(|word| OTHER_CONTRASTS.contains(word));
        Some(Self {
            source: source.into_iter().map(str::to_owned).collect(),
            space: name.value("space").or(contrast).and_then(unless_native),
            is_standard: own == ["label-lesion"] && name.suffix == "roi",
        })
    }

    fn names_scan(&self, t1: &Path) -> bool {
        let is_among = |name: BidsName| self.source.iter().all(|entity| name.entities.contains(&entity.as_str()));
        BidsName::of(&file_name(t1)).is_some_and(is_among)
    }

    fn shares_space_with(&self, t1: &Path) -> bool {
        BidsName::of(&file_name(t1)).is_some_and(|name| name.value("space").and_then(unless_native) == self.space)
    }
}

/// As `lesion`, `T1lesion` and `LesionMask` do, and `nolesion` and `lesionfilled` do not.
fn means_lesion(word: &str) -> bool {
    let word = word.to_ascii_lowercase();
    ["lesion", "lesions", "lesionmask"].iter().any(|ending| word.ends_with(ending)) && !word.starts_with("no")
}

fn unless_native(space: &str) -> Option<String> {
    Some(space.to_ascii_lowercase()).filter(|space| !NATIVE_SPACES.contains(&space.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::bids::tests::anat_with;

    /// The names of the first file's mask, and of those passed over.
    fn masks_among(names: &[&str]) -> Result<(Option<String>, Vec<String>)> {
        let (_dataset, anat) = anat_with(names);
        let masks = lesion_masks_beside(&anat.join(names[0]))?;
        Ok((masks.chosen.as_deref().map(file_name), masks.passed_over.iter().map(|path| file_name(path)).collect()))
    }

    #[test]
    fn a_mask_is_found_under_each_usual_name() {
        for mask in [
            "sub-1_acq-a_part-mag_label-lesion_roi.nii.gz",
            "sub-1_acq-a_T1w_label-lesion_roi.nii",
            "sub-1_acq-a_label-lesion_mask.NII.GZ",
            "sub-1_desc-lesion_mask.nii.gz",
            "sub-1_space-orig_label-L_desc-T1lesion_mask.nii.gz",
            "sub-1_acq-a_space-T1w_label-Lesion_dseg.nii",
            "sub-1_lesion_mask.nii",
            "sub-1_T1w_lesion.mgz",
        ] {
            let found = masks_among(&["sub-1_acq-a_part-mag_T1w.nii", mask]).unwrap();
            assert_eq!(found, (Some(mask.to_owned()), Vec::new()));
        }
    }

    #[test]
    fn other_images_and_the_masks_of_other_scans_are_not_taken() {
        let found = masks_among(&[
            "sub-1_run-1_T1w.nii",
            "sub-1_run-2_T1w.nii",
            "sub-1_run-2_label-lesion_roi.nii",
            "sub-1_run-1_label-lesion_roi.json",
            "sub-1_run-1_desc-brain_mask.nii",
            "sub-1_run-1_desc-nolesion_mask.nii",
            "sub-1_run-1_desc-lesion_FLAIR.nii",
        ]);
        assert_eq!(found.unwrap(), (None, Vec::new()));
    }

    #[test]
    fn a_mask_serves_only_in_its_own_space() {
        const IN_TEMPLATE: &str = "sub-1_space-MNI152NLin6Asym_label-lesion_roi.nii";
        for mask in [IN_TEMPLATE, "sub-1_FLAIR_label-lesion_roi.nii", "sub-1_acq-b_space-FLAIR_desc-lesion_mask.nii"] {
            let alone = masks_among(&["sub-1_T1w.nii", mask]).unwrap_err().to_string();
            assert!(alone.contains(&format!("{mask}: this lesion mask is in another space")), "{alone}");
            let found = masks_among(&["sub-1_T1w.nii", mask, "sub-1_desc-lesion_mask.nii"]).unwrap();
            assert_eq!(found, (Some("sub-1_desc-lesion_mask.nii".to_owned()), vec![mask.to_owned()]));
        }
        let (chosen, _) = masks_among(&["sub-1_space-MNI152NLin6Asym_T1w.nii", IN_TEMPLATE]).unwrap();
        assert_eq!(chosen.unwrap(), IN_TEMPLATE);
    }

    #[test]
    fn the_most_fitting_name_wins_and_doubt_is_refused() {
        const T1: &str = "sub-1_run-1_T1w.nii";
        const STANDARD: &str = "sub-1_run-1_label-lesion_roi.nii";
        for other in ["sub-1_label-lesion_roi.nii", "sub-1_run-1_desc-lesion_mask.nii"] {
            let found = masks_among(&[T1, STANDARD, "sub-1_run-1_label-lesion_roi.nii.gz", other]).unwrap();
            assert_eq!(found, (Some(STANDARD.to_owned()), vec![other.to_owned()]));
        }
        let raters = masks_among(&[T1, "sub-1_label-lesion_desc-a_roi.nii", "sub-1_label-lesion_desc-b_roi.nii"]);
        assert!(raters.unwrap_err().to_string().contains("both lesion masks"));
        let stray = masks_among(&[T1, "sub-1_run-2_label-lesion_roi.nii"]);
        assert!(
            stray.unwrap_err().to_string().contains("run-2_label-lesion_roi.nii: this lesion mask is named after no")
        );
    }
}
