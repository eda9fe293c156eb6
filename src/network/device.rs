//! Choosing where networks run, and carrying on when a GPU fails.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use burn::tensor::{Device, Tensor, TensorData};

use crate::error::{Error, Result};
use crate::progress::Progress;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum, serde::Serialize, serde::Deserialize)]
pub enum DeviceChoice {
    /// A real GPU if there is one, else the CPU
    #[default]
    Auto,
    Cpu,
    /// Vulkan, Metal or DirectX 12, even on a software adapter
    Gpu,
    #[cfg(feature = "cuda")]
    Cuda,
}

pub struct Compute {
    device: Device,
    name: String,
    on_cpu: bool,
}

impl Compute {
    pub fn new(choice: DeviceChoice) -> Result<Self> {
        match choice {
            DeviceChoice::Cpu => Ok(Self::cpu()),
            DeviceChoice::Gpu => Self::gpu(),
            // A software adapter is a hundred times slower than the CPU kernels.
            DeviceChoice::Auto if has_hardware_adapter() => Ok(Self::gpu().unwrap_or_else(|_| Self::cpu())),
            DeviceChoice::Auto => Ok(Self::cpu()),
            #[cfg(feature = "cuda")]
            DeviceChoice::Cuda => Ok(Self { device: Device::cuda(0), name: "CUDA device 0".to_owned(), on_cpu: false }),
        }
    }

    pub fn cpu() -> Self {
        let name = format!("CPU ({}, {} threads)", super::kernels::vector_instructions(), rayon::current_num_threads());
        Self { device: Device::flex(), name, on_cpu: true }
    }

    fn gpu() -> Result<Self> {
        // Burn opens an adapter once per process, on a wgpu device of its own, so that it never holds up the window.
        static OPENED: OnceLock<Result<(Device, String), String>> = OnceLock::new();
        let open = || {
            // Left to itself, Burn would fall back on OpenGL, where the kernels have never been checked.
            if adapters().is_empty() {
                return Err("none was found".to_owned());
            }
            let (device, setup) = Device::wgpu_options().init_with_setup().map_err(|error| error.to_string())?;
            let adapter = setup.adapter.get_info();
            Ok((device, format!("{} ({})", adapter.name, adapter.backend)))
        };
        let (device, name) = OPENED.get_or_init(open).clone().map_err(|cause| {
            Error::Failed(format!(
                "no usable GPU adapter ({cause}); install a Vulkan, Metal or DirectX 12 driver, or use --device cpu"
            ))
        })?;
        Ok(Self { device, name, on_cpu: false })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn device(&self) -> &Device {
        &self.device
    }

    /// Does one piece of work, which must keep nothing on the device. If a GPU fails at it, that piece and all later
    /// ones run on the CPU instead.
    pub fn run<T>(&mut self, progress: &Progress, work: impl Fn(&Device) -> Result<T>) -> Result<T> {
        if !self.on_cpu {
            // Burn reports some faults as errors and others, such as a failed allocation, by panicking.
            let cause = match catch_unwind(AssertUnwindSafe(|| work(&self.device))) {
                Ok(Err(Error::Failed(cause))) => cause,
                Ok(result) => return result,
                Err(panic) => crate::error::panic_message(&*panic),
            };
            progress.warn(format!(
                "{} failed ({}); carrying on with the CPU",
                self.name,
                cause.lines().next().unwrap_or_default()
            ));
            *self = Self::cpu();
        }
        work(&self.device)
    }
}

/// Vulkan, Metal and DirectX 12.
pub fn wgpu_instance() -> wgpu::Instance {
    wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends: wgpu::Backends::PRIMARY,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    })
}

fn adapters() -> Vec<wgpu::AdapterInfo> {
    pollster::block_on(wgpu_instance().enumerate_adapters(wgpu::Backends::PRIMARY))
        .iter()
        .map(wgpu::Adapter::get_info)
        .collect()
}

fn has_hardware_adapter() -> bool {
    // Loading a software driver only to turn it down costs time and memory, and prints noise on a server.
    let has_device_file =
        ["/dev/dri", "/dev/nvidiactl", "/dev/dxg"].iter().any(|path| std::path::Path::new(path).exists());
    if cfg!(target_os = "linux") && !has_device_file {
        return false;
    }
    adapters()
        .iter()
        .any(|adapter| matches!(adapter.device_type, wgpu::DeviceType::DiscreteGpu | wgpu::DeviceType::IntegratedGpu))
}

pub fn adapter_names() -> Vec<String> {
    adapters()
        .iter()
        .map(|adapter| format!("{} ({}, {:?})", adapter.name, adapter.backend, adapter.device_type))
        .collect()
}

pub fn upload<const D: usize>(values: Vec<f32>, shape: [usize; D], device: &Device) -> Tensor<D> {
    Tensor::from_data(TensorData::new(values, shape), device)
}

/// Waits for a tensor and copies it to memory.
pub fn download<const D: usize>(tensor: Tensor<D>) -> Result<Vec<f32>> {
    tensor.try_into_vec_as().map_err(Error::failed)
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use super::*;
    use crate::progress::Event;

    #[test]
    fn failed_gpu_allocation_moves_the_work_to_the_cpu() {
        let events = Arc::new(Mutex::new(Vec::new()));
        let progress = Progress::new({
            let events = events.clone();
            move |event| events.lock().unwrap().push(event)
        });
        let mut compute = Compute::new(DeviceChoice::Gpu).unwrap();
        let result = compute.run(&progress, |device| {
            // A terabyte on the GPU, which no adapter grants.
            let rows = if *device == Device::flex() { 1 } else { 1 << 19 };
            download(Tensor::<2>::ones([rows, 1 << 19], device).slice([0..1, 0..2]) * 2.0)
        });
        assert_eq!(result.unwrap(), [2.0, 2.0]);
        assert!(compute.name().starts_with("CPU"));
        assert!(
            matches!(&events.lock().unwrap()[..], [Event::Warning(text)] if text.contains("carrying on with the CPU"))
        );
    }
}
