//! DICOM volumes and diffusion series, classic, mosaic or enhanced. No patient tag is ever read.

mod choice;
mod codecs;
mod data_set;
mod file;
mod frames;
mod pixels;
mod series;
mod stack;
#[cfg(test)]
mod tests;
mod vendors;

pub use choice::{Wanted, choose_series, clear_t1};
pub use file::is_dicom;
pub use series::{Series, find_series};
pub(super) use stack::Stack;
