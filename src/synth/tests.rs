use glam::{DAffine3, Vec3};

use super::*;
use crate::diffusion::{LogDomain, Manifold, Tensor};
use crate::network::kernels::check::{random_values, relative_error};
use crate::network::{Architecture, Tiling, download, upload};
use crate::register::Warp;
use crate::testing::{BUILTIN, sample_at_2_mm, small_anatomy, voxel_axes};
use crate::volume::Grid;
use crate::volume::statistics::{mean, quantile};

fn network_inputs_for(target: Target, anatomy: &Anatomy) -> NetworkInputs {
    let predictor = &BUILTIN.predictors[&target];
    NetworkInputs::new(predictor.design, &SharedFeatures::new(anatomy, &BUILTIN.template), &predictor.prior)
}

fn predicted(anatomy: &Anatomy, target: Target, weights: &[f32], device: DeviceChoice) -> DiffusionMaps {
    let mut maps = DiffusionMaps::empty(MaskIndex::new(&anatomy.mask), Origin::Synthetic);
    let (progress, warnings) = Progress::silent().recording();
    let mut compute = Compute::new(device).unwrap();
    predict(&network_inputs_for(target, anatomy), Some(weights), &mut maps, &mut compute, &progress).unwrap();
    assert_eq!(warnings.causes(), [""; 0], "the device fell back to the CPU");
    maps
}

fn trained(anatomy: &Anatomy, target: Target, device: DeviceChoice) -> DiffusionMaps {
    predicted(anatomy, target, &BUILTIN.predictors[&target].weights, device)
}

#[test]
fn tiles_give_the_numbers_of_one_pass() {
    let anatomy = small_anatomy();
    let network_inputs = network_inputs_for(Target::Tensor, &anatomy);
    let brain = MaskIndex::new(&anatomy.mask);
    let generator = network_inputs.design.generator();
    let weights = &BUILTIN.predictors[&Target::Tensor].weights;
    let device = Compute::cpu().device().clone();
    let inputs = network_inputs.inputs([40; 3], |voxel| voxel.map(|at| at as isize));
    let inputs = upload(inputs, [1, 40, 40, 40, network_inputs.design.inputs()], &device);
    let whole = download(generator.forward(&generator.plan.upload(weights, &device), inputs)).unwrap();
    let count = network_inputs.design.outputs();
    let expected: Vec<f32> =
        brain.indices().iter().flat_map(|&index| &whole[index as usize * count..][..count]).copied().collect();
    let inputs = &|start, inputs: &mut [f32]| network_inputs.fill_row(start, inputs);
    let tiling = Tiling { generator: &generator, weights, inputs, brain: &brain, side: 16 };
    for device in [DeviceChoice::Cpu, DeviceChoice::Gpu] {
        let (progress, warnings) = Progress::silent().recording();
        let error = relative_error(&expected, &tiling.run("", &mut Compute::new(device).unwrap(), &progress).unwrap());
        assert!(error < 1e-3, "{device:?} is off by {error}");
        assert_eq!(warnings.causes(), [""; 0]);
    }
}

#[test]
fn both_devices_give_the_same_tensors() {
    let anatomy = small_anatomy();
    let [cpu, gpu] = [DeviceChoice::Cpu, DeviceChoice::Gpu].map(|device| {
        bytemuck::cast_slice::<_, f32>(&trained(&anatomy, Target::Tensor, device).tensors.unwrap().values).to_vec()
    });
    assert!(relative_error(&cpu, &gpu) < 1e-4);
}

#[test]
fn any_weights_give_valid_tensors_and_densities() {
    let anatomy = small_anatomy();
    for scale in [0.1, 3.0, 1e12] {
        let run = |target| {
            let weights = random_values(BUILTIN.predictors[&target].weights.len(), 7);
            predicted(&anatomy, target, &weights.iter().map(|w| w * scale).collect::<Vec<_>>(), DeviceChoice::Cpu)
        };
        assert!(run(Target::Tensor).tensors.unwrap().values.iter().all(Manifold::is_valid), "scale {scale}");
        assert!(run(Target::Odf).odfs.unwrap().values.iter().all(|odf| odf.density().is_valid()), "scale {scale}");
    }
}

