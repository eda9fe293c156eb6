use std::path::Path;

use rand::SeedableRng;
use rand::rngs::ChaCha8Rng;

use super::objective::{Batches, Networks};
use super::run::{Run, Trained};
use crate::diffusion::Target;
use crate::diffusion::{LogDomain, WATER_DIFFUSIVITY, isotropic};
use crate::error::{Error, Result};
use crate::network::kernels::check::{random_values, relative_error};
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;
use crate::testing::{BUILTIN, small_anatomy};
use crate::train::config::{Keep, LossWeights};
use crate::train::data::example::Example;
use crate::train::data::example::Patches;
use crate::train::data::loaded::ExampleCache;
use crate::train::data::scan::AlignedDwi;
use crate::train::data::split::DataSplit;
use crate::train::optimise::checkpoint::checkpoint_in;
use crate::train::optimise::parts::{NetworkRole, PerNetwork};
use crate::train::optimise::state::State;
use crate::train::{Config, Recipe, Report, Scores, Size, Subject, Update};
use crate::volume::{MaskIndex, MaskedVolume, Spacings};

/// A person whose measured anisotropy is well above the prior's, as if from another scanner. With `other_t1`, the
/// same scan goes with a T1w whose tissue lies elsewhere.
pub fn example(config: &Config, target: Target, other_t1: bool) -> Example {
    fn sharpened<L: LogDomain>(target: Target, anatomy: &crate::register::Anatomy) -> MaskedVolume<L> {
        let mask_index = MaskIndex::new(&anatomy.mask.resampled_mask(anatomy.coarse_grid()));
        let deformations = crate::model::Prior::deformations(&anatomy.template_from_subject, mask_index.clone());
        let prior = BUILTIN.predictors[&target].prior.warped::<L>(&anatomy.template_from_subject, &deformations);
        let shares = anatomy.shares.as_ref().unwrap().resampled(mask_index.grid);
        MaskedVolume::from_fn(mask_index, |index, _| {
            let value = prior.get(index).unwrap();
            let mixture = shares.data[index].mixture();
            let mut sharper = isotropic::<L>(WATER_DIFFUSIVITY).scaled(mixture.water);
            sharper.add_scaled(value, mixture.fibres);
            sharper.add_scaled(&value.anisotropic_part(), mixture.fibres);
            sharper
        })
    }
    let mut anatomy = small_anatomy();
    let tensors = sharpened(Target::Tensor, &anatomy);
    let odfs = Some(sharpened(Target::Odf, &anatomy));
    let scan = AlignedDwi { tensors, odfs, fods: None, voxel_mm: 2.0, alignment: 1.0 };
    let prior = &BUILTIN.predictors[&if target == Target::Odf { target } else { Target::Tensor }].prior;
    if other_t1 {
        anatomy.t1 = anatomy.t1.mirrored();
        anatomy.shares = Some(anatomy.t1.map(crate::register::shares_at_level).into());
    }
    let subject = Subject { anatomy, scans: vec![scan.clone()], reference: Some(scan) };
    Example::new(config.design(target, true), subject, &BUILTIN.template, prior, false)
}

pub fn quick(recipe: Recipe, steps: usize) -> Config {
    let patch = if recipe == Recipe::ScalarCyclegan { [24, 24, 4] } else { [16; 3] };
    Config { steps, patch, validate_every: 10, learning_rate: 1e-3, averaging: 0.5, ..Config::new(recipe, Size::Small) }
}

/// Trains on the one person. With `stop_at`, the user cancels after that step.
fn train(config: &Config, target: Target, folder: &Path, stop_at: Option<usize>) -> Result<Trained> {
    let progress = Progress::silent();
    let stopper = progress.clone();
    let observer = move |update| {
        if matches!(update, Update::Step { step, .. } if Some(step) == stop_at) {
            stopper.cancel();
        }
    };
    let load = |_| Ok(example(config, target, false));
    let run = Run {
        config,
        design: config.design(target, true),
        spacings: Spacings::default(),
        data_split: DataSplit { pairs: vec![0], validation: vec![0], ..DataSplit::default() },
        examples: ExampleCache::new(&load),
        checkpoint: checkpoint_in(folder, target),
        basis: None,
        compute: &mut Compute::cpu(),
        observer: &observer,
    };
    run.train(PerNetwork::new(), format!("seed {}", config.seed), &progress)
}

