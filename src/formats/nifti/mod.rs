//! NIfTI-1 and NIfTI-2. The `nifti` crate parses version 1 headers; the rest is here, because that crate reads no
//! version 2 and panics on some ordinary qforms.

mod header;
mod transform;
mod write;

pub use header::{data_file, header_file, read_header};
pub use write::{NiftiImage, Storage};

/// The intent code of a symmetric matrix, which DIPY and ANTs give their tensors.
pub const INTENT_SYMMETRIC_MATRIX: i32 = 1005;