#[test]
fn turning_or_mirroring_the_head_turns_the_prediction() {
    fn worst<M: Manifold>(before: &[M], after: &[M], turn: glam::Mat3) -> f32 {
        before.iter().zip(after).map(|(a, b)| a.log().rotated(turn).distance_to(&b.log())).fold(0.0, f32::max)
    }
    let straight = small_anatomy();
    let run = |anatomy: &Anatomy| [Target::Tensor, Target::Odf].map(|t| trained(anatomy, t, DeviceChoice::Cpu));
    let [tensors, odfs] = run(&straight);
    for axes in &voxel_axes()[3..] {
        let mut turned = small_anatomy();
        let grid = turned.t1.grid.moved(DAffine3::from_mat3(*axes));
        turned.t1.grid = grid;
        turned.mask.grid = grid;
        turned.template_from_subject = Warp::from_affine(DAffine3::from_mat3(axes.inverse()), grid);
        let [turned_tensors, turned_odfs] = run(&turned);
        let before = tensors.tensors.as_ref().unwrap();
        let after = turned_tensors.tensors.unwrap();
        assert!(worst(&before.values, &after.values, axes.as_mat3()) < 0.01);
        let before = odfs.odfs.as_ref().unwrap();
        let after = turned_odfs.odfs.unwrap();
        assert!(worst(&before.values, &after.values, axes.as_mat3()) < 0.01);
    }
}

#[test]
fn every_architecture_starts_from_the_prior() {
    let anatomy = small_anatomy();
    let predictor = &BUILTIN.predictors[&Target::Tensor];
    for architecture in [Architecture::Paper { width: 2 }, Architecture::Slices { width: 2, blocks: 1 }] {
        let design = Design { architecture, ..predictor.design };
        let network_inputs =
            NetworkInputs::new(design, &SharedFeatures::new(&anatomy, &BUILTIN.template), &predictor.prior);
        let weights = design
            .generator()
            .plan
            .initial_values(&mut <rand::rngs::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(1));
        let [prior, network] = [None, Some(&weights[..])].map(|weights| {
            let mut maps = DiffusionMaps::empty(MaskIndex::new(&anatomy.mask), Origin::Synthetic);
            predict(&network_inputs, weights, &mut maps, &mut Compute::cpu(), &Progress::silent()).unwrap();
            maps.tensors.unwrap()
        });
        assert!(prior == network, "{architecture:?}");
    }
}

#[test]
fn the_sample_has_its_tracts_in_any_axis_order() {
    let progress = Progress::silent();
    let head = sample_at_2_mm();
    let reordered = Grid { dims: [1; 3], ..head.grid };
    let reordered =
        Grid { world_from_voxel: reordered.world_from_voxel * DAffine3::from_mat3(voxel_axes()[2]), ..reordered };
    let [plain, reordered] = [head.clone(), head.resampled_nearest(reordered.covering(&head.grid, 1), 0.0)]
        .map(|head| synthesize(&head, &BUILTIN, &Options::default(), &progress).unwrap().maps.tensors.unwrap());
    // Colin27 lies in template space: corpus callosum, cingulum, and both internal capsules.
    for (place, axis) in [([0., -10., 25.], 0), ([-8., -8., 35.], 1), ([22., -16., 8.], 2), ([-22., -16., 8.], 2)] {
        let [a, b] = [&plain, &reordered].map(|field| *field.nearest(field.grid().voxel_at(place.into())).unwrap());
        assert!(a.principal_direction().dot(Vec3::AXES[axis]).abs() > 0.8, "{place:?}: {}", a.principal_direction());
        assert!(a.log().distance_to(&b.log()) < 0.02, "{place:?}");
    }
}

