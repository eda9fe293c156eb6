//! One person made ready for training: anatomy found, diffusion fitted and aligned to it.

use glam::DAffine3;

use super::dataset::{DiffusionSource, Source};
use super::partial_volume::coarse_mixtures;
use super::scan::AlignedDwi;
use crate::compare::{Brain, Match, require_one_patient};
use crate::diffusion::{
    DiffusionMaps, Fod, Fods, Gradient, LogDomain, LogOdf, LogTensor, Manifold, Origin, Tensor, at_usual_b,
    tissue_contrast,
};
use crate::error::{Error, InFile, Result};
use crate::fit::{Options, add_fods, fit, preprocess};
use crate::formats::{Identity, ImageFile, Values};
use crate::progress::Progress;
use crate::register::{Anatomy, Warp, align_along, shares_at_level};
use crate::synth::Preprocessor;
use crate::volume::{Channels, MaskedVolume, Volume};

/// A person's anatomy, and their diffusion scans in its space.
pub struct Subject {
    /// For a person with no T1w, this is found from an image made of their tensors.
    pub anatomy: Anatomy,
    /// What training learns from.
    pub scans: Vec<AlignedDwi>,
    /// The first scan, aligned rigidly and not otherwise corrected: what scores are measured against.
    pub reference: Option<AlignedDwi>,
}

/// How people are made ready for training.
#[derive(Clone, Copy)]
pub struct Preparation<'a> {
    pub preprocessor: Preprocessor<'a>,
    pub correct_distortion: bool,
    /// FODs take half of the time and of the room, and only a new fibre decoder learns from them.
    pub deconvolve: bool,
}

/// A scan in its own space.
struct Measured {
    maps: DiffusionMaps,
    tensors: MaskedVolume<Tensor>,
    contrast: Volume<f32>,
    phase_axis: Option<usize>,
    identity: Option<Identity>,
}

impl AlignedDwi {
    /// How much this scan counts. Coarse voxels blur anisotropy away.
    pub fn quality(&self) -> f32 {
        (self.grid_mm() / self.voxel_mm).min(1.0)
    }

    /// The voxel size of its tensors, along their first axis.
    pub fn grid_mm(&self) -> f32 {
        self.tensors.grid().spacing_mm().x as f32
    }
}

impl Subject {
    /// Reads, fits and aligns a source's scans. Those that DICOM says are of two patients are refused.
    pub fn prepare(
        source: &Source,
        Preparation { preprocessor, correct_distortion, deconvolve }: Preparation,
        progress: &Progress,
    ) -> Result<Self> {
        let parts = 1 + source.diffusion.len();
        let mut anatomy = None;
        let mut identity = None;
        if let Some(path) = &source.t1 {
            let t1 = ImageFile::open(path, progress)?;
            identity.clone_from(&t1.identity);
            let t1 = t1.into_scalar()?;
            anatomy = Some(preprocessor.find_unaided(&t1, &progress.share(0, parts)).in_file(path)?);
        }
        let first = if source.t1.is_some() { "its T1w" } else { "the first scan" };
        let mut scans = Vec::new();
        let mut reference = None;
        for (index, diffusion) in source.diffusion.iter().enumerate() {
            let progress = progress.share(index + 1, parts);
            let path = diffusion.image();
            let measured = Measured::read(diffusion, deconvolve, &progress.part(0.0, 0.4)).in_file(path)?;
            require_one_patient(measured.identity.as_ref(), identity.as_ref(), first).in_file(path)?;
            identity = identity.or(measured.identity.clone());
            let mask = measured.tensors.mask_index.mask();
            let own_space = anatomy.is_none();
            let anatomy = match &mut anatomy {
                Some(anatomy) => anatomy,
                None => anatomy.insert(measured.anatomy(preprocessor, &progress.part(0.4, 1.0)).in_file(path)?),
            };
            let grid = anatomy.coarse_grid();
            if own_space {
                scans.push(measured.onto(anatomy, &Warp::from_affine(DAffine3::IDENTITY, grid), 1.0));
                continue;
            }
            let in_t1 = Brain::new(anatomy.t1.clone(), anatomy.mask.clone());
            let found = Match::find(&Brain::of_tensors(&measured.tensors), &in_t1, &progress.part(0.4, 0.7))?;
            found.require_one_person(first).in_file(path)?;
            let t1_from_scan = found.second_from_first;
            let rigid =
                measured.onto(anatomy, &Warp::from_affine(t1_from_scan.inverse(), grid), found.correlation as f32);
            if rigid.tensors.values.len() < 1000 {
                return Err(Error::file(path, "it could not be aligned to the T1w"));
            }
            scans.push(match measured.phase_axis.filter(|_| correct_distortion) {
                Some(axis) => {
                    let direction = t1_from_scan.matrix3.as_mat3() * mask.grid.directions().col(axis);
                    let in_view = Warp::from_affine(t1_from_scan.inverse(), grid).pull(&mask.map(|_| 1.0_f32), grid);
                    let weights = anatomy
                        .mask
                        .resampled_mask(grid)
                        .dilated(1)
                        .zip(&in_view, |near, in_view| f32::from(near) * in_view);
                    let warp = align_along(
                        (&anatomy.t1, &weights),
                        &measured.contrast,
                        t1_from_scan.inverse(),
                        direction,
                        &progress.part(0.7, 1.0),
                    )?;
                    measured.onto(anatomy, &warp, rigid.alignment)
                }
                None => rigid.clone(),
            });
            reference.get_or_insert(AlignedDwi { fods: None, ..rigid });
        }
        let anatomy = anatomy.ok_or_else(|| Error::Failed(format!("{} has no scans", source.name)))?;
        if let Some(tissue) = coarse_mixtures(&anatomy) {
            scans = scans.iter().map(|scan| scan.as_batch(&anatomy, &tissue)).collect();
        }
        Ok(Self { scans, anatomy, reference })
    }
}

