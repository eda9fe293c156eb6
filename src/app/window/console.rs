//! No console beside the window on Windows.
//!
//! The program stays a console program, so that a shell waits for its commands and sees their output and exit codes.
//! Its manifest asks Windows 11 to make no console for a double-click. Older versions make one, which is closed here.

use windows_sys::Win32::System::Console::{FreeConsole, GetConsoleProcessList};

/// Shows the window, first leaving a console that was made for this process alone.
#[expect(unsafe_code, reason = "the standard library has no way to leave a console")]
pub fn without_own_console<E: std::fmt::Display>(show: impl FnOnce() -> Result<(), E>) -> Result<(), E> {
    let mut processes = [0; 2];
    // SAFETY: the call writes no more ids than the length that it is given. With no console it gives zero.
    let sharers = unsafe { GetConsoleProcessList(processes.as_mut_ptr(), processes.len() as u32) };
    if sharers > 1 {
        return show();
    }
    // SAFETY: it takes no arguments. What is printed afterwards is dropped.
    unsafe { FreeConsole() };
    show().inspect_err(|error| {
        let dialog = rfd::MessageDialog::new().set_level(rfd::MessageLevel::Error).set_title("dtisynth");
        dialog.set_description(error.to_string()).show();
    })
}
