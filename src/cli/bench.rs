use std::time::{Duration, Instant};

use serde::Serialize;

use super::Terminal;
use super::output::within;
use crate::error::{Result, fail};
use crate::model::{Model, sample_head};
use crate::network::kernels::check::{Case, Kernel};
use crate::network::{Adapter, Compute, DeviceChoice, Exam, TOLERANCE, Verdict, counting_transfers};
use crate::progress::Progress;
use crate::synth::{Options, synthesize};

/// List the devices, check their results against the CPU's, and measure their speed
#[derive(clap::Args)]
pub struct Bench {
    /// Measure only this device [default: all that are found]
    #[arg(long, value_enum)]
    device: Option<DeviceChoice>,
    /// Also measure Burn's own convolution, which takes one thread of a CPU and is very slow on a software adapter
    #[arg(long)]
    stock: bool,
    /// Do not synthesize the bundled head on each device, which takes minutes on a software adapter
    #[arg(long)]
    no_synthesis: bool,
    /// How long to repeat each measurement
    #[arg(long, default_value_t = 0.5, value_parser = within(0.0..=600.0))]
    seconds: f64,
    /// Instead, open these files in the window and measure the frame times of scrolling through them
    #[arg(long, value_name = "FILE", num_args = 1.., conflicts_with_all = ["device", "stock"])]
    window: Vec<std::path::PathBuf>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

/// Batch, channels and size.
const SIZES: [[usize; 3]; 3] = [[2, 16, 32], [2, 32, 32], [2, 64, 16]];

#[derive(Serialize)]
struct Check {
    name: String,
    verdict: Verdict,
    max_error: f32,
    /// The CPU's time for a network on one tile, over the adapter's.
    speedup: Option<f32>,
}

#[derive(Serialize)]
struct SynthesisCost {
    seconds: f64,
    transfers: usize,
}

#[derive(Serialize)]
struct DeviceReport {
    name: String,
    /// The largest relative difference from the CPU in any output or gradient; absent for the CPU itself.
    max_error: Option<f32>,
    conv3d: Vec<Row>,
    synthesis: Option<SynthesisCost>,
}

#[derive(Serialize)]
struct Row {
    batch: usize,
    channels: usize,
    size: usize,
    forward_s: f64,
    /// Forward plus both gradients.
    train_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    stock_forward_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    stock_train_s: Option<f64>,
}

impl Bench {
    /// Measures each device, or else the window. It fails if an adapter disagrees with the CPU.
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        if !self.window.is_empty() {
            return self.measure_window(terminal);
        }
        let progress = terminal.job();
        let adapters = Adapter::all();
        let mut reports = Vec::new();
        let choices = self.device.map_or(vec![DeviceChoice::Cpu, DeviceChoice::Gpu], |choice| vec![choice]);
        let checks = if choices == [DeviceChoice::Cpu] { Vec::new() } else { check(&adapters, &progress)? };
        for (index, &choice) in choices.iter().enumerate() {
            match Compute::new(choice) {
                Ok(compute) => {
                    reports.push(self.measure(choice, &compute, &checks, &progress.share(index, choices.len()))?);
                }
                Err(error) if self.device.is_none() => progress.note(error.to_string()),
                Err(error) => return Err(error),
            }
        }
        let adapters: Vec<String> = adapters.iter().map(Adapter::description).collect();
        if self.json {
            let device = &reports[0].name;
            let conv3d = &reports[0].conv3d;
            terminal.print_json(&serde_json::json!({
                "device": device, "conv3d": conv3d, "devices": reports, "adapters": adapters, "checks": checks
            }))?;
        } else {
            adapters.iter().try_for_each(|name| terminal.print(format_args!("Adapter: {name}")))?;
            checks.iter().try_for_each(|check| terminal.print(check))?;
            reports.iter().try_for_each(|report| report.print(terminal))?;
        }
        match checks.iter().find(|check| check.verdict == Verdict::Wrong) {
            Some(check) => fail!("{} disagrees with the CPU by more than {TOLERANCE}; use --device cpu", check.name),
            None => Ok(()),
        }
    }

