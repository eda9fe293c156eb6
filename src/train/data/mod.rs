//! People's files, and what is made of them for a network to learn from.

pub mod cache;
pub mod cohort;
pub mod dataset;
pub mod digest;
pub mod example;
pub mod loaded;
pub mod partial_volume;
pub mod patients;
pub mod population;
pub mod sampler;
pub mod scan;
pub mod split;
pub mod subject;
