//! The layers, bottom first, and the point that the slices pass through.
//!
//! A scene is drawn in its *frame*: the world, or the world turned so that the brain stands upright. Cameras, boxes and
//! the colours of directions are in the frame. Data and the cursor are in the world.

use glam::{DAffine3, DVec3, Mat3, UVec2, Vec2};
use serde::{Deserialize, Serialize};

use super::{Camera, Data, Hull, Layer, Role, ViewKind};
use crate::diffusion::{Origin, SYNTHETIC_NOTICE};
use crate::volume::enclose;

/// All that a view draws, whatever its camera.
#[derive(Clone, Default)]
pub struct Scene {
    pub layers: Vec<Layer>,
    pub cursor: DVec3,
    pub radiological: bool,
    /// A rigid motion.
    pub frame_from_world: DAffine3,
    /// Where the brain is, for a scene in which no layer marks it out.
    pub brain: Option<Hull>,
    /// Left of this point of the frame, a slice shows the anatomy alone.
    pub divider: Option<DVec3>,
    /// Another scan, which takes the anatomy's place there.
    pub under_divider: Option<Layer>,
    pub solid: Solid,
    /// Lines for a corner of the view, which say whose scan it is.
    pub caption: Vec<String>,
    /// Its two ends, in the world.
    pub ruler: Option<[DVec3; 2]>,
}

/// What the 3D view holds besides lesions and streamlines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Solid {
    pub slices: bool,
    /// The brain's translucent surface.
    pub surface: bool,
}

impl Solid {
    /// The surface with no slices.
    pub const SURFACE: Self = Self { slices: false, surface: true };
}

impl Default for Solid {
    fn default() -> Self {
        Self { slices: true, surface: false }
    }
}

impl Scene {
    /// Adds layers above those of the same kind: anatomy is lowest, then maps, glyphs and streamlines.
    pub fn add(&mut self, layers: impl IntoIterator<Item = Layer>) {
        for layer in layers {
            let place = self.layers.iter().rposition(|below| below.role <= layer.role).map_or(0, |index| index + 1);
            self.layers.insert(place, layer);
        }
    }

    /// The layers that are visible in a view, bottom first.
    pub fn shown(&self, kind: ViewKind) -> impl DoubleEndedIterator<Item = &Layer> {
        self.layers.iter().filter(move |layer| layer.look.visible && layer.look.in_views[kind.index()])
    }

    /// Those of the layers shown that leave a mark: with no slices, the 3D view has no images or glyphs.
    pub fn drawn(&self, kind: ViewKind) -> impl DoubleEndedIterator<Item = &Layer> {
        let has_slices = self.has_slices(kind);
        self.shown(kind).filter(move |layer| has_slices || layer.role.is_overlay())
    }

    /// Slices stand in for a surface that is wanted and cannot be had.
    pub fn has_slices(&self, kind: ViewKind) -> bool {
        kind != ViewKind::Solid || self.solid.slices || (self.solid.surface && self.surface_layer(kind).is_none())
    }

    /// The layer whose surface stands for the brain's in a view.
    pub fn surface_layer(&self, kind: ViewKind) -> Option<&Layer> {
        let tissue = self.layers.iter().find(|layer| layer.role == Role::Tissue);
        let any = || self.layers.iter().find(|layer| layer.data.mask_index().is_some());
        tissue.or_else(any).filter(|_| kind == ViewKind::Solid && self.solid.surface)
    }

    /// Makes the surfaces now, so that a job waits for them and not the window.
    pub fn prepare_surfaces(&self) {
        let outlines = self.layers.iter().filter(|layer| layer.role == Role::Outline);
        for layer in outlines.chain(self.surface_layer(ViewKind::Solid)) {
            layer.surface();
        }
    }

