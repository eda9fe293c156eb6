//! Choosing where networks run, trusting a GPU only as far as it agrees with the CPU, and carrying on when it fails.
//!
//! The prior shows through a network that computes nothing, so a faulty driver would give a convincing brain.

mod adapter;
mod exam;
mod ledger;
mod numbers;
mod stream;
mod transfer;

use std::time::Instant;

use burn::tensor::Device;

use crate::error::{Error, Result, fail};
use crate::progress::Progress;
use crate::warning::Remedy;
pub use adapter::Adapter;
use exam::Timing;
pub use exam::{Exam, TOLERANCE};
use ledger::AdapterRecord;
pub use ledger::Verdict;
pub use numbers::Numbers;
use stream::Stream;
pub use transfer::{counting_transfers, download, is_cpu, upload};

/// How far a result may be from the CPU's. Rounding tips a few ReLUs over, which moves a gradient by a thousandth.
const SPOT_TOLERANCE: f32 = 0.01;
/// Repeating work on the CPU takes no more than one part in this many of the time.
const WORK_PER_REPEAT: u32 = 20;

/// Where the user wants networks to run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
pub enum DeviceChoice {
    /// A GPU that is right and faster than the CPU, if there is one; else the CPU
    #[default]
    Auto,
    Cpu,
    /// Vulkan, Metal or DirectX 12, even on a slow or software adapter
    Gpu,
}

/// The device that networks run on, and what is known of it.
pub struct Compute {
    device: Device,
    name: String,
    gpu: Option<Gpu>,
    /// Why GPUs were passed over. The first piece of work tells the user.
    complaints: Vec<String>,
}

struct Gpu {
    stream: Stream,
    record: Option<AdapterRecord>,
    next_repeat: Instant,
}

impl Compute {
    /// Opens the device. `Auto` falls back on the CPU, while a GPU that is asked for must be there and be right.
    pub fn new(choice: DeviceChoice) -> Result<Self> {
        match choice {
            DeviceChoice::Cpu => Ok(Self::cpu()),
            DeviceChoice::Auto => Ok(Self::fastest(&Adapter::hardware(), AdapterRecord::in_cache)),
            DeviceChoice::Gpu => Self::first_right(&Adapter::all(), AdapterRecord::in_cache),
        }
    }

    /// The CPU, which needs no exam.
    pub fn cpu() -> Self {
        let name = format!("CPU ({}, {} threads)", super::kernels::vector_instructions(), rayon::current_num_threads());
        Self { device: Device::flex(), name, gpu: None, complaints: Vec::new() }
    }

    fn on(device: Device, name: String, record: Option<AdapterRecord>) -> Self {
        let gpu = Gpu { stream: Stream::new(device.clone()), record, next_repeat: Instant::now() };
        Self { device, name, gpu: Some(gpu), complaints: Vec::new() }
    }

    /// The first adapter that is right and faster than the CPU, or else the CPU.
    fn fastest(adapters: &[Adapter], record_of: impl Fn(&Adapter) -> AdapterRecord) -> Self {
        let mut complaints = Vec::new();
        for adapter in adapters {
            let record = record_of(adapter);
            let verdict = match record.read() {
                None | Some(Verdict::Right) => examine(adapter, &record, Timing::Measure),
                Some(verdict) => Ok(verdict),
            };
            match verdict.and_then(|verdict| (verdict == Verdict::Faster).then(|| adapter.open()).transpose()) {
                Ok(Some(device)) => return Self { complaints, ..Self::on(device, adapter.name(), Some(record)) },
                Ok(None) => {}
                Err(error) => complaints.push(complaint(adapter, &error)),
            }
        }
        Self { complaints, ..Self::cpu() }
    }

    fn first_right(adapters: &[Adapter], record_of: impl Fn(&Adapter) -> AdapterRecord) -> Result<Self> {
        let mut complaints = Vec::new();
        for adapter in adapters {
            let record = record_of(adapter);
            let verdict = match record.read() {
                // The user insists, so a wrong one gets another chance.
                None | Some(Verdict::Wrong) => examine(adapter, &record, Timing::Skip),
                Some(verdict) => Ok(verdict),
            };
            match verdict.and_then(|_| adapter.open()) {
                Ok(device) => return Ok(Self { complaints, ..Self::on(device, adapter.name(), Some(record)) }),
                Err(error) => complaints.push(complaint(adapter, &error)),
            }
        }
        let cause = if complaints.is_empty() { "none was found".to_owned() } else { complaints.join("; ") };
        fail!(Remedy::UseCpu => "no usable GPU adapter ({cause}); install a Vulkan, Metal or DirectX 12 driver")
    }

    /// The device as the user is told of it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Burn's handle on it.
    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Whether this is a GPU, and not yet due to have [`Self::run`] repeat its work on the CPU.
    pub fn is_trusted_gpu(&self) -> bool {
        self.gpu.as_ref().is_some_and(|gpu| Instant::now() < gpu.next_repeat)
    }

    /// Does one piece of work, which must keep nothing on the device. If a GPU fails at it, that piece and all later
    /// ones run on the CPU instead.
    ///
    /// A GPU's first piece is repeated on the CPU, and so is one now and then, and any whose result looks dead.
    pub fn run<T: Numbers>(&mut self, progress: &Progress, work: impl Fn(&Device) -> Result<T>) -> Result<T> {
        let is_due = self.gpu.is_some() && !self.is_trusted_gpu();
        let mut spent = None;
        let result = self.run_checked(progress, &work, |result| {
            if !is_due && !result.is_suspect() {
                return Ok(0.0);
            }
            let start = Instant::now();
            let expected = work(&Device::flex())?;
            spent = Some(start.elapsed());
            Ok(result.difference_from(&expected))
        });
        if let (Some(gpu), Some(spent)) = (&mut self.gpu, spent) {
            gpu.next_repeat = Instant::now() + WORK_PER_REPEAT * spent;
        }
        result
    }

    /// The same for work of which a small part can be repeated. `check` gives that part's difference from the CPU's.
    pub fn run_checked<T>(
        &mut self,
        progress: &Progress,
        work: impl Fn(&Device) -> Result<T>,
        check: impl FnOnce(&T) -> Result<f32>,
    ) -> Result<T> {
        for complaint in self.complaints.drain(..) {
            progress.warn(format!("{complaint}; using {} instead", self.name));
        }
        if let Some(gpu) = &self.gpu {
            let fault = match gpu.stream.run(&work) {
                Ok(result) => {
                    let difference = check(&result)?;
                    if difference <= SPOT_TOLERANCE {
                        return Ok(result);
                    }
                    if let Some(record) = &gpu.record {
                        record.forget();
                    }
                    format!("gave wrong answers (off by {difference:.1e} in a spot check)")
                }
                Err(Error::Failed(cause)) => format!("failed ({})", cause.lines().next().unwrap_or_default()),
                Err(other) => return Err(other),
            };
            progress.warn(format!("{} {fault}; carrying on with the CPU", self.name));
            *self = Self::cpu();
        }
        work(&self.device)
    }
}

/// Being wrong is an error.
fn examine(adapter: &Adapter, record: &AdapterRecord, timing: Timing) -> Result<Verdict> {
    let exam = Exam::recorded(adapter, record, timing)?;
    if exam.verdict() == Verdict::Wrong {
        fail!("it gives wrong answers, off by {:.1e} from the CPU's", exam.error);
    }
    Ok(exam.verdict())
}

fn complaint(adapter: &Adapter, error: &Error) -> String {
    format!("{} cannot be used: {}", adapter.name(), error.to_string().lines().next().unwrap_or_default())
}

#[cfg(test)]
mod tests;
