//! Scoring one set of tensors, ODFs or FODs against another.

mod peaks;
mod same_person;

use std::fmt::Write;
use std::sync::Arc;

use glam::DAffine3;
use rayon::prelude::*;
use serde::Serialize;

use crate::diffusion::metrics::{Agreement, agreement, fa_and_md_similarity, tensor_agreement};
use crate::diffusion::{Density, DiffusionMaps, Fod, LogDomain, Manifold, Origin, Tensor};
use crate::error::{Error, Result, fail};
use crate::formats::Provenance;
use crate::progress::Progress;
use crate::register::POOR_ALIGNMENT;
use crate::synth::Screening;
use crate::volume::{Channels, Grid, MaskIndex, MaskedVolume, Volume};
use crate::warning::Remedy;
pub use peaks::PeakScores;
pub use same_person::{Brain, Match, require_one_patient};

const NO_OVERLAP: &str = "the two do not overlap in world space";
const CIRCULAR: &str = "one of the two was warped to synthetic maps by `undistort`, so its agreement with synthetic maps is circular, and no measure of accuracy";

/// One side of a comparison.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    maps: &'a DiffusionMaps,
    lineage: Lineage,
}

impl<'a> Side<'a> {
    /// The provenance is blank where there is no sidecar.
    pub fn new(maps: &'a DiffusionMaps, provenance: &Provenance) -> Self {
        Self { maps, lineage: Lineage::of(maps.origin, provenance) }
    }

    /// An ODF has peaks too, so it stands in where the other side has only FODs to be scored against.
    fn fods_beside(&self, other: &Self) -> Option<Arc<MaskedVolume<Fod>>> {
        match &self.maps.fods {
            Some(fods) => Some(fods.in_full()),
            None if other.maps.fods.is_some() && !other.maps.has_odfs() => {
                Some(self.maps.odf_densities()?.map(|&odf| odf.into()).into())
            }
            None => None,
        }
    }
}

/// What a side owes to synthesis.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Lineage {
    #[default]
    Independent,
    Synthetic,
    /// Measured, and then warped to synthetic maps.
    RegisteredToSynthetic,
}

impl Lineage {
    /// From a result's origin and provenance, which is blank where there is no sidecar.
    pub fn of(origin: Origin, provenance: &Provenance) -> Self {
        // A fit to a simulated scan is marked as synthetic too, but is no model's work.
        let is_fit = provenance.model.is_none() && !provenance.method.is_empty();
        match origin {
            _ if provenance.registered_to_synthetic => Self::RegisteredToSynthetic,
            Origin::Synthetic if !is_fit => Self::Synthetic,
            _ => Self::Independent,
        }
    }

    /// Whether scoring the two against each other would score a warp against its own target.
    pub fn is_circular_with(self, other: Self) -> bool {
        [self, other].contains(&Self::Synthetic) && [self, other].contains(&Self::RegisteredToSynthetic)
    }
}

/// How to compare.
#[derive(Clone, Copy)]
pub struct Options {
    /// Whether to align the two rigidly first.
    pub align: bool,
    /// What to do with two people, and with a circular comparison.
    pub screening: Screening,
}

/// The scores of one set against a reference, for each kind of data that both have.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Comparison {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tensor: Option<Scores>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub odf: Option<Scores>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fod: Option<PeakScores>,
    /// The rows of the rigid transform from the other's world space to the reference's, if one was sought.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reference_from_other: Option<[[f64; 4]; 4]>,
    /// The correlation of the two brains' folds, which tells one person from two. `None` where too little is shared.
    pub likeness: Option<f32>,
    /// Why the scores are no measure of accuracy, where the user has asked for them regardless.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub not_accuracy: Vec<String>,
}

/// How well tensors or ODFs agree, above each threshold on the reference's anisotropy.
#[derive(Clone, Debug, Serialize)]
pub struct Scores {
    pub by_threshold: [Agreement; 3],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mssim_fa: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mssim_md: Option<f64>,
    pub invalid_voxels_reference: usize,
    pub invalid_voxels_other: usize,
}

/// Where two fields differ, on the reference's grid.
pub struct ErrorMaps {
    /// Synthetic, if either side is.
    pub origin: Origin,
    /// Other less reference: FA for tensors, GFA for ODFs.
    pub anisotropy: MaskedVolume<f32>,
    pub angle_degrees: MaskedVolume<f32>,
    pub geodesic: MaskedVolume<f32>,
}

