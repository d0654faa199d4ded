//! `install-deps` with the parameter `adopted`: the venv came from another tool's archive, with everything installed.

use prebake_api::{Result, Session};

use crate::scripts::NO_ARGUMENTS;

/// Touches the files at the top of `site-packages`, such as `.pth` files. `finish.py` finds out whether the project is
/// installed as editable from those files, and reads only the ones with a new modification time.
pub(super) fn mark_import_hooks_as_new(session: &mut Session) -> Result<()> {
    let script = r#"find "$VIRTUAL_ENV"/lib/*/site-packages -maxdepth 1 -type f -exec touch {} +"#;
    session.quiet_script(script, NO_ARGUMENTS)?.success("reading the venv").map(drop)
}
