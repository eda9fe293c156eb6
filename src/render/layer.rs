//! One thing to draw: some data, and a way of looking at it.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use glam::{Mat3, Vec3};
use serde::{Deserialize, Serialize};

use super::colour::{kind_colour, tissue_colour};
use super::data::Measure;
use super::slice_cache::SliceCache;
use super::surface::Mesh;
use super::{ColourMap, Data, Hull, Odfs};
use crate::diffusion::{Fod, LesionKind, Origin};
use crate::formats::map_named_by;
use crate::tissue::ABNORMAL;
use crate::track::Streamlines;
use crate::volume::statistics::{otsu_threshold, quantile, robust_maximum};
use crate::volume::{MaskedVolume, Volume};

/// How a tensor is drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum GlyphShape {
    Line,
    Ellipsoid,
    Superquadric,
}

/// What a layer is for. The command line names layers by this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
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
    /// The kind of each lesion
    Lesion,
    ColorFa,
    Tensors,
    Odfs,
    /// Fibre orientation distributions, to one scale
    Fods,
    /// A line around what is abnormal
    Outline,
    /// A line around what is being measured
    #[value(skip)]
    Region,
    Tracts,
}

/// The two ways of looking at a map of abnormality.
pub const ABNORMALITY_LAYERS: [(Role, &str); 2] = [(Role::Abnormality, "Abnormality"), (Role::Outline, "Outline")];

/// The name of the layer of [`Role::Lesion`].
pub const LESION_LAYER: &str = "Lesion kinds";

/// What the user may change about a layer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Look {
    pub visible: bool,
    /// By `ViewKind::index`.
    pub in_views: [bool; 4],
    pub opacity: f32,
    pub colour_map: ColourMap,
    /// The values at the two ends of the colour map. For colour FA, the FA of black and of full brightness. For FODs,
    /// the second is the amplitude that fills a glyph's cell.
    pub window: [f32; 2],
    /// Colour FA lets what is under it through where it would be dark.
    pub translucent: bool,
    pub shape: GlyphShape,
    /// A glyph's width, as a share of the distance between glyphs.
    pub glyph_size: f32,
    /// A glyph in every so many voxels; 0 keeps them large enough to read at any zoom.
    pub glyph_spacing: usize,
    /// Glyphs with less FA or GFA are left out, as are FODs with no peak this high.
    pub threshold: f32,
    /// Stretches each ODF from its minimum to its maximum.
    pub min_max: bool,
    pub peaks: bool,
    /// Streamlines have this colour, and not that of their direction.
    pub colour: Option<[u8; 3]>,
    /// In 3D, streamlines are a few shaded tubes and not many lines.
    pub tubes: bool,
}

/// Some data, their role, and how they look.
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
    pub hull: Hull,
    /// An outline with nothing to go around. Its key would alarm for no reason.
    pub is_blank: bool,
    /// For a bundle that is cut: where it would run. That is drawn faint and dashed.
    pub expected: Option<Arc<Streamlines>>,
    pub(super) slices: SliceCache,
    surface: Arc<OnceLock<Mesh>>,
}

impl Default for Look {
    fn default() -> Self {
        Self {
            visible: true,
            in_views: [true; 4],
            opacity: 1.0,
            colour_map: ColourMap::Grey,
            window: [0.0, 1.0],
            translucent: true,
            shape: GlyphShape::Ellipsoid,
            glyph_size: 1.0,
            glyph_spacing: 0,
            threshold: 0.0,
            min_max: true,
            peaks: false,
            colour: None,
            tubes: false,
        }
    }
}

impl Look {
    /// The range of `glyph_size`.
    pub const GLYPH_SIZES: std::ops::RangeInclusive<f32> = 0.3..=2.5;
    /// The largest `glyph_spacing`, in voxels.
    pub const WIDEST_SPACING: usize = 8;

    /// For a look that comes from a file.
    pub fn within_limits(self) -> Self {
        Self {
            opacity: self.opacity.clamp(0.0, 1.0),
            glyph_size: self.glyph_size.clamp(*Self::GLYPH_SIZES.start(), *Self::GLYPH_SIZES.end()),
            glyph_spacing: self.glyph_spacing.min(Self::WIDEST_SPACING),
            ..self
        }
    }
}

impl Role {
    /// The scalar that a layer in this role shows.
    pub fn measure(self) -> Measure {
        match self {
            Self::Fa => Measure::Fa,
            Self::Md => Measure::Md,
            Self::Gfa => Measure::Gfa,
            _ => Measure::Value,
        }
    }

    /// Whether it is one number in each voxel, shown through a colour map.
    pub fn is_scalar(self) -> bool {
        self < Self::Tissue
    }

    /// Whether it fills a slice with colour, as glyphs, outlines and streamlines do not.
    pub fn is_image(self) -> bool {
        self <= Self::ColorFa
    }

