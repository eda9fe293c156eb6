//! One person's scans and results, and every job on them, with no window and no terminal.
//!
//! A [`Scan`] or a [`DiffusionScan`] gives [`Results`]; that is all that most commands need. A [`Study`] holds them
//! together for a front that goes on looking at them. Its jobs only read it, and give back [`Change`]s, which
//! [`Study::apply`] alone carries out. Its clones share all large data, so a job on another thread works on one.

mod analysis;
mod bundle_table;
mod bundles;
mod caption;
mod change;
mod companion;
mod data_set;
mod diffusion_scan;
mod growing;
mod jobs;
mod joining;
mod landmarks;
mod lesion;
mod lesion_parts;
mod measuring;
mod open;
mod person;
mod places;
mod pose;
mod results;
mod scan;
mod series;
mod simulated;
mod stored;
mod workspace;

use std::path::PathBuf;

use glam::{DAffine3, DVec3};

use crate::compare::Comparison;
use crate::diffusion::Origin;
use crate::formats::{AxisCodes, Identity};
use crate::render::{Layer, Role, Scene};
use crate::warning::Warning;
pub use analysis::{Analysis, Regions};
pub use bundle_table::{BundleEntry, Column};
pub use bundles::{Tracing, Tracking};
pub use change::Change;
pub use data_set::DataSet;
pub use diffusion_scan::{DiffusionScan, DwiSetup, Purpose};
pub use growing::Growth;
pub use lesion::{Dab, MaskEdit, MaskHistory};
pub use lesion_parts::LesionPart;
pub use measuring::{Measurements, Measuring, REGION_KEYS, RegionStatistics};
pub use open::{Opened, is_unoriented_t1, load_all};
pub use pose::Pose;
pub use results::{Results, Space};
pub use scan::Scan;
pub use series::{Arrangement, ShownSeries};
pub use simulated::write_simulated_pair;
pub use stored::ReadOptions;
pub use workspace::Workspace;

/// All that is open of one person. Clones share the large data.
#[derive(Clone, Default)]
pub struct Study {
    pub t1: Option<Scan>,
    /// `None` for the built-in sample.
    t1_file: Option<PathBuf>,
    t1_caption: Vec<String>,
    /// The user's word on a T1w that records no orientation.
    t1_axes: Option<AxisCodes>,
    /// Of every DICOM series that has been opened.
    identities: Vec<Identity>,
    /// How the brain lies, if it could be found.
    pub pose: Option<Pose>,
    pub mask_history: MaskHistory,
    /// The line around the user's own lesion mask.
    mask_outline: Option<Layer>,
    mask_ml: Option<f64>,
    /// Layers that belong to no set, and so show with each: the T1w and loose files.
    pub common: Vec<Layer>,
    /// The file of each loose layer, by its id.
    loose_files: Vec<(u64, PathBuf)>,
    /// The person's other scans, each moved onto the T1w.
    pub series: Vec<Layer>,
    pub shown_series: Option<ShownSeries>,
    pub sets: Vec<DataSet>,
    /// The set whose layers are listed, and whose look the other follows.
    pub active: usize,
    /// The set shown beside it.
    pub versus: Option<usize>,
    pub cursor: DVec3,
    pub measurements: Measurements,
    /// Slices follow the scanner's axes, and not the brain's own.
    pub scanner_axes: bool,
    /// A title and the scores.
    pub comparison: Option<(String, Comparison)>,
}

impl Study {
    /// Whether it has neither a layer nor a set.
    pub fn is_empty(&self) -> bool {
        self.common.is_empty() && self.sets.is_empty()
    }

    /// Whether any set, or any stroke of the mask, is in no file yet.
    pub fn has_unsaved(&self) -> bool {
        self.sets.iter().any(|set| set.unsaved) || self.mask_history.unsaved
    }

    /// Whether any layer is synthetic, visible or not.
    pub fn has_synthetic(&self) -> bool {
        let mut layers = self.common.iter().chain(self.sets.iter().flat_map(|set| &set.layers));
        layers.any(|layer| layer.origin == Origin::Synthetic)
    }

    /// The set whose layers are listed. `None` if there are no sets.
    pub fn active(&self) -> Option<&DataSet> {
        self.sets.get(self.active)
    }

    /// The active set, then the one beside it.
    pub fn sets_on_show(&self) -> impl Iterator<Item = (usize, &DataSet)> {
        std::iter::once(self.active).chain(self.versus).filter_map(|index| Some((index, self.sets.get(index)?)))
    }

