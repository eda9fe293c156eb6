//! Files in and out. Every other tool's convention ends here.

pub mod archive;
pub mod bids;
mod convention;
pub mod dicom;
mod diffusion_image;
mod gradients;
mod gzip;
mod image;
mod map_files;
mod mgh;
mod mif;
mod nifti;
mod samples;
mod staging;
mod streamlines;
mod text;

pub use convention::Convention;
pub use diffusion_image::{Content, Values, map_named_by};
pub use gradients::{DwiFiles, is_image_name, without_image_extension};
pub use image::{ImageFile, read_lesion, read_mask, read_scalar};
pub use map_files::{MapWriter, Provenance};
pub use staging::{Destination, write_atomically};
pub use streamlines::{StreamlineWriter, TractFormat, read_streamlines, write_streamlines};
pub use text::read_text;

#[cfg(test)]
mod tests;
