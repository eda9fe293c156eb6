//! A real lesion, with its texture, set into another person's brain (after CarveMix, Zhang 2021).

use glam::{Affine3A, FloatExt, Quat, Vec3};
use rand::RngExt;

use super::Point;
use super::case::{Annotation, Case};
use super::lesion::{Blob, Lesion};
use super::noise::{Random, point_between, sometimes};
use crate::volume::{Channels, ramp};

/// A donor's lesion, and where and how it lies in its host.
pub struct Graft<'a> {
    pub donor: &'a Case,
    pub centre: Vec3,
    donor_from_place: Affine3A,
    scale: f32,
    /// Below 1 the host's own anatomy shows through, as it does where a tumour infiltrates.
    opacity: f32,
    /// It holds the donor's other, healthy side, so that a seam is no sign of a lesion.
    is_decoy: bool,
}

impl<'a> Graft<'a> {
    /// Near where the donor has it, on either side, and often smaller.
    pub fn new(donor: &'a Case, random: &mut Random) -> Self {
        let side = Vec3::new(if random.random() { 1.0 } else { -1.0 }, 1.0, 1.0);
        let is_tumour = donor.core_radius_mm > 0.0;
        let scale: f32 = if is_tumour { random.random_range(0.5..1.15) } else { random.random_range(0.9..1.2) };
        // A smaller one has more room to move.
        let shift_mm = if is_tumour { 4.0 + 30.0 * (1.15 - scale) } else { 3.0 };
        let centre = side * donor.centre() + shift_mm * point_between([-0.6, -1.3, -1.0], [0.6, 1.3, 1.0], random);
        let turn = Quat::from_scaled_axis(0.025 * shift_mm * point_between([-1.0; 3], [1.0; 3], random));
        let donor_from_place = Affine3A::from_scale_rotation_translation(side / scale, turn, donor.centre())
            * Affine3A::from_translation(-centre);
        let opacity = if is_tumour { 1.0 - sometimes(0.35, 0.4, random) } else { 1.0 };
        Self { donor, centre, donor_from_place, scale, opacity, is_decoy: random.random_bool(0.12) }
    }

    /// What pushes the host's brain aside.
    pub fn mass_effect(&self, random: &mut Random) -> Option<Lesion> {
        let radius_mm = self.scale * self.donor.core_radius_mm;
        (radius_mm > 4.0 && !self.is_decoy).then(|| Lesion::Swelling {
            shape: Blob::new(self.centre, radius_mm, Vec3::ONE, 0.0, random).into(),
            swelling_mm: radius_mm * random.random_range(0.0..0.5),
        })
    }

    /// Mixes the donor's voxel into a host's. With `is_enhanced`, the scan with gadolinium is taken.
    pub fn apply(&self, place: Vec3, is_enhanced: bool, point: &mut Point, host: &mut Annotation) {
        let mut source = self.donor_from_place.transform_point3(place);
        let mut donor = self.donor.at(source);
        let surround = donor.surround;
        if surround == 0.0 {
            return;
        }
        if self.is_decoy {
            source.x = -source.x;
            donor = self.donor.at(source);
        }
        let (t1, depth_mm) = self.donor.head.level_and_depth_mm(source);
        // Only a tumour's core takes the place of the host's ventricle.
        let room =
            1.0 - point.truth.ventricle * (1.0 - donor.kinds.inner(&crate::diffusion::LesionKind::Tumour.shares()));
        let share = surround * room * ramp(depth_mm, 1.0, 4.0) * ramp(point.depth_mm, -0.5, 2.0);
        point.t1 = point.t1.lerp(if is_enhanced { donor.enhanced } else { t1 }, share * self.opacity);
        if donor.flair == 0.0 || host.flair == 0.0 {
            donor.flair = host.flair;
        }
        *host = host.scaled(1.0 - share);
        host.add_scaled(&donor, share);
    }
}
