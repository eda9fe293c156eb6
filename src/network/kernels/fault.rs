//! Makes the GPU give wrong answers without a word, as faulty drivers do.

use std::cell::Cell;

/// A way for the GPU to go wrong.
#[derive(Clone, Copy, Debug)]
pub enum Fault {
    /// Runs no shader of ours.
    Idle,
    /// Drops the workgroups of a kernel past this many.
    CutShort(usize),
}

thread_local! {
    static FAULT: Cell<Option<Fault>> = const { Cell::new(None) };
}

impl Fault {
    /// Affects only this thread, and so no other test.
    pub fn during<T>(self, work: impl FnOnce() -> T) -> T {
        FAULT.set(Some(self));
        let result = work();
        FAULT.set(None);
        result
    }
}

pub(super) fn groups_that_run([x, y, z]: [usize; 3]) -> [usize; 3] {
    match FAULT.get() {
        None => [x, y, z],
        Some(Fault::Idle) => [0, y, z],
        Some(Fault::CutShort(most)) => [x.min(most), y, z],
    }
}
