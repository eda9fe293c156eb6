//! The main job: a T1w goes in, and synthetic diffusion data comes out.

mod caution;
mod damage;
mod feature_map;
mod fods;
mod intensities;
mod local;
mod network_inputs;
mod plausibility;
mod predict;
mod preview;
mod reverse;
mod shared_features;
mod structure;
mod terms;

use caution::AbnormalVolume;
pub use feature_map::FeatureMap;
pub use intensities::as_scanned;
pub use network_inputs::{MAX_GAIN, NetworkInputs, T1_CENTRE, T1_GAIN, T1_SPAN};
pub use plausibility::{Preprocessor, Screening, check_image, check_match, check_pose};
pub use predict::predict;
pub use preview::preview;
pub use reverse::{Diffusion, reverse};
pub use shared_features::SharedFeatures;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::diffusion::{DiffusionMaps, LesionKind, Origin, Target, TissueFractions};
use crate::error::{InFile, Result, fail};
use crate::formats::LesionMask;
use crate::model::{Design, Model};
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;
use crate::register::Anatomy;
use crate::tissue::{ABNORMAL, Flair, Hints};
use crate::volume::{Channels, Grid, MaskIndex, MaskedVolume, Volume};
use damage::{WHITE_MATTER, healed};
use fods::decoded_fods;

/// The voxel sizes that an output may be asked to have.
pub const VOXEL_SIZES_MM: std::ops::RangeInclusive<f64> = 0.25..=20.0;

/// What a synthesis is to make, where it runs, and what the user knows of the scan.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub odfs: bool,
    /// The output's voxel size, if not the input's.
    pub voxel_size_mm: Option<f64>,
    /// A brain mask on the T1w's grid, to use instead of finding one.
    pub mask: Option<Volume<bool>>,
    pub lesion: Option<Lesion>,
    /// It helps to find lesions.
    pub flair: Option<Flair>,
    /// Whether to leave alone a FLAIR that lies beside the T1w.
    pub no_flair: bool,
    pub prior_only: bool,
    pub device: DeviceChoice,
    pub screening: Screening,
}

/// The user's own mask of a lesion, which takes the place of the one that the model would find.
#[derive(Clone, Debug)]
pub struct Lesion {
    /// On any grid in the T1w's space.
    pub mask: Arc<Volume<bool>>,
    /// Those that its labels name, on any grid.
    pub kinds: Option<Arc<Volume<Option<LesionKind>>>>,
    /// To name in errors.
    pub path: PathBuf,
}

impl Lesion {
    /// Reads a mask on its own grid. One with no orientation is taken to lie as `scan` does.
    pub fn open(path: &Path, scan: &Grid, progress: &Progress) -> Result<Self> {
        let LesionMask { mask, kinds } = LesionMask::read_on(path, scan, progress)?;
        Ok(Self { mask: mask.into(), kinds: kinds.map(Arc::new), path: path.to_owned() })
    }

    /// As an image that [`Self::open`] reads back: ones, unless it has kinds.
    pub fn labels(&self) -> Volume<f32> {
        let Some(kinds) = &self.kinds else { return self.mask.as_weights() };
        let label =
            |inside, kind: Option<LesionKind>| f32::from(inside) * kind.unwrap_or(LesionKind::Unclassified).label();
        self.mask.zip(&kinds.resampled_nearest(self.mask.grid, None), label)
    }
}

/// The synthetic maps, and the anatomy that was found on the way.
pub struct Synthesis {
    pub maps: DiffusionMaps,
    pub anatomy: Anatomy,
}

impl Options {
    /// The kinds of data that a model will give.
    pub fn targets(&self, model: &Model) -> Result<Vec<Target>> {
        if self.odfs && !model.predictors.contains_key(&Target::Odf) {
            fail!("the model {} was not trained for ODFs", model.name);
        }
        let wanted = |target: &Target| *target != Target::Odf || self.odfs || model.predictors.len() == 1;
        Ok(model.predictors.keys().copied().filter(wanted).collect())
    }

    /// For sidecars.
    pub fn method(&self) -> &'static str {
        if self.prior_only {
            "Population prior warped to the T1w"
        } else {
            "Predicted from the T1w by a neural network"
        }
    }
}

