//! The patients who teach the lesion network: real ones, healthy people with a real lesion grafted in, and either with
//! painted lesions. Each is deformed and scanned again.

use bytemuck::Zeroable;
use glam::{FloatExt, Vec3};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::ageing::Ageing;
use super::case::{Annotation, Case};
use super::ghosts::Ghosts;
use super::graft::Graft;
use super::lesion::Texture;
use super::noise::{Noise, Random, sometimes};
use super::scanner::Scanner;
use super::variants::Variants;
use super::{Body, Head, Patient, Point, Shapes, casebook};
use crate::diffusion::LesionKind;
use crate::tissue::{Contrasts, LesionOdds};
use crate::volume::{Channels, Grid, Volume, ramp};

/// Everyone there is to draw from. There must be at least one case.
pub struct Clinic {
    pub healthy: Vec<Head>,
    pub cases: Vec<Case>,
    pub shapes: Shapes,
}

/// One patient and their scans, which can be drawn on any grid.
pub struct Visit<'a> {
    patient: Patient<'a>,
    host: Option<&'a Case>,
    graft: Option<Graft<'a>>,
    /// Whether the real scans with gadolinium are taken.
    is_enhanced: bool,
    variants: Variants,
    ghosts: Ghosts,
    flair: Flair,
    /// Added to the T1w in a real lesion, since others are paler or more mottled than the few that we have.
    shift: f32,
    mottling: Texture,
    /// How far the brain mask reaches beyond the brain.
    margin_mm: f32,
    unevenness: Noise,
    /// In the head's own space: a point of some lesion.
    focus: Option<Vec3>,
}

/// How a FLAIR comes out, where white matter is 1.
struct Flair {
    fluid: f32,
    grey: f32,
    /// How much brighter a painted lesion is.
    lesion: f32,
    contrast: f32,
    /// The lowest and highest z that were scanned.
    view_mm: [f32; 2],
    scanner: Scanner,
}

impl Clinic {
    /// A random patient. Half are real ones, or all if there is nobody healthy.
    pub fn visit(&self, random: &mut Random) -> Visit<'_> {
        let is_real = self.healthy.is_empty() || random.random_bool(0.5);
        let host = self.cases.choose(random).filter(|_| is_real);
        let head = host.map(|case| &case.head).or(self.healthy.choose(random)).expect("there is at least one case");
        let is_enhanced = random.random_bool(0.22);
        let ageing = if is_real { Ageing::default() } else { Ageing::random(random) };
        let mut body = Body::new(head, ageing, random);
        let scanner = Scanner::clinical(is_real, is_enhanced, random);
        let is_enhanced = is_enhanced && host.is_none_or(|case| case.has_gadolinium);

        // The shares of patients who get a graft, and painted lesions.
        let [grafted, painted] = if is_real { [0.2, 0.3] } else { [0.27, 0.56] };
        let lot: f32 = random.random();
        let donors: Vec<&Case> = self.cases.iter().filter(|case| !case.is_hollow && !case.places.is_empty()).collect();
        let graft = donors.choose(random).filter(|_| lot < grafted).map(|donor| Graft::new(donor, random));
        let mut focus = host.and_then(|case| case.places.choose(random).copied());
        if let Some(graft) = &graft {
            body.lesions.extend(graft.mass_effect(random));
            focus = Some(graft.centre);
        } else if lot > 1.0 - painted {
            let lesion = casebook::clinical_lesion(&|place| body.healthy(place), &self.shapes, is_enhanced, random);
            focus = Some(lesion.centre());
            body.lesions.push(lesion);
        }
        Visit {
            patient: Patient { body, scanner, ..Patient::reshaped(head, random) },
            host,
            graft,
            is_enhanced,
            variants: Variants::random(random),
            ghosts: Ghosts::random(random),
            flair: Flair::random(random),
            shift: sometimes(0.4, 0.09, random) - sometimes(0.25, 0.08, random),
            mottling: Texture::new(sometimes(0.3, 0.08, random), random),
            margin_mm: random.random_range(-1.0..1.5),
            unevenness: Noise::new(random.random_range(15.0..30.0), random),
            focus,
        }
    }
}

impl Case {
    /// The scans as they are, and the share of each voxel that is lesion.
    pub fn draw(&self, grid: Grid) -> (Volume<Contrasts>, Volume<f32>) {
        let voxels = Volume::from_fn(grid, |_, voxel| {
            let place = grid.world(voxel).as_vec3();
            let (t1, depth_mm) = self.head.level_and_depth_mm(place);
            let known = self.at(place);
            [t1, known.flair, known.lesion].scaled(f32::from(depth_mm > 0.0))
        });
        (voxels.map(|[t1, flair, _]| Contrasts { t1, flair }), voxels.map(|[.., lesion]| lesion))
    }
}

impl Flair {
    fn random(random: &mut Random) -> Self {
        Self {
            fluid: random.random_range(0.05..0.45),
            grey: random.random_range(1.1..1.45),
            lesion: random.random_range(0.4..1.2),
            contrast: random.random_range(0.7..1.35),
            view_mm: [-85.0 + sometimes(0.1, 50.0, random), 100.0 - sometimes(0.1, 40.0, random)],
            scanner: Scanner::clinical(true, false, random),
        }
    }

