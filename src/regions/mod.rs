//! A brain's regions, by an atlas in the template's space, and what a lesion disconnects among them.

mod atlas;
mod connectome;
mod disconnection;
mod five_tissues;
mod parcellation;
mod table;

pub use atlas::Atlas;
pub use disconnection::{DISCONNECTION_NOTICE, Disconnection};
pub use five_tissues::five_tissues;
pub use parcellation::Parcellation;
pub use table::region_table;

#[cfg(test)]
mod tests;
