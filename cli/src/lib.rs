//! The `prebake` command line, as a library. To build a binary with plugins of your own, add them to the value that
//! [`registry`] returns, and pass that value to [`main`].

mod app;
mod args;
mod commands;
mod console;
mod exit_code;
mod signals;
mod terminal;

use std::process::ExitCode;

/// The traits and types for writing a step, a backend or a dataset reader.
pub use prebake_api as api;
use prebake_api::Registry;

use self::app::App;
use self::console::Console;

/// Returns a registry of the built-in plugins: steps, backends and dataset readers.
pub fn registry() -> Registry {
    let mut registry = Registry::default();
    prebake_backends::register(&mut registry);
    prebake_containers::register(&mut registry);
    prebake_datasets::register(&mut registry);
    prebake_image::register(&mut registry);
    prebake_toolchains::register(&mut registry);
    prebake_git::register(&mut registry);
    prebake_archive::register(&mut registry);
    prebake_grading::register(&mut registry);
    prebake_external::register(&mut registry, prebake_toolchains::download_settings);
    registry
}

/// Runs the command that the process's arguments name, and returns its exit code.
///
/// Call it before any thread is started. A backend may start this binary again as a helper process, and a helper can
/// enter Linux namespaces only while it has a single thread.
pub fn main(registry: &Registry) -> ExitCode {
    let first_argument = std::env::args_os().nth(1).unwrap_or_default();
    if let Some(helper) = registry.helpers.iter().find(|helper| first_argument == helper.name) {
        return (helper.main)();
    }
    let console = Console::default();
    let error = match commands::parse_and_run(App { registry, reporter: &console }) {
        Ok(code) => return code.into(),
        Err(error) => error,
    };
    console::print_error(&error);
    if error.is_interruption {
        exit_code::INTERRUPTED.into()
    } else if console.has_work_started() {
        exit_code::FAILURE.into()
    } else {
        exit_code::NOTHING_RAN.into()
    }
}
