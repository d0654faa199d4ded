//! The build script of the `prebake` binary.

fn main() {
    // The files in `pipelines/` are embedded in the binary, so a change to one of them requires a rebuild.
    println!("cargo::rerun-if-changed=pipelines");
    // prebake executes its own binary again for each sandbox that it starts, so startup time matters. A binary that is
    // linked at a fixed address starts faster, because the loader has nothing to relocate.
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
