//! Everything that touches Burn's backends: devices, kernels and networks.
//!
//! Image tensors are `[batch, z, y, x, channel]`, which is also the order of a [`crate::volume::Volume`] in memory.

mod compact;
mod critic;
mod device;
mod downsampler;
mod generator;
pub mod kernels;
mod layers;
mod paper;
mod slices;
mod tiles;

pub use compact::CompactUnet;
pub use critic::{Critic, CriticKind};
pub use device::{Adapter, Compute, DeviceChoice, Exam, TOLERANCE, Verdict, counting_transfers, download, upload};
pub use downsampler::Downsampler;
pub use generator::{Architecture, Generator};
pub use layers::{Parameters, Plan};
pub use tiles::Tiling;

/// A batch of multi-channel images.
pub type Images = burn::tensor::Tensor<5>;
