//! The folder of maps that `synth` and `fit` write.

use std::io::Write;
use std::path::{Path, PathBuf};

use glam::Vec3;
use serde::Serialize;
use serde_json::json;

use super::convention::{Axes, Layout};
use super::header::{Content, Header, Shape};
use super::leftovers::Leftovers;
use super::nifti::{FillRuns, NiftiImage, Storage};
use super::staging::Staged;
use super::terms::Terms;
use super::{Convention, Destination, Provenance, without_image_extension};
use crate::diffusion::{
    Density, DiffusionMaps, Dwi, Eigen, Fod, Fods, Gradient, LesionKind, Manifold, Odf, Origin, SYNTHETIC_NOTICE,
    Shares, Target, Tensor,
};
use crate::error::{Error, Result};
use crate::progress::Progress;
use crate::volume::{Channels, Field, Grid, Support, Volume};

const SIDECAR_VERSION: u32 = 1;
const FA: &str = "Fractional anisotropy";
const DENSITY: &str = "Orientation density";
const MD: &str = "Mean diffusivity, mm^2/s";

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
    support: &'a Support,
    frames: usize,
    frames_at_once: Option<usize>,
    storage: Storage,
}

impl<'a> Image<'a> {
    fn new(name: &'a str, meaning: &'a str, content: Content, support: &'a Support, frames: usize) -> Self {
        Self { name, meaning, content, support, frames, frames_at_once: None, storage: Storage::FLOAT }
    }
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
        if let Self::Bids(entities) = self { bids_stem(entities, map) } else { map.to_owned() }
    }
}

/// The name of a map's files in a BIDS derivative, less their extensions.
pub fn bids_stem(entities: &str, map: &str) -> String {
    let model = match map {
        "mask" => return format!("{entities}_desc-brain_mask"),
        "odf" | "gfa" => "csa",
        "fod" => "csd",
        _ => "tensor",
    };
    format!("{entities}_model-{model}_param-{}_desc-synthetic_dwimap", map.replace('_', ""))
}

impl MapWriter {
    /// The files that [`Self::diffusion_maps`] may write for these kinds of data.
    pub fn file_names(targets: &[Target], origin: Origin) -> Vec<String> {
        let maps = targets.iter().flat_map(|target| match target {
            Target::Tensor => &["tensor", "fa", "md", "ad", "rd", "v1", "color_fa"][..],
            Target::Odf if origin == Origin::Synthetic => &["odf", "gfa", "fod"],
            Target::Odf => &["odf", "gfa"],
            Target::Fa => &["fa"],
            Target::Md => &["md"],
        });
        let from_t1: &[&str] =
            if origin == Origin::Synthetic { &["uncertainty", "tissue", "abnormality", "lesion"] } else { &[] };
        Self::names_of(maps.chain(&["mask"]).chain(from_t1))
    }

    /// The image and sidecar of each map.
    pub fn names_of(maps: impl IntoIterator<Item = impl std::fmt::Display>) -> Vec<String> {
        maps.into_iter().flat_map(|map| [format!("{map}.nii.gz"), format!("{map}.json")]).collect()
    }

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

    pub fn with_bids_names(self, entities: &str) -> Self {
        Self { naming: Naming::Bids(entities.to_owned()), ..self }
    }

    /// Writes a folder of maps, all or none.
    pub fn save(
        maps: &DiffusionMaps,
        destination: &Destination,
        convention: Convention,
        provenance: Provenance,
        progress: &Progress,
    ) -> Result<()> {
        let mut writer = Self::new(destination, convention, maps.origin, provenance)?;
        writer.diffusion_maps(maps, progress)?;
        writer.commit()
    }

    pub fn diffusion_maps(&mut self, maps: &DiffusionMaps, progress: &Progress) -> Result<()> {
        let share = if maps.odfs.is_some() { 0.3 } else { 1.0 };
        let step = |done: f32| progress.step("Writing the maps", done * share);
        step(0.0)?;
        self.whole_set = Some(progress.clone());
        let mask = Image::new("mask", "Brain mask", Content::Scalar, &maps.support, 1);
        self.image(Image { storage: Storage::Byte, ..mask }, &|_, _| 1.0)?;
        if let Some(tensors) = &maps.tensors {
            self.tensors("tensor", tensors)?;
            step(0.4)?;
            self.tensor_measures(tensors)?;
        }
        let uncertainty = "Expected error of the principal direction, degrees";
        let abnormality = "How unlike a healthy brain this one is, from 0 to 1; the threshold is 0.5";
        for (name, meaning, map) in [
            ("fa", FA, &maps.fa),
            ("md", MD, &maps.md),
            ("uncertainty", uncertainty, &maps.uncertainty),
            ("abnormality", abnormality, &maps.abnormality),
        ] {
            if let Some(map) = map {
                self.scalar(name, meaning, map)?;
            }
        }
        if let Some(kinds) = &maps.lesion {
            self.lesion_kinds(kinds)?;
        }
        if let Some(tissue) = &maps.tissue {
            self.tissue("tissue", tissue)?;
        }
        if let Some(odfs) = &maps.odfs {
            step(1.0)?;
            self.scalar(
                "gfa",
                "Generalised fractional anisotropy of the ODF's square root",
                &odfs.map(Manifold::anisotropy),
            )?;
            self.odfs("odf", odfs)?;
        }
        if let Some(fods) = &maps.fods {
            self.fods("fod", fods)?;
        }
        progress.step("Writing the maps", 1.0)
    }

