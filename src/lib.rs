//! Synthetic diffusion tensors and ODFs from a T1-weighted brain MRI.

mod app;
mod batch;
mod cli;
mod compare;
mod diffusion;
mod error;
mod fit;
mod formats;
mod load;
mod model;
mod network;
mod progress;
mod register;
mod render;
mod synth;
mod track;
mod train;
mod undistort;
mod volume;

pub use cli::main as run_command_line;