/// Every network's gradient at weights that are nowhere zero, as a last layer's are at the start.
fn gradients(config: &Config, target: Target, terms: LossWeights, device: DeviceChoice) -> PerNetwork {
    let networks = Networks::new(config, config.design(target, true), Spacings::default());
    let example = example(config, target, false);
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut start = |plan: &crate::network::Plan| {
        let values = plan.initial_values(&mut random);
        values.iter().zip(random_values(values.len(), 1)).map(|(value, noise)| value + 0.02 * noise).collect()
    };
    let weights = networks.plans().map(|(role, plan)| (role, start(plan))).collect();
    let mut patch = || {
        let mut patches = Patches::default();
        example.add_patch(&mut patches, config, &mut random);
        Some(patches)
    };
    let unpaired = terms.uses_cycles() || terms.adversarial > 0.0;
    let batches = Batches {
        paired: patch().filter(|_| terms.uses_pairs()),
        t1: patch().filter(|_| unpaired),
        diffusion: patch().filter(|_| unpaired),
    };
    networks.gradients(&weights, &batches, terms, Compute::new(device).unwrap().device()).unwrap().1
}

#[test]
fn each_term_sends_gradient_to_its_own_networks() {
    use NetworkRole::*;
    let config = quick(Recipe::MaCyclegan, 1);
    let none = LossWeights::default();
    let cases: [(LossWeights, &[NetworkRole]); 8] = [
        (LossWeights { paired_y: 1.0, ..none }, &[ToDiffusion]),
        (LossWeights { geodesic: 1.0, ..none }, &[ToDiffusion]),
        (LossWeights { direction: 1.0, ..none }, &[ToDiffusion]),
        (LossWeights { anisotropy: 1.0, ..none }, &[ToDiffusion]),
        (LossWeights { cycle_x: 1.0, ..none }, &[ToDiffusion, ToT1]),
        (LossWeights { cycle_y: 1.0, ..none }, &[ToDiffusion, ToT1, Downsampler]),
        (LossWeights { adversarial: 1.0, ..none }, &[ToDiffusion, Downsampler, DiffusionCritic]),
        (config.loss, &[ToDiffusion, ToT1, Downsampler, DiffusionCritic, T1Critic]),
    ];
    for (terms, expected) in cases {
        let mut found = gradients(&config, Target::Tensor, terms, DeviceChoice::Cpu);
        found.retain(|_, gradient| gradient.iter().any(|&value| value != 0.0));
        assert_eq!(found.into_keys().collect::<Vec<_>>(), expected, "{terms:?}");
    }
    // The uncertainty is learned in every paired step, so G_Y always has some gradient there. A term must add to it.
    let with = |terms| gradients(&config, Target::Tensor, terms, DeviceChoice::Cpu);
    let [once, twice] = [1.0, 2.0].map(|paired_x| with(LossWeights { paired_x, ..none }));
    assert!(once[&ToDiffusion] == twice[&ToDiffusion]);
    assert!(once[&ToT1] != twice[&ToT1]);
    for (terms, _) in &cases[..4] {
        assert!(with(*terms)[&ToDiffusion] != once[&ToDiffusion], "{terms:?}");
    }
}

#[test]
fn both_devices_give_the_same_gradients() {
    for (recipe, target) in [(Recipe::MaUnet, Target::Odf), (Recipe::MaCyclegan, Target::Tensor)] {
        let config = Config { patch: [8; 3], ..quick(recipe, 1) };
        let [cpu, gpu] = [DeviceChoice::Cpu, DeviceChoice::Gpu].map(|on| gradients(&config, target, config.loss, on));
        for (role, expected) in cpu {
            let error = relative_error(&expected, &gpu[&role]);
            assert!(error < 5e-3, "{recipe:?}: {role:?} is off by {error}");
        }
    }
}

#[test]
fn every_recipe_learns() {
    let others =
        [(Recipe::MaUnet, Target::Odf), (Recipe::MaCyclegan, Target::Odf), (Recipe::ScalarCyclegan, Target::Fa)];
    let for_tensors = [Recipe::MaUnet, Recipe::Unet, Recipe::MaCyclegan, Recipe::MaWgan, Recipe::MaWcyclegan];
    let mut failures = Vec::new();
    for (recipe, target) in for_tensors.map(|recipe| (recipe, Target::Tensor)).into_iter().chain(others) {
        let mut config = quick(recipe, 60);
        // With no paired loss to steady it, this one needs its own slow rate.
        if recipe == Recipe::MaWgan {
            config.steps = 250;
            config.learning_rate = Config::new(recipe, Size::Small).learning_rate;
        }
        let trained = train(&config, target, tempfile::tempdir().unwrap().path(), None).unwrap();
        assert!(trained.interruption.is_none());
        let [before, after] = [trained.report.before, trained.report.after].map(|s| s.unwrap().mse_all.unwrap());
        failures.extend((after > 0.8 * before).then(|| format!("{recipe:?} for {target:?}: {before} to {after}")));
    }
    assert_eq!(failures, [""; 0]);
}

