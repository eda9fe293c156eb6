//! Tells the linker what each system's program needs.

use std::env::var;
use std::process::Command;

fn main() {
    const MANIFEST: &str = "assets/packaging/windows.manifest";
    println!("cargo::rerun-if-changed={MANIFEST}");
    // Only Microsoft's linker takes a manifest as it is.
    if var("CARGO_CFG_TARGET_ENV").is_ok_and(|toolchain| toolchain == "msvc") {
        let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(MANIFEST);
        link_with("/MANIFEST:EMBED");
        link_with(&format!("/MANIFESTINPUT:{}", path.display()));
    }
    if is_plain_linux_build() {
        // Unlike LLD, GNU's linker drops the unwinding tables of the functions that it drops.
        if output_of("ld.bfd", "--version").is_some() {
            link_with("-fuse-ld=bfd");
        }
        // Relocations shrink from 5 MB to almost nothing, but an older glibc could not start the program.
        if glibc_version() >= Some((2, 36)) {
            link_with("-Wl,-z,pack-relative-relocs");
        }
    }
}

fn link_with(argument: &str) {
    println!("cargo::rustc-link-arg-bins={argument}");
}

/// For this very machine, by someone who has not chosen a linker.
fn is_plain_linux_build() -> bool {
    var("TARGET").is_ok_and(|target| target.ends_with("-linux-gnu"))
        && var("TARGET") == var("HOST")
        && var("RUSTC_LINKER").is_err()
        && !var("CARGO_ENCODED_RUSTFLAGS").is_ok_and(|flags| flags.contains("link"))
}

fn glibc_version() -> Option<(u32, u32)> {
    let answer = output_of("getconf", "GNU_LIBC_VERSION")?;
    let mut numbers = answer.trim().strip_prefix("glibc ")?.split('.').map(str::parse);
    Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
}

fn output_of(program: &str, argument: &str) -> Option<String> {
    let output = Command::new(program).arg(argument).output().ok().filter(|output| output.status.success())?;
    String::from_utf8(output.stdout).ok()
}
