//! Writing images with their sidecars.

mod standard_space;

use std::io::Write;
use std::path::{Path, PathBuf};

use glam::Vec3;
use rayon::prelude::*;
use serde::Serialize;

use super::leftovers::Leftovers;
use super::rounding::{ODF_STEPS_PER_UNIT, is_blunt, round_odfs, rounded, rounded_tensor};
use super::sidecar::SOFTWARE;
use super::{MapKind, Provenance, Sidecar, is_our_image};
use crate::diffusion::{
    Density, DiffusionMaps, Dwi, Eigen, Fod, Fods, Gradient, LesionKind, Manifold, Odf, Origin, SYNTHETIC_NOTICE,
    Target, Tensor, TissueFractions,
};
use crate::error::{Error, Result};
use crate::formats::convention::{Axes, Layout};
use crate::formats::header::{Content, Header, Shape};
use crate::formats::nifti::{FillRuns, NiftiImage, Storage};
use crate::formats::staging::Staged;
use crate::formats::terms::{SquaredTerms, Terms};
use crate::formats::{Convention, Destination, without_image_extension};
use crate::progress::Progress;
use crate::volume::{Channels, Grid, MaskIndex, MaskedVolume, Volume};

/// Writes images and their sidecars; none appears until [`Self::commit`].
pub struct MapWriter {
    staged: Staged,
    destination: Destination,
    layout: Layout,
    origin: Origin,
    is_oriented: bool,
    provenance: Provenance,
    naming: Naming,
    /// Set once a whole set of maps is written, which then takes the place of any earlier set. It gets the warnings.
    whole_set: Option<Progress>,
}

/// The value at a slot and frame.
type ValueAt<'a> = &'a (dyn Fn(usize, usize) -> f32 + Sync);

/// One image to write.
struct Image<'a> {
    name: &'a str,
    meaning: &'a str,
    content: Content,
    mask_index: &'a MaskIndex,
    frames: usize,
    frames_at_once: Option<usize>,
    storage: Storage,
}

impl<'a> Image<'a> {
    fn new(name: &'a str, meaning: &'a str, content: Content, mask_index: &'a MaskIndex, frames: usize) -> Self {
        Self { name, meaning, content, mask_index, frames, frames_at_once: None, storage: Storage::FLOAT }
    }

    fn of_kind(kind: MapKind, content: Content, mask_index: &'a MaskIndex, frames: usize) -> Self {
        Self::new(kind.name(), kind.meaning(), content, mask_index, frames)
    }
}

/// What is written of each tensor besides itself.
#[derive(Clone, Copy, Default)]
struct Measures {
    direction: Vec3,
    fa: f32,
    md: f32,
    axial: f32,
    radial: f32,
}

enum Naming {
    /// `fa.nii.gz` and `fa.json`.
    Plain,
    /// After the entities of the source image, such as `sub-01_ses-1`.
    Bids(String),
    /// One image under the user's own name, with no sidecar.
    Single { file: PathBuf, compressed: bool },
}

impl Naming {
    /// The name of a map's files, less their extensions.
    fn stem(&self, map: &str) -> String {
        match (self, MapKind::named(map)) {
            (Self::Bids(entities), Some(kind)) => kind.bids_stem(entities),
            (Self::Bids(entities), None) => format!("{entities}_{map}"),
            _ => map.to_owned(),
        }
    }
}

impl MapWriter {
    /// The files that [`Self::diffusion_maps`] may write for these kinds of data.
    pub fn file_names(targets: &[Target], origin: Origin) -> Vec<String> {
        Self::names_of(MapKind::written_for(targets, origin).map(MapKind::name))
    }

    /// The image and sidecar of each map.
    pub fn names_of(maps: impl IntoIterator<Item = impl std::fmt::Display>) -> Vec<String> {
        maps.into_iter().flat_map(|map| [format!("{map}.nii.gz"), format!("{map}.json")]).collect()
    }

    /// Begins staging files for the destination, under plain names.
    pub fn new(
        destination: &Destination,
        convention: Convention,
        origin: Origin,
        provenance: Provenance,
    ) -> Result<Self> {
        Ok(Self {
            staged: destination.stage()?,
            destination: destination.clone(),
            layout: convention.into(),
            origin,
            is_oriented: true,
            provenance,
            naming: Naming::Plain,
            whole_set: None,
        })
    }

