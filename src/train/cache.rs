//! Prepared people on disk. Preparing is done once, and memory holds only the few people in use.

use std::io::Write;
use std::path::{Path, PathBuf};

use glam::DAffine3;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::dataset::Source;
use super::subject::{Scan, Subject};
use crate::error::{InFile, Result};
use crate::formats::archive::{self, Archive, ArchiveWriter, Block, Kind};
use crate::formats::write_atomically;
use crate::progress::Progress;
use crate::register::{Anatomy, Fit, Template, Warp};
use crate::volume::{Channels, Field, Grid, Support, Volume};

/// The version is part of every key, so raising it when preparation changes makes old entries miss.
const KIND: Kind = Kind { name: "dtisynth person", version: 1 };

pub struct Cache<'a> {
    pub folder: &'a Path,
    pub template: &'a Template,
    pub correct_distortion: bool,
}

/// A person in the cache.
#[derive(Clone, Debug)]
pub struct Entry {
    /// A hash of everything that the preparation depends on.
    pub key: String,
    path: PathBuf,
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
}

#[derive(Serialize, Deserialize)]
struct StoredScan {
    mask: Block,
    tensors: Block,
    odfs: Option<Block>,
    voxel_mm: f32,
    alignment: f32,
}

impl Cache<'_> {
    /// Prepares a person, unless the same files were prepared in the same way before.
    pub fn prepare(&self, source: &Source, progress: &Progress) -> Result<Entry> {
        let mut hash = Sha256::new();
        hash.update([KIND.version as u8, self.correct_distortion.into(), source.t1.is_some().into()]);
        hash.update(&self.template.stored.data);
        for path in source.files() {
            std::fs::File::open(path).and_then(|mut file| std::io::copy(&mut file, &mut hash)).in_file(path)?;
        }
        let key = archive::hexadecimal(&hash.finalize()[..12]);
        let entry = Entry { path: self.folder.join(format!("{key}.person")), key };
        let cached =
            archive::read_file(&entry.path, KIND).and_then(|bytes| Archive::parse(&bytes, KIND)?.header::<Header>());
        if let Ok(header) = cached {
            header.warnings.into_iter().for_each(|warning| progress.warn(warning));
            return Ok(entry);
        }
        let (progress, warnings) = progress.recording();
        let subject = Subject::prepare(source, self.template, self.correct_distortion, &progress)?;
        for (scan, file) in subject
            .scans
            .iter()
            .zip(&source.diffusion)
            .filter(|(scan, _)| f64::from(scan.alignment) < crate::register::POOR_ALIGNMENT)
        {
            let problem =
                format!("it aligns poorly with the T1w (correlation {:.2}); are they of one person?", scan.alignment);
            progress.warn_about(file.image(), problem);
        }
        let bytes = to_bytes(&subject, warnings.causes())?;
        write_atomically(&entry.path, |output| output.write_all(&bytes))?;
        Ok(entry)
    }
}

impl Entry {
    pub fn load(&self) -> Result<Subject> {
        from_bytes(&archive::read_file(&self.path, KIND)?).in_file(&self.path)
    }
}

fn to_bytes(subject: &Subject, warnings: Vec<String>) -> Result<Vec<u8>> {
    let mut writer = ArchiveWriter::default();
    let mut store = |scan: &Scan| StoredScan {
        mask: writer.add(&scan.tensors.support.mask().map(u8::from).data),
        tensors: writer.add::<f32>(bytemuck::cast_slice(&scan.tensors.values)),
        odfs: scan.odfs.as_ref().map(|odfs| writer.add::<f32>(bytemuck::cast_slice(&odfs.values))),
        voxel_mm: scan.voxel_mm,
        alignment: scan.alignment,
    };
    let Anatomy { t1, mask, template_from_subject: warp, fit } = &subject.anatomy;
    let header = Header {
        scans: subject.scans.iter().map(&mut store).collect(),
        reference: subject.reference.as_ref().map(store),
        grid: t1.grid,
        t1: writer.add(&t1.data),
        mask: writer.add(&mask.map(u8::from).data),
        affine: warp.affine,
        displacement: (warp.displacement.grid, writer.add::<f32>(bytemuck::cast_slice(&warp.displacement.data))),
        fit: *fit,
        warnings,
    };
    writer.finish(KIND, &header, flate2::Compression::fast())
}

fn from_bytes(bytes: &[u8]) -> Result<Subject> {
    fn values<T: Channels>(archive: &Archive, block: Block, count: usize) -> Result<Vec<T>> {
        Ok(bytemuck::cast_slice(&archive.array::<f32>(block, count * T::COUNT)?).to_vec())
    }
    let archive = &Archive::parse(bytes, KIND)?;
    let header: Header = archive.header()?;
    let mask =
        |grid: Grid, block| Ok(Volume { grid, data: archive.array::<u8>(block, grid.len())? }.map(|byte| byte > 0));
    let (grid, (warp_grid, displacement)) = (header.grid, header.displacement);
    let anatomy = Anatomy {
        t1: Volume { grid, data: values(archive, header.t1, grid.len())? },
        mask: mask(grid, header.mask)?,
        template_from_subject: Warp {
            affine: header.affine,
            displacement: Volume { grid: warp_grid, data: values(archive, displacement, warp_grid.len())? },
        },
        fit: header.fit,
    };
    let load = |stored: &StoredScan| {
        let support = Support::new(&mask(anatomy.coarse_grid(), stored.mask)?);
        let odfs = stored.odfs.map(|block| values(archive, block, support.len())).transpose()?;
        Ok(Scan {
            odfs: odfs.map(|values| Field { support: support.clone(), values }),
            tensors: Field { values: values(archive, stored.tensors, support.len())?, support },
            voxel_mm: stored.voxel_mm,
            alignment: stored.alignment,
        })
    };
    let scans = header.scans.iter().map(load).collect::<Result<_>>()?;
    Ok(Subject { scans, reference: header.reference.as_ref().map(load).transpose()?, anatomy })
}