    /// What a view must say of the synthetic layers in it. A line around a lesion leaves the scan under it real.
    pub fn notice(&self, kind: ViewKind) -> Option<&'static str> {
        let layers = self.drawn(kind).chain(self.surface_layer(kind)).chain(&self.under_divider);
        let (outlines, others): (Vec<_>, Vec<_>) =
            layers.filter(|layer| layer.origin == Origin::Synthetic).partition(|layer| layer.role == Role::Outline);
        if others.is_empty() {
            outlines.iter().any(|outline| !outline.is_blank).then_some("A model's outline, no diagnosis")
        } else {
            Some(SYNTHETIC_NOTICE)
        }
    }

    /// The cursor, in the frame.
    pub fn focus(&self) -> DVec3 {
        self.frame_from_world.transform_point3(self.cursor)
    }

    /// A point of the frame, in world millimetres.
    pub fn world_from_frame(&self, point: DVec3) -> DVec3 {
        self.frame_from_world.inverse().transform_point3(point)
    }

    /// Takes directions from the world into the frame.
    pub fn turn(&self) -> Mat3 {
        self.frame_from_world.matrix3.as_mat3()
    }

    /// The box around the brain if that is known, and around everything otherwise.
    pub fn bounds(&self) -> [DVec3; 2] {
        let masked = self.layers.iter().filter(|layer| layer.data.mask_index().is_some()).map(|layer| &layer.hull);
        let mut hulls: Vec<&Hull> = masked.collect();
        if hulls.is_empty() {
            hulls.extend(&self.brain);
        }
        if hulls.is_empty() {
            return self.reach();
        }
        enclose(hulls.into_iter().flat_map(|hull| hull.bounds(self.frame_from_world)))
    }

    /// The box around everything.
    pub fn reach(&self) -> [DVec3; 2] {
        let is_empty = |layer: &&Layer| matches!(&layer.data, Data::Tracts(tracts) if tracts.is_empty());
        enclose(
            self.layers
                .iter()
                .filter(|layer| !is_empty(layer))
                .flat_map(|layer| layer.hull.bounds(self.frame_from_world)),
        )
    }

    /// The centre of its bounds, in the frame.
    pub fn middle(&self) -> DVec3 {
        let [low, high] = self.bounds();
        low.midpoint(high)
    }

    /// In a brain, a point of the world near the middle whose slices show the corpus callosum, the ventricles and the
    /// corticospinal tracts.
    pub fn landmark(&self) -> DVec3 {
        let [low, high] = self.bounds();
        self.world_from_frame(self.middle() + (high - low) * DVec3::new(0.04, 0.0, 0.07)).round()
    }

    /// The voxel size, along each axis, of the finest visible layer.
    pub fn step_mm(&self) -> DVec3 {
        let visible = self.layers.iter().filter(|layer| layer.look.visible && layer.role != Role::Region);
        let grids = visible.filter_map(|layer| layer.data.grid());
        grids.map(|grid| grid.canonical().spacing_mm()).reduce(DVec3::min).unwrap_or(DVec3::ONE)
    }

    /// A camera that just holds the scene. All three slices get one scale.
    pub fn fitted_camera(&self, kind: ViewKind, size: UVec2, orbit: Vec2) -> Camera {
        let [low, high] = self.bounds();
        let extent = (high - low).as_vec3().max(glam::Vec3::splat(1e-3));
        let needed = if kind == ViewKind::Solid {
            Vec2::splat(extent.max_element())
        } else {
            Vec2::new(extent.x.max(extent.y), extent.y.max(extent.z))
        };
        let mut camera = Camera {
            centre: low.midpoint(high),
            axes: Camera::orbit_axes(orbit),
            mm_per_pixel: 1.06 * (needed / size.as_vec2()).max_element(),
            size,
        };
        if let ViewKind::Slice(plane) = kind {
            camera.axes = plane.camera_axes(self.radiological);
            camera.centre[plane.normal()] = self.focus()[plane.normal()];
        }
        camera
    }

    /// Shows just the layers with these roles.
    pub fn show_only(&mut self, roles: &[Role]) {
        for layer in &mut self.layers {
            layer.look.visible = roles.contains(&layer.role);
        }
    }

    /// The most telling picture of what there is: anatomy under colour FA, or under whatever else was given.
    pub fn default_roles(&self) -> Vec<Role> {
        let has = |role: &Role| self.layers.iter().any(|layer| layer.role == *role);
        let main = match [Role::ColorFa, Role::Fods, Role::Odfs].into_iter().find(has) {
            Some(role) => vec![role],
            None => vec![Role::Fa, Role::Md, Role::Gfa, Role::Uncertainty, Role::Abnormality, Role::Map, Role::Tissue],
        };
        [vec![Role::T1, Role::Outline, Role::Tracts], main].concat()
    }
}
