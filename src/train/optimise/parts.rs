//! The networks that a run may train together.

use std::collections::BTreeMap;

/// A network's part in the objective.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
pub enum NetworkRole {
    /// G_Y, which becomes the model.
    ToDiffusion,
    /// G_X.
    ToT1,
    /// F.
    Downsampler,
    /// D_Y.
    DiffusionCritic,
    /// D_X.
    T1Critic,
}

impl NetworkRole {
    /// The network whose running average is kept. Where only one is trained, it is this one.
    pub const GENERATOR: Self = Self::ToDiffusion;

    /// Whether it judges images, and does not make them.
    pub fn is_critic(self) -> bool {
        matches!(self, Self::DiffusionCritic | Self::T1Critic)
    }
}

/// A flat vector of weights, or of their gradients, for each network in use.
pub type PerNetwork = BTreeMap<NetworkRole, Vec<f32>>;
