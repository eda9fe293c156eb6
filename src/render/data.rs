//! The kinds of data that a layer can show, and sampling them.

use std::sync::Arc;

use glam::{DAffine3, Vec3};

use super::Hull;
use crate::diffusion::{Density, Fod, LogDomain, Manifold, Odf, Tensor, TissueFractions};
use crate::track::Streamlines;
use crate::volume::{Grid, MaskIndex, MaskedVolume, Volume};

/// What a layer holds. Clones share it.
#[derive(Clone)]
pub enum Data {
    Image(Arc<Volume<f32>>),
    Mask(Arc<Volume<bool>>),
    Map(Arc<MaskedVolume<f32>>),
    Tissue(Arc<MaskedVolume<TissueFractions>>),
    Vectors(Arc<MaskedVolume<Vec3>>),
    Tensors(Arc<MaskedVolume<Tensor>>),
    Odfs(Odfs),
    Tracts(Arc<Streamlines>),
}

/// Functions on the sphere.
#[derive(Clone)]
pub enum Odfs {
    /// Our own ODFs stay as square roots, which are a third of the size.
    Roots(Arc<MaskedVolume<Odf>>),
    Series(Arc<MaskedVolume<Density>>),
    Fibres(Arc<MaskedVolume<Fod>>),
}

/// Which scalar to take from a voxel's data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// The stored number.
    Value,
    Fa,
    Md,
    Gfa,
}

impl Odfs {
    /// The voxels that have data.
    pub fn mask_index(&self) -> &Arc<MaskIndex> {
        match self {
            Self::Roots(field) => &field.mask_index,
            Self::Series(field) => &field.mask_index,
            Self::Fibres(field) => &field.mask_index,
        }
    }

    /// The grid that they lie on.
    pub fn grid(&self) -> &Grid {
        &self.mask_index().grid
    }

    /// That of the nearest voxel, as an order-8 series. `None` where there are no data.
    pub fn density(&self, voxel: Vec3) -> Option<Density> {
        match self {
            Self::Roots(field) => field.nearest(voxel).map(Odf::density),
            Self::Series(field) => field.nearest(voxel).copied(),
            Self::Fibres(field) => field.nearest(voxel).map(|&fod| fod.into()),
        }
    }

    /// The square root of the nearest voxel's function. `None` where there are no data.
    pub fn root(&self, voxel: Vec3) -> Option<Odf> {
        match self {
            Self::Roots(field) => field.nearest(voxel).copied(),
            _ => self.density(voxel).map(|density| density.root()),
        }
    }
}

impl Data {
    /// The voxels that hold data, where not all do.
    pub fn mask_index(&self) -> Option<&Arc<MaskIndex>> {
        match self {
            Self::Map(field) => Some(&field.mask_index),
            Self::Tissue(field) => Some(&field.mask_index),
            Self::Vectors(field) => Some(&field.mask_index),
            Self::Tensors(field) => Some(&field.mask_index),
            Self::Odfs(odfs) => Some(odfs.mask_index()),
            Self::Image(_) | Self::Mask(_) | Self::Tracts(_) => None,
        }
    }

    /// `None` for streamlines.
    pub fn grid(&self) -> Option<&Grid> {
        match self {
            Self::Image(image) => Some(&image.grid),
            Self::Mask(mask) => Some(&mask.grid),
            _ => self.mask_index().map(|mask_index| &mask_index.grid),
        }
    }

    /// Whether they are vectors, tensors, ODFs or streamlines.
    pub fn has_directions(&self) -> bool {
        matches!(self, Self::Vectors(_) | Self::Tensors(_) | Self::Odfs(_) | Self::Tracts(_))
    }

    /// Whether both are views of one field.
    pub fn is_shared_with(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Map(a), Self::Map(b)) => Arc::ptr_eq(a, b),
            (Self::Tissue(a), Self::Tissue(b)) => Arc::ptr_eq(a, b),
            (Self::Tensors(a), Self::Tensors(b)) => Arc::ptr_eq(a, b),
            (Self::Odfs(Odfs::Roots(a)), Self::Odfs(Odfs::Roots(b))) => Arc::ptr_eq(a, b),
            (Self::Odfs(Odfs::Series(a)), Self::Odfs(Odfs::Series(b))) => Arc::ptr_eq(a, b),
            (Self::Odfs(Odfs::Fibres(a)), Self::Odfs(Odfs::Fibres(b))) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// At voxel coordinates; interpolated, except for ODFs. `None` where there are no data, or they have no scalar.
    pub fn scalar(&self, measure: Measure, voxel: Vec3) -> Option<f32> {
        match self {
            Self::Image(image) => image.sample(voxel),
            Self::Mask(mask) => Some(weighted_sums(mask, voxel, |inside| inside.then_some(1.0)).1),
            Self::Map(field) => field.sample(voxel),
            Self::Tensors(field) => {
                field.sample(voxel).map(|tensor| if measure == Measure::Md { tensor.md() } else { tensor.anisotropy() })
            }
            Self::Odfs(odfs) => odfs.root(voxel).map(|odf| odf.anisotropy()),
            Self::Tissue(_) | Self::Vectors(_) | Self::Tracts(_) => None,
        }
    }

