// Networks allocate and free many large images. The system allocator hands each back to the kernel and faults it in again.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, for which the bindings have no name. In milliseconds.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;

#[expect(unsafe_code)]
fn main() -> std::process::ExitCode {
    // After the usual second, one stage's memory is gone just as the next needs it, and clearing it again costs a fifth
    // of a synthesis.
    // SAFETY: options must not be set from two threads at once, and there is only this one so far.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, 10_000) };
    dtisynth::run_command_line()
}

#[test]
#[expect(unsafe_code)]
fn the_option_is_the_one_that_waits_a_second() {
    // SAFETY: nothing sets an option meanwhile.
    assert_eq!(unsafe { libmimalloc_sys::mi_option_get(PURGE_DELAY) }, 1000);
}
