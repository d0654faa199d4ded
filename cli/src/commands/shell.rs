//! `prebake shell`: opens an interactive shell in a fresh sandbox.
//!
//! With the id of a row (one task of a dataset), the sandbox holds that row's environment. Without an id, the sandbox
//! holds no task, and may run an image that lacks bash.

use std::fs::File;
use std::io::{self, BufRead, BufReader, IsTerminal, Write};
use std::os::fd::AsFd;
use std::time::Duration;

use prebake_api::{CancelToken, Io, Result};
use prebake_util::process;

use super::CommandResult;
use super::attach::{OpenArgs, forward_exit_code, open_sandbox, print_now, run_attached};
use crate::app::App;
use crate::app::live::{LiveSandbox, ScriptOptions};
use crate::console::{eprint_line, print_warning};
use crate::{signals, terminal};

/// The shell's prompt, which shows the row's id through a variable. The id comes from a dataset, so it is untrusted.
/// Bash runs commands that are written in the prompt's own text, but not those in the value of a variable.
const PROMPT: &str = r"($PREBAKE_ROW) \w\$ ";

pub fn main(args: OpenArgs, app: App<'_>) -> CommandResult {
    let cancel = signals::cancel_token()?;
    let mut sandbox = open_sandbox(&args, app, &cancel)?;
    let prompt_label = args.id.clone().unwrap_or(sandbox.config.backend.name.clone());
    if !sandbox.session.supports_interactive_io() {
        return forward_exit_code(run_line_by_line(&mut sandbox, &prompt_label, &cancel));
    }
    let mut command = match &args.id {
        Some(_) => sandbox.command(&["bash", "--norc", "--noprofile"]),
        None => sandbox.command(&["sh", "-c", include_str!("start_shell.sh"), "sh"]),
    };
    if !io::stdin().is_terminal() {
        return forward_exit_code(run_attached(&mut sandbox, &command, None));
    }
    if args.id.is_none() {
        // `start_shell.sh` takes the prompt as its argument.
        command.argv.push(PROMPT.into());
    }
    command.env.insert("PS1".into(), PROMPT.into());
    command.env.insert("PREBAKE_ROW".into(), prompt_label);
    command.env.insert("TERM".into(), std::env::var("TERM").unwrap_or_else(|_| "dumb".into()));
    // Apptainer would otherwise set `PROMPT_COMMAND` to a command that replaces the prompt.
    command.env.insert("PROMPT_COMMAND".into(), String::new());
    forward_exit_code(terminal::with_pty(|pty| {
        sandbox.session.run_command(&command, Io::Terminal(pty), None)
    }))
}

/// Imitates a shell by running each line of input as a separate script. This serves backends that cannot connect a
/// command to the user's input. Returns the exit code of the last line.
fn run_line_by_line(sandbox: &mut LiveSandbox, prompt_label: &str, cancel: &CancelToken) -> Result<i32> {
    let backend = &sandbox.config.backend.name;
    print_warning(format_args!("the {backend} backend has no terminal, so each line runs in a new shell"));
    // `Stdin` hides its buffer, and this loop must know when the buffer is empty.
    let mut input = BufReader::new(File::from(io::stdin().as_fd().try_clone_to_owned()?));
    let mut last_exit_code = 0;
    loop {
        if io::stdin().is_terminal() {
            write!(io::stderr(), "({prompt_label}) $ ")?;
        }
        // A blocking read cannot be cancelled, so first wait for input with a call that can be.
        if input.buffer().is_empty() {
            process::wait(io::stdin().as_fd(), None, cancel)?;
        }
        let mut line = String::new();
        if input.read_line(&mut line)? == 0 {
            return Ok(last_exit_code);
        }
        let result = sandbox
            .run_script(&line, ScriptOptions { timeout: Some(Duration::MAX), ..ScriptOptions::default() })?;
        print_now(result.output.as_bytes())?;
        last_exit_code = result.returncode;
        // `fault` is set if the command has no exit code, for example because it exceeded a limit.
        if result.fault.is_some() {
            eprint_line(result.exception_info);
        } else if line.split_whitespace().next() == Some("exit") {
            return Ok(last_exit_code);
        }
    }
}
