//! A signal that the program was started with ignored, as by `nohup` or a script's `&`, must stay so.

/// Runs `install`, which sets handlers, and then ignores again what was ignored before.
#[cfg(unix)]
#[allow(unsafe_code)]
pub fn keeping_ignored(install: impl FnOnce()) {
    let is_ignored = |&signal: &libc::c_int| {
        // SAFETY: All zeros are a valid `sigaction`, and with no new action the call only reads the old one into it.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0 && action.sa_sigaction == libc::SIG_IGN
        }
    };
    let ignored: Vec<_> = [libc::SIGHUP, libc::SIGINT, libc::SIGTERM].into_iter().filter(is_ignored).collect();
    install();
    for signal in ignored {
        // SAFETY: Ignoring a signal runs no code.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
}

/// Only runs `install`: there are no ignored signals to keep on this system.
#[cfg(not(unix))]
pub fn keeping_ignored(install: impl FnOnce()) {
    install();
}
