//! One set of diffusion data, with what has been worked out from it.

use std::path::PathBuf;
use std::sync::Arc;

use glam::{DAffine3, DVec3};

use super::Results;
use super::bundles::{BundlePlacement, Traced, TrackerCache};
use super::lesion::foci;
use crate::diffusion::{DiffusionMaps, Fods, Origin, Tensor};
use crate::error::Result;
use crate::formats::{DwiFiles, Provenance};
use crate::load::{data_for, layers_of, layers_where, maps_in};
use crate::progress::Progress;
use crate::render::{Data, Layer, Odfs, Role, Scene, Solid, moved_streamlines};
use crate::track::Source;
use crate::volume::MaskedVolume;

/// Synthetic or measured maps, with their layers, bundles and provenance.
#[derive(Clone)]
pub struct DataSet {
    pub name: String,
    pub origin: Origin,
    /// Its data, where they lie now. `None` for a set of bare directions, which can only be drawn.
    pub maps: Option<DiffusionMaps>,
    /// Ways of looking at the maps, and what has been traced or scored in them. Closing one leaves the maps alone.
    pub layers: Vec<Layer>,
    /// From the job that made it, or from its sidecars.
    pub provenance: Provenance,
    /// What can be saved, for data that were made here. They stay where they were made when the set is moved.
    pub results: Option<Results>,
    pub unsaved: bool,
    /// The raw scan that it was fitted to.
    pub dwi: Option<DwiFiles>,
    /// The deepest point of each lesion, the largest first.
    pub foci: Vec<DVec3>,
    pub(super) is_made_here: bool,
    /// A workspace has brought it along with someone else's T1w, over which it is never drawn.
    pub(super) is_another_persons: bool,
    /// Whose it is, for a set that was read from files.
    pub(super) caption: Vec<String>,
    /// The files or folder that would give it again.
    pub(super) files: Vec<PathBuf>,
    /// How it has been moved since it was read or made.
    pub(super) motion: Option<DAffine3>,
    /// `None` where the template could not be laid over it.
    pub(super) placement: Option<Arc<BundlePlacement>>,
    pub(super) traced: Vec<Traced>,
    pub(super) trackers: Arc<TrackerCache>,
}

impl DataSet {
    /// Empty, and with no bundles placed yet: see [`Self::prepared`].
    pub(super) fn new(name: &str, origin: Origin, provenance: Provenance) -> Self {
        Self {
            name: name.to_owned(),
            origin,
            maps: None,
            layers: Vec::new(),
            provenance,
            results: None,
            unsaved: false,
            dwi: None,
            foci: Vec::new(),
            is_made_here: false,
            is_another_persons: false,
            caption: Vec::new(),
            files: Vec::new(),
            motion: None,
            placement: None,
            traced: Vec::new(),
            trackers: Arc::default(),
        }
    }

    /// With every way of looking at some maps.
    pub(super) fn of_maps(name: &str, maps: &DiffusionMaps, provenance: Provenance) -> Self {
        // Drawing and tracking share one copy in full.
        let maps = DiffusionMaps { fods: maps.fods.as_ref().map(|fods| Fods::Full(fods.in_full())), ..maps.clone() };
        let empty = Self::new(name, maps.origin, provenance);
        Self { layers: layers_of(&maps), maps: Some(maps), ..empty }
    }

    /// Takes in the layers of a file that was opened by itself, and their data.
    pub(super) fn adopt(&mut self, layers: Vec<Layer>) {
        for added in layers.iter().filter_map(maps_in) {
            self.maps = Some(match self.maps.take() {
                // Directions decide where the brain is.
                Some(maps) if Source::available(&maps).is_empty() => added.completed_by(maps),
                Some(maps) => maps.completed_by(added),
                None => added,
            });
        }
        self.layers.extend(layers);
    }

    /// Results that are not on disk yet.
    pub(super) fn of_results(name: &str, results: Results) -> Self {
        let set = Self::of_maps(name, &results.maps, results.provenance.clone());
        Self { results: Some(results), unsaved: true, is_made_here: true, ..set }
    }

    /// Ready to be shown and tracked in.
    pub fn made(name: &str, results: Results, progress: &Progress) -> Result<Self> {
        Self::of_results(name, results).prepared(progress)
    }

