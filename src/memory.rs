//! The program's allocator keeps what was freed for a second, so that the next image need not be faulted in.

/// Hands that back to the system now. In a program with another allocator it does nothing.
#[expect(unsafe_code, reason = "the allocator's crate has no safe form of this")]
pub fn release_unused() {
    // SAFETY: it may be called at any time from any thread, and touches only memory that is free.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
