//! What the steps `shell` and `executable` share: start a sandbox, run the user's code in it, and read its outputs.

use prebake_api::{
    ANY_OUTPUT, Context, Description, Failure, Host, Io, KeepsChanges, Problem, Result, Session, fail,
};
use prebake_util::{SYSTEM_PATH, is_secret_name, process};

/// The file in the sandbox to which the user's code writes its outputs. The path is quoted for use in a script.
pub(crate) const OUTPUTS_FILE: &str = r#""$TMPDIR/prebake-answer""#;

/// The size limit of a step's outputs. There is a limit because all outputs stay in memory for the whole run.
const MAX_OUTPUTS_BYTES: usize = 1 << 20;

/// Returns the description of the step `shell` or `executable`. The two descriptions differ only in `name`.
pub(crate) fn description(name: &'static str) -> Description {
    Description {
        outputs: ANY_OUTPUT,
        // The files that the step changes are cached only if another step needs them, or if the step has `keep: true`.
        keeps_changes: KeepsChanges::IfNeeded,
        sandboxed: true,
        ..Description::new(name, 1)
    }
}

/// Fails with [`Problem::MissingPrograms`] if a sandbox would not find all of `tools`. The check is skipped for a step
/// that runs in a container image, because the host cannot see the image's programs.
pub(crate) fn check_tools(tools: &[String], host: &Host) -> Result<()> {
    if host.in_image {
        return Ok(());
    }
    let is_missing = |tool: &&String| process::which_in(tool, SYSTEM_PATH.as_ref()).is_none();
    let missing: Vec<_> = tools.iter().filter(is_missing).cloned().collect();
    let Some(first) = missing.first() else { return Ok(()) };
    Err(Failure::new(format!("this host lacks the tool `{first}`"))
        .with_problem(Problem::MissingPrograms(missing)))
}

/// Starts a sandbox, and copies into it the host's environment variables that `pass_env` names.
pub(crate) fn start_sandbox(network: bool, pass_env: &[String], context: &dyn Context) -> Result<Session> {
    if network && context.host().offline {
        // Without the network the step might still succeed, and that different result would be cached as the real one.
        fail!("it has `network: true`, and --offline forbids that");
    }
    let mut session = context.sandbox(network, &[])?;
    for name in pass_env {
        let Ok(value) = std::env::var(name) else { continue };
        if may_be_secret(name, &value) {
            context.log().hide(&value);
        }
        session.set_env(name, &value);
    }
    Ok(session)
}

/// Returns whether a variable's value should be masked in logs and outputs. Short values, such as `1` or `false`, are
/// not masked: they also occur in unrelated text, which masking would corrupt.
fn may_be_secret(name: &str, value: &str) -> bool {
    let min_length = if is_secret_name(name) { 4 } else { 6 };
    value.len() >= min_length && !["true", "false"].contains(&value)
}

/// Runs `script`. Error messages refer to the script as `label`.
///
/// Every non-zero exit is reported as a transient failure, because prebake cannot tell whether the user's code would
/// succeed on another attempt. The user decides with the step's `retry` setting.
pub(crate) fn run(session: &mut Session, label: &str, script: &str, arguments: &[String]) -> Result<()> {
    session.script_without_echo(script, arguments)?.require_success(label).map_err(Failure::transient)?;
    Ok(())
}

/// Ends the sandbox, and caches the files that it changed if the pipeline needs them. Returns the text of
/// [`OUTPUTS_FILE`], with secrets masked.
pub(crate) fn finish(mut session: Session, context: &mut dyn Context) -> Result<String> {
    let script = format!("head -c {} {OUTPUTS_FILE} 2> /dev/null", MAX_OUTPUTS_BYTES + 1);
    let mut outputs = Vec::new();
    session.run_attached(&["sh", "-c", &script], Io::Capture(&mut |bytes| outputs.extend(bytes)), None)?;
    if outputs.len() > MAX_OUTPUTS_BYTES {
        fail!("its outputs are over {} MiB", MAX_OUTPUTS_BYTES >> 20);
    }
    context.store_changes(session)?;
    Ok(context.log().redact(&String::from_utf8_lossy(&outputs)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_missing_tool_is_named_unless_the_step_runs_in_an_image() {
        let tools = ["no-such-tool", "sh", "nor-this-one"].map(String::from);
        let mut host = Host {
            downloads: Default::default(),
            offline: true,
            in_image: false,
            pins: Default::default(),
            cancel: Default::default(),
        };
        let missing = vec!["no-such-tool".into(), "nor-this-one".into()];
        assert_eq!(check_tools(&tools, &host).unwrap_err().problem, Some(Problem::MissingPrograms(missing)));
        host.in_image = true;
        assert_eq!(check_tools(&tools, &host), Ok(()));
    }
}
