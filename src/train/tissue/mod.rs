//! Training the networks that read a T1w: its outline, its tissues and its lesions.

pub mod anatomy;
pub mod batches;
pub mod lesion_batches;
pub mod lesions;
pub mod losses;
pub mod trainer;