    fn measure_window(self, terminal: &Terminal) -> Result<()> {
        let rows = crate::app::measure_scrolling(self.window)?;
        if rows.is_empty() {
            fail!("nothing was measured: the files must give tensors or ODFs");
        }
        if self.json {
            return terminal.print_json(&serde_json::json!({ "scrolling": rows }));
        }
        terminal.print("layer     layout        median ms  slowest ms")?;
        rows.iter().try_for_each(|row| {
            terminal.print(format_args!(
                "{:<10}{:<12}{:>11.1}{:>12.1}",
                row.layer, row.layout, row.median_ms, row.slowest_ms
            ))
        })
    }

    fn measure(
        &self,
        choice: DeviceChoice,
        compute: &Compute,
        checks: &[Check],
        progress: &Progress,
    ) -> Result<DeviceReport> {
        let mut conv3d = Vec::new();
        for (index, [batch, channels, size]) in SIZES.into_iter().enumerate() {
            progress.step(&format!("Measuring {}", compute.name()), 0.3 * index as f32 / SIZES.len() as f32)?;
            let time = |kernel| {
                Case::cubic(batch, channels, size).time(kernel, compute.device(), Duration::from_secs_f64(self.seconds))
            };
            let [forward_s, train_s] = time(Kernel::Ours)?;
            let stock = self.stock.then(|| time(Kernel::Stock)).transpose()?;
            conv3d.push(Row {
                batch,
                channels,
                size,
                forward_s,
                train_s,
                stock_forward_s: stock.map(|s| s[0]),
                stock_train_s: stock.map(|s| s[1]),
            });
        }
        Ok(DeviceReport {
            name: compute.name().to_owned(),
            max_error: checks.iter().find(|check| check.name == compute.name()).map(|check| check.max_error),
            conv3d,
            synthesis: (!self.no_synthesis).then(|| synthesize_sample(choice, &progress.part(0.3, 1.0))).transpose()?,
        })
    }
}

/// Examines every adapter anew, which also renews what is remembered of it.
fn check(adapters: &[Adapter], progress: &Progress) -> Result<Vec<Check>> {
    let mut checks = Vec::new();
    for adapter in adapters {
        let name = adapter.name();
        progress.step(&format!("Checking {name}"), 0.0)?;
        match Exam::afresh(adapter) {
            Ok(exam) => {
                checks.push(Check { name, verdict: exam.verdict(), max_error: exam.error, speedup: exam.speedup })
            }
            Err(error) => progress.warn(format!("{name} could not be checked: {error}")),
        }
    }
    Ok(checks)
}

fn synthesize_sample(device: DeviceChoice, progress: &Progress) -> Result<SynthesisCost> {
    let model = Model::builtin()?;
    let head = sample_head(progress)?.into_scalar()?;
    let options = Options { device, ..Options::default() };
    let start = Instant::now();
    let (synthesis, transfers) = counting_transfers(|| synthesize(&head, &model, &options, progress));
    synthesis.map(|_| SynthesisCost { seconds: start.elapsed().as_secs_f64(), transfers })
}

impl std::fmt::Display for Check {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{}: differs from the CPU by {:.1e}", self.name, self.max_error)?;
        match self.speedup {
            Some(speedup) => write!(out, ", and has {speedup:.2} times its speed"),
            None => write!(out, ", which is wrong"),
        }
    }
}

impl DeviceReport {
    fn print(&self, terminal: &Terminal) -> Result<()> {
        terminal.print(format_args!(
            "\n{}\n  batch channels size   forward ms  GFLOP/s  training ms  GFLOP/s",
            self.name
        ))?;
        for row in &self.conv3d {
            let billions = Case::cubic(row.batch, row.channels, row.size).operations() / 1e9;
            let speeds = |forward: f64, train: f64| {
                format!(
                    "{:>13.1}{:>9.1}{:>13.1}{:>9.1}",
                    1e3 * forward,
                    billions / forward,
                    1e3 * train,
                    3.0 * billions / train
                )
            };
            terminal.print(format_args!(
                "{:>7}{:>9}{:>5}{}",
                row.batch,
                row.channels,
                row.size,
                speeds(row.forward_s, row.train_s)
            ))?;
            if let Some((forward, train)) = row.stock_forward_s.zip(row.stock_train_s) {
                terminal.print(format_args!("{:>21}{}", "Burn's own", speeds(forward, train)))?;
            }
        }
        if let Some(SynthesisCost { seconds, transfers }) = self.synthesis {
            terminal.print(format_args!(
                "  The sample head: {seconds:.1} s, with {transfers} transfers to or from a GPU"
            ))?;
        }
        Ok(())
    }
}
