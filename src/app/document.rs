//! What is open: one anatomical image, and sets of diffusion data over it.

use std::sync::{Arc, OnceLock};

use glam::{DAffine3, DVec3};

use crate::compare::Comparison;
use crate::diffusion::{DiffusionMaps, LogDomain, Manifold, Origin, Tensor};
use crate::formats::{DwiFiles, Provenance};
use crate::load::layers_of;
use crate::register::Warp;
use crate::render::{Data, Layer, Odfs, Role, Scene};
use crate::synth::Lesion;
use crate::track::Directions;
use crate::undistort::Correction;
use crate::volume::{Field, Volume};

#[derive(Default)]
pub struct Document {
    pub t1: Option<(String, Arc<Volume<f32>>)>,
    /// The user's own mask, for the next synthesis.
    pub lesion: Option<Lesion>,
    /// Layers that belong to no set, and so show with each: the T1w and loose files.
    pub common: Vec<Layer>,
    pub sets: Vec<DataSet>,
    /// The set whose layers are listed, and whose look the other follows.
    pub active: usize,
    /// The set shown beside it.
    pub versus: Option<usize>,
    pub cursor: DVec3,
    /// A title and the scores.
    pub comparison: Option<(String, Comparison)>,
}

pub struct DataSet {
    pub name: String,
    pub origin: Origin,
    pub layers: Vec<Layer>,
    /// For data that was made here.
    pub export: Option<Export>,
    /// The raw scan that it was fitted to.
    pub dwi: Option<DwiFiles>,
    pub tracking: Arc<TrackingCache>,
}

#[derive(Clone)]
pub struct Export {
    pub maps: DiffusionMaps,
    pub provenance: Provenance,
    pub correction: Option<Arc<Correction>>,
    pub unsaved: bool,
}

/// What tracking works out once per set.
#[derive(Default)]
pub struct TrackingCache {
    /// From tensors, then from ODFs.
    pub directions: [OnceLock<Directions>; 2],
    pub template_from_subject: OnceLock<Warp>,
}

impl DataSet {
    pub fn new(name: &str, origin: Origin, layers: Vec<Layer>) -> Self {
        Self { name: name.to_owned(), origin, layers, export: None, dwi: None, tracking: Arc::default() }
    }

    pub fn made(name: &str, export: Export) -> Self {
        Self { export: Some(export.clone()), ..Self::new(name, export.maps.origin, layers_of(&export.maps)) }
    }

    pub fn tensors(&self) -> Option<&Arc<Field<Tensor>>> {
        self.layers.iter().find_map(|layer| if let Data::Tensors(tensors) = &layer.data { Some(tensors) } else { None })
    }

    pub fn odfs(&self) -> Option<&Odfs> {
        self.layers.iter().find_map(|layer| if let Data::Odfs(odfs) = &layer.data { Some(odfs) } else { None })
    }

    /// Adds a layer, in place of one with the same name.
    pub fn put(&mut self, layer: Layer) {
        self.layers.retain(|old| old.name != layer.name);
        self.layers.push(layer);
    }

    pub fn is_corrected(&self) -> bool {
        self.export.as_ref().is_some_and(|export| export.correction.is_some())
    }

    pub fn is_unsaved(&self) -> bool {
        self.export.as_ref().is_some_and(|export| export.unsaved)
    }
}

/// The same layers after a rigid motion, with their directions turned.
pub fn moved_layers(layers: &[Layer], motion: DAffine3) -> Vec<Layer> {
    let rotation = motion.matrix3.as_mat3();
    let mut done: Vec<(&Data, Data)> = Vec::new();
    let move_layer = |layer: &Layer, known: Option<Data>| {
        let data = known.unwrap_or_else(|| match &layer.data {
            Data::Image(image) => {
                Data::Image(Volume { grid: image.grid.moved(motion), data: image.data.clone() }.into())
            }
            Data::Map(field) => Data::Map(Field::clone(field).moved(motion).into()),
            Data::Tissue(field) => Data::Tissue(Field::clone(field).moved(motion).into()),
            Data::Vectors(field) => Data::Vectors(field.map(|&vector| rotation * vector).moved(motion).into()),
            Data::Tensors(field) => Data::Tensors(field.map(|tensor| tensor.rotated(rotation)).moved(motion).into()),
            Data::Odfs(Odfs::Roots(field)) => {
                Data::Odfs(Odfs::Roots(field.map(|odf| odf.log().rotated(rotation).exp()).moved(motion).into()))
            }
            Data::Odfs(Odfs::Series(field)) => {
                Data::Odfs(Odfs::Series(field.map(|density| density.rotated(rotation)).moved(motion).into()))
            }
            Data::Tracts(tracts) => Data::Tracts(
                tracts
                    .iter()
                    .map(|points| {
                        points.iter().map(|point| motion.transform_point3(point.as_dvec3()).as_vec3()).collect()
                    })
                    .collect(),
            ),
        });
        let mut moved = Layer::new(layer.name.clone(), layer.role, data, layer.origin);
        moved.look = layer.look;
        moved
    };
    let mut moved = Vec::new();
    for layer in layers {
        // Several layers look at one field of tensors or ODFs, which is moved once.
        let shares_data = |other: &Data| {
            matches!((other, &layer.data), (Data::Tensors(_), Data::Tensors(_)) | (Data::Odfs(_), Data::Odfs(_)))
        };
        let new = move_layer(layer, done.iter().find(|entry| shares_data(entry.0)).map(|entry| entry.1.clone()));
        done.push((&layer.data, new.data.clone()));
        moved.push(new);
    }
    moved
}

