//! Patients who never were: a healthy head is deformed, aged, given lesions and scanned again, with the truth known.
//!
//! The method follows SynthSeg (Billot 2023), except that the real image is kept and painted over, since one drawn from
//! labels alone is too clean. Everything happens in the template's affine space.

mod ageing;
mod case;
mod casebook;
mod clinic;
mod ghosts;
mod graft;
mod head;
mod lesion;
mod noise;
mod scanner;
mod shapes;
mod variants;
mod volunteer;

use glam::{Affine3A, FloatExt, Quat, Vec3};
use rand::{RngExt, SeedableRng};

use crate::diffusion::{LesionKind, TissueFractions};
use crate::error::Result;
use crate::progress::Progress;
use crate::register::{FLUID, Placement, Template, level_of_shares};
use crate::volume::{Grid, Volume, ramp};
use ageing::Ageing;
pub use case::{Case, Examination, KEPT_MM};
pub use clinic::Clinic;
pub use head::Head;
use lesion::Lesion;
pub use noise::Random;
use noise::{Noise, point_between, sometimes};
use scanner::Scanner;
pub use shapes::{Shape, Shapes};
pub use volunteer::Volunteer;

/// What is really at a point. Each is a share, from 0 to 1.
#[derive(Clone, Copy)]
pub struct Truth {
    pub brain: f32,
    pub ventricle: f32,
    pub lesion: f32,
    /// Of the lesion, if there is any.
    pub kind: Option<LesionKind>,
    /// These mean nothing outside the brain.
    pub shares: TissueFractions,
}

/// One point of a simulated patient, as it is being painted.
#[derive(Clone, Copy)]
pub struct Point {
    /// On the template's intensity scale.
    pub t1: f32,
    /// Below the brain mask's surface; negative outside it.
    pub depth_mm: f32,
    pub to_ventricle_mm: f32,
    /// Where in the healthy head its tissue came from.
    pub source: Vec3,
    pub truth: Truth,
}

/// One simulated person and their scan, which can be drawn on any grid.
pub struct Patient<'a> {
    body: Body<'a>,
    /// From the scan to the healthy head. It stands for the error of an affine registration, and may be a reflection.
    pose: Affine3A,
    wobble_mm: f32,
    wobble: Noise,
    scanner: Scanner,
}

/// A head with what has happened to it.
struct Body<'a> {
    head: &'a Head,
    voxel_from_place: Affine3A,
    surroundings_from_place: Affine3A,
    ageing: Ageing,
    unevenness: Noise,
    lesions: Vec<Lesion>,
}

impl<'a> Patient<'a> {
    /// A patient who lies just as the head did, so that drawing on its own voxels loses no sharpness.
    pub fn in_place(head: &'a Head, random: &mut Random) -> Self {
        let scanner = Scanner::random(random);
        let mut body = Body::new(head, Ageing::random(random), random);
        body.lesions = casebook::lesions(&|place| body.healthy(place), scanner.gadolinium, random);
        Self { body, pose: Affine3A::IDENTITY, wobble_mm: 0.0, wobble: Noise::new(1.0, random), scanner }
    }

    /// A patient whose head has a shape and a pose of its own.
    pub fn reshaped(head: &'a Head, random: &mut Random) -> Self {
        let mirror = Vec3::new(if random.random() { 1.0 } else { -1.0 }, 1.0, 1.0);
        let misfit: f32 = random.random_range(0.3..1.0);
        let mut error = |most: f32| misfit * point_between([-most; 3], [most; 3], random);
        let pose = Affine3A::from_scale_rotation_translation(
            mirror * (1.0 + error(0.07)),
            Quat::from_scaled_axis(error(0.09)),
            error(4.0),
        );
        let scale_mm = random.random_range(18.0..45.0);
        let wobble_mm = sometimes(0.9, 0.085 * scale_mm, random);
        let wobble = Noise::new(scale_mm, random);
        Self { pose, wobble_mm, wobble, ..Self::in_place(head, random) }
    }

    /// The same with no disease or ageing, in an ordinary scan of the whole head.
    fn healthy(head: &'a Head, random: &mut Random) -> Self {
        let body = Body::new(head, Ageing::default(), random);
        Self { body, scanner: Scanner::ordinary(random), ..Self::reshaped(head, random) }
    }

    /// Where in the head a point of the scan comes from.
    fn place(&self, scanned: Vec3) -> Vec3 {
        self.pose.transform_point3(scanned) + self.wobble_mm * self.wobble.at(scanned).truncate()
    }

    /// Roughly where a lesion is in the scan, if there is one.
    pub fn lesion_centre(&self) -> Option<Vec3> {
        self.body.lesions.first().map(|lesion| self.pose.inverse().transform_point3(lesion.centre()))
    }

    /// Roughly a point of the brain.
    pub fn any_point(&self, random: &mut Random) -> Vec3 {
        let place = casebook::search(&|place| self.body.healthy(place), random, |_, _| true);
        self.pose.inverse().transform_point3(place)
    }

