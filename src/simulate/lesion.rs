//! How lesions look in a T1w. Levels are on the template's scale: fluid 0.3, grey matter 0.75 and white matter 1.

use glam::{FloatExt, Mat3, Vec3};
use rand::RngExt;

use super::noise::{Noise, Random, any_rotation, point_between};
use super::{Point, Shape};
use crate::diffusion::LesionKind;
use crate::register::{GREY, shares_at_level};
use crate::volume::ramp;

/// An ellipsoid, or a real lesion's shape, with a ragged surface.
pub struct Blob {
    pub centre: Vec3,
    pub radius_mm: f32,
    unit_from_offset: Mat3,
    raggedness_mm: f32,
    lobes: Noise,
    bays: Noise,
    real: Option<Shape>,
}

/// One simulated lesion, or a set of plaques.
pub enum Lesion {
    /// Tissue that is dead or gone: a stroke, an injury or a resection.
    Loss(Box<Loss>),
    Tumour(Box<Tumour>),
    Plaques(Plaques),
    /// Only the push of a mass that is drawn by other means.
    Swelling {
        shape: Box<Blob>,
        swelling_mm: f32,
    },
}

/// A cavity with its scar, or a fresh stroke.
pub struct Loss {
    pub shape: Blob,
    pub territory: Territory,
    /// How far below the brain's surface it reaches. Where collateral vessels save the depths, only a rind is lost.
    pub reach_mm: f32,
    /// How far the damage fades in at its edge.
    pub edge_mm: f32,
    /// The width of the scar around the cavity; infinite for a fresh stroke, which has none.
    pub scar_mm: f32,
    pub scar_level: f32,
    pub cavity_level: f32,
    /// How much deeper the cortex must lie to be lost, which leaves its ribbon in the cavity.
    pub spared_cortex_mm: f32,
    /// The brightness of the strands that cross the cavity.
    pub strands: f32,
    /// How much the white matter around it has darkened.
    pub degeneration: f32,
    /// Negative where the brain has sunk towards it.
    pub swelling_mm: f32,
    /// How far the nearest ventricle has grown to fill the space.
    pub ventricle_growth_mm: f32,
    pub texture: Texture,
}

/// The part of the brain that a [`Loss`] cannot leave.
#[derive(Clone, Copy)]
pub enum Territory {
    /// One hemisphere, less this much beside the midline.
    Cerebrum {
        spared_mm: f32,
    },
    Cerebellum,
    Anywhere,
}

/// A core, perhaps dead inside, and the oedema around it.
pub struct Tumour {
    pub core: Blob,
    pub oedema: Blob,
    pub core_level: f32,
    /// The level of the living shell, which takes up gadolinium.
    pub shell_level: f32,
    /// Infinite where nothing inside has died.
    pub shell_mm: f32,
    pub necrosis_level: f32,
    pub oedema_level: f32,
    pub edge_mm: f32,
    /// From 0, where the oedema keeps to white matter, to 1, where it takes the cortex too.
    pub infiltration: f32,
    pub swelling_mm: f32,
    pub texture: Texture,
}

/// Dark spots, which share one texture.
pub struct Plaques {
    /// Each with how much it darkens at its edge, and how much more at its centre.
    pub spots: Vec<(Blob, [f32; 2])>,
    pub texture: Texture,
}

/// Mottling at two scales.
pub struct Texture {
    coarse: Noise,
    fine: Noise,
    strength: f32,
}

impl Blob {
    /// `stretch` gives its proportions along the template's axes, and `tilt`, from 0 to 1, how far it turns from them.
    pub fn new(centre: Vec3, radius_mm: f32, stretch: Vec3, tilt: f32, random: &mut Random) -> Self {
        let radii = radius_mm * stretch * point_between([0.8; 3], [1.25; 3], random);
        let rotation = glam::Quat::IDENTITY.slerp(any_rotation(random), tilt);
        let scale_mm = (radius_mm * random.random_range(0.5..1.1)).clamp(4.0, 26.0);
        Self {
            centre,
            radius_mm,
            unit_from_offset: Mat3::from_diagonal(radii.recip()) * Mat3::from_quat(rotation),
            raggedness_mm: radius_mm.min(30.0) * random.random_range(0.06..0.26),
            lobes: Noise::new(scale_mm, random),
            bays: Noise::new(0.4 * scale_mm, random),
            real: None,
        }
    }

    /// A real lesion's shape, in its own place.
    pub fn of_shape(shape: &Shape, random: &mut Random) -> Self {
        let blob = Self::new(shape.centre, shape.radius_mm, Vec3::ONE, 0.0, random);
        Self { real: Some(shape.clone()), raggedness_mm: 0.4, ..blob }
    }

    /// With its raggedness multiplied by `factor`.
    pub fn smoothed(self, factor: f32) -> Self {
        Self { raggedness_mm: factor * self.raggedness_mm, ..self }
    }

