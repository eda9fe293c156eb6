//! Some voxels taken together, with what a network says of them.

use bytemuck::Zeroable;

use super::LesionOdds;
use crate::diffusion::{KindFractions, LesionKind};
use crate::volume::{Channels, Volume};

// The network is sure of a true cavity, but half suspects one in a tumour's necrosis and in old black plaques. To call
// those a cavity would wipe out the fibres around them, so it must outweigh each by so much.
const LEAST_CAVITY_TO_TUMOUR: f32 = 2.0;
const LEAST_CAVITY_TO_PLAQUE: f32 = 4.0;

/// Usually one connected lesion.
pub struct Patch {
    pub voxels: Vec<usize>,
    pub volume_ml: f64,
    /// Of the probabilities of a lesion.
    pub highest: f32,
    pub mean: f32,
    /// Summed over the voxels, each by its probability.
    kinds: KindFractions,
}

impl Patch {
    /// Its volume is that of the voxels that are `outlined`.
    pub fn new(voxels: Vec<usize>, odds: &Volume<LesionOdds>, outlined: impl Fn(usize) -> bool) -> Self {
        let mut sum = LesionOdds::zeroed();
        let mut highest = 0.0_f32;
        for &index in &voxels {
            let here = odds.data[index];
            sum.add_scaled(&LesionOdds { kinds: here.kinds.scaled(here.lesion), ..here }, 1.0);
            highest = highest.max(here.lesion);
        }
        let count = voxels.iter().filter(|&&index| outlined(index)).count();
        Self {
            volume_ml: count as f64 * odds.grid.voxel_volume_mm3() / 1000.0,
            highest,
            mean: sum.lesion / voxels.len().max(1) as f32,
            kinds: sum.kinds,
            voxels,
        }
    }

    /// Of those among some voxels whose probability is at least `least`.
    pub fn of_likely(voxels: impl IntoIterator<Item = usize>, odds: &Volume<LesionOdds>, least: f32) -> Self {
        Self::new(voxels.into_iter().filter(|&index| odds.data[index].lesion >= least).collect(), odds, |_| true)
    }

    /// Plaque, cavity or tumour.
    pub fn kind(&self) -> LesionKind {
        let [cavities, tumours, ..] = self.kinds;
        if self.is_plaque() {
            LesionKind::Plaque
        } else if cavities > LEAST_CAVITY_TO_TUMOUR * tumours {
            LesionKind::Cavity
        } else {
            LesionKind::Tumour
        }
    }

    /// Plaques that have run together look like oedema too.
    pub fn is_plaque(&self) -> bool {
        let [cavities, tumours, oedema, plaques] = self.kinds;
        plaques > tumours.max(cavities / LEAST_CAVITY_TO_PLAQUE).max(0.5 * oedema)
    }

    /// A patch is all plaque, or has a core of one kind in its oedema.
    pub fn kind_where(&self, [cavity, tumour, oedema, plaque]: KindFractions) -> LesionKind {
        if !self.is_plaque() && cavity + tumour < oedema + plaque { LesionKind::Oedema } else { self.kind() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::volume::Grid;

    #[test]
    fn a_necrotic_tumour_and_black_plaques_are_no_cavity() {
        for (kinds, expected) in [
            ([0.85, 0.08, 0.05, 0.02], LesionKind::Cavity),
            ([0.6, 0.02, 0.35, 0.03], LesionKind::Cavity),
            ([0.4, 0.3, 0.3, 0.0], LesionKind::Tumour),
            ([0.6, 0.05, 0.1, 0.25], LesionKind::Plaque),
        ] {
            let odds = Volume::filled(Grid::centred([1; 3], 2.0), LesionOdds { lesion: 1.0, kinds });
            assert_eq!(Patch::of_likely([0], &odds, 0.5).kind(), expected, "{kinds:?}");
        }
    }
}
