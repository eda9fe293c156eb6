//! What a streamline may run through: anatomical constraints (Smith 2012), and lesions.

use glam::{Affine3A, Vec3, Vec3A};

use super::course::Course;
use super::voxel_from_world;
use crate::diffusion::{DiffusionMaps, LesionKind, Origin, TissueFractions};
use crate::volume::statistics::mean;
use crate::volume::{Grid, MaskIndex, Volume};

/// The threshold of an abnormality map, as its sidecar states.
pub const ABNORMAL: f32 = 0.5;
/// Streamlines stay this far inside their image, so that other tools find them inside it after any rounding.
const EDGE_VOXELS: f32 = 0.01;

/// What a point lies in, as far as a streamline cares.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TissueClass {
    /// There is no tissue map.
    Unknown,
    White,
    Grey,
    Fluid,
    Outside,
    /// Destroyed or replaced. Only in synthetic data, whose directions say nothing of it. Measured ones are followed through it.
    Lesion,
}

/// The field of view, the tissues and the lesions that can end a streamline.
pub struct StoppingCriterion {
    grid: Grid,
    voxel_from_world: Affine3A,
    /// Takes the field of view of the directions to a cube from −1 to 1.
    view_from_world: Affine3A,
    tissue: Option<Volume<TissueClass>>,
    lesion: Option<Volume<Option<LesionKind>>>,
    pub lesions_block: bool,
}

impl StoppingCriterion {
    /// `mask_index` holds the directions.
    pub fn new(maps: &DiffusionMaps, mask_index: &MaskIndex) -> Self {
        let grid = match &maps.tissue {
            Some(tissue) => fine_grid(&tissue.mask_index),
            None => fine_grid(mask_index),
        };
        let tissue = maps.tissue.as_ref().map(|tissue| {
            let tissue_from_voxel = tissue.grid().voxel_from(&grid);
            let is_finer = grid.voxel_volume_mm3() < 0.9 * tissue.grid().voxel_volume_mm3();
            Volume::from_fn(grid, |_, voxel| {
                let voxel = tissue_from_voxel.transform_point3(voxel);
                match tissue.nearest(voxel) {
                    None => TissueClass::Outside,
                    Some(_) if is_finer => TissueClass::of(&tissue.sample_with_coverage(voxel).0),
                    Some(shares) => TissueClass::of(shares),
                }
            })
        });
        let lesion = kinds_on(maps, grid);
        let lesions_block = maps.origin == Origin::Synthetic;
        let dims = Vec3::from(mask_index.grid.dims.map(|side| side as f32));
        let view_from_world = Affine3A::from_scale(2.0 / (dims - 2.0 * EDGE_VOXELS))
            * Affine3A::from_translation(0.5 - 0.5 * dims)
            * voxel_from_world(&mask_index.grid);
        Self { grid, voxel_from_world: voxel_from_world(&grid), view_from_world, tissue, lesion, lesions_block }
    }

    /// Whether there is a tissue map.
    pub fn has_tissue(&self) -> bool {
        self.tissue.is_some()
    }

    /// Whether there is a map of lesions, even an empty one.
    pub fn knows_lesions(&self) -> bool {
        self.lesion.is_some()
    }

    /// At a point of the world. Beyond the directions' field of view, all is `Outside`.
    #[inline(always)]
    pub fn at(&self, point: Vec3A) -> TissueClass {
        if !self.view_from_world.transform_point3a(point).abs().cmplt(Vec3A::ONE).all() {
            return TissueClass::Outside;
        }
        if self.tissue.is_none() && self.lesion.is_none() {
            return TissueClass::Unknown;
        }
        match (self.index(point), &self.tissue, &self.lesion) {
            (None, ..) => TissueClass::Outside,
            (Some(index), _, Some(lesion))
                if self.lesions_block && lesion.data[index].is_some_and(LesionKind::cuts_fibres) =>
            {
                TissueClass::Lesion
            }
            (Some(index), Some(tissue), _) => tissue.data[index],
            (Some(_), None, _) => TissueClass::Unknown,
        }
    }

    /// Lesions of every kind, if anything is known of them.
    pub fn lesion_mask(&self) -> Option<Volume<bool>> {
        Some(self.lesion.as_ref()?.map(|kind| kind.is_some()))
    }

    /// The kind at a point of the world, whether it blocks or not. `None` where no lesion is known.
    pub fn lesion_at(&self, point: Vec3A) -> Option<LesionKind> {
        self.lesion.as_ref()?.data[self.index(point)?]
    }

    /// Whether a line, with points a millimetre apart, runs through some kinds of lesion.
    pub fn runs_through(&self, line: impl Iterator<Item = Vec3A>, test: fn(LesionKind) -> bool) -> bool {
        /// Fewer millimetres than this only graze it.
        const LEAST_POINTS: usize = 3;
        self.knows_lesions() && line.filter(|&point| self.lesion_at(point).is_some_and(test)).count() >= LEAST_POINTS
    }

    /// The share of a tube's strands that do.
    pub(super) fn share_through(&self, course: &Course, test: fn(LesionKind) -> bool) -> f32 {
        mean(course.strands().map(|strand| f32::from(self.runs_through(strand, test)))).unwrap_or(0.0) as f32
    }

    #[inline(always)]
    fn index(&self, point: Vec3A) -> Option<usize> {
        let voxel = self.voxel_from_world.transform_point3a(point) + 0.5;
        // The cast rounds towards zero, so what lies below it must be caught first.
        let whole = voxel.cmpge(Vec3A::ZERO).all().then(|| voxel.as_ivec3())?;
        self.grid.checked_index(whole.to_array().map(|i| i as isize))
    }
}

impl TissueClass {
    fn of(shares: &TissueFractions) -> Self {
        [Self::White, Self::Grey, Self::Fluid][Vec3::new(shares.white, shares.grey, shares.fluid).max_position()]
    }
}

/// The kind of each abnormal voxel, if anything is known of lesions. What has no name is unclassified.
pub fn kinds_on(maps: &DiffusionMaps, grid: Grid) -> Option<Volume<Option<LesionKind>>> {
    let abnormal = maps.abnormality.as_ref()?.map(|&value| value >= ABNORMAL).to_volume(false);
    let names = maps.lesion.as_ref().map(|kinds| (kinds, kinds.grid().voxel_from(&grid)));
    let abnormal = abnormal.resampled_nearest(grid, false);
    Some(Volume::from_fn(grid, |index, voxel| {
        let name = || names.and_then(|(kinds, from_voxel)| kinds.nearest(from_voxel.transform_point3(voxel)).copied());
        abnormal.data[index].then(|| name().unwrap_or(LesionKind::Unclassified))
    }))
}

/// The box around a brain, at 1 mm if its own voxels are coarser, so that borders are not blocky.
pub fn fine_grid(mask_index: &MaskIndex) -> Grid {
    const COARSE_MM3: f64 = 1.7;
    /// More than any head needs.
    const LARGEST_MM3: f64 = 3e7;
    let bounds = mask_index.mask().bounds(1).unwrap_or(mask_index.grid);
    let voxel_mm3 = bounds.voxel_volume_mm3();
    if voxel_mm3 > COARSE_MM3 && voxel_mm3 * (bounds.len() as f64) < LARGEST_MM3 {
        bounds.with_spacing(1.0)
    } else {
        bounds
    }
}
