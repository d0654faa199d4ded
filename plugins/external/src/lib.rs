//! The steps that run the user's own code in a sandbox: `shell` and `executable`.

mod executable;
mod shell;
mod user_code;

use prebake_api::Registry;

/// Adds the steps `shell` and `executable`.
pub fn register(registry: &mut Registry) {
    registry.add_step(shell::Shell);
    registry.add_step(executable::Executable::default());
}
