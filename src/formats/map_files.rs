//! The folder of maps that `synth` and `fit` write.

use std::io::Write;
use std::path::{Path, PathBuf};

use glam::Vec3;
use serde::Serialize;
use serde_json::json;

use super::nifti::{NiftiImage, Storage};
use super::staging::Staged;
use super::{Convention, Destination, without_image_extension};
use crate::diffusion::{
    Density, DiffusionMaps, Dwi, Fod, Gradient, Manifold, Origin, SYNTHETIC_NOTICE, Shares, Target, Tensor,
};
use crate::error::{Error, Result};
use crate::progress::{Progress, Warnings};
use crate::volume::{Channels, Field, Grid, Support, Volume};

const SIDECAR_VERSION: u32 = 1;
const FA: &str = "Fractional anisotropy";
const MD: &str = "Mean diffusivity, mm^2/s";

/// How a result was made, for its sidecars.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Provenance {
    pub input: String,
    pub method: String,
    pub model: Option<String>,
    pub warnings: Vec<String>,
}

impl Provenance {
    /// `input` is a name and not a path: folders are often named after patients.
    pub fn new(input: &str, method: &str, model: Option<&str>, warnings: &Warnings) -> Self {
        Self {
            input: input.to_owned(),
            method: method.to_owned(),
            model: model.map(str::to_owned),
            warnings: warnings.causes(),
        }
    }
}

/// Writes images and their sidecars; none appears until [`Self::commit`].
pub struct MapWriter {
    staged: Staged,
    convention: Convention,
    origin: Origin,
    provenance: Provenance,
    naming: Naming,
}

