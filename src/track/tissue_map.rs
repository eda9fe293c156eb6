//! Tissue maps from any tool: three fractions in whatever order, or MRtrix3's five tissue types.

use std::path::Path;

use glam::Vec3;

use super::lobes::fod_anisotropy;
use crate::diffusion::{DiffusionMaps, Manifold, TissueFractions};
use crate::error::{Error, Result, fail};
use crate::formats::ImageFile;
use crate::progress::Progress;
use crate::volume::{MaskIndex, MaskedVolume};

const NAMES: [&str; 3] = ["fluid", "grey matter", "white matter"];
/// One measure beats another by this factor before it says anything of the order.
const CLEARLY: f32 = 1.25;
/// Every so many voxels are enough for a mean.
const STRIDE: usize = 7;

/// Three tissue fractions, in an order that is not yet known.
pub struct TissueMap {
    fractions: MaskedVolume<Vec3>,
    /// Its five types were added up by their places, so no other order can be mended.
    is_5tt: bool,
}

impl TissueMap {
    /// Fails unless the volumes mostly sum to 1.
    pub fn read(path: &Path, progress: &Progress) -> Result<Self> {
        const EXPECTED: &str =
            "expected the shares of fluid, grey and white matter, as three volumes or as a 5TT image";
        let mut image = ImageFile::open(path, progress)?;
        let fractions = match image.header.frames {
            3 => image.read_components::<3>(3)?.map(|&fractions| Vec3::from(fractions)),
            // Fibres are not to stop in pathological tissue.
            5 => image.read_components::<5>(5)?.map(|&[cortex, nuclei, white, fluid, pathological]| {
                Vec3::new(fluid, cortex + nuclei, white + pathological)
            }),
            _ => {
                return Err(Error::file(path, format!("{EXPECTED}, but this has shape {}", image.header.shape_text())));
            }
        };
        let are_shares = |shares: &&Vec3| shares.min_element() > -0.05 && (shares.element_sum() - 1.0).abs() < 0.1;
        if 2 * fractions.values.iter().filter(are_shares).count() <= fractions.values.len() {
            return Err(Error::file(path, format!("{EXPECTED}, but these do not sum to 1")));
        }
        Ok(Self { fractions, is_5tt: image.header.frames == 5 })
    }

    /// The voxels that have tissue.
    pub fn mask_index(&self) -> &MaskIndex {
        &self.fractions.mask_index
    }

    /// The fractions by their names, in the order that the maps to be followed and the anatomy show.
    pub fn named(&self, maps: &DiffusionMaps, warn: &dyn Fn(String)) -> Result<MaskedVolume<TissueFractions>> {
        let order = self.order(maps);
        if order != [0, 1, 2] {
            if self.is_5tt {
                fail!(
                    "its five volumes are not in the order of a 5TT image: cortex, nuclei, white matter, fluid, lesion"
                );
            }
            let mut names = NAMES;
            order.into_iter().zip(NAMES).for_each(|(volume, name)| names[volume] = name);
            warn(format!("its volumes are in the order {}; reading it so", names.join(", ")));
        }
        let [fluid, grey, white] = order;
        Ok(self.fractions.map(|shares| TissueFractions {
            fluid: shares[fluid],
            grey: shares[grey],
            white: shares[white],
        }))
    }

    /// The volumes of fluid, grey and white matter. The usual order stands wherever nothing speaks clearly against it.
    fn order(&self, maps: &DiffusionMaps) -> [usize; 3] {
        let anisotropy = match (&maps.tensors, &maps.odfs, &maps.fods) {
            (Some(tensors), ..) => self.means_of(tensors, Manifold::anisotropy),
            (_, Some(odfs), _) => self.means_of(odfs, Manifold::anisotropy),
            (.., Some(fods)) => self.means_of(&fods.in_full(), fod_anisotropy),
            _ => maps.densities.as_ref().map_or(Vec3::ZERO, |odfs| self.means_of(odfs, |odf| odf.root().anisotropy())),
        };
        // Peaks of unit length say nothing of white matter, but it is also what lies furthest in.
        let white = clearly_greatest(anisotropy).or_else(|| self.innermost()).unwrap_or(2);
        let [first, second] = [[1, 2], [0, 2], [0, 1]][white];
        let without_white = |mut measures: Vec3| {
            measures[white] = 0.0;
            clearly_greatest(measures)
        };
        let fastest =
            maps.tensors.as_ref().and_then(|tensors| without_white(self.means_of(tensors, |tensor| tensor.md())));
        // Grey matter lies between white matter and nearly all of the fluid.
        let is_swapped =
            fastest.map_or_else(|| without_white(self.contact_with(white)) == Some(first), |at| at == second);
        if is_swapped { [second, first, white] } else { [first, second, white] }
    }

