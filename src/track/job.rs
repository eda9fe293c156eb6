//! Tracking in one brain, as the command, the window and the report all do it.

use std::sync::{Arc, OnceLock};

use glam::Vec3;

use super::lobes::{Lobes, fod_anisotropy};
use super::nearness::LesionSurface;
use super::principal::Principal;
use super::recognise::{Recogniser, SOUGHT};
use super::stopping::{StoppingCriterion, TissueClass};
use super::sweep::Sweep;
use super::table::Status;
use super::walk::{DirectionGetter, Rules};
use super::{Approach, Bundle, BundleMap, Seeding, TracedBundle};
use crate::diffusion::{DiffusionMaps, Fod, GFA_PER_FA, Manifold, Odf, Tensor};
use crate::error::{Result, fail};
use crate::progress::Progress;
use crate::volume::statistics::mean;
use crate::volume::{MaskIndex, MaskedVolume};

/// Without a tissue map, seeds go where anisotropy on FA's scale reaches this.
const WHITE_MATTER_FA: f32 = 0.2;
/// About the thickness of the cortex.
const GREY_DEPTH_MM: f32 = 3.0;
/// Bundles also cross nuclei, and the fornix and parts of the brainstem look grey.
const BUNDLE_GREY_DEPTH_MM: f32 = 40.0;
/// Tensors and ODFs hide the lesser fibre of a crossing, so this share of a bundle's streamline may be bridged. FODs
/// show it, and bridging their noise would invent bundles.
const MOST_BRIDGED: f32 = 0.08;

/// The kind of data that is followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Source {
    Fods,
    Tensors,
    Odfs,
}

/// How each step's direction is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Algorithm {
    /// Follow the principal direction, or the nearest peak
    Deterministic,
    /// Draw each step from the lobes near the heading
    Probabilistic,
}

/// The algorithm, and the seed of its random numbers.
#[derive(Clone, Copy, Debug, Default)]
pub struct Method {
    /// By default, probabilistic for bundles and otherwise deterministic.
    pub algorithm: Option<Algorithm>,
    /// The same seed gives the same streamlines, on any number of cores.
    pub random_seed: u64,
}

enum Followed {
    Fods(Arc<MaskedVolume<Fod>>),
    Tensors(Arc<MaskedVolume<Tensor>>),
    Odfs(Arc<MaskedVolume<Odf>>),
}

/// One brain's directions and stopping rules, ready for any number of tracings.
pub struct Tractography {
    followed: Followed,
    tensors: Option<Arc<MaskedVolume<Tensor>>>,
    stopping: StoppingCriterion,
    most_bundle_seeds: usize,
    sought: f32,
    // Made when first needed, since most jobs need only one or two.
    principal: OnceLock<DirectionGetter>,
    lobes: OnceLock<DirectionGetter>,
    narrow_lobes: OnceLock<DirectionGetter>,
    white_matter: OnceLock<Vec<u32>>,
    lesion_surface: OnceLock<Option<LesionSurface>>,
}

impl Source {
    /// Those that some maps hold, the default first.
    pub fn available(maps: &DiffusionMaps) -> Vec<Self> {
        let held =
            [(Self::Fods, maps.fods.is_some()), (Self::Tensors, maps.tensors.is_some()), (Self::Odfs, maps.has_odfs())];
        held.into_iter().filter_map(|(source, held)| held.then_some(source)).collect()
    }

    /// As the user sees it.
    pub fn title(self) -> &'static str {
        match self {
            Self::Fods => "FODs",
            Self::Tensors => "Tensors",
            Self::Odfs => "ODFs",
        }
    }

    fn of(self, maps: &DiffusionMaps) -> Option<Followed> {
        match self {
            Self::Fods => maps.fods.as_ref().map(|fods| Followed::Fods(fods.in_full())),
            Self::Tensors => maps.tensors.clone().map(Followed::Tensors),
            Self::Odfs => maps.odf_roots().map(Followed::Odfs),
        }
    }
}

