//! Scoring one set of tensors, ODFs or FODs against another.

mod peaks;

use std::fmt::Write;

use glam::DAffine3;
use rayon::prelude::*;
use serde::Serialize;

use crate::diffusion::metrics::{Agreement, agreement, fa_and_md_similarity};
use crate::diffusion::{Density, Fod, LogDomain, Manifold, Tensor, odf_contrast, tissue_contrast};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::register::align_rigidly;
use crate::volume::{Channels, Field, Grid, Support, Volume};
pub use peaks::PeakScores;

const NO_OVERLAP: &str = "the two do not overlap in world space; --align registers them first";

/// One side of a comparison.
#[derive(Clone, Copy, Default)]
pub struct Side<'a> {
    pub tensors: Option<&'a Field<Tensor>>,
    pub odfs: Option<&'a Field<Density>>,
    pub fods: Option<&'a Field<Fod>>,
}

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
}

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
    /// Other less reference: FA for tensors, GFA for ODFs.
    pub anisotropy: Field<f32>,
    pub angle_degrees: Field<f32>,
    pub geodesic: Field<f32>,
}

/// Scores on the reference's grid, where both sides have data and `mask` (on any grid) is set.
/// The error maps are of the tensors if both sides have them.
pub fn compare(
    reference: Side,
    other: Side,
    mask: Option<&Volume<bool>>,
    align: bool,
    progress: &Progress,
) -> Result<(Comparison, ErrorMaps)> {
    let tensors = reference.tensors.zip(other.tensors);
    let densities = reference.odfs.zip(other.odfs);
    let fods = reference.fods.zip(other.fods);
    let odfs = match (densities, fods) {
        (Some((a, b)), _) => Some([a, b].map(|field| field.map(Density::root))),
        // With nothing else to align by and to map the errors of, the FODs' own shapes serve.
        (None, Some((a, b))) if tensors.is_none() => {
            Some([a, b].map(|field| field.map(|&fod| Density::from(fod).root())))
        }
        (None, _) => None,
    };
    let images = match (tensors, &odfs) {
        (Some((a, b)), _) => align.then(|| [a, b].map(|field| (tissue_contrast(field), field.support.mask()))),
        (None, Some(odfs)) => align.then(|| odfs.each_ref().map(|field| (odf_contrast(field), field.support.mask()))),
        (None, None) => fail!("tensors can be compared with tensors, ODFs with ODFs, and FODs with FODs"),
    };
    let motion = match &images {
        Some([fixed, moving]) => {
            Some(align_rigidly((&fixed.0, &fixed.1), (&moving.0, &moving.1), &progress.part(0.0, 0.6))?.0.inverse())
        }
        None => None,
    };

    progress.step("Comparing", 0.6)?;
    let mut comparison = Comparison {
        reference_from_other: motion.map(|m| glam::DMat4::from(m).transpose().to_cols_array_2d()),
        ..Comparison::default()
    };
    let mut errors = None;
    if let Some([a, b]) = &odfs {
        let (a, b) = (masked(a, mask), brought_onto(b, *a.grid(), motion));
        if let Some(densities) = densities {
            let invalid = [densities.0, densities.1].map(|field| count_invalid(field, mask, Density::is_valid));
            comparison.odf = Some(Scores::new(agreement(&a, &b), [None; 2], invalid)?);
        }
        errors = tensors.is_none().then(|| ErrorMaps::new(&a, &b));
    }
    if let Some((a, b)) = fods {
        let motion = motion.unwrap_or(DAffine3::IDENTITY);
        let b = b.resampled(a.grid().moved(motion.inverse())).moved(motion);
        if !a.support.indices().iter().any(|&index| b.get(index as usize).is_some()) {
            fail!("{NO_OVERLAP}");
        }
        comparison.fod = Some(PeakScores::new(&masked(a, mask), &b.map(Fod::turner(motion.matrix3.as_mat3()))));
    }
    if let Some((a, b)) = tensors {
        let invalid = [a, b].map(|field| count_invalid(field, mask, Tensor::is_valid));
        let (a, b) = (masked(a, mask), brought_onto(b, *a.grid(), motion));
        comparison.tensor = Some(Scores::new(agreement(&a, &b), fa_and_md_similarity(&a, &b), invalid)?);
        errors = Some(ErrorMaps::new(&a, &b));
    }
    Ok((comparison, errors.expect("one kind of data is on both sides")))
}

fn masked<T: Copy + Send + Sync>(field: &Field<T>, mask: Option<&Volume<bool>>) -> Field<T> {
    let Some(mask) = mask.map(|mask| mask.resampled_nearest(*field.grid(), false)) else { return field.clone() };
    Field::from_options(&Volume::from_fn(mask.grid, |index, _| field.get(index).copied().filter(|_| mask.data[index])))
}

fn count_invalid<T: Copy + Send + Sync>(
    field: &Field<T>,
    mask: Option<&Volume<bool>>,
    is_valid: fn(&T) -> bool,
) -> usize {
    let inside = |index: u32| {
        mask.is_none_or(|mask| {
            mask.nearest(mask.grid.voxel_at(field.grid().world(field.grid().point(index as usize)))) == Some(true)
        })
    };
    field
        .support
        .indices()
        .par_iter()
        .zip(&field.values)
        .filter(|&(&index, value)| !is_valid(value) && inside(index))
        .count()
}

/// Moves, turns and resamples a field in the log domain.
fn brought_onto<M: Manifold>(field: &Field<M>, grid: Grid, motion: Option<DAffine3>) -> Field<M> {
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
    fn new<M: Manifold>(reference: &Field<M>, other: &Field<M>) -> Self {
        let shared = Support::new(&reference.support.mask().zip(&other.support.mask(), |a, b| a && b));
        let map = |measure: fn(&M, &M) -> f32| {
            Field::from_fn(shared.clone(), |index, _| {
                reference.get(index).zip(other.get(index)).map_or(0.0, |(a, b)| measure(a, b))
            })
        };
        Self {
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
        let mut tables = Vec::new();
        for (title, measure, scores) in [("Tensors", "FA", &self.tensor), ("ODFs", "GFA", &self.odf)] {
            let Some(scores) = scores else { continue };
            let mut text = String::new();
            let _ = writeln!(
                text,
                "{title:<12}{:>9}{:>9}{:>9}{:>10}",
                "voxels",
                "cosine",
                format!("{measure} MSE"),
                "geodesic"
            );
            for row in &scores.by_threshold {
                let (label, voxels) = (format!("{measure} >= {}", row.threshold), row.voxels);
                let _ = writeln!(
                    text,
                    "{label:<12}{voxels:>9}{:>9}{:>9}{:>10}",
                    figure(row.cosine, 4),
                    figure(row.anisotropy_mse, 4),
                    figure(row.geodesic, 4)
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
