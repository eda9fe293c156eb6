//! Naming a voxel's two likeliest fibres, by small networks that learned from deconvolved scans.

mod chances;
mod cues;
mod decoder;
mod perceptron;

pub use cues::{Cues, along, of_order_2, of_order_4};
pub use decoder::{FibreDecoder, Guess};
