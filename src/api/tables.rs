//! What the analyses give.

use std::fmt;

use super::Image;
use crate::formats::tsv;
use crate::{regions, study};

/// One of the program's tables. It displays as the tab-separated values that the program writes.
#[derive(Clone, Debug, PartialEq)]
pub struct Table(pub(super) tsv::Table);

/// An atlas, laid over one brain.
pub struct Regions(pub(super) study::Regions);

/// What a typical brain of this shape would lose to the lesion. It is no evidence of this person's own fibres.
#[derive(Clone, Copy)]
pub struct Disconnection<'a>(&'a regions::Disconnection);

/// A named bundle, as it was traced in one brain.
#[non_exhaustive]
pub struct Bundle {
    /// Their points, in world millimetres.
    pub streamlines: Vec<Vec<[f32; 3]>>,
    /// One row, as `dtisynth track --table` writes it.
    pub table: Table,
    /// As `--profiles` writes it. Without tensors it has no rows.
    pub profile: Table,
}

/// How well one set of tensors agrees with another, where the reference's FA reaches a threshold.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Scores {
    /// 0, 0.2 or 0.5.
    pub least_fa: f32,
    /// How many were scored.
    pub voxels: usize,
    /// The mean absolute cosine between principal directions.
    pub cosine: Option<f64>,
    /// The mean squared error of FA.
    pub fa_mse: Option<f64>,
    /// The mean FA, less the reference's.
    pub fa_bias: Option<f64>,
    /// Likewise for MD, in mm²/s.
    pub md_bias: Option<f64>,
}

impl Table {
    /// Their names.
    pub fn columns(&self) -> &[String] {
        &self.0.columns
    }

    /// The cells as text, with `n/a` for what is not known.
    pub fn rows(&self) -> &[Vec<String>] {
        &self.0.rows
    }

    /// A cell as a number; `None` if it is none, or if there is no such cell.
    pub fn number(&self, row: usize, column: &str) -> Option<f64> {
        self.rows().get(row)?.get(self.columns().iter().position(|name| name == column)?)?.parse().ok()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(output)
    }
}

impl Regions {
    /// As `dtisynth regions` writes it.
    pub fn table(&self) -> Table {
        Table(self.0.table.clone())
    }

    /// The atlas's own numbers, on the maps' grid.
    pub fn labels(&self) -> Image {
        Image::of(&self.0.parcellation.labels(), |&label| label as f32)
    }

    /// `None` if nothing is known of lesions.
    pub fn disconnection(&self) -> Option<Disconnection<'_>> {
        self.0.disconnection.as_ref().map(Disconnection)
    }
}

impl Disconnection<'_> {
    /// The share of the expected fibres through each 2 mm voxel that are cut.
    pub fn map(&self) -> Image {
        Image::of(&self.0.map, |&share| share)
    }

    /// The share of each bundle's.
    pub fn bundles(&self) -> Table {
        Table(self.0.bundle_table())
    }

    /// The number of expected fibres between each two regions, in the order of [`Regions::table`].
    pub fn expected_connectome(&self) -> Vec<Vec<u32>> {
        self.0.expected.rows().map(Vec::from).collect()
    }

    /// The same, less those that are cut.
    pub fn spared_connectome(&self) -> Vec<Vec<u32>> {
        self.0.spared.rows().map(Vec::from).collect()
    }
}
