//! The fibres of a typical brain, laid over this one as if it had no lesion.

use glam::{Vec3, Vec3A};
use rayon::prelude::*;

use super::course::Course;
use super::shapes::BundleModel;
use super::stopping::StoppingCriterion;
use super::{Bundle, BundleMap};
use crate::diffusion::{DiffusionMaps, LesionKind, TemplateWarp};
use crate::error::Result;

/// About this many fill the tubes, each of which gets as many as the atlas has streamlines in it.
const FIBRES: f32 = 50_000.0;
/// Its parts are bundles too, and would count twice.
const MADE_OF_OTHERS: &str = "corpus-callosum";

/// Strands of every bundle's tubes, and the lesion that they may meet.
pub struct ExpectedFibres {
    bundles: BundleMap,
    stopping: StoppingCriterion,
    /// Each tube as its bundle and its place there, with its number of fibres.
    tubes: Vec<(Bundle, usize, usize)>,
}

impl ExpectedFibres {
    /// `warp` is what lies between the maps and the template.
    pub fn new(maps: &DiffusionMaps, warp: &TemplateWarp) -> Result<Self> {
        let model = BundleModel::builtin()?;
        let mut tubes = Vec::new();
        for &bundle in Bundle::all().iter().filter(|bundle| bundle.name() != MADE_OF_OTHERS) {
            tubes.extend(model.tubes(bundle).iter().enumerate().map(|(i, tube)| (bundle, i, tube.members as usize)));
        }
        let scale = FIBRES / tubes.iter().map(|tube| tube.2).sum::<usize>() as f32;
        for (_, _, count) in &mut tubes {
            *count = (scale * *count as f32).ceil() as usize;
        }
        Ok(Self { bundles: BundleMap::of(warp)?, stopping: StoppingCriterion::new(maps, &maps.mask_index), tubes })
    }

    /// What `visit` makes of each fibre's points and of whether it is cut, on all cores and in a fixed order.
    pub fn map<T: Send>(&self, visit: impl Fn(&[Vec3], bool) -> T + Sync) -> Vec<T> {
        let of_tube = |&(bundle, index, count): &(Bundle, usize, usize)| {
            self.bundles.courses(bundle)[index].strands_of(count).map(|strand| {
                let points: Vec<Vec3> = strand.map(Vec3::from).collect();
                visit(&points, self.is_cut(points.iter().map(|&point| point.into())))
            })
        };
        self.tubes.par_iter().flat_map_iter(of_tube).collect()
    }

    /// From 0 to 1, by the strands that decide a bundle's status.
    pub fn cut_share(&self, bundle: Bundle) -> f32 {
        let of_tube = |course: &Course| course.weight * self.stopping.share_through(course, LesionKind::cuts_fibres);
        self.bundles.courses(bundle).iter().map(of_tube).sum()
    }

    fn is_cut(&self, strand: impl Iterator<Item = Vec3A>) -> bool {
        self.stopping.runs_through(strand, LesionKind::cuts_fibres)
    }
}
