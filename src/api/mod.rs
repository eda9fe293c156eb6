//! The public face of the library. These types wrap the inner ones, so that those stay free to change.

mod control;
mod diffusion_scan;
mod image;
mod maps;
mod tables;

use std::path::Path;

use crate::diffusion::{self, Manifold};
use crate::error::ErrorKind;
use crate::formats::LesionMask;
use crate::progress::Progress;
use crate::study::Scan;
use crate::volume::MaskedVolume;
use crate::{model, synth};
pub use control::Control;
pub use diffusion_scan::DiffusionScan;
pub use image::Image;
pub use maps::{Map, Maps};
pub use tables::{Bundle, Disconnection, Regions, Scores, Table};

/// What errors and sidecars call an image that came from no file.
const IN_MEMORY: &str = "an image in memory";

/// Why something failed. Its text names the file and the cause, and is fit to show to a user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(crate::error::Error);

/// A T1-weighted image of a head, with or without the skull.
pub struct Head(Scan);

/// A template, population priors and trained networks.
pub struct Model(model::Model);

/// How to synthesize. The default gives tensors on the head's own grid.
#[derive(Clone, Debug, Default)]
pub struct Options(synth::Options);

/// Synthetic diffusion data for one head.
pub struct Synthesis(Maps);

/// A diffusion tensor in world axes: x to the right, y to the front, z up.
#[derive(Clone, Copy, Debug)]
pub struct Tensor(diffusion::Tensor);

impl Error {
    /// What sort of failure it is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind()
    }

    /// The file that it concerns, if any.
    pub fn path(&self) -> Option<&Path> {
        self.0.path().filter(|&path| path != Path::new(IN_MEMORY))
    }
}

impl Head {
    /// From one volume in memory.
    pub fn from_image(image: &Image) -> Result<Self, Error> {
        Ok(Self(Scan::new(IN_MEMORY, IN_MEMORY.as_ref(), image.to_scalar().map_err(Error)?.into(), Vec::new())))
    }

    /// As [`Self::with_lesion`], from a mask in memory.
    pub fn with_lesion_image(mut self, mask: &Image) -> Result<Self, Error> {
        let LesionMask { mask, kinds } = LesionMask::of_values(&mask.to_scalar().map_err(Error)?, false);
        self.0.set_lesion(Some(synth::Lesion {
            mask: mask.into(),
            kinds: kinds.map(Into::into),
            path: IN_MEMORY.into(),
        }));
        Ok(self)
    }

    /// Reads NIfTI, MGZ, MIF, or a DICOM file or folder that holds one series.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        Scan::open(path.as_ref(), None, &Progress::silent()).map(Self).map_err(Error)
    }

    /// The head that is built into the library: Colin27.
    pub fn sample() -> Result<Self, Error> {
        Scan::sample(&Progress::silent()).map(Self).map_err(Error)
    }

    /// Takes the lesion from this mask, on any grid in the head's space, instead of looking for one.
    pub fn with_lesion(mut self, mask: impl AsRef<Path>) -> Result<Self, Error> {
        self.0.open_lesion(mask.as_ref(), &Progress::silent()).map_err(Error)?;
        Ok(self)
    }

    /// Adds the same person's FLAIR, on any grid and in any pose, to help find lesions.
    pub fn with_flair(mut self, flair: impl AsRef<Path>) -> Result<Self, Error> {
        self.0.open_flair(flair.as_ref(), &Progress::silent()).map_err(Error)?;
        Ok(self)
    }
}

impl Model {
    /// The model that is built into the library.
    pub fn builtin() -> Result<Self, Error> {
        model::Model::builtin().map(Self).map_err(Error)
    }

    /// Reads a file written by `dtisynth train`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        model::Model::open(Some(path.as_ref())).map(Self).map_err(Error)
    }

    /// Predicts diffusion data, on a GPU if there is one. Refuses an image that is not a T1w of a human head.
    pub fn synthesize(&self, head: &Head, options: &Options) -> Result<Synthesis, Error> {
        self.synthesize_with(head, options, &Control::default())
    }

    /// The same, reporting to a control that can stop it.
    pub fn synthesize_with(&self, head: &Head, options: &Options, control: &Control) -> Result<Synthesis, Error> {
        head.0.synthesize(&self.0, &options.0, &control.0).map(Maps::new).map(Synthesis).map_err(Error)
    }
}

