//! Whether there is memory for an image. A small packed file may hold more than the machine does, and running out
//! ends the program with no message.

use std::io::Read;
use std::path::Path;

use crate::error::{Error, Result, fail};

const GIB: f64 = (1 << 30) as f64;
/// For buffers and threads. Less than this is not worth asking the system about.
const MARGIN_BYTES: u64 = 1 << 28;

/// Fails unless so many more bytes can be had.
pub fn check_room(bytes: u64) -> Result<()> {
    if bytes < MARGIN_BYTES {
        return Ok(());
    }
    let needed = bytes.saturating_add(MARGIN_BYTES);
    let shortage = match free_bytes(Path::new("/")) {
        Some(free) if free < needed => format!("only {:.1} GiB is free", free as f64 / GIB),
        _ if !can_be_reserved(needed) => "the system does not allow this program so much".to_owned(),
        _ => return Ok(()),
    };
    fail!("reading it needs {:.1} GiB of memory, and {shortage}", needed as f64 / GIB)
}

/// Reads to the end, for as long as there is room for so many `copies` of what has come.
pub fn read_whole(source: &mut impl Read, copies: u64) -> Result<Vec<u8>> {
    let damaged = |error| Error::Failed(format!("the file is truncated or damaged ({error})"));
    let mut bytes = Vec::new();
    while source.by_ref().take(MARGIN_BYTES).read_to_end(&mut bytes).map_err(damaged)? > 0 {
        check_room(copies * bytes.len() as u64)?;
    }
    Ok(bytes)
}

/// This meets `ulimit -v`, and Windows' limit on committed memory. No page is touched.
fn can_be_reserved(bytes: u64) -> bool {
    let mut probe = Vec::<u8>::new();
    let is_granted = usize::try_from(bytes).is_ok_and(|bytes| probe.try_reserve_exact(bytes).is_ok());
    std::hint::black_box(probe);
    is_granted
}

/// Linux grants more than it has, and kills later. This is the least that the machine and its control groups have left.
fn free_bytes(root: &Path) -> Option<u64> {
    let machine = root.join("proc/meminfo");
    let swap_kib = number_in(&machine, "SwapFree:").unwrap_or(0);
    let of_machine = number_in(&machine, "MemAvailable:").map(|kib| 1024 * (kib + swap_kib));
    let groups = std::fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default();
    groups.lines().filter_map(|line| free_in_group(root, line)).chain(of_machine).min()
}

/// `line` is one of `/proc/self/cgroup`. A limit on any group above counts too, as Slurm sets them.
fn free_in_group(root: &Path, line: &str) -> Option<u64> {
    let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
    // Cached files count as used too, but give way.
    let [mount, limit, used] = match controllers {
        "" => ["sys/fs/cgroup", "memory.max", "anon "],
        "memory" => ["sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss "],
        _ => return None,
    };
    let free = |group: &Path| {
        let folder = root.join(mount).join(group);
        let used = number_in(&folder.join("memory.stat"), used).unwrap_or(0);
        Some(number_in(&folder.join(limit), "")?.saturating_sub(used))
    };
    Path::new(group.trim_start_matches('/')).ancestors().filter_map(free).min()
}

/// The number on the first line that starts with `key`.
fn number_in(file: &Path, key: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        let free_with = |name: &str, text: &str| {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
            free_bytes(root.path())
        };
        assert_eq!(free_with("proc/self/cgroup", "4:memory:/old\n0::/job/step\n"), None);
        assert_eq!(free_with("proc/meminfo", "MemFree: 1 kB\nMemAvailable:  7 kB\nSwapFree: 1 kB\n"), Some(8192));
        assert_eq!(free_with("sys/fs/cgroup/job/step/memory.max", "max\n"), Some(8192));
        assert_eq!(free_with("sys/fs/cgroup/job/memory.max", "5000\n"), Some(5000));
        assert_eq!(free_with("sys/fs/cgroup/job/memory.stat", "anon 1000\nfile 3000\n"), Some(4000));
        assert_eq!(free_with("sys/fs/cgroup/memory/memory.limit_in_bytes", "3000\n"), Some(3000));
    }

    #[test]
    fn more_than_any_machine_has_is_refused() {
        assert!(check_room(1 << 20).is_ok());
        assert!(check_room(1 << 60).unwrap_err().to_string().contains("GiB of memory"));
    }
}
