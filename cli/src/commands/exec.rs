//! `prebake exec` and `prebake shell`.

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use prebake_api::{CancelToken, Command, Failure, FailureKind, Io, Registry, Result};
use prebake_util::process;

use super::warn;
use crate::app::live::{Executed, Live, SandboxConfig, find_row};
use crate::args::{self, ExecArgs, RowArgs};
use crate::{Outcome, Stop, eprint_line, print_line, signals, terminal};

/// As from the program `timeout`.
const TIMED_OUT: u8 = 124;

pub fn exec(args: &ExecArgs, registry: &Registry) -> Outcome {
    let (mut live, _) = open(&args.row, registry)?;
    let command = live.command(&args.argv, "");
    let limit = args.timeout.or(live.origin.backend.common()?.timeout.map(|_| live.timeout));
    if args.json {
        let executed = Executed { fault: None, ..live.captured(&command, limit)? };
        print_line(serde_json::to_string(&executed).map_err(Failure::from)?);
        return Ok(0);
    }
    if !live.session.has_streams() && rustix::io::ioctl_fionread(io::stdin()).is_ok_and(|bytes| bytes > 0) {
        eprint_line(format_args!(
            "warning: the {} backend gives commands no input",
            live.origin.backend.name
        ));
    }
    exit_code(attached(&mut live, &command, limit))
}

pub fn shell(args: &RowArgs, registry: &Registry) -> Outcome {
    let (mut live, cancel) = open(args, registry)?;
    let either = "command -v bash > /dev/null && exec bash --norc --noprofile; exec sh";
    let mut command = match &args.id {
        Some(_) => live.command(&["bash", "--norc", "--noprofile"], ""),
        None => live.command(&["sh", "-c", r#"[ -z "$1" ] || export PS1="$1"; eval "$0""#, either], ""),
    };
    let name = args.id.clone().unwrap_or(live.origin.backend.name.clone());
    if !live.session.has_streams() {
        return exit_code(line_by_line(&mut live, &name, &cancel));
    } else if !io::stdin().is_terminal() {
        return exit_code(attached(&mut live, &command, None));
    }
    // Bash expands the prompt, but not what it gets from a variable.
    let (prompt, term) = (r"($PREBAKE_ROW) \w\$ ", std::env::var("TERM").unwrap_or_else(|_| "dumb".into()));
    command.argv.extend(args.id.is_none().then(|| prompt.into()));
    command.env.extend([("TERM".into(), term), ("PREBAKE_ROW".into(), name), ("PS1".into(), prompt.into())]);
    // Apptainer sets its own prompt through this.
    command.env.insert("PROMPT_COMMAND".into(), String::new());
    exit_code(terminal::relay(|terminal| live.session.run_command(&command, Io::Terminal(terminal), None)))
}

/// For a backend that only answers whole commands.
fn line_by_line(live: &mut Live, name: &str, cancel: &CancelToken) -> Result<i32> {
    eprint_line(format_args!(
        "warning: the {} backend has no terminal, so each line runs in a new shell",
        live.origin.backend.name
    ));
    let (mut code, mut keys) = (0, std::fs::File::from(io::stdin().as_fd().try_clone_to_owned()?));
    let mut lines = io::BufReader::new(&mut keys);
    loop {
        if io::stdin().is_terminal() {
            write!(io::stderr(), "({name}) $ ")?;
        }
        if lines.buffer().is_empty() {
            process::wait(io::stdin().as_fd(), None, cancel)?;
        }
        let mut line = String::new();
        if io::BufRead::read_line(&mut lines, &mut line)? == 0 {
            return Ok(code);
        }
        let executed = live.execute(&line, "", Some(Duration::MAX))?;
        io::stdout().write_all(executed.output.as_bytes()).and_then(|()| io::stdout().flush())?;
        code = executed.returncode;
        if executed.fault.is_some() {
            eprint_line(executed.exception_info);
        } else if line.split_whitespace().next() == Some("exit") {
            return Ok(code);
        }
    }
}

fn attached(live: &mut Live, command: &Command, limit: Option<Duration>) -> Result<i32> {
    let (stdin, stdout, stderr) = (io::stdin(), io::stdout(), io::stderr());
    let mut print = |bytes: &[u8]| _ = io::stdout().write_all(bytes).and_then(|()| io::stdout().flush());
    let io = match live.session.has_streams() {
        true => Io::Attach([stdin.as_fd(), stdout.as_fd(), stderr.as_fd()]),
        false => Io::Capture(&mut print),
    };
    live.session.run_command(command, io, limit)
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

fn open(
    RowArgs { id, network, sandbox }: &RowArgs,
    registry: &Registry,
) -> Result<(Live, CancelToken), Stop> {
    let row = id.as_deref().map(|id| find_row(id, &sandbox.places)).transpose()?;
    let host = args::host(sandbox.offline, signals::cancel()?)?;
    let origin = SandboxConfig::new(row, &sandbox.backend.block()?, &sandbox.places, registry, &host)?;
    let live = Live::open(origin, *network || (id.is_none() && !sandbox.offline), registry, &host)?;
    warn(&live.warnings());
    Ok((live, host.cancel))
}
