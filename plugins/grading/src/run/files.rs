//! Reads and writes single files in a sandbox.

use prebake_api::{Io, Result, Session};
use prebake_util::CappedOutput;

/// Returns the text of a regular file in the sandbox, or `None` if there is no such file.
pub(super) fn read_file(session: &mut Session, path: &str) -> Result<Option<String>> {
    let mut content = CappedOutput::default();
    let argv = ["sh", "-c", r#"[ -f "$0" ] && cat < "$0""#, &session.resolve_mount_paths(path)];
    let code = session.run_attached(&argv, Io::Capture(&mut |bytes| content.push(bytes)), None)?;
    Ok(if code == 0 { Some(content.into_text()) } else { None })
}

/// Replaces the content of a file in the sandbox. The file keeps its mode.
pub(super) fn overwrite_file(session: &mut Session, path: &str, text: &str) -> Result<()> {
    let source = session.write_temp_file("content", text)?;
    session
        .script_without_echo(r#"cat -- "$1" > "$2""#, &[&source, path])?
        .require_success("writing a test")?;
    Ok(())
}
