//! The steps that run the user's own code in a sandbox: `shell` and `executable`.

mod additions;
mod executable;
mod other_writes;
mod shell;
mod user_code;

use prebake_api::{ReadDownloadSettingsFn, Registry};

/// Adds the steps `shell` and `executable`. A step that has the network gets the user's `download_settings`.
pub fn register(registry: &mut Registry, download_settings: ReadDownloadSettingsFn) {
    registry.add_step(shell::Shell { download_settings });
    registry.add_step(executable::Executable::new(download_settings));
}

fn is_variable_name(name: &str) -> bool {
    name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
}