    /// A map from a file is zero outside its mask. Blending those zeros in would darken its rim.
    pub(super) fn masked_scalar(&self, measure: Measure, voxel: Vec3) -> Option<f32> {
        let Self::Image(image) = self else { return self.scalar(measure, voxel) };
        let (sum, coverage) = weighted_sums(image, voxel, |value| (value != 0.0).then_some(value));
        (coverage > 0.5).then(|| sum / coverage)
    }

    /// The principal direction, as long as the anisotropy.
    pub fn direction(&self, voxel: Vec3) -> Option<Vec3> {
        match self {
            Self::Tensors(field) => {
                field.sample(voxel).map(|tensor| tensor.eigen()).map(|eigen| eigen.vectors.x_axis * eigen.fa())
            }
            Self::Vectors(field) => field.nearest(voxel).copied(),
            _ => None,
        }
    }

    /// The same data after a rigid motion, with their directions turned.
    pub fn moved(&self, motion: DAffine3) -> Self {
        let rotation = motion.matrix3.as_mat3();
        match self {
            Self::Image(image) => {
                Self::Image(Volume { grid: image.grid.moved(motion), data: image.data.clone() }.into())
            }
            Self::Mask(mask) => Self::Mask(Volume { grid: mask.grid.moved(motion), data: mask.data.clone() }.into()),
            Self::Map(field) => Self::Map(MaskedVolume::clone(field).moved(motion).into()),
            Self::Tissue(field) => Self::Tissue(MaskedVolume::clone(field).moved(motion).into()),
            Self::Vectors(field) => Self::Vectors(field.map(|&vector| rotation * vector).moved(motion).into()),
            Self::Tensors(field) => Self::Tensors(field.map(|tensor| tensor.rotated(rotation)).moved(motion).into()),
            Self::Odfs(Odfs::Roots(field)) => {
                Self::Odfs(Odfs::Roots(field.map(|odf| odf.log().rotated(rotation).exp()).moved(motion).into()))
            }
            Self::Odfs(Odfs::Series(field)) => {
                Self::Odfs(Odfs::Series(field.map(|density| density.rotated(rotation)).moved(motion).into()))
            }
            Self::Odfs(Odfs::Fibres(field)) => {
                let turned = field.map(Fod::turner(rotation));
                Self::Odfs(Odfs::Fibres(turned.moved(motion).into()))
            }
            Self::Tracts(tracts) => Self::Tracts(moved_streamlines(tracts, motion)),
        }
    }

    pub(super) fn hull(&self) -> Hull {
        /// So many points find the edge to within a few voxels.
        const ENOUGH_POINTS: usize = 20_000;
        const MISSED_VOXELS: f64 = 3.0;
        if let Self::Tracts(tracts) = self {
            let some = tracts.iter().step_by(tracts.len() / 2000 + 1);
            let points: Vec<_> =
                some.flat_map(|points| points.iter().step_by(4)).map(|point| point.as_dvec3()).collect();
            return Hull::around(points.into_iter(), 0.0);
        }
        let Some(grid) = self.grid() else { return Hull::default() };
        let Some(mask_index) = self.mask_index() else {
            let corners: Vec<_> = grid.corners().map(|corner| grid.world(corner)).collect();
            return Hull::around(corners.into_iter(), 0.0);
        };
        let stride = mask_index.len() / ENOUGH_POINTS + 1;
        let margin = grid.spacing_mm().max_element() * if stride > 1 { MISSED_VOXELS } else { 0.5 };
        let points = mask_index.indices().iter().step_by(stride).map(|&index| grid.world(grid.point(index as usize)));
        Hull::around(points, margin)
    }
}

/// The same streamlines after a change of world space.
pub fn moved_streamlines(tracts: &Streamlines, motion: DAffine3) -> Arc<Streamlines> {
    let moved = |point: &Vec3| motion.transform_point3(point.as_dvec3()).as_vec3();
    tracts.iter().map(|points| points.iter().map(moved).collect()).collect()
}

/// Over the voxels around a point that `value` accepts: the trilinear sum of their values, and of their weights.
fn weighted_sums<T: Copy>(volume: &Volume<T>, voxel: Vec3, value: impl Fn(T) -> Option<f32>) -> (f32, f32) {
    let mut sum = 0.0;
    let mut coverage = 0.0;
    if !volume.grid.contains(voxel) {
        return (sum, coverage);
    }
    let last = Vec3::from(volume.grid.dims.map(|size| (size - 1) as f32));
    let low = voxel.floor();
    let fraction = voxel - voxel.floor();
    for corner in 0..8_u8 {
        let step = Vec3::from([0, 1, 2].map(|axis| f32::from(corner >> axis & 1)));
        let place = (low + step).clamp(Vec3::ZERO, last).to_array().map(|index| index as usize);
        if let Some(value) = value(volume.data[volume.grid.index(place)]) {
            let weight = (1.0 - step - fraction).abs().element_product();
            sum += weight * value;
            coverage += weight;
        }
    }
    (sum, coverage)
}