#[test]
fn the_cyclegans_own_settings_keep_good_directions_while_it_learns() {
    let usual = Config::new(Recipe::MaCyclegan, Size::Small);
    let config = Config { steps: 100, patch: [16; 3], keep: Keep::Last, ..usual };
    let report = train(&config, Target::Tensor, tempfile::tempdir().unwrap().path(), None).unwrap().report;
    let [prior, after] = [report.prior, report.after].map(Option::unwrap);
    assert!(after.cosine.unwrap() > prior.cosine.unwrap() - 0.01, "{prior:?} became {after:?}");
    assert!(after.mse.unwrap() < 0.3 * prior.mse.unwrap(), "{prior:?} became {after:?}");
}

#[test]
fn a_resumed_run_ends_where_an_unbroken_one_does() {
    let config = Config { keep: Keep::Last, ..quick(Recipe::MaCyclegan, 12) };
    let [unbroken, broken] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let expected = train(&config, Target::Tensor, unbroken.path(), None).unwrap();
    let stopped = train(&config, Target::Tensor, broken.path(), Some(5)).unwrap();
    assert!(matches!(stopped.interruption, Some(Error::Cancelled)));
    assert!(stopped.weights != expected.weights);

    let other_seed = train(&Config { seed: 1, ..config.clone() }, Target::Tensor, broken.path(), None);
    assert!(other_seed.err().unwrap().to_string().contains("other data or settings"));
    assert!(train(&config, Target::Tensor, broken.path(), None).unwrap().weights == expected.weights);
}

#[test]
fn scores_that_a_checkpoint_took_on_other_data_are_taken_again() {
    let config = quick(Recipe::MaUnet, 10);
    let folder = tempfile::tempdir().unwrap();
    let expected = train(&config, Target::Tensor, folder.path(), None).unwrap();
    let path = checkpoint_in(folder.path(), Target::Tensor);
    let mut state = State::new([(NetworkRole::GENERATOR, expected.weights.clone())].into(), "seed 0".to_owned());
    state.restore(&path).unwrap();
    state.record.validations = vec![(0, Scores { mse: Some(9.0), ..Scores::default() }), (10, Scores::default())];
    state.save(&path).unwrap();
    let resumed = train(&config, Target::Tensor, folder.path(), None).unwrap().report;
    assert_eq!([resumed.before, resumed.after], [expected.report.before, expected.report.after]);
}

#[test]
fn a_diverging_run_stops_and_keeps_its_best_weights() {
    let config = Config { learning_rate: 1e20, ..quick(Recipe::MaUnet, 30) };
    let trained = train(&config, Target::Tensor, tempfile::tempdir().unwrap().path(), None).unwrap();
    assert!(trained.interruption.unwrap().to_string().contains("stopped being a number"));
    assert!(trained.report.kept_step == 0);
    assert!(trained.weights.iter().all(|weight| weight.abs() < 10.0));
}

#[test]
fn a_checkpoint_that_cannot_be_written_stops_the_run_and_keeps_the_model() {
    let not_a_folder = tempfile::NamedTempFile::new().unwrap();
    let trained = train(&quick(Recipe::MaUnet, 30), Target::Tensor, not_a_folder.path(), None).unwrap();
    assert!(matches!(trained.interruption, Some(Error::File { .. })));
    assert_eq!(trained.report.kept_step, 10);
}

#[test]
fn the_user_is_told_when_training_did_harm() {
    let scores = |mse| Some(Scores { mse: Some(mse), ..Scores::default() });
    let warnings = |after, kept_step, last, has_new_prior| {
        let report = Report {
            target: Target::Tensor,
            has_new_prior,
            prior: None,
            before: scores(0.02),
            after,
            kept_step,
            last,
            curve: Vec::new(),
        };
        let (progress, warnings) = Progress::silent().recording();
        report.warn_if_worse(&progress);
        warnings.causes().concat()
    };
    assert!(warnings(scores(0.02), 0, scores(0.03), false).ends_with("keeps its starting weights and prior"));
    assert!(warnings(scores(0.02), 0, scores(0.03), true).ends_with("only its prior is new"));
    assert!(warnings(scores(0.03), 9, scores(0.03), false).contains("is saved because keep"));
    assert_eq!(warnings(scores(0.01), 5, scores(0.03), true), "");
}
