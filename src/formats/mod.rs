//! Files in and out. Every other tool's convention ends here.

pub mod archive;
pub mod bids;
mod content;
mod convention;
mod detection;
pub mod dicom;
mod diffusion_image;
mod dwi_files;
mod gzip;
mod header;
mod image;
mod lesion_mask;
mod masks;
mod memory;
mod mgh;
mod mif;
mod names;
mod nifti;
mod nrrd;
mod orientation;
mod peaks;
mod private;
mod results;
mod samples;
mod scan_copy;
mod staging;
mod streamlines;
mod table;
mod terms;
mod text;
pub mod tsv;

pub use convention::Convention;
pub use dicom::Identity;
pub use diffusion_image::Values;
pub use dwi_files::DwiFiles;
pub use header::{Content, Shape, phase_axis_named};
pub use image::{ImageFile, read_scalar};
pub use lesion_mask::LesionMask;
pub use masks::read_mask;
pub use names::{file_beside, file_name, is_image_name, map_named_by, without_image_extension};
pub use orientation::AxisCodes;
pub use private::{create_private_folder, write_privately};
pub use results::{MapKind, MapWriter, ModelName, Provenance, ResultFiles, Sidecar, is_our_image};
pub use scan_copy::ScanCopy;
pub use staging::{Destination, Staged, check_writable, remove_partial_files, write_atomically};
pub use streamlines::{
    StreamlineWriter, TractFormat, read_attachments, read_oriented_streamlines, read_streamlines, write_streamlines,
    write_streamlines_with,
};
pub use text::read_text;

#[cfg(test)]
mod tests;
