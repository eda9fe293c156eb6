//! Filling an array on all cores.
//!
//! Rayon compiles kilobytes of plumbing for each closure that it is given, and images are filled by hundreds of them.
//! Here it is given one for each type of value.

use std::mem::MaybeUninit;
use std::ops::Range;

use rayon::prelude::*;

/// For work that costs about as much as a copy.
pub const LONG_RUN: usize = 4096;

/// `count` values. `values` gives those of a range, which is `run` long unless it is the last.
#[expect(unsafe_code, reason = "filling the memory beforehand costs as much as most uses of this")]
pub fn collect_in_runs<T: Send, I: Iterator<Item = T>>(
    count: usize,
    run: usize,
    values: impl Fn(Range<usize>) -> I + Sync,
) -> Vec<T> {
    let mut collected = Vec::with_capacity(count);
    for_each_run(&mut collected.spare_capacity_mut()[..count], run, &|first, slots| {
        let mut written = 0;
        for (value, slot) in values(first..first + slots.len()).zip(&mut *slots) {
            slot.write(value);
            written += 1;
        }
        assert_eq!(written, slots.len(), "too few values");
    });
    // SAFETY: the runs cover the first `count` slots, and each has been written in full, or else has panicked.
    unsafe { collected.set_len(count) };
    collected
}

/// Is given a run, and where it starts.
type Fill<'a, T> = &'a (dyn Fn(usize, &mut [MaybeUninit<T>]) + Sync);

#[inline(never)]
fn for_each_run<T: Send>(slots: &mut [MaybeUninit<T>], run: usize, fill: Fill<T>) {
    slots.par_chunks_mut(run).enumerate().for_each(|(index, slots)| fill(index * run, slots));
}

/// `count` floats. `write` is given its thread's scratch, the number of a run, and that run as zeros. Each is cleared
/// only then, while it is in the cache.
#[expect(unsafe_code, reason = "clearing all the memory beforehand costs a third of a filter")]
pub fn written_in_runs<S>(
    count: usize,
    run: usize,
    scratch: impl Fn() -> S + Sync + Send,
    write: &(dyn Fn(&mut S, usize, &mut [f32]) + Sync),
) -> Vec<f32> {
    let mut written = Vec::with_capacity(count);
    let runs = written.spare_capacity_mut()[..count].par_chunks_mut(run).enumerate();
    runs.for_each_init(scratch, |scratch, (index, slots)| {
        slots.fill(MaybeUninit::new(0.0));
        // SAFETY: each has just been written.
        write(scratch, index, unsafe { slots.assume_init_mut() });
    });
    // SAFETY: the runs cover the first `count` slots.
    unsafe { written.set_len(count) };
    written
}

/// So many copies of a value, written on all cores.
pub fn filled<T: Copy + Send + Sync>(count: usize, value: T) -> Vec<T> {
    collect_in_runs(count, LONG_RUN, |run| run.map(move |_| value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_join_up_and_one_that_falls_short_is_caught() {
        for count in [0, 1, 21, 22] {
            assert_eq!(collect_in_runs(count, 7, |run| run), Vec::from_iter(0..count));
        }
        assert_eq!(written_in_runs(5, 2, || (), &|(), index, run| run[0] += index as f32), [0.0, 0.0, 1.0, 0.0, 2.0]);
        assert!(std::panic::catch_unwind(|| collect_in_runs(22, 7, |run| run.skip(1))).is_err());
    }
}