/// Scores on the reference's grid, where both sides have data and `mask` (on any grid) is set.
/// The error maps are of the tensors if both sides have them.
pub fn compare(
    reference: Side,
    other: Side,
    mask: Option<&Volume<bool>>,
    options: Options,
    progress: &Progress,
) -> Result<(Comparison, ErrorMaps)> {
    let mut not_accuracy = Vec::new();
    if reference.lineage.is_circular_with(other.lineage) {
        let refusal = Error::Failed(format!("{CIRCULAR}; score the plain `fit` of that scan instead"));
        not_accuracy.extend(screen(Err(refusal), options.screening, progress)?);
    }
    let tensors = reference.maps.tensors.as_deref().zip(other.maps.tensors.as_deref());
    let both_have_odfs = reference.maps.has_odfs() && other.maps.has_odfs();
    let densities = [reference, other].map(|side| both_have_odfs.then(|| side.maps.odf_densities()).flatten());
    let densities = densities[0].as_deref().zip(densities[1].as_deref());
    let fods = [reference.fods_beside(&other), other.fods_beside(&reference)];
    let fods = fods[0].as_deref().zip(fods[1].as_deref());
    let is_synthetic = [reference, other].iter().any(|side| side.maps.origin == Origin::Synthetic);
    let origin = if is_synthetic { Origin::Synthetic } else { Origin::Measured };
    let odfs = match (densities, fods) {
        (Some((a, b)), _) => Some([a, b].map(|field| field.map(Density::root))),
        // With nothing else to map the errors of, the FODs' own shapes serve.
        (None, Some((a, b))) if tensors.is_none() => {
            Some([a, b].map(|field| field.map(|&fod| Density::from(fod).root())))
        }
        (None, _) => None,
    };
    let brains = match (tensors, fods) {
        (Some((a, b)), _) => Some([a, b].map(Brain::of_tensors)),
        (None, Some((a, b))) if densities.is_none() => Some([a, b].map(Brain::of_fods)),
        (None, _) => odfs.as_ref().map(|odfs| odfs.each_ref().map(Brain::of_odfs)),
    };
    let Some([fixed, moving]) = brains else {
        fail!("tensors can be compared with tensors, ODFs with ODFs, and FODs with FODs");
    };
    let found = Match::find(&fixed, &moving, &progress.part(0.0, 0.6))?;
    not_accuracy.extend(screen(found.require_one_person("the reference"), options.screening, progress)?);
    let motion = needed_motion(&fixed, &moving, &found).filter(|_| options.align);

    progress.step("Comparing", 0.6)?;
    let rows = glam::DMat4::from(motion.unwrap_or_default()).transpose().to_cols_array_2d();
    let mut comparison = Comparison {
        reference_from_other: options.align.then_some(rows),
        likeness: found.likeness,
        not_accuracy,
        ..Comparison::default()
    };
    let mut errors = None;
    if let Some([a, b]) = &odfs {
        let b = brought_onto(b, *a.grid(), motion);
        let a = masked(a, mask);
        if let Some(densities) = densities {
            let invalid = [densities.0, densities.1].map(|field| count_invalid(field, mask, Density::is_valid));
            comparison.odf = Some(Scores::new(agreement(&a, &b), [None; 2], invalid)?);
        }
        errors = tensors.is_none().then(|| ErrorMaps::new(&a, &b, origin));
    }
    if let Some((a, b)) = fods {
        let motion = motion.unwrap_or(DAffine3::IDENTITY);
        let b = b.resampled(a.grid().moved(motion.inverse())).moved(motion);
        if !a.mask_index.indices().iter().any(|&index| b.get(index as usize).is_some()) {
            fail!("{NO_OVERLAP}");
        }
        comparison.fod = Some(PeakScores::new(&masked(a, mask), &b.map(Fod::turner(motion.matrix3.as_mat3()))));
    }
    if let Some((a, b)) = tensors {
        let invalid = [a, b].map(|field| count_invalid(field, mask, Tensor::is_valid));
        let b = brought_onto(b, *a.grid(), motion);
        let a = masked(a, mask);
        comparison.tensor = Some(Scores::new(tensor_agreement(&a, &b), fa_and_md_similarity(&a, &b), invalid)?);
        errors = Some(ErrorMaps::new(&a, &b, origin));
    }
    Ok((comparison, errors.expect("one kind of data is on both sides")))
}

/// Passes a refusal on, with the way around it. Where the user has taken that way, warns and gives the cause.
pub fn screen(check: Result<()>, screening: Screening, progress: &Progress) -> Result<Option<String>> {
    let Err(error) = check else { return Ok(None) };
    if screening == Screening::Refuse {
        return Err(error.with_remedy(Remedy::SkipChecks));
    }
    progress.warn(error.cause());
    Ok(Some(error.cause()))
}

/// The motion from the other's space to the reference's. `None` where they lie well already, since resampling would
/// only blur them, and where they show too little to be aligned by.
fn needed_motion(reference: &Brain, other: &Brain, found: &Match) -> Option<DAffine3> {
    /// In voxels. Noise and blur alone move the best alignment of two aligned fields by less.
    const ALIGNED: f64 = 0.3;
    let grid = reference.grid();
    let is_aligned = grid.shares_lattice_with(other.grid())
        && reference.displacement_mm(found.second_from_first) < ALIGNED * grid.voxel_volume_mm3().cbrt().max(2.0);
    let is_sure = found.likeness.is_some() || found.correlation >= POOR_ALIGNMENT;
    (is_sure && !is_aligned).then(|| found.second_from_first.inverse())
}