    /// A writer of one NIfTI file, and that file's name less its extension.
    pub fn single_file(path: &Path, convention: Convention, origin: Origin) -> Result<(Self, String)> {
        let file = path.file_name().unwrap_or_default();
        let lower = file.to_string_lossy().to_lowercase();
        if !lower.ends_with(".nii") && !lower.ends_with(".nii.gz") {
            return Err(Error::file(path, "the name of an image must end in .nii or .nii.gz"));
        }
        let destination = Destination::new(path.parent().unwrap_or(Path::new("")), &[file], &[], true)?;
        let naming = Naming::Single { file: file.into(), compressed: lower.ends_with(".gz") };
        let name = without_image_extension(file.as_ref()).to_string_lossy().into_owned();
        Ok((Self { naming, ..Self::new(&destination, convention, origin, Provenance::default())? }, name))
    }

    /// For a copy of an image, which knows no more of left and right than that did.
    pub fn oriented_as(self, source: &Header) -> Self {
        Self { is_oriented: source.is_oriented, ..self }
    }

    /// Names the files as BIDS derivatives, after these entities.
    pub fn with_bids_names(self, entities: &str) -> Self {
        Self { naming: Naming::Bids(entities.to_owned()), ..self }
    }

    /// The mask and every map that the set has, with their measures. They take the place of any earlier set.
    pub fn diffusion_maps(&mut self, maps: &DiffusionMaps, progress: &Progress) -> Result<()> {
        let share = if maps.has_odfs() { 0.3 } else { 1.0 };
        let step = |done: f32| progress.step("Writing the maps", done * share);
        step(0.0)?;
        self.whole_set = Some(progress.clone());
        if let Some(warp) = &maps.warp {
            self.template_warp(warp)?;
        }
        let mask = Image::of_kind(MapKind::Mask, Content::Scalar, &maps.mask_index, 1);
        self.image(Image { storage: Storage::Byte, ..mask }, &|_, _| 1.0)?;
        if let Some(tensors) = &maps.tensors {
            self.tensors(MapKind::Tensor.name(), tensors)?;
            step(0.4)?;
            self.tensor_measures(tensors)?;
        }
        for (kind, map) in [
            (MapKind::Fa, &maps.fa),
            (MapKind::Md, &maps.md),
            (MapKind::Uncertainty, &maps.uncertainty),
            (MapKind::Abnormality, &maps.abnormality),
        ] {
            if let Some(map) = map {
                self.scalar(kind.name(), kind.meaning(), map)?;
            }
        }
        if let Some(kinds) = &maps.lesion {
            self.lesion_kinds(kinds)?;
        }
        if let Some(tissue) = &maps.tissue {
            self.tissue(MapKind::Tissue.name(), tissue)?;
        }
        if let Some(odfs) = maps.odf_roots() {
            step(1.0)?;
            self.scalar(MapKind::Gfa.name(), MapKind::Gfa.meaning(), &odfs.map(Manifold::anisotropy))?;
            self.odfs(MapKind::Odf.name(), &odfs)?;
        }
        if let Some(fods) = &maps.fods {
            self.fods(MapKind::Fod.name(), fods)?;
        }
        progress.step("Writing the maps", 1.0)
    }

    /// Only a model's own maps are rounded. A measurement or a converted file keeps every digit.
    fn is_rounding(&self) -> bool {
        self.whole_set.is_some() && self.origin == Origin::Synthetic && self.provenance.fit.is_none()
    }

    fn steps_per_unit(&self, name: &str) -> Option<f32> {
        MapKind::named(name)?.steps_per_unit().filter(|_| self.is_rounding())
    }

    /// As it is stored, which is also what its measures are taken of.
    fn stored_tensor(&self) -> fn(&Tensor) -> Tensor {
        if self.is_rounding() { rounded_tensor } else { Tensor::clone }
    }

