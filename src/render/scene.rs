//! The layers, bottom first, and the point that the slices pass through.

use glam::{DVec3, UVec2, Vec2};

use super::{Camera, Data, Layer, Role, ViewKind};
use crate::diffusion::Origin;
use crate::volume::enclose;

#[derive(Clone, Default)]
pub struct Scene {
    pub layers: Vec<Layer>,
    pub cursor: DVec3,
    pub radiological: bool,
}

impl Scene {
    /// Adds layers above those of the same kind: anatomy is lowest, then maps, glyphs and streamlines.
    pub fn add(&mut self, layers: impl IntoIterator<Item = Layer>) {
        for layer in layers {
            let place = self.layers.iter().rposition(|below| below.role <= layer.role).map_or(0, |index| index + 1);
            self.layers.insert(place, layer);
        }
    }

    pub fn shown(&self, kind: ViewKind) -> impl DoubleEndedIterator<Item = &Layer> {
        self.layers.iter().filter(move |layer| layer.look.visible && layer.look.in_views[kind.index()])
    }

    pub fn shows_synthetic(&self, kind: ViewKind) -> bool {
        self.shown(kind).any(|layer| layer.origin == Origin::Synthetic)
    }

    /// The box around the brain if some layer marks it out, and around everything otherwise.
    pub fn bounds(&self) -> [DVec3; 2] {
        let is_masked = |layer: &&Layer| !matches!(layer.data, Data::Image(_) | Data::Tracts(_));
        let any_masked = self.layers.iter().any(|layer| is_masked(&layer));
        enclose(self.layers.iter().filter(|layer| !any_masked || is_masked(layer)).flat_map(|layer| layer.bounds))
    }

    pub fn middle(&self) -> DVec3 {
        let [low, high] = self.bounds();
        low.midpoint(high)
    }

    /// In a brain, a point whose slices show the corpus callosum, the cingulum and the corticospinal tracts.
    pub fn landmark(&self) -> DVec3 {
        let [low, high] = self.bounds();
        (self.middle() + (high - low) * DVec3::new(0.04, 0.0, 0.09)).round()
    }

    /// The voxel size, along each world axis, of the finest visible layer.
    pub fn step_mm(&self) -> DVec3 {
        let grids = self.layers.iter().filter(|layer| layer.look.visible).filter_map(|layer| layer.data.grid());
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
            centre: self.middle(),
            axes: Camera::orbit_axes(orbit),
            mm_per_pixel: 1.06 * (needed / size.as_vec2()).max_element(),
            size,
        };
        if let ViewKind::Slice(plane) = kind {
            camera.axes = plane.camera_axes(self.radiological);
            camera.centre[plane.normal()] = self.cursor[plane.normal()];
        }
        camera
    }

    /// Shows just the layers with these roles.
    pub fn show_only(&mut self, roles: &[Role]) {
        self.layers.iter_mut().for_each(|layer| layer.look.visible = roles.contains(&layer.role));
    }

    /// The most telling picture of what there is: anatomy under colour FA, or under whatever else was given.
    pub fn default_roles(&self) -> Vec<Role> {
        let has = |role: Role| self.layers.iter().any(|layer| layer.role == role);
        let main: &[Role] = match () {
            () if has(Role::ColorFa) => &[Role::ColorFa],
            () if has(Role::Odfs) => &[Role::Odfs],
            () => &[Role::Fa, Role::Md, Role::Gfa, Role::Uncertainty, Role::Abnormality, Role::Map, Role::Tissue],
        };
        [&[Role::T1, Role::Outline, Role::Tracts], main].concat()
    }
}
