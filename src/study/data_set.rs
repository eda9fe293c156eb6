//! One set of diffusion data, with what has been worked out from it.

use std::path::PathBuf;
use std::sync::Arc;

use glam::{DAffine3, DVec3};

use super::Results;
use super::bundles::{Survey, Traced, TrackerCache};
use super::lesion::foci;
use crate::diffusion::{DiffusionMaps, Fod, Fods, LesionKind, Origin, Tensor};
use crate::error::Result;
use crate::formats::{DwiFiles, Provenance};
use crate::load::layers_of;
use crate::progress::Progress;
use crate::render::{Data, Layer, Odfs, Role, Scene, Solid};
use crate::track::Source;
use crate::volume::Field;

#[derive(Clone)]
pub struct DataSet {
    pub name: String,
    pub origin: Origin,
    pub layers: Vec<Layer>,
    /// From the job that made it, or from its sidecars.
    pub provenance: Provenance,
    /// What can be saved, for data that were made here. They stay where they were made when the layers are moved.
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
    pub(super) survey: Option<Arc<Survey>>,
    pub(super) traced: Vec<Traced>,
    pub(super) trackers: Arc<TrackerCache>,
}

impl DataSet {
    /// With no survey yet: see [`Self::prepared`].
    pub(super) fn new(name: &str, origin: Origin, layers: Vec<Layer>, provenance: Provenance) -> Self {
        Self {
            name: name.to_owned(),
            origin,
            layers,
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
            survey: None,
            traced: Vec::new(),
            trackers: Arc::default(),
        }
    }

    /// Results that are not on disk yet.
    pub(super) fn of_results(name: &str, results: Results) -> Self {
        let set = Self::new(name, results.maps.origin, layers_of(&results.maps), results.provenance.clone());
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
        self.survey = Survey::of(&self, &progress.part(0.2, 1.0))?.map(Arc::new);
        Ok(self)
    }

    /// The same set after a rigid motion. Its bundles move with it.
    pub(super) fn moved(&self, motion: DAffine3, progress: &Progress) -> Result<Self> {
        let mut layers: Vec<Layer> = Vec::new();
        for layer in &self.layers {
            // Several layers look at one field of tensors or ODFs, which is moved once.
            let done = self.layers.iter().zip(&layers).find(|(old, _)| old.data.is_shared_with(&layer.data));
            let data = done.map_or_else(|| layer.data.moved(motion), |(_, new)| new.data.clone());
            layers.push(layer.with_data(data));
        }
        let mut moved = Self {
            layers,
            foci: self.foci.iter().map(|&focus| motion.transform_point3(focus)).collect(),
            motion: Some(motion * self.motion.unwrap_or_default()),
            trackers: Arc::default(),
            ..self.clone()
        };
        moved.survey = Survey::of(&moved, progress)?.map(Arc::new);
        Ok(moved)
    }

    pub fn layer(&self, role: Role) -> Option<&Layer> {
        self.layers.iter().find(|layer| layer.role == role)
    }

    pub fn tensors(&self) -> Option<&Arc<Field<Tensor>>> {
        self.layers.iter().find_map(|layer| if let Data::Tensors(tensors) = &layer.data { Some(tensors) } else { None })
    }

    pub fn odfs(&self) -> Option<&Odfs> {
        self.layers.iter().find_map(|layer| match &layer.data {
            Data::Odfs(odfs @ (Odfs::Roots(_) | Odfs::Series(_))) => Some(odfs),
            _ => None,
        })
    }

    pub fn fods(&self) -> Option<&Arc<Field<Fod>>> {
        self.layers.iter().find_map(|layer| match &layer.data {
            Data::Odfs(Odfs::Fibres(fods)) => Some(fods),
            _ => None,
        })
    }

    /// What streamlines can follow, the best first.
    pub fn sources(&self) -> Vec<Source> {
        let held = [
            (Source::Fods, self.fods().is_some()),
            (Source::Tensors, self.tensors().is_some()),
            (Source::Odfs, self.odfs().is_some()),
        ];
        held.into_iter().filter_map(|(source, held)| held.then_some(source)).collect()
    }

    /// The layers as maps, where they lie now. ODFs from a file take seconds to convert, so they are left out unless
    /// they are the `source` or all that there is.
    pub fn maps(&self, source: Option<Source>) -> Option<DiffusionMaps> {
        let support =
            self.layers.iter().find_map(|layer| layer.data.support().filter(|_| layer.data.has_directions()))?;
        let needs_odfs = source.or(self.sources().first().copied()) == Some(Source::Odfs);
        let mut maps = DiffusionMaps {
            tensors: self.tensors().cloned(),
            fods: self.fods().cloned().map(Fods::Full),
            odfs: self.odfs().filter(|_| needs_odfs).map(Odfs::roots),
            ..DiffusionMaps::empty(support.clone(), self.origin)
        };
        for layer in &self.layers {
            match (layer.role, &layer.data) {
                (_, Data::Tissue(tissue)) => maps.tissue = Some(tissue.clone()),
                (Role::Outline, Data::Map(map)) => maps.abnormality = Some(map.clone()),
                (Role::Outline, Data::Image(image)) if image.grid.matches(&support.grid) => {
                    maps.abnormality = Some(Field::from_fn(support.clone(), |index, _| image.data[index]).into());
                }
                (Role::Lesion, Data::Map(labels)) => {
                    maps.lesion = Some(LesionKind::field_of(&labels.to_volume(0.0)).into())
                }
                (Role::Lesion, Data::Image(labels)) => maps.lesion = Some(LesionKind::field_of(labels).into()),
                _ => {}
            }
        }
        Some(maps)
    }

    /// The warning about its lesions, if it has one.
    pub fn lesion_warning(&self) -> Option<&String> {
        let is_of_lesion = |text: &&String| text.contains(" mL of the brain") && text.contains("abnormal");
        self.provenance.warnings.iter().find(is_of_lesion)
    }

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
