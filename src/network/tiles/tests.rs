use glam::Vec3;
use rand::SeedableRng;

use super::*;
use crate::network::kernels::check::{random_values, relative_error};
use crate::network::kernels::fault::Fault;
use crate::network::{Architecture, DeviceChoice, counting_transfers};
use crate::volume::{Grid, Volume};

struct Outcome {
    outputs: Vec<f32>,
    transfers: usize,
    warnings: Vec<String>,
}

/// Random weights, over noise in a long, hollow brain that touches its grid. A spot check sees only some of its length.
fn run(architecture: Architecture, side: usize, compute: &mut Compute) -> Outcome {
    let grid = Grid::centred([88, 16, 40], 1.0);
    let radii = Vec3::new(45.0, 7.0, 20.5);
    let brain = MaskIndex::new(&Volume::from_fn(grid, |_, at| {
        let radius = ((at - Vec3::new(43.5, 7.5, 19.5)) / radii).length();
        (0.3..1.0).contains(&radius)
    }));
    let noise = random_values(brain.len(), 1);
    let inputs = &|start, inputs: &mut [f32]| {
        let row = Tile { start, dims: [inputs.len(), 1, 1] };
        row.for_each_brain_voxel(&brain, |slot, voxel| inputs[row.index(voxel)] = noise[slot]);
    };
    let generator = &Generator::new(architecture, 1, 2);
    let weights = &generator.plan.random_values(&mut rand::rngs::ChaCha8Rng::seed_from_u64(2));
    let tiling = Tiling { generator, weights, inputs, brain: &brain, side };
    let (progress, warnings) = Progress::silent().recording();
    let (outputs, transfers) = counting_transfers(|| tiling.run("", compute, &progress).unwrap());
    Outcome { outputs, transfers, warnings: warnings.causes() }
}

const COMPACT: Architecture = Architecture::Compact { widths: [4, 4, 4] };
/// More channels than a vector holds, and not a whole number of them.
const WIDE: Architecture = Architecture::Compact { widths: [18, 4, 4] };
const PAPER: Architecture = Architecture::Paper { width: 2 };

#[test]
fn a_gpu_gives_the_cpu_s_numbers_in_few_transfers() {
    // The weights, then both ways for each of four slabs, or for all tiles together.
    for (architecture, side, transfers) in [(COMPACT, 16, 9), (WIDE, 16, 9), (PAPER, 24, 3)] {
        let cpu = run(architecture, side, &mut Compute::cpu());
        let gpu = run(architecture, side, &mut Compute::new(DeviceChoice::Gpu).unwrap());
        assert_eq!((gpu.warnings, gpu.transfers, cpu.transfers), (vec![], transfers, 0));
        assert!(relative_error(&cpu.outputs, &gpu.outputs) < 1e-4, "{architecture:?}");
    }
}

#[test]
fn the_thickness_of_the_cpu_s_slabs_changes_nothing() {
    let [thick, thin] = [1, 6].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| run(COMPACT, 16, &mut Compute::cpu()).outputs)
    });
    assert!(relative_error(&thick, &thin) < 1e-5);
}

#[test]
fn a_spot_check_catches_a_gpu_that_goes_wrong_after_its_exam() {
    for (architecture, side, fault) in
        [(COMPACT, 16, Fault::Idle), (COMPACT, 16, Fault::CutShort(1000)), (PAPER, 24, Fault::Idle)]
    {
        // With no record, so that no other test has to examine the adapter again.
        let mut compute = Compute::unrecorded_gpu();
        let outcome = fault.during(|| run(architecture, side, &mut compute));
        assert!(matches!(&outcome.warnings[..], [text] if text.contains("gave wrong answers")), "{fault:?}");
        assert_eq!(outcome.outputs, run(architecture, side, &mut Compute::cpu()).outputs);
    }
}
