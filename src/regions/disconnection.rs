//! What a lesion cuts of a typical brain's fibres, after the Lesion Quantification Toolkit (Griffis 2021).

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use glam::Vec3;

use super::connectome::{Connectome, EndAssignment};
use super::{Atlas, Parcellation};
use crate::diffusion::{DiffusionMaps, TemplateWarp};
use crate::error::Result;
use crate::formats::tsv::{Table, number_cell, text_cell};
use crate::progress::Progress;
use crate::track::{Bundle, ExpectedFibres, fine_grid};
use crate::volume::{Grid, MaskedVolume, Volume};

/// The words that go with every output of a disconnection.
pub const DISCONNECTION_NOTICE: &str = "What a typical brain of this shape would lose, not this person's own fibres";
/// The voxels of the map hold tens of fibres each at this size.
const VOXEL_SIZE_MM: f64 = 2.0;

/// The loss to a lesion, by voxel, bundle, region and pair of regions.
pub struct Disconnection {
    pub fibres: ExpectedFibres,
    /// The regions that the fibres' ends were assigned to.
    pub parcellation: Parcellation,
    /// Of the expected fibres through each voxel, the share that the lesion cuts anywhere along their course.
    pub map: MaskedVolume<f32>,
    /// Of all the fibres.
    pub expected: Connectome,
    /// Of those that are not cut.
    pub spared: Connectome,
}

impl Disconnection {
    /// For sidecars.
    pub const METHOD: &str = "The fibres and regions of atlases, warped to the brain and set against its lesion";

    /// `warp` is what lies between the maps and the template.
    pub fn new(atlas: Arc<Atlas>, maps: &DiffusionMaps, warp: &TemplateWarp, progress: &Progress) -> Result<Self> {
        progress.step("Finding what the lesion cuts", 0.0)?;
        let fibres = ExpectedFibres::new(maps, warp)?;
        let regions = atlas.regions.len();
        let brain = maps.tissue.as_ref().map_or(&maps.mask_index, |tissue| &tissue.mask_index);
        let parcellation = Parcellation::new(atlas, maps, warp, fine_grid(brain));
        let assignment = EndAssignment::new(&parcellation);

        let grid = maps.mask_index.grid.with_spacing(VOXEL_SIZE_MM);
        let voxel_from_world = grid.voxel_from(&Grid::WORLD);
        let counters = || (0..grid.len()).map(|_| AtomicU32::new(0)).collect::<Vec<_>>();
        let passing = counters();
        let cut = counters();
        let ends = fibres.map(|points, is_cut| {
            let index_of = |point: &Vec3| grid.nearest_index(voxel_from_world.transform_point3(*point));
            let mut voxels: Vec<usize> = points.iter().filter_map(index_of).collect();
            voxels.dedup();
            for index in voxels {
                passing[index].fetch_add(1, Ordering::Relaxed);
                if is_cut {
                    cut[index].fetch_add(1, Ordering::Relaxed);
                }
            }
            ([points.first(), points.last()].map(|end| assignment.region_of(*end?)), is_cut)
        });
        let share = |index: usize, _| {
            let [passing, cut] = [&passing, &cut].map(|counts| counts[index].load(Ordering::Relaxed));
            (passing > 0).then(|| cut as f32 / passing as f32)
        };
        Ok(Self {
            map: MaskedVolume::from_options(&Volume::from_fn(grid, share)),
            expected: Connectome::new(regions, ends.iter().map(|fibre| fibre.0)),
            spared: Connectome::new(regions, ends.iter().filter(|(_, is_cut)| !is_cut).map(|fibre| fibre.0)),
            fibres,
            parcellation,
        })
    }

    /// What the sidecar of [`Self::map`] says that it holds.
    pub fn meaning() -> String {
        format!("The share of the expected fibres through each voxel that the lesion cuts. {DISCONNECTION_NOTICE}")
    }

    /// Whether any fibre is cut.
    pub fn is_any(&self) -> bool {
        self.map.values.iter().any(|&share| share > 0.0)
    }

    /// Of the expected fibres that join the region at this place in the atlas to any; `None` if there are none.
    pub fn cut_share_of_region(&self, region: usize) -> Option<f64> {
        let expected = self.expected.strength(region);
        (expected > 0).then(|| 1.0 - f64::from(self.spared.strength(region)) / f64::from(expected))
    }

    /// The share of each bundle that is cut.
    pub fn bundle_table(&self) -> Table {
        let row = |&bundle: &Bundle| {
            let share = self.fibres.cut_share(bundle).into();
            vec![text_cell(bundle.name()), text_cell("synthetic"), number_cell(Some(share), 4)]
        };
        Table { rows: Bundle::all().iter().map(row).collect(), ..Table::new(&["bundle", "data", "cut_share"]) }
    }

    /// The matrix of all the expected fibres.
    pub fn write_expected(&self, output: &mut impl Write) -> io::Result<()> {
        self.expected.write(&Self::comment("with no lesion"), output)
    }

    /// The matrix of those that the lesion spares.
    pub fn write_spared(&self, output: &mut impl Write) -> io::Result<()> {
        self.spared.write(&Self::comment("less those that the lesion cuts"), output)
    }

    fn comment(which: &str) -> String {
        let notice = crate::diffusion::SYNTHETIC_NOTICE;
        format!("{notice}. The fibres of a typical brain of this shape {which}; regions are in ascending order")
    }
}
