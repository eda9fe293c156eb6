//! The folder of maps that `synth` and `fit` write.

use std::path::Path;

use serde::Serialize;
use serde_json::json;

use super::nifti::{NiftiImage, Storage};
use super::staging::Staged;
use super::{Convention, Destination};
use crate::diffusion::{Density, DiffusionMaps, Manifold, Origin, SYNTHETIC_NOTICE, Target, Tensor};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::{Field, Support};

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
    /// Records only the input's own name: folders are often named after patients.
    pub fn new(input: &Path, method: &str, model: Option<&str>, warnings: Vec<String>) -> Self {
        let name = input.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let warnings = warnings.iter().map(|warning| warning.replace(&*input.to_string_lossy(), &name)).collect();
        Self { input: name, method: method.to_owned(), model: model.map(str::to_owned), warnings }
    }
}

/// Writes images and their sidecars; none appears until [`Self::commit`].
pub struct MapWriter {
    staged: Staged,
    convention: Convention,
    origin: Origin,
    provenance: Provenance,
}

impl MapWriter {
    /// The files that [`Self::diffusion_maps`] may write for these kinds of data.
    pub fn file_names(targets: &[Target], origin: Origin) -> Vec<String> {
        let maps = targets.iter().flat_map(|target| match target {
            Target::Tensor => &["tensor", "fa", "md", "ad", "rd", "v1", "color_fa"][..],
            Target::Odf => &["odf", "gfa"],
            Target::Fa => &["fa"],
            Target::Md => &["md"],
        });
        Self::names_of(maps.chain(&["mask"]).chain((origin == Origin::Synthetic).then_some(&"uncertainty")))
    }

    /// The image and sidecar of each map.
    pub fn names_of(maps: impl IntoIterator<Item = impl std::fmt::Display>) -> Vec<String> {
        maps.into_iter().flat_map(|map| [format!("{map}.nii.gz"), format!("{map}.json")]).collect()
    }

    pub fn new(destination: &Destination, convention: Convention, origin: Origin, provenance: Provenance) -> Result<Self> {
        Ok(Self { staged: destination.stage()?, convention, origin, provenance })
    }

    /// Writes a folder of maps, all or none.
    pub fn save(maps: &DiffusionMaps, destination: &Destination, convention: Convention, provenance: Provenance, progress: &Progress) -> Result<()> {
        let mut writer = Self::new(destination, convention, maps.origin, provenance)?;
        writer.diffusion_maps(maps, progress)?;
        writer.commit()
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
        for (name, meaning, map) in [("fa", FA, &maps.fa), ("md", MD, &maps.md), ("uncertainty", uncertainty, &maps.uncertainty)] {
            map.iter().try_for_each(|map| self.scalar(name, meaning, map))?;
        }
        if let Some(odfs) = &maps.odfs {
            step(1.0)?;
            self.scalar("gfa", "Generalised fractional anisotropy of the ODF's square root", &odfs.map(Manifold::anisotropy))?;
            self.odfs("odf", odfs, |odf| odf.density())?;
        }
        progress.step("Writing the maps", 1.0)
    }

    fn tensor_measures(&mut self, tensors: &Field<Tensor>) -> Result<()> {
        let support = &*tensors.support;
        let shapes = tensors.map(|tensor| {
            let eigen = tensor.eigen();
            (eigen.values, eigen.vectors.x_axis, eigen.fa())
        });
        let shapes = &shapes.values;
        let stored_from_world = self.convention.world_from_stored(&support.grid).transpose();
        let mut write = |name: &str, meaning: &str, frames: usize, value: &(dyn Fn(usize, usize) -> f32 + Sync)| {
            self.image(name, meaning, support, frames, Storage::Float, value)
        };
        write("fa", FA, 1, &|slot, _| shapes[slot].2)?;
        write("md", MD, 1, &|slot, _| tensors.values[slot].md())?;
        write("ad", "Axial diffusivity, mm^2/s", 1, &|slot, _| shapes[slot].0.x)?;
        write("rd", "Radial diffusivity, mm^2/s", 1, &|slot, _| 0.5 * (shapes[slot].0.y + shapes[slot].0.z))?;
        write("v1", "Principal direction", 3, &|slot, axis| (stored_from_world * shapes[slot].1)[axis])?;
        write("color_fa", "FA times |principal direction| in world axes", 3, &|slot, axis| shapes[slot].2 * shapes[slot].1[axis].abs())
    }

    pub fn tensors(&mut self, name: &str, tensors: &Field<Tensor>) -> Result<()> {
        let stored = tensors.map(self.convention.tensor_writer(tensors.grid()));
        let storage = if matches!(self.convention, Convention::Dipy | Convention::Ants) { Storage::SymmetricMatrix } else { Storage::Float };
        self.image(name, "Diffusion tensor, mm^2/s", &tensors.support, 6, storage, &|slot, i| stored.values[slot][i])
    }

    pub fn odfs<T: Send + Sync>(&mut self, name: &str, odfs: &Field<T>, density: impl Fn(&T) -> Density + Sync + Send) -> Result<()> {
        let store = self.convention.harmonics_writer(odfs.grid());
        let stored = odfs.map(|odf| store(&density(odf)));
        let basis = if self.convention == Convention::Dipy { "DIPY's legacy descoteaux07" } else { "MRtrix3's" };
        let meaning = format!("Orientation density as order-8 spherical harmonics in {basis} basis");
        self.image(name, &meaning, &odfs.support, 45, Storage::Float, &|slot, i| stored.values[slot][i])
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
