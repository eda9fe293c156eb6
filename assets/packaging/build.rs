//! Gives the Windows program its manifest.

fn main() {
    const MANIFEST: &str = "assets/packaging/windows.manifest";
    println!("cargo::rerun-if-changed={MANIFEST}");
    // Only Microsoft's linker takes a manifest as it is.
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|toolchain| toolchain == "msvc") {
        let path = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join(MANIFEST);
        println!("cargo::rustc-link-arg-bins=/MANIFEST:EMBED");
        println!("cargo::rustc-link-arg-bins=/MANIFESTINPUT:{}", path.display());
    }
}
