//! Files in and out. Every other tool's convention ends here.

pub mod archive;
pub mod bids;
mod convention;
mod diffusion_image;
mod gradients;
mod gzip;
mod image;
mod map_files;
mod nifti;
mod samples;
mod staging;
mod text;

pub use convention::Convention;
pub use diffusion_image::{Content, Layer};
pub use gradients::DwiFiles;
pub use image::{ImageFile, read_mask, read_scalar};
pub use map_files::{MapWriter, Provenance};
pub use staging::{Destination, write_atomically};
pub use text::read_text;
