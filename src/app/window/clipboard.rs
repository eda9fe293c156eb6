//! Copying and pasting text through the system's clipboard.
//!
//! On Wayland egui-winit does that itself. Elsewhere it is built with a private clipboard, which is bypassed here.

use egui::{Context, Event, FullOutput, OutputCommand, RawInput};
use wgpu::rwh::{HasDisplayHandle, RawDisplayHandle};

struct Bridge {
    system: arboard::Clipboard,
    /// Whether the private clipboard holds anything. While it is empty, a paste gives no event.
    primed: bool,
}

/// Where the system has no clipboard, the private one stays in use.
pub fn connect(creation: &eframe::CreationContext) {
    let on_wayland =
        creation.display_handle().is_ok_and(|handle| matches!(handle.as_raw(), RawDisplayHandle::Wayland(_)));
    if !on_wayland && let Ok(system) = arboard::Clipboard::new() {
        creation.egui_ctx.add_plugin(Bridge { system, primed: false });
    }
}

impl egui::Plugin for Bridge {
    fn debug_name(&self) -> &'static str {
        "clipboard"
    }

    fn input_hook(&mut self, _: &Context, input: &mut RawInput) {
        input.events.retain_mut(|event| {
            let Event::Paste(text) = event else { return true };
            *text = self.system.get_text().unwrap_or_default().replace("\r\n", "\n");
            !text.is_empty()
        });
    }

    fn output_hook(&mut self, _: &Context, output: &mut FullOutput) {
        let commands = &mut output.platform_output.commands;
        // Another program may hold the clipboard, and then the user can only try again.
        commands.retain(|command| match command {
            OutputCommand::CopyText(text) => {
                let _ = self.system.set_text(text);
                false
            }
            _ => true,
        });
        if !std::mem::replace(&mut self.primed, true) {
            commands.push(OutputCommand::CopyText(" ".to_owned()));
        }
    }
}
