//! Where each bundle is expected in one brain.

use std::collections::HashSet;

use glam::{DVec3, IVec3, Vec3, Vec3A};
use rayon::prelude::*;

use super::shapes::{BundleModel, POINTS, Tube, tangent};
use super::{Bundle, placement};
use crate::diffusion::{DiffusionMaps, TemplateWarp};
use crate::error::Result;
use crate::progress::Progress;
use crate::register::{Template, Warp};
use crate::volume::Grid;

/// The model's tubes, warped into a person's world space.
pub struct BundleMap {
    /// In the order of [`Bundle::all`].
    courses: Vec<Vec<Course>>,
    warp: TemplateWarp,
}

/// One tube in a person. A place on it is `along`: an index into its points, with a fraction.
pub(super) struct Course {
    stations: [Station; POINTS],
    spacing_mm: f32,
    /// Its share of the bundle.
    pub weight: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Station {
    pub centre: Vec3A,
    pub tangent: Vec3A,
    pub spread_mm: f32,
}

/// A tube's own body reaches this far beyond its spread, so that one learned from few streamlines still has a width.
const RIM_MM: f32 = 1.5;

impl BundleMap {
    /// By the warp that the maps have kept, or else by registering them.
    pub fn find(maps: &DiffusionMaps, template: &Template, progress: &Progress) -> Result<Self> {
        Self::of(&placement::warp_to_template(maps, template, progress)?)
    }

    /// Carries the built-in tubes through the inverse of a warp that is already known.
    pub fn from_warp(template_from_subject: &Warp) -> Result<Self> {
        Self::of(&template_from_subject.as_fields(&template_from_subject.displacement.grid))
    }

    /// `warp` is what lies between the brain and the template.
    pub fn of(warp: &TemplateWarp) -> Result<Self> {
        let model = BundleModel::builtin()?;
        let carry = warp.subject_from_template.world_map();
        let courses = |&bundle: &Bundle| {
            let tubes = model.tubes(bundle);
            let total: u32 = tubes.iter().map(|tube| tube.members).sum();
            let carried = |tube: &Tube| Tube { centre: tube.centre.map(&carry), ..*tube };
            tubes.iter().map(|tube| Course::new(&carried(tube), total)).collect()
        };
        Ok(Self { courses: Bundle::all().par_iter().map(courses).collect(), warp: warp.clone() })
    }

    /// The one that placed the bundles.
    pub fn warp(&self) -> &TemplateWarp {
        &self.warp
    }

    pub(super) fn courses(&self, bundle: Bundle) -> &[Course] {
        &self.courses[bundle.index()]
    }

    /// The bundles whose course holds a point, the one with the largest share of its fibres there first.
    pub fn expected_at(&self, point: DVec3) -> Vec<Bundle> {
        let point = point.as_vec3().into();
        let share = |bundle| self.courses(bundle).iter().filter(|course| course.holds(point)).map(|c| c.weight).sum();
        let mut shares: Vec<(Bundle, f32)> = Bundle::all().iter().map(|&bundle| (bundle, share(bundle))).collect();
        shares.sort_by(|a, b| b.1.total_cmp(&a.1));
        shares.into_iter().take_while(|(_, share)| *share > 0.0).map(|(bundle, _)| bundle).collect()
    }

    /// The middle of its main course.
    pub fn centre(&self, bundle: Bundle) -> DVec3 {
        let main = self.courses(bundle).iter().max_by(|a, b| a.weight.total_cmp(&b.weight));
        main.map_or(DVec3::ZERO, |course| Vec3::from(course.at(0.5 * Course::END).centre).as_dvec3())
    }

    /// Lines from end to end along a bundle's expected course.
    pub fn strands(&self, bundle: Bundle) -> Vec<Vec<Vec3>> {
        let strands = self.courses(bundle).iter().flat_map(Course::strands);
        strands.map(|strand| strand.map(Vec3::from).collect()).collect()
    }

