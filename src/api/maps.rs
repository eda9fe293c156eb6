//! One brain's results, whichever job made them, and the jobs that start from them.

use std::path::Path;

use glam::Vec3;

use super::{Bundle, Control, Error, Image, Regions, Scores, Table};
use crate::compare::{Options, Side, compare};
use crate::diffusion::{Manifold, Origin, Tensor};
use crate::error::{Result as Inner, fail};
use crate::formats::tsv;
use crate::formats::{Convention, Destination};
use crate::progress::Progress;
use crate::regions::Atlas;
use crate::study::{Analysis, Results, Space};
use crate::synth::{Screening, VOXEL_SIZES_MM};
use crate::track::{self, BundleMap, Method, Profiler, Seeding, Tractography, bundle_table, profile_table};
use crate::volume::MaskedVolume;

/// Synthetic or measured diffusion data for one brain. Clones share the voxels.
#[derive(Clone)]
pub struct Maps {
    pub(super) results: Results,
    warnings: Vec<String>,
}

/// One image of [`Maps`]. Directions are in world axes, and series in MRtrix3's basis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Map {
    /// xx, yy, zz, xy, xz and yz, in mm²/s.
    Tensor,
    /// Fractional anisotropy.
    Fa,
    /// Mean diffusivity, in mm²/s.
    Md,
    /// The tensor's principal direction, in three volumes.
    V1,
    /// The orientation density, as 45 spherical harmonics.
    Odf,
    /// The fibre orientation distribution, likewise.
    Fod,
    /// 1 in the brain.
    Mask,
    /// The expected error of the principal direction, in degrees.
    Uncertainty,
    /// The shares of fluid, grey and white matter.
    Tissue,
    /// From 0 to 1, with 0.5 as the threshold. It is no diagnosis.
    Abnormality,
    /// The labels of `lesion.nii.gz`.
    Lesion,
}

impl Maps {
    pub(super) fn new(results: Results) -> Self {
        Self { warnings: crate::warning::sentences(&results.provenance.warnings), results }
    }