    /// The simulated T1w on a grid, and the truth of each voxel.
    pub fn draw(&self, grid: Grid) -> (Volume<f32>, Volume<Truth>) {
        let points = Volume::from_fn(grid, |_, voxel| {
            let scanned = grid.world(voxel).as_vec3();
            let place = self.place(scanned);
            let mut point = self.body.healthy(place);
            self.scanner.contrast(place, &mut point);
            self.body.paint(place, &mut point);
            self.scanner.expose(scanned, &mut point);
            point
        });
        (self.scanner.acquire(&points.map(|point| point.t1)), points.map(|point| point.truth))
    }
}

impl<'a> Body<'a> {
    fn new(head: &'a Head, ageing: Ageing, random: &mut Random) -> Self {
        let world = Grid { dims: [1; 3], world_from_voxel: glam::DAffine3::IDENTITY };
        Self {
            head,
            voxel_from_place: head.voxels.grid.voxel_from(&world),
            surroundings_from_place: head.surroundings.grid.voxel_from(&world),
            ageing,
            unevenness: Noise::new(35.0, random),
            lesions: Vec::new(),
        }
    }

    /// A point before any lesion is painted on it.
    fn healthy(&self, place: Vec3) -> Point {
        let look_around =
            |place| self.head.surroundings.sample_clamped(self.surroundings_from_place.transform_point3(place));
        let mut around = look_around(place);
        let depth_mm = around.depth_mm;
        let voxel_at = |place| self.head.voxels.sample_clamped(self.voxel_from_place.transform_point3(place));
        if depth_mm < -1.0 {
            let truth = Truth { brain: 0.0, ventricle: 0.0, lesion: 0.0, kind: None, shares: TissueFractions::FLUID };
            return Point {
                t1: voxel_at(place).t1,
                depth_mm,
                to_ventricle_mm: around.to_ventricle_mm,
                source: place,
                truth,
            };
        }
        // The skull does not give way.
        let push = self.lesions.iter().map(|lesion| lesion.displacement(place)).sum::<Vec3>();
        let push = push.clamp_length_max(0.6 * depth_mm.max(0.0));
        let place = place + push;
        if push != Vec3::ZERO {
            around = look_around(place);
        }
        let loss_mm = self.lesions.iter().map(|lesion| lesion.ventricle_growth_mm(place)).sum();
        let aged = self.ageing.at(place, &around, self.unevenness.at(place), loss_mm);
        let source = place + aged.offset;
        let voxel = voxel_at(source);

        let young = TissueFractions { fluid: voxel.fluid, grey: 1.0 - voxel.fluid - voxel.white, white: voxel.white };
        let widened = (voxel.fluid * (aged.fluid_gain - 1.0) / (1.01 - voxel.fluid)).min(1.0);
        let shares = young.towards(TissueFractions::FLUID, widened).towards(TissueFractions::FLUID, aged.fluid);
        let t1 = voxel.t1 + level_of_shares(&young.towards(TissueFractions::FLUID, widened)) - level_of_shares(&young);
        let brain = ramp(depth_mm, -0.5, 0.5);
        let truth = Truth { brain, ventricle: voxel.ventricle.max(aged.ventricle), lesion: 0.0, kind: None, shares };
        Point { t1: t1.lerp(FLUID, aged.fluid), depth_mm, to_ventricle_mm: aged.to_ventricle_mm, source, truth }
    }

    fn paint(&self, place: Vec3, point: &mut Point) {
        if point.truth.brain > 0.0 {
            for lesion in &self.lesions {
                lesion.paint(place, point);
            }
        }
    }
}

/// From a point to a line through some corners.
fn distance_to_course(point: Vec3, corners: &[[f32; 3]]) -> f32 {
    let to_segment = |ends: &[[f32; 3]]| {
        let start = Vec3::from(ends[0]);
        let along = Vec3::from(ends[1]) - start;
        point.distance(start + along * ((point - start).dot(along) / along.length_squared()).clamp(0.0, 1.0))
    };
    corners.windows(2).map(to_segment).fold(f32::INFINITY, f32::min)
}

/// A healthy scan with an old stroke painted into its left hemisphere, and the stroke's mask.
pub fn with_stroke(
    scan: &Volume<f32>,
    template: &Template,
    progress: &Progress,
) -> Result<(Volume<f32>, Volume<bool>)> {
    let placement = Placement::find(scan, template, progress)?;
    let (head, levelling) = Head::label(scan, &placement, template);
    let random = &mut Random::seed_from_u64(0);
    let mut body = Body::new(&head, Ageing::default(), random);
    body.lesions.push(casebook::typical_stroke(random));
    let in_template = scan.grid.moved(placement.subject_from_template().inverse());
    let painted = Volume::from_fn(scan.grid, |index, voxel| {
        let place = in_template.world(voxel).as_vec3();
        let mut point = body.healthy(place);
        let before = point.t1;
        body.paint(place, &mut point);
        if point.t1 == before {
            return (scan.data[index], point.truth.lesion >= 0.5);
        }
        let grain = 0.015 * point.truth.lesion * noise::speckle(index as u64).x;
        (levelling.undo(point.t1 + grain, scan.grid.world(voxel)), point.truth.lesion >= 0.5)
    });
    Ok((painted.map(|voxel| voxel.0), painted.map(|voxel| voxel.1)))
}

#[cfg(test)]
mod mass_effect_tests;
#[cfg(test)]
mod tests;
