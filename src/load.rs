//! Any file or result folder, as something to draw. The window and `dtisynth render` open things in the same way.

use std::path::{Path, PathBuf};

use crate::diffusion::{DiffusionMaps, Origin};
use crate::error::{InFile, Result, plain_text};
use crate::fit::fit;
use crate::formats::{Content, Convention, DwiFiles, ImageFile, TractFormat, Values, read_streamlines};
use crate::progress::Progress;
use crate::render::{ABNORMALITY_LAYERS, Data, Layer, Odfs, Role};

pub struct Loaded {
    /// Safe to show and to record: never a DICOM path.
    pub name: String,
    pub origin: Origin,
    pub layers: Vec<Layer>,
    /// For a raw diffusion scan: its files, and the maps that were fitted to it.
    pub fitted: Option<(DwiFiles, DiffusionMaps)>,
}

/// The files to open for a path: those of a folder written by `synth` or `fit`, or else the path itself.
pub fn expand_result_folder(path: &Path) -> Vec<PathBuf> {
    let existing = |names: &[&str]| {
        names.iter().map(|name| path.join(format!("{name}.nii.gz"))).filter(|file| file.is_file()).collect::<Vec<_>>()
    };
    let candidates = [existing(&["tensor", "odf", "uncertainty"]), existing(&["fa", "md"])];
    match candidates.into_iter().find(|files| !files.is_empty()) {
        Some(files) => [files, existing(&["tissue", "abnormality"])].concat(),
        None => vec![path.to_owned()],
    }
}

/// `series` picks among the series of a DICOM folder.
pub fn load(path: &Path, series: Option<u32>, convention: Option<Convention>, progress: &Progress) -> Result<Loaded> {
    progress.step("Reading", 0.0)?;
    if TractFormat::of(path).is_some() {
        let (file, name) =
            (read_streamlines(path)?, plain_text(&path.file_name().unwrap_or_default().to_string_lossy()));
        let data = Data::Tracts(file.streamlines.into());
        return Ok(Loaded { layers: Layer::all_of(&name, data, file.origin), name, origin: file.origin, fitted: None });
    }
    load_image(ImageFile::open_series(path, series, progress)?, convention, progress)
}

pub fn load_image(image: ImageFile, convention: Option<Convention>, progress: &Progress) -> Result<Loaded> {
    let (name, origin) = (image.name.clone(), image.header.origin());
    if image.content() == Content::Dwi {
        let files = DwiFiles::beside(&image.path);
        let maps = fit(&files.read_from(image, &progress.part(0.0, 0.4))?, None, true, &progress.part(0.4, 1.0))
            .in_file(&files.image)?;
        return Ok(Loaded { name, origin, layers: layers_of(&maps), fitted: Some((files, maps)) });
    }
    let data = match image.into_values(convention, progress)? {
        Values::Scalar(image) => Data::Image(image.into()),
        Values::Tissue(field) => Data::Tissue(field.into()),
        Values::Vectors(field) => Data::Vectors(field.into()),
        Values::Tensors(field) => Data::Tensors(field.into()),
        Values::Odfs(field) => Data::Odfs(Odfs::Series(field.into())),
    };
    Ok(Loaded { layers: Layer::all_of(&name, data, origin), name, origin, fitted: None })
}

pub fn layers_of(maps: &DiffusionMaps) -> Vec<Layer> {
    let odfs = maps.odfs.clone().map(|odfs| Data::Odfs(Odfs::Roots(odfs)));
    let fields = [maps.tensors.clone().map(Data::Tensors), odfs, maps.tissue.clone().map(Data::Tissue)];
    let mut layers: Vec<Layer> =
        fields.into_iter().flatten().flat_map(|data| Layer::all_of("", data, maps.origin)).collect();
    for (name, role, map) in
        [("FA", Role::Fa, &maps.fa), ("MD", Role::Md, &maps.md), ("Uncertainty", Role::Uncertainty, &maps.uncertainty)]
    {
        layers.extend(map.clone().map(|map| Layer::new(name, role, Data::Map(map), maps.origin)));
    }
    if let Some(map) = &maps.abnormality {
        layers
            .extend(ABNORMALITY_LAYERS.map(|(role, name)| Layer::new(name, role, Data::Map(map.clone()), maps.origin)));
    }
    layers
}