    /// Points that fill a bundle's expected volume evenly.
    pub(super) fn points(&self, bundle: Bundle) -> impl Iterator<Item = Vec3A> {
        const CELL_MM: f32 = 1.5;
        let mut cells: HashSet<IVec3> = HashSet::new();
        let points = self.courses(bundle).iter().flat_map(Course::strands).flatten();
        points.filter(move |point| cells.insert((*point / CELL_MM).round().as_ivec3()))
    }
}

impl Course {
    /// The `along` of its last point.
    pub const END: f32 = (POINTS - 1) as f32;

    /// `total` is the number of members in the whole bundle.
    pub fn new(tube: &Tube, total: u32) -> Self {
        let station = |i: usize| Station {
            centre: tube.centre[i].into(),
            tangent: tangent(&tube.centre, i).into(),
            spread_mm: tube.spread_mm[i],
        };
        Self {
            stations: std::array::from_fn(station),
            spacing_mm: (super::length_mm(&tube.centre) / Self::END).max(0.1),
            weight: tube.members as f32 / total as f32,
        }
    }

    /// Along its centre, from end to end.
    pub fn length_mm(&self) -> f32 {
        self.spacing_mm * Self::END
    }

    /// Interpolated between the two nearest points.
    #[inline]
    pub fn at(&self, along: f32) -> Station {
        let index = (along as usize).min(POINTS - 2);
        let from = &self.stations[index];
        let to = &self.stations[index + 1];
        let part = along - index as f32;
        Station {
            centre: from.centre.lerp(to.centre, part),
            tangent: from.tangent.lerp(to.tangent, part).normalize_or(from.tangent),
            spread_mm: from.spread_mm + part * (to.spread_mm - from.spread_mm),
        }
    }

    /// The place abreast of a point that has moved a little since it was abreast of `station`, at `along`.
    #[inline]
    pub fn advanced(&self, along: f32, station: &Station, point: Vec3A) -> f32 {
        (along + (point - station.centre).dot(station.tangent) / self.spacing_mm).clamp(0.0, Self::END)
    }

    /// The stretch between the first and the last of its points that lie in an image.
    pub fn within(&self, view: &Grid) -> Option<[f32; 2]> {
        let voxel_from_world = super::voxel_from_world(view);
        let is_seen = |station: &Station| view.contains(voxel_from_world.transform_point3a(station.centre).into());
        Some([self.stations.iter().position(is_seen)? as f32, self.stations.iter().rposition(is_seen)? as f32])
    }

    fn holds(&self, point: Vec3A) -> bool {
        self.stations.windows(2).any(|pair| {
            let offset = point - pair[0].centre;
            let segment = pair[1].centre - pair[0].centre;
            let part = (offset.dot(segment) / segment.length_squared()).clamp(0.0, 1.0);
            offset.distance_squared(part * segment) <= (pair[0].spread_mm + RIM_MM).powi(2)
        })
    }

    /// Lines from end to end that fill the tube evenly, with points a millimetre apart.
    pub fn strands(&self) -> impl Iterator<Item = impl Iterator<Item = Vec3A>> {
        self.strands_of(12)
    }

    /// The same, with any number of lines.
    pub fn strands_of(&self, count: usize) -> impl Iterator<Item = impl Iterator<Item = Vec3A>> {
        let steps = (self.length_mm() as usize).clamp(1, 1000);
        (0..count).map(move |strand| {
            let radius = ((strand as f32 + 0.5) / count as f32).sqrt();
            let (u, v) = self.stations[0].tangent.any_orthonormal_pair();
            let (sine, cosine) = (super::GOLDEN_ANGLE * strand as f32).sin_cos();
            let mut outward = cosine * u + sine * v;
            (0..=steps).map(move |step| {
                let station = self.at(Self::END * step as f32 / steps as f32);
                // Carried along without twisting.
                outward = outward.reject_from_normalized(station.tangent).normalize_or_zero();
                station.centre + radius * (station.spread_mm + RIM_MM) * outward
            })
        })
    }
}