impl Options {
    /// Whether to predict ODFs as well.
    #[must_use]
    pub fn odfs(self, odfs: bool) -> Self {
        Self(synth::Options { odfs, ..self.0 })
    }

    /// Whether to use the FLAIR of the head's DICOM study or BIDS session unasked, as by default.
    #[must_use]
    pub fn find_flair(self, find: bool) -> Self {
        Self(synth::Options { no_flair: !find, ..self.0 })
    }

    /// Gives the results on cubic voxels of this size, from 0.25 to 20 mm.
    #[must_use]
    pub fn voxel_size_mm(self, size: f64) -> Self {
        Self(synth::Options { voxel_size_mm: Some(size), ..self.0 })
    }
}

impl Synthesis {
    /// Reads the folder that [`Self::save`], `dtisynth synth` or `dtisynth batch` wrote for one scan.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let maps = Maps::open(&folder)?;
        if !maps.is_synthetic() {
            return Err(Error(crate::error::Error::file(folder.as_ref(), "these results are not synthetic")));
        }
        Ok(Self(maps))
    }

    /// Its whole arrays, and the jobs that start from them.
    pub fn maps(&self) -> &Maps {
        &self.0
    }

    /// The volume that is outlined as abnormal. It is no diagnosis. `None` from a model that has no tissue networks.
    pub fn abnormal_volume_ml(&self) -> Option<f64> {
        self.0.results.provenance.abnormal_ml()
    }

    /// The tensor of the voxel that holds a point, in world millimetres. `None` outside the brain, and from a model
    /// that gives no tensors.
    pub fn tensor_at(&self, world_mm: [f64; 3]) -> Option<Tensor> {
        value_at(self.0.results.maps.tensors.as_ref()?, world_mm).map(Tensor)
    }

    /// The shares of fluid, grey and white matter at a point. `None` outside the brain, and from a model that has no
    /// tissue networks.
    pub fn tissue_at(&self, world_mm: [f64; 3]) -> Option<[f32; 3]> {
        value_at(self.0.results.maps.tissue.as_ref()?, world_mm).map(bytemuck::cast)
    }

    /// How unlike a healthy brain this one is at a point, from 0 to 1. From 0.5 up the prediction is unreliable. It is
    /// no diagnosis. `None` as for [`Self::tissue_at`].
    pub fn abnormality_at(&self, world_mm: [f64; 3]) -> Option<f32> {
        value_at(self.0.results.maps.abnormality.as_ref()?, world_mm)
    }

    /// The kind of lesion that a point is taken for, such as "cavity" or "oedema or gliosis". It is no diagnosis. `None`
    /// where nothing is abnormal.
    pub fn lesion_at(&self, world_mm: [f64; 3]) -> Option<&'static str> {
        value_at(self.0.results.maps.lesion.as_ref()?, world_mm).map(diffusion::LesionKind::name)
    }

    /// What was doubtful about the scan. Show these to whoever looks at the result.
    pub fn warnings(&self) -> &[String] {
        self.0.warnings()
    }

    /// Writes the files that `dtisynth synth` writes, in MRtrix3's convention. Refuses to replace any.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<(), Error> {
        self.0.save(folder)
    }
}

fn value_at<T: Copy + Send + Sync>(field: &MaskedVolume<T>, world_mm: [f64; 3]) -> Option<T> {
    field.nearest(field.grid().voxel_at(world_mm.into())).copied()
}

impl Tensor {
    /// The symmetric matrix, in mm²/s.
    pub fn matrix(&self) -> [[f32; 3]; 3] {
        self.0.matrix().to_cols_array_2d()
    }

    /// Fractional anisotropy, in [0, 1].
    pub fn fa(&self) -> f32 {
        self.0.anisotropy()
    }

    /// The unit axis of fastest diffusion. Its sign means nothing.
    pub fn principal_direction(&self) -> [f32; 3] {
        self.0.principal_direction().to_array()
    }
}

#[cfg(test)]
mod tests;
