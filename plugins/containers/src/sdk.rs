//! Finding a Python that has an optional package.

use std::path::PathBuf;
use std::process::Command;

use prebake_api::{CancelToken, Failure, Log, Result};
use prebake_util::process;

/// The first that has `module`, of `PREBAKE_PYTHON`, the one beside this program, and the one on the `PATH`. The module
/// is also the name of our package's extra that brings it.
pub fn python_with(module: &str, title: &str) -> Result<PathBuf> {
    let beside = std::env::current_exe().ok().map(|program| program.with_file_name("python3"));
    let has_it = |python: &PathBuf| {
        let script = "import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))";
        let mut command = Command::new(python);
        process::run(
            command.args(["-c", script, module]).current_dir("/"),
            &[],
            &Log::default(),
            &CancelToken::default(),
        )
        .is_ok()
    };
    let mut candidates = crate::variable("PREBAKE_PYTHON")
        .map(Into::into)
        .into_iter()
        .chain(beside)
        .chain(process::which("python3"));
    let help = format!(
        "Install it with `pip install 'prebake[{module}]'`, or name a Python that has it in PREBAKE_PYTHON."
    );
    candidates.find(has_it).ok_or_else(|| Failure::new(format!("{title} was not found\n{help}")))
}
