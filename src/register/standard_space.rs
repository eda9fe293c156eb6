//! The warp that results keep, and bringing their maps to the template by it.

use std::sync::Arc;

use glam::{DAffine3, DVec3, Mat3};

use super::Warp;
use crate::diffusion::{
    Deformation, Density, DiffusionMaps, Eigen, Fod, Fods, LesionKind, LogDomain, Manifold, TemplateWarp,
    TissueFractions,
};
use crate::error::Result;
use crate::progress::Progress;
use crate::volume::{Channels, DeformationField, Grid, MaskIndex, MaskedVolume, Volume};

/// The registration is smooth on this scale, so finer fields would only be larger.
const FIELD_SPACING_MM: f64 = 4.0;
/// The threshold of an abnormality map.
const ABNORMAL: f32 = 0.5;
const LABEL: &str = "Warping to the template";

/// The template's published grid, or its field of view in voxels of another size.
pub fn template_grid(voxel_size_mm: Option<f64>) -> Grid {
    let corner = DVec3::new(-98.0, -134.0, -72.0);
    let grid = Grid { dims: [197, 233, 189], world_from_voxel: DAffine3::from_translation(corner) };
    voxel_size_mm.map_or(grid, |size| grid.with_spacing(size))
}

impl Warp {
    /// This warp from a person to the template, and its inverse. `brain` is a box around the person's.
    pub fn as_fields(&self, brain: &Grid) -> TemplateWarp {
        const MARGIN: usize = 2;
        // Along the world's axes, since ITK takes no sheared grid.
        let lattice = Grid { dims: [1; 3], world_from_voxel: DAffine3::from_scale(DVec3::splat(FIELD_SPACING_MM)) };
        let tight = lattice.covering(brain, 1);
        let in_subject = tight.window([-(MARGIN as isize); 3], tight.dims.map(|side| side + 2 * MARGIN));
        let in_template = lattice.window([-22, -31, -21], [45, 55, 46]);
        TemplateWarp {
            template_from_subject: self.field_on(in_subject).into(),
            subject_from_template: self.inverse(in_template).field_on(in_template).into(),
            is_applied: false,
        }
    }

    /// Rounded to steps far finer than a registration is right, which make a much smaller file.
    fn field_on(&self, grid: Grid) -> DeformationField {
        const STEPS_PER_MM: f32 = 32.0;
        let position = self.voxel_map(&grid, &Grid::WORLD);
        DeformationField(Volume::from_fn(grid, |_, voxel| (position(voxel) * STEPS_PER_MM).round() / STEPS_PER_MM))
    }
}

/// Resamples a person's maps onto some voxels of the template's space.
pub struct ToTemplate<'a> {
    subject_from_template: &'a DeformationField,
    output: Arc<MaskIndex>,
}

impl<'a> ToTemplate<'a> {
    /// Onto the voxels of `grid` that come mostly from within `brain`.
    pub fn new(warp: &'a TemplateWarp, brain: &MaskIndex, grid: Grid) -> Self {
        Self::covering(&warp.subject_from_template, brain, grid, 0.5)
    }

    fn covering(subject_from_template: &'a DeformationField, brain: &MaskIndex, grid: Grid, least_share: f32) -> Self {
        let source = subject_from_template.voxel_map(&grid, &brain.grid);
        let mask = Volume::from_fn(grid, |_, voxel| {
            let mut share = 0.0;
            if let Some(point) = source(voxel) {
                brain.for_each_neighbour(point, |_, weight| share += weight);
            }
            share > least_share
        });
        Self { subject_from_template, output: MaskIndex::new(&mask) }
    }

    /// A map that has no directions.
    pub fn plain<T: Channels>(&self, map: &MaskedVolume<T>) -> MaskedVolume<T> {
        let source = self.subject_from_template.voxel_map(&self.output.grid, map.grid());
        let at = |_, voxel| source(voxel).map_or(T::zeroed(), |point| map.sample_with_coverage(point).0);
        MaskedVolume::from_fn(self.output.clone(), at)
    }

    /// `turn` is given each value, and the Jacobian from the person to the template there.
    fn reoriented<T: Channels, U: Send>(
        &self,
        map: &MaskedVolume<T>,
        turn: impl Fn(&T, Mat3) -> U + Sync,
    ) -> MaskedVolume<U> {
        let jacobian = self.subject_from_template.jacobian_map(&self.output.grid);
        self.plain(map).map_with_voxel(|value, voxel| {
            let back = jacobian(voxel);
            // Where the warp has collapsed, no direction is better than another.
            turn(value, if back.determinant() > 1e-3 { back.inverse() } else { Mat3::IDENTITY })
        })
    }

    /// In the log domain, so that every value stays valid.
    fn on_manifold<M: Manifold>(&self, map: &MaskedVolume<M>) -> MaskedVolume<M> {
        self.reoriented(&map.map(Manifold::log), |log, jacobian| log.deformed(jacobian).exp())
    }