    /// Roughly how far inside a point is; negative outside.
    fn depth_mm(&self, point: Vec3) -> f32 {
        /// Further out than this, nothing that is drawn depends on the exact shape.
        const FAR_MM: f32 = 10.0;
        let depth = match &self.real {
            Some(shape) => shape.depth_mm(point),
            None => self.radius_mm * (1.0 - (self.unit_from_offset * (point - self.centre)).length()),
        };
        if depth < -FAR_MM.min(self.radius_mm) - 3.0 * self.raggedness_mm {
            return f32::MIN;
        }
        depth + self.raggedness_mm * (self.lobes.at(point).x + 0.45 * self.bays.at(point).x)
    }

    /// From a point to where its tissue was before this swelled by so much.
    fn swelling(&self, point: Vec3, swelling_mm: f32) -> Vec3 {
        let offset = self.centre - point;
        let distance_squared = offset.length_squared() / self.radius_mm.powi(2);
        offset * (swelling_mm / self.radius_mm / (1.5 * distance_squared - 0.5).max(1.0))
    }
}

impl Texture {
    /// The coarser scale is drawn from 5 to 14 mm.
    pub fn new(strength: f32, random: &mut Random) -> Self {
        let scale_mm = random.random_range(5.0..14.0);
        Self { coarse: Noise::new(scale_mm, random), fine: Noise::new(0.4 * scale_mm, random), strength }
    }

    fn at(&self, point: Vec3) -> glam::Vec4 {
        0.8 * self.coarse.at(point) + 0.6 * self.fine.at(point)
    }

    /// Standard normal.
    pub fn noise(&self, point: Vec3) -> f32 {
        self.at(point).y
    }

    /// What it adds to a level.
    pub fn offset(&self, point: Vec3) -> f32 {
        self.strength * self.at(point).x
    }
}

impl Territory {
    /// How far inside a point is, for a lesion whose centre is on the side of `side`'s sign.
    fn depth_mm(self, point: Vec3, side: f32) -> f32 {
        let tent = 22.0 * ramp(point.x.abs(), 35.0, 0.0) * ramp(point.y, -95.0, -55.0);
        // In front of the cerebellum, the temporal lobes hang down on both sides of the brainstem.
        let temporal_lobe = 40.0 * ramp(point.y, -45.0, -15.0) * ramp(point.x.abs(), 14.0, 22.0);
        let above_tentorium = point.z - (tent - 24.0 - temporal_lobe);
        let from_midline = point.x * side.signum();
        // Steep, so that the cavity runs right up to the falx and the tentorium.
        4.0 * match self {
            Self::Cerebrum { spared_mm } => above_tentorium.min(from_midline - spared_mm),
            Self::Cerebellum => from_midline.min(-above_tentorium),
            Self::Anywhere => f32::MAX / 8.0,
        }
    }
}

impl Lesion {
    /// For plaques, that of the first, or the origin if there are none.
    pub fn centre(&self) -> Vec3 {
        match self {
            Self::Loss(loss) => loss.shape.centre,
            Self::Tumour(tumour) => tumour.core.centre,
            Self::Plaques(plaques) => plaques.spots.first().map_or(Vec3::ZERO, |spot| spot.0.centre),
            Self::Swelling { shape, .. } => shape.centre,
        }
    }

    /// The mass effect: from a point to where its tissue was.
    pub fn displacement(&self, point: Vec3) -> Vec3 {
        match self {
            Self::Loss(loss) => loss.shape.swelling(point, loss.swelling_mm),
            Self::Tumour(tumour) => tumour.core.swelling(point, tumour.swelling_mm),
            Self::Plaques(_) => Vec3::ZERO,
            Self::Swelling { shape, swelling_mm } => shape.swelling(point, *swelling_mm),
        }
    }

    /// How far it has drawn out a ventricle's wall at a point. Only a loss does, nearby and mostly on its own side.
    pub fn ventricle_growth_mm(&self, point: Vec3) -> f32 {
        let Self::Loss(loss) = self else { return 0.0 };
        let Loss { shape, ventricle_growth_mm, .. } = &**loss;
        let nearness = ramp(point.distance(shape.centre) - shape.radius_mm, 45.0, 0.0);
        ventricle_growth_mm * nearness * ramp(point.x * shape.centre.x.signum(), -6.0, 8.0)
    }

    /// Changes a point as the lesion does at this place in the head. A swelling paints nothing.
    pub fn paint(&self, place: Vec3, point: &mut Point) {
        match self {
            Self::Loss(loss) => loss.paint(place, point),
            Self::Tumour(tumour) => tumour.paint(place, point),
            Self::Plaques(plaques) => plaques.paint(place, point),
            Self::Swelling { .. } => {}
        }
    }
}