    fn lesion_kinds(&mut self, kinds: &Field<LesionKind>) -> Result<()> {
        let path = |extension| self.destination.folder().join(format!("{}.{extension}", self.naming.stem("lesion")));
        // Masks that took hours to draw have this name too.
        if path("nii.gz").exists() && !path("json").exists() {
            return Err(Error::file(
                &path("nii.gz"),
                "this is no result of dtisynth, so it is not replaced; rename or move it",
            ));
        }
        let labels = LesionKind::ALL.map(|kind| format!("{} {}", kind.label(), kind.name()));
        let meaning = format!("The kind of what is abnormal: {}", labels.join(", "));
        let image = Image::new("lesion", &meaning, Content::Scalar, &kinds.support, 1);
        self.image(Image { storage: Storage::Byte, ..image }, &|slot, _| kinds.values[slot].label())
    }

    fn tensor_measures(&mut self, tensors: &Field<Tensor>) -> Result<()> {
        let support = &*tensors.support;
        let shapes = Eigen::map(tensors, Tensor::matrix, |eigen| (eigen.values, eigen.vectors.x_axis, eigen.fa()));
        self.vectors("v1", "Principal direction", &shapes.map(|shape| shape.1))?;
        let shapes = &shapes.values;
        let mut write = |name: &str, meaning: &str, frames: usize, value: ValueAt| {
            let content = if frames == 1 { Content::Scalar } else { Content::Colours };
            self.image(Image::new(name, meaning, content, support, frames), value)
        };
        write("fa", FA, 1, &|slot, _| shapes[slot].2)?;
        write("md", MD, 1, &|slot, _| tensors.values[slot].md())?;
        write("ad", "Axial diffusivity, mm^2/s", 1, &|slot, _| shapes[slot].0.x)?;
        write("rd", "Radial diffusivity, mm^2/s", 1, &|slot, _| 0.5 * (shapes[slot].0.y + shapes[slot].0.z))?;
        write("color_fa", "FA times |principal direction| in world axes", 3, &|slot, axis| {
            shapes[slot].2 * shapes[slot].1[axis].abs()
        })
    }

    pub fn tensors(&mut self, name: &str, tensors: &Field<Tensor>) -> Result<()> {
        let stored = tensors.map(self.layout.tensor_writer(tensors.grid()));
        let shape = if self.layout.convention.marks_matrices() { Shape::SymmetricMatrix } else { Shape::Volumes };
        let image = Image::new(name, "Diffusion tensor, mm^2/s", Content::SixComponents, &tensors.support, 6);
        self.image(Image { storage: Storage::Shaped(shape), ..image }, &|slot, i| stored.values[slot][i])
    }

    pub fn odfs(&mut self, name: &str, odfs: &Field<Odf>) -> Result<()> {
        let terms = Terms::of_roots(self.layout, odfs.grid());
        self.series(name, DENSITY, &odfs.support, Fod::TERMS, &|slots, frames, stored| {
            terms.fill(&odfs.values[slots], frames, stored)
        })
    }

    /// Writes the first `count` terms of each series.
    pub fn densities(&mut self, name: &str, densities: &Field<Density>, count: usize) -> Result<()> {
        let terms = Terms::of_series(self.layout, densities.grid());
        self.series(name, DENSITY, &densities.support, count, &|slots, frames, stored| {
            terms.fill(&densities.values[slots], |density| &density.0, frames, stored)
        })
    }

    pub fn fods(&mut self, name: &str, fods: &Fods) -> Result<()> {
        let (meaning, support) = (&self.as_harmonics("Fibre orientation distribution"), fods.support());
        let terms = Terms::of_series(self.layout, &support.grid);
        let image = Image::new(name, meaning, Content::Harmonics, support, Fod::TERMS);
        // Compact ones are spelt out only once, and are small when packed.
        let frames_at_once = matches!(fods, Fods::Compact { .. }).then_some(Fod::TERMS);
        self.image_in_runs(Image { frames_at_once, ..image }, &|slots, frames, stored| {
            terms.fill(&fods.of_slots(slots), |fod| &fod.0, frames, stored)
        })
    }

