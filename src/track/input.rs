//! Finding and reading the maps that tracking needs, and no others: a 1 mm folder holds gigabytes.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Source;
use super::peaks::lobes_along;
use super::tissue_map::TissueMap;
use crate::diffusion::{Density, DiffusionMaps, Fod, LesionKind, Origin};
use crate::error::{Error, InFile, Result};
use crate::formats::{
    Content, Convention, ImageFile, Values, file_beside, file_name, is_our_image, map_named_by, read_scalar,
};
use crate::progress::Progress;
use crate::volume::statistics::mean;
use crate::volume::{Field, Support};

/// The file to follow, and those that go with it.
pub struct Inputs {
    pub field: PathBuf,
    pub tissue: Option<PathBuf>,
    abnormality: Option<PathBuf>,
    kinds: Option<PathBuf>,
    tensors: Option<PathBuf>,
    /// Whether the user named the tissue map, and so vouches for it.
    tissue_is_given: bool,
}

impl Inputs {
    /// `path` is a field, or a folder of results, whose FODs come before its tensors, and those before its ODFs.
    pub fn find(path: &Path) -> Result<Self> {
        let field = if path.is_dir() {
            let mut candidates = ["fod", "tensor", "odf"].into_iter().map(|map| path.join(format!("{map}.nii.gz")));
            let missing = || Error::file(path, "this folder has no fod.nii.gz, tensor.nii.gz or odf.nii.gz");
            candidates.find(|file| file.is_file()).ok_or_else(missing)?
        } else {
            path.to_owned()
        };
        let [tissue, abnormality, kinds, tensors] =
            ["tissue", "abnormality", "lesion", "tensor"].map(|map| beside(&field, map));
        Ok(Self { field, tissue, abnormality, kinds, tensors, tissue_is_given: false })
    }

    pub fn with_tissue(self, tissue: Option<PathBuf>) -> Self {
        Self { tissue, tissue_is_given: true, ..self }
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let others = [&self.tissue, &self.abnormality, &self.kinds, &self.tensors].into_iter().flatten();
        others.chain([&self.field]).map(PathBuf::as_path)
    }

    /// Gives the maps and which of them is the field. Tensors beside another field are read only `with_tensors`.
    pub fn read(
        &self,
        convention: Option<Convention>,
        with_tensors: bool,
        progress: &Progress,
    ) -> Result<(DiffusionMaps, Source)> {
        progress.step("Reading", 0.0)?;
        let (field, (tissue, abnormality)) = rayon::join(
            || read_field(&self.field, convention, progress),
            || {
                let tissue = self.tissue.as_ref().map(|path| TissueMap::read(path, progress));
                (tissue.transpose(), self.abnormality.as_ref().map(|path| read_scalar(path, progress)).transpose())
            },
        );
        let (mut maps, source) = field?;
        let support = maps.support.clone();
        let belongs = |path: &Path, matches: bool| {
            if !matches {
                progress.warn_about(path, "this is not used, because it does not cover the same voxels as the field");
            }
            matches
        };
        if let Some((path, tissue)) = self.tissue.as_ref().zip(tissue?) {
            let covered = covered_share(&support, tissue.support());
            if self.tissue_is_given && covered < 0.5 {
                return Err(Error::file(path, "the tissue map misses most of the field; both must be in one space"));
            }
            if self.tissue_is_given
                || belongs(path, tissue.support().grid.matches(&support.grid) && covered > SAME_BRAIN)
            {
                maps.tissue = Some(tissue.named(&maps, &|what| progress.warn_about(path, what)).in_file(path)?.into());
            }
        }
        if let Some((path, map)) = self.abnormality.as_ref().zip(abnormality?)
            && belongs(path, map.grid.matches(&support.grid))
        {
            maps.abnormality = Some(Field::from_options(&map.map(|value| (value > 0.0).then_some(value))).into());
            // A user's own mask may have that name too, and other labels.
            if let Some(path) = self.kinds.as_ref().filter(|path| is_our_image(path)) {
                let labels = read_scalar(path, progress)?;
                maps.lesion =
                    belongs(path, labels.grid.matches(&map.grid)).then(|| LesionKind::field_of(&labels).into());
            }
        }
        if let Some(path) = self.tensors.as_ref().filter(|_| with_tensors && maps.tensors.is_none()) {
            let is_synthetic = |maps: &DiffusionMaps| maps.origin == Origin::Synthetic;
            let (other, _) = read_field(path, convention, progress)?;
            if belongs(
                path,
                is_synthetic(&other) == is_synthetic(&maps) && covered_share(&support, &other.support) > SAME_BRAIN,
            ) {
                maps.tensors = other.tensors;
            }
        }
        Ok((maps, source))
    }
}

