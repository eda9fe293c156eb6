//! Images and results, as layers to draw.

use crate::diffusion::{DiffusionMaps, Fod, Fods, LesionKind};
use crate::error::Result;
use crate::formats::{Content, Convention, ImageFile, Values};
use crate::progress::Progress;
use crate::render::{ABNORMALITY_LAYERS, Data, LESION_LAYER, Layer, Odfs, Role};
use crate::volume::MaskedVolume;

/// The ways of looking at a result, with their names.
const VIEWS: [(Role, &str); 12] = [
    (Role::Fa, "FA"),
    (Role::Md, "MD"),
    (Role::ColorFa, "Colour FA"),
    (Role::Tensors, "Tensor glyphs"),
    (Role::Gfa, "GFA"),
    (Role::Odfs, "ODF glyphs"),
    (Role::Tissue, "Tissue"),
    (Role::Fods, "FOD glyphs"),
    (Role::Uncertainty, "Uncertainty"),
    ABNORMALITY_LAYERS[0],
    ABNORMALITY_LAYERS[1],
    (Role::Lesion, LESION_LAYER),
];

/// Of any image but a raw diffusion scan.
pub fn layers_in(mut image: ImageFile, convention: Option<Convention>, progress: &Progress) -> Result<Vec<Layer>> {
    let name = image.name.clone();
    let origin = image.origin();
    let data = match image.read_values(convention, progress)? {
        Values::Scalar(image) => Data::Image(image.into()),
        Values::Tissue(field) => Data::Tissue(field.into()),
        Values::Vectors(field) => Data::Vectors(field.into()),
        Values::Tensors(field) => Data::Tensors(field.into()),
        Values::Odfs(field) if Fod::are_held_by(&field) => {
            // In place, since the series may take a gigabyte.
            let values = field.values.into_iter().map(Fod::from).collect();
            Data::Odfs(Odfs::Fibres(MaskedVolume { mask_index: field.mask_index, values }.into()))
        }
        Values::Odfs(field) => Data::Odfs(Odfs::Series(field.into())),
    };
    let mut layers = Layer::all_of(&name, data, origin);
    if image.content() == Content::Colours {
        // Colours have lost their signs, so lines along them would point the wrong way.
        layers.retain(|layer| !layer.role.is_glyphs());
    }
    Ok(layers)
}

/// Every way of looking at some maps. The layers share their data.
pub fn layers_of(maps: &DiffusionMaps) -> Vec<Layer> {
    layers_where(maps, |_| true)
}

/// The same, for only some roles.
pub fn layers_where(maps: &DiffusionMaps, is_wanted: impl Fn(Role) -> bool) -> Vec<Layer> {
    let layer = |(role, name)| Some(Layer::new(name, role, data_for(role, maps)?, maps.origin));
    VIEWS.into_iter().filter(|(role, _)| is_wanted(*role)).filter_map(layer).collect()
}

/// What a layer of some role shows of some maps.
pub fn data_for(role: Role, maps: &DiffusionMaps) -> Option<Data> {
    let tensors = || maps.tensors.clone().map(Data::Tensors);
    match role {
        Role::Fa => tensors().or_else(|| maps.fa.clone().map(Data::Map)),
        Role::Md => tensors().or_else(|| maps.md.clone().map(Data::Map)),
        Role::ColorFa | Role::Tensors => tensors(),
        Role::Gfa | Role::Odfs => {
            maps.odfs.clone().map(Odfs::Roots).or_else(|| maps.densities.clone().map(Odfs::Series)).map(Data::Odfs)
        }
        Role::Fods => maps.fods.as_ref().map(|fods| Data::Odfs(Odfs::Fibres(fods.in_full()))),
        Role::Tissue => maps.tissue.clone().map(Data::Tissue),
        Role::Uncertainty => maps.uncertainty.clone().map(Data::Map),
        Role::Abnormality | Role::Outline => maps.abnormality.clone().map(Data::Map),
        Role::Lesion => maps.lesion.as_ref().map(|kinds| Data::Map(kinds.map(|kind| kind.label()).into())),
        Role::T1 | Role::Map | Role::Region | Role::Tracts => None,
    }
}

/// What a layer of a file that was opened by itself adds to a result.
pub fn maps_in(layer: &Layer) -> Option<DiffusionMaps> {
    let empty = || Some(DiffusionMaps::empty(layer.data.mask_index()?.clone(), layer.origin));
    Some(match (layer.role, &layer.data) {
        (_, Data::Tensors(tensors)) => DiffusionMaps { tensors: Some(tensors.clone()), ..empty()? },
        (_, Data::Odfs(Odfs::Series(odfs))) => DiffusionMaps { densities: Some(odfs.clone()), ..empty()? },
        (_, Data::Odfs(Odfs::Fibres(fods))) => DiffusionMaps { fods: Some(Fods::Full(fods.clone())), ..empty()? },
        (_, Data::Tissue(tissue)) => DiffusionMaps { tissue: Some(tissue.clone()), ..empty()? },
        (Role::Outline, Data::Image(image)) => {
            let map = MaskedVolume::from_options(&image.map(|value| (value > 0.0).then_some(value)));
            let empty = DiffusionMaps::empty(map.mask_index.clone(), layer.origin);
            DiffusionMaps { abnormality: Some(map.into()), ..empty }
        }
        (Role::Lesion, Data::Image(labels)) => {
            let kinds = LesionKind::field_of(labels);
            let empty = DiffusionMaps::empty(kinds.mask_index.clone(), layer.origin);
            DiffusionMaps { lesion: Some(kinds.into()), ..empty }
        }
        _ => return None,
    })
}
