//! `prebake exec` and `prebake shell`.

use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::time::Duration;

use prebake_api::{Capped, FailureKind, Io, Registry, Result, Session};
use prebake_core::{BackendChoice, Diagnostic, Engine, RowFile, Store, row_results, suggest};
use serde_json::{Value, json};

use super::status::no_rows;
use crate::args::{self, ExecArgs, Places, RowArgs, SandboxArgs};
use crate::{Outcome, Stop, say, signals, tell, terminal};

/// As from the program `timeout`.
const TIMED_OUT: u8 = 124;

pub fn exec(args: &ExecArgs, registry: &Registry) -> Outcome {
    let mut session = open(&args.row, registry)?;
    if !args.json {
        return exit_code(attached(&mut session, &args.argv, args.timeout));
    }
    say(captured(&mut session, &args.argv, args.timeout)?);
    Ok(0)
}

/// Runs a command, and gives `{output, returncode, exception_info}`.
pub fn captured(session: &mut Session, argv: &[impl AsRef<str>], limit: Option<Duration>) -> Result<Value> {
    let mut output = Capped::default();
    let (code, exception) = match session.attach(argv, Io::Capture(&mut |bytes| output.push(bytes)), limit) {
        Ok(code) => (code, String::new()),
        Err(failure) if failure.kind == FailureKind::Interrupted => return Err(failure),
        Err(failure) => (-1, failure.message),
    };
    Ok(json!({"output": output.into_text(), "returncode": code, "exception_info": exception}))
}

pub fn shell(args: &RowArgs, registry: &Registry) -> Outcome {
    let mut session = open(args, registry)?;
    let argv = ["bash", "--norc", "--noprofile"];
    if !io::stdin().is_terminal() {
        return exit_code(attached(&mut session, &argv, None));
    }
    session.set_env("TERM", &std::env::var("TERM").unwrap_or_else(|_| "dumb".into()));
    // Bash expands the prompt, but not what it gets from a variable.
    session.set_env("PREBAKE_ROW", &args.id);
    session.set_env("PS1", r"($PREBAKE_ROW) \w\$ ");
    exit_code(terminal::relay(|terminal| session.attach(&argv, Io::Terminal(terminal), None)))
}

fn attached(session: &mut Session, argv: &[impl AsRef<str>], limit: Option<Duration>) -> Result<i32> {
    session.attach(argv, Io::Attach([io::stdin().as_fd(), io::stdout().as_fd(), io::stderr().as_fd()]), limit)
}

fn exit_code(ended: Result<i32>) -> Outcome {
    match ended {
        Ok(code) => Ok(code as u8),
        Err(failure) if failure.kind == FailureKind::Timeout => {
            Err(Stop { code: TIMED_OUT, ..failure.into() })
        }
        Err(failure) => Err(failure.into()),
    }
}

fn open(args: &RowArgs, registry: &Registry) -> Result<Session, Stop> {
    let (row, store, backend) = find_row(&args.id, &args.sandbox, registry)?;
    let host = args::host(args.sandbox.offline, signals::watch()?)?;
    let engine = Engine { registry, store: &store, backend: &backend, host: &host };
    let session = engine.open(&engine.image(&row)?, args.network)?;
    session.limits().iter().for_each(|limit| tell(format_args!("warning: {limit}")));
    Ok(session)
}

/// A row of the output folder, its store, and the backend to start it on.
pub fn find_row(
    id: &str,
    args: &SandboxArgs,
    registry: &Registry,
) -> Result<(RowFile, Store, BackendChoice), Stop> {
    let Some(row) = RowFile::read(&args.places.output_dir, id)? else {
        return Err(no_such_row(id, &args.places).into());
    };
    let backend = match &args.environment_class {
        Some(name) if registry.backend(name).is_none() => {
            let known = registry.backends.iter().map(|backend| backend.name());
            return Err(Diagnostic::new(format!("unknown environment_class `{name}`"))
                .choices(name, known)
                .into());
        }
        Some(name) if *name != row.backend.name => {
            BackendChoice { name: name.clone(), options: Default::default() }
        }
        _ => row.backend.clone(),
    };
    let store = args.places.store(Some(&row.store))?;
    Ok((row, store, backend))
}

fn no_such_row(id: &str, places: &Places) -> Diagnostic {
    let ids: Vec<_> =
        row_results(&places.output_dir).unwrap_or_default().into_iter().map(|row| row.id).collect();
    let mistake = Diagnostic::new(format!("{} has no row `{id}`", places.output_dir.display()));
    match suggest(id, &ids) {
        Some(meant) => mistake.help(format!("did you mean `{meant}`?")),
        None if ids.is_empty() => no_rows(&places.output_dir),
        None => mistake,
    }
}
