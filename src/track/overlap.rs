//! How alike two tractograms are, by the voxels that they visit.

use std::collections::HashSet;

use glam::{IVec3, Vec3};
use rayon::prelude::*;
use serde::Serialize;

use super::{Streamlines, length_mm};
use crate::compare::figure;
use crate::volume::statistics::mean;

/// Voxels are cubes of this side on a lattice through the world's origin.
const VOXEL_MM: f32 = 2.0;

/// A tractogram's count, mean length, and the volume of the voxels that it visits.
#[derive(Debug, Serialize)]
pub struct TractSize {
    pub streamlines: usize,
    pub mean_length_mm: Option<f64>,
    pub volume_ml: f64,
}

impl TractSize {
    pub(super) fn of(tracts: &Streamlines) -> Self {
        Self::new(tracts, visited_voxels(tracts).len())
    }

    fn new(tracts: &Streamlines, voxels: usize) -> Self {
        Self {
            streamlines: tracts.len(),
            mean_length_mm: mean(tracts.iter().map(|points| length_mm(points))),
            volume_ml: voxels as f64 * f64::from(VOXEL_MM.powi(3)) / 1000.0,
        }
    }
}

/// With A the reference's voxels and B the other's.
#[derive(Debug, Serialize)]
pub struct TractComparison {
    pub reference: TractSize,
    pub other: TractSize,
    /// 2|A∩B| / (|A| + |B|)
    pub dice: Option<f64>,
    /// |A∩B| / |A|
    pub overlap: Option<f64>,
    /// |B∖A| / |A|
    pub overreach: Option<f64>,
}

/// On voxels of 2 mm along the world's axes. Neither is moved to fit the other.
pub fn compare_tractograms(reference: &Streamlines, other: &Streamlines) -> TractComparison {
    let [a, b] = [reference, other].map(visited_voxels);
    let shared = a.intersection(&b).count();
    let ratio = |top: usize, bottom: usize| (bottom > 0).then(|| top as f64 / bottom as f64);
    TractComparison {
        reference: TractSize::new(reference, a.len()),
        other: TractSize::new(other, b.len()),
        dice: ratio(2 * shared, a.len() + b.len()),
        overlap: ratio(shared, a.len()),
        overreach: ratio(b.len() - shared, a.len()),
    }
}

fn visited_voxels(tracts: &Streamlines) -> HashSet<IVec3> {
    let visit = |mut voxels: HashSet<IVec3>, points: &Vec<Vec3>| {
        let mut last = None;
        for (index, &end) in points.iter().enumerate() {
            // Compressed streamlines take long steps, which must not skip voxels.
            let start = points[index.saturating_sub(1)];
            let parts = (start.distance(end) / 0.6).ceil().clamp(1.0, 1000.0);
            for part in 1..=parts as usize {
                let voxel = (start.lerp(end, part as f32 / parts) / VOXEL_MM).round().as_ivec3();
                if last.replace(voxel) != Some(voxel) {
                    voxels.insert(voxel);
                }
            }
        }
        voxels
    };
    tracts.par_iter().with_min_len(5000).fold(HashSet::new, visit).reduce(HashSet::new, |a, b| &a | &b)
}

impl TractComparison {
    /// As lines of text: each one's size, and then the three scores.
    pub fn table(&self) -> String {
        let row = |name: &str, extent: &TractSize| {
            format!(
                "{name:<10}{:>12}{:>16}{:>11.1}",
                extent.streamlines,
                figure(extent.mean_length_mm, 1),
                extent.volume_ml
            )
        };
        let [dice, overlap, overreach] = [self.dice, self.overlap, self.overreach].map(|value| figure(value, 3));
        format!(
            "           streamlines  mean length mm  volume ml\n{}\n{}\nDice {dice}, overlap {overlap}, overreach {overreach}",
            row("reference", &self.reference),
            row("other", &self.other)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn worked_example() {
        let line = |from: f32, to: f32| [vec![Vec3::X * from, Vec3::X * to]];
        // Voxels 0 to 9 against voxels 6 to 11.
        let result = compare_tractograms(&line(0.0, 18.0), &line(12.0, 22.0));
        assert_eq!((result.dice, result.overlap, result.overreach), (Some(0.5), Some(0.4), Some(0.2)));
        assert_eq!((result.reference.mean_length_mm, result.reference.volume_ml), (Some(18.0), 0.08));
    }
}