    /// Of a painted lesion, whose T1w has this level.
    fn of_lesion(&self, kind: LesionKind, t1: f32, noise: f32) -> f32 {
        let bright = 1.0 + self.lesion * (1.0 + 0.15 * noise);
        match kind {
            LesionKind::Cavity => self.fluid.lerp(bright, ramp(t1, 0.4, 0.62)),
            LesionKind::Tumour => bright.lerp(self.grey, ramp(noise, 0.0, 2.0)),
            _ => bright.min(2.0),
        }
    }
}

impl Visit<'_> {
    /// Whether the host is a real patient.
    pub fn is_real(&self) -> bool {
        self.host.is_some()
    }

    /// Roughly where a lesion is in the scan, if there is one.
    pub fn lesion_centre(&self) -> Option<Vec3> {
        self.focus.map(|place| self.patient.pose.inverse().transform_point3(place))
    }

    /// Roughly a point of the brain.
    pub fn any_point(&self, random: &mut Random) -> Vec3 {
        self.patient.any_point(random)
    }

    /// The scans within a brain mask, and the truth. Its kinds sum to its lesion where they are known.
    pub fn draw(&self, grid: Grid) -> (Volume<Contrasts>, Volume<LesionOdds>) {
        /// The scanner keeps only a T1w's range.
        const FLAIR_SCALE: f32 = 0.55;
        let voxels = Volume::from_fn(grid, |_, voxel| self.at(grid.world(voxel).as_vec3()));
        let t1 = self.patient.scanner.acquire(&voxels.map(|(scans, ..)| scans.t1));
        let flair = self.flair.scanner.acquire(&voxels.map(|(scans, ..)| FLAIR_SCALE * scans.flair));
        let scans = Volume::from_fn(grid, |index, _| {
            let (sharp, _, in_mask) = voxels.data[index];
            let flair = if sharp.flair > 0.0 { (flair.data[index] / FLAIR_SCALE).max(0.02) } else { 0.0 };
            Contrasts { t1: t1.data[index], flair }.scaled(f32::from(in_mask))
        });
        (scans, voxels.map(|(_, truth, in_mask)| truth.scaled(f32::from(in_mask))))
    }

    /// The scans before any blur, the truth, and whether the point is in the mask.
    fn at(&self, scanned: Vec3) -> (Contrasts, LesionOdds, bool) {
        const FAR_OUTSIDE_MM: f32 = -5.0;
        let Patient { body, scanner, .. } = &self.patient;
        let place = self.patient.place(scanned);
        let mut point = body.healthy(place);
        if point.depth_mm < FAR_OUTSIDE_MM {
            return (Contrasts::zeroed(), LesionOdds::zeroed(), false);
        }
        let noise = self.unevenness.at(place);
        let mut known = self.before_lesions(&mut point, noise.x);
        scanner.contrast(place, &mut point);
        if let Some(graft) = &self.graft {
            graft.apply(place, self.is_enhanced, &mut point, &mut known);
        }
        if known.lesion > 0.0 {
            point.t1 += known.lesion * (self.shift + self.mottling.offset(place)) * ramp(point.t1, 0.4, 0.6);
        }
        body.paint(place, &mut point);
        let mut truth = LesionOdds { lesion: known.lesion, kinds: known.kinds };
        if let Some(kind) = point.truth.kind {
            let share = point.truth.lesion;
            truth = truth.scaled(1.0 - share);
            truth.add_scaled(&LesionOdds { lesion: 1.0, kinds: kind.shares() }, share);
            if known.flair > 0.0 {
                let level = self.flair.of_lesion(kind, point.t1, self.mottling.noise(place));
                known.flair = known.flair.lerp(level, share);
            }
        }
        point.t1 *= self.ghosts.gain(scanned, point.depth_mm);
        scanner.expose(scanned, &mut point);
        let in_flair = known.flair > 0.0 && (self.flair.view_mm[0]..self.flair.view_mm[1]).contains(&scanned.z);
        let flair = if in_flair { known.flair.powf(self.flair.contrast) * (1.0 + 0.04 * noise.y) } else { 0.0 };
        let in_mask = point.t1 > 0.0 && point.depth_mm + self.margin_mm + 0.7 * noise.z > 0.0;
        (Contrasts { t1: point.t1, flair }, truth, in_mask)
    }

    /// The host's own FLAIR and lesion. A healthy person's FLAIR is drawn from their tissues.
    fn before_lesions(&self, point: &mut Point, noise: f32) -> Annotation {
        let darkening = self.variants.darkening(point);
        let Some(host) = self.host else {
            point.t1 -= darkening;
            let shares = point.truth.shares;
            let fluid = ramp(shares.fluid, 0.15, 1.0);
            let tissue =
                (self.flair.grey + 0.07 * noise).lerp(1.0, shares.white) + darkening + self.variants.lining(point);
            return Annotation { flair: tissue.lerp(self.flair.fluid, fluid), ..Annotation::zeroed() };
        };
        let known = host.at(point.source);
        // A real patient has some of these already.
        point.t1 = if self.is_enhanced { known.enhanced } else { point.t1 } - 0.5 * darkening;
        known
    }
}