    /// With the usual layers on show, its lesions found and its bundles placed.
    pub(super) fn prepared(mut self, progress: &Progress) -> Result<Self> {
        self.layers.sort_by_key(|layer| layer.role);
        let mut scene = Scene { layers: self.layers, solid: Solid::SURFACE, ..Scene::default() };
        if scene.layers.iter().any(|layer| matches!(layer.data, Data::Tensors(_) | Data::Odfs(_))) {
            scene.show_only(&scene.default_roles());
        }
        progress.step("Making the surfaces", 0.0)?;
        scene.prepare_surfaces();
        self.layers = scene.layers;
        self.foci = self.layer(Role::Outline).map(foci).unwrap_or_default();
        self.placement = BundlePlacement::of(&self, &progress.part(0.2, 1.0))?.map(Arc::new);
        Ok(self)
    }

    /// The same set after a rigid motion. Its bundles move with it.
    pub(super) fn moved(&self, motion: DAffine3, progress: &Progress) -> Result<Self> {
        let maps = self.maps.as_ref().map(|maps| maps.moved(motion));
        let moved_layer = |layer: &Layer| {
            let view_of = |maps: &Option<DiffusionMaps>| data_for(layer.role, maps.as_ref()?);
            let is_view = view_of(&self.maps).is_some_and(|data| data.is_shared_with(&layer.data));
            let mut moved =
                layer.with_data(view_of(&maps).filter(|_| is_view).unwrap_or_else(|| layer.data.moved(motion)));
            moved.expected = layer.expected.as_deref().map(|course| moved_streamlines(course, motion));
            moved
        };
        let mut moved = Self {
            layers: self.layers.iter().map(moved_layer).collect(),
            maps,
            foci: self.foci.iter().map(|&focus| motion.transform_point3(focus)).collect(),
            motion: Some(motion * self.motion.unwrap_or_default()),
            trackers: Arc::default(),
            ..self.clone()
        };
        moved.placement = BundlePlacement::of(&moved, progress)?.map(Arc::new);
        Ok(moved)
    }

    /// The first in this role.
    pub fn layer(&self, role: Role) -> Option<&Layer> {
        self.layers.iter().find(|layer| layer.role == role)
    }

    /// Where they lie now. `None` if the set has none.
    pub fn tensors(&self) -> Option<&Arc<MaskedVolume<Tensor>>> {
        self.maps.as_ref()?.tensors.as_ref()
    }

    /// Its ODFs or its FODs, by the role of their glyphs.
    pub fn odfs(&self, role: Role) -> Option<Odfs> {
        if let Data::Odfs(odfs) = data_for(role, self.maps.as_ref()?)? { Some(odfs) } else { None }
    }

    /// What streamlines can follow, the best first.
    pub fn sources(&self) -> Vec<Source> {
        self.maps.as_ref().map(Source::available).unwrap_or_default()
    }

    /// Whether lesions were looked for in it.
    pub fn knows_lesions(&self) -> bool {
        self.maps.as_ref().is_some_and(|maps| maps.abnormality.is_some())
    }

    /// The line around what is abnormal, even if its layer has been closed.
    pub fn outline(&self) -> Option<Layer> {
        let of_maps = || layers_where(self.maps.as_ref()?, |role| role == Role::Outline).pop();
        self.layer(Role::Outline).cloned().or_else(of_maps)
    }

    /// Whether it was made here by correcting a scan's distortion.
    pub fn is_corrected(&self) -> bool {
        self.results.as_ref().is_some_and(|results| results.correction.is_some())
    }

    pub(super) fn put(&mut self, layer: Layer) {
        self.layers.retain(|old| old.name != layer.name);
        self.layers.push(layer);
    }

    pub(super) fn put_bundle(&mut self, traced: Traced, layer: Layer) {
        self.traced.retain(|old| old.row.bundle != traced.row.bundle);
        self.traced.push(traced);
        self.put(layer);
    }

    pub(super) fn close_layer(&mut self, id: u64) {
        if let Some(closed) = self.layers.extract_if(.., |layer| layer.id == id).next() {
            self.traced.retain(|traced| traced.row.bundle.title() != closed.name);
        }
    }
}
