//! Synthetic diffusion tensors and ODFs from a T1-weighted brain MRI. Not for diagnosis.
//!
//! The crate is mainly the `dtisynth` program. The library offers that program's jobs on one person, through types
//! that stay the same from release to release.
//!
//! ```
//! use dtisynth::{Control, Head, Map, Model, Options};
//!
//! // Or `Head::open("sub-01_T1w.nii.gz")`.
//! let head = Head::sample()?;
//! let synthesis = Model::builtin()?.synthesize(&head, &Options::default().voxel_size_mm(2.0))?;
//!
//! // In the middle of the corpus callosum, fibres run from left to right.
//! let tensor = synthesis.tensor_at([0.0, -10.0, 25.0]).expect("this point is in the brain");
//! assert!(tensor.fa() > 0.3 && tensor.principal_direction()[0].abs() > 0.9);
//!
//! // The ventricle below it is water.
//! let [fluid, _grey, _white] = synthesis.tissue_at([-8.0, 2.0, 20.0]).expect("so is this");
//! assert!(fluid > 0.8 && synthesis.abnormality_at([-8.0, 2.0, 20.0]) < Some(0.5));
//!
//! // Whole arrays, and tables.
//! let fa = synthesis.maps().image(Map::Fa).expect("the built-in model gives tensors");
//! assert_eq!(fa.values().len(), fa.shape().iter().product::<usize>());
//! let regions = synthesis.maps().regions(None, &Control::default())?;
//! assert_eq!(regions.table().rows().len(), 102);
//!
//! let folder = tempfile::tempdir()?;
//! synthesis.save(folder.path())?;
//! assert!(folder.path().join("color_fa.nii.gz").exists());
//! assert_eq!(dtisynth::Synthesis::open(folder.path())?.abnormal_volume_ml(), Some(0.0));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#![warn(missing_docs)]

mod api;
mod app;
mod batch;
mod cli;
mod compare;
mod diffusion;
mod error;
mod export;
mod fibres;
mod fit;
mod formats;
mod load;
mod lock;
mod model;
mod network;
mod progress;
mod regions;
mod register;
mod released;
mod render;
mod report;
mod simulate;
mod study;
mod synth;
#[cfg(test)]
mod testing;
mod tissue;
mod track;
mod train;
mod undistort;
mod vectors;
mod volume;
mod warning;

pub use api::{
    Bundle, Control, DiffusionScan, Disconnection, Error, Head, Image, Map, Maps, Model, Options, Regions, Scores,
    Synthesis, Table, Tensor,
};
pub use cli::main as run_command_line;
pub use error::ErrorKind;
