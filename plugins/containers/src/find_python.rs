//! Finds a Python interpreter that has an optional package installed, such as Modal's SDK or Ray.

use std::path::{Path, PathBuf};
use std::process::Command;

use prebake_api::{CancelToken, Failure, Log, Result};
use prebake_util::process;

/// Returns the first Python that has `module`. It tries `PREBAKE_PYTHON`, then the `python3` beside this program, then
/// the `python3` on the `PATH`.
///
/// If none has the module, the error message refers to the package as `display_name`, and suggests
/// `pip install 'prebake[MODULE]'`. So prebake's Python package must have an extra (a group of optional dependencies)
/// named after the module.
pub fn find_python_with(module: &str, display_name: &str) -> Result<PathBuf> {
    let configured = crate::env_var("PREBAKE_PYTHON").map(PathBuf::from);
    let beside_program = std::env::current_exe().ok().map(|program| program.with_file_name("python3"));
    let mut candidates = [configured, beside_program, process::which("python3")].into_iter().flatten();
    let help = format!(
        "Install it with `pip install 'prebake[{module}]'`, or name a Python that has it in PREBAKE_PYTHON."
    );
    let found = candidates.find(|python| has_module(python, module));
    found.ok_or_else(|| Failure::new(format!("{display_name} was not found\n{help}")))
}

fn has_module(python: &Path, module: &str) -> bool {
    let script = "import importlib.util, sys; sys.exit(not importlib.util.find_spec(sys.argv[1]))";
    let mut command = Command::new(python);
    // Python also searches its working directory, where a folder with the same name would be mistaken for the module.
    command.args(["-c", script, module]).current_dir("/");
    process::run(&mut command, &[], &Log::default(), &CancelToken::default()).is_ok()
}