/// Two maps of one result share their mask, which two people's do not.
const SAME_BRAIN: f32 = 0.98;

/// Another map of the same result: named like the field with the map's word changed, or else plainly.
fn beside(field: &Path, map: &str) -> Option<PathBuf> {
    let name = file_name(field);
    let word = map_named_by(&name);
    // BIDS files every map but the ODFs' and FODs' under the tensor model.
    let name = name.replace("_model-csa_", "_model-tensor_").replace("_model-csd_", "_model-tensor_");
    let renamed = name.rsplit_once(&word).map(|(before, after)| format!("{before}{map}{after}"));
    let names = renamed.into_iter().chain([format!("{map}.nii.gz")]);
    names.filter_map(|name| file_beside(field, &name)).find(|path| path != field)
}

fn read_field(path: &Path, convention: Option<Convention>, progress: &Progress) -> Result<(DiffusionMaps, Source)> {
    let mut image = ImageFile::open(path, progress)?;
    let origin = image.origin();
    let empty = |support: &Arc<Support>| DiffusionMaps::empty(support.clone(), origin);
    let of_fods = |fods: Field<Fod>| {
        let maps = empty(&fods.support);
        (DiffusionMaps { fods: Some(fods.into()), ..maps }, Source::Fods)
    };
    if image.content() == Content::Peaks {
        return Ok(of_fods(lobes_along(&image.read_peaks(convention, progress)?)));
    }
    Ok(match image.read_values(convention, progress)? {
        Values::Vectors(peaks) if image.content() == Content::Vectors => {
            of_fods(lobes_along(&peaks.map(|&peak| [peak])))
        }
        Values::Tensors(tensors) => (DiffusionMaps::of_tensors(tensors, origin), Source::Tensors),
        Values::Odfs(series) if Fod::are_held_by(&series) => {
            of_fods(Field { support: series.support, values: series.values.into_iter().map(Fod::from).collect() })
        }
        Values::Odfs(series) => {
            (DiffusionMaps { odfs: Some(series.map(Density::root).into()), ..empty(&series.support) }, Source::Odfs)
        }
        _ => {
            let shape = image.header.shape_text();
            return Err(Error::file(
                path,
                format!("expected tensors, ODFs, FODs or peaks, but this has shape {shape}"),
            ));
        }
    })
}

/// The share of a support's voxels that lie in another.
fn covered_share(support: &Support, other: &Support) -> f32 {
    let other_from_voxel = other.grid.voxel_from(&support.grid);
    let is_covered = |&index: &u32| {
        let voxel = other_from_voxel.transform_point3(support.grid.point(index as usize));
        f32::from(other.grid.nearest_index(voxel).and_then(|index| other.slot(index)).is_some())
    };
    mean(support.indices().iter().step_by(37).map(is_covered)).unwrap_or(0.0) as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_field_finds_the_maps_of_its_own_result() {
        let folder = tempfile::tempdir().unwrap();
        let bids = |model: &str, map: &str| format!("sub-1_model-{model}_param-{map}_desc-synthetic_dwimap.nii.gz");
        let pairs = [
            ("fod.nii.gz".to_owned(), "tissue.nii.gz".to_owned()),
            ("mine.mif".to_owned(), "tissue.nii.gz".to_owned()),
            ("anna_tensor.nii".to_owned(), "anna_tissue.nii".to_owned()),
            (bids("csd", "fod"), bids("tensor", "tissue")),
            (bids("tensor", "tensor"), bids("tensor", "tissue")),
        ];
        for (_, tissue) in &pairs {
            std::fs::write(folder.path().join(tissue), "").unwrap();
        }
        for (field, tissue) in pairs {
            assert_eq!(Inputs::find(&folder.path().join(field)).unwrap().tissue, Some(folder.path().join(tissue)));
        }
    }
}
