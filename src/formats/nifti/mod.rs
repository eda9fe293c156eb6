//! NIfTI-1 and NIfTI-2. The `nifti` crate parses version 1 headers; the rest is here, because that crate reads no
//! version 2 and panics on some ordinary qforms.

mod header;
mod spans;
mod transform;
mod voxels;
mod write;

pub use header::{header_file, read_header};
pub use write::{FillRuns, NiftiImage, Storage};

use super::header::Content;

/// The intent code of a symmetric matrix, which DIPY and ANTs give their tensors.
const INTENT_SYMMETRIC_MATRIX: i16 = 1005;
const INTENT_DISPLACEMENT: i16 = 1006;
const INTENT_VECTOR: i16 = 1007;
const DATATYPE_RGB: i16 = 128;
const DATATYPE_RGBA: i16 = 2304;

/// The intent names that keep what a shape cannot tell through a change of the file's name.
const INTENT_NAMES: [(Content, &str); 6] = [
    (Content::Tissue, "tissue shares"),
    (Content::Vectors, "directions"),
    (Content::Colours, "colours"),
    (Content::Displacement, "displacement"),
    (Content::Harmonics, "harmonics"),
    (Content::Dwi, "diffusion scan"),
];