    fn series(&mut self, name: &str, meaning: &str, support: &Support, terms: usize, values: FillRuns) -> Result<()> {
        self.image_in_runs(Image::new(name, &self.as_harmonics(meaning), Content::Harmonics, support, terms), values)
    }

    fn as_harmonics(&self, meaning: &str) -> String {
        format!("{meaning} as spherical harmonics in {} basis", self.layout.convention.basis_name())
    }

    /// Directions, in the convention's axes.
    pub fn vectors(&mut self, name: &str, meaning: &str, vectors: &Field<Vec3>) -> Result<()> {
        let stored_from_world = self.layout.axes.world_from_stored(vectors.grid()).transpose();
        let image = Image::new(name, meaning, Content::Vectors, &vectors.support, 3);
        self.image(image, &|slot, axis| (stored_from_world * vectors.values[slot])[axis])
    }

    /// Colours or displacements, which are the same in every convention.
    pub fn unturned(
        &mut self,
        name: &str,
        meaning: &str,
        content: Content,
        shape: Shape,
        field: &Field<Vec3>,
    ) -> Result<()> {
        let image = Image { storage: Storage::Shaped(shape), ..Image::new(name, meaning, content, &field.support, 3) };
        self.image(image, &|slot, axis| field.values[slot][axis])
    }

    pub fn tissue(&mut self, name: &str, shares: &Field<Shares>) -> Result<()> {
        let image =
            Image::new(name, "Shares of fluid, grey matter and white matter", Content::Tissue, &shares.support, 3);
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
        let support = Support::new(&Volume::filled(grid, true));
        self.image(Image::new(name, meaning, content, &support, frames.len()), &|slot, frame| frames[frame][slot])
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

    pub fn scalar(&mut self, name: &str, meaning: &str, map: &Field<f32>) -> Result<()> {
        self.image(Image::new(name, meaning, Content::Scalar, &map.support, 1), &|slot, _| map.values[slot])
    }

    fn image(&mut self, image: Image, value: ValueAt) -> Result<()> {
        self.image_in_runs(image, &|slots, frames, stored| {
            for (frame, stored) in frames.zip(stored.chunks_mut(slots.len())) {
                stored.iter_mut().zip(slots.clone()).for_each(|(stored, slot)| *stored = value(slot, frame));
            }
        })
    }

    fn image_in_runs(&mut self, image: Image, values: FillRuns) -> Result<()> {
        let Image { name, meaning, content, support, frames, frames_at_once, storage } = image;
        let (synthetic, is_oriented) = (self.origin == Origin::Synthetic, self.is_oriented);
        let notice = if synthetic { format!("{SYNTHETIC_NOTICE}. ") } else { String::new() };
        let description = &format!("{notice}dtisynth {}", self.layout.header_tag());
        let image = NiftiImage { support, is_oriented, frames, frames_at_once, storage, content, description, values };
        if let Naming::Single { file, compressed } = &self.naming {
            return self.staged.write(file, |output| image.write(output, *compressed));
        }
        let stem = self.naming.stem(name);
        self.staged.write(format!("{stem}.nii.gz"), |output| image.write(output, true))?;
        let mut sidecar = json!({
            "SidecarVersion": SIDECAR_VERSION,
            "Description": format!("{notice}{meaning}."),
            "Synthetic": synthetic,
            "Convention": self.layout.convention,
            "Software": "dtisynth",
            "Version": env!("CARGO_PKG_VERSION"),
        });
        let how_made = self.provenance.keys(name, self.origin, matches!(self.naming, Naming::Bids(_)));
        for (key, value) in how_made.as_object().into_iter().flatten() {
            sidecar[key] = value.clone();
        }
        match content {
            Content::Vectors | Content::SixComponents => sidecar["Axes"] = json!(self.layout.axes),
            Content::Harmonics => sidecar["Axes"] = json!(self.layout.for_harmonics().axes),
            Content::Colours | Content::Displacement => sidecar["Axes"] = json!(Axes::World),
            _ if name == "mask" => sidecar["Type"] = json!("Brain"),
            _ => {}
        }
        self.staged.write_json(format!("{stem}.json"), &sidecar)
    }

    pub fn json(&mut self, name: impl AsRef<Path>, value: &impl Serialize) -> Result<()> {
        self.staged.write_json(name, value)
    }

    /// The files written so far, within their folder.
    pub fn names(&self) -> &[PathBuf] {
        self.staged.names()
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
