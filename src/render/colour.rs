//! Colour maps.

use glam::Vec3;
use serde::{Deserialize, Serialize};

use crate::diffusion::{LesionKind, TissueFractions};

/// The yellow of the line around what is abnormal.
pub const OUTLINE_COLOUR: [u8; 3] = [255, 240, 90];
/// In the order of [`TissueFractions`].
pub const TISSUE_COLOURS: [(&str, [u8; 3]); 3] =
    [("Fluid", [60, 125, 235]), ("Grey", [175, 120, 110]), ("White", [250, 245, 225])];

/// The three tissues' colours mixed by their shares, from 0 to 1.
pub fn tissue_colour(shares: TissueFractions) -> Vec3 {
    let [fluid, grey, white] = TISSUE_COLOURS.map(|(_, colour)| Vec3::from(colour.map(f32::from)) / 255.0);
    shares.fluid * fluid + shares.grey * grey + shares.white * white
}

/// With a name that is short enough for a view's key.
pub fn kind_key(kind: LesionKind) -> (&'static str, [u8; 3]) {
    match kind {
        LesionKind::Necrosis => ("Necrosis", [170, 90, 200]),
        LesionKind::Oedema => ("Oedema", [70, 190, 150]),
        LesionKind::Tumour => ("Tumour", [235, 100, 60]),
        LesionKind::Cavity => ("Cavity", [80, 140, 240]),
        LesionKind::Plaque => ("Plaque", [245, 170, 210]),
        LesionKind::Unclassified => ("Unclassified", [200, 180, 120]),
    }
}

/// The colour in its key, from 0 to 1.
pub fn kind_colour(kind: LesionKind) -> Vec3 {
    Vec3::from(kind_key(kind).1.map(f32::from)) / 255.0
}

/// Half way to grey, for what is only expected.
pub fn faint(colour: [u8; 3]) -> [u8; 3] {
    colour.map(|channel| channel.midpoint(140))
}

/// In the view's axes: from the upper left, in front.
pub const LIGHT: Vec3 = Vec3::new(-0.35, 0.45, 0.82);

/// As `lit` in `scene_common.wgsl`. `normal` is a unit vector in the view's axes.
pub fn lit(colour: Vec3, normal: Vec3) -> Vec3 {
    let gloss = normal.dot((LIGHT + Vec3::Z).normalize()).max(0.0).powi(32);
    colour * (0.3 + 0.75 * normal.dot(LIGHT).max(0.0)) + 0.2 * gloss
}

/// How much of the anatomy a translucent colour hides: more than its brightness, or white matter would wash it out.
pub fn opacity_of_colour(colour: Vec3) -> f32 {
    (1.35 * colour.length()).min(1.0)
}

/// The colours that a scalar is shown in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ColourMap {
    Grey,
    Heat,
    /// Dark violet through green to yellow, rising evenly in lightness.
    Viridis,
    /// Blue through black to orange, for differences.
    Signed,
}

impl ColourMap {
    /// Every map, in the order in which they are declared.
    pub const ALL: [Self; 4] = [Self::Grey, Self::Heat, Self::Viridis, Self::Signed];
    /// The evenly spaced colours that define each map.
    pub const STOPS: usize = 5;

    /// As the user sees it.
    pub fn name(self) -> &'static str {
        ["Grey", "Heat", "Viridis", "Signed"][self as usize]
    }

    /// Equally spaced sRGB colours, between which the map runs straight.
    pub fn stops(self) -> [Vec3; Self::STOPS] {
        let stops: [[u8; 3]; Self::STOPS] = match self {
            Self::Grey => [[0; 3], [64; 3], [128; 3], [191; 3], [255; 3]],
            Self::Heat => [[0; 3], [140, 10, 10], [235, 85, 0], [255, 200, 40], [255; 3]],
            Self::Viridis => [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [253, 231, 37]],
            Self::Signed => [[140, 225, 255], [30, 100, 210], [15; 3], [210, 80, 20], [255, 220, 110]],
        };
        stops.map(|stop| Vec3::from(stop.map(f32::from)) / 255.0)
    }

    /// The colour at a level from 0 to 1. One outside that takes the nearer end's.
    pub fn colour(self, level: f32) -> [u8; 3] {
        let stops = self.stops();
        let place = level.clamp(0.0, 1.0) * (Self::STOPS - 1) as f32;
        let low = (place as usize).min(Self::STOPS - 2);
        (stops[low].lerp(stops[low + 1], place - low as f32) * 255.0).round().to_array().map(|channel| channel as u8)
    }
}
