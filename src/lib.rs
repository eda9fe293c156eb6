//! Synthetic diffusion tensors and ODFs from a T1-weighted brain MRI.
#![allow(dead_code, unused_imports)]
mod cli;
mod compare;
mod diffusion;
mod error;
mod fit;
mod formats;
mod model;
mod network;
mod progress;
mod register;
mod synth;
mod train;
mod volume;

pub use cli::main as run_command_line;