    /// Whether it is drawn as tensors, ODFs or FODs.
    pub fn is_glyphs(self) -> bool {
        matches!(self, Self::Tensors | Self::Odfs | Self::Fods)
    }

    /// Lines, which stay over whichever image or glyphs are chosen.
    pub fn is_overlay(self) -> bool {
        matches!(self, Self::Outline | Self::Region | Self::Tracts)
    }

    /// The role of a scalar file, from the names that we and other tools give such files.
    pub fn of_scalar_file(name: &str, image: &Volume<f32>) -> Self {
        /// Diffusivities in mm²/s stay under this, and no scanner's intensities do.
        const DIMMEST_SCAN: f32 = 0.01;
        match &*map_named_by(name) {
            "fa" => Self::Fa,
            "md" | "ad" | "rd" | "adc" => Self::Md,
            "gfa" => Self::Gfa,
            "uncertainty" => Self::Uncertainty,
            "abnormality" => Self::Abnormality,
            "mask" | "lesion" | "roi" | "error" | "geodesic" => Self::Map,
            _ if robust_maximum(&image.data) < DIMMEST_SCAN => Self::Map,
            _ => Self::T1,
        }
    }
}

impl Layer {
    /// A layer with a look that suits its data.
    pub fn new(name: impl Into<String>, role: Role, data: Data, origin: Origin) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        /// A file with more streamlines is a whole brain's, which a few tubes would not show.
        const LARGEST_BUNDLE: usize = 10_000;
        let (colour_map, window) = natural_scale(role, &data);
        let look = Look {
            colour_map,
            window,
            shape: if matches!(data, Data::Vectors(_)) { GlyphShape::Line } else { GlyphShape::Ellipsoid },
            tubes: matches!(&data, Data::Tracts(tracts) if tracts.len() <= LARGEST_BUNDLE),
            ..Look::default()
        };
        let is_blank = role == Role::Outline
            && match &data {
                Data::Mask(mask) => !mask.data.contains(&true),
                _ => scalar_values(&data).iter().all(|&value| value < ABNORMAL),
            };
        Self {
            id: NEXT_ID.fetch_add(1, Ordering::Relaxed),
            name: name.into(),
            role,
            is_blank,
            expected: None,
            hull: data.hull(),
            data,
            origin,
            look,
            natural_window: window,
            slices: SliceCache::default(),
            surface: Arc::default(),
        }
    }

    /// The same layer, with the same id, looking otherwise.
    pub fn with_look(self, look: Look) -> Self {
        Self { look, ..self }
    }

    /// The same layer, with the same id, under another name.
    pub fn with_name(self, name: &str) -> Self {
        Self { name: name.to_owned(), ..self }
    }

    /// Less what the user has changed, but for its colour map.
    pub fn afresh(&self) -> Self {
        let look = Look { colour_map: self.look.colour_map, window: self.natural_window, ..Look::default() };
        self.clone().with_look(look)
    }

    /// The same layer with other data.
    pub fn with_data(&self, data: Data) -> Self {
        let new = Self::new(self.name.clone(), self.role, data, self.origin);
        Self { look: self.look, natural_window: self.natural_window, ..new }
    }

    /// Borrows another's surface, or else has none.
    pub fn with_surface_of(self, other: Option<&Self>) -> Self {
        Self { surface: other.map_or_else(|| Arc::new(Mesh::default().into()), |other| other.surface.clone()), ..self }
    }

    /// The surface of what an outline goes around, or else of the brain. It is made on first use.
    pub(super) fn surface(&self) -> &Mesh {
        self.surface
            .get_or_init(|| if self.role == Role::Outline { Mesh::of_lesion(self) } else { Mesh::of_brain(self) })
    }

    /// An image layer's level in its colour map, or its colour if it has none; `None` where it is clear.
    /// `turn` takes directions into the axes that their colours name.
    pub(super) fn texel(&self, voxel: Vec3, turn: Mat3, hide_air: bool) -> Option<Vec3> {
        /// Levels in the colour map.
        const BRIGHTEST_AIR: f32 = 0.06;
        const BRIGHTEST_HEALTHY: f32 = 0.1;
        let [low, high] = self.look.window;
        let level = |value: f32| ((value - low) / (high - low)).clamp(-100.0, 100.0);
        let scalar = || self.data.scalar(self.role.measure(), voxel).map(level);
        let texel = match (self.role, &self.data) {
            (_, Data::Tissue(shares)) => tissue_colour(shares.sample(voxel)?),
            (Role::Lesion, data) => kind_colour(LesionKind::of_label(data.scalar(Measure::Value, voxel.round())?)?),
            (Role::ColorFa, data) => {
                let direction = turn * data.direction(voxel)?;
                direction.normalize_or_zero().abs() * level(direction.length()).clamp(0.0, 1.0)
            }
            (Role::T1, _) => Vec3::splat(scalar().filter(|&level| !hide_air || level > BRIGHTEST_AIR)?),
            // Healthy brain stays clear, so that the anatomy shows.
            (Role::Abnormality, _) => Vec3::splat(scalar().filter(|&level| level > BRIGHTEST_HEALTHY)?),
            (role, data) => Vec3::splat(level(data.masked_scalar(role.measure(), voxel)?)),
        };
        texel.is_finite().then_some(texel)
    }

    pub(super) fn is_translucent(&self) -> bool {
        self.role == Role::ColorFa && self.look.translucent
    }

    /// Every useful way of looking at some data, bottom first. `name` is used where the role says too little.
    pub fn all_of(name: &str, data: Data, origin: Origin) -> Vec<Self> {
        let roles: &[(Role, &str)] = match &data {
            Data::Tensors(_) => {
                &[(Role::Fa, "FA"), (Role::Md, "MD"), (Role::ColorFa, "Colour FA"), (Role::Tensors, "Tensor glyphs")]
            }
            Data::Odfs(Odfs::Fibres(_)) => {
                &[(Role::Gfa, "GFA"), (Role::Odfs, "ODF glyphs"), (Role::Fods, "FOD glyphs")]
            }
            Data::Odfs(_) => &[(Role::Gfa, "GFA"), (Role::Odfs, "ODF glyphs")],
            Data::Vectors(_) => &[(Role::ColorFa, name), (Role::Tensors, "Direction lines")],
            Data::Image(image) => match Role::of_scalar_file(name, image) {
                Role::Map if origin == Origin::Synthetic && names_kinds(name, image) => &[(Role::Lesion, LESION_LAYER)],
                Role::Abnormality => &ABNORMALITY_LAYERS,
                Role::Uncertainty => &[(Role::Uncertainty, "Uncertainty")],
                role => &[(role, name)],
            },
            Data::Mask(_) => &[(Role::Outline, name)],
            Data::Map(_) => &[(Role::Map, name)],
            Data::Tissue(_) => &[(Role::Tissue, "Tissue")],
            Data::Tracts(_) => &[(Role::Tracts, name)],
        };
        roles.iter().map(|&(role, name)| Self::new(name, role, data.clone(), origin)).collect()
    }
}

