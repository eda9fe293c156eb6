//! Reading a result from its files. Every command, the window and the library do it here.

use std::path::Path;
use std::sync::Arc;

use super::Results;
use crate::diffusion::{DiffusionMaps, Fod, LesionKind, Origin, TemplateWarp};
use crate::error::{Error, InFile, Result};
use crate::formats::{
    Content, Convention, ImageFile, MapKind, Provenance, ResultFiles, Sidecar, Values, is_our_image, read_scalar,
};
use crate::progress::Progress;
use crate::track::{Source, TissueMap, lobes_along};
use crate::volume::statistics::mean;
use crate::volume::{DeformationField, MaskIndex, MaskedVolume, Volume};

/// Of two maps of one result, one lies within the other by this share. Two people's do not.
const SAME_BRAIN: f32 = 0.98;

/// How to read a result.
#[derive(Clone, Copy, Default)]
pub struct ReadOptions {
    /// The user's word on a file that does not name its own.
    pub convention: Option<Convention>,
    /// Whether peaks and directions will do in place of FODs, as they will for tracking.
    pub takes_peaks: bool,
    /// Whether the user named the tissue map, and so vouches for it.
    pub tissue_is_given: bool,
}

/// The maps that go with the main one, as their files hold them.
struct AnatomyMaps {
    tissue: Option<TissueMap>,
    scalars: Vec<(MapKind, Volume<f32>)>,
}

impl Results {
    /// All that a folder of results holds.
    pub fn open_folder(folder: &Path, progress: &Progress) -> Result<Self> {
        Self::open(&ResultFiles::find(folder, &MapKind::LEADING)?, ReadOptions::default(), progress)
    }

    /// A map that belongs to another brain than the main one is left out, with a warning.
    pub fn open(files: &ResultFiles, options: ReadOptions, progress: &Progress) -> Result<Self> {
        Ok(Self::open_with_source(files, options, progress)?.0)
    }

    /// The same, and which kind of directions the main file turned out to hold.
    pub fn open_with_source(
        files: &ResultFiles,
        options: ReadOptions,
        progress: &Progress,
    ) -> Result<(Self, Option<Source>)> {
        progress.step("Reading", 0.0)?;
        let (maps, anatomy) = rayon::join(
            || read_map(&files.main, files.main_kind, options, progress),
            || AnatomyMaps::read(files, progress),
        );
        let mut maps = maps?;
        let source = Source::available(&maps).first().copied();
        for (&kind, path) in &files.others {
            if !is_missing(kind, &maps) {
                continue;
            }
            progress.step("Reading", 0.5)?;
            let other = read_map(path, Some(kind), options, progress)?;
            let is_of_same_origin = (other.origin == Origin::Synthetic) == (maps.origin == Origin::Synthetic);
            if belongs(path, is_of_same_origin && is_same_brain(&maps.mask_index, &other.mask_index), progress) {
                maps = maps.completed_by(other);
            }
        }
        anatomy?.add_to(&mut maps, files, options, progress)?;
        maps.warp = read_warp(files, progress)?;
        let provenance = Provenance::of_image(&files.main).unwrap_or_default();
        Ok((Self { maps, provenance, correction: None, fit: None }, source))
    }
}

/// The warp that was written with the main map. Results of earlier releases have none, and another program's file that
/// lies among ours may be of anyone.
fn read_warp(files: &ResultFiles, progress: &Progress) -> Result<Option<TemplateWarp>> {
    // DataLad keeps files as links, and lets nothing change them.
    let sidecar_of = |path: &Path| Sidecar::beside(path).filter(|_| path.is_symlink() || is_our_image(path));
    let [Some(to_template), Some(from_template)] = MapKind::WARPS.map(|kind| files.others.get(&kind)) else {
        return Ok(None);
    };
    let Some(main) = sidecar_of(&files.main) else { return Ok(None) };
    for path in [to_template, from_template] {
        if sidecar_of(path).is_none_or(|warp| warp.input != main.input) {
            progress.warn_about(path, "this warp is not used, because it was not written with these maps");
            return Ok(None);
        }
    }
    let read = |path: &Path| {
        let mut image = ImageFile::open(path, progress)?;
        if image.header.frames != 3 {
            return Err(Error::file(
                path,
                format!("expected a warp, but this has shape {}", image.header.shape_text()),
            ));
        }
        let axes = [image.next_frame()?, image.next_frame()?, image.next_frame()?];
        let positions = Volume::from_fn(image.header.grid, |index, _| axes.each_ref().map(|axis| axis[index]).into());
        Ok(Arc::new(DeformationField(positions)))
    };
    Ok(Some(TemplateWarp {
        template_from_subject: read(from_template)?,
        subject_from_template: read(to_template)?,
        is_applied: main.space.is_some(),
    }))
}

/// Whether a kind of map is diffusion data that these maps neither hold nor imply.
fn is_missing(kind: MapKind, maps: &DiffusionMaps) -> bool {
    match kind {
        MapKind::Tensor => maps.tensors.is_none(),
        MapKind::Odf => !maps.has_odfs(),
        MapKind::Fod => maps.fods.is_none(),
        MapKind::Md => maps.fa.is_some() && maps.md.is_none(),
        _ => false,
    }
}

