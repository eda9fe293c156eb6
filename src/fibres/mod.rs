//! Naming a voxel's two likeliest fibres, by small networks that learned from deconvolved scans.

mod chances;
mod decoder;
mod features;
mod perceptron;

pub use decoder::{FibreDecoder, Guess};
pub use features::{Features, along, of_order_2, of_order_4};