impl Followed {
    fn mask_index(&self) -> &MaskIndex {
        match self {
            Self::Fods(fods) => &fods.mask_index,
            Self::Tensors(tensors) => &tensors.mask_index,
            Self::Odfs(odfs) => &odfs.mask_index,
        }
    }

    /// On FA's scale.
    fn anisotropy(&self) -> MaskedVolume<f32> {
        match self {
            Self::Fods(fods) => fods.map(fod_anisotropy),
            Self::Tensors(tensors) => tensors.map(Tensor::anisotropy),
            Self::Odfs(odfs) => odfs.map(|odf| odf.anisotropy() / GFA_PER_FA),
        }
    }
}

impl Tractography {
    /// The maps' tissue and abnormality, which may lie on grids of their own, constrain the streamlines.
    pub fn new(maps: &DiffusionMaps, source: Option<Source>) -> Result<Self> {
        let Some(source) = source.or_else(|| Source::available(maps).first().copied()) else {
            fail!("there are no tensors, ODFs or FODs to follow");
        };
        let Some(followed) = source.of(maps) else { fail!("these maps have no {}", source.title()) };
        Ok(Self {
            stopping: StoppingCriterion::new(maps, followed.mask_index()),
            followed,
            tensors: maps.tensors.clone(),
            most_bundle_seeds: Seeding::USUAL_LIMIT,
            sought: SOUGHT,
            principal: OnceLock::new(),
            lobes: OnceLock::new(),
            narrow_lobes: OnceLock::new(),
            white_matter: OnceLock::new(),
            lesion_surface: OnceLock::new(),
        })
    }

    /// Seeks about so many streamlines in each bundle.
    pub fn seeking(self, streamlines: u16) -> Self {
        Self { sought: streamlines.into(), ..self }
    }

    /// Limits the seeds of each bundle.
    pub fn with_most_bundle_seeds(self, most_bundle_seeds: usize) -> Self {
        Self { most_bundle_seeds, ..self }
    }

    /// Traces from these seeds, and gives every streamline at once, in world millimetres.
    pub fn streamlines(&self, seeding: Seeding, method: Method, progress: &Progress) -> Result<Vec<Vec<Vec3>>> {
        let mut streamlines = Vec::new();
        self.for_each(seeding, method, progress, |points| {
            streamlines.push(points);
            Ok(())
        })?;
        Ok(streamlines)
    }

    /// The same, handing each to `take` in order, so that few are ever in memory.
    pub fn for_each(
        &self,
        seeding: Seeding,
        method: Method,
        progress: &Progress,
        take: impl FnMut(Vec<Vec3>) -> Result<()> + Send,
    ) -> Result<()> {
        let algorithm = method.algorithm.unwrap_or(Algorithm::Deterministic);
        let direction_getter = match (&self.followed, algorithm) {
            (Followed::Tensors(tensors), Algorithm::Deterministic) => {
                made_once(&self.principal, || DirectionGetter::Principal(Principal::new(tensors)))
            }
            (Followed::Tensors(tensors), Algorithm::Probabilistic) => {
                made_once(&self.narrow_lobes, || DirectionGetter::Tensors(Lobes::of_tensors(tensors, false)))
            }
            _ => self.lobes(),
        };
        let voxels = if matches!(seeding, Seeding::WhiteMatter { .. }) { self.white_matter() } else { &[] };
        let rules = Rules { direction_getter, stopping: &self.stopping, algorithm, grey_depth_mm: GREY_DEPTH_MM };
        let white_matter = (&self.followed.mask_index().grid, voxels);
        Sweep { rules, seeding, white_matter, random_seed: method.random_seed }.run(progress, take)
    }