impl Measured {
    fn read(source: &DiffusionSource, with_fods: bool, progress: &Progress) -> Result<Self> {
        let mut identity = None;
        let (mut maps, phase_axis, high_b) = match source {
            DiffusionSource::Raw(files) => {
                let image = files.open(progress)?;
                identity.clone_from(&image.identity);
                let mut dwi = files.read_from(image, &progress.part(0.0, 0.2))?;
                let preprocessing = preprocess(&mut dwi, None, Options::default(), &progress.part(0.2, 0.6))?;
                let mut maps = fit(&dwi, &preprocessing, true, &progress.part(0.6, 0.7))?;
                if with_fods {
                    add_fods(&mut maps, &dwi, &progress.part(0.7, 1.0))?;
                }
                let is_high = |&volume: &usize| dwi.gradients[volume].b > Gradient::MAX_USUAL_B;
                (maps, dwi.phase_axis, preprocessing.tensor_volumes.iter().any(is_high))
            }
            DiffusionSource::Tensors(path) => match ImageFile::open(path, progress)?.into_values(None, progress)? {
                Values::Tensors(tensors) => (DiffusionMaps::of_tensors(tensors, Origin::Measured), None, false),
                _ => {
                    return Err(Error::file(
                        path,
                        "this is neither tensors nor a diffusion scan with gradient files beside it",
                    ));
                }
            },
        };
        let tensors = maps.tensors.take().expect("both kinds of source give tensors");
        let tensors = at_usual_b(&tensors, Some(high_b));
        Ok(Self { contrast: tissue_contrast(&tensors), tensors, maps, phase_axis, identity })
    }

    /// For a person with no T1w. The tissue networks know nothing of this contrast, so the plain rule gives the shares.
    fn anatomy(&self, preprocessor: Preprocessor, progress: &Progress) -> Result<Anatomy> {
        let anatomy =
            Anatomy::find(&self.contrast, Some(&self.tensors.mask_index.mask()), preprocessor.template, progress)?;
        Ok(Anatomy { shares: preprocessor.tissue.map(|_| anatomy.t1.map(shares_at_level).into()), ..anatomy })
    }

    /// Distortion moves a voxel without turning what was measured in it, so only the warp's rigid part rotates.
    fn onto(&self, anatomy: &Anatomy, scan_from_t1: &Warp, alignment: f32) -> AlignedDwi {
        fn carry<T: Channels>(field: &MaskedVolume<T>, brain: &Volume<bool>, warp: &Warp) -> MaskedVolume<T> {
            let position = warp.voxel_map(&brain.grid, field.grid());
            let sample = |index: usize, voxel| if brain.data[index] { field.sample(position(voxel)) } else { None };
            MaskedVolume::from_options(&Volume::from_fn(brain.grid, sample))
        }
        let brain = &anatomy.mask.resampled_mask(anatomy.coarse_grid());
        let warp = scan_from_t1;
        let rotation = warp.affine.matrix3.as_mat3().transpose();
        let odfs = self.maps.odfs.as_deref();
        let fods = self.maps.fods.as_ref().map(Fods::in_full);
        AlignedDwi {
            tensors: carry(&self.tensors.map(Manifold::log), brain, warp).map(|log| log.rotated(rotation)),
            odfs: odfs.map(|odfs| carry(&odfs.map(Manifold::log), brain, warp).map(|log| log.rotated(rotation))),
            fods: fods.map(|fods| carry(&fods, brain, warp).map(Fod::turner(rotation))),
            voxel_mm: self.tensors.grid().voxel_volume_mm3().cbrt() as f32,
            alignment,
        }
    }
}

/// The log domains that a [`AlignedDwi`] holds.
pub trait InScan: LogDomain {
    fn of(scan: &AlignedDwi) -> Option<&MaskedVolume<Self>>;
}

impl InScan for LogTensor {
    fn of(scan: &AlignedDwi) -> Option<&MaskedVolume<Self>> {
        Some(&scan.tensors)
    }
}

impl InScan for LogOdf {
    fn of(scan: &AlignedDwi) -> Option<&MaskedVolume<Self>> {
        scan.odfs.as_ref()
    }
}
