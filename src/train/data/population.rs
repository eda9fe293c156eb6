//! Building the prior: people's diffusion data carried into template space and averaged with its mirror image.

use glam::{Mat3, Vec3};

use super::partial_volume::coarse_mixtures;
use super::subject::{InScan, Subject};
use crate::diffusion::{LogDomain, Mixture, WATER_DIFFUSIVITY, isotropic};
use crate::model::Prior;
use crate::register::Template;
use crate::volume::{MaskIndex, MaskedVolume, Volume};

/// A running weighted sum, so that memory does not grow with the number of people.
#[derive(Clone)]
pub struct Population<L> {
    sums: Volume<L>,
    weights: Volume<f32>,
    brain: Volume<bool>,
}

impl<L: InScan> Population<L> {
    /// With nobody in it yet, over the template's brain and a margin of 4 mm.
    pub fn new(template: &Template) -> Self {
        const MARGIN_MM: f64 = 4.0;
        let spacing_mm = template.spacings.diffusion_mm;
        let brain = template.brain.resampled(template.brain.grid.with_spacing(spacing_mm)).map(|share| share > 0.1);
        let brain = brain.dilated((MARGIN_MM / spacing_mm).round() as usize);
        Self { sums: Volume::filled(brain.grid, L::zeroed()), weights: Volume::filled(brain.grid, 0.0), brain }
    }

    /// Adds everyone behind a prior. `people` is their number, for a prior that does not hold its weights.
    pub fn add_prior(&mut self, prior: &Prior, people: f32) {
        /// A scan of the usual quality, with its mirror image.
        const WEIGHT_PER_PERSON: f32 = 1.2;
        let assumed = || vec![people * WEIGHT_PER_PERSON; prior.mask_index.len()];
        let weights = MaskedVolume {
            mask_index: prior.mask_index.clone(),
            values: prior.weights.clone().unwrap_or_else(assumed),
        };
        let mask_index = MaskIndex::new(&self.brain);
        let values = prior.field::<L>().resampled_onto(mask_index.clone());
        let weights = weights.resampled_onto(mask_index);
        for ((&index, value), weight) in values.mask_index.indices().iter().zip(&values.values).zip(weights.values) {
            self.sums.data[index as usize].add_scaled(value, weight);
            self.weights.data[index as usize] += weight;
        }
    }

    /// Adds a person with a `share` of 1, or one of several sessions with less. Its negative takes them out again.
    pub fn add(&mut self, subject: &Subject, share: f32) {
        const MIRROR: Mat3 = Mat3::from_diagonal(Vec3::new(-1.0, 1.0, 1.0));
        let grid = self.brain.grid;
        let source = subject.anatomy.coarse_grid();
        let warp = &subject.anatomy.template_from_subject;
        let position = warp.voxel_map(&source, &grid);
        let jacobian = warp.jacobian_map(&source, Prior::JACOBIAN_REACH_MM);
        let mirrored_voxel = grid.voxel_from(&grid.moved(glam::DAffine3::from_mat3(MIRROR.as_dmat3())));
        let mask_index = MaskIndex::new(&self.brain);
        let scans: Vec<_> =
            subject.scans.iter().filter_map(|scan| Some((L::of(scan)?, scan.quality(), scan))).collect();
        // A person counts as much as their best scan, however many they have.
        let best = scans.iter().map(|scan| scan.1).fold(0.0, f32::max);
        // With no T1w, the way to the template is found less surely.
        let trust = if subject.reference.is_some() { 1.0 } else { 0.5 };
        let share = share * trust * best / scans.iter().map(|scan| scan.1).sum::<f32>();
        let tissue = coarse_mixtures(&subject.anatomy);
        for (field, quality, scan) in scans {
            let mixtures = tissue.as_ref().map(|tissue| scan.mixtures(tissue));
            // Each voxel is pushed through the warp, which needs no inverse.
            let carried = MaskedVolume::from_fn(field.mask_index.clone(), |index, voxel| {
                let value = field.get(index).map_or(L::zeroed(), |value| value.deformed(jacobian(voxel)));
                let mixture = mixtures.as_ref().and_then(|mixtures| mixtures.get(index));
                let (value, say) = mixture.map_or((value, 1.0), |mixture| white_matter_in(value, mixture));
                let place = position(voxel);
                [(place, value, say), (mirrored_voxel.transform_point3(place), value.rotated(MIRROR), say)]
            });
            // Brains are not quite symmetric, so the mirror image counts for less.
            for (side, side_weight) in [1.0, 0.5].into_iter().enumerate() {
                let mut landed = vec![(L::zeroed(), 0.0_f32, 0.0_f32); mask_index.len()];
                for (place, value, say) in carried.values.iter().map(|sides| sides[side]) {
                    mask_index.for_each_neighbour(place, |slot, weight| {
                        landed[slot].0.add_scaled(&value, weight * say);
                        landed[slot].1 += weight * say;
                        landed[slot].2 += weight;
                    });
                }
                for (&index, (sum, weight, density)) in mask_index.indices().iter().zip(landed) {
                    // Where the warp packs voxels together they still count once.
                    let scale = side_weight * share * quality / density.max(0.5);
                    self.sums.data[index as usize].add_scaled(&sum, scale);
                    self.weights.data[index as usize] += weight * scale;
                }
            }
        }
    }

    /// The weighted mean so far. Where nobody has data, a wide average fills in.
    pub fn prior(&self) -> Prior {
        /// Where nobody has data, a wide average shows through with this weight.
        const FALLBACK_WEIGHT: f32 = 0.02;
        let wide_sums = self.sums.blurred_mm(6.0);
        let wide_weights = self.weights.blurred_mm(6.0);
        let means = MaskedVolume::from_fn(MaskIndex::new(&self.brain), |index, _| {
            let mut sum = self.sums.data[index];
            sum.add_scaled(&wide_sums.data[index], FALLBACK_WEIGHT / wide_weights.data[index].max(1e-3));
            sum.scaled(1.0 / (self.weights.data[index].max(0.0) + FALLBACK_WEIGHT))
        });
        Prior::new(means, self.weights.within(&self.brain))
    }
}

/// What white matter must have been for a voxel of this mixture to measure `value`, and its weight in least squares.
fn white_matter_in<L: LogDomain>(mut value: L, mixture: &Mixture) -> (L, f32) {
    /// White matter's diffusivity is within a fifth of the reference. More than that is water, slightly misaligned.
    const LARGEST_SIZE: f32 = 0.35;
    value.add_scaled(&isotropic(WATER_DIFFUSIVITY), -mixture.water);
    let value = value.scaled(mixture.fibres.recip());
    let mut white_matter = value.anisotropic_part();
    white_matter.add_scaled(&L::isotropic(), value.inner(&L::isotropic()).clamp(-LARGEST_SIZE, LARGEST_SIZE));
    (white_matter, mixture.fibres.powi(2))
}
