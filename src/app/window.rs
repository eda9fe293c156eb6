//! Opening the native window, and saying what to do where there can be none.

#[cfg(windows)]
mod console;

use std::path::PathBuf;
use std::sync::Arc;

use eframe::egui_wgpu::{WgpuConfiguration, WgpuSetupCreateNew};

use super::recovery::keep_open;
use super::scrolling::{FrameTimes, Scrolling};
use super::status::Severity;
use super::{App, Command, Interrupt, Start, settings};
use crate::error::{Error, Result};
use crate::render::{NO_ADAPTER_ADVICE, best_adapter, device_descriptor};

/// Opens the window and returns when it closes: with [`Error::Cancelled`], if `interrupt` closed it.
pub fn run(start: Start, interrupt: &Interrupt) -> Result<()> {
    let show = || keep_open(start, &|start, wrap| open(start, interrupt.clone(), wrap));
    #[cfg(windows)]
    let show = || console::without_own_console(show);
    show()?;
    if interrupt.is_raised() { Err(Error::Cancelled) } else { Ok(()) }
}

/// Opens files in the window, scrolls through them, and closes it again.
pub fn measure_scrolling(files: Vec<PathBuf>) -> Result<Vec<FrameTimes>> {
    let (sender, results) = std::sync::mpsc::channel();
    open(Start::Files(files), Interrupt::default(), |app| Box::new(Scrolling::new(app, sender)))?;
    results.try_iter().collect()
}

fn open(start: Start, interrupt: Interrupt, wrap: impl FnOnce(App) -> Box<dyn eframe::App>) -> Result<()> {
    const ADVICE: &str = "Without a window, use `dtisynth synth` to make the maps and `dtisynth render` to draw them";
    let has_display = ["DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET"]
        .iter()
        .any(|name| std::env::var_os(name).is_some_and(|value| !value.is_empty()));
    if cfg!(all(unix, not(target_os = "macos"))) && !has_display {
        return Err(Error::Failed(format!("there is no display to open a window on. {ADVICE}")));
    }
    let icon = eframe::icon_data::from_png_bytes(include_bytes!("../../assets/dtisynth.png")).map_err(Error::failed)?;
    let viewport = egui::ViewportBuilder::default()
        .with_app_id("dtisynth")
        .with_inner_size([1440.0, 900.0])
        .with_min_inner_size([960.0, 600.0])
        .with_icon(icon);
    // The default menu's Quit ends the program unasked. Without it, Cmd-Q reaches egui, which asks to close the window.
    #[cfg(target_os = "macos")]
    let event_loop_builder: Option<eframe::EventLoopBuilderHook> = Some(Box::new(|builder| {
        egui_winit::winit::platform::macos::EventLoopBuilderExtMacOS::with_default_menu(builder, false);
    }));
    #[cfg(not(target_os = "macos"))]
    let event_loop_builder = None;
    let wgpu_options = graphics_options();
    let options =
        eframe::NativeOptions { viewport, dithering: false, event_loop_builder, wgpu_options, ..Default::default() };
    let storage = settings::prepare_storage();
    let create: eframe::AppCreator = Box::new(|creation| {
        let mut app = App::new(creation, start, interrupt)?;
        if let Err(error) = storage {
            app.apply(Command::Say(Severity::Warning, format!("Settings and rescued work cannot be kept: {error}")));
        }
        Ok(wrap(app))
    });
    // A missing X11 library is a panic inside the windowing code.
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| eframe::run_native("dtisynth", options, create))) {
        Ok(Ok(())) => Ok(()),
        Ok(Err(eframe::Error::Wgpu(error))) => {
            Err(Error::Failed(format!("there is no graphics adapter for the window ({error}). {NO_ADAPTER_ADVICE}")))
        }
        Ok(Err(error)) => Err(Error::Failed(format!("the window could not be opened ({error}). {ADVICE}"))),
        Err(panic) => {
            Err(Error::Failed(format!("the window failed ({}). {ADVICE}", crate::error::panic_message(&*panic))))
        }
    }
}

fn graphics_options() -> WgpuConfiguration {
    let setup = WgpuSetupCreateNew {
        native_adapter_selector: Some(Arc::new(|adapters, surface| {
            best_adapter(adapters, surface).ok_or_else(|| "none can draw on this display".to_owned())
        })),
        device_descriptor: Arc::new(device_descriptor),
        ..WgpuSetupCreateNew::without_display_handle()
    };
    WgpuConfiguration { wgpu_setup: setup.into(), ..Default::default() }
}
