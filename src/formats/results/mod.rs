//! The folder of maps that `synth`, `fit`, `undistort` and `batch` write: its names, its sidecars and its writer.

mod files;
mod kinds;
mod leftovers;
mod model_name;
mod provenance;
mod rounding;
mod sidecar;
mod writer;

pub use files::ResultFiles;
pub use kinds::MapKind;
pub use model_name::ModelName;
pub use provenance::Provenance;
pub use sidecar::{Sidecar, is_our_image};
pub use writer::MapWriter;