    /// Each is turned so that its main axis follows the warp, as a tensor's does. Its integral stays.
    fn fods(&self, fods: &Fods) -> Fods {
        let turn = |fod: &Fod, jacobian: Mat3| {
            let density = Density::from(*fod);
            let main_axis = Eigen::of(density.second_order()).vectors.x_axis;
            Fod::from(density.rotated(Deformation::from(jacobian).rotation_of(main_axis)))
        };
        match fods {
            Fods::Full(field) => self.reoriented(field, turn).into(),
            Fods::Compact { shapes, amounts } => {
                let grid = self.output.grid.with_spacing(shapes.grid().spacing_mm().x);
                let coarse = Self::covering(self.subject_from_template, &shapes.mask_index, grid, 0.0);
                Fods::Compact { shapes: coarse.reoriented(shapes, turn).into(), amounts: self.plain(amounts).into() }
            }
        }
    }

    /// `abnormality` is in the template's space already.
    fn kinds(&self, kinds: &MaskedVolume<LesionKind>, abnormality: &MaskedVolume<f32>) -> MaskedVolume<LesionKind> {
        let output = MaskIndex::new(&abnormality.map(|&value| value >= ABNORMAL).to_volume(false));
        let shares = Self { output, ..*self }.plain(&kinds.map(|kind| kind.one_hot()));
        shares.map(|shares| LesionKind::commonest(shares).unwrap_or(LesionKind::Unclassified))
    }
}

/// Every map on a grid of the template's space. Directions are reoriented by preservation of the principal direction
/// (Alexander 2001), and no value is modulated.
pub fn to_template(
    maps: &DiffusionMaps,
    warp: &TemplateWarp,
    grid: Grid,
    progress: &Progress,
) -> Result<DiffusionMaps> {
    progress.step(LABEL, 0.0)?;
    let remaining = warp.remaining();
    let resampler = ToTemplate::new(&remaining, &maps.mask_index, grid);
    let scalar = |map: &Option<Arc<MaskedVolume<f32>>>| map.as_ref().map(|map| Arc::new(resampler.plain(map)));
    let tensors = maps.tensors.as_ref().map(|tensors| resampler.on_manifold(tensors).into());
    progress.step(LABEL, 0.3)?;
    let odfs = maps.odf_roots().map(|odfs| resampler.on_manifold(&odfs).into());
    progress.step(LABEL, 0.7)?;
    let abnormality = scalar(&maps.abnormality);
    Ok(DiffusionMaps {
        mask_index: resampler.output.clone(),
        origin: maps.origin,
        tensors,
        odfs,
        densities: None,
        fods: maps.fods.as_ref().map(|fods| resampler.fods(fods)),
        fa: scalar(&maps.fa),
        md: scalar(&maps.md),
        uncertainty: scalar(&maps.uncertainty),
        tissue: maps.tissue.as_ref().map(|tissue| resampler.plain(tissue).map(TissueFractions::rounded).into()),
        lesion: maps.lesion.as_ref().zip(abnormality.as_ref()).map(|(kinds, map)| resampler.kinds(kinds, map).into()),
        abnormality,
        warp: Some(TemplateWarp { is_applied: true, ..warp.clone() }),
    })
}

#[cfg(test)]
mod tests {
    use glam::Vec3;

    use super::*;
    use crate::diffusion::{Origin, Tensor};

    #[test]
    fn the_grid_is_the_published_templates() {
        let path = std::path::Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/template.nii.gz"));
        let published = crate::formats::ImageFile::open(path, &Progress::silent()).unwrap().header.grid;
        assert!(template_grid(None).matches(&published));
    }

    #[test]
    fn fibres_follow_a_shear_and_a_turn() {
        let grid = Grid::centred([16; 3], 2.0);
        let linear = Mat3::from_rotation_z(0.5) * Mat3::from_cols(Vec3::X, Vec3::new(0.0, 1.0, 0.6), Vec3::Z);
        let warp = Warp::from_affine(DAffine3::from_mat3(linear.as_dmat3()), grid).as_fields(&grid);
        let brain = MaskIndex::new(&Volume::filled(grid, true));
        let tensors = MaskedVolume::from_fn(brain.clone(), |_, _| Tensor::prolate(Vec3::Y, 1.7e-3, 3e-4));
        let fods = MaskedVolume::from_fn(brain, |_, _| Fod::of_fibres(&[(Vec3::Y, 1.0)]));
        let maps = DiffusionMaps { fods: Some(fods.into()), ..DiffusionMaps::of_tensors(tensors, Origin::Synthetic) };

        let warped = to_template(&maps, &warp, Grid::centred([3; 3], 2.0), &Progress::silent()).unwrap();
        let expected = (linear * Vec3::Y).normalize();
        let tensor = warped.tensors.unwrap().values[13];
        assert!(tensor.principal_direction().dot(expected).abs() > 0.999);
        assert!((tensor.anisotropy() - maps.tensors.unwrap().values[0].anisotropy()).abs() < 1e-3);
        assert!(warped.fods.unwrap().in_full().values[13].amplitude(expected) > 0.99 * Fod::LOBE_HEIGHT);
    }
}
