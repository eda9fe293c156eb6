//! One thing to draw: some data, and a way of looking at it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use glam::{DVec3, Vec3};

use super::ColourMap;
use super::colour::tissue_colour;
use super::slice_cache::SliceCache;
use crate::diffusion::{Density, Manifold, Odf, Origin, Shares, Tensor};
use crate::formats::map_named_by;
use crate::tissue::ABNORMAL;
use crate::track::Streamlines;
use crate::volume::statistics::{otsu_threshold, quantile, robust_maximum};
use crate::volume::{Field, Grid, Volume, enclose};

#[derive(Clone)]
pub enum Data {
    Image(Arc<Volume<f32>>),
    Map(Arc<Field<f32>>),
    Tissue(Arc<Field<Shares>>),
    Vectors(Arc<Field<Vec3>>),
    Tensors(Arc<Field<Tensor>>),
    Odfs(Odfs),
    Tracts(Arc<Streamlines>),
}

/// Our own ODFs stay as square roots, which are a third of the size.
#[derive(Clone)]
pub enum Odfs {
    Roots(Arc<Field<Odf>>),
    Series(Arc<Field<Density>>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Measure {
    /// The stored number.
    Value,
    Fa,
    Md,
    Gfa,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum GlyphShape {
    Line,
    Ellipsoid,
    Superquadric,
}

/// What a layer is for. The command line names layers by this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, clap::ValueEnum)]
pub enum Role {
    T1,
    Fa,
    Md,
    Gfa,
    Uncertainty,
    Abnormality,
    /// Any other scalar map
    Map,
    /// Shares of fluid, grey and white matter
    Tissue,
    ColorFa,
    Tensors,
    Odfs,
    /// A line around what is abnormal
    Outline,
    Tracts,
}

/// The two ways of looking at a map of abnormality.
pub const ABNORMALITY_LAYERS: [(Role, &str); 2] = [(Role::Abnormality, "Abnormality"), (Role::Outline, "Outline")];

/// What the user may change about a layer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Look {
    pub visible: bool,
    /// By `ViewKind::index`.
    pub in_views: [bool; 4],
    pub opacity: f32,
    pub colour_map: ColourMap,
    /// The values at the two ends of the colour map. For colour FA, the FA of black and of full brightness.
    pub window: [f32; 2],
    pub shape: GlyphShape,
    /// A glyph's width, as a share of the distance between glyphs.
    pub glyph_size: f32,
    /// A glyph in every so many voxels; 0 keeps them large enough to read at any zoom.
    pub glyph_spacing: usize,
    /// Glyphs with less FA or GFA are left out.
    pub threshold: f32,
    /// Stretches each ODF from its minimum to its maximum.
    pub min_max: bool,
    pub peaks: bool,
}

#[derive(Clone)]
pub struct Layer {
    /// Differs between layers whose data differ.
    pub id: u64,
    pub name: String,
    pub role: Role,
    pub data: Data,
    pub origin: Origin,
    pub look: Look,
    /// The window that the layer started with.
    pub natural_window: [f32; 2],
    /// The corners of a world-aligned box around what there is to see.
    pub bounds: [DVec3; 2],
    /// An outline with nothing to go around. Its key would alarm for no reason.
    pub(super) is_blank: bool,
    pub(super) slices: SliceCache,
}

impl Odfs {
    pub fn grid(&self) -> &Grid {
        match self {
            Self::Roots(field) => field.grid(),
            Self::Series(field) => field.grid(),
        }
    }

    pub fn roots(&self) -> Arc<Field<Odf>> {
        match self {
            Self::Roots(field) => field.clone(),
            Self::Series(field) => field.map(Density::root).into(),
        }
    }

    pub fn series(&self) -> Arc<Field<Density>> {
        match self {
            Self::Roots(field) => field.map(Odf::density).into(),
            Self::Series(field) => field.clone(),
        }
    }

    pub fn density(&self, voxel: Vec3) -> Option<Density> {
        match self {
            Self::Roots(field) => field.nearest(voxel).map(Odf::density),
            Self::Series(field) => field.nearest(voxel).copied(),
        }
    }

    pub fn root(&self, voxel: Vec3) -> Option<Odf> {
        match self {
            Self::Roots(field) => field.nearest(voxel).copied(),
            Self::Series(field) => field.nearest(voxel).map(Density::root),
        }
    }
}

impl Data {
    pub fn grid(&self) -> Option<&Grid> {
        match self {
            Self::Image(image) => Some(&image.grid),
            Self::Map(field) => Some(field.grid()),
            Self::Tissue(field) => Some(field.grid()),
            Self::Vectors(field) => Some(field.grid()),
            Self::Tensors(field) => Some(field.grid()),
            Self::Odfs(odfs) => Some(odfs.grid()),
            Self::Tracts(_) => None,
        }
    }

    pub fn has_directions(&self) -> bool {
        !matches!(self, Self::Image(_) | Self::Map(_) | Self::Tissue(_))
    }

    pub fn scalar(&self, measure: Measure, voxel: Vec3) -> Option<f32> {
        match self {
            Self::Image(image) => image.sample(voxel),
            Self::Map(field) => field.sample(voxel),
            Self::Tensors(field) => {
                field.sample(voxel).map(|tensor| if measure == Measure::Md { tensor.md() } else { tensor.anisotropy() })
            }
            Self::Odfs(odfs) => odfs.root(voxel).map(|odf| odf.anisotropy()),
            Self::Tissue(_) | Self::Vectors(_) | Self::Tracts(_) => None,
        }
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

    fn bounds(&self) -> [DVec3; 2] {
        let of_field = |support: &crate::volume::Support| {
            let stride = support.len() / 50_000 + 1;
            let margin = support.grid.spacing_mm().max_element() * if stride > 1 { 3.0 } else { 0.5 };
            let [low, high] = enclose(
                support
                    .indices()
                    .iter()
                    .step_by(stride)
                    .map(|&index| support.grid.world(support.grid.point(index as usize))),
            );
            [low - margin, high + margin]
        };
        match self {
            Self::Image(image) => enclose(image.grid.corners().map(|corner| image.grid.world(corner))),
            Self::Map(field) => of_field(&field.support),
            Self::Tissue(field) => of_field(&field.support),
            Self::Vectors(field) => of_field(&field.support),
            Self::Tensors(field) => of_field(&field.support),
            Self::Odfs(Odfs::Roots(field)) => of_field(&field.support),
            Self::Odfs(Odfs::Series(field)) => of_field(&field.support),
            Self::Tracts(tracts) => {
                enclose(tracts.iter().flat_map(|points| points.iter().step_by(4)).map(|point| point.as_dvec3()))
            }
        }
    }
}

impl Role {
    pub fn measure(self) -> Measure {
        match self {
            Self::Fa => Measure::Fa,
            Self::Md => Measure::Md,
            Self::Gfa => Measure::Gfa,
            _ => Measure::Value,
        }
    }

    pub fn is_scalar(self) -> bool {
        self < Self::Tissue
    }

    pub fn is_image(self) -> bool {
        self <= Self::ColorFa
    }

    pub fn is_glyphs(self) -> bool {
        matches!(self, Self::Tensors | Self::Odfs)
    }

    /// Lines, which stay over whichever image or glyphs are chosen.
    pub fn is_overlay(self) -> bool {
        matches!(self, Self::Outline | Self::Tracts)
    }

    /// The role of a scalar file, from the names that we and other tools give such files.
    pub fn of_scalar_file(name: &str, image: &Volume<f32>) -> Self {
        match &*map_named_by(name) {
            "fa" => Self::Fa,
            "md" | "ad" | "rd" | "adc" => Self::Md,
            "gfa" => Self::Gfa,
            "uncertainty" => Self::Uncertainty,
            "abnormality" => Self::Abnormality,
            "mask" | "lesion" | "roi" | "error" | "geodesic" => Self::Map,
            _ if robust_maximum(&image.data) < 0.01 => Self::Map,
            _ => Self::T1,
        }
    }
}

impl Layer {
    /// A layer with a look that suits its data.
    pub fn new(name: impl Into<String>, role: Role, data: Data, origin: Origin) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        let values = match &data {
            Data::Image(image) => &image.data[..],
            Data::Map(field) => &field.values[..],
            _ => &[],
        };
        let sample = || values.iter().step_by((values.len() / 300_000) | 1).copied();
        let (colour_map, window) = match role {
            Role::Fa => (ColourMap::Grey, [0.0, 1.0]),
            Role::Md => (ColourMap::Grey, [0.0, 3e-3]),
            Role::Gfa => (ColourMap::Grey, [0.0, 0.4]),
            Role::Uncertainty => (ColourMap::Viridis, [10.0, 55.0]),
            Role::Abnormality => (ColourMap::Heat, [0.0, 1.0]),
            Role::T1 => {
                // Fat is far brighter than brain, and should not set the scale.
                let threshold = otsu_threshold(&sample().collect::<Vec<_>>());
                (
                    ColourMap::Grey,
                    [
                        0.0,
                        (1.25 * quantile(sample().filter(|&value| value >= threshold).collect(), 0.9))
                            .max(f32::MIN_POSITIVE),
                    ],
                )
            }
            Role::Map => {
                let top = robust_maximum(&sample().map(f32::abs).collect::<Vec<_>>()).max(f32::MIN_POSITIVE);
                if sample().any(|value| value < -0.2 * top) {
                    (ColourMap::Signed, [-top, top])
                } else {
                    (ColourMap::Heat, [0.0, top])
                }
            }
            _ => (ColourMap::Grey, [0.0, 0.7]),
        };
        let look = Look {
            visible: true,
            in_views: [true; 4],
            opacity: 1.0,
            colour_map,
            window,
            shape: if matches!(data, Data::Vectors(_)) { GlyphShape::Line } else { GlyphShape::Ellipsoid },
            glyph_size: 1.0,
            glyph_spacing: 0,
            threshold: 0.0,
            min_max: true,
            peaks: false,
        };
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            name: name.into(),
            role,
            is_blank: role == Role::Outline && values.iter().all(|&value| value < ABNORMAL),
            bounds: data.bounds(),
            data,
            origin,
            look,
            natural_window: window,
            slices: SliceCache::default(),
        }
    }

    /// An image layer's level in its colour map, or its colour if it has none; `None` where it is clear.
    pub(super) fn texel(&self, voxel: Vec3, hide_air: bool) -> Option<Vec3> {
        let [low, high] = self.look.window;
        let level = |value: f32| ((value - low) / (high - low)).clamp(-100.0, 100.0);
        let texel = if let Data::Tissue(shares) = &self.data {
            shares.sample(voxel).map(tissue_colour)
        } else if self.role == Role::ColorFa {
            self.data
                .direction(voxel)
                .map(|direction| direction.normalize_or_zero().abs() * level(direction.length()).clamp(0.0, 1.0))
        } else {
            // A map from a file is zero outside its mask.
            let is_data = |value: &f32| {
                if self.role == Role::T1 {
                    !hide_air || level(*value) > 0.06
                } else if self.role == Role::Abnormality {
                    // Healthy brain stays clear, so that the anatomy shows.
                    level(*value) > 0.1
                } else {
                    !matches!(self.data, Data::Image(_)) || *value != 0.0
                }
            };
            self.data.scalar(self.role.measure(), voxel).filter(is_data).map(|value| Vec3::splat(level(value)))
        };
        texel.filter(|texel| texel.is_finite())
    }

    /// Every useful way of looking at some data, bottom first. `name` is used where the role says too little.
    pub fn all_of(name: &str, data: Data, origin: Origin) -> Vec<Self> {
        if let Data::Image(image) = &data
            && Role::of_scalar_file(name, image) == Role::Uncertainty
        {
            // Blended with the zeros outside the brain, its rim would look certain.
            let inside = Field::from_options(&image.map(|value| (value != 0.0).then_some(value)));
            if !inside.values.is_empty() {
                return vec![Self::new(name, Role::Uncertainty, Data::Map(inside.into()), origin)];
            }
        }
        let roles: &[(Role, &str)] = match &data {
            Data::Tensors(_) => {
                &[(Role::Fa, "FA"), (Role::Md, "MD"), (Role::ColorFa, "Colour FA"), (Role::Tensors, "Tensor glyphs")]
            }
            Data::Odfs(_) => &[(Role::Gfa, "GFA"), (Role::Odfs, "ODF glyphs")],
            Data::Vectors(_) => &[(Role::ColorFa, name), (Role::Tensors, "Direction lines")],
            Data::Image(image) => match Role::of_scalar_file(name, image) {
                Role::Abnormality => &ABNORMALITY_LAYERS,
                role => &[(role, name)],
            },
            Data::Map(_) => &[(Role::Map, name)],
            Data::Tissue(_) => &[(Role::Tissue, "Tissue")],
            Data::Tracts(_) => &[(Role::Tracts, name)],
        };
        roles.iter().map(|&(role, name)| Self::new(name, role, data.clone(), origin)).collect()
    }
}
