//! DICOM volumes and diffusion series, classic, mosaic or enhanced. Patients' tags are compared or shown, and only `derived` stores them.

mod caption;
mod choice;
mod codecs;
mod data_set;
mod derived;
mod file;
mod frames;
mod identity;
mod pixels;
mod protocol;
mod series;
mod stack;
#[cfg(test)]
mod tests;
mod vendors;

pub use caption::caption;
pub use choice::{Wanted, choose_series, clear_t1, flairs_of_visit};
pub use derived::{ColourSlice, DerivedSeries, SourceSeries};
pub use file::is_dicom;
pub use identity::Identity;
pub use series::{Series, find_series};
pub(super) use stack::Stack;
