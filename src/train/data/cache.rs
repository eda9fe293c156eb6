//! Prepared people on disk. Preparing is done once, and memory holds only the few people in use.

use std::path::{Path, PathBuf};
use std::time::Duration;

use glam::DAffine3;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::dataset::{DiffusionSource, Source};
use super::digest::key_of_files;
use super::scan::AlignedDwi;
use super::subject::{Preparation, Subject};
use crate::error::{InFile, Result};
use crate::formats::archive::{self, Archive, ArchiveWriter, Block, Kind};
use crate::formats::{create_private_folder, write_privately};
use crate::lock::Lock;
use crate::progress::Progress;
use crate::register::{Anatomy, Fit, POOR_ALIGNMENT, Warp};
use crate::train::optimise::checkpoint::checkpoints_in;
use crate::volume::{Channels, Grid, MaskIndex, MaskedVolume, Spacings, Volume};

/// Of a prepared person's file, without the dot.
pub const EXTENSION: &str = "person";
const KIND: Kind = Kind { name: "dtisynth person", version: 2 };

/// The folder of prepared people, and how they are prepared.
pub struct Cache<'a> {
    pub folder: &'a Path,
    pub preparation: Preparation<'a>,
}

/// A person in the cache.
#[derive(Clone, Debug)]
pub struct Entry {
    /// A hash of everything that the preparation depends on.
    pub key: String,
    path: PathBuf,
    /// The first diffusion scan that does not match the T1w, by its place in the source. Known once it is prepared.
    pub mismatch: Option<usize>,
}

#[derive(Serialize, Deserialize)]
struct Header {
    grid: Grid,
    t1: Block,
    mask: Block,
    affine: DAffine3,
    displacement: (Grid, Block),
    fit: Fit,
    scans: Vec<StoredScan>,
    reference: Option<StoredScan>,
    warnings: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    shares: Option<Block>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    abnormality: Option<Block>,
    #[serde(default, skip_serializing_if = "Spacings::is_usual")]
    spacings: Spacings,
}

#[derive(Serialize, Deserialize)]
struct StoredScan {
    mask: Block,
    tensors: Block,
    odfs: Option<Block>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    fods: Option<Block>,
    voxel_mm: f32,
    alignment: f32,
}

impl Cache<'_> {
    /// Where a person is or would be.
    pub fn entry(&self, source: &Source) -> Result<Entry> {
        let Preparation { preprocessor, correct_distortion, .. } = self.preparation;
        let mut hash = Sha256::new();
        // Checkpoints hold these keys, and the first byte was 1 for every model of the first release.
        let is_plain = preprocessor.tissue.is_none() && preprocessor.template.spacings.is_usual();
        hash.update([if is_plain { 1 } else { 2 }, correct_distortion.into(), source.t1.is_some().into()]);
        hash.update(&preprocessor.template.stored.data);
        if let Some(tissue) = preprocessor.tissue {
            hash.update(bytemuck::cast_slice(&tissue.outline));
            hash.update(bytemuck::cast_slice(&tissue.shares));
        }
        let spacings = preprocessor.template.spacings;
        if !spacings.is_usual() {
            hash.update([spacings.t1_mm, spacings.diffusion_mm].map(f64::to_le_bytes).concat());
        }
        let key = key_of_files(hash, source.files())?;
        // Raw scans were once fitted with no correction of motion. The key stays, because checkpoints hold it.
        let plain = self.folder.join(format!("{key}.{EXTENSION}"));
        let corrected = self.folder.join(format!("{key}-corrected.{EXTENSION}"));
        let is_raw = source.diffusion.iter().any(|scan| matches!(scan, DiffusionSource::Raw(_)));
        // A stopped run goes on with the data that it began with.
        let began_plain = plain.exists() && !corrected.exists() && !checkpoints_in(self.folder).is_empty();
        Ok(Entry { path: if is_raw && !began_plain { corrected } else { plain }, key, mismatch: None })
    }

    /// Prepares a person, unless the same files were prepared in the same way before.
    pub fn prepare(&self, source: &Source, progress: &Progress) -> Result<Entry> {
        const PATIENCE: Duration = Duration::from_secs(1);
        let mut entry = self.entry(source)?;
        while !self.try_to_prepare(&mut entry, source, progress)? {
            progress.step("Waiting for another job to prepare them", 0.0)?;
            std::thread::sleep(PATIENCE);
        }
        Ok(entry)
    }

    /// The same, but `None` if another process is at it.
    pub fn prepare_if_free(&self, source: &Source, progress: &Progress) -> Result<Option<Entry>> {
        let mut entry = self.entry(source)?;
        Ok(self.try_to_prepare(&mut entry, source, progress)?.then_some(entry))
    }

    fn try_to_prepare(&self, entry: &mut Entry, source: &Source, progress: &Progress) -> Result<bool> {
        if entry.recall(self.preparation.deconvolve, progress) {
            return Ok(true);
        }
        create_private_folder(self.folder)?;
        // Where the file system has no locks, a person is at worst prepared twice.
        let Some(_lock) = Lock::if_free(&entry.path.with_extension("lock"))? else { return Ok(false) };
        if !entry.recall(self.preparation.deconvolve, progress) {
            let (progress, warnings) = progress.recording();
            let subject = Subject::prepare(source, self.preparation, &progress)?;
            entry.mismatch = first_mismatch(subject.scans.iter().map(|scan| scan.alignment));
            write_privately(&entry.path, &to_bytes(&subject, warnings.causes())?)?;
        }
        Ok(true)
    }
}