impl Document {
    pub fn is_empty(&self) -> bool {
        self.common.is_empty() && self.sets.is_empty()
    }

    pub fn has_unsaved(&self) -> bool {
        self.sets.iter().any(DataSet::is_unsaved)
    }

    pub fn has_synthetic(&self) -> bool {
        self.common
            .iter()
            .chain(self.sets.iter().flat_map(|set| &set.layers))
            .any(|layer| layer.origin == Origin::Synthetic)
    }

    pub fn active(&self) -> Option<&DataSet> {
        self.sets.get(self.active)
    }

    pub fn set_t1(&mut self, name: &str, image: Arc<Volume<f32>>) {
        self.common.insert(0, Layer::new("T1w", Role::T1, Data::Image(image.clone()), Origin::Measured));
        self.t1 = Some((name.to_owned(), image));
        if self.sets.is_empty() {
            self.centre_cursor();
        }
    }

    /// Adds a set, or replaces the one of the same name that was made here, and makes it the active one.
    pub fn add_set(&mut self, mut set: DataSet) {
        set.layers.sort_by_key(|layer| layer.role);
        let roles = Scene { layers: set.layers.clone(), ..Scene::default() }.default_roles();
        let has_field = set.tensors().is_some() || set.odfs().is_some();
        set.layers.iter_mut().for_each(|layer| layer.look.visible = !has_field || roles.contains(&layer.role));
        let (first, earlier) = (self.sets.is_empty(), self.active);
        match self.sets.iter().position(|old| old.name == set.name && old.export.is_some() && set.export.is_some()) {
            Some(index) => (self.sets[index], self.active) = (set, index),
            None => {
                self.active = self.sets.len();
                self.sets.push(set);
            }
        }
        if self.active != earlier {
            self.versus = Some(earlier);
        }
        self.comparison = None;
        if first {
            self.centre_cursor();
        }
    }

    pub fn remove_active_set(&mut self) {
        if self.active < self.sets.len() {
            self.sets.remove(self.active);
            (self.active, self.versus, self.comparison) = (0, None, None);
        }
    }

    pub fn centre_cursor(&mut self) {
        self.cursor = self.scene(self.active).landmark();
    }

    /// The common layers and the active set's.
    pub fn layers_mut(&mut self) -> impl Iterator<Item = &mut Layer> {
        self.common.iter_mut().chain(self.sets.get_mut(self.active).into_iter().flat_map(|set| &mut set.layers))
    }

    /// The common layers and one set's. A set shown beside the active one takes that one's look.
    pub fn scene(&self, set: usize) -> Scene {
        let (mut scene, leader) =
            (Scene { cursor: self.cursor, ..Scene::default() }, self.active().filter(|_| set != self.active));
        scene.layers = self.sets.get(set).map(|set| set.layers.clone()).unwrap_or_default();
        for layer in &mut scene.layers {
            let Some(leader) = leader else { break };
            match leader.layers.iter().find(|other| {
                other.role == layer.role
                    && (other.name == layer.name || !matches!(layer.role, Role::Map | Role::Tracts))
            }) {
                Some(other) => layer.look = other.look,
                None => layer.look.visible &= layer.role.is_overlay(),
            }
        }
        // Anatomy goes under the set, and loose maps and streamlines over it.
        let (under, over): (Vec<_>, Vec<_>) = self.common.iter().cloned().partition(|layer| layer.role == Role::T1);
        scene.layers.splice(..0, under);
        scene.layers.extend(over);
        scene
    }
}