enum Naming {
    /// `fa.nii.gz` and `fa.json`.
    Plain,
    /// After the entities of the source image, such as `sub-01_ses-1`.
    Bids(String),
    /// One image under the user's own name, with no sidecar.
    Single { file: PathBuf, compressed: bool },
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
            if origin == Origin::Synthetic { &["uncertainty", "tissue", "abnormality"] } else { &[] };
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
        Ok(Self { staged: destination.stage()?, convention, origin, provenance, naming: Naming::Plain })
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
        writer.commit()?;
        let optional = [
            ("odf", maps.odfs.is_some()),
            ("fod", maps.fods.is_some()),
            ("tissue", maps.tissue.is_some()),
            ("abnormality", maps.abnormality.is_some()),
        ];
        for (name, written) in optional {
            let path = destination.folder().join(format!("{name}.nii.gz"));
            if !written && path.exists() {
                progress.warn_about(&path, "this is left from an earlier run, and does not belong with the new maps");
            }
        }
        Ok(())
    }

    pub fn diffusion_maps(&mut self, maps: &DiffusionMaps, progress: &Progress) -> Result<()> {
        let share = if maps.odfs.is_some() { 0.3 } else { 1.0 };
        let step = |done: f32| progress.step("Writing the maps", done * share);
        step(0.0)?;
        self.image("mask", "Brain mask", &maps.support, 1, Storage::Byte, &|_, _| 1.0)?;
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
            map.iter().try_for_each(|map| self.scalar(name, meaning, map))?;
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
            self.odfs("odf", odfs, 45, |odf| odf.density())?;
        }
        if let Some(fods) = &maps.fods {
            self.fods("fod", fods)?;
        }
        progress.step("Writing the maps", 1.0)
    }

    fn tensor_measures(&mut self, tensors: &Field<Tensor>) -> Result<()> {
        let support = &*tensors.support;
        let shapes = tensors.map(|tensor| {
            let eigen = tensor.eigen();
            (eigen.values, eigen.vectors.x_axis, eigen.fa())
        });
        self.vectors("v1", "Principal direction", &shapes.map(|shape| shape.1))?;
        let shapes = &shapes.values;
        let mut write = |name: &str, meaning: &str, frames: usize, value: &(dyn Fn(usize, usize) -> f32 + Sync)| {
            self.image(name, meaning, support, frames, Storage::Float, value)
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
        let stored = tensors.map(self.convention.tensor_writer(tensors.grid()));
        let storage = if self.convention.marks_matrices() { Storage::SymmetricMatrix } else { Storage::Float };
        self.image(name, "Diffusion tensor, mm^2/s", &tensors.support, 6, storage, &|slot, i| stored.values[slot][i])
    }

    /// Writes the first `terms` of each series.
    pub fn odfs<T: Send + Sync>(
        &mut self,
        name: &str,
        odfs: &Field<T>,
        terms: usize,
        density: impl Fn(&T) -> Density + Sync + Send,
    ) -> Result<()> {
        let store = self.convention.harmonics_writer(odfs.grid());
        let stored = odfs.map(|odf| store(&density(odf)));
        let basis = self.convention.basis_name();
        let meaning = format!("Orientation density as spherical harmonics in {basis} basis");
        self.image(name, &meaning, &odfs.support, terms, Storage::Float, &|slot, i| stored.values[slot][i])
    }

    pub fn fods(&mut self, name: &str, fods: &Field<Fod>) -> Result<()> {
        let store = self.convention.harmonics_writer(fods.grid());
        let stored = fods.map(|&fod| store(&fod.into()));
        let basis = self.convention.basis_name();
        let meaning = format!("Fibre orientation distribution as spherical harmonics in {basis} basis");
        self.image(name, &meaning, &fods.support, Fod::TERMS, Storage::Float, &|slot, i| stored.values[slot][i])
    }

    pub fn vectors(&mut self, name: &str, meaning: &str, vectors: &Field<Vec3>) -> Result<()> {
        let stored_from_world = self.convention.world_from_stored(vectors.grid()).transpose();
        self.image(name, meaning, &vectors.support, 3, Storage::Float, &|slot, axis| {
            (stored_from_world * vectors.values[slot])[axis]
        })
    }

    pub fn tissue(&mut self, name: &str, shares: &Field<Shares>) -> Result<()> {
        let meaning = "Shares of fluid, grey matter and white matter";
        self.image(name, meaning, &shares.support, 3, Storage::Float, &|slot, i| shares.values[slot].channels()[i])
    }

    /// Whole volumes, as they are.
    pub fn frames(&mut self, name: &str, meaning: &str, grid: Grid, frames: &[Vec<f32>]) -> Result<()> {
        self.image(
            name,
            meaning,
            &Support::new(&Volume::filled(grid, true)),
            frames.len(),
            Storage::Float,
            &|slot, frame| frames[frame][slot],
        )
    }

    /// A diffusion scan, with its gradients as FSL's bval and bvec.
    pub fn dwi(&mut self, name: &str, dwi: &Dwi) -> Result<()> {
        self.frames(name, "Diffusion-weighted series", dwi.grid, &dwi.frames)?;
        let stored_from_world = Convention::Fsl.world_from_stored(&dwi.grid).transpose();
        let row = |value: &dyn Fn(&Gradient) -> f32| {
            dwi.gradients.iter().map(|gradient| (value(gradient) + 0.0).to_string()).collect::<Vec<_>>().join(" ")
        };
        let directions = [0, 1, 2].map(|axis| row(&|gradient| (stored_from_world * gradient.direction)[axis]));
        self.staged.write(format!("{name}.bval"), |output| writeln!(output, "{}", row(&|gradient| gradient.b)))?;
        self.staged.write(format!("{name}.bvec"), |output| writeln!(output, "{}", directions.join("\n")))
    }

    pub fn scalar(&mut self, name: &str, meaning: &str, map: &Field<f32>) -> Result<()> {
        self.image(name, meaning, &map.support, 1, Storage::Float, &|slot, _| map.values[slot])
    }

    fn image(
        &mut self,
        name: &str,
        meaning: &str,
        support: &Support,
        frames: usize,
        storage: Storage,
        value: &(dyn Fn(usize, usize) -> f32 + Sync),
    ) -> Result<()> {
        let synthetic = self.origin == Origin::Synthetic;
        let notice = if synthetic { format!("{SYNTHETIC_NOTICE}. ") } else { String::new() };
        let description = format!("{notice}dtisynth {}", self.convention.header_tag());
        let image = NiftiImage { support, frames, storage, description: &description, value };
        let name = match (&self.naming, name) {
            (Naming::Single { file, compressed }, _) => {
                return self.staged.write(file, |output| image.write(output, *compressed));
            }
            (Naming::Plain, _) => name.to_owned(),
            (Naming::Bids(entities), "mask") => format!("{entities}_desc-brain_mask"),
            (Naming::Bids(entities), _) => {
                let model = match name {
                    "odf" | "gfa" => "csa",
                    "fod" => "csd",
                    _ => "tensor",
                };
                format!("{entities}_model-{model}_param-{}_desc-synthetic_dwimap", name.replace('_', ""))
            }
        };
        self.staged.write(format!("{name}.nii.gz"), |output| image.write(output, true))?;
        let sidecar = json!({
            "SidecarVersion": SIDECAR_VERSION,
            "Description": format!("{notice}{meaning}."),
            "Synthetic": synthetic,
            "Convention": self.convention,
            "Software": "dtisynth",
            "Version": env!("CARGO_PKG_VERSION"),
            "Input": self.provenance.input,
            "Method": self.provenance.method,
            "Model": self.provenance.model,
            "Warnings": self.provenance.warnings,
        });
        self.staged.write_json(format!("{name}.json"), &sidecar)
    }

    pub fn json(&mut self, name: impl AsRef<Path>, value: &impl Serialize) -> Result<()> {
        self.staged.write_json(name, value)
    }

    pub fn commit(self) -> Result<()> {
        self.staged.commit()
    }
}