    /// Reads one scan's folder of results, or a file of tensors, ODFs or FODs from any program.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (progress, warnings) = Progress::silent().recording();
        let mut results = Results::open_folder(path.as_ref(), &progress).map_err(Error)?;
        results.provenance.warnings.extend(warnings.all());
        Ok(Self::new(results))
    }

    /// Whether they were predicted or simulated, and so are not for diagnosis.
    pub fn is_synthetic(&self) -> bool {
        self.results.maps.origin == Origin::Synthetic
    }

    /// What was doubtful about the scan. Show these to whoever looks at the result.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// A whole map, if they hold it. At 1 mm, ODFs and FODs take over a gigabyte each.
    pub fn image(&self, map: Map) -> Option<Image> {
        let maps = &self.results.maps;
        let scalar = |map: &MaskedVolume<f32>| Image::of(map, |&value| value);
        let of_tensors = |measure: fn(&Tensor) -> f32| Some(scalar(&maps.tensors.as_ref()?.map(measure)));
        Some(match map {
            Map::Tensor => Image::of(maps.tensors.as_ref()?, |tensor| {
                let [[xx, xy, xz], [_, yy, yz], [_, _, zz]] = tensor.matrix().to_cols_array_2d();
                [xx, yy, zz, xy, xz, yz]
            }),
            Map::Fa => of_tensors(Tensor::anisotropy).or_else(|| maps.fa.as_deref().map(scalar))?,
            Map::Md => of_tensors(Tensor::md).or_else(|| maps.md.as_deref().map(scalar))?,
            Map::V1 => Image::of(&maps.tensors.as_ref()?.map(Tensor::principal_direction), |&direction| direction),
            Map::Odf => Image::of(&*maps.odf_densities()?, |density| crate::diffusion::Fod(density.0)),
            Map::Fod => Image::of(&maps.fods.as_ref()?.in_full(), |&fod| fod),
            Map::Mask => scalar(&MaskedVolume::from_fn(maps.mask_index.clone(), |_, _| 1.0)),
            Map::Uncertainty => scalar(maps.uncertainty.as_ref()?),
            Map::Tissue => Image::of(maps.tissue.as_ref()?, |&shares| shares),
            Map::Abnormality => scalar(maps.abnormality.as_ref()?),
            Map::Lesion => Image::of(maps.lesion.as_ref()?, |kind| kind.label()),
        })
    }

    /// The same maps in the space MNI152NLin2009aSym, reoriented. The voxels are the template's own of 1 mm, unless a
    /// size is given.
    pub fn in_mni_space(&self, voxel_size_mm: Option<f64>, control: &Control) -> Result<Self, Error> {
        let warped = || {
            if voxel_size_mm.is_some_and(|size| !(0.5..=*VOXEL_SIZES_MM.end()).contains(&size)) {
                fail!("the voxel size must be from 0.5 to {} mm", VOXEL_SIZES_MM.end());
            }
            let mut results = self.results.clone();
            if results.maps.warp.is_none() {
                results.maps.warp = Some(Analysis::new(&self.results.maps, &control.0.part(0.0, 0.3))?.warp().clone());
            }
            // A corrected scan's own volumes stay where they were measured.
            Results { correction: None, ..results }.in_space(Space::Mni, voxel_size_mm, &control.0.part(0.3, 1.0))
        };
        warped().map(Self::new).map_err(Error)
    }

    /// Lays an atlas over the brain: CerebrA, or a label image in the space MNI152NLin2009aSym.
    pub fn regions(&self, atlas: Option<&Path>, control: &Control) -> Result<Regions, Error> {
        let atlas = Atlas::open(atlas, &control.0).map_err(Error)?;
        let analysis = Analysis::new(&self.results.maps, &control.0.part(0.0, 0.3)).map_err(Error)?;
        analysis.regions(atlas, &control.0.part(0.3, 1.0)).map(Regions).map_err(Error)
    }

    /// Deterministic streamlines from up to so many seeds in the white matter, in world millimetres.
    pub fn streamlines(&self, most_seeds: usize, control: &Control) -> Result<Vec<Vec<[f32; 3]>>, Error> {
        let seeding = Seeding::WhiteMatter { at_most: most_seeds.max(1) };
        let tractography = Tractography::new(&self.results.maps, None).map_err(Error)?;
        tractography.streamlines(seeding, Method::default(), &control.0).map(as_arrays).map_err(Error)
    }

    /// Traces bundles by their names on the command line, such as `cst-left`.
    pub fn bundles(&self, names: &[&str], control: &Control) -> Result<Vec<Bundle>, Error> {
        self.trace_bundles(names, &control.0).map_err(Error)
    }

    fn trace_bundles(&self, names: &[&str], progress: &Progress) -> Inner<Vec<Bundle>> {
        let maps = &self.results.maps;
        if let Some(name) = names.iter().find(|name| track::Bundle::named(name).is_none()) {
            fail!("there is no bundle called {name}");
        }
        let tractography = Tractography::new(maps, None)?;
        let map = BundleMap::of(Analysis::new(maps, &progress.part(0.0, 0.2))?.warp())?;
        let profiler = maps.tensors.as_deref().map(Profiler::new).transpose()?;
        let trace = |(index, bundle)| {
            let progress = progress.part(0.2, 1.0).share(index, names.len());
            let traced = tractography.bundle(&map, bundle, Method::default(), &progress)?;
            let profile = profiler.as_ref().map(|profiler| profiler.profile(&map, bundle, &traced.streamlines));
            Ok(Bundle {
                table: Table(tsv::Table::parse(&bundle_table(&[traced.row], maps.origin))),
                profile: Table(profile_table(profile.as_slice(), maps.origin)),
                streamlines: as_arrays(traced.streamlines),
            })
        };
        names.iter().filter_map(|name| track::Bundle::named(name)).enumerate().map(trace).collect()
    }

    /// Scores their tensors against the same person's `reference`, after aligning the two, as `dtisynth compare` does.
    pub fn score_against(&self, reference: &Self, control: &Control) -> Result<[Scores; 3], Error> {
        // Only the tensors are scored, so the rest need not be aligned.
        let [reference_maps, own_maps] = [reference, self].map(|side| crate::diffusion::DiffusionMaps {
            tensors: side.results.maps.tensors.clone(),
            ..crate::diffusion::DiffusionMaps::empty(side.results.maps.mask_index.clone(), side.results.maps.origin)
        });
        let first = Side::new(&reference_maps, &reference.results.provenance);
        let second = Side::new(&own_maps, &self.results.provenance);
        let options = Options { align: true, screening: Screening::Refuse };
        let (comparison, _) = compare(first, second, None, options, &control.0).map_err(Error)?;
        let scores = comparison.tensor.ok_or_else(|| Error(crate::error::Error::failed("both need tensors")))?;
        Ok(scores.by_threshold.map(|row| Scores {
            least_fa: row.threshold,
            voxels: row.voxels,
            cosine: row.cosine,
            fa_mse: row.anisotropy_mse,
            fa_bias: row.anisotropy_bias,
            md_bias: row.md_bias,
        }))
    }

    /// Writes the files that the program writes, in MRtrix3's convention. Refuses to replace any.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        let destination = Destination::new(folder.as_ref(), &self.results.file_names(), &[], false).map_err(Error)?;
        self.results.save(&destination, Convention::Mrtrix, &Progress::silent()).map_err(Error)
    }
}

fn as_arrays(streamlines: Vec<Vec<Vec3>>) -> Vec<Vec<[f32; 3]>> {
    streamlines.into_iter().map(bytemuck::cast_vec).collect()
}