    fn lesion_kinds(&mut self, kinds: &MaskedVolume<LesionKind>) -> Result<()> {
        let kind = MapKind::Lesion;
        let path = self.destination.folder().join(format!("{}.nii.gz", self.naming.stem(kind.name())));
        // Masks that took hours to draw have this name too.
        if path.exists() && !is_our_image(&path) {
            return Err(Error::file(&path, "this may be a mask of your own, so it is not replaced; rename or move it"));
        }
        let labels = LesionKind::ALL.map(|kind| format!("{} {}", kind.label(), kind.name()));
        let meaning = format!("{}: {}", kind.meaning(), labels.join(", "));
        let image = Image::new(kind.name(), &meaning, Content::Scalar, &kinds.mask_index, 1);
        self.image(Image { storage: Storage::Byte, ..image }, &|slot, _| kinds.values[slot].label())
    }

    fn tensor_measures(&mut self, tensors: &MaskedVolume<Tensor>) -> Result<()> {
        let mask_index = &*tensors.mask_index;
        let stored = self.stored_tensor();
        let measures = Eigen::map(
            tensors,
            |tensor| stored(tensor).matrix(),
            |eigen| Measures {
                direction: eigen.vectors.x_axis,
                fa: eigen.fa(),
                md: eigen.values.element_sum() / 3.0,
                axial: eigen.values.x,
                radial: 0.5 * (eigen.values.y + eigen.values.z),
            },
        );
        self.vectors(MapKind::V1.name(), MapKind::V1.meaning(), &measures.map(|measures| measures.direction))?;
        let measures = &measures.values;
        let mut write = |kind: MapKind, frames: usize, value: ValueAt| {
            let content = if frames == 1 { Content::Scalar } else { Content::Colours };
            self.image(Image::of_kind(kind, content, mask_index, frames), value)
        };
        write(MapKind::Fa, 1, &|slot, _| measures[slot].fa)?;
        write(MapKind::Md, 1, &|slot, _| measures[slot].md)?;
        write(MapKind::Ad, 1, &|slot, _| measures[slot].axial)?;
        write(MapKind::Rd, 1, &|slot, _| measures[slot].radial)?;
        write(MapKind::ColorFa, 3, &|slot, axis| measures[slot].fa * measures[slot].direction[axis].abs())
    }

    /// Six components, in the convention's order and axes.
    pub fn tensors(&mut self, name: &str, tensors: &MaskedVolume<Tensor>) -> Result<()> {
        let as_stored = self.stored_tensor();
        let in_layout = self.layout.tensor_writer(tensors.grid());
        let stored = tensors.map(|tensor| in_layout(&as_stored(tensor)));
        let shape = if self.layout.convention.marks_matrices() { Shape::SymmetricMatrix } else { Shape::Volumes };
        let image = Image::new(name, MapKind::Tensor.meaning(), Content::SixComponents, &tensors.mask_index, 6);
        self.image(Image { storage: Storage::Shaped(shape), ..image }, &|slot, i| stored.values[slot][i])
    }

    /// Each root's square, as an order-8 series in the convention's basis.
    pub fn odfs(&mut self, name: &str, odfs: &MaskedVolume<Odf>) -> Result<()> {
        let terms = SquaredTerms::of_roots(self.layout, odfs.grid());
        // Those of a model with no manifold may have any size.
        let is_rounding = self.is_rounding() && odfs.values.par_iter().all(Manifold::is_valid);
        let are_blunt = is_rounding.then(|| odfs.map(is_blunt).values);
        let storage = if is_rounding { Storage::Int16 { steps_per_unit: ODF_STEPS_PER_UNIT } } else { Storage::FLOAT };
        let meaning = &self.as_harmonics(MapKind::Odf.meaning());
        let image = Image::new(name, meaning, Content::Harmonics, &odfs.mask_index, Fod::TERMS);
        // Whole numbers are small when packed. The first half is written while the second is made.
        let frames_at_once = is_rounding.then_some(Fod::TERMS.div_ceil(2));
        self.image_in_runs(Image { frames_at_once, storage, ..image }, &|slots, frames, stored| {
            terms.fill(&odfs.values[slots.clone()], frames.clone(), stored);
            if let Some(are_blunt) = &are_blunt {
                round_odfs(&are_blunt[slots], frames, stored);
            }
        })
    }

