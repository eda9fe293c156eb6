//! What the lesion network learns from in one step, and the loss on it.

use burn::tensor::Tensor;
use burn::tensor::activation::{log_sigmoid, log_softmax};
use bytemuck::Zeroable;
use glam::Vec3;
use rand::RngExt;

use super::lesson::{LESSONS_PER_DRAW, Lesson, box_around};
use super::losses::Loss;
use crate::simulate::{Clinic, Random};
use crate::tissue::{Contrasts, LesionOdds, Outline, Outliner, lesion_grid};
use crate::volume::{Channels, Grid, Volume};

/// Two boxes of one patient, mostly around a lesion. The first has no FLAIR. The second is seen in a mirror, and often
/// has one.
pub fn lesion_lessons(
    clinic: &Clinic,
    outliner: &Outliner,
    draw: usize,
    random: &mut Random,
) -> [Lesson; LESSONS_PER_DRAW] {
    const BOX: [usize; 3] = [48, 48, 40];
    /// Now and then the network sees a whole brain, as it will in use.
    const DRAWS_PER_WHOLE_BRAIN: usize = 24;
    let visit = clinic.visit(random);
    let whole = lesion_grid();
    let centre = match visit.lesion_centre().filter(|_| random.random_bool(0.8)) {
        Some(centre) => centre + 40.0 * (Vec3::from(random.random::<[f32; 3]>()) - 0.5),
        None => visit.any_point(random),
    };
    let centre = whole.voxel_at(centre.as_dvec3());
    // The whole width is drawn, since the other hemisphere is an input.
    let is_whole = (draw + 1).is_multiple_of(DRAWS_PER_WHOLE_BRAIN);
    let slab = if is_whole { whole } else { box_around(&whole, centre, [whole.dims[0], BOX[1], BOX[2]]) };
    let (scans, truth) = visit.draw(slab);

    let lesson = |scans: &Volume<Contrasts>, truth: &Volume<LesionOdds>, grid: Grid| Lesson {
        shape: [1, grid.dims[2], grid.dims[1], grid.dims[0]],
        inputs: outliner.lesion_inputs(scans).resampled_nearest(grid, Zeroable::zeroed()).data.into_flattened(),
        targets: bytemuck::cast_slice(&truth.resampled_nearest(grid, LesionOdds::zeroed()).data).to_vec(),
    };
    let without_flair = scans.map(|voxel| Contrasts { flair: 0.0, ..voxel });
    let first = lesson(&without_flair, &truth, if is_whole { whole } else { box_around(&whole, centre, BOX) });

    // Real FLAIRs teach more than drawn ones.
    let has_flair = random.random_bool(if visit.is_real() { 0.85 } else { 0.4 });
    let gamma = random.random_range(0.8..1.25);
    let changed =
        if has_flair { scans } else { without_flair }.map(|voxel| Contrasts { t1: voxel.t1.powf(gamma), ..voxel });
    let opposite = centre.with_x(whole.dims[0] as f32 - centre.x + random.random_range(-10.0..10.0));
    [first, lesson(&changed.mirrored(), &truth.mirrored(), box_around(&whole, opposite, BOX))]
}

/// Cross-entropy and Dice for the lesion, and cross-entropy for its kind where that is known.
pub fn lesion_loss(outputs: Tensor<2>, targets: Tensor<2>) -> Loss {
    const ENTROPY_WEIGHT: f32 = 3.0;
    const DICE_WEIGHT: f32 = 0.5;
    const KIND_WEIGHT: f32 = 0.15;
    /// In voxels: what a healthy brain may have marked before it costs half as much as a lesion that is missed.
    const TOLERANCE: f32 = 100.0;
    let logits = outputs * Outline::LOGIT_GAIN;
    let [logit, truth] = [&logits, &targets].map(|values| values.clone().narrow(1, 0, 1).squeeze_dim::<1>(1));
    let [kind_logits, kinds] = [logits, targets].map(|values| values.narrow(1, 1, LesionOdds::COUNT - 1));
    let log_probability = log_sigmoid(logit.clone());
    let found = log_probability.clone().exp();
    // Since log(1 − p) is log p less the logit, one logarithm serves both sides.
    let entropy = (logit.clone() - logit * truth.clone() - log_probability).mean();
    let dice = ((found.clone() * truth.clone()).sum() * 2.0 + TOLERANCE) / (found.sum() + truth.sum() + TOLERANCE);
    let kind_entropy = -(log_softmax(kind_logits, 1) * kinds.clone()).sum() / (kinds.sum() + TOLERANCE);
    entropy * ENTROPY_WEIGHT + (-dice + 1.0) * DICE_WEIGHT + kind_entropy * KIND_WEIGHT
}

#[cfg(test)]
mod tests {
    use burn::tensor::Device;

    use super::*;
    use crate::network::{download, upload};

    #[test]
    fn the_loss_follows_its_definition_and_an_unknown_kind_costs_nothing() {
        const VOXELS: usize = 100;
        let rows = |row: [f32; 5]| upload(row.repeat(VOXELS), [VOXELS, 5], &Device::flex());
        // A lesion with a probability of three quarters, and its second kind with a half.
        let outputs = rows([3.0_f32.ln(), 0.0, 3.0_f32.ln(), 0.0, 0.0]) / Outline::LOGIT_GAIN;
        let loss = |targets| download(lesion_loss(outputs.clone(), rows(targets))).unwrap()[0];
        let of_lesion = -3.0 * 0.75_f32.ln() + 0.5 * (1.0 - 250.0 / 275.0);
        assert!((loss([1.0, 0.0, 0.0, 0.0, 0.0]) - of_lesion).abs() < 1e-4);
        assert!((loss([1.0, 0.0, 1.0, 0.0, 0.0]) - (of_lesion - 0.15 * 0.5 * 0.5_f32.ln())).abs() < 1e-4);
    }
}
