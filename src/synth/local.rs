//! The bases and the invariants of one coarse voxel. Every model's weights depend on their order.

use std::sync::Arc;

use glam::{Mat3, Vec3};

use super::structure::Structure;
use crate::diffusion::{LogDomain, LogOdf};
use crate::model::Design;
use crate::volume::{Channels, MaskedVolume};

/// How many scalars describe a coarse voxel to the network.
pub const INVARIANTS: usize = 13;
/// The places among the invariants of those that come from the T1w's structure.
pub const STRUCTURE_INVARIANTS: std::ops::Range<usize> = 5..12;
/// What those are where the T1w is flat.
pub const FLAT_INVARIANTS: [f32; 7] = [-1.0, -1.0, -1.0, 0.0, 0.0, 0.0, -0.5];
/// The places among the bases of the T1w's own structure: near, far and curvature.
pub const STRUCTURE_BASES: [usize; 3] = [5, 6, 7];
/// The places of the bases that slide or turn the prior by that structure.
pub const STEERED_BASES: [usize; 3] = [3, 8, 9];

/// What is known about every coarse voxel.
pub struct Locals<L> {
    prior: MaskedVolume<L>,
    surroundings: MaskedVolume<L>,
    structure: Arc<MaskedVolume<Structure>>,
}

/// What is known about one.
pub struct Local<'a, L> {
    prior: &'a MaskedVolume<L>,
    slot: usize,
    /// The prior, blurred.
    surroundings: L,
    structure: &'a Structure,
}

impl<L: LogDomain> Locals<L> {
    /// Both are in one mask.
    pub fn new(prior: MaskedVolume<L>, structure: Arc<MaskedVolume<Structure>>) -> Self {
        Self { surroundings: prior.blurred_mm(3.0), prior, structure }
    }

    /// What is known about the voxel in this slot.
    pub fn at(&self, slot: usize) -> Local<'_, L> {
        let surroundings = self.surroundings.values[slot];
        let structure = &self.structure.values[slot];
        Local { prior: &self.prior, slot, surroundings, structure }
    }
}

impl<L: LogDomain> Local<'_, L> {
    /// Brings T1w structure, whose norm is near 1, to the size of this domain's anisotropy.
    const SCALE: f32 = if L::COUNT == LogOdf::COUNT { 0.3 } else { 1.0 };

    /// The three bases that are the T1w's own structure: near, far and curvature.
    pub fn structure_bases(structure: &Structure) -> [L; 3] {
        [structure.near, structure.far, structure.curvature]
            .map(|matrix| L::from_quadratic(matrix * (0.5 * Self::SCALE)))
    }

    /// The warped prior's value here.
    pub fn prior(&self) -> L {
        self.prior.values[self.slot]
    }

    /// The local values that the network's gains multiply. They turn with the head.
    pub fn bases(&self) -> [L; Design::BASES] {
        let value = self.prior.values[self.slot];
        let quadratic = value.quadratic_part();
        let Structure { near, far, uphill, .. } = *self.structure;
        // Size for a tensor, and the fourth order for an ODF.
        let mut remainder = value.anisotropic_part();
        remainder.add_scaled(&L::from_quadratic(quadratic), -1.0);
        remainder.add_scaled(&L::isotropic(), 1.0);
        // Adding this slides the prior across a tissue edge, which mends a small misregistration.
        let voxel = self.prior.grid().point(self.prior.mask_index.indices()[self.slot] as usize);
        let beside = |step: Vec3| self.prior.sample(voxel + step).unwrap_or(value).anisotropic_part();
        let mut slope = beside(uphill);
        slope.add_scaled(&beside(-uphill), -1.0);
        // Adding these turns the prior into, or out of, the plane of an edge.
        let turned = |edge: Mat3| L::from_quadratic(edge * quadratic + quadratic * edge);
        let [own_near, own_far, curvature] = Self::structure_bases(self.structure);
        [
            remainder,
            L::from_quadratic(quadratic),
            self.surroundings.anisotropic_part(),
            slope,
            L::from_quadratic(quadratic * quadratic * Self::SCALE.recip()),
            own_near,
            own_far,
            curvature,
            turned(near),
            turned(far),
        ]
    }

    /// The scalars that no rotation changes. `depth` is the share of brain around the voxel.
    pub fn invariants(&self, depth: f32) -> [f32; INVARIANTS] {
        let value = self.prior.values[self.slot].scaled(Self::SCALE.recip());
        let [prior, surroundings] =
            [value, self.surroundings.scaled(Self::SCALE.recip())].map(|log| log.quadratic_part());
        let Structure { near, far, curvature, .. } = *self.structure;
        let inner = |a: Mat3, b: Mat3| a.to_cols_array().inner(&b.to_cols_array());
        let norm = |a: Mat3| inner(a, a).sqrt();
        let direction = prior * (norm(prior) + 0.05).recip();
        let size_or_fourth_order =
            value.inner(&L::isotropic()) + value.anisotropic_part().distance_to(&L::from_quadratic(prior));
        [
            3.0 * norm(prior) - 1.0,
            size_or_fourth_order,
            3.0 * norm(surroundings) - 1.0,
            // From flat to cigar-shaped.
            7.0 * direction.determinant(),
            3.0 * inner(direction, surroundings) - 1.0,
            3.0 * norm(near) - 1.0,
            3.0 * norm(far) - 1.0,
            2.0 * norm(curvature) - 1.0,
            3.0 * inner(direction, near),
            3.0 * inner(direction, far),
            3.0 * inner(direction, curvature),
            3.0 * inner(near, far) - 0.5,
            4.0 * (depth - 0.8),
        ]
    }
}