#[test]
fn noise_blanks_and_slabs_are_refused_with_a_reason() {
    let noise = |dims: [usize; 3]| {
        let grid = Grid::centred(dims, 2.5);
        Volume { grid, data: random_values(grid.len(), 1) }.map(|value| value + 1.0)
    };
    let blank = noise([70; 3]).map(|_| 1.0);
    for (image, reason) in [(noise([70; 3]), "template"), (blank, "blank"), (noise([70, 70, 8]), "slab")] {
        let error = synthesize(&image, &BUILTIN, &Options::default(), &Progress::silent()).err().unwrap();
        assert!(error.to_string().contains(reason), "{error}");
    }
}

/// The maps and the warnings for a head.
fn synthesized(head: &Volume<f32>, options: &Options) -> Result<(DiffusionMaps, String)> {
    let (progress, warnings) = Progress::silent().recording();
    Ok((synthesize(head, &BUILTIN, options, &progress)?.maps, warnings.causes().concat()))
}

fn median(values: Vec<f32>) -> f32 {
    quantile(values, 0.5)
}

/// A ball on a grid of its own, which is tilted and has other voxels than any head's.
fn ball(centre: [f64; 3], radius_mm: f64) -> Lesion {
    let grid =
        Grid::centred([40; 3], 1.3).moved(DAffine3::from_translation(centre.into()) * DAffine3::from_rotation_x(0.5));
    let mask = Volume::from_fn(grid, |_, voxel| grid.world(voxel).distance(centre.into()) < radius_mm);
    Lesion { mask: mask.into(), kinds: None, path: "ball.nii".into() }
}

#[test]
fn water_is_fast_round_and_uncertain_and_a_healthy_head_gets_no_warning() {
    let (maps, warnings) = synthesized(&sample_at_2_mm(), &Options { odfs: true, ..Options::default() }).unwrap();
    assert_eq!(warnings, "");
    let tissue = maps.tissue.unwrap();
    assert!(tissue.values.iter().all(|shares| (shares.channels().iter().sum::<f32>() - 1.0).abs() < 1e-3));
    let pure = |index: usize| tissue.map(|shares| shares.channels()[index] > 0.95).to_volume(false);
    let [water, grey, white] = [0, 1, 2].map(pure);
    let tensors = maps.tensors.unwrap();
    let [fa, md] = [Tensor::anisotropy, Tensor::md].map(|measure| tensors.map(measure).to_volume(0.0));
    assert!(quantile(fa.within(&water), 0.99) < 0.08);
    assert!(quantile(md.within(&water), 0.01) > 2.6e-3);
    assert!(median(fa.within(&white)) > 2.0 * median(fa.within(&grey)));
    assert!(median(maps.odfs.unwrap().map(Manifold::anisotropy).to_volume(0.0).within(&water)) < 0.02);
    let uncertainty = maps.uncertainty.unwrap().to_volume(0.0);
    assert!([white, grey, water].map(|tissue| median(uncertainty.within(&tissue))).is_sorted());
}

#[test]
fn the_fibres_that_are_named_do_not_depend_on_the_outputs_voxels() {
    let [own, coarse] = [None, Some(6.0)].map(|voxel_size_mm| {
        let options = Options { odfs: true, voxel_size_mm, prior_only: true, ..Options::default() };
        match synthesized(&sample_at_2_mm(), &options).unwrap().0.fods {
            Some(crate::diffusion::Fods::Compact { shapes, amounts }) => (shapes, amounts.values.len()),
            _ => panic!("no compact FODs"),
        }
    });
    assert!(own.0 == coarse.0);
    assert!(own.1 > 20 * coarse.1);
}

