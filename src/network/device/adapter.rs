//! Finding and opening GPUs, on Vulkan, Metal and DirectX 12 only.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use burn::tensor::wgpu::WgpuBackend;
use burn::tensor::{Device, DeviceKind};
use wgpu::DeviceType;

use crate::error::{Error, Result, fail};

/// A GPU as one graphics API sees it. A card that two APIs drive is two adapters.
#[derive(Clone)]
pub struct Adapter {
    pub(super) info: wgpu::AdapterInfo,
    /// Its place among the adapters of its API and type, which is how Burn names it.
    rank: usize,
}

/// Vulkan, Metal and DirectX 12.
fn wgpu_instance() -> wgpu::Instance {
    wgpu::Instance::new(wgpu::InstanceDescriptor {
        backends: wgpu::Backends::PRIMARY,
        ..wgpu::InstanceDescriptor::new_without_display_handle()
    })
}

impl Adapter {
    /// The most promising comes first.
    pub fn all() -> Vec<Self> {
        let mut adapters: Vec<Self> = Vec::new();
        for adapter in pollster::block_on(wgpu_instance().enumerate_adapters(wgpu::Backends::PRIMARY)) {
            let info = adapter.get_info();
            let is_alike =
                |other: &&Self| (other.info.backend, other.info.device_type) == (info.backend, info.device_type);
            adapters.push(Self { rank: adapters.iter().filter(is_alike).count(), info });
        }
        // Of these types Burn can open only the first.
        adapters.retain(|adapter| {
            adapter.rank == 0 || !matches!(adapter.info.device_type, DeviceType::Cpu | DeviceType::Other)
        });
        adapters.sort_by_key(|adapter| match adapter.info.device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu | DeviceType::Other => 2,
            DeviceType::Cpu => 3,
        });
        adapters
    }

    /// Those that might beat the CPU. A software adapter is a hundred times slower than the CPU kernels.
    pub fn hardware() -> Vec<Self> {
        // Loading a software driver only to turn it down costs time and memory, and prints noise on a server.
        let has_device_file =
            ["/dev/dri", "/dev/nvidiactl", "/dev/dxg"].iter().any(|path| std::path::Path::new(path).exists());
        if cfg!(target_os = "linux") && !has_device_file {
            return Vec::new();
        }
        Self::all().into_iter().filter(|adapter| adapter.info.device_type != DeviceType::Cpu).collect()
    }

    /// The card and its graphics API.
    pub fn name(&self) -> String {
        format!("{} ({})", self.info.name, self.info.backend)
    }

    /// The card, its graphics API and its type of device.
    pub fn description(&self) -> String {
        format!("{} ({}, {:?})", self.info.name, self.info.backend, self.info.device_type)
    }

    /// Changes with the card, the API and the driver's version.
    pub(super) fn identity(&self) -> String {
        let wgpu::AdapterInfo { vendor, device, driver, driver_info, .. } = &self.info;
        format!("{} {vendor:04x}:{device:04x} #{}, {driver} {driver_info}", self.name(), self.rank)
    }

    /// Burn opens an adapter once per process, on a wgpu device of its own, so that it never holds up the window.
    pub fn open(&self) -> Result<Device> {
        static OPENED: Mutex<BTreeMap<String, Result<Device, String>>> = Mutex::new(BTreeMap::new());
        let mut opened = OPENED.lock().unwrap_or_else(PoisonError::into_inner);
        let open = || self.open_once().map_err(|error| error.to_string());
        opened.entry(self.identity()).or_insert_with(open).clone().map_err(Error::Failed)
    }

    fn open_once(&self) -> Result<Device> {
        // Left to choose, Burn prefers a real GPU on OpenGL to a software one on Vulkan.
        let api = match self.info.backend {
            wgpu::Backend::Vulkan => WgpuBackend::Vulkan,
            wgpu::Backend::Metal => WgpuBackend::Metal,
            wgpu::Backend::Dx12 => WgpuBackend::Dx12,
            other => fail!("the kernels are not made for {other}"),
        };
        let kind = match self.info.device_type {
            DeviceType::DiscreteGpu => DeviceKind::DiscreteGpu(self.rank),
            DeviceType::IntegratedGpu => DeviceKind::IntegratedGpu(self.rank),
            DeviceType::VirtualGpu => DeviceKind::VirtualGpu(self.rank),
            DeviceType::Cpu => DeviceKind::Cpu,
            DeviceType::Other => DeviceKind::DefaultDevice,
        };
        let options = Device::wgpu_options().graphics_api(api).device_kind(kind);
        let (device, setup) = options.init_with_setup().map_err(Error::failed)?;
        let opened = setup.adapter.get_info();
        if (&opened.name, opened.backend) != (&self.info.name, self.info.backend) {
            fail!("{} on {} answered in its place", opened.name, opened.backend);
        }
        Ok(device)
    }
}