/// One file of diffusion data. Its values say what they are, unless it is known for FA or MD.
fn read_map(path: &Path, kind: Option<MapKind>, options: ReadOptions, progress: &Progress) -> Result<DiffusionMaps> {
    let mut image = ImageFile::open(path, progress)?;
    let origin = image.origin();
    let empty = |mask_index: &Arc<MaskIndex>| DiffusionMaps::empty(mask_index.clone(), origin);
    let of_fods = |fods: MaskedVolume<Fod>| {
        let maps = empty(&fods.mask_index);
        DiffusionMaps { fods: Some(fods.into()), ..maps }
    };
    if options.takes_peaks && image.content() == Content::Peaks {
        return Ok(of_fods(lobes_along(&image.read_peaks(options.convention, progress)?)));
    }
    Ok(match image.read_values(options.convention, progress)? {
        Values::Vectors(peaks) if options.takes_peaks && image.content() == Content::Vectors => {
            of_fods(lobes_along(&peaks.map(|&peak| [peak])))
        }
        Values::Tensors(tensors) => DiffusionMaps::of_tensors(tensors, origin),
        // In place, since the series may take a gigabyte.
        Values::Odfs(series) if Fod::are_held_by(&series) => of_fods(MaskedVolume {
            mask_index: series.mask_index,
            values: series.values.into_iter().map(Fod::from).collect(),
        }),
        Values::Odfs(series) => {
            let maps = empty(&series.mask_index);
            DiffusionMaps { densities: Some(series.into()), ..maps }
        }
        Values::Scalar(image) if matches!(kind, Some(MapKind::Fa | MapKind::Md)) => {
            let map = Arc::new(MaskedVolume::from_options(&image.map(|value| (value > 0.0).then_some(value))));
            let of_kind = |wanted| (kind == Some(wanted)).then(|| map.clone());
            DiffusionMaps { fa: of_kind(MapKind::Fa), md: of_kind(MapKind::Md), ..empty(&map.mask_index) }
        }
        _ => {
            let expected = if options.takes_peaks { "tensors, ODFs, FODs or peaks" } else { "tensors or ODFs" };
            return Err(Error::file(
                path,
                format!("expected {expected}, but this has shape {}", image.header.shape_text()),
            ));
        }
    })
}

impl AnatomyMaps {
    fn read(files: &ResultFiles, progress: &Progress) -> Result<Self> {
        let mut scalars = Vec::new();
        for (&kind, path) in &files.others {
            // A user's own mask may be named as the lesion's kinds are, and have other labels.
            if matches!(kind, MapKind::Uncertainty | MapKind::Abnormality)
                || (kind == MapKind::Lesion && is_our_image(path))
            {
                scalars.push((kind, read_scalar(path, progress)?));
            }
        }
        let tissue = files.others.get(&MapKind::Tissue).map(|path| TissueMap::read(path, progress)).transpose()?;
        Ok(Self { tissue, scalars })
    }

    fn add_to(
        self,
        maps: &mut DiffusionMaps,
        files: &ResultFiles,
        options: ReadOptions,
        progress: &Progress,
    ) -> Result<()> {
        let grid = maps.mask_index.grid;
        if let Some((tissue, path)) = self.tissue.zip(files.others.get(&MapKind::Tissue)) {
            let covered = covered_share(&maps.mask_index, tissue.mask_index());
            if options.tissue_is_given && covered < 0.5 {
                return Err(Error::file(path, "the tissue map misses most of the field; both must be in one space"));
            }
            if options.tissue_is_given
                || belongs(path, tissue.mask_index().grid.matches(&grid) && covered > SAME_BRAIN, progress)
            {
                maps.tissue = Some(tissue.named(maps, &|what| progress.warn_about(path, what)).in_file(path)?.into());
            }
        }
        // FODs leave out the voxels that have no fibres, and a lesion may lie just there.
        let brain = maps.tissue.as_ref().map(|tissue| &tissue.mask_index).filter(|_| !options.tissue_is_given);
        let brain = brain.unwrap_or(&maps.mask_index).mask();
        for (kind, image) in self.scalars {
            if !belongs(&files.others[&kind], image.grid.matches(&grid), progress) {
                continue;
            }
            let in_brain = || {
                MaskedVolume::from_options(&image.zip(&brain, |value, inside| (inside || value > 0.0).then_some(value)))
            };
            match kind {
                MapKind::Uncertainty => maps.uncertainty = Some(in_brain().into()),
                MapKind::Abnormality => maps.abnormality = Some(in_brain().into()),
                _ => maps.lesion = maps.abnormality.is_some().then(|| LesionKind::field_of(&image).into()),
            }
        }
        Ok(())
    }
}

/// Passes on whether a file matches the main one, and warns if not.
fn belongs(path: &Path, matches: bool, progress: &Progress) -> bool {
    if !matches {
        progress.warn_about(path, "this is not used, because it does not cover the same voxels as the field");
    }
    matches
}

fn is_same_brain(one: &MaskIndex, other: &MaskIndex) -> bool {
    covered_share(one, other) > SAME_BRAIN || covered_share(other, one) > SAME_BRAIN
}

/// The share of a mask's voxels that lie in another.
fn covered_share(mask_index: &MaskIndex, other: &MaskIndex) -> f32 {
    let other_from_voxel = other.grid.voxel_from(&mask_index.grid);
    let is_covered = |&index: &u32| {
        let voxel = other_from_voxel.transform_point3(mask_index.grid.point(index as usize));
        f32::from(other.grid.nearest_index(voxel).and_then(|index| other.slot(index)).is_some())
    };
    mean(mask_index.indices().iter().step_by(37).map(is_covered)).unwrap_or(0.0) as f32
}