    /// The active set if it is synthetic, and otherwise the first that is.
    pub fn synthetic_set(&self) -> Option<&DataSet> {
        self.active().into_iter().chain(&self.sets).find(|set| set.origin == Origin::Synthetic)
    }

    /// The set that has a warning about lesions, the active one before others.
    pub fn lesion_set(&self) -> Option<&DataSet> {
        // A corrected scan repeats its synthesis's warnings, but has no outline to go to.
        let sets = self.active().into_iter().chain(&self.sets).filter(|set| set.provenance.finding().is_some());
        sets.min_by_key(|set| set.foci.is_empty())
    }

    /// Whether the largest lesion lies right of the brain's own midline.
    pub fn has_lesion_on_the_right(&self) -> bool {
        let focus = self.lesion_set().and_then(|set| set.foci.first());
        focus
            .zip(self.pose.as_ref())
            .is_some_and(|(&focus, pose)| pose.brain_from_world.transform_point3(focus).x > 0.0)
    }

    /// Whether there is a T1w other than the built-in sample.
    pub fn has_own_scan(&self) -> bool {
        self.t1_file.is_some()
    }

    /// Whether synthetic maps lie over such a T1w.
    pub fn has_synthesis_over_own_scan(&self) -> bool {
        self.has_own_scan() && self.synthetic_set().is_some()
    }

    /// Lines that say whose scan is on show. They are for the screen, and go into no result.
    pub fn caption(&self) -> &[String] {
        self.active().filter(|_| self.t1.is_none()).map_or(&self.t1_caption, |set| &set.caption)
    }

    /// Of the T1w and of every set.
    pub fn warnings(&self) -> Vec<Warning> {
        let of_t1 = self.t1.iter().flat_map(|scan| &scan.warnings);
        of_t1.chain(self.sets.iter().flat_map(|set| &set.provenance.warnings)).cloned().collect()
    }

    /// The common layers and the active set's.
    pub fn layers(&self) -> impl Iterator<Item = &Layer> {
        self.common.iter().chain(self.active().into_iter().flat_map(|set| &set.layers))
    }

    fn layers_mut(&mut self) -> impl Iterator<Item = &mut Layer> {
        let of_set = self.sets.get_mut(self.active).into_iter().flat_map(|set| &mut set.layers);
        self.common.iter_mut().chain(&mut self.series).chain(of_set)
    }

    /// Into the brain's own axes; or the identity, if the scanner's are chosen or no brain was found.
    pub fn frame_from_world(&self) -> DAffine3 {
        self.pose.as_ref().filter(|_| !self.scanner_axes).map_or(DAffine3::IDENTITY, |pose| pose.brain_from_world)
    }

    /// The common layers and one set's. A set shown beside the active one takes that one's look.
    pub fn scene(&self, set: usize) -> Scene {
        let mut own = self.sets.get(set).map(|set| set.layers.clone()).unwrap_or_default();
        if let Some(leader) = self.active().filter(|_| set != self.active) {
            for layer in &mut own {
                follow_look(layer, &leader.layers);
            }
        }
        if self.sets.get(set).is_some_and(|set| set.is_another_persons) {
            return Scene { layers: own, cursor: self.cursor, ..Scene::default() };
        }
        if let Some(mask) = &self.mask_outline {
            // The user's word takes the place of the model's, and is shown or hidden with it.
            let found = own.iter().position(|layer| layer.role == Role::Outline).map(|index| own.remove(index));
            own.push(Layer::clone(mask).with_look(found.map_or(mask.look, |found| found.look)));
        }
        // Anatomy goes under the set, and loose maps and streamlines over it.
        let (under, over): (Vec<_>, Vec<_>) = self.common.iter().cloned().partition(|layer| layer.role == Role::T1);
        Scene {
            layers: [under, own, over, self.measurements.regions.clone()].concat(),
            ruler: self.measurements.ruler,
            under_divider: self.series_shown(Arrangement::UnderDivider).cloned(),
            cursor: self.cursor,
            frame_from_world: self.frame_from_world(),
            brain: self.pose.as_ref().map(|pose| pose.hull.clone()),
            ..Scene::default()
        }
    }
}

fn follow_look(layer: &mut Layer, leaders: &[Layer]) {
    let is_told_by_name = matches!(layer.role, Role::Map | Role::Tracts);
    match leaders.iter().find(|other| other.role == layer.role && (other.name == layer.name || !is_told_by_name)) {
        Some(other) => layer.look = other.look,
        None => layer.look.visible &= layer.role.is_overlay(),
    }
}

#[cfg(test)]
pub mod tests;
