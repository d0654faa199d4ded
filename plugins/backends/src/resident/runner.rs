//! The runner: a process that is forked inside a sandbox to run one command and to report its exit code.
//!
//! The runner is a child subreaper: the command's orphaned processes become its children. So after a timeout, the
//! runner can kill every process that this command started, and spare those that earlier commands left running.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicBool, Ordering};

use prebake_util::process::{exhausted_resource, exit_code, which_in};
use rustix::io::retry_on_intr;
use rustix::process::{Pid, Signal, WaitOptions, getpid, kill_process_group, set_child_subreaper, wait};

use super::signals::kill_descendants;
use super::{RunReply, RunRequest, receive_json, send_json};
use crate::syscalls;

/// Reads a command from the socket `control`, runs it on the three standard streams, and returns its exit code. The
/// prebake process at the socket's other end closes `control` to have the command killed.
pub(super) fn run(control: &UnixStream, [stdin, stdout, stderr]: [OwnedFd; 3]) -> io::Result<i32> {
    syscalls::disable_auto_reap();
    set_child_subreaper(Some(getpid()))?;
    let RunRequest { command: requested, has_terminal } = receive_json(control)?;
    let Some((program, arguments)) = requested.argv.split_first() else {
        return Err(io::Error::other("no command was given"));
    };
    if !Path::new(&requested.cwd).is_dir() {
        return Err(io::Error::other(format!("the working directory {} does not exist", requested.cwd)));
    }
    let mut command = Command::new(find_on_path(program, &requested).unwrap_or_else(|| program.into()));
    command.arg0(program).args(arguments).envs(&requested.env).current_dir(&requested.cwd);
    command.stdin(stdin).stdout(stdout).stderr(stderr.try_clone()?);
    if has_terminal {
        syscalls::use_stdin_as_terminal(&mut command);
    } else {
        // A new session keeps the command away from the user's terminal.
        rustix::process::setsid()?;
        command.process_group(0);
    }
    match command.spawn() {
        Ok(child) => {
            // This closes the runner's copies of the streams, so that readers get end-of-file when the command exits.
            drop((command, stderr));
            wait_or_kill(Pid::from_child(&child), control.try_clone()?)
        }
        // A program that cannot start is reported as a shell would report it: with a message, and code 127 or 126.
        Err(error) => {
            writeln!(File::from(stderr), "{program}: {error}")?;
            Ok(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
        }
    }
}

/// Looks `program` up on the command's `PATH`. This is for speed: the standard library can start a program without
/// `fork` if it gets a full path and no `pre_exec` hook.
fn find_on_path(program: &str, command: &prebake_api::Command) -> Option<PathBuf> {
    if program.contains('/') {
        return None;
    }
    let search_path = command.env.get("PATH").cloned().or_else(|| std::env::var("PATH").ok())?;
    which_in(program, search_path.as_ref())
}

/// Returns the command's exit code. If `control` closes first, the command is killed with all that it started.
fn wait_or_kill(command_pid: Pid, mut control: UnixStream) -> io::Result<i32> {
    /// This flag is set when the command exits or `control` closes, whichever comes first. `control` also closes after
    /// a normal exit, and the flag then prevents the command's background processes from being killed.
    static EXITED_OR_CANCELLED: AtomicBool = AtomicBool::new(false);

    let cancel_listener = std::thread::Builder::new().spawn(move || {
        let _ = control.read(&mut [0]);
        let has_exited = EXITED_OR_CANCELLED.swap(true, Ordering::SeqCst);
        if !has_exited {
            let _ = kill_process_group(command_pid, Signal::KILL);
        }
    });
    cancel_listener.inspect_err(|_| kill_descendants())?;
    // Adopted orphans are reaped here too.
    loop {
        if let Some((pid, status)) = retry_on_intr(|| wait(WaitOptions::empty()))?
            && pid == command_pid
        {
            let was_cancelled = EXITED_OR_CANCELLED.swap(true, Ordering::SeqCst);
            if was_cancelled {
                kill_descendants();
            }
            return Ok(exit_code(ExitStatus::from_raw(status.as_raw())));
        }
    }
}

/// Sends the exit code, or the reason why the command could not start.
pub(super) fn send_reply(control: &UnixStream, result: io::Result<i32>) {
    let reply: RunReply = result.map_err(|error| match exhausted_resource(&error) {
        Some(exhausted_resource) => format!("{exhausted_resource}: {error}"),
        None => error.to_string(),
    });
    let _ = send_json(control, &reply);
}
