//! Numbered regions in the template's space.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::{Arc, OnceLock};

use crate::diffusion::TEMPLATE_SPACE;
use crate::error::{Error, InFile, Result, fail};
use crate::formats::{ImageFile, read_scalar, read_text, without_image_extension};
use crate::progress::Progress;
use crate::register::centroid;
use crate::volume::Volume;

static CEREBRA: &[u8] = include_bytes!("../../assets/cerebra.nii.gz");
const CEREBRA_NAMES: &str = include_str!("../../assets/cerebra.tsv");
/// A connectome has the square of this many cells.
const MOST_REGIONS: usize = 4000;

/// A label image, and the regions that it holds.
pub struct Atlas {
    /// In each voxel, 1 more than its region's place in `regions`; 0 for none.
    pub(super) nodes: Volume<u16>,
    /// By ascending number.
    pub regions: Vec<Region>,
}

/// One region of an atlas.
pub struct Region {
    /// Its value in the atlas's image.
    pub number: u32,
    /// Empty if the atlas gives none.
    pub name: String,
    pub(super) structure: Structure,
}

/// What a region is made of, which is known only for the built-in atlas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Structure {
    Ventricle,
    /// Of deep grey matter.
    Nucleus,
    /// White matter among small nuclei.
    Brainstem,
    /// Cortex and the rest.
    Other,
    Unknown,
}

impl Atlas {
    /// CerebrA (Manera 2020), which is read once.
    pub fn builtin() -> Result<Arc<Self>> {
        static ATLAS: OnceLock<Arc<Atlas>> = OnceLock::new();
        if let Some(atlas) = ATLAS.get() {
            return Ok(atlas.clone());
        }
        let image = ImageFile::embedded("cerebra.nii.gz", CEREBRA, &Progress::silent())?.into_scalar()?;
        let mut atlas = Self::new(&image, names_in(CEREBRA_NAMES))?;
        for region in &mut atlas.regions {
            region.structure = Structure::of_cerebra(&region.name);
        }
        Ok(ATLAS.get_or_init(|| atlas.into()).clone())
    }

    /// The user's image, or else the built-in atlas. Names come from a `.tsv` or `.txt` file of the image's name.
    pub fn open(path: Option<&Path>, progress: &Progress) -> Result<Arc<Self>> {
        /// From the middle of the template's brain. No part of that brain lies further out.
        const FARTHEST_MM: f64 = 100.0;
        let Some(path) = path else { return Self::builtin() };
        let image = read_scalar(path, progress)?;
        let tables = ["tsv", "txt"].map(|ending| without_image_extension(path).with_added_extension(ending));
        let names = tables.iter().find(|table| table.is_file()).map(|table| read_text(table)).transpose()?;
        let atlas = Self::new(&image, names_in(&names.unwrap_or_default())).in_file(path)?;
        if centroid(&atlas.nodes.map(|node| f32::from(node > 0))).distance([0.0, -20.0, 10.0].into()) > FARTHEST_MM {
            return Err(Error::file(path, format!("its regions lie outside the brain of {TEMPLATE_SPACE}")));
        }
        Ok(atlas.into())
    }

    fn new(image: &Volume<f32>, mut names: BTreeMap<u32, String>) -> Result<Self> {
        /// From here up, a float cannot hold every whole number.
        const LARGEST: f32 = (1 << 24) as f32;
        let mut numbers = BTreeSet::new();
        for run in image.data.chunk_by(|a, b| a == b).filter(|run| run[0] != 0.0) {
            if run[0].fract() != 0.0 || !(0.0..LARGEST).contains(&run[0]) {
                fail!("an atlas holds the whole numbers of its regions, but this has the value {}", run[0]);
            }
            numbers.insert(run[0] as u32);
        }
        if !(1..=MOST_REGIONS).contains(&numbers.len()) {
            fail!("an atlas has from 1 to {MOST_REGIONS} regions, but this has {}", numbers.len());
        }
        let numbers = Vec::from_iter(numbers);
        let node = |value: f32| if value == 0.0 { 0 } else { numbers.partition_point(|&n| n <= value as u32) as u16 };
        let region = |&number: &u32| Region {
            number,
            name: names.remove(&number).unwrap_or_default(),
            structure: Structure::Unknown,
        };
        Ok(Self { nodes: image.map(node), regions: numbers.iter().map(region).collect() })
    }

    /// The region of a value of [`Self::nodes`].
    pub(super) fn region(&self, node: u16) -> Option<&Region> {
        self.regions.get(usize::from(node).checked_sub(1)?)
    }
}

impl Structure {
    fn of_cerebra(name: &str) -> Self {
        match name.split_once('_').map_or(name, |(_side, rest)| rest) {
            part if part.ends_with("Ventricle") => Self::Ventricle,
            "Thalamus" | "Caudate" | "Putamen" | "Pallidum" | "Accumbens_Area" => Self::Nucleus,
            "Brainstem" | "Ventral_Diencephalon" => Self::Brainstem,
            _ => Self::Other,
        }
    }
}

/// From the lines that start with a number and a name, as in BIDS's `dseg.tsv` and FreeSurfer's colour tables.
fn names_in(text: &str) -> BTreeMap<u32, String> {
    let entry = |line: &str| {
        let (number, rest) = line.trim().split_once(char::is_whitespace)?;
        let name = if line.contains('\t') { rest.trim().split('\t').next() } else { rest.split_whitespace().next() };
        Some((number.parse().ok()?, name?.to_owned()))
    };
    text.lines().filter_map(entry).collect()
}
