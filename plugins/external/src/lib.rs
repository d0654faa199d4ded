//! The steps that run the user's own code in a sandbox: `shell` and `executable`.

mod executable;
mod shell;

use prebake_api::{
    ANY_OUTPUT, Builds, Context, Description, Failure, Host, Io, Registry, Result, Session, fail,
};
use prebake_util::{is_secret_name, process};

/// In the sandbox's temporary folder.
const ANSWER: &str = r#""$TMPDIR/prebake-answer""#;

/// Outputs stay in memory for the whole run.
const MAX_ANSWER: usize = 1 << 20;

pub fn register(registry: &mut Registry) {
    registry.add_step(shell::Shell);
    registry.add_step(executable::Executable::default());
}

fn description(name: &'static str) -> Description {
    Description {
        outputs: ANY_OUTPUT,
        builds: Builds::IfNeeded,
        sandboxed: true,
        ..Description::new(name, 1)
    }
}

fn check_tools(tools: &[String], host: &Host) -> Result<()> {
    let mut tools = tools.iter().filter(|_| !host.in_image);
    match tools.find(|tool| process::which_in(tool, prebake_util::SYSTEM_PATH.as_ref()).is_none()) {
        Some(tool) => fail!("this host lacks the tool `{tool}`"),
        None => Ok(()),
    }
}

/// A sandbox with those of the host's variables that are named in `pass_env`.
fn start(network: bool, pass_env: &[String], context: &dyn Context) -> Result<Session> {
    if network && context.host().offline {
        // Without the network the step might still succeed, and another result would be cached under its key.
        fail!("it has `network: true`, and --offline forbids that");
    }
    let mut session = context.sandbox(network, &[])?;
    for (name, value) in pass_env.iter().filter_map(|name| Some((name, std::env::var(name).ok()?))) {
        if may_be_secret(name, &value) {
            context.log().hide(&value);
        }
        session.set_env(name, &value);
    }
    Ok(session)
}

/// A short value, such as `1` or `false`, is a setting. It turns up in other text by chance, which masking would corrupt.
fn may_be_secret(name: &str, value: &str) -> bool {
    let shortest = if is_secret_name(name) { 4 } else { 6 };
    value.len() >= shortest && !["true", "false"].contains(&value)
}

/// Runs the user's code. Only its author knows which failures may pass, so the step's `retry` applies to all of them.
fn run(session: &mut Session, what: &str, script: &str, arguments: &[String]) -> Result<()> {
    session.quiet_script(script, arguments)?.success(what).map(drop).map_err(Failure::transient)
}

/// Reads what the user's code wrote to [`ANSWER`], and stores its changes.
fn finish(mut session: Session, context: &mut dyn Context) -> Result<String> {
    let (mut answer, read) = (Vec::new(), format!("head -c {} {ANSWER} 2> /dev/null", MAX_ANSWER + 1));
    session.attach(&["sh", "-c", &read], Io::Capture(&mut |bytes| answer.extend(bytes)), None)?;
    if answer.len() > MAX_ANSWER {
        fail!("its outputs are over {} MiB", MAX_ANSWER >> 20);
    }
    context.keep(session)?;
    Ok(context.log().redact(&String::from_utf8_lossy(&answer)))
}
