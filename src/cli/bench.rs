use std::time::Duration;

use serde::Serialize;

use super::Terminal;
use super::output::within;
use crate::error::{Result, fail};
use crate::network::kernels::check::{Case, Kernel, relative_error};
use crate::network::{Compute, DeviceChoice};
use crate::progress::Progress;

/// List the devices, check their results against the CPU's, and measure their speed
#[derive(clap::Args)]
pub struct Bench {
    /// Measure only this device [default: all that are found]
    #[arg(long, value_enum)]
    device: Option<DeviceChoice>,
    /// Also measure Burn's own convolution, which is very slow on a software adapter
    #[arg(long)]
    stock: bool,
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
const TOLERANCE: f32 = 1e-4;

#[derive(Serialize)]
struct DeviceReport {
    name: String,
    /// The largest relative difference from the CPU in any output or gradient; absent for the CPU itself.
    max_error: Option<f32>,
    conv3d: Vec<Row>,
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
    pub fn run(self, terminal: &Terminal) -> Result<()> {
        if !self.window.is_empty() {
            return self.measure_window(terminal);
        }
        let progress = terminal.job();
        let mut devices = vec![Compute::new(self.device.unwrap_or(DeviceChoice::Cpu))?];
        if self.device.is_none() {
            devices.extend(Compute::new(DeviceChoice::Gpu).map_err(|error| progress.note(error.to_string())));
        }
        let measure = |(index, compute)| self.measure(compute, &progress.share(index, devices.len()));
        let reports = devices.iter().enumerate().map(measure).collect::<Result<Vec<_>>>()?;
        if self.json {
            let adapters = crate::network::adapter_names();
            terminal.print_json(&serde_json::json!({ "device": reports[0].name, "conv3d": reports[0].conv3d, "devices": reports, "adapters": adapters }))?;
        } else {
            crate::network::adapter_names()
                .iter()
                .try_for_each(|name| terminal.print(format_args!("Adapter: {name}")))?;
            reports.iter().try_for_each(|report| report.print(terminal))?;
        }
        match reports.iter().find(|report| report.max_error.is_some_and(|error| error.is_nan() || error > TOLERANCE)) {
            Some(report) => fail!("{} disagrees with the CPU by more than {TOLERANCE}; use --device cpu", report.name),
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

    fn measure(&self, compute: &Compute, progress: &Progress) -> Result<DeviceReport> {
        let cpu = Compute::cpu();
        let mut errors = Vec::new();
        if compute.device() != cpu.device() {
            progress.step(&format!("Checking {}", compute.name()), 0.0)?;
            let case = Case::cubic(2, 8, 32);
            for case in [case, case.strided([2; 3]), case.in_plane()] {
                errors.extend(
                    case.results(cpu.device())?
                        .iter()
                        .zip(case.results(compute.device())?)
                        .map(|(expected, got)| relative_error(expected, &got)),
                );
            }
        }
        let mut conv3d = Vec::new();
        for (index, [batch, channels, size]) in SIZES.into_iter().enumerate() {
            progress.step(&format!("Measuring {}", compute.name()), index as f32 / SIZES.len() as f32)?;
            let time = |kernel| {
                Case::cubic(batch, channels, size).time(kernel, compute.device(), Duration::from_secs_f64(self.seconds))
            };
            let ([forward_s, train_s], stock) =
                (time(Kernel::Ours)?, self.stock.then(|| time(Kernel::Stock)).transpose()?);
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
            max_error: errors.into_iter().max_by(f32::total_cmp),
            conv3d,
        })
    }
}

impl DeviceReport {
    fn print(&self, terminal: &Terminal) -> Result<()> {
        let check = self.max_error.map(|error| format!(": differs from the CPU by {error:.1e}")).unwrap_or_default();
        terminal.print(format_args!(
            "\n{}{check}\n  batch channels size   forward ms  GFLOP/s  training ms  GFLOP/s",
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
        Ok(())
    }
}
