//! The `prebake` binary: the command line with the shipped plugins.

/// Planning frees millions of small strings between long-lived allocations. glibc's allocator gets steadily slower
/// under that pattern, so the binary uses mimalloc.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    prebake::main(&prebake::registry())
}
