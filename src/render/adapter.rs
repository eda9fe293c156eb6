//! Which graphics adapter draws, for the window and for pictures alike.

use wgpu::{Adapter, Backend, Backends, DeviceType};

use crate::error::{Error, Result};

/// What to do on a machine with nothing to draw with.
pub const NO_ADAPTER_ADVICE: &str = "Install a graphics driver with Vulkan, Metal, DirectX 12 or OpenGL support. On Linux with no GPU, \
    the package mesa-vulkan-drivers gives a software one. `dtisynth synth`, `fit`, `train` and `track` need none";

/// The best adapter among those that can draw on `surface`, if there is one to draw on.
pub fn best_adapter(adapters: &[Adapter], surface: Option<&wgpu::Surface>) -> Option<Adapter> {
    let usable = adapters.iter().filter(|adapter| surface.is_none_or(|surface| adapter.is_surface_supported(surface)));
    let rank_of = |adapter: &&Adapter| {
        let info = adapter.get_info();
        rank(info.backend, info.device_type)
    };
    usable.min_by_key(rank_of).cloned()
}

/// Lower is better. OpenGL comes after even a software adapter: wgpu supports it only in part, and the GPUs that have
/// nothing newer are old or virtual.
fn rank(backend: Backend, device: DeviceType) -> (bool, u8) {
    let speed = match device {
        DeviceType::DiscreteGpu => 0,
        DeviceType::IntegratedGpu => 1,
        DeviceType::Other | DeviceType::VirtualGpu => 2,
        DeviceType::Cpu => 3,
    };
    (backend == Backend::Gl, speed)
}

/// Asks for the adapter's own limits, since an old one may not reach wgpu's defaults.
pub fn device_descriptor(adapter: &Adapter) -> wgpu::DeviceDescriptor<'static> {
    wgpu::DeviceDescriptor { required_limits: adapter.limits(), ..Default::default() }
}

/// The best adapter of the first of these sets that has one. A later set's drivers are not even loaded.
pub(super) fn headless_adapter(sets: &[Backends]) -> Result<Adapter> {
    let best_of = |&backends: &Backends| {
        let descriptor =
            wgpu::InstanceDescriptor { backends, ..wgpu::InstanceDescriptor::new_without_display_handle() };
        best_adapter(&pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends)), None)
    };
    let none = || Error::Failed(format!("there is no graphics adapter to draw with. {NO_ADAPTER_ADVICE}"));
    sets.iter().find_map(best_of).ok_or_else(none)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_comes_first_and_opengl_last() {
        let best_first = [
            rank(Backend::Vulkan, DeviceType::DiscreteGpu),
            rank(Backend::Dx12, DeviceType::IntegratedGpu),
            rank(Backend::Vulkan, DeviceType::Cpu),
            rank(Backend::Gl, DeviceType::IntegratedGpu),
            rank(Backend::Gl, DeviceType::Cpu),
        ];
        assert!(best_first.is_sorted_by(|better, worse| better < worse));
    }
}