/// Makes the maps that the options ask for, on the T1w's grid unless they give a voxel size.
pub fn synthesize(t1: &Volume<f32>, model: &Model, options: &Options, progress: &Progress) -> Result<Synthesis> {
    if options.voxel_size_mm.is_some_and(|size| !VOXEL_SIZES_MM.contains(&size)) {
        fail!("the voxel size must be from {} to {} mm", VOXEL_SIZES_MM.start(), VOXEL_SIZES_MM.end());
    }
    let targets = options.targets(model)?;
    let mut compute = Compute::new(options.device)?;
    let anatomy = checked_anatomy(t1, model, options, &mut compute, &progress.part(0.0, 0.6))?;

    let grid = options.voxel_size_mm.map_or(t1.grid, |size| t1.grid.with_spacing(size));
    check_output(&grid)?;
    let mask = match &options.mask {
        Some(mask) if grid == t1.grid => mask.clone(),
        given => given.as_ref().unwrap_or(&anatomy.mask).resampled_mask(grid),
    };
    let mut maps = DiffusionMaps::empty(MaskIndex::new(&mask), Origin::Synthetic);
    drop(mask);
    let mut shared_features = SharedFeatures::new(&anatomy, &model.template);
    for (index, target) in targets.iter().enumerate() {
        let progress = progress.part(0.6, 1.0).share(index, targets.len());
        progress.step("Warping the prior", 0.0)?;
        let predictor = &model.predictors[target];
        let design = Design { uses_prior: predictor.design.uses_prior || options.prior_only, ..predictor.design };
        let network_inputs =
            NetworkInputs::new(design.with_tissue(model.tissue.is_some()), &shared_features, &predictor.prior);
        if index + 1 == targets.len() {
            shared_features.forget_deformations();
        }
        let weights = (!options.prior_only).then_some(&predictor.weights[..]);
        let log_odfs = predict(&network_inputs, weights, &mut maps, &mut compute, &progress.part(0.15, 1.0))?;
        if let Some(calibration) = predictor.calibration.filter(|_| !options.prior_only) {
            maps.tensors = maps.tensors.map(|tensors| calibration.apply(&tensors).into());
        }
        if let Some((log_odfs, decoder)) = log_odfs.zip(predictor.fibres.as_ref()) {
            progress.step("Finding where fibres cross", 0.9)?;
            let network_inputs = network_inputs.with_tissue_alone();
            let features = FeatureMap::new(&network_inputs, &shared_features, log_odfs);
            maps.fods = Some(decoded_fods(&features, decoder, maps.mask_index.clone()));
        } else if *target == Target::Odf {
            progress.note("This model did not learn from deconvolved scans, so it gives no FODs.");
        }
    }
    let brain = shared_features.brain().clone();
    let damage = shared_features.damage.clone();
    drop(shared_features);
    // Oedema and plaques are white matter still, whatever they look like.
    let shares = match anatomy.shares.as_ref().zip(damage) {
        Some((shares, damage)) => Some(healed(shares, WHITE_MATTER, &damage, |kind| !kind.cuts_fibres()).into()),
        None => anatomy.shares.clone(),
    };
    maps.tissue = shares.map(|map| carried(&map, &brain, &maps.mask_index).map(TissueFractions::rounded).into());
    maps.abnormality = anatomy.abnormality.as_ref().map(|map| carried(map, &brain, &maps.mask_index).into());
    maps.lesion = anatomy.kinds.as_ref().zip(maps.abnormality.as_ref()).map(|(kinds, map)| named(kinds, map).into());
    maps.warp = Some(anatomy.template_from_subject.as_fields(&anatomy.t1.grid));
    let invalid = maps.invalid_voxels();
    if invalid > 0 {
        progress.warn(format!(
            "{invalid} voxels are not valid tensors or ODFs, because this model was trained without a manifold"
        ));
    }
    Ok(Synthesis { maps, anatomy })
}

fn check_output(grid: &Grid) -> Result<()> {
    const MAX_VOXELS: usize = 1 << 28;
    if grid.len() > MAX_VOXELS {
        fail!("the output would have more than {MAX_VOXELS} voxels; choose a larger voxel size");
    }
    Ok(())
}

/// Finds the anatomy, refuses what cannot be right, and warns of lesions.
fn checked_anatomy(
    t1: &Volume<f32>,
    model: &Model,
    options: &Options,
    compute: &mut Compute,
    progress: &Progress,
) -> Result<Anatomy> {
    let t1 = &*as_scanned(t1, progress);
    let mask = options.mask.as_ref().map(|mask| mask.resampled_nearest(t1.grid, false));
    let hints = Hints {
        mask: mask.as_ref(),
        lesion: options.lesion.as_ref().map(|lesion| &*lesion.mask),
        kinds: options.lesion.as_ref().and_then(|lesion| lesion.kinds.as_deref()),
        flair: options.flair.as_ref(),
    };
    let preprocessor = Preprocessor::of(model);
    let anatomy = preprocessor.find(t1, hints, options.screening, compute, progress)?;
    let abnormal = AbnormalVolume::of(&anatomy);
    let given = options.lesion.as_ref().filter(|lesion| lesion.mask.count() > 0);
    // First, because a wrong mask spoils the registration, and the scan would get the blame.
    if let Some((abnormal, lesion)) = abnormal.zip(given) {
        abnormal.check_given(&lesion.mask, &anatomy).in_file(&lesion.path)?;
    }
    preprocessor.check_fit(t1, &anatomy, options.screening, progress)?;
    match abnormal {
        Some(abnormal) if given.is_some() => abnormal.report_given(progress),
        Some(abnormal) => abnormal.report_found(progress),
        None => progress.note("This model has no tissue networks, so it may paint healthy tracts over a lesion."),
    }
    Ok(anatomy)
}

/// The kind of each of the output's voxels that is abnormal.
fn named(kinds: &Volume<Option<LesionKind>>, abnormality: &MaskedVolume<f32>) -> MaskedVolume<LesionKind> {
    let abnormal = MaskIndex::new(&abnormality.map(|&value| value >= ABNORMAL).to_volume(false));
    let kinds = MaskedVolume::from_options(kinds).map(|kind| kind.one_hot());
    kinds.resampled_as(abnormal, |shares| LesionKind::commonest(shares).unwrap_or(LesionKind::Unclassified))
}

/// A map of the anatomy, on the output's voxels. What lies outside the brain is not mixed in.
fn carried<T: Channels>(map: &Volume<T>, brain: &Arc<MaskIndex>, output: &Arc<MaskIndex>) -> MaskedVolume<T> {
    MaskedVolume::from_fn(brain.clone(), |index, _| map.data[index]).resampled_onto(output.clone())
}

#[cfg(test)]
mod tests;
