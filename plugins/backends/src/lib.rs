//! The sandbox backends that need no container engine: `native`, `bubblewrap` and `local`.
//!
//! Each sandbox has one resident process, which runs the prebake binary and lives as long as the sandbox. The resident
//! process starts every command, and kills all commands when the process that opened the sandbox goes away.

mod bubblewrap;
mod isolation;
mod layout;
mod local;
mod native;
mod overlay;
mod resident;
mod root_writes;
mod sandbox;
#[allow(unsafe_code)]
mod seccomp;
mod snapshot;
#[allow(unsafe_code)]
mod syscalls;
mod user;

use prebake_api::{Helper, Registry};

/// Adds the three backends, and the entry point of the resident process. `native` comes first, which makes it the
/// default backend.
pub fn register(registry: &mut Registry) {
    registry.backends.push(Box::new(native::Native));
    registry.backends.push(Box::new(local::Local));
    registry.backends.push(Box::new(bubblewrap::Bubblewrap));
    registry.helpers.push(Helper { name: resident::SUBCOMMAND, main: resident::main });
}
