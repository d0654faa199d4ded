/// Planning frees millions of small strings between allocations that last, and glibc's allocator gets slower
/// the longer that goes on.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    prebake::main(&prebake::registry())
}