fn first_mismatch(mut alignments: impl Iterator<Item = f32>) -> Option<usize> {
    alignments.position(|alignment| f64::from(alignment) < POOR_ALIGNMENT)
}

impl Entry {
    /// Whether the person is there and whole. If so, what preparing them warned of is said again.
    fn recall(&mut self, with_fods: bool, progress: &Progress) -> bool {
        let header = archive::read_file(&self.path, KIND).and_then(|bytes| Archive::parse(&bytes, KIND)?.header());
        let Ok(Header { warnings, scans, .. }) = header else { return false };
        // Only raw scans have ODFs, and only they can be deconvolved.
        if with_fods && scans.iter().any(|scan| scan.odfs.is_some() && scan.fods.is_none()) {
            return false;
        }
        for warning in warnings {
            progress.warn(warning);
        }
        self.mismatch = first_mismatch(scans.iter().map(|scan| scan.alignment));
        true
    }

    /// Reads the prepared person from disk.
    pub fn load(&self) -> Result<Subject> {
        from_bytes(&archive::read_file(&self.path, KIND)?).in_file(&self.path)
    }
}

fn to_bytes(subject: &Subject, warnings: Vec<String>) -> Result<Vec<u8>> {
    let mut writer = ArchiveWriter::default();
    let mut store = |scan: &AlignedDwi| StoredScan {
        mask: writer.add(&scan.tensors.mask_index.mask().map(u8::from).data),
        tensors: writer.add::<f32>(bytemuck::cast_slice(&scan.tensors.values)),
        odfs: scan.odfs.as_ref().map(|odfs| writer.add::<f32>(bytemuck::cast_slice(&odfs.values))),
        fods: scan.fods.as_ref().map(|fods| writer.add::<f32>(bytemuck::cast_slice(&fods.values))),
        voxel_mm: scan.voxel_mm,
        alignment: scan.alignment,
    };
    let Anatomy { t1, mask, template_from_subject: warp, fit, shares, abnormality, spacings, .. } = &subject.anatomy;
    let header = Header {
        scans: subject.scans.iter().map(&mut store).collect(),
        reference: subject.reference.as_ref().map(store),
        grid: t1.grid,
        t1: writer.add(&t1.data),
        mask: writer.add(&mask.map(u8::from).data),
        affine: warp.affine,
        displacement: (warp.displacement.grid, writer.add::<f32>(bytemuck::cast_slice(&warp.displacement.data))),
        fit: *fit,
        spacings: *spacings,
        warnings,
        shares: shares.as_ref().map(|shares| writer.add::<f32>(bytemuck::cast_slice(&shares.data))),
        abnormality: abnormality.as_ref().map(|abnormality| writer.add(&abnormality.data)),
    };
    writer.finish(KIND, &header, flate2::Compression::fast())
}

