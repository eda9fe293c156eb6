//! The losses of the outline and lesion networks, on a row for each voxel.

use burn::tensor::Tensor;
use burn::tensor::activation::{log_sigmoid, log_softmax};

use crate::tissue::{LesionOdds, Outline};
use crate::volume::Channels;

/// Cross-entropy for each part of an [`Outline`], and Dice for lesions, under which small ones count as much as large.
pub fn outline_loss(outputs: Tensor<2>, targets: Tensor<2>) -> Tensor<1> {
    /// A lesion that is missed does more harm than a margin that is too wide.
    const MISS_WEIGHT: f32 = 2.0;
    const DICE_WEIGHT: f32 = 0.4;
    /// In voxels: what a healthy brain may have marked before it costs half as much as a lesion that is missed.
    const TOLERANCE: f32 = 150.0;
    let [brain, ventricle, lesion] = [0, 1, 2].map(|part| {
        let [outputs, targets] =
            [&outputs, &targets].map(|values| values.clone().narrow(1, part, 1).squeeze_dim::<1>(1));
        let logits = outputs * Outline::LOGIT_GAIN;
        (log_sigmoid(logits.clone()), logits, targets)
    });
    // Since log(1 − p) is log p less the logit, one logarithm serves both sides.
    let entropy = |(log_probability, logits, targets): (Tensor<1>, Tensor<1>, Tensor<1>)| {
        (logits.clone() - logits * targets - log_probability).mean()
    };
    let found = lesion.0.clone().exp();
    let truth = lesion.2.clone();
    let missed = -(lesion.0.clone() * truth.clone()).mean();
    let dice = ((found.clone() * truth.clone()).sum() * 2.0 + TOLERANCE) / (found.sum() + truth.sum() + TOLERANCE);
    let of_lesion = (entropy(lesion) + missed * (MISS_WEIGHT - 1.0)) * 2.0 + (-dice + 1.0) * DICE_WEIGHT;
    entropy(brain) * 2.0 + entropy(ventricle) + of_lesion
}

/// Cross-entropy and Dice for the lesion, and cross-entropy for its kind where that is known.
pub fn lesion_loss(outputs: Tensor<2>, targets: Tensor<2>) -> Tensor<1> {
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

    #[test]
    fn the_outlines_loss_follows_its_definition() {
        const VOXELS: usize = 100;
        let rows = |row: [f32; 3]| upload(row.repeat(VOXELS), [VOXELS, 3], &Device::flex());
        // Probabilities of a half, a quarter and three quarters, where there is brain and lesion and no ventricle.
        let outputs = rows([0.0, -3.0_f32.ln(), 3.0_f32.ln()]) / Outline::LOGIT_GAIN;
        let loss = download(outline_loss(outputs, rows([1.0, 0.0, 1.0]))).unwrap()[0];
        let dice = (2.0 * 75.0 + 150.0) / (75.0 + 100.0 + 150.0);
        let expected = -2.0 * 0.5_f32.ln() - 0.75_f32.ln() - 4.0 * 0.75_f32.ln() + 0.4 * (1.0 - dice);
        assert!((loss - expected).abs() < 1e-4, "{loss} is not {expected}");
    }
}
