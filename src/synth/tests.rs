use glam::{DAffine3, Vec3};

use super::tiles::Tiling;
use super::*;
use crate::diffusion::{LogDomain, Manifold};
use crate::network::kernels::check::{random_values, relative_error};
use crate::network::{Architecture, download, upload};
use crate::register::Warp;
use crate::testing::{BUILTIN, small_anatomy, voxel_axes};
use crate::volume::{Channels, Grid};

fn guide_for(target: Target, anatomy: &Anatomy) -> Guide {
    let predictor = &BUILTIN.predictors[&target];
    Guide::new(predictor.design, anatomy, &BUILTIN.template, &predictor.prior)
}

fn predicted(anatomy: &Anatomy, target: Target, weights: &[f32], device: DeviceChoice) -> DiffusionMaps {
    let mut maps = DiffusionMaps::empty(Support::new(&anatomy.mask), Origin::Synthetic);
    let (progress, warnings) = Progress::silent().recording();
    let mut compute = Compute::new(device).unwrap();
    predict(&guide_for(target, anatomy), Some(weights), &mut maps, &mut compute, &progress).unwrap();
    assert_eq!(warnings.causes(), [""; 0], "the device fell back to the CPU");
    maps
}

fn trained(anatomy: &Anatomy, target: Target, device: DeviceChoice) -> DiffusionMaps {
    predicted(anatomy, target, &BUILTIN.predictors[&target].weights, device)
}

#[test]
fn tiles_give_the_numbers_of_one_pass() {
    let anatomy = small_anatomy();
    let (guide, brain) = (guide_for(Target::Tensor, &anatomy), Support::new(&anatomy.mask));
    let (generator, weights) = (guide.design.generator(), &BUILTIN.predictors[&Target::Tensor].weights);
    let device = Compute::cpu().device().clone();
    let inputs = guide.inputs([40; 3], |voxel| voxel.map(|i| i as isize));
    let inputs = upload(inputs, [1, 40, 40, 40, guide.design.inputs()], &device);
    let whole = download(generator.forward(&generator.plan.upload(weights, &device), inputs)).unwrap();
    let count = guide.design.outputs();
    let expected: Vec<f32> =
        brain.indices().iter().flat_map(|&index| &whole[index as usize * count..][..count]).copied().collect();
    for side in [16, 24] {
        let tiling = Tiling { guide: &guide, generator: &generator, weights, brain: &brain, side };
        let error = relative_error(&expected, &tiling.run(&mut Compute::cpu(), &Progress::silent()).unwrap());
        assert!(error < 1e-3, "tiles of {side} are off by {error}");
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
        (turned.t1.grid, turned.mask.grid) = (grid, grid);
        turned.template_from_subject = Warp::from_affine(DAffine3::from_mat3(axes.inverse()), grid);
        let [turned_tensors, turned_odfs] = run(&turned);
        let (before, after) = (tensors.tensors.as_ref().unwrap(), turned_tensors.tensors.unwrap());
        assert!(worst(&before.values, &after.values, axes.as_mat3()) < 0.01);
        let (before, after) = (odfs.odfs.as_ref().unwrap(), turned_odfs.odfs.unwrap());
        assert!(worst(&before.values, &after.values, axes.as_mat3()) < 0.01);
    }
}

#[test]
fn every_architecture_starts_from_the_prior() {
    let (anatomy, predictor) = (small_anatomy(), &BUILTIN.predictors[&Target::Tensor]);
    for architecture in [Architecture::Paper { width: 2 }, Architecture::Slices { width: 2, blocks: 1 }] {
        let design = Design { architecture, ..predictor.design };
        let guide = Guide::new(design, &anatomy, &BUILTIN.template, &predictor.prior);
        let weights = design
            .generator()
            .plan
            .initial_values(&mut <rand::rngs::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(1));
        let [prior, network] = [None, Some(&weights[..])].map(|weights| {
            let mut maps = DiffusionMaps::empty(Support::new(&anatomy.mask), Origin::Synthetic);
            predict(&guide, weights, &mut maps, &mut Compute::cpu(), &Progress::silent()).unwrap();
            maps.tensors.unwrap()
        });
        assert!(prior == network, "{architecture:?}");
    }
}

#[test]
fn the_sample_has_its_tracts_in_any_axis_order() {
    let progress = Progress::silent();
    let head = crate::model::sample_head(&progress).unwrap().into_scalar().unwrap();
    let head = head.resampled(head.grid.with_spacing(2.0));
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
