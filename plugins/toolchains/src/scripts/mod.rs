//! Runs the Python scripts of this folder in a sandbox.

use prebake_api::{Output, Result, Session};

/// The module that the Python scripts share.
pub(crate) const PYTHON_HELPERS: &str = include_str!("venv_helpers.py");

/// An empty argument list, for running a shell script without arguments.
pub(crate) const NO_ARGUMENTS: &[&str] = &[];

/// A script that is built into the binary.
pub(crate) struct PythonScript {
    file_name: &'static str,
    text: &'static str,
}

/// Writes the `.pyc` files of a venv and a checkout.
pub(crate) const BYTECODE: PythonScript = PythonScript::new("bytecode.py", include_str!("bytecode.py"));
/// Tidies a venv after an install.
pub(crate) const FINISH: PythonScript = PythonScript::new("finish.py", include_str!("finish.py"));
/// Lists a venv's packages, like `pip freeze`.
pub(crate) const FREEZE: PythonScript = PythonScript::new("freeze.py", include_str!("freeze.py"));
/// Removes other releases of the task's project from a venv. A later release contains the task's solution, which the
/// agent must not be able to read.
pub(crate) const REMOVE_OTHER_RELEASES: PythonScript =
    PythonScript::new("other_releases.py", include_str!("other_releases.py"));

impl PythonScript {
    const fn new(file_name: &'static str, text: &'static str) -> Self {
        Self { file_name, text }
    }

    /// Runs the script on the interpreter of the venv or conda prefix that is mounted at `prefix`.
    pub fn run(&self, session: &mut Session, prefix: &str, arguments: &[&str]) -> Result<Output> {
        session.write_temp_file("venv_helpers.py", PYTHON_HELPERS)?;
        let script = session.write_temp_file(self.file_name, self.text)?;
        let python = session.resolve_mount_paths(&format!("{prefix}/bin/python"));
        // `-E` ignores `PYTHON…` variables, `-s` and `-S` hide all installed packages, and `-B` writes no bytecode.
        // The shorter `-I` is not used, because it would also keep the script from importing the helpers beside it.
        session.run(&[&[&python, "-EsSB", &script], arguments].concat())
    }
}

#[cfg(test)]
mod tests {
    use prebake_util::STORED_MTIME_RANGE;

    use super::*;

    #[test]
    fn the_python_helpers_have_the_same_mtime_constants_as_the_rust_code() {
        let constants = format!(
            "STORED_MTIME = {}\nMIN_NEW_MTIME = {}\n",
            STORED_MTIME_RANGE.start, STORED_MTIME_RANGE.end
        );
        assert!(PYTHON_HELPERS.contains(&constants));
    }
}
