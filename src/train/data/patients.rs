//! The files from which the lesion network learns: patients with their masks, and masks alone.

use std::path::{Path, PathBuf};

use crate::error::{Error, InFile, Result};
use crate::formats::{ImageFile, LesionMask, is_image_name, read_scalar, without_image_extension};
use crate::progress::Progress;
use crate::register::{Placement, Template};
use crate::simulate::{Case, Examination, Shape, Shapes};
use crate::synth::{Screening, check_image, check_match};
use crate::volume::Volume;

/// Each takes about 110 MB of memory.
const MAX_PATIENTS: usize = 128;

/// One folder of a patient's images.
#[derive(Clone, Debug)]
pub struct PatientFiles {
    pub folder: PathBuf,
    t1: PathBuf,
    lesion: PathBuf,
    with_gadolinium: Option<PathBuf>,
    flair: Option<PathBuf>,
}

/// The entries of a folder that pass a test, in the order of their names.
pub fn entries_of(folder: &Path, wanted: impl Fn(&Path) -> bool) -> Result<Vec<PathBuf>> {
    let entries = std::fs::read_dir(folder).in_file(folder)?.flatten().map(|entry| entry.path());
    let is_hidden = |path: &Path| path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
    let mut paths: Vec<PathBuf> = entries.filter(|path| !is_hidden(path) && wanted(path)).collect();
    paths.sort();
    Ok(paths)
}

impl PatientFiles {
    /// A patient for each folder within `root`.
    pub fn all_in(root: &Path) -> Result<Vec<Self>> {
        let folders = entries_of(root, Path::is_dir)?;
        if !(1..=MAX_PATIENTS).contains(&folders.len()) {
            let count = folders.len();
            let cause = format!("it holds {count} folders, and 1 to {MAX_PATIENTS} are needed, one for each patient");
            return Err(Error::file(root, cause));
        }
        folders.into_iter().map(Self::of_folder).collect()
    }

    /// Images are known by the last word of their names, which covers BraTS's and BIDS's.
    fn of_folder(folder: PathBuf) -> Result<Self> {
        let images = entries_of(&folder, is_image_name)?;
        let find = |words: &[&str]| {
            let is_named = |path: &&PathBuf| {
                let name =
                    without_image_extension(path).file_name().unwrap_or_default().to_string_lossy().to_lowercase();
                name.rsplit(['_', '-', '.']).next().is_some_and(|word| words.contains(&word))
            };
            match images.iter().filter(is_named).collect::<Vec<_>>()[..] {
                [] => Ok(None),
                [only] => Ok(Some(only.clone())),
                _ => Err(Error::file(&folder, format!("several images could be its `{}`; keep one", words[0]))),
            }
        };
        let needed = |words: &[&str]| {
            find(words)?.ok_or_else(|| Error::file(&folder, format!("it has no image named `{}`", words[0])))
        };
        Ok(Self {
            t1: needed(&["t1", "t1w", "t1n"])?,
            lesion: needed(&["lesion", "seg", "mask", "roi"])?,
            with_gadolinium: find(&["t1c", "t1ce", "t1gd"])?,
            flair: find(&["flair", "t2f"])?,
            folder: folder.clone(),
        })
    }

    /// The T1w, the mask, and whichever other images there are.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.t1, &self.lesion].into_iter().chain(&self.with_gadolinium).chain(&self.flair).map(PathBuf::as_path)
    }

    /// Refuses an implausible T1w or a mask outside the brain. A FLAIR that cannot be aligned is left out.
    pub fn read(&self, template: &Template, progress: &Progress) -> Result<Case> {
        let t1 = read_scalar(&self.t1, progress)?;
        check_image(&t1, Screening::Refuse, progress).in_file(&self.t1)?;
        let placement = Placement::find(&t1, template, progress)?;
        check_match(&placement).in_file(&self.t1)?;
        let lesion = LesionMask::read(&self.lesion, progress)?;
        check_within_brain(&lesion.mask, &placement).in_file(&self.lesion)?;
        let mut flair = None;
        if let Some(path) = &self.flair {
            match placement.aligned_flair(&read_scalar(path, progress)?) {
                Ok(aligned) => flair = Some(aligned),
                Err(error) => progress.warn_about(path, format!("left out, because {error}")),
            }
        }
        let with_gadolinium = self.with_gadolinium.as_ref().map(|path| read_scalar(path, progress)).transpose()?;
        Ok(Case::new(&Examination { t1, with_gadolinium, flair, lesion }, &placement, template))
    }
}

fn check_within_brain(mask: &Volume<bool>, placement: &Placement) -> Result<()> {
    let brain = placement.rough_brain.dilated(3);
    let inside_mm3 = mask.resampled_mask(brain.grid).zip(&brain, |lesion, brain| lesion && brain).count() as f64
        * brain.grid.voxel_volume_mm3();
    let whole_mm3 = mask.count() as f64 * mask.grid.voxel_volume_mm3();
    // Specks can vanish between the coarse voxels.
    if whole_mm3 > 2000.0 && inside_mm3 < 0.5 * whole_mm3 {
        return Err(Error::failed("most of this mask lies outside the brain; it must be in the T1w's own space"));
    }
    Ok(())
}

/// Every volume of each file is one mask in MNI space. Those of a file with "plaque" in its name are plaques.
pub fn read_shapes(files: &[PathBuf], progress: &Progress) -> Result<Shapes> {
    let mut shapes = Shapes::default();
    for path in files {
        let mut image = ImageFile::open(path, progress)?;
        let list = if image.name.to_lowercase().contains("plaque") { &mut shapes.plaques } else { &mut shapes.strokes };
        for frame in 0..image.header.frames {
            progress.step("Reading the shapes", frame as f32 / image.header.frames as f32)?;
            let mask = Volume { grid: image.header.grid, data: image.next_frame()? };
            list.extend(Shape::new(&mask.map(|value| value >= 0.5)));
        }
    }
    Ok(shapes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patients_images_are_known_by_the_usual_names() {
        let root = tempfile::tempdir().unwrap();
        let folders = [
            ("a", ["t1.nii", "lesion.nii", "t1c.nii", "flair.nii"]),
            ("b", ["B-01-t1n.nii.gz", "B-01-seg.nii.gz", "B-01-t1c.nii.gz", "B-01-t2f.nii.gz"]),
            ("c", ["sub-1_T1w.nii", "sub-1_label-lesion_roi.nii", "sub-1_t1ce.nii", "sub-1_FLAIR.nii"]),
        ];
        for (folder, names) in folders {
            std::fs::create_dir(root.path().join(folder)).unwrap();
            names.iter().for_each(|name| std::fs::write(root.path().join(folder).join(name), "").unwrap());
        }
        for (patient, (_, names)) in PatientFiles::all_in(root.path()).unwrap().iter().zip(folders) {
            assert_eq!(patient.paths().map(|path| path.file_name().unwrap()).collect::<Vec<_>>(), names);
        }
        std::fs::remove_file(root.path().join("a/lesion.nii")).unwrap();
        let error = PatientFiles::all_in(root.path()).unwrap_err().to_string();
        assert!(error.ends_with("a: it has no image named `lesion`"), "{error}");
    }
}
