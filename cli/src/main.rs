//! The `prebake` binary: the command line with the built-in plugins.

/// Planning a run over a large dataset frees millions of small strings between long-lived allocations. glibc's
/// allocator gets steadily slower under that pattern, so the binary uses mimalloc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    prebake::main(&prebake::registry())
}