#[test]
fn a_stroke_is_found_on_either_side_and_loses_its_fibres() {
    let (left, truth) =
        crate::simulate::with_stroke(&sample_at_2_mm(), &BUILTIN.template, &Progress::silent()).unwrap();
    let right = (left.clone().mirrored(), truth.clone().mirrored(), "on the right");
    for (head, truth, side) in [(left, truth, "on the left"), right] {
        let (maps, warnings) = synthesized(&head, &Options { odfs: true, ..Options::default() }).unwrap();
        assert!(warnings.contains("abnormal"), "{warnings}");
        assert!(warnings.contains(side), "{warnings}");
        let found = maps.abnormality.unwrap().to_volume(0.0).map(|value| value >= crate::tissue::ABNORMAL);
        let shared = found.zip(&truth, |found, truth| found && truth).count();
        assert!(2.0 * shared as f32 > 0.7 * (found.count() + truth.count()) as f32);
        let core = truth.eroded(1);
        let tensors = maps.tensors.unwrap();
        assert!(mean(maps.mask_index.mask().as_weights().within(&core)).unwrap() > 0.99);
        assert!(quantile(tensors.map(Manifold::anisotropy).to_volume(0.0).within(&core), 0.95) < 0.12);
        assert!(median(tensors.map(Tensor::md).to_volume(0.0).within(&core)) > 1.5e-3);
        assert!(median(maps.uncertainty.unwrap().to_volume(0.0).within(&core)) > 55.0);
        let has_fibres = maps.fods.unwrap().in_full().map(|fod| f32::from(!fod.peaks().is_empty())).to_volume(0.0);
        let [lesion, opposite] = [core.clone(), core.mirrored()].map(|part| mean(has_fibres.within(&part)).unwrap());
        assert!(lesion < 0.05, "{lesion} and {opposite}");
        assert!(opposite > 0.5, "{lesion} and {opposite}");
    }
}

#[test]
fn the_users_mask_on_any_grid_stops_streamlines_with_any_model() {
    use crate::track::{Method, Seeding, Tractography};
    const CORONA_RADIATA: [f64; 3] = [26.0, -18.0, 26.0];
    let options = Options { lesion: Some(ball(CORONA_RADIATA, 10.0)), ..Options::default() };
    for model in [&*BUILTIN, &Model::first_builtin().unwrap()] {
        let (progress, warnings) = Progress::silent().recording();
        let maps = synthesize(&sample_at_2_mm(), model, &options, &progress).unwrap().maps;
        let warnings = warnings.causes().concat();
        assert!(warnings.starts_with("4."), "{warnings}");
        assert!(warnings.contains("mL of the brain, on the right"), "{warnings}");
        // With no word of the lesion, so that the tensors themselves must stop the streamlines.
        let tractography = Tractography::new(&DiffusionMaps { abnormality: None, tissue: None, ..maps }, None).unwrap();
        let seeding = Seeding::WhiteMatter { at_most: 30_000 };
        let streamlines = tractography.streamlines(seeding, Method::default(), &progress).unwrap();
        let passing = |centre: Vec3| {
            streamlines.iter().filter(|points| points.iter().any(|point| point.distance(centre) < 7.0)).count()
        };
        let centre = glam::DVec3::from(CORONA_RADIATA).as_vec3();
        assert!(passing(centre) == 0);
        assert!(passing(centre.with_x(-centre.x)) > 100);
    }
}

#[test]
fn a_mask_beside_the_head_is_refused_and_an_empty_one_means_no_lesion() {
    let (head, _) = crate::simulate::with_stroke(&sample_at_2_mm(), &BUILTIN.template, &Progress::silent()).unwrap();
    let with = |lesion| synthesized(&head, &Options { lesion: Some(lesion), prior_only: true, ..Options::default() });
    let error = with(ball([300.0, 0.0, 0.0], 10.0)).err().unwrap().to_string();
    assert!(error.starts_with("ball.nii: the lesion mask lies outside the brain"), "{error}");
    let (maps, warnings) = with(ball([0.0; 3], 0.0)).unwrap();
    assert!(!warnings.contains("abnormal"));
    assert!(maps.abnormality.unwrap().values.iter().all(|&value| value == 0.0));
}

#[test]
fn a_head_of_a_young_childs_size_gets_a_warning() {
    let head = sample_at_2_mm();
    let small = Volume { grid: head.grid.moved(DAffine3::from_scale(glam::DVec3::splat(0.8))), ..head };
    let (_, warnings) = synthesized(&small, &Options { prior_only: true, ..Options::default() }).unwrap();
    assert!(warnings.contains("child"), "{warnings}");
}
