//! How the views look at a study. A workspace saves this.

use glam::{DVec3, UVec2, Vec2};
use serde::{Deserialize, Serialize};

use crate::render::{Camera, Scene, Solid, ViewKind};
use crate::study::Study;

const ZOOMS: [f32; 2] = [0.25, 60.0];

/// Points are in the scene's frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct View {
    /// Of the slices, which move together, and of the 3D view.
    pub framing: [Framing; 2],
    pub orbit: Vec2,
    pub enlarged: Option<ViewKind>,
    pub divider: Option<DVec3>,
    pub solid: Solid,
}

/// A view's departure from the fitted camera: a factor of zoom, and a shift in millimetres.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Framing {
    pub zoom: f32,
    pub pan: DVec3,
}

impl Default for View {
    fn default() -> Self {
        let framing = [Framing { zoom: 1.0, pan: DVec3::ZERO }; 2];
        Self { framing, orbit: Camera::DEFAULT_ORBIT, enlarged: None, divider: None, solid: Solid::SURFACE }
    }
}

impl View {
    /// For a view that comes from a file.
    pub fn within_limits(mut self) -> Self {
        /// No scan is this large.
        const FURTHEST_MM: f64 = 1e4;
        for Framing { zoom, pan } in &mut self.framing {
            *zoom = zoom.clamp(ZOOMS[0], ZOOMS[1]);
            *pan = pan.clamp_length_max(FURTHEST_MM);
        }
        if self.orbit.is_finite() { self } else { self.reframed() }
    }

    /// With no zoom, pan or turn.
    pub fn reframed(self) -> Self {
        let Self { framing, orbit, .. } = Self::default();
        Self { framing, orbit, ..self }
    }

    /// With the head turned so that the 3D view looks from the side of the largest lesion.
    pub fn facing_lesion(self, study: &Study) -> Self {
        let mirror = if study.has_lesion_on_the_right() { Vec2::new(-1.0, 1.0) } else { Vec2::ONE };
        Self { orbit: Camera::DEFAULT_ORBIT * mirror, ..self }
    }

    /// With all the slices close around a point of the world, and nothing hidden by the divider.
    pub fn close_to(mut self, scene: &Scene, point: DVec3) -> Self {
        /// Large glyphs, and enough of them to show a bundle.
        const VOXELS_ACROSS: f64 = 20.0;
        let [low, high] = scene.bounds();
        let zoom = (high - low).max_element() / (VOXELS_ACROSS * scene.step_mm().max_element().max(1.5));
        let pan = scene.frame_from_world.transform_point3(point) - scene.middle();
        self.framing[0] = Framing { zoom: (zoom as f32).clamp(1.0, ZOOMS[1]), pan };
        Self { divider: None, ..self }
    }

    /// Takes the divider away, or puts it in the middle of the slices as they are panned.
    pub fn toggle_divider(&mut self, scene: &Scene) {
        self.divider = self.divider.is_none().then(|| scene.middle() + self.framing[0].pan);
    }

    /// The 3D view's framing, or the one that the slices share.
    pub fn framing_mut(&mut self, kind: ViewKind) -> &mut Framing {
        &mut self.framing[usize::from(kind == ViewKind::Solid)]
    }

    /// `scene` decides the scale, so that two sets side by side line up.
    pub fn camera(&self, scene: &Scene, kind: ViewKind, size: UVec2) -> Camera {
        let mut camera = scene.fitted_camera(kind, size, self.orbit);
        let Framing { zoom, mut pan } = self.framing[usize::from(kind == ViewKind::Solid)];
        if let ViewKind::Slice(plane) = kind {
            pan[plane.normal()] = 0.0;
        }
        camera.centre += pan;
        camera.mm_per_pixel /= zoom;
        camera
    }

    /// `fixed` is the point that stays where it is, from the camera's centre.
    pub fn zoom(&mut self, scene: &Scene, kind: ViewKind, factor: f32, mut fixed: DVec3) {
        let framing = self.framing_mut(kind);
        let before = framing.zoom;
        framing.zoom = (before * factor).clamp(ZOOMS[0], ZOOMS[1]);
        // The other slices zoom about the cursor, so as not to lose it.
        if let ViewKind::Slice(plane) = kind {
            fixed[plane.normal()] = (scene.focus() - scene.middle() - framing.pan)[plane.normal()];
        }
        framing.pan += fixed * f64::from(1.0 - before / framing.zoom);
    }
}
