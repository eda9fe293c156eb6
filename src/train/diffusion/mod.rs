//! Training the networks that predict diffusion, with the papers' objectives.

pub mod batch;
pub mod fibres;
pub mod losses;
pub mod mixing;
pub mod objective;
#[cfg(test)]
pub mod objective_tests;
pub mod observer;
pub mod report;
pub mod rescale;
pub mod resident;
pub mod run;
pub mod stage;
pub mod steps;
#[cfg(test)]
pub mod tests;
pub mod validation;
