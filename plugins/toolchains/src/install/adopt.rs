//! What the step `install-deps` does if its parameter `adopted` is set. The venv then came from another tool's archive,
//! with everything already installed.

use prebake_api::{Result, Session};

use crate::scripts::NO_ARGUMENTS;

/// Updates the modification time of the files directly in `site-packages`, which include import hooks (`.pth` files).
///
/// At the end of the step, `finish.py` reads those files to find out whether the project is installed as editable.
/// `finish.py` reads only files that were modified during the step.
pub(super) fn mark_import_hooks_as_new(session: &mut Session) -> Result<()> {
    let script = r#"find "$VIRTUAL_ENV"/lib/*/site-packages -maxdepth 1 -type f -exec touch {} +"#;
    session.script_without_echo(script, NO_ARGUMENTS)?.require_success("reading the venv").map(drop)
}
