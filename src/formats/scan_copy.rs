//! A diffusion scan as one NIfTI file under the user's own name, with its gradient files and sidecar beside it.

use std::io::Write;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::convention::{Axes, Layout};
use super::dwi_files::phase_axis_in;
use super::gzip::is_gzip_name;
use super::header::{Content, Header};
use super::nifti::{NiftiImage, Storage};
use super::staging::Staged;
use super::{Convention, Destination, DwiFiles, ImageFile, read_text, without_image_extension};
use crate::diffusion::{Dwi, Gradient, SYNTHETIC_NOTICE};
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::volume::{MaskIndex, Volume};

/// Where a copy goes.
pub struct ScanCopy<'a> {
    pub path: &'a Path,
    /// Only named in the header: the gradient files are FSL's in every convention.
    pub convention: Convention,
    /// Whether files that are not inputs may be replaced.
    pub replace: bool,
}

impl ScanCopy<'_> {
    /// Writes all of the files or none. Those that are there already and say the right thing stay as they are, so that
    /// `x.nii.gz` and `x.nii` can share them. `settle` is given a scan whose own table leaves a sign in doubt.
    pub fn write(
        &self,
        files: &DwiFiles,
        image: ImageFile,
        settle: impl FnOnce(&mut Dwi) -> Result<()>,
        progress: &Progress,
    ) -> Result<()> {
        let plain = if is_gzip_name(self.path) { self.path.with_extension("") } else { self.path.to_owned() };
        if !plain.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("nii")) {
            return Err(Error::file(self.path, "the name of an image must end in .nii or .nii.gz"));
        }
        let header = image.header.clone();
        let is_in_doubt = header.gradients_may_be_flipped && files.bvec.is_none();
        let has_table = !is_in_doubt && self.has_table_of(files, &header);
        if !has_table {
            let inputs: Vec<&Path> = files.paths().collect();
            for ending in ["bval", "bvec"] {
                Destination::check_file(&self.beside(ending), &inputs, self.replace)?;
            }
        }
        let mut dwi = files.read_as_stored(image, progress)?;
        if is_in_doubt {
            settle(&mut dwi)?;
        }
        let (mut staged, name) = Staged::for_file(self.path)?;
        let name_of = |ending: &str| without_image_extension(name).with_added_extension(ending);
        staged.write(name, |output| self.write_image(output, &dwi, &header))?;
        if !has_table {
            let [bval, bvec] = fsl_table(&dwi);
            staged.write(name_of("bval"), |output| writeln!(output, "{bval}"))?;
            staged.write(name_of("bvec"), |output| writeln!(output, "{bvec}"))?;
        }
        if let Some(sidecar) = dwi.phase_axis.and_then(|axis| self.sidecar(axis, progress)) {
            staged.write_json(name_of("json"), &sidecar)?;
        }
        staged.commit()
    }

    fn beside(&self, ending: &str) -> PathBuf {
        without_image_extension(self.path).with_added_extension(ending)
    }

    /// Whether the gradient files under the copy's name would give it the scan's own gradients.
    fn has_table_of(&self, files: &DwiFiles, header: &Header) -> bool {
        let silent = &Progress::silent();
        let there = files.clone().with_tables(Some(self.beside("bval")), Some(self.beside("bvec")));
        let of_copy = Header { frames: header.frames, ..Header::volume(header.grid, header.format) };
        let (Ok(own), Ok(found)) = (files.read_gradients(header, silent), there.read_gradients(&of_copy, silent))
        else {
            return false;
        };
        let agree = |(own, found): (&Gradient, &Gradient)| {
            (own.b - found.b).abs() <= 1e-3 * own.b && own.direction.abs_diff_eq(found.direction, 1e-4)
        };
        own.iter().zip(&found).all(agree)
    }

    fn write_image(&self, output: &mut (impl Write + Send), dwi: &Dwi, source: &Header) -> std::io::Result<()> {
        let notice = if source.synthetic { format!("{SYNTHETIC_NOTICE}. ") } else { String::new() };
        let values = |slots: Range<usize>, frames: Range<usize>, stored: &mut [f32]| {
            for (frame, stored) in dwi.frames[frames].iter().zip(stored.chunks_mut(slots.len())) {
                stored.copy_from_slice(&frame[slots.clone()]);
            }
        };
        let image = NiftiImage {
            mask_index: &MaskIndex::new(&Volume::filled(dwi.grid, true)),
            is_oriented: source.is_oriented,
            frames: dwi.frames.len(),
            frames_at_once: None,
            storage: Storage::FLOAT,
            content: Content::Dwi,
            description: &format!("{notice}dtisynth {}", Layout::from(self.convention).header_tag()),
            values: &values,
        };
        image.write(output, is_gzip_name(self.path))
    }

    /// None where one is to stay: another tool's holds much that ours would not.
    fn sidecar(&self, axis: usize, progress: &Progress) -> Option<Value> {
        let path = self.beside("json");
        let letter = ["i", "j", "k"][axis];
        let json = read_text(&path).ok().and_then(|text| serde_json::from_str::<Value>(&text).ok());
        let is_ours = json.is_some_and(|json| json["ConversionSoftware"] == "dtisynth");
        if !path.exists() || (self.replace && is_ours) {
            return Some(json!({ "PhaseEncodingAxis": letter, "ConversionSoftware": "dtisynth" }));
        }
        if phase_axis_in(&path).ok().flatten() != Some(axis) {
            progress
                .warn_about(&path, format!("this is left as it is; the new image's phase-encoding axis is {letter}"));
        }
        None
    }
}

/// The text of the bval and of the bvec.
fn fsl_table(dwi: &Dwi) -> [String; 2] {
    let stored_from_world = Axes::Fsl.world_from_stored(&dwi.grid).transpose();
    let row = |value: &dyn Fn(&Gradient) -> f32| {
        dwi.gradients.iter().map(|gradient| (value(gradient) + 0.0).to_string()).collect::<Vec<_>>().join(" ")
    };
    let directions = [0, 1, 2].map(|axis| row(&|gradient| (stored_from_world * gradient.direction)[axis]));
    [row(&|gradient| gradient.b), directions.join("\n")]
}