    /// Writes the first `count` terms of each series.
    pub fn densities(&mut self, name: &str, densities: &MaskedVolume<Density>, count: usize) -> Result<()> {
        let terms = Terms::of_series(self.layout, densities.grid());
        self.series(name, MapKind::Odf.meaning(), &densities.mask_index, count, &|slots, frames, stored| {
            terms.fill(densities.values[slots].iter().map(|density| density.0), frames, stored)
        })
    }

    /// Order-8 series, in the convention's basis.
    pub fn fods(&mut self, name: &str, fods: &Fods) -> Result<()> {
        let meaning = &self.as_harmonics(MapKind::Fod.meaning());
        let mask_index = fods.mask_index();
        let terms = Terms::of_series(self.layout, &mask_index.grid);
        let image = Image::new(name, meaning, Content::Harmonics, mask_index, Fod::TERMS);
        // Compact ones are spelt out only once, and are small when packed.
        let frames_at_once = matches!(fods, Fods::Compact { .. }).then_some(Fod::TERMS);
        // They are the largest file, and need no finer steps anywhere to stay valid.
        let storage =
            if self.is_rounding() { Storage::Int8 { steps_per_unit: Fods::STEPS_PER_UNIT } } else { Storage::FLOAT };
        self.image_in_runs(Image { frames_at_once, storage, ..image }, &|slots, frames, stored| {
            terms.fill(fods.of_slots(slots).map(|fod| fod.0), frames, stored)
        })
    }

    fn series(
        &mut self,
        name: &str,
        meaning: &str,
        mask_index: &MaskIndex,
        terms: usize,
        values: FillRuns,
    ) -> Result<()> {
        self.image_in_runs(Image::new(name, &self.as_harmonics(meaning), Content::Harmonics, mask_index, terms), values)
    }

    fn as_harmonics(&self, meaning: &str) -> String {
        format!("{meaning} as spherical harmonics in {} basis", self.layout.convention.basis_name())
    }

    /// Directions, in the convention's axes.
    pub fn vectors(&mut self, name: &str, meaning: &str, vectors: &MaskedVolume<Vec3>) -> Result<()> {
        let stored_from_world = self.layout.axes.world_from_stored(vectors.grid()).transpose();
        let image = Image::new(name, meaning, Content::Vectors, &vectors.mask_index, 3);
        self.image(image, &|slot, axis| (stored_from_world * vectors.values[slot])[axis])
    }

    /// Colours or displacements, which are the same in every convention.
    pub fn unturned(
        &mut self,
        name: &str,
        meaning: &str,
        content: Content,
        shape: Shape,
        field: &MaskedVolume<Vec3>,
    ) -> Result<()> {
        let image =
            Image { storage: Storage::Shaped(shape), ..Image::new(name, meaning, content, &field.mask_index, 3) };
        self.image(image, &|slot, axis| field.values[slot][axis])
    }

    /// Three volumes: the shares of fluid, grey and white matter.
    pub fn tissue(&mut self, name: &str, shares: &MaskedVolume<TissueFractions>) -> Result<()> {
        let image = Image::new(name, MapKind::Tissue.meaning(), Content::Tissue, &shares.mask_index, 3);
        self.image(image, &|slot, i| shares.values[slot].channels()[i])
    }

    /// Whole volumes, as they are.
    pub fn frames(&mut self, name: &str, meaning: &str, grid: Grid, frames: &[Vec<f32>]) -> Result<()> {
        self.frames_of(name, meaning, Content::Unknown, grid, frames)
    }

    fn frames_of(
        &mut self,
        name: &str,
        meaning: &str,
        content: Content,
        grid: Grid,
        frames: &[Vec<f32>],
    ) -> Result<()> {
        let mask_index = MaskIndex::new(&Volume::filled(grid, true));
        self.image(Image::new(name, meaning, content, &mask_index, frames.len()), &|slot, frame| frames[frame][slot])
    }