fn masked<T: Copy + Send + Sync>(field: &MaskedVolume<T>, mask: Option<&Volume<bool>>) -> MaskedVolume<T> {
    let Some(mask) = mask.map(|mask| mask.resampled_nearest(*field.grid(), false)) else { return field.clone() };
    MaskedVolume::from_options(&Volume::from_fn(mask.grid, |index, _| {
        field.get(index).copied().filter(|_| mask.data[index])
    }))
}

fn count_invalid<T: Copy + Send + Sync>(
    field: &MaskedVolume<T>,
    mask: Option<&Volume<bool>>,
    is_valid: fn(&T) -> bool,
) -> usize {
    let inside = |index: u32| {
        mask.is_none_or(|mask| {
            mask.nearest(mask.grid.voxel_at(field.grid().world(field.grid().point(index as usize)))) == Some(true)
        })
    };
    field
        .mask_index
        .indices()
        .par_iter()
        .zip(&field.values)
        .filter(|&(&index, value)| !is_valid(value) && inside(index))
        .count()
}

/// Moves, turns and resamples a field in the log domain.
fn brought_onto<M: Manifold>(field: &MaskedVolume<M>, grid: Grid, motion: Option<DAffine3>) -> MaskedVolume<M> {
    if motion.is_none() && field.grid().matches(&grid) {
        return field.clone();
    }
    let motion = motion.unwrap_or(DAffine3::IDENTITY);
    field.map(Manifold::log).moved(motion).resampled(grid).map(|log| log.rotated(motion.matrix3.as_mat3()).exp())
}

impl Scores {
    fn new(by_threshold: [Agreement; 3], [mssim_fa, mssim_md]: [Option<f64>; 2], invalid: [usize; 2]) -> Result<Self> {
        if by_threshold[0].voxels == 0 {
            fail!("{NO_OVERLAP}");
        }
        Ok(Self {
            by_threshold,
            mssim_fa,
            mssim_md,
            invalid_voxels_reference: invalid[0],
            invalid_voxels_other: invalid[1],
        })
    }
}

impl ErrorMaps {
    fn new<M: Manifold>(reference: &MaskedVolume<M>, other: &MaskedVolume<M>, origin: Origin) -> Self {
        let shared = MaskIndex::new(&reference.mask_index.mask().zip(&other.mask_index.mask(), |a, b| a && b));
        let map = |measure: fn(&M, &M) -> f32| {
            MaskedVolume::from_fn(shared.clone(), |index, _| {
                reference.get(index).zip(other.get(index)).map_or(0.0, |(a, b)| measure(a, b))
            })
        };
        Self {
            origin,
            anisotropy: map(|a, b| b.anisotropy() - a.anisotropy()),
            angle_degrees: map(|a, b| {
                a.principal_direction().dot(b.principal_direction()).abs().min(1.0).acos().to_degrees()
            }),
            geodesic: map(|a, b| a.log().distance_to(&b.log())),
        }
    }
}

/// A figure for a table, or a dash where there is none.
pub fn figure(value: Option<f64>, decimals: usize) -> String {
    value.map_or_else(|| "-".to_owned(), |value| format!("{value:.decimals$}"))
}

impl Comparison {
    /// Plain text with aligned columns, for each kind of data.
    pub fn tables(&self) -> Vec<String> {
        let mut tables: Vec<String> =
            self.not_accuracy.iter().map(|cause| format!("Not accuracy: {cause}\n")).collect();
        for (title, measure, scores) in [("Tensors", "FA", &self.tensor), ("ODFs", "GFA", &self.odf)] {
            let Some(scores) = scores else { continue };
            let has_md = scores.by_threshold[0].md_bias.is_some();
            let mut text = format!(
                "{title:<12}{:>9}{:>9}{:>9}{:>10}{:>10}{}\n",
                "voxels",
                "cosine",
                format!("{measure} MSE"),
                "geodesic",
                format!("{measure} bias"),
                if has_md { "  MD bias, µm²/ms" } else { "" }
            );
            let signed = |bias: Option<f64>| bias.map_or_else(|| "-".to_owned(), |bias| format!("{bias:+.4}"));
            for row in &scores.by_threshold {
                let _ = writeln!(
                    text,
                    "{:<12}{:>9}{:>9}{:>9}{:>10}{:>10}{}",
                    format!("{measure} >= {}", row.threshold),
                    row.voxels,
                    figure(row.cosine, 4),
                    figure(row.anisotropy_mse, 4),
                    figure(row.geodesic, 4),
                    signed(row.anisotropy_bias),
                    if has_md { format!("{:>17}", signed(row.md_bias.map(|bias| 1e3 * bias))) } else { String::new() }
                );
            }
            if scores.mssim_fa.is_some() {
                let _ = writeln!(text, "MSSIM: FA {}, MD {}", figure(scores.mssim_fa, 4), figure(scores.mssim_md, 4));
            }
            let _ = writeln!(
                text,
                "Invalid voxels: reference {}, other {}",
                scores.invalid_voxels_reference, scores.invalid_voxels_other
            );
            tables.push(text);
        }
        tables.extend(self.fod.as_ref().map(PeakScores::table));
        tables
    }
}
