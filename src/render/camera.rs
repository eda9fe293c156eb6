//! Orthographic views. To a camera, the world is the frame of the scene that it looks at.

use glam::{DVec3, Mat3, UVec2, Vec2, Vec3};
use serde::{Deserialize, Serialize};

/// A slice across one world axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Plane {
    Sagittal,
    Coronal,
    Axial,
}

/// A slice, or the 3D view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ViewKind {
    Slice(Plane),
    Solid,
}

/// What one picture looks at, from where, and at what scale. Its size is in pixels.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Camera {
    /// The world point in the middle of the picture.
    pub centre: DVec3,
    /// Right, up and towards the viewer, in world axes. Never a reflection.
    pub axes: Mat3,
    pub mm_per_pixel: f32,
    pub size: UVec2,
}

impl Plane {
    /// In the order of the views.
    pub const ALL: [Self; 3] = [Self::Axial, Self::Coronal, Self::Sagittal];

    /// The world axis across the slice.
    pub fn normal(self) -> usize {
        self as usize
    }

    /// The world axes that lie across and up the picture.
    pub fn axes(self) -> [usize; 2] {
        [[1, 2], [0, 2], [0, 1]][self.normal()]
    }

    /// A radiological view looks from the other side, which puts the subject's right on the left.
    pub fn camera_axes(self, radiological: bool) -> Mat3 {
        let [across, up] = self.axes().map(|axis| Vec3::AXES[axis]);
        let right = if radiological || self == Self::Sagittal { -across } else { across };
        Mat3::from_cols(right, up, right.cross(up))
    }
}

impl ViewKind {
    /// In the order of `index`.
    pub const ALL: [Self; 4] =
        [Self::Slice(Plane::Axial), Self::Slice(Plane::Coronal), Self::Slice(Plane::Sagittal), Self::Solid];

    /// Its place in `ALL`.
    pub fn index(self) -> usize {
        if let Self::Slice(plane) = self { 2 - plane.normal() } else { 3 }
    }

    /// As the user sees it.
    pub fn name(self) -> &'static str {
        ["Axial", "Coronal", "Sagittal", "3D"][self.index()]
    }
}

impl Camera {
    /// From the front left, a little above: azimuth and elevation in radians.
    pub const DEFAULT_ORBIT: Vec2 = Vec2::new(-2.1, 0.4);

    /// The axes of a view that circles the head with the top of it up. At zero it looks from behind.
    pub fn orbit_axes(orbit: Vec2) -> Mat3 {
        Mat3::from_rotation_z(orbit.x) * Mat3::from_rotation_x(-orbit.y) * Plane::Coronal.camera_axes(false)
    }

    /// Millimetres right of, above and in front of the centre.
    pub fn view_from_world(&self, world: DVec3) -> Vec3 {
        self.axes.transpose() * (world - self.centre).as_vec3()
    }

    /// Pixels from the top left corner.
    pub fn pixel_from_world(&self, world: DVec3) -> Vec2 {
        0.5 * self.size.as_vec2() + self.view_from_world(world).truncate() * Vec2::new(1.0, -1.0) / self.mm_per_pixel
    }

    /// The point under a pixel, at the centre's depth.
    pub fn world_from_pixel(&self, pixel: Vec2) -> DVec3 {
        let offset = (pixel - 0.5 * self.size.as_vec2()) * Vec2::new(1.0, -1.0) * self.mm_per_pixel;
        self.centre + (self.axes * offset.extend(0.0)).as_dvec3()
    }

    /// Half the picture's width and height.
    pub fn half_extent_mm(&self) -> Vec2 {
        0.5 * self.mm_per_pixel * self.size.as_vec2()
    }
}
