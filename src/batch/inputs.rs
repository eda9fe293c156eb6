//! The files that a scan's results are made from.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::Batch;
use super::record::ScanSettings;
use crate::error::{Error, InFile, Result};
use crate::formats::bids::{LesionMasks, Person, flair_beside, lesion_masks_beside};
use crate::formats::{DwiFiles, file_name};
use crate::progress::Progress;
use crate::study::Scan;

/// A T1w, with the lesion masks and the FLAIR that go with it.
pub struct Inputs<'a> {
    t1: &'a Path,
    lesion_masks: LesionMasks,
    flair: Option<PathBuf>,
    /// Those that are tabled beside it.
    pub dwis: Vec<DwiFiles>,
}

impl Inputs<'_> {
    /// The T1w with all that goes with it.
    pub fn open(&self, progress: &Progress) -> Result<Scan> {
        let mut scan = Scan::open(self.t1, None, progress)?;
        if let Some(mask) = &self.lesion_masks.chosen {
            scan.open_lesion(mask, progress)?;
        }
        for mask in &self.lesion_masks.passed_over {
            let cause = "it is in another space, or another mask's name fits better";
            scan.warn(&format!("{} is not used: {cause}", file_name(mask)), progress);
        }
        Ok(scan)
    }
}

impl Batch<'_> {
    pub(super) fn inputs<'a>(&self, t1: &'a Path, person: &Person) -> Result<Inputs<'a>> {
        let is_tabled = |dwi: &&DwiFiles| self.tables && person.t1_for(&dwi.image).is_some_and(|own| own == t1);
        Ok(Inputs {
            t1,
            lesion_masks: lesion_masks_beside(t1)?,
            flair: flair_beside(t1).filter(|_| !self.options.no_flair),
            dwis: person.dwis.iter().filter(is_tabled).cloned().collect(),
        })
    }

    /// A file whose content has been dropped since the `earlier` run is taken to be what it was then.
    pub(super) fn recipe(&self, inputs: &Inputs, earlier: Option<&ScanSettings>) -> Result<ScanSettings> {
        let checksum = |path: &Path, of: fn(&ScanSettings) -> Option<&String>| {
            sha256_of(path).or_else(|error| earlier.and_then(of).cloned().ok_or(error))
        };
        let lesion = inputs.lesion_masks.chosen.as_deref();
        let flair = inputs.flair.as_deref();
        // One that was never fetched is left out, and so counts as new once it is.
        let of_dwi = |path: &Path| {
            let name = file_name(path);
            let checksum = sha256_of(path).ok().or_else(|| earlier?.dwi_sha256.get(&name).cloned())?;
            Some((name, checksum))
        };
        Ok(ScanSettings {
            t1_sha256: checksum(inputs.t1, |recipe| Some(&recipe.t1_sha256))?,
            lesion_sha256: lesion.map(|path| checksum(path, |recipe| recipe.lesion_sha256.as_ref())).transpose()?,
            flair_sha256: flair.map(|path| checksum(path, |recipe| recipe.flair_sha256.as_ref())).transpose()?,
            model: self.model.name.clone(),
            odfs: self.options.odfs,
            voxel_size_mm: self.options.voxel_size_mm,
            prior_only: self.options.prior_only,
            convention: self.convention,
            space: self.space,
            tables: self.tables,
            dwi_sha256: inputs.dwis.iter().flat_map(DwiFiles::paths).filter_map(of_dwi).collect(),
        })
    }
}

/// Refuses what only stands for a file, as DataLad, git-annex and Git LFS leave when its content is not fetched.
pub fn check_content(path: &Path) -> Result<()> {
    const POINTERS: [&[u8]; 2] = [b"/annex/objects/", b"version https://git-lfs"];
    let absent = || Error::file(path, "its content is not here; fetch it, as with `datalad get`");
    let mut start = Vec::new();
    match File::open(path).and_then(|file| file.take(32).read_to_end(&mut start)) {
        Err(error) if error.kind() == ErrorKind::NotFound && path.is_symlink() => Err(absent()),
        Err(error) => Err(error).in_file(path),
        Ok(0) => Err(Error::file(path, "the file is empty")),
        Ok(_) if POINTERS.iter().any(|pointer| start.starts_with(pointer)) => Err(absent()),
        Ok(_) => Ok(()),
    }
}

fn sha256_of(path: &Path) -> Result<String> {
    check_content(path)?;
    let mut hash = Sha256::new();
    File::open(path).and_then(|mut file| std::io::copy(&mut file, &mut hash)).in_file(path)?;
    Ok(format!("{:x}", hash.finalize()))
}
