//! Images, results and result folders, as layers to draw.

use std::path::{Path, PathBuf};

use crate::diffusion::{DiffusionMaps, Fod};
use crate::error::{Result, plain_text};
use crate::formats::{
    Content, Convention, ImageFile, Provenance, Values, map_named_by, read_text, without_image_extension,
};
use crate::progress::Progress;
use crate::render::{ABNORMALITY_LAYERS, Data, LESION_LAYER, Layer, Odfs, Role};

/// The files to open for a path: those of a folder written by `synth`, `fit` or `batch`, or else the path itself.
pub fn expand_result_folder(path: &Path) -> Vec<PathBuf> {
    let existing = |names: &[&str]| names.iter().filter_map(|name| map_in(path, name)).collect::<Vec<_>>();
    let candidates = [existing(&["tensor", "odf", "fod", "uncertainty"]), existing(&["fa", "md"])];
    match candidates.into_iter().find(|files| !files.is_empty()) {
        Some(files) => [files, existing(&["tissue", "abnormality", "lesion"])].concat(),
        None => vec![path.to_owned()],
    }
}

pub fn is_result_folder(path: &Path) -> bool {
    expand_result_folder(path) != [path]
}

/// Under its plain name, or under a BIDS name if just one scan's results are there.
fn map_in(folder: &Path, map: &str) -> Option<PathBuf> {
    let plain = folder.join(format!("{map}.nii.gz"));
    if plain.is_file() {
        return Some(plain);
    }
    let is_wanted = |name: &str| name.ends_with("_dwimap.nii.gz") && map_named_by(name) == map;
    let mut found = folder.read_dir().ok()?.flatten().filter(|entry| is_wanted(&entry.file_name().to_string_lossy()));
    found.next().filter(|_| found.next().is_none()).map(|entry| entry.path())
}

/// How one of our own maps was made, from its sidecar.
pub fn read_provenance(image: &Path) -> Option<Provenance> {
    let text = read_text(&without_image_extension(image).with_added_extension("json")).ok()?;
    let sidecar: serde_json::Value = serde_json::from_str(&text).ok()?;
    let text = |value: &serde_json::Value| value.as_str().map(plain_text);
    (sidecar["Software"] == "dtisynth").then(|| Provenance {
        input: text(&sidecar["Input"]).unwrap_or_default(),
        method: text(&sidecar["Method"]).unwrap_or_default(),
        model: text(&sidecar["Model"]),
        warnings: sidecar["Warnings"].as_array().into_iter().flatten().filter_map(text).collect(),
        registered_to_synthetic: Provenance::says_registered_to_synthetic(&sidecar),
        ..Provenance::default()
    })
}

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
            Data::Odfs(Odfs::Fibres(crate::volume::Field { support: field.support, values }.into()))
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

pub fn layers_of(maps: &DiffusionMaps) -> Vec<Layer> {
    let odfs = maps.odfs.clone().map(|odfs| Data::Odfs(Odfs::Roots(odfs)));
    let fields = [maps.tensors.clone().map(Data::Tensors), odfs, maps.tissue.clone().map(Data::Tissue)];
    let mut layers: Vec<Layer> =
        fields.into_iter().flatten().flat_map(|data| Layer::all_of("", data, maps.origin)).collect();
    if let Some(fods) = &maps.fods {
        layers.push(Layer::new("FOD glyphs", Role::Fods, Data::Odfs(Odfs::Fibres(fods.in_full())), maps.origin));
    }
    for (name, role, map) in
        [("FA", Role::Fa, &maps.fa), ("MD", Role::Md, &maps.md), ("Uncertainty", Role::Uncertainty, &maps.uncertainty)]
    {
        layers.extend(map.clone().map(|map| Layer::new(name, role, Data::Map(map), maps.origin)));
    }
    if let Some(map) = &maps.abnormality {
        layers
            .extend(ABNORMALITY_LAYERS.map(|(role, name)| Layer::new(name, role, Data::Map(map.clone()), maps.origin)));
    }
    if let Some(kinds) = &maps.lesion {
        layers.push(Layer::new(
            LESION_LAYER,
            Role::Lesion,
            Data::Map(kinds.map(|kind| kind.label()).into()),
            maps.origin,
        ));
    }
    layers
}