    /// Traces and measures one bundle. In synthetic data, one whose status is `Cut` keeps no streamlines.
    pub fn bundle(&self, map: &BundleMap, bundle: Bundle, method: Method, progress: &Progress) -> Result<TracedBundle> {
        progress.step(&format!("Tracing: {}", bundle.title()), 0.0)?;
        let algorithm = method.algorithm.unwrap_or(Algorithm::Probabilistic);
        let rules = Rules {
            direction_getter: self.lobes(),
            stopping: &self.stopping,
            algorithm,
            grey_depth_mm: BUNDLE_GREY_DEPTH_MM,
        };
        let view = &self.followed.mask_index().grid;
        let recogniser = Recogniser {
            rules,
            view,
            least_cover: bundle.least_cover(),
            most_bridged: if matches!(self.followed, Followed::Fods(_)) { 0.0 } else { MOST_BRIDGED },
            random_seed: method.random_seed,
            sought: self.sought,
            most_seeds: self.most_bundle_seeds,
        };
        let mut recognised = recogniser.run(map.courses(bundle));
        if self.stopping.lesions_block && Status::of(&recognised) == Status::Cut {
            // What is left has skirted the lesion, on a way that synthetic data cannot vouch for.
            recognised.streamlines.clear();
        }
        let course: Vec<Vec3> = map.points(bundle).map(Vec3::from).collect();
        let share = self.lesion_share(map, bundle);
        let approach = self.approach(map, bundle, &recognised.streamlines);
        Ok(TracedBundle::new(bundle, recognised, &course, self.tensors.as_deref(), share, approach))
    }

    /// Where a bundle's expected course, or any of its `streamlines`, comes nearest to a lesion, if there is one.
    pub fn approach(&self, map: &BundleMap, bundle: Bundle, streamlines: &[Vec<Vec3>]) -> Option<Approach> {
        let surface = made_once(&self.lesion_surface, || LesionSurface::of(&self.stopping.lesion_mask()?)).as_ref()?;
        let points = map.points(bundle).map(Vec3::from).chain(streamlines.iter().flatten().copied());
        surface.approach(&points.collect::<Vec<_>>())
    }

    /// How much of a bundle's expected course lies in a lesion, from 0 to 1, if anything is known of lesions.
    pub fn lesion_share(&self, map: &BundleMap, bundle: Bundle) -> Option<f32> {
        let is_lesion = |point| f32::from(self.stopping.lesion_at(point).is_some());
        self.stopping.knows_lesions().then(|| mean(map.points(bundle).map(is_lesion)).unwrap_or(0.0) as f32)
    }

    fn lobes(&self) -> &DirectionGetter {
        made_once(&self.lobes, || match &self.followed {
            Followed::Fods(fods) => DirectionGetter::Fods(Lobes::of_fods(fods.clone())),
            Followed::Tensors(tensors) => DirectionGetter::Tensors(Lobes::of_tensors(tensors, true)),
            Followed::Odfs(odfs) => DirectionGetter::Odfs(Lobes::of_odfs(odfs)),
        })
    }

    /// The grid indices of the voxels to seed in.
    fn white_matter(&self) -> &[u32] {
        made_once(&self.white_matter, || {
            let MaskedVolume { mask_index, values } = self.followed.anisotropy();
            let is_white = MaskedVolume::from_fn(mask_index.clone(), |index, voxel| {
                match self.stopping.at(mask_index.grid.world(voxel).as_vec3().into()) {
                    TissueClass::Unknown => mask_index.slot(index).is_some_and(|slot| values[slot] >= WHITE_MATTER_FA),
                    class => class == TissueClass::White,
                }
            });
            let voxels = mask_index.indices().iter().zip(is_white.values);
            voxels.filter_map(|(&index, is_white)| is_white.then_some(index)).collect::<Vec<_>>()
        })
        .as_slice()
    }
}

/// Makes the value outside the cell's lock: a thread that waits for rayon inside it may take up a job that needs the
/// same cell, and would never wake.
fn made_once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> T) -> &T {
    cell.get().unwrap_or_else(|| {
        let value = make();
        cell.get_or_init(|| value)
    })
}
