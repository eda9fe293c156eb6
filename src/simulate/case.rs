//! A real patient, made ready to teach the lesion network.

use bytemuck::{Pod, Zeroable};
use glam::Vec3;

use super::Head;
use crate::diffusion::{KindFractions, LesionKind};
use crate::formats::LesionMask;
use crate::register::{AlignedFlair, Placement, Template};
use crate::tissue::lesion_grid;
use crate::volume::statistics::quantile;
use crate::volume::{Channels, Volume, ramp};

/// The voxel size at which heads and cases are kept.
pub const KEPT_MM: f64 = 1.5;

/// A patient's files, all in the T1w's world space.
pub struct Examination {
    pub t1: Volume<f32>,
    pub with_gadolinium: Option<Volume<f32>>,
    pub flair: Option<AlignedFlair>,
    pub lesion: LesionMask,
}

/// What is known of a voxel besides its T1w.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct Annotation {
    /// The T1w with gadolinium, or else without.
    pub enhanced: f32,
    /// Zero where there is none.
    pub flair: f32,
    pub lesion: f32,
    /// 1 in the lesion, and fading out through the tissue around it.
    pub surround: f32,
    /// They sum to `lesion` where the kind is known, and are zero elsewhere.
    pub kinds: KindFractions,
}

impl Channels for Annotation {}

/// In the template's affine space.
pub struct Case {
    pub(super) head: Head,
    annotations: Volume<Annotation>,
    voxel_from_place: glam::Affine3A,
    pub(super) has_gadolinium: bool,
    /// Some points of the lesion; none for an empty mask.
    pub(super) places: Vec<Vec3>,
    /// Of a ball as large as the tumour's core.
    pub(super) core_radius_mm: f32,
    /// Whether its lesion is mostly a cavity.
    pub(super) is_hollow: bool,
}

impl Case {
    /// Levels a patient's scans, and carries them and the lesion into the template's affine space.
    pub fn new(examination: &Examination, placement: &Placement, template: &Template) -> Self {
        const SURROUND_MM: [f32; 2] = [8.0, 2.0];
        let Examination { t1, with_gadolinium, flair, lesion } = examination;
        let grid = lesion_grid().with_spacing(KEPT_MM);
        let view = grid.moved(placement.subject_from_template());
        let levelled = |scan| placement.stiff_levelling(scan).apply(&Volume::resampled(scan, view));
        let plain = levelled(t1);
        let share = lesion.mask.as_weights().resampled(view);
        let enhanced = with_gadolinium.as_ref().map(levelled);
        let flair = flair.as_ref().map(|flair| flair.on(view));
        let mask = share.map(|share| share >= 0.5);
        let kinds = match &lesion.kinds {
            Some(kinds) => kinds.map(|kind| kind.map_or([0.0; 4], LesionKind::shares)).resampled(view),
            None => evident_kinds(&mask, &plain).zip(&share, |kind, share| kind.shares().scaled(share)),
        };
        let distance = mask.distance_mm(SURROUND_MM[0]);
        let annotations = Volume::from_fn(grid, |index, _| Annotation {
            enhanced: enhanced.as_ref().unwrap_or(&plain).data[index],
            flair: flair.as_ref().map_or(0.0, |flair| flair.data[index]),
            lesion: share.data[index],
            surround: ramp(distance.data[index], SURROUND_MM[0], SURROUND_MM[1]),
            kinds: kinds.data[index],
        });
        let volume_mm3 = |kind: LesionKind| {
            kinds.data.iter().map(|shares| shares.inner(&kind.shares())).sum::<f32>() * grid.voxel_volume_mm3() as f32
        };
        let inside = (0..grid.len()).filter(|&index| mask.data[index]);
        let world = crate::volume::Grid { dims: [1; 3], world_from_voxel: glam::DAffine3::IDENTITY };
        Self {
            head: Head::label_for_lesions(t1, Some(&share), placement, template),
            voxel_from_place: grid.voxel_from(&world),
            has_gadolinium: enhanced.is_some(),
            places: inside.step_by(7).map(|index| grid.world(grid.point(index)).as_vec3()).collect(),
            core_radius_mm: (0.75 * volume_mm3(LesionKind::Tumour) / std::f32::consts::PI).cbrt(),
            is_hollow: volume_mm3(LesionKind::Cavity) > 0.5 * mask.count() as f32 * grid.voxel_volume_mm3() as f32,
            annotations,
        }
    }

    /// Zero beyond the brain's box.
    pub(super) fn at(&self, place: Vec3) -> Annotation {
        self.annotations.sample(self.voxel_from_place.transform_point3(place)).unwrap_or(Annotation::zeroed())
    }

    /// The middle of the lesion.
    pub(super) fn centre(&self) -> Vec3 {
        self.places.iter().sum::<Vec3>() / self.places.len().max(1) as f32
    }
}

/// For a binary mask: what is partly dark is a cavity, and what is small and pale is a plaque. Anything else teaches no kind.
fn evident_kinds(mask: &Volume<bool>, t1: &Volume<f32>) -> Volume<LesionKind> {
    const BRIGHTEST_CAVITY: f32 = 0.58;
    const DARKEST_PLAQUE: f32 = 0.45;
    const LARGEST_PLAQUE_MM3: f64 = 12_000.0;
    let mut kinds = Volume::filled(mask.grid, LesionKind::Unclassified);
    for members in mask.components() {
        let level = quantile(members.iter().map(|&index| t1.data[index]).collect(), 0.25);
        let is_small = (members.len() as f64) * mask.grid.voxel_volume_mm3() < LARGEST_PLAQUE_MM3;
        let kind = if is_small && level > DARKEST_PLAQUE {
            LesionKind::Plaque
        } else if level < BRIGHTEST_CAVITY {
            LesionKind::Cavity
        } else {
            LesionKind::Unclassified
        };
        members.into_iter().for_each(|index| kinds.data[index] = kind);
    }
    kinds
}