    /// The volume that reaches the surface least, or else that the outermost one touches least.
    fn innermost(&self) -> Option<usize> {
        let exposure = self.exposure();
        clearly_greatest(exposure.recip()).or_else(|| {
            let outermost = clearly_greatest(exposure)?;
            let mut contact = self.contact_with(outermost);
            contact[outermost] = 0.0;
            Some(3 - outermost - clearly_greatest(contact)?)
        })
    }

    fn samples(&self) -> impl Iterator<Item = (Vec3, Vec3)> {
        let voxels = self.mask_index().indices().iter().map(|&index| self.mask_index().grid.point(index as usize));
        voxels.zip(self.fractions.values.iter().copied()).step_by(STRIDE)
    }

    fn neighbours(&self, voxel: Vec3) -> impl Iterator<Item = Option<Vec3>> {
        let places = Vec3::AXES.into_iter().flat_map(move |step| [voxel + step, voxel - step]);
        places
            .filter(|&place| self.mask_index().grid.contains(place))
            .map(|place| self.fractions.nearest(place).copied())
    }

    /// A measure's mean in each tissue.
    fn means_of<T: Copy + Send + Sync>(&self, field: &MaskedVolume<T>, measure: impl Fn(&T) -> f32) -> Vec3 {
        let field_from_voxel = field.grid().voxel_from(self.fractions.grid());
        let mut sums = Vec3::ZERO;
        let mut weights = Vec3::ZERO;
        for (voxel, shares) in self.samples() {
            let value = field.nearest(field_from_voxel.transform_point3(voxel)).map(&measure);
            if let Some(value) = value.filter(|value| value.is_finite()) {
                sums += value * shares * shares;
                weights += shares * shares;
            }
        }
        sums / weights.max(Vec3::ONE)
    }

    /// The share of each tissue that lies at the surface of the map.
    fn exposure(&self) -> Vec3 {
        let is_outermost = |(voxel, _): &(Vec3, Vec3)| self.neighbours(*voxel).any(|shares| shares.is_none());
        let outermost: Vec3 = self.samples().filter(is_outermost).map(|(_, shares)| shares).sum();
        let all: Vec3 = self.samples().map(|(_, shares)| shares).sum();
        outermost / all.max(Vec3::ONE) + 1e-3
    }

    /// How much of each tissue lies next to one of them.
    fn contact_with(&self, volume: usize) -> Vec3 {
        self.samples().map(|(voxel, shares)| shares[volume] * self.neighbours(voxel).flatten().sum::<Vec3>()).sum()
    }
}

fn clearly_greatest(measures: Vec3) -> Option<usize> {
    let greatest = measures.max_position();
    (0..3).all(|other| other == greatest || measures[greatest] > CLEARLY * measures[other]).then_some(greatest)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diffusion::{Fod, Origin, Tensor};
    use crate::volume::{Grid, Volume};

    #[test]
    fn every_order_is_recognised_from_tensors_or_from_the_anatomy_alone() {
        let grid = Grid::centred([26; 3], 2.0);
        let mask_index = MaskIndex::new(&Volume::from_fn(grid, |_, voxel| grid.world(voxel).length() < 24.0));
        let tissue_at = |voxel| [20.0, 14.0, 0.0].iter().position(|&from| grid.world(voxel).length() > from).unwrap();
        let diffusivities = [(3e-3, 3e-3), (9e-4, 8e-4), (1.5e-3, 4e-4)];
        let tensors = MaskedVolume::from_fn(mask_index.clone(), |_, voxel| {
            let (axial, radial) = diffusivities[tissue_at(voxel)];
            Tensor::prolate(Vec3::X, axial, radial)
        });
        let alike = MaskedVolume::from_fn(mask_index.clone(), |_, _| Fod::of_fibres(&[(Vec3::X, 1.0)]));
        let unit_peaks =
            DiffusionMaps { fods: Some(alike.into()), ..DiffusionMaps::empty(mask_index.clone(), Origin::Measured) };
        for maps in [DiffusionMaps::of_tensors(tensors, Origin::Measured), unit_peaks] {
            for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
                let fractions =
                    MaskedVolume::from_fn(mask_index.clone(), |_, voxel| Vec3::AXES[order[tissue_at(voxel)]]);
                let map = TissueMap { fractions, is_5tt: true };
                assert_eq!(map.order(&maps), order);
                assert_eq!(map.named(&maps, &|_| ()).is_ok(), order == [0, 1, 2]);
            }
        }
    }
}
