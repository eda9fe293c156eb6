//! Telling the window, from a signal's handler, that it must end.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

/// Clones are one and the same.
#[derive(Clone, Default)]
pub struct Interrupt {
    raised_at: Arc<OnceLock<Instant>>,
    window: Arc<Mutex<Option<egui::Context>>>,
}

impl Interrupt {
    /// Has the window keep its unsaved work and close. Gives the time since it was first told to.
    pub fn raise(&self) -> Duration {
        let raised_at = self.raised_at.get_or_init(Instant::now);
        if let Ok(Some(window)) = self.window.lock().as_deref() {
            window.request_repaint();
        }
        raised_at.elapsed()
    }

    pub(super) fn is_raised(&self) -> bool {
        self.raised_at.get().is_some()
    }

    /// An idle window runs no code until it is woken.
    pub(super) fn wake(&self, context: &egui::Context) {
        if let Ok(mut window) = self.window.lock() {
            *window = Some(context.clone());
        }
    }
}