fn from_bytes(bytes: &[u8]) -> Result<Subject> {
    fn values<T: Channels>(archive: &Archive, block: Block, count: usize) -> Result<Vec<T>> {
        Ok(bytemuck::cast_slice(&archive.array::<f32>(block, count * T::COUNT)?).to_vec())
    }
    fn volume<T: Channels>(archive: &Archive, block: Block, grid: Grid) -> Result<Volume<T>> {
        Ok(Volume { grid, data: values(archive, block, grid.len())? })
    }
    let archive = &Archive::parse(bytes, KIND)?;
    let header: Header = archive.header()?;
    let mask =
        |grid: Grid, block| Ok(Volume { grid, data: archive.array::<u8>(block, grid.len())? }.map(|byte| byte > 0));
    let grid = header.grid;
    let (warp_grid, displacement) = header.displacement;
    let anatomy = Anatomy {
        t1: volume(archive, header.t1, grid)?,
        shares: header.shares.map(|block| volume(archive, block, grid).map(Into::into)).transpose()?,
        abnormality: header.abnormality.map(|block| volume(archive, block, grid)).transpose()?,
        kinds: None,
        has_seen_flair: false,
        mask: mask(grid, header.mask)?,
        template_from_subject: Warp { affine: header.affine, displacement: volume(archive, displacement, warp_grid)? },
        fit: header.fit,
        spacings: header.spacings,
    };
    let load = |stored: &StoredScan| {
        let mask_index = MaskIndex::new(&mask(anatomy.coarse_grid(), stored.mask)?);
        let odfs = stored.odfs.map(|block| values(archive, block, mask_index.len())).transpose()?;
        let fods = stored.fods.map(|block| values(archive, block, mask_index.len())).transpose()?;
        Ok(AlignedDwi {
            fods: fods.map(|values| MaskedVolume { mask_index: mask_index.clone(), values }),
            odfs: odfs.map(|values| MaskedVolume { mask_index: mask_index.clone(), values }),
            tensors: MaskedVolume { values: values(archive, stored.tensors, mask_index.len())?, mask_index },
            voxel_mm: stored.voxel_mm,
            alignment: stored.alignment,
        })
    };
    let scans = header.scans.iter().map(load).collect::<Result<_>>()?;
    Ok(Subject { scans, reference: header.reference.as_ref().map(load).transpose()?, anatomy })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_person_of_the_first_release_opens_whole() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/small.person");
        let bytes = std::fs::read(path).unwrap();
        let subject = from_bytes(&bytes).unwrap();
        assert!(subject.anatomy.shares.is_none());
        assert!(subject.scans[0].tensors.values.len() > 1000);
        let warnings = Archive::parse(&bytes, KIND).unwrap().header::<Header>().unwrap().warnings;
        let again = to_bytes(&subject, warnings).unwrap();
        let [old, new] =
            [&bytes, &again].map(|bytes| Archive::parse(bytes, KIND).unwrap().header::<serde_json::Value>().unwrap());
        assert_eq!(old, new);
        assert!(from_bytes(&again).unwrap().anatomy.t1 == subject.anatomy.t1);
    }

    #[test]
    fn a_person_of_the_second_release_opens_at_their_own_spacings() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/second.person");
        let subject = from_bytes(&std::fs::read(path).unwrap()).unwrap();
        assert_eq!(subject.anatomy.spacings, Spacings { t1_mm: 2.0, diffusion_mm: 4.0 });
        assert!(subject.scans[0].tensors.values.len() > 300);
    }

    #[test]
    fn a_person_with_no_fods_is_prepared_again_only_where_those_are_needed() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/small.person");
        let mut subject = from_bytes(&std::fs::read(path).unwrap()).unwrap();
        let folder = tempfile::tempdir().unwrap();
        let entry = Entry { key: String::new(), path: folder.path().join("person"), mismatch: None };
        let recalled = |subject: &Subject| {
            std::fs::write(&entry.path, to_bytes(subject, Vec::new()).unwrap()).unwrap();
            [false, true].map(|with_fods| entry.clone().recall(with_fods, &Progress::silent()))
        };
        subject.scans.truncate(1);
        subject.scans[0].odfs = Some(subject.scans[0].tensors.map(|_| bytemuck::Zeroable::zeroed()));
        assert_eq!(recalled(&subject), [true, false]);
        subject.scans[0].fods = Some(subject.scans[0].tensors.map(|_| crate::diffusion::Fod::ZERO));
        assert_eq!(recalled(&subject), [true, true]);
    }

    #[test]
    fn tissue_survives_storing() {
        let anatomy = crate::testing::small_anatomy();
        let anatomy = Anatomy { abnormality: Some(anatomy.mask.as_weights()), ..anatomy };
        let subject = Subject { anatomy, scans: Vec::new(), reference: None };
        let again = from_bytes(&to_bytes(&subject, Vec::new()).unwrap()).unwrap().anatomy;
        assert!(again.shares == subject.anatomy.shares);
        assert!(again.abnormality == subject.anatomy.abnormality);
    }
}
