//! The build script of the `prebake` binary.

fn main() {
    // The shipped pipelines are built into the binary.
    println!("cargo::rerun-if-changed=pipelines");
    // Each sandbox starts the binary once more. A binary that is linked at a fixed address starts faster, because
    // the loader has nothing to relocate.
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
