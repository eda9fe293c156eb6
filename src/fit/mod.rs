//! Measured tensors, ODFs and FODs from a diffusion scan.

mod gradient_table;
mod motion;

use crate::diffusion::{DiffusionMaps, Dwi, FitRecord, Origin, fit_fods, fit_odfs, fit_tensors_to};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::volume::{MaskIndex, Volume};

/// The method of the tensors and of the maps that follow from them.
pub const METHOD: &str = "Weighted least-squares tensors";

/// How to fit a scan.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Whether to correct head motion and eddy currents, and to leave out dropped slices.
    pub correct_motion: bool,
    /// Whether to test the gradient table for flipped and swapped axes.
    pub check_gradients: bool,
    /// The highest b-value that tensors are fitted to. With none, the low shells are used.
    pub max_b: Option<f32>,
}

impl Default for Options {
    fn default() -> Self {
        Self { correct_motion: true, check_gradients: true, max_b: None }
    }
}

/// What [`preprocess`] found out about a scan, and did to it.
#[derive(Clone)]
pub struct Preprocessing {
    /// The voxels to fit.
    pub mask: Volume<bool>,
    /// The volumes that tensors are fitted to.
    pub tensor_volumes: Vec<usize>,
    pub record: FitRecord,
}

/// Corrects a scan's motion and mends its gradient table, in place since a scan may fill most of the memory.
/// `mask` lies on the scan's grid; without one, a brain mask is found.
pub fn preprocess(
    dwi: &mut Dwi,
    mask: Option<Volume<bool>>,
    options: Options,
    progress: &Progress,
) -> Result<Preprocessing> {
    let tensor_volumes = match options.max_b {
        Some(max_b) => dwi.shells_up_to(max_b)?,
        None => dwi.low_shells(),
    };
    progress.step("Masking the brain", 0.0)?;
    // The user's mask may be one small region, which says too little of how the head moved.
    let brain = match &mask {
        Some(mask) if options.correct_motion => dwi.brain_mask().unwrap_or_else(|_| mask.clone()),
        Some(mask) => mask.clone(),
        None => dwi.brain_mask()?,
    };
    let correction =
        if options.correct_motion { motion::correct(dwi, &brain, &progress.part(0.1, 0.8))? } else { None };
    let mask = match (mask, &correction) {
        (mask, Some(correction)) if correction.record.changed_the_scan() => {
            progress.step("Masking the brain", 0.8)?;
            well_sampled(dwi, &tensor_volumes, &mask.map_or_else(|| dwi.brain_mask(), Ok)?, progress)
        }
        (mask, _) => mask.unwrap_or(brain),
    };
    progress.step("Checking the gradient table", 0.9)?;
    let gradient_mend =
        if options.check_gradients { gradient_table::mend(dwi, &tensor_volumes, &mask, progress)? } else { None };
    // After the mend, because a flip does not commute with a rotation.
    if let Some(correction) = &correction {
        correction.rotate_gradients(dwi);
    }
    let record = FitRecord {
        tensor_shells: dwi.b_values_of(&tensor_volumes),
        odf_shells: dwi.b_values_of(&dwi.largest_shell()),
        fod_shells: dwi.b_values_of(&dwi.sharpest_shell()),
        motion: correction.map(|correction| correction.record),
        gradient_mend,
    };
    Ok(Preprocessing { mask, tensor_volumes, record })
}

/// Only mends a scan's gradient table. One with no brain in it has no fibres to go by, and stays as it is.
pub fn mend_gradients(dwi: &mut Dwi, progress: &Progress) -> Result<()> {
    let Ok(brain) = dwi.brain_mask() else { return Ok(()) };
    let volumes = dwi.low_shells();
    gradient_table::mend(dwi, &volumes, &brain, progress).map(drop)
}

/// The voxels of `mask` that have kept enough of their samples for a tensor.
fn well_sampled(dwi: &Dwi, volumes: &[usize], mask: &Volume<bool>, progress: &Progress) -> Volume<bool> {
    const FEWEST_DIRECTIONS: usize = 6;
    /// More than the edge of the field of view takes.
    const NOTABLE_LOSS: f32 = 0.01;
    let (weighted, unweighted): (Vec<usize>, Vec<usize>) =
        volumes.iter().partition(|&&volume| dwi.gradients[volume].is_weighted());
    let kept = Volume::from_fn(mask.grid, |index, _| {
        let count = |volumes: &[usize]| volumes.iter().filter(|&&v| Dwi::is_measured(dwi.frames[v][index])).count();
        mask.data[index]
            && count(&weighted) >= FEWEST_DIRECTIONS.max(weighted.len() / 3)
            && count(&unweighted) >= unweighted.len().min(1)
    });
    let loss = 1.0 - kept.count() as f32 / mask.count() as f32;
    if loss > NOTABLE_LOSS {
        progress.warn(format!(
            "{:.0}% of the mask is left out, since too few volumes have signal there after motion correction",
            100.0 * loss
        ));
    }
    kept
}

/// Fits a scan that has been through [`preprocess`].
pub fn fit(dwi: &Dwi, preprocessing: &Preprocessing, with_odfs: bool, progress: &Progress) -> Result<DiffusionMaps> {
    progress.step("Fitting tensors", 0.0)?;
    let mask_index = MaskIndex::new(&preprocessing.mask);
    let tensors = fit_tensors_to(dwi, &preprocessing.tensor_volumes, mask_index.clone())?;
    progress.step("Fitting ODFs", 0.6)?;
    let odfs = with_odfs.then(|| fit_odfs(dwi, mask_index.clone())).transpose()?;
    Ok(DiffusionMaps {
        tensors: Some(tensors.into()),
        odfs: odfs.map(Into::into),
        ..DiffusionMaps::empty(mask_index, Origin::Measured)
    })
}

/// Adds FODs to the maps that [`fit`] made of the same scan.
pub fn add_fods(maps: &mut DiffusionMaps, dwi: &Dwi, progress: &Progress) -> Result<()> {
    progress.step("Deconvolving", 0.0)?;
    let Some(tensors) = &maps.tensors else { fail!("FODs need the scan's tensors") };
    maps.fods = Some(fit_fods(dwi, tensors)?.into());
    Ok(())
}
