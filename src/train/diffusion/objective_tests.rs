use burn::tensor::Device;
use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::objective::{Batches, Networks};
use super::tests::{example, quick};
use crate::diffusion::Target;
use crate::model::Design;
use crate::train::config::{Config, LossWeights, Recipe, Size};
use crate::train::data::example::Patches;
use crate::train::optimise::parts::{NetworkRole, PerNetwork};
use crate::volume::Spacings;

/// From −1 to 1. `tests/measure/losses.py` makes the same numbers.
fn noise(count: usize, salt: u32) -> impl Iterator<Item = f32> {
    (0..count as u32).map(move |index| {
        let mixed = (index + 1).wrapping_mul(2_654_435_761).wrapping_add(salt.wrapping_mul(97_531));
        let mixed = (mixed ^ (mixed >> 15)).wrapping_mul(2_246_822_519);
        ((mixed ^ (mixed >> 13)) >> 8) as f32 / (1 << 23) as f32 - 1.0
    })
}

fn fixed_weights(networks: &Networks) -> PerNetwork {
    let weights = |count, role: NetworkRole| noise(count, role as u32).map(|value| 0.08 * value).collect();
    networks.plans().map(|(role, plan)| (role, weights(plan.parameter_count(), role))).collect()
}

/// Two patches that lie wholly in the brain, for a design with no prior.
fn fixed_patches(design: Design, dims: [usize; 3], salt: u32) -> Patches {
    let fine = 2 * dims.iter().product::<usize>();
    let channels = design.domain.channels();
    Patches {
        count: 2,
        dims,
        inputs: noise(fine, salt).collect(),
        mask: vec![1.0; fine],
        terms: vec![0.0; fine / 8 * channels],
        measured: noise(fine / 8 * channels, salt + 1).map(|value| 0.5 * value).collect(),
        known: vec![1.0; fine / 8],
        anisotropy: noise(fine / 8, salt + 2).map(|value| 0.4 + 0.35 * value).collect(),
        ..Patches::default()
    }
}

#[test]
fn every_recipes_loss_and_gradients_are_pytorchs() {
    #[derive(serde::Deserialize)]
    struct Case {
        recipe: Recipe,
        target: Target,
        pretraining: bool,
        /// Whose loss weights these are. The networks are always the small ones.
        size: Size,
        loss: f32,
        /// Each network's gradient, along a fixed direction and as a length.
        gradients: std::collections::BTreeMap<NetworkRole, [f32; 2]>,
    }
    let cases: Vec<Case> = serde_json::from_str(include_str!("../../../tests/losses.json")).unwrap();
    assert!(<Recipe as clap::ValueEnum>::value_variants().iter().all(|&r| cases.iter().any(|case| case.recipe == r)));
    for case in cases {
        let loss = Config::new(case.recipe, case.size).loss;
        let config = Config { prior: false, loss, ..Config::new(case.recipe, Size::Small) };
        let design = config.design(case.target, false);
        let terms = config.weights_at(if case.pretraining { 0 } else { config.steps });
        let dims = if case.recipe == Recipe::ScalarCyclegan { [16, 16, 4] } else { [16; 3] };
        let patches = |wanted: bool, salt| wanted.then(|| fixed_patches(design, dims, salt));
        let batches = Batches {
            paired: patches(terms.uses_pairs(), 10),
            t1: patches(terms.uses_unpaired(), 20),
            diffusion: patches(terms.uses_unpaired(), 30),
        };
        let networks = Networks::new(&config, design, Spacings::default());
        let (loss, gradients) =
            networks.gradients(&fixed_weights(&networks), &batches, terms, &Device::flex()).unwrap();
        let name = format!("{:?} for {:?}", case.recipe, case.target);
        assert!((loss - case.loss).abs() < 2e-3 * case.loss.abs(), "{name}: {loss} is not {}", case.loss);
        assert_eq!(gradients.len(), case.gradients.len(), "{name}");
        for (role, [along, length]) in case.gradients {
            let gradient = &gradients[&role];
            let ours = [
                gradient.iter().zip(noise(gradient.len(), 99)).map(|(a, b)| a * b).sum::<f32>(),
                gradient.iter().map(|value| value * value).sum::<f32>().sqrt(),
            ];
            let is_near = (ours[0] - along).abs().max((ours[1] - length).abs()) <= 0.01 * length;
            assert!(is_near, "{name}, {role:?}: {ours:?} is not {:?}", [along, length]);
        }
    }
}

#[test]
fn a_perfect_prior_has_no_error_at_a_patchs_faces() {
    let config = Config::new(Recipe::MaCyclegan, Size::Small);
    let design = config.design(Target::Tensor, false);
    let value = [0.9, -0.3, -0.2, 0.4, 0.0, 0.1];
    let mut patches = fixed_patches(design, [8; 3], 0);
    patches.inputs = vec![0.0; patches.mask.len() * design.inputs()];
    patches.measured = value.repeat(patches.known.len());
    patches.terms = [&value[..], &[0.0; 6 * Design::BASES]].concat().repeat(patches.known.len());
    let networks = Networks::new(&config, design, Spacings::default());
    let random = &mut ChaCha8Rng::seed_from_u64(0);
    let weights = networks.plans().map(|(role, plan)| (role, plan.initial_values(random))).collect();
    let batches = Batches { paired: None, t1: Some(patches.clone()), diffusion: Some(patches) };
    let terms = LossWeights { cycle_y: 1.0, ..LossWeights::default() };
    let loss = networks.gradients(&weights, &batches, terms, &Device::flex()).unwrap().0;
    assert!(loss < 1e-3, "{loss}");
}

#[test]
fn the_diffusion_cycle_knows_nothing_of_the_persons_own_t1w() {
    let config = quick(Recipe::MaCyclegan, 1);
    let networks = Networks::new(&config, config.design(Target::Tensor, true), Spacings::default());
    let patch = |other_t1: bool| {
        let mut patches = Patches::default();
        example(&config, Target::Tensor, other_t1).add_patch(&mut patches, &config, &mut ChaCha8Rng::seed_from_u64(0));
        patches
    };
    let [own, other] = [false, true].map(patch);
    assert!(own.measured == other.measured);
    assert!(own.inputs != other.inputs);
    assert!(own.terms != other.terms);
    let terms = LossWeights { cycle_y: 1.0, ..LossWeights::default() };
    let [with_own, with_other] = [&own, &other].map(|diffusion| {
        let batches = Batches { paired: None, t1: Some(own.clone()), diffusion: Some(diffusion.clone()) };
        networks.gradients(&fixed_weights(&networks), &batches, terms, &Device::flex()).unwrap()
    });
    assert!(with_own.0 > 0.01);
    assert!(with_own == with_other);
}
