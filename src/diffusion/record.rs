//! What was done to a measured scan on its way to maps, for their sidecars.

use std::fmt;

use serde::{Deserialize, Serialize};

/// The volumes that each model was fitted to, and the corrections that came first.
#[derive(Clone, Debug, Default)]
pub struct FitRecord {
    /// The b-values, in s/mm², of the weighted shells.
    pub tensor_shells: Vec<u32>,
    pub odf_shells: Vec<u32>,
    pub fod_shells: Vec<u32>,
    /// `None` where motion was not estimated.
    pub motion: Option<Motion>,
    /// The change that was made to the gradient table's axes, such as `(x, -y, z)`.
    pub gradient_mend: Option<String>,
}

/// How far the volumes lay from the first unweighted one. A displacement is the root mean square over the brain, of
/// head motion and eddy currents together.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "PascalCase")]
pub struct Motion {
    pub mean_displacement_mm: f64,
    pub max_displacement_mm: f64,
    pub max_rotation_degrees: f64,
    /// Zero for a still scan.
    pub volumes_resampled: usize,
    pub dropped_slices: usize,
}

impl Motion {
    /// Whether the correction changed any sample.
    pub fn changed_the_scan(&self) -> bool {
        self.volumes_resampled + self.dropped_slices > 0
    }
}

impl fmt::Display for Motion {
    fn fmt(&self, output: &mut fmt::Formatter) -> fmt::Result {
        write!(
            output,
            "volumes moved by {:.1} mm on average, and by up to {:.1} mm and {:.1}°; {} dropped slice(s) left out",
            self.mean_displacement_mm, self.max_displacement_mm, self.max_rotation_degrees, self.dropped_slices
        )
    }
}
