//! Watching a job, and stopping it.

use crate::progress::{Event, Progress};

/// Follows the jobs that it is given to, and can stop them. A clone controls the same jobs, from any thread.
#[derive(Clone)]
pub struct Control(pub(super) Progress);

impl Default for Control {
    /// One that tells nobody.
    fn default() -> Self {
        Self(Progress::silent())
    }
}

impl Control {
    /// `listener` gets the name of each step, and the share of the job that is done, from 0 to 1.
    pub fn new(listener: impl Fn(&str, f32) + Send + Sync + 'static) -> Self {
        Self(Progress::new(move |event| {
            if let Event::Step { label, done } = event {
                listener(&label, done);
            }
        }))
    }

    /// Has its jobs, and any later ones, end at their next step with [`crate::ErrorKind::Cancelled`].
    pub fn cancel(&self) {
        self.0.cancel();
    }
}
