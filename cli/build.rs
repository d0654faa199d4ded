fn main() {
    // The shipped pipelines are built into the binary.
    println!("cargo::rerun-if-changed=pipelines");
    // Each sandbox starts the binary once more. At a fixed address, no start has to relocate its tables.
    if std::env::var("CARGO_CFG_TARGET_ENV").is_ok_and(|libc| libc == "gnu") {
        println!("cargo::rustc-link-arg-bins=-no-pie");
    }
}
