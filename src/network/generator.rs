//! The image-to-image networks, behind one type.

use serde::{Deserialize, Serialize};

use super::paper::PaperUnet;
use super::slices::SliceResnet;
use super::{CompactUnet, Images, Parameters, Plan};
use crate::error::{Result, fail};

/// Which network to build, and how large.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Architecture {
    Compact { widths: [usize; 3] },
    Paper { width: usize },
    Slices { width: usize, blocks: usize },
}

enum Network {
    Compact(Box<CompactUnet>),
    Paper(Box<PaperUnet>),
    Slices(Box<SliceResnet>),
}

/// A network's layers, the plan of their weights, and its channels in and out.
pub struct Generator {
    pub plan: Plan,
    pub inputs: usize,
    pub outputs: usize,
    network: Network,
}

impl Architecture {
    /// Refuses sizes that no training run makes, as a damaged or hostile model file might hold.
    pub fn check(self) -> Result<()> {
        let sensible = match self {
            Self::Compact { widths } => widths.iter().all(|width| (1..=128).contains(width)),
            Self::Paper { width } => (1..=64).contains(&width),
            Self::Slices { width, blocks } => (1..=128).contains(&width) && blocks <= 32,
        };
        if !sensible {
            fail!("the network's size, {self:?}, is outside the limits");
        }
        Ok(())
    }

    /// The sides of an input must be multiples of these, along x, y and z.
    pub fn side_multiples(self) -> [usize; 3] {
        match self {
            Self::Compact { .. } => [4; 3],
            Self::Paper { .. } => [8; 3],
            Self::Slices { .. } => [4, 4, 2],
        }
    }
}

impl Generator {
    /// Lays out the layers for so many channels in and out. It makes no weights.
    pub fn new(architecture: Architecture, inputs: usize, outputs: usize) -> Self {
        let mut plan = Plan::default();
        let network = match architecture {
            Architecture::Compact { widths } => {
                Network::Compact(Box::new(CompactUnet::new(&mut plan, inputs, outputs, &widths)))
            }
            Architecture::Paper { width } => {
                Network::Paper(Box::new(PaperUnet::new(&mut plan, inputs, outputs, width)))
            }
            Architecture::Slices { width, blocks } => {
                Network::Slices(Box::new(SliceResnet::new(&mut plan, inputs, outputs, width, blocks)))
            }
        };
        Self { plan, inputs, outputs, network }
    }

    /// A compact U-Net of any depth.
    pub fn compact(inputs: usize, outputs: usize, widths: &[usize]) -> Self {
        let mut plan = Plan::default();
        let network = Network::Compact(Box::new(CompactUnet::new(&mut plan, inputs, outputs, widths)));
        Self { plan, inputs, outputs, network }
    }

    /// Whether it sees one axial slice at a time.
    pub fn is_flat(&self) -> bool {
        matches!(self.network, Network::Slices(_))
    }

    /// The whole image at once, with no tiles.
    pub fn forward(&self, parameters: &Parameters, input: Images) -> Images {
        match &self.network {
            Network::Compact(network) => network.forward(parameters, input),
            Network::Paper(network) => network.forward(parameters, input),
            Network::Slices(network) => network.forward(parameters, input),
        }
    }

    /// `None` for the other architectures.
    pub fn as_compact(&self) -> Option<&CompactUnet> {
        if let Network::Compact(network) = &self.network { Some(network) } else { None }
    }
}
