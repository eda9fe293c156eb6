//! Growing a streamline step by step, and what ends it.

use glam::{Vec3, Vec3A};
use rand::SeedableRng;

use super::lobes::Lobes;
use super::principal::Principal;
use super::stopping::{StoppingCriterion, TissueClass};
use super::{Algorithm, Random};
use crate::diffusion::Fod;

/// The length of each step.
pub const STEP_MM: f32 = 1.0;
/// The furthest that a streamline is followed each way from its seed. A sweep keeps none that is longer.
pub const LONGEST_MM: f32 = 300.0;

/// What gives a streamline its direction.
pub enum DirectionGetter {
    Principal(Principal),
    Tensors(Lobes<[f32; 6]>),
    Odfs(Lobes<[f32; 15]>),
    Fods(Lobes<Fod>),
}

/// Why a streamline stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Grey,
    /// At the edge of the maps, as in the brainstem: the fibre may well go on.
    Open,
    Lesion,
    /// The data gave no way on.
    Lost,
    /// Straight from white matter into fluid, as no fibre runs.
    Water,
}

/// What a streamline follows, and what stops it.
pub struct Rules<'a> {
    pub direction_getter: &'a DirectionGetter,
    pub stopping: &'a StoppingCriterion,
    pub algorithm: Algorithm,
    /// A streamline ends once it has run this far in grey matter. A thinner patch is passed through.
    pub grey_depth_mm: f32,
}

/// The growing tip of half a streamline.
pub struct Walker {
    pub position: Vec3A,
    pub heading: Vec3A,
    random: Random,
    in_grey_mm: f32,
}

/// Each seed has random numbers of its own, so that no streamline depends on which core traced it.
pub fn random_for(random_seed: u64, stream: u64) -> Random {
    /// 2⁶⁴ over the golden ratio, which keeps the streams of neighbouring seeds apart.
    const SCATTER: u64 = 0x9e37_79b9_7f4a_7c15;
    Random::seed_from_u64(random_seed.wrapping_mul(SCATTER).rotate_left(32) ^ stream)
}

impl Rules<'_> {
    /// The two walkers that leave a seed: along the lobe nearest to `hint` and back, or else along any lobe.
    pub fn start(&self, seed: Vec3A, hint: Option<Vec3A>, mut random: Random) -> Option<[Walker; 2]> {
        /// Enough steps on the spot to climb from the edge of a lobe to its top.
        const SETTLING: usize = 3;
        if !matches!(self.stopping.at(seed), TissueClass::Unknown | TissueClass::White | TissueClass::Grey) {
            return None;
        }
        let mut heading = hint.or_else(|| self.any_direction(seed, &mut random))?;
        for _ in 0..SETTLING {
            heading = self.direction(seed, heading, &mut random)?;
        }
        let walker = |heading, random| Walker { position: seed, heading, random, in_grey_mm: 0.0 };
        Some([walker(heading, Random::from_rng(&mut random)), walker(-heading, random)])
    }

    /// Takes one step along what [`Self::way_on`] gave, unless the streamline ends here.
    #[inline(always)]
    pub fn step(&self, walker: &mut Walker, way: Option<Vec3A>) -> Result<(), End> {
        match way {
            Some(heading) => self.advance(walker, heading),
            None if walker.in_grey_mm > 0.0 => Err(End::Grey),
            None => Err(self.stopping.at(walker.position + 2.0 * STEP_MM * walker.heading).end().unwrap_or(End::Lost)),
        }
    }

    /// The direction that the data have near `aim`. Reading it at the step's end, and going by the mean of the old and
    /// the new, keeps curves from drifting outwards.
    #[inline(always)]
    pub fn way_on(&self, walker: &mut Walker, aim: Vec3A) -> Option<Vec3A> {
        self.direction(walker.position + STEP_MM * walker.heading, aim, &mut walker.random)
    }

    /// Whether there are fibres ahead, in whatever direction.
    pub fn meets_fibres(&self, walker: &mut Walker) -> bool {
        self.any_direction(walker.position + STEP_MM * walker.heading, &mut walker.random).is_some()
    }

    /// Takes one step that ends with a new heading, if the ground allows it.
    #[inline(always)]
    pub fn advance(&self, walker: &mut Walker, heading: Vec3A) -> Result<(), End> {
        if walker.in_grey_mm >= self.grey_depth_mm {
            return Err(End::Grey);
        }
        let position = walker.position + STEP_MM * (walker.heading + heading).normalize();
        let class = self.stopping.at(position);
        if let Some(end) = class.end() {
            return Err(if walker.in_grey_mm > 0.0 && end != End::Lesion { End::Grey } else { end });
        }
        walker.in_grey_mm = if class == TissueClass::Grey { walker.in_grey_mm + STEP_MM } else { 0.0 };
        walker.position = position;
        walker.heading = heading;
        Ok(())
    }

    fn any_direction(&self, point: Vec3A, random: &mut Random) -> Option<Vec3A> {
        match self.direction_getter {
            DirectionGetter::Principal(principal) => principal.nearest(point),
            DirectionGetter::Tensors(lobes) => lobes.any(point, self.strictness(), random),
            DirectionGetter::Odfs(lobes) => lobes.any(point, self.strictness(), random),
            DirectionGetter::Fods(lobes) => lobes.any(point, self.strictness(), random),
        }
    }

    #[inline(always)]
    fn direction(&self, point: Vec3A, aim: Vec3A, random: &mut Random) -> Option<Vec3A> {
        let algorithm = self.algorithm;
        let strictness = self.strictness();
        match self.direction_getter {
            DirectionGetter::Principal(principal) => principal.follow(point, aim, strictness),
            DirectionGetter::Tensors(lobes) => lobes.follow(point, aim, algorithm, strictness, random),
            DirectionGetter::Odfs(lobes) => lobes.follow(point, aim, algorithm, strictness, random),
            DirectionGetter::Fods(lobes) => lobes.follow(point, aim, algorithm, strictness, random),
        }
    }

    /// A factor on the least anisotropy. With a tissue map it need not tell where the white matter ends.
    #[inline(always)]
    fn strictness(&self) -> f32 {
        if self.stopping.has_tissue() { 0.5 } else { 1.0 }
    }
}

impl TissueClass {
    #[inline(always)]
    fn end(self) -> Option<End> {
        match self {
            Self::Unknown | Self::White | Self::Grey => None,
            Self::Fluid => Some(End::Water),
            Self::Outside => Some(End::Open),
            Self::Lesion => Some(End::Lesion),
        }
    }
}

/// One streamline from two halves that both start at its seed. It runs the way that the first does.
pub fn joined(there: &[Vec3], back: &[Vec3]) -> Vec<Vec3> {
    back.iter().rev().chain(&there[1..]).copied().collect()
}
