//! Finding out whether a GPU is right, and whether it is worth using.

use std::time::Instant;

use burn::tensor::Device;
use rand::SeedableRng;

use super::ledger::{AdapterRecord, Verdict};
use super::stream::Stream;
use super::{Adapter, download, upload};
use crate::error::Result;
use crate::network::Generator;
use crate::network::kernels::check::{Case, random_values, relative_error};

/// The most that any value may differ from the CPU's, relative to the largest. Rounding gives a few millionths.
pub const TOLERANCE: f32 = 1e-4;
/// Each job also has to open the device and compile its shaders, so a narrow win is a loss.
const LEAST_SPEEDUP: f32 = 1.25;

/// How far a device's results are from the CPU's, and how much faster it is.
#[derive(Clone, Copy)]
pub struct Exam {
    pub error: f32,
    /// The CPU's time over the device's. A wrong device is not timed.
    pub speedup: Option<f32>,
}

/// Whether an exam also times the device.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Timing {
    Measure,
    Skip,
}

impl Exam {
    /// Examines an adapter whatever is remembered of it, and remembers the result.
    pub fn afresh(adapter: &Adapter) -> Result<Self> {
        Self::recorded(adapter, &AdapterRecord::in_cache(adapter), Timing::Measure)
    }

    /// An error, such as a GPU whose memory another program holds, may pass. So only wrong numbers are remembered.
    pub(super) fn recorded(adapter: &Adapter, record: &AdapterRecord, timing: Timing) -> Result<Self> {
        let exam = Self::of(adapter.open()?, timing)?;
        record.write(exam.verdict());
        Ok(exam)
    }

    /// Checks the device against the CPU, and times it if that is asked for and it is not wrong.
    pub fn of(device: Device, timing: Timing) -> Result<Self> {
        Stream::new(device).run(|device| {
            let mut exam = Self { error: largest_error(device)?, speedup: None };
            if exam.verdict() != Verdict::Wrong && timing == Timing::Measure {
                let tile = Trial::new(Generator::compact(16, 8, &[16, 32, 32]), 48);
                exam.speedup = Some(tile.best_seconds(&Device::flex())? / tile.best_seconds(device)?);
            }
            Ok(exam)
        })
    }

    /// An error past the tolerance, or NaN, is wrong whatever the speed.
    pub fn verdict(self) -> Verdict {
        match self.speedup {
            _ if self.error.is_nan() || self.error > TOLERANCE => Verdict::Wrong,
            None => Verdict::Right,
            Some(speedup) if speedup >= LEAST_SPEEDUP => Verdict::Faster,
            Some(_) => Verdict::Slower,
        }
    }
}

/// Over each kind of convolution with its gradients, and a whole network.
fn largest_error(device: &Device) -> Result<f32> {
    // More voxels than the 65,535 turns after which some drivers end a loop.
    let case = Case::cubic(2, 8, 32);
    let results = |device| -> Result<Vec<Vec<f32>>> {
        let mut results = vec![Trial::new(Generator::compact(3, 2, &[8, 20]), 12).outputs(device)?];
        for case in [case, case.strided([2; 3]), case.in_plane()] {
            results.extend(case.results(device)?);
        }
        Ok(results)
    };
    let cpu = Device::flex();
    let pairs = results(&cpu)?.into_iter().zip(results(device)?);
    Ok(pairs.map(|(expected, got)| relative_error(&expected, &got).abs()).max_by(f32::total_cmp).unwrap_or(f32::NAN))
}

/// A network with random weights, and a cube of random inputs.
struct Trial {
    generator: Generator,
    weights: Vec<f32>,
    inputs: Vec<f32>,
    side: usize,
}

impl Trial {
    fn new(generator: Generator, side: usize) -> Self {
        let weights = generator.plan.random_values(&mut rand::rngs::ChaCha8Rng::seed_from_u64(0));
        Self { weights, inputs: random_values(side.pow(3) * generator.inputs, 1), generator, side }
    }

    fn outputs(&self, device: &Device) -> Result<Vec<f32>> {
        let Self { generator, side, .. } = self;
        let inputs = upload(self.inputs.clone(), [1, *side, *side, *side, generator.inputs], device);
        download(generator.forward(&generator.plan.upload(&self.weights, device), inputs))
    }

    /// With the copies both ways. The first run compiles the shaders, and is never the best.
    fn best_seconds(&self, device: &Device) -> Result<f32> {
        let mut best = f32::INFINITY;
        for _ in 0..3 {
            let start = Instant::now();
            self.outputs(device)?;
            best = best.min(start.elapsed().as_secs_f32());
        }
        Ok(best)
    }
}