    /// A diffusion scan, with its gradients as FSL's bval and bvec.
    pub fn dwi(&mut self, name: &str, dwi: &Dwi) -> Result<()> {
        self.frames_of(name, "Diffusion-weighted series", Content::Dwi, dwi.grid, &dwi.frames)?;
        let stored_from_world = Axes::Fsl.world_from_stored(&dwi.grid).transpose();
        let row = |value: &dyn Fn(&Gradient) -> f32| {
            dwi.gradients.iter().map(|gradient| (value(gradient) + 0.0).to_string()).collect::<Vec<_>>().join(" ")
        };
        let directions = [0, 1, 2].map(|axis| row(&|gradient| (stored_from_world * gradient.direction)[axis]));
        self.staged.write(format!("{name}.bval"), |output| writeln!(output, "{}", row(&|gradient| gradient.b)))?;
        self.staged.write(format!("{name}.bvec"), |output| writeln!(output, "{}", directions.join("\n")))
    }

    /// One volume of floats. `meaning` describes it to the reader.
    pub fn scalar(&mut self, name: &str, meaning: &str, map: &MaskedVolume<f32>) -> Result<()> {
        self.image(Image::new(name, meaning, Content::Scalar, &map.mask_index, 1), &|slot, _| map.values[slot])
    }

    fn image(&mut self, image: Image, value: ValueAt) -> Result<()> {
        self.image_in_runs(image, &|slots, frames, stored| {
            for (frame, stored) in frames.zip(stored.chunks_mut(slots.len())) {
                stored.iter_mut().zip(slots.clone()).for_each(|(stored, slot)| *stored = value(slot, frame));
            }
        })
    }

    fn image_in_runs(&mut self, image: Image, values: FillRuns) -> Result<()> {
        let Image { name, meaning, content, mask_index, frames, frames_at_once, storage } = image;
        let steps_per_unit = self.steps_per_unit(name);
        let values: FillRuns = &|slots, frames, stored| {
            values(slots, frames, stored);
            if let Some(steps_per_unit) = steps_per_unit {
                stored.iter_mut().for_each(|value| *value = rounded(*value, steps_per_unit));
            }
        };
        let synthetic = self.origin == Origin::Synthetic;
        let is_oriented = self.is_oriented;
        let notice = if synthetic { format!("{SYNTHETIC_NOTICE}. ") } else { String::new() };
        let description = &format!("{notice}dtisynth {}", self.layout.header_tag());
        let image =
            NiftiImage { mask_index, is_oriented, frames, frames_at_once, storage, content, description, values };
        if let Naming::Single { file, compressed } = &self.naming {
            return self.staged.write(file, |output| image.write(output, *compressed));
        }
        let stem = self.naming.stem(name);
        let mut image_crc32 = None;
        self.staged.write(format!("{stem}.nii.gz"), |output| {
            let mut output = flate2::CrcWriter::new(output);
            image.write(&mut output, true)?;
            image_crc32 = Some(output.crc().sum());
            Ok(())
        })?;
        let sidecar = Sidecar {
            sidecar_version: Sidecar::VERSION,
            description: format!("{notice}{meaning}."),
            synthetic,
            convention: self.layout.convention,
            software: SOFTWARE.to_owned(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            axes: match content {
                Content::Vectors | Content::SixComponents => Some(self.layout.axes),
                Content::Harmonics => Some(self.layout.for_harmonics().axes),
                Content::Colours | Content::Displacement => Some(Axes::World),
                _ => None,
            },
            mask_type: (name == MapKind::Mask.name()).then(|| "Brain".to_owned()),
            image_crc32,
            ..self.provenance.sidecar(name, self.origin, matches!(self.naming, Naming::Bids(_)))
        };
        self.staged.write_json(format!("{stem}.json"), &sidecar)
    }

    /// A JSON file of exactly this name, which appears with the images.
    pub fn json(&mut self, name: impl AsRef<Path>, value: &impl Serialize) -> Result<()> {
        self.staged.write_json(name, value)
    }

    /// The files written so far, within their folder.
    pub fn names(&self) -> &[PathBuf] {
        self.staged.names()
    }

    /// For a caller that adds other files, or commits these with others.
    pub fn into_staged(self) -> Staged {
        self.staged
    }

    /// Gives every file its name. A whole set of maps also removes what is left of an earlier one.
    pub fn commit(self) -> Result<()> {
        let Some(progress) = &self.whole_set else { return self.staged.commit() };
        let leftovers = Leftovers::find(&self.destination, self.staged.names(), &|map| self.naming.stem(map));
        self.staged.commit_without(&leftovers.removable)?;
        leftovers.report(self.destination.folder(), progress);
        Ok(())
    }
}