/// Whether one of our own images is a result's `lesion`, and no mask of ones that the window saved.
fn names_kinds(name: &str, image: &Volume<f32>) -> bool {
    let mut labels = image.data.iter().filter(|&&label| label != 0.0).peekable();
    map_named_by(name) == "lesion" && (labels.peek().is_none() || labels.any(|&label| label > 1.0))
}

fn scalar_values(data: &Data) -> &[f32] {
    match data {
        Data::Image(image) => &image.data,
        Data::Map(field) => &field.values,
        _ => &[],
    }
}

/// The colour map and window that suit some data.
fn natural_scale(role: Role, data: &Data) -> (ColourMap, [f32; 2]) {
    /// A map whose negative values reach this share of its range is one of differences.
    const SIGNED_SHARE: f32 = 0.2;
    let values = scalar_values(data);
    let sample = || values.iter().step_by((values.len() / 300_000) | 1).copied();
    match (role, data) {
        (Role::Fa, _) => (ColourMap::Grey, [0.0, 1.0]),
        (Role::Md, _) => (ColourMap::Grey, [0.0, 3e-3]),
        (Role::Gfa, _) => (ColourMap::Grey, [0.0, 0.4]),
        (Role::Uncertainty, _) => (ColourMap::Viridis, [10.0, 55.0]),
        (Role::Abnormality, _) => (ColourMap::Heat, [0.0, 1.0]),
        (Role::T1, _) => {
            // Fat is far brighter than brain, and should not set the scale.
            let threshold = otsu_threshold(&sample().collect::<Vec<_>>());
            let white_matter = quantile(sample().filter(|&value| value >= threshold).collect(), 0.9);
            (ColourMap::Grey, [0.0, (1.25 * white_matter).max(f32::MIN_POSITIVE)])
        }
        (Role::Map, _) => {
            let top = robust_maximum(&sample().map(f32::abs).collect::<Vec<_>>()).max(f32::MIN_POSITIVE);
            if sample().any(|value| value < -SIGNED_SHARE * top) {
                (ColourMap::Signed, [-top, top])
            } else {
                (ColourMap::Heat, [0.0, top])
            }
        }
        (Role::Fods, Data::Odfs(Odfs::Fibres(fods))) => (ColourMap::Grey, [0.0, white_matter_amplitude(fods)]),
        _ => (ColourMap::Grey, [0.0, 0.7]),
    }
}

/// The height of a strong fibre's peak. Tools scale their FODs differently.
fn white_matter_amplitude(fods: &MaskedVolume<Fod>) -> f32 {
    let directions = crate::diffusion::sh::hemisphere(60);
    let highest = |fod: &Fod| directions.iter().map(|&direction| fod.amplitude(direction)).fold(0.0, f32::max);
    quantile(fods.values.iter().step_by(fods.values.len() / 500 + 1).map(highest).collect(), 0.9).max(f32::MIN_POSITIVE)
}
