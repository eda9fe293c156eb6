//! Measured tensors, ODFs and FODs from a diffusion scan.

use crate::diffusion::{DiffusionMaps, Dwi, Fibres, Origin, fit_fods, fit_odfs, fit_tensors};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::volume::{Support, Volume};

pub const METHOD: &str = "Weighted least-squares tensors and constant-solid-angle ODFs";

/// `mask` lies on the scan's grid; without one, a brain mask is found.
pub fn fit(dwi: &Dwi, mask: Option<Volume<bool>>, with_odfs: bool, progress: &Progress) -> Result<DiffusionMaps> {
    progress.step("Masking the brain", 0.0)?;
    let support = Support::new(&mask.map_or_else(|| dwi.brain_mask(), Ok)?);
    progress.step("Fitting tensors", 0.2)?;
    let tensors = fit_tensors(dwi, support.clone())?;
    if let Some(axes) = Fibres::of(&tensors).likely_axis_error() {
        progress.warn(format!(
            "the gradient table looks flipped or permuted: fibres would run more coherently with its axes as ({axes}). Check the bvec file"
        ));
    }
    progress.step("Fitting ODFs", 0.7)?;
    let odfs = with_odfs.then(|| fit_odfs(dwi, support.clone())).transpose()?;
    Ok(DiffusionMaps {
        tensors: Some(tensors.into()),
        odfs: odfs.map(Into::into),
        ..DiffusionMaps::empty(support, Origin::Measured)
    })
}

/// Adds FODs to the maps that [`fit`] made of the same scan.
pub fn add_fods(maps: &mut DiffusionMaps, dwi: &Dwi, progress: &Progress) -> Result<()> {
    progress.step("Deconvolving", 0.0)?;
    let Some(tensors) = &maps.tensors else { fail!("FODs need the scan's tensors") };
    maps.fods = Some(fit_fods(dwi, tensors)?.into());
    Ok(())
}