impl Loss {
    fn paint(&self, place: Vec3, point: &mut Point) {
        let depth = self.shape.depth_mm(place).min(self.territory.depth_mm(place, self.shape.centre.x));
        if depth < -10.0 {
            return;
        }
        let noise = self.texture.at(place);
        let shares = point.truth.shares;
        let depth = depth.min(self.reach_mm * (1.0 + 0.25 * self.shape.lobes.at(place).y) - point.depth_mm);
        let room = point.room();
        point.t1 -= room * self.degeneration * shares.white * ramp(depth, -10.0, 0.0);
        // A scar is darker than the tissue was, and keeps a trace of its folds.
        let scar = point.t1.min(self.scar_level + self.texture.strength * noise.x + 0.25 * (point.t1 - GREY));
        point.cover(scar, room * ramp(depth, -self.edge_mm, self.edge_mm));

        let hollow = depth - self.scar_mm * (1.0 + 0.5 * noise.y).max(0.1) - self.spared_cortex_mm * shares.grey;
        let strands = self.strands * ramp(noise.z.abs(), 0.45, 0.0) * ramp(noise.w, -1.0, 1.0);
        let cavity = self.cavity_level + 0.5 * self.texture.strength * noise.x + strands;
        point.cover(cavity, room * ramp(hollow, -self.edge_mm, self.edge_mm));
        let is_pale_rim = depth < 1.0 && point.t1 > GREY;
        let kind = if is_pale_rim { LesionKind::Oedema } else { LesionKind::Cavity };
        point.mark(kind, room * ramp(depth + 0.5 * self.edge_mm, -1.0, 1.0));
    }
}

impl Tumour {
    fn paint(&self, place: Vec3, point: &mut Point) {
        let depth = self.core.depth_mm(place);
        let oedema_depth = self.oedema.depth_mm(place);
        if depth.max(oedema_depth) < -5.0 {
            return;
        }
        let noise = self.texture.at(place);
        let mottled = |level: f32| level + self.texture.strength * noise.x;
        // Oedema seldom crosses the midline.
        let oedema_depth = oedema_depth.min(place.x * self.core.centre.x.signum() + 6.0 * self.infiltration);
        let shares = point.truth.shares;
        let soaked = point.room() * ramp(shares.white, 0.1, 0.6).max(self.infiltration * (1.0 - shares.fluid));
        let deepening = 0.06 * ramp(oedema_depth, 0.0, 12.0);
        let oedema = point.t1.min(self.oedema_level - deepening + 0.3 * self.texture.strength * noise.y);
        point.cover(oedema, soaked * ramp(oedema_depth, -self.edge_mm, self.edge_mm));
        point.mark(LesionKind::Oedema, ramp(soaked, 0.2, 0.6) * ramp(oedema_depth, -1.0, 1.0));

        let core = point.truth.brain * ramp(depth, -0.8, 0.8);
        point.cover(mottled(self.core_level.lerp(self.shell_level, ramp(noise.z, -2.0, -0.5))), core);
        let dead = depth - self.shell_mm * (1.0 + 0.45 * noise.w).max(0.3);
        point.cover(mottled(self.necrosis_level).lerp(self.necrosis_level, 0.5), core * ramp(dead, -0.8, 0.8));
        point.mark(LesionKind::Tumour, core);
        point.truth.ventricle *= 1.0 - core;
    }
}

impl Plaques {
    fn paint(&self, place: Vec3, point: &mut Point) {
        let white = point.room() * ramp(point.truth.shares.white, 0.35, 0.75);
        if white == 0.0 {
            return;
        }
        let mut darkening = 0.0_f32;
        let mut inside = 0.0_f32;
        for (spot, [at_edge, at_centre]) in &self.spots {
            let depth = spot.depth_mm(place);
            darkening = darkening.max(at_edge * ramp(depth, -1.2, 1.2) + at_centre * ramp(depth, 0.5, 4.0));
            inside = inside.max(ramp(depth, -0.8, 0.8));
        }
        if darkening > 0.0 {
            let mottling = (1.0 + self.texture.strength * self.texture.at(place).x).max(0.0);
            point.cover((point.t1 - darkening * mottling).max(0.35), white);
            point.mark(LesionKind::Plaque, white * inside);
        }
    }
}

impl Point {
    /// The share of this point that a lesion can take.
    fn room(&self) -> f32 {
        self.truth.brain * (1.0 - self.truth.ventricle)
    }

    /// Gives a share of this point a new level. What is brighter than grey matter was white, or else is not.
    fn cover(&mut self, level: f32, share: f32) {
        let shares = shares_at_level(if level > self.t1 { level.min(GREY) } else { level });
        self.truth.shares = self.truth.shares.towards(shares, share);
        self.t1 = self.t1.lerp(level, share);
    }

    fn mark(&mut self, kind: LesionKind, share: f32) {
        if share > 0.5 * self.truth.lesion {
            self.truth.kind = Some(kind);
        }
        self.truth.lesion = self.truth.lesion.max(share);
    }
}
